"""Several solves in one simulation: operating points, steps in time, chains and probes."""

import itertools
import json
import math
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import ufl
from mpi4py import MPI  # noqa: F401 - it loads what DOLFINx links to
from dolfinx import fem, mesh
from scipy import optimize, stats
from ufl import ds, dx, grad, inner

import weak_forms
from hornopt import InputError
from hornopt.fem.linear.system import LinearSystem
from hornopt.pde import (
    PDE,
    At,
    Equation,
    Field,
    Misfit,
    Parameter,
    PDEProblem,
    RandomField,
    Shape,
    Steps,
)
from hornopt.robust import Mean, Requirement, SimulationError
from staged import FEATURES, staged
from support import is_png, long_case, python, read_csv, run, search_path
from weak_forms import constant, function, rod

SETS = [*itertools.combinations(FEATURES, 1), *itertools.combinations(FEATURES, 2)]
CASES = [(features, "linear", 9 if features == ("steps",) else 3) for features in SETS]
CASES += [(FEATURES, "nonlinear", 2), (FEATURES, "complex", 2)]


@pytest.mark.long
def test_each_feature_and_each_pair_is_of_second_order_on_one_rank_and_on_two():
    script = (
        "import json, staged, weak_forms as w; from hornopt.pde import PDEProblem\n"
        "from hornopt.robust import Mean; found = []\n"
        f"for case in {CASES}:\n"
        "    build = lambda comm: staged.staged(comm, *case)\n"
        "    with PDEProblem(build, risk=Mean(), ranks_per_simulation=2) as p:\n"
        "        found.append(w.orders(p))\n"
        "open(f'{w.MPI.COMM_WORLD.rank}.json', 'w').write(json.dumps(found))"
    )
    ended = run(python("-c", script, ranks=2), PYTHONPATH=search_path("tests/pde"))
    assert ended.returncode == 0, ended.stderr
    for case, shared in zip(CASES, json.loads(Path("1.json").read_text()), strict=True):
        with PDEProblem(lambda comm, case=case: staged(comm, *case), risk=Mean()) as problem:
            alone = weak_forms.orders(problem)
        for found in (alone, shared):
            assert found["orders"] == pytest.approx(dict.fromkeys(found["orders"], 2), abs=0.2), (
                case
            )
        assert shared["value"] == pytest.approx(alone["value"], rel=1e-9), case
        assert shared["gradient"] == pytest.approx(alone["gradient"], rel=1e-6, abs=1e-8), case


@pytest.mark.long
@pytest.mark.parametrize("features", [FEATURES, ("points", "chain")])
def test_memory_and_gmres_change_no_result(features):
    def found(**keywords):
        with PDEProblem(partial(staged, features=features), risk=Mean(), **keywords) as problem:
            first, again = (problem.estimate(problem.x0, 2, gradient=True) for _ in range(2))
        assert first.gradient.tolist() == again.gradient.tolist()
        return [first.objective, *first.gradient]

    expected = found()
    for megabytes in (0, 0.002):
        assert found(state_memory=megabytes, factor_memory=megabytes) == expected
    assert found(solver="gmres", rtol=1e-10) == pytest.approx(expected, rel=1e-6, abs=1e-8)


def decay(comm, times=None, make=None, **changes):
    """u' = p z - c u in each cell, by implicit Euler steps from u = 1. `make` gives the outputs."""
    line = mesh.create_unit_interval(comm, 2)
    u = function(line, ("Lagrange", 1))
    last, v = fem.Function(u.function_space), ufl.TestFunction(u.function_space)
    last.x.array[:] = 1
    z, c, t, dt = decay.constants = [constant(line, each) for each in (0.5, 2, 0, 1)]
    times = np.linspace(0, 1, 11) if times is None else times
    pde = PDE(
        inner((u - last) / dt + c * u - t * z, v) * dx,
        u,
        steps=Steps(times, t, [last], dt=dt),
        design={"z": Parameter(z, -9, 9, per_step=True)},
        outputs=make(u) if make else {"end": (lambda m: m[-1], u * dx)},
    )
    return replace(pde, **{key: change(pde) for key, change in changes.items()})


