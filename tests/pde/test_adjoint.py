"""Gradients, solutions and solvers of users' PDEs."""

import json
from functools import partial

import basix.ufl
import numpy as np
import pytest
import ufl
from mpi4py import MPI
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from ufl import dS, ds, dx, grad, inner

import weak_forms
from hornopt.fem.linear.system import LinearSystem
from hornopt.pde import PDE, Field, Parameter, PDEProblem, Shape
from hornopt.robust import Mean, Requirement, SimulationError
from support import long_case, python, run, search_path
from weak_forms import BUILDERS, constant, control, dofs_on, function, rod, side


@pytest.mark.parametrize("name", [*map(long_case, BUILDERS)])
def test_every_kind_of_design_is_of_second_order_on_one_rank_and_on_two(name):
    with PDEProblem(BUILDERS[name], risk=Mean()) as problem:
        alone = weak_forms.orders(problem)
        assert problem.taylor_test().passed
    script = (
        "import json, weak_forms as w; from hornopt.pde import *; from hornopt.robust import Mean\n"
        f"with PDEProblem(w.BUILDERS['{name}'], risk=Mean(), ranks_per_simulation=2) as p:\n"
        "    found = json.dumps(w.orders(p))\n"
        "open(f'{w.MPI.COMM_WORLD.rank}.json', 'w').write(found)"
    )
    ended = run(python("-c", script, ranks=2), PYTHONPATH=search_path("tests/pde"))
    assert ended.returncode == 0, ended.stderr
    with open("1.json") as file:  # noqa: PTH123
        shared = json.load(file)
    for found in (alone, shared):
        assert found["orders"] == pytest.approx(dict.fromkeys(found["orders"], 2), abs=0.2)
    assert shared["value"] == pytest.approx(alone["value"], rel=1e-9)
    assert shared["gradient"] == pytest.approx(alone["gradient"], rel=1e-6, abs=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("name", ["complex", *map(long_case, ["nonlinear", "mixed", "kerr"])])
def test_gmres_agrees_with_lu_to_its_tolerance_and_forgets_earlier_solves(name):
    with PDEProblem(BUILDERS[name], risk=Mean()) as problem:
        exact = problem.estimate(problem.x0, 1, gradient=True)
    with PDEProblem(BUILDERS[name], risk=Mean(), solver="gmres", rtol=1e-8) as problem:
        first, _, again = (problem.estimate(problem.x0, 1, s, gradient=True) for s in (1, 2, 1))
    assert first.objective == pytest.approx(exact.objective, rel=1e-6)
    assert first.gradient == pytest.approx(exact.gradient, abs=1e-5 * abs(exact.gradient).max())
    assert first.objective == again.objective


@pytest.mark.parametrize("options", [None, "-ksp_type cg -pc_type jacobi", {"pc_type": "gamg"}])
def test_multigrid_and_the_users_options_solve_elasticity(options):
    keywords = {"minimize": "compliance", "risk": Mean()}
    with PDEProblem(weak_forms.block, **keywords) as problem:
        exact = problem.estimate(problem.x0, 1).objective
    with PDEProblem(weak_forms.block, solver="gmres", petsc_options=options, **keywords) as problem:
        first, _, again = (problem.estimate(scale * problem.x0, 1) for scale in (1, 0.3, 1))
    assert first.objective == again.objective == pytest.approx(exact, rel=1e-5)


@pytest.mark.parametrize("method", ["auto", "gp-qn", "gp-ls", "gp-ls-cal"])
def test_the_control_reaches_its_closed_form_optimum(method):
    with PDEProblem(partial(control, cells=32)) as problem:
        result = problem.optimize(80, method=method)
        z = problem.pde.design["source"].function
        assert not z.x.array.any()
        problem.assign(result.x)
        assert np.array_equal(problem.variables(), result.x)
    x, y, _ = z.function_space.tabulate_dof_coordinates().T
    assert result.success and result.objective == pytest.approx(weak_forms.LEAST_COST, rel=0.01)
    assert z.x.array == pytest.approx(2 * np.pi**2 * np.sin(np.pi * x) * np.sin(np.pi * y), abs=0.5)


def test_neither_refining_nor_grading_slows_the_search():
    solves = []
    for cells, grading in [(20, 1), (60, 1), (40, 2.5)]:
        with PDEProblem(partial(control, cells=cells, grading=grading, is_hard=True)) as problem:
            f, effort = map(problem.optimize(40).history.get, ("f", "effort"))
        solves.append(effort[f - f[-1] <= 0.01 * (f[0] - f[-1])][0])
    assert max(solves) <= 1.5 * min(solves)


@pytest.mark.long
def test_the_stiffest_shaft_is_round():
    area = Requirement("area", upper=np.pi)
    with PDEProblem(weak_forms.shaft, maximize="rigidity", requirements=[area]) as problem:
        before = problem.pde.state.function_space.mesh.geometry.x.copy()
        result = problem.optimize(120)
        assert problem.pde.state.function_space.mesh.geometry.x == pytest.approx(before, abs=1e-14)
        problem.assign(result.x)
        assert weak_forms.roundness(problem) > 0.98
    assert result.success and result.objective == pytest.approx(np.pi / 2, rel=2e-3)


def test_an_operator_is_factorised_again_only_if_it_has_changed(monkeypatch):
    made, original = [], LinearSystem.set
    monkeypatch.setattr(LinearSystem, "set", lambda *given: made.append(original(*given)))
    with PDEProblem(control) as problem:
        assert problem.optimize(30).simulations > 5 and len(made) == 1
    with PDEProblem(partial(control, std=0.3), risk=Mean()) as problem:
        values = [problem.estimate(problem.x0 + 1, 8).objective for _ in range(4)]
    assert len(made) == 1 + 2 * 8 and len(set(values)) == 1


def test_a_coefficient_may_be_changed_between_calls():
    def residual(u, v, p, c):
        return (c * inner(grad(u), grad(v)) - inner(p, v)) * dx

    with PDEProblem(partial(rod, residual=residual)) as problem:
        assert problem.estimate([3], 1).objective == pytest.approx(3 / 12)
        rod.c.value = 2
        assert problem.estimate([3], 1).objective == pytest.approx(3 / 24)
        assert problem.solve([6]) == pytest.approx({"mean": 6 / 24})
        assert problem.pde.state.x.array.max() == pytest.approx(6 / 16)


@pytest.mark.long
def test_beyond_the_fold_of_bratus_problem_there_is_no_number():
    def residual(u, v, p, c):
        return (inner(grad(u), grad(v)) - inner(p * ufl.exp(u), v)) * dx

    with PDEProblem(partial(rod, residual=residual), maximize="mean") as problem:
        problem.solve([1])
        assert problem.pde.state.x.array.max() == pytest.approx(0.140539, abs=1e-5)
        with pytest.raises(SimulationError, match=r"Newton|converge"):
            problem.estimate([3.6], 1)
        result = problem.optimize(150)
    assert result.failures and 3.4 < result.x[0] < 3.514  # the fold is at 3.5138


def test_newton_is_damped_where_a_full_step_would_overflow():
    def residual(u, v, p, c):
        return (inner(grad(u), grad(v)) + inner(ufl.sinh(u) - 1e4 * p, v)) * dx(degree=6)

    with PDEProblem(partial(rod, residual=residual)) as problem:
        assert problem.solve()["mean"] == pytest.approx(np.arcsinh(1e4), rel=0.05)
        assert problem.taylor_test().passed


def test_a_singular_problem_gives_only_outputs_that_it_determines():
    def residual(u, v, p, c):
        x = ufl.SpatialCoordinate(c.ufl_domain())[0]
        return (inner(grad(u), grad(v)) - inner(p * (x - 0.5) + c - 1, v)) * dx

    def outputs(u, p):
        return {"mean": u * dx, "energy": inner(grad(u), grad(u)) * dx}

    build = partial(rod, residual=residual, outputs=outputs, held=False)
    with PDEProblem(build, minimize="energy") as problem:
        assert problem.estimate([1], 1).objective == pytest.approx(1 / 120, rel=1e-4)
        rod.c.value = 2  # with a net load there is no solution at all
        with pytest.raises(SimulationError, match="singular"):
            problem.estimate([1], 1)
    with (
        PDEProblem(build, minimize="mean") as problem,
        pytest.raises(SimulationError, match="singular"),
    ):
        problem.estimate([1], 1)


def test_a_solver_that_stops_short_is_a_failure():
    options = "-pc_type none -ksp_max_it 2"
    with PDEProblem(control, solver="gmres", petsc_options=options) as problem:  # noqa: SIM117
        with pytest.raises(SimulationError, match="did not converge"):
            problem.estimate(problem.x0 + 1, 1)


def test_an_inverted_cell_rejects_the_design():
    def build(comm):
        pde = rod(comm, lambda u, v, p, c: (inner(grad(u), grad(v)) - inner(p, v)) * dx)
        shape = Shape(pde.state.function_space.mesh, [lambda x: x[:1]])
        return PDE(pde.residual, pde.state, pde.bcs, design={"s": shape}, outputs=pde.outputs)

    with PDEProblem(build) as problem:
        assert problem.estimate([1.0], 1).objective == pytest.approx(8 / 12)
        for _ in range(2):
            with pytest.raises(SimulationError, match="inverts a cell"):
                problem.estimate([-1.5], 1)
        assert problem.solve()["mean"] == pytest.approx(1 / 12)


@pytest.fixture(scope="module")
def power_of_mean():
    """Its output is any function of one integral, which equals the design less 1."""
    functions = [abs]

    def outputs(u, p):
        return {"f": (lambda mean: functions[-1](mean), (12 * u - 1) * dx)}

    def residual(u, v, p, c):
        return (inner(grad(u), grad(v)) - inner(p, v)) * dx

    with PDEProblem(partial(rod, residual=residual, outputs=outputs)) as problem:
        yield problem, functions


@given(st.floats(-3, 3), st.sampled_from([0, 1e-12, 1e-7, 0.3, 5.0]))
def test_a_functions_slope_is_right_at_any_size_of_its_argument(power_of_mean, centre, mean):
    problem, functions = power_of_mean
    functions.append(lambda a: (a - centre) ** 2 + 1 + max(a - 7, 0))
    (slope,) = problem.estimate([1 + mean], 1, gradient=True).gradient
    assert slope == pytest.approx(2 * (mean - centre), rel=1e-4, abs=1e-3)


@pytest.mark.long
def test_complex_functions_in_a_form_have_their_values():
    a, b = 0.7 - 0.4j, -0.3 + 0.8j
    names = "sqrt", "exp", "ln", "sin", "cos", "tan", "sinh", "cosh", "tanh", "conj"
    expected = [getattr(np, name.replace("ln", "log"))(b) for name in names]
    expected += [a / b, b**3, b**-2, b**0.3, b**a, abs(b)]

    def outputs(u, p):
        x, y = (constant(p.ufl_domain(), each, complex) for each in (a, b))
        terms = [getattr(ufl, name)(y) for name in names]
        terms += [x / y, y**3, y**-2, y**0.3, y**x, abs(y)]
        form = sum(term * 1.1**i for i, term in enumerate(terms)) * dx(p.ufl_domain())
        return {"real": (np.real, form), "imag": (np.imag, form)}

    def residual(u, v, p, c):
        return (inner(grad(u), grad(v)) - inner(p, v)) * dx

    with PDEProblem(partial(rod, residual=residual, outputs=outputs), minimize="real") as problem:
        found = complex(*problem.solve().values())
    assert found == pytest.approx(sum(term * 1.1**i for i, term in enumerate(expected)))


@pytest.mark.long
def test_fluxes_jumps_and_vector_fields_are_differentiated_and_drawn(tmp_path):
    def build(comm):
        square = mesh.create_unit_square(comm, 4, 4)
        parts = [basix.ufl.element(name, "triangle", k) for name, k in (("RT", 1), ("DG", 0))]
        w = function(square, basix.ufl.mixed_element(parts))
        (flux, u), (tau, v) = ufl.split(w), ufl.TestFunctions(w.function_space)
        penalty, level = constant(square, 0.3), constant(square, 1)
        wind = function(square, ("Lagrange", 1, (2,)), lambda x: np.array([1 + x[1], x[0]]))
        residual = (inner(flux - wind * u, tau) + inner(u, ufl.div(tau))) * dx
        residual += (
            inner(ufl.div(flux) + 1, v) * dx - penalty * inner(ufl.jump(u), ufl.jump(v)) * dS
        )
        residual -= inner(level * ufl.FacetNormal(square), tau) * ds
        design = {
            "penalty": Parameter(penalty),
            "wind": Field(wind, [-3, -2], lambda x: 3 + x[:2], smoothing=0.1),
            "shape": Shape(square, [weak_forms.bulge]),
        }
        inputs = {"level": (level, stats.uniform(1, 1))}
        return PDE(residual, w, design=design, inputs=inputs, outputs={"a": u**2 * dx})

    with PDEProblem(build, risk=Mean(), comm=MPI.COMM_SELF) as problem:
        orders = weak_forms.orders(problem)["orders"]
        problem.draw(problem.x0 + 0.1, tmp_path, 4)
    assert orders == pytest.approx(dict.fromkeys(orders, 2), abs=0.2)
    assert len(list(tmp_path.glob("paraview/*.pvd"))) == 4


@pytest.mark.parametrize("solver", ["lu", "gmres"])
@pytest.mark.parametrize("large", [0.0, 1e5])
def test_a_small_field_converges_beside_a_large_one(solver, large):
    def build(comm):
        line, element = mesh.create_unit_interval(comm, 4), basix.ufl.element("P", "interval", 1)
        w, p = function(line, basix.ufl.mixed_element([element] * 2)), constant(line, 10)
        (a, b), (v, q) = ufl.split(w), ufl.TestFunctions(w.function_space)
        small = 1e3 * b
        residual = (inner(a - constant(line, large), v) + inner(small + small**3 - p, q)) * dx
        return PDE(residual, w, design={"p": Parameter(p)}, outputs={"root": small * dx})

    with PDEProblem(build, solver=solver) as problem:
        found = problem.estimate([10], 1, gradient=True)
    assert (found.objective, *found.gradient) == pytest.approx((2, 1 / 13), rel=1e-5)


def test_a_function_whose_arguments_cancel_is_differentiated():
    def outputs(u, p):
        return {"std": (lambda a, b: np.sqrt(b - a * a), (300 + u) * dx, (300 + u) ** 2 * dx)}

    def residual(u, v, p, c):
        return (inner(grad(u), grad(v)) - inner(p, v)) * dx

    with PDEProblem(partial(rod, residual=residual, outputs=outputs)) as problem:
        found = problem.estimate([4], 1, gradient=True)
    assert found.gradient == pytest.approx([found.objective / 4], rel=1e-6)


def test_gmres_is_not_misled_by_a_penalty_and_warns_of_an_offset(caplog):
    def build(comm, offset, penalty):
        square = mesh.create_unit_square(comm, 24, 24)
        u, p, held = function(square, ("P", 1)), constant(square, 1), constant(square, offset)
        space, v = u.function_space, ufl.TestFunction(u.function_space)
        residual = (inner(grad(u), grad(v)) - inner(p, v)) * dx
        residual += constant(square, penalty) * inner(u - held, v) * ds
        bcs = [fem.dirichletbc(held, dofs_on(space, square, side(square, 0, 0)), space)]
        return PDE(residual, u, bcs, design={"p": Parameter(p)}, outputs={"rise": (u - held) * dx})

    with PDEProblem(partial(build, offset=1, penalty=1e10), solver="gmres") as problem:
        assert problem.solve()["rise"] == pytest.approx(0.035, rel=0.01)
    with PDEProblem(partial(build, offset=1e7, penalty=0), solver="gmres") as problem:
        problem.solve()
    assert "solver computes 'rise' as" in caplog.text


def test_a_search_may_start_from_its_own_answer():
    with PDEProblem(control) as problem:
        problem.x0 = problem.optimize(300).x
        assert problem.optimize(100).success


@pytest.mark.long
def test_a_feasible_start_ends_feasible_although_the_mesh_gives_out():
    def build(comm):
        pde = control(comm, 6)
        square = pde.state.function_space.mesh
        pde.design["source"].function.x.array[:] = 1
        shape = Shape(square, boundary=mesh.exterior_facet_indices(square.topology))
        outputs = {"heat": pde.state * dx, "area": 1 * dx(square)}
        return PDE(pde.residual, pde.state, pde.bcs, design={"s": shape}, outputs=outputs)

    for most in (1.01, 1.05, 1.15):
        limit = Requirement("area", upper=most)
        with PDEProblem(build, maximize="heat", requirements=[limit]) as problem:
            result = problem.optimize(150)
        assert result.requirements[0].met and result.objective > result.start_objective