def by_hand(times, z, c=2.0, start=1.0):
    found = [start]
    for t, dt, push in zip(times[1:], np.diff(times), z, strict=True):
        found.append((found[-1] + dt * t * push) / (1 + c * dt))
    return np.array(found[1:])


@pytest.mark.parametrize("megabytes", [200, 1e-4, 0])
def test_uneven_steps_at_each_operating_point_agree_with_a_loop(megabytes):
    times, rates, z = np.linspace(0, 1, 13) ** 2, [1, 3], np.cos(np.arange(12))
    points = lambda _: {"c": (decay.constants[1], rates)}  # noqa: E731
    outputs = lambda u: {"sum": (lambda m: (m**2).sum(), u * dx)}  # noqa: E731
    build = partial(decay, times=times, make=outputs, operating_points=points)
    with PDEProblem(build, state_memory=megabytes) as problem:
        found = problem.estimate(z, gradient=True)
        (series,) = problem.series(z)["sum"]
        assert (
            problem.variables().tolist() == z.tolist() and problem.solve()["sum"] == found.objective
        )
        assert problem.pde.steps.previous[0].x.array.tolist() == [1, 1, 1]
    assert series == pytest.approx(np.array([by_hand(times, z, c) for c in rates]))
    slopes = optimize.approx_fprime(
        z, lambda z: sum((by_hand(times, z, c) ** 2).sum() for c in rates)
    )
    assert found.gradient == pytest.approx(slopes, abs=1e-6)


@pytest.mark.long
def test_the_initial_state_may_be_random():
    build = partial(
        decay, inputs=lambda pde: {"start": RandomField(pde.steps.previous[0], 0.5, 50)}
    )
    with PDEProblem(build, risk=Mean()) as problem:
        found = problem.estimate(np.zeros(10), 256)
    assert [found.mean, found.std] == pytest.approx(np.array([1, 0.5]) / 1.2**10, rel=0.05)


@pytest.mark.long
def test_a_dirichlet_value_follows_the_time():
    """u = (1 + x²) t solves u' - u'' = 1 + x² - 2t, and P2 with Euler's steps has it exactly."""

    def build(comm):
        pde = rod(comm, lambda u, v, p, c: inner(u, v) * dx)
        u, p, t = pde.state, pde.design["p"].constant, rod.c
        space, (x,) = u.function_space, ufl.SpatialCoordinate(t.ufl_domain())
        last, ends, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
        residual = inner((u - last) / 0.25 - p * (1 + x**2 - 2 * t), v) + inner(grad(u), grad(v))
        steps = Steps(
            np.arange(5) / 4, t, last, data={"ends": (ends, lambda x, t: (1 + x[0] ** 2) * t)}
        )
        bcs, seen = [fem.dirichletbc(ends, pde.bcs[0].dof_indices()[0])], At(u, [0.3, 1])
        return replace(
            pde, residual=residual * dx, bcs=bcs, steps=steps, outputs={"u": (np.sum, seen)}
        )

    with PDEProblem(build) as problem:
        assert problem.series()["u"][0] == pytest.approx(np.outer(np.arange(1, 5) / 4, [1.09, 2]))


@pytest.fixture
def factorisations(monkeypatch):
    made, original = [], LinearSystem.set
    monkeypatch.setattr(LinearSystem, "set", lambda *given: made.append(original(*given)))
    return made


def test_even_steps_share_one_factorisation(factorisations):
    with PDEProblem(decay) as problem:
        problem.optimize(10)
    assert len(factorisations) == 1


def duct(comm, count=33, cells=40, is_random=False, drift=0):
    """A plane wave meets a slab of the index n in the middle half; behind it nothing comes back."""
    line = mesh.create_unit_interval(comm, cells)
    u = function(line, ("Lagrange", 3), dtype=complex)
    v, (x,) = ufl.TestFunction(u.function_space), ufl.SpatialCoordinate(line)
    k, n, loss = constant(line, 1), constant(line, 1.5), constant(line, 0)
    index = ufl.conditional(ufl.lt(abs(x - 0.5), 0.25), n**2 + 1j * loss / k, 1)
    residual = inner(grad(u), grad(v)) + inner(drift * k * u.dx(0) - k**2 * index * u, v)
    reflection = (1 - x) * (u - 1) * ds
    return PDE(
        residual * dx + 1j * k * inner(u - 2 * (1 - x), v) * ds,
        u,
        design={"n": Parameter(n, 1.2, 3)},
        inputs={"loss": (loss, stats.uniform(0, 0.5))} if is_random else {},
        operating_points={"k": (k, np.linspace(4, 8, count))},
        outputs={
            "band": (lambda r: np.mean(abs(r) ** 2), reflection),
            "worst": (lambda r: np.max(abs(r)), reflection),
            "inside": (lambda p: np.mean(abs(p)), At(u, [0.4, 0.9])),
            "n": n * dx,
        },
    )


def reflectance(n, count=33):
    """Airy's formula for the slab."""
    rise = ((n**2 - 1) / (2 * n) * np.sin(n * np.linspace(4, 8, count) / 2)) ** 2
    return rise / (1 + rise)


@pytest.mark.long
def test_a_band_is_swept_and_agrees_with_its_closed_form(factorisations):
    with PDEProblem(duct, minimize="band", solver="sweep") as problem:
        found = problem.estimate([1.7], gradient=True)
        assert len(factorisations) < 16
        assert abs(problem.series([1.7])["band"][0]) ** 2 == pytest.approx(
            reflectance(1.7), abs=2e-6
        )
    slope = (reflectance(1.7 + 1e-6) - reflectance(1.7 - 1e-6)).mean() / 2e-6
    assert [found.objective, *found.gradient] == pytest.approx(
        [reflectance(1.7).mean(), slope], 1e-5
    )


@pytest.mark.long
@pytest.mark.parametrize("drift", [0, long_case(0.3)])
def test_a_sweep_over_samples_and_points_agrees_with_lu_and_forgets_earlier_batches(drift):
    found = {}
    for solver in ("lu", "sweep"):
        build = partial(duct, count=9, is_random=True, drift=drift)
        with PDEProblem(build, minimize="inside", risk=Mean(), solver=solver) as problem:
            first, _, again = (problem.estimate([n], 8, gradient=True) for n in (1.7, 2, 1.7))
        assert first.costs.tolist() == again.costs.tolist()
        found[solver] = [*first.costs, *first.gradient]
    assert found["sweep"] == pytest.approx(found["lu"], rel=2e-5) and found["sweep"] != found["lu"]


@pytest.mark.long
def test_an_offset_does_not_deceive_the_sweep():
    def build(comm):
        def residual(u, v, p, c):
            return (inner(grad(u), grad(v)) + inner(c * (u - 293) - 1e-4 * p, v)) * dx + 9 * inner(
                u - 293, v
            ) * ds

        pde = rod(comm, residual, held=False)
        rise = {"rise": (np.mean, (pde.state - 293) * dx)}
        return replace(pde, operating_points={"c": (rod.c, np.geomspace(1, 99, 12))}, outputs=rise)

    with PDEProblem(build, solver="sweep") as swept, PDEProblem(build) as plain:
        assert swept.series()["rise"][0] == pytest.approx(plain.series()["rise"][0], rel=1e-4)


def barrier(comm):
    """A wave tunnels through a layer, in which it decays by up to 140 dB."""
    pde = duct(comm, cells=60)
    u, k, line = pde.state, pde.operating_points["k"][0], pde.state.function_space.mesh
    v, (x,), n = ufl.TestFunction(u.function_space), ufl.SpatialCoordinate(line), pde.design["n"]
    layer = ufl.conditional(ufl.lt(abs(x - 0.5), 0.25), 700 * n.constant, 0)
    residual = (inner(grad(u), grad(v)) + (layer - k**2) * inner(u, v)) * dx
    return replace(
        pde,
        residual=residual + 1j * k * inner(u - 2 * (1 - x), v) * ds,
        operating_points={"k": (k, np.linspace(4, 40, 41))},
        outputs={"level": (lambda p: np.mean(20 * np.log10(abs(p))), At(u, [1.0]))},
    )


@pytest.mark.long
def test_an_output_far_below_the_field_is_swept_as_accurately_as_any():
    with PDEProblem(barrier, solver="sweep") as swept, PDEProblem(barrier) as plain:
        (found,), (exact,) = (each.series()["level"] for each in (swept, plain))
        slopes = [each.estimate(each.x0, gradient=True).gradient for each in (swept, plain)]
    assert abs(exact).min() < 1e-7 and abs(found / exact - 1).max() < 3e-4
    assert slopes[0] == pytest.approx(slopes[1], rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("times", [np.linspace(0, 0.05, 41), np.cumsum([1e-7, 1e-7, 0.2] * 7)])
def test_nonlinear_steps_share_factors_only_where_those_serve(times, factorisations):
    def cubic(pde):
        u, (last,), (z, _, _, dt) = pde.state, pde.steps.previous, decay.constants
        return inner((u - last) / dt + u**3 - z, ufl.TestFunction(u.function_space)) * dx

    def by_steps(z):
        u = 1.0
        for dt, push in zip(np.diff(times), z, strict=True):
            u = optimize.brentq(
                lambda v, u=u, h=dt, z=push: v - u + h * (v**3 - z), 0, 9, xtol=1e-15
            )
        return u

    z = np.cos(np.arange(times.size - 1) / 9)
    with PDEProblem(partial(decay, times=times, residual=cubic)) as problem:
        found = problem.estimate(z, gradient=True)
    slopes = [(by_steps(z + h) - by_steps(z - h)) / 2e-4 for h in 1e-4 * np.eye(z.size)]
    assert found.objective == pytest.approx(by_steps(z), rel=1e-10)
    assert found.gradient == pytest.approx(slopes, abs=1e-9)
    assert len(factorisations) < 4 or np.ptp(np.diff(times)) > 0.1


@pytest.mark.long
def test_a_far_probe_in_an_evanescent_duct_is_swept_with_its_gradient():
    def build(comm):
        strip = mesh.create_rectangle(comm, [[0, 0], [8, 1]], [48, 5])
        u, x = function(strip, ("Lagrange", 1), dtype=complex), ufl.SpatialCoordinate(strip)
        v, k, n = ufl.TestFunction(u.function_space), constant(strip, 1), constant(strip, 0.1)
        index = 1 + 0.01j + n * ufl.exp(-8 * (x[0] - 0.5) ** 2)
        source = ufl.conditional(ufl.lt(x[0], 0.3), 1, 0)
        walls = fem.locate_dofs_geometrical(u.function_space, lambda x: abs(x[1] - 0.5) > 0.49)
        return PDE(
            (inner(grad(u), grad(v)) - inner(k**2 * index * u + source, v)) * dx(degree=2),
            u,
            [fem.dirichletbc(fem.Function(u.function_space), walls)],
            design={"n": Parameter(n)},
            operating_points={"k": (k, np.linspace(1, 4, 31))},
            outputs={"level": (lambda p: np.mean(np.log(abs(p))), At(u, [[7.9, 0.52]]))},
        )

    with PDEProblem(build, solver="sweep") as swept, PDEProblem(build) as plain:
        (found,), (exact,) = (each.series()["level"] for each in (swept, plain))
        slopes = [each.estimate(each.x0, gradient=True).gradient for each in (swept, plain)]
    assert abs(found / exact - 1).max() < 3e-4 and slopes[0] == pytest.approx(slopes[1], rel=1e-3)


@pytest.mark.long
@pytest.mark.parametrize("stiffness", [1e6, 1e8])
def test_the_factors_of_a_contact_do_not_hold_a_state_that_has_let_go(stiffness):
    def contact(pde):
        u, (last,), (z, _, _, dt) = pde.state, pde.steps.previous, decay.constants
        v, (x,) = ufl.TestFunction(u.function_space), ufl.SpatialCoordinate(u.function_space.mesh)
        stop = stiffness * x * ufl.max_value(u - 1.12, 0)
        return (inner((u - last) / dt - z, v) + inner(grad(u), grad(v))) * dx + inner(stop, v) * ds

    def by_matrices(z):
        mass = np.array([[2, 1, 0], [1, 4, 1], [0, 1, 2]]) / 12
        free, u = 10 * mass + 2 * np.array([[1, -1, 0], [-1, 2, -1], [0, -1, 1]]), np.ones(3)
        for push in z:
            load = mass @ (10 * u + push)
            if (u := np.linalg.solve(free, load))[2] > 1.12:
                held = np.array([0, 0, stiffness])
                u = np.linalg.solve(free + np.diag(held), load + 1.12 * held)
        return (mass @ u).sum()

    z = np.repeat([1.0, -1.0], 5)
    with PDEProblem(partial(decay, residual=contact)) as problem:
        found = problem.estimate(z, gradient=True)
    assert found.objective == pytest.approx(by_matrices(z), rel=1e-7)
    assert found.gradient == pytest.approx(optimize.approx_fprime(z, by_matrices, 1e-4), abs=1e-5)


def test_what_does_not_follow_the_time_is_warned_of(caplog):
    with PDEProblem(
        partial(
            decay,
            **steps_with(
                time=lambda pde: constant(pde.state.function_space.mesh, 0), previous=lambda _: ()
            ),
        )
    ):
        assert "No form uses the time" in caplog.text and "no time step depends" in caplog.text


def test_lu_takes_the_place_of_a_sweep_that_cannot_serve(caplog):
    def build(comm):
        pde = rod(
            comm,
            lambda u, v, p, c: (
                inner(ufl.exp(c * ufl.SpatialCoordinate(c.ufl_domain())[0]) * u - p, v) * dx
            ),
        )
        return replace(
            pde,
            operating_points={"c": (rod.c, np.arange(9))},
            outputs={"a": (np.sum, pde.state * dx)},
        )

    with PDEProblem(build, solver="sweep") as swept, PDEProblem(build) as plain:
        assert swept.solve() == plain.solve() and "so LU is used instead" in caplog.text


@pytest.mark.long
def test_the_worst_of_a_band_serves_as_an_objective_and_as_a_limit():
    def narrow(comm):  # within it the worst has a kink at its least, where both ends are equal
        pde = duct(comm, 9, 16)
        k, n = pde.operating_points["k"][0], pde.design["n"].constant
        return replace(
            pde,
            operating_points={"k": (k, np.linspace(3.6, 4.4, 5))},
            design={"n": Parameter(n, 1.4, 1.9)},
        )

    def narrow_worst(n):
        rise = ((n**2 - 1) / (2 * n) * np.sin(n * np.linspace(3.6, 4.4, 5) / 2)) ** 2
        return math.sqrt(np.max(rise / (1 + rise)))

    best = optimize.minimize_scalar(narrow_worst, bounds=(1.4, 1.9), options={"xatol": 1e-9})
    with PDEProblem(narrow, minimize="worst") as problem:
        result = problem.optimize(60)
    assert (
        result.success
        and result.search == "sqp"
        and result.objective == pytest.approx(best.fun, 1e-3)
    )
    assert result.objective == pytest.approx(narrow_worst(result.x[0]), 1e-4)
    limit = Requirement("worst", upper=1.2 * best.fun)
    with PDEProblem(narrow, maximize="n", requirements=[limit]) as problem:
        result = problem.optimize(60)
    largest = optimize.brentq(lambda n: narrow_worst(n) - 1.2 * best.fun, best.x, 1.9)
    assert result.success and result.x[0] == pytest.approx(largest, 1e-4)


@pytest.mark.parametrize("cell", ["triangle", *map(long_case, ["quadrilateral", "tetrahedron"])])
def test_probes_are_exact_and_stay_in_place_as_the_mesh_moves(cell):
    """The state is the function x₀² + x₁ of the coordinates, on any mesh."""
    dimension = 3 if cell == "tetrahedron" else 2
    points = np.array([[0.31, 0.47, 0.2], [0.5, 0.5, 0.5], [0, 1, 0]])[:, :dimension]

    def build(comm):
        make = (
            partial(mesh.create_unit_cube, comm, 2)
            if dimension == 3
            else partial(mesh.create_unit_square, comm)
        )
        domain = make(2, 2, getattr(mesh.CellType, cell))
        u, x = function(domain, ("Lagrange", 2)), ufl.SpatialCoordinate(domain)
        residual = inner(u - x[0] ** 2 - x[1], ufl.TestFunction(u.function_space)) * dx
        values = At(ufl.as_vector([ufl.sin(u) * abs(x[0] - 1), u.dx(0)]), points)
        stretch = Shape(domain, [lambda x: np.outer(np.eye(dimension)[0], x[0])])
        return PDE(residual, u, design={"s": stretch}, outputs={"a": (np.sum, values)})

    x, y = points.T[:2]
    with PDEProblem(build) as problem:
        assert problem.estimate([0.3], gradient=True).gradient == pytest.approx([0], abs=1e-9)
        expected = np.column_stack([np.sin(x**2 + y) * abs(x - 1), 2 * x])
        assert problem.series([0.3])["a"][0] == pytest.approx(expected, abs=1e-10)
        with pytest.raises(SimulationError, match=r"the point \(0\.5, 0\.5.* is outside the mesh"):
            problem.estimate([-0.6])


def test_a_misfit_calibrates_and_leaves_out_what_is_masked():
    times = np.linspace(0, 1, 11)
    measured = np.ma.masked_invalid(
        np.where(np.arange(10) == 4, np.nan, by_hand(times, [0.5] * 10, 3.5))
    )
    build = partial(
        decay,
        make=lambda u: {"fit": Misfit(At(u, [0.3]), measured, std=0.1)},
        design=lambda _: {"c": Parameter(decay.constants[1], 0, 9)},
    )
    with PDEProblem(build) as problem:
        gaps = (by_hand(times, [0.5] * 10) - measured) / 0.1
        assert problem.solve()["fit"] == pytest.approx((gaps**2).sum() / 2)
        result = problem.optimize(40)
        problem.draw(result.x, "fit")
    assert result.success and result.x == pytest.approx([3.5], rel=1e-3)
    rows = read_csv("fit/series.csv")
    assert [float(row["start"]) for row in rows] == pytest.approx(by_hand(times, [0.5] * 10))
    assert (
        is_png("fit/series.png")
        and Path("fit/paraview/series_u.pvd").read_text().count("timestep") == 10
    )


def test_a_solve_that_fails_names_its_point_its_step_and_its_equation():
    def before(pde):
        w, (_, c, t, _) = fem.Function(pde.state.function_space), decay.constants
        return [
            Equation(inner(w - ufl.sqrt(1 - c * t), ufl.TestFunction(w.function_space)) * dx, w)
        ]

    build = partial(
        decay, before=before, operating_points=lambda _: {"c": (decay.constants[1], [0.5, 1.5])}
    )
    words = (
        r"operating point 2 of 2 \(c = 1\.5\), step 7 of 10 \(t = 0\.7\), equation 1 of `before`"
    )
    with (
        PDEProblem(partial(build, make=lambda u: {"a": (np.sum, u * dx)})) as problem,
        pytest.raises(SimulationError, match=words),
    ):
        problem.solve()


def reading_ahead(pde):
    w = fem.Function(pde.state.function_space)
    return [Equation(inner(w - pde.state, ufl.TestFunction(w.function_space)) * dx, w)]


def steps_with(**changes):
    return {"steps": lambda pde: replace(pde.steps, **{k: v(pde) for k, v in changes.items()})}


FAULTS = {
    r"Say how to combine the values, as in \(numpy\.mean": {"make": lambda u: {"a": u * dx}},
    "write At": {"make": lambda u: {"a": u}},
    r"point \(2\) of At is outside the mesh": {"make": lambda u: {"a": (np.sum, At(u, [2]))}},
    "a row of 1 finite coordinates": {"make": lambda u: {"a": (np.sum, At(u, [[0.1, 0.2]]))}},
    r"shape \(10,\) with measurements of shape \(11,\)": {
        "make": lambda u: {"a": Misfit(u * dx, np.ones(11))}
    },
    "masked_invalid": {"make": lambda u: {"a": Misfit(u * dx, np.full(10, np.nan))}},
    "std must be positive": {"make": lambda u: {"a": Misfit(u * dx, np.ones(10), 0)}},
    "the times of Steps must increase": {"times": [0, 1, 1]},
    "at most 1,000,000 solves": {"times": np.arange(1_000_002)},
    "no form uses the dt": {"times": [0, 1, 3]}
    | steps_with(dt=lambda pde: constant(pde.state.function_space.mesh, 1)),
    "must return 1 value": steps_with(
        data=lambda pde: {"g": (pde.state.copy(), lambda x, t: t * x)}
    ),
    "may be one point or three": {"make": lambda u: {"a": (np.sum, At(u, [1, 0, 0]))}},
    "the data 'c' accesses the design 'z' directly": steps_with(
        data=lambda _: {"c": (decay.constants[1], lambda t: t * decay.constants[0].value)}
    ),
    "give the PDE steps=Steps": {"steps": lambda _: None},
    "which is solved for later": {"before": reading_ahead},
    "are the same object": {"operating_points": lambda _: {"z": (decay.constants[0], [1, 2])}},
    "vary together": {
        "operating_points": lambda pde: {
            "c": (decay.constants[1], [1, 2]),
            "d": (constant(pde.state.function_space.mesh, 1), [1]),
        }
    },
    "'idle' is not in the residual": {
        "operating_points": lambda pde: {
            "idle": (constant(pde.state.function_space.mesh, 1), [1, 2])
        }
    },
    "in the space of the state": steps_with(
        previous=lambda pde: [function(pde.state.function_space.mesh, ("DG", 0))]
    ),
    r"the state and previous\[0\] are the same": steps_with(previous=lambda pde: [pde.state]),
    "needs one for each of the 10 time steps": steps_with(
        data=lambda _: {"c": (decay.constants[1], np.ones(11))}
    ),
    "is the initial state, and cannot be per_step": {
        "design": lambda pde: {"a": Field(pde.steps.previous[0], per_step=True)}
    },
}


@pytest.mark.parametrize("words", FAULTS)
def test_a_fault_is_named(words):
    with pytest.raises(InputError, match=words):
        PDEProblem(partial(decay, **FAULTS[words]))


def test_a_function_that_cannot_be_traced_takes_differences_unless_its_values_are_many():
    def build(comm, count):
        make = lambda u: {"a": (lambda m: math.sqrt(np.mean(m**2)), At(u, np.full(count, 0.3)))}  # noqa: E731
        return decay(comm, make=make)

    with PDEProblem(partial(build, count=2)) as problem:
        assert problem.taylor_test().passed
    with (
        PDEProblem(partial(build, count=501)) as problem,
        pytest.raises(InputError, match="math module"),
    ):
        problem.estimate(problem.x0, gradient=True)
