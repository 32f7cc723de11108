"""Weak forms that are easy to get wrong: each gives the right number, or names its fault."""

import json
import logging
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import ufl
from mpi4py import MPI  # noqa: F401 - it loads what DOLFINx links to
from dolfinx import fem, mesh
from hypothesis import given
from hypothesis import strategies as st
from petsc4py import PETSc
from ufl import dS, ds, dx, grad, inner

import weak_forms
from hornopt import InputError
from hornopt.pde import PDE, Parameter, PDEProblem, Shape
from hornopt.robust import Mean, SimulationError
from support import is_png, long_case, python, run, search_path
from weak_forms import cavity, components, constant, control, function, rod, side


def diffusion(u, v, p, c):
    return (c * inner(grad(u), grad(v)) - inner(p, v)) * dx


def line_of(problem):
    return problem.pde.state.function_space.mesh


def with_output(make):
    """A rod whose vertices have the tag 1 at the left end, and 11 in the middle."""

    def build(comm):
        pde = rod(comm, diffusion)
        line = pde.state.function_space.mesh
        line.topology.create_connectivity(0, 1)
        points = mesh.locate_entities(line, 0, lambda x: np.isin(x[0], [0, 0.5]))
        is_end = np.isin(points, side(line, 0, 0))
        tags = mesh.meshtags(line, 0, points, np.where(is_end, 1, 11).astype(np.int32))
        return replace(pde, outputs={"a": make(pde.state, tags)})

    return build


@pytest.mark.parametrize(
    ("words", "make"),
    [
        ("inside the mesh; use dS", lambda u, tags: u * ds(11, subdomain_data=tags)),
        ("inside the mesh; use dS", lambda u, tags: u * ds((1, 11), subdomain_data=tags)),
        ("on the boundary; use ds", lambda u, tags: u("+") * dS(1, subdomain_data=tags)),
        ("needs tags of dimension 1", lambda u, tags: u * dx(11, subdomain_data=tags)),
        ("no entities", lambda u, tags: u * dx(2, subdomain_data=[(2, np.int32([]))])),
    ],
)
def test_a_measure_that_covers_nothing_is_refused(words, make):
    with pytest.raises(InputError, match=words):
        PDEProblem(with_output(make))


def test_an_interior_tag_serves_the_interior_measure():
    with PDEProblem(with_output(lambda u, tags: u("+") * dS(11, subdomain_data=tags))) as problem:
        assert problem.solve()["a"] == pytest.approx(1 / 8)


def test_a_condition_that_holds_nothing_is_warned_of(caplog):
    def build(comm):
        pde = rod(comm, diffusion)
        nothing = fem.dirichletbc(rod.c, np.int32([]), pde.state.function_space)
        return replace(pde, bcs=[*pde.bcs, nothing])

    with PDEProblem(build):
        assert "condition 2 of bcs constrains no degree of freedom" in caplog.text


def test_a_mesh_that_the_user_moves_is_assembled_again():
    with PDEProblem(partial(rod, residual=diffusion)) as problem:
        assert problem.estimate([1]).objective == pytest.approx(1 / 12)
        line_of(problem).geometry.x[:] *= 2
        assert problem.estimate([1]).objective == pytest.approx(8 / 12)
    with PDEProblem(partial(control, std=0.3), risk=Mean()) as problem:
        line_of(problem).geometry.x[:] *= 2
        with pytest.raises(InputError, match="moved, but the random field 'soil' was set up"):
            problem.estimate(problem.x0, 2)


def test_a_design_that_cannot_reach_the_state_is_warned_of(caplog):
    def outputs(u, p):
        return {"cost": (u**2 + p**2) * dx}

    build = partial(rod, residual=lambda u, v, p, c: diffusion(u, v, c, c), outputs=outputs)
    with PDEProblem(build) as problem:
        assert "The state does not depend on the design 'p'" in caplog.text
        assert "The state does not depend" in problem.optimize(10).message


def test_nothing_random_takes_one_solve():
    with PDEProblem(partial(rod, residual=diffusion)) as problem:
        found = problem.estimate([3], gradient=True)
    assert (found.samples, found.standard_error, found.std) == (1, 0, 0)
    assert found.confidence_interval == pytest.approx((1 / 4, 1 / 4))
    assert found.gradient == pytest.approx([1 / 12])


def energy(build, **keywords):
    with PDEProblem(build, minimize="energy", **keywords) as problem:
        found = problem.estimate(problem.x0, gradient=True)
    return [found.objective, *found.gradient]


@pytest.mark.parametrize("solver", ["lu", "gmres"])
def test_a_pressure_needs_no_level_unless_an_output_reads_it(solver):
    pinned = energy(partial(cavity, is_pinned=True))
    assert energy(cavity, solver=solver) == pytest.approx(pinned, rel=1e-4)
    with (
        PDEProblem(cavity, minimize="pressure", solver=solver) as problem,
        pytest.raises(
            SimulationError, match=r"u\.sub\(1\) is .* up to a constant.*an output depends"
        ),
    ):
        problem.estimate(problem.x0)
    with pytest.raises(SimulationError, match="the loads do not balance"):
        energy(partial(cavity, lid=(1, -0.01)), solver=solver)


@pytest.mark.parametrize("solver", ["lu", "gmres"])
def test_the_units_have_no_say_in_whether_a_level_is_free(solver):
    thick = partial(cavity, viscosity=1e7)
    assert energy(thick, solver=solver)[0] == pytest.approx(
        energy(partial(cavity, viscosity=1e3))[0], 1e-3
    )
    with pytest.raises(SimulationError, match="the loads do not balance"):
        energy(partial(thick, lid=(1, -0.1)), solver=solver)

    def with_force(comm):
        pde = thick(comm)
        return replace(
            pde, outputs={"energy": pde.outputs["pressure"] + 1e7 * pde.outputs["energy"]}
        )

    with pytest.raises(SimulationError, match="an output depends on that constant"):
        energy(with_force, solver=solver)


@pytest.mark.parametrize("solver", ["lu", "gmres"])
def test_heavy_rows_do_not_hide_that_a_matrix_is_not_symmetric(solver):
    def residual(u, v, p, c, penalty):
        return diffusion(u, v, p, c) + inner(5 * u.dx(0), v) * dx + penalty * inner(u, v) * ds

    outputs = lambda u, p: {"energy": u * ufl.SpatialCoordinate(p.ufl_domain())[0] * dx}  # noqa: E731
    held, penalised = (
        partial(rod, residual=partial(residual, penalty=each), outputs=outputs, held=each == 1)
        for each in (1, 1e20)
    )
    assert energy(penalised, solver=solver) == pytest.approx(energy(held), rel=1e-5)


@pytest.mark.long
def test_continuation_reaches_a_flow_that_newton_does_not():
    fast = partial(cavity, cells=24, viscosity=1 / 2000)
    with pytest.raises(SimulationError, match='continuation="load"'):
        energy(fast)

    def from_a_thick_fluid(comm):
        pde = fast(comm)
        return replace(pde, continuation=(pde.design["viscosity"].constant, 0.01))

    by_load = energy(lambda comm: replace(fast(comm), continuation="load"))
    assert by_load == pytest.approx(energy(from_a_thick_fluid), rel=1e-7)
    with PDEProblem(from_a_thick_fluid, minimize="energy") as problem:
        ahead, behind = (problem.estimate(problem.x0 + h).objective for h in (1e-7, -1e-7))
    assert by_load[1] == pytest.approx((ahead - behind) / 2e-7, rel=1e-4)


def test_continuation_stops_at_a_fold_and_is_checked():
    def bratu(comm, continuation="load"):
        pde = rod(comm, lambda u, v, p, c: diffusion(u, v, p * ufl.exp(u), c))
        return replace(pde, continuation=continuation)

    with PDEProblem(bratu) as problem:
        assert problem.solve([1])["mean"] == pytest.approx(0.0932, abs=2e-4)
        with pytest.raises(SimulationError, match="the continuation stalled at"):
            problem.solve([3.6])
    with pytest.raises(InputError, match='continuation must be "load", or a pair'):
        PDEProblem(partial(bratu, continuation=0.1))


FUNCTIONS = {
    ufl.sqrt: np.sqrt,
    ufl.ln: np.log,
    ufl.asin: np.arcsin,
    ufl.acos: np.arccos,
    (lambda x: x**1.5): lambda x: x**1.5,
    (lambda x: ufl.tanh(300 * x + 1j)): lambda x: np.tanh(300 * x + 1j),
    (lambda x: ufl.tan(1 + 300j * x)): lambda x: np.tan(1 + 300j * x),
    (lambda x: ufl.sinh(100 * x + 1j) / ufl.cosh(100 * x + 1j)): lambda x: np.tanh(100 * x + 1j),
    (lambda x: ufl.max_value(ufl.sqrt(x * x), 1)): lambda x: max(abs(x), 1),
}


@pytest.fixture(scope="module")
def complex_functions():
    """Each component of u is one of the functions, at the design."""

    def build(comm):
        line = mesh.create_unit_interval(comm, 2)
        u, x = function(line, ("DG", 0, (len(FUNCTIONS),)), dtype=complex), constant(line, 1)
        values = ufl.as_vector([f(x) for f in FUNCTIONS])
        residual = inner(u - values, ufl.TestFunction(u.function_space))
        output = (lambda total: total.real + 2 * total.imag, sum(u) * dx)
        return PDE(residual * dx(degree=0), u, design={"x": Parameter(x)}, outputs={"a": output})

    with PDEProblem(build) as problem:
        yield problem


@given(x=st.floats(-5, 5).filter(lambda x: min(abs(x), abs(abs(x) - 1)) > 0.1))
def test_a_complex_problem_has_the_principal_values_of_numpy(complex_functions, x):
    def exact(x):
        return np.array([f(complex(x)) for f in FUNCTIONS.values()])

    complex_functions.solve([x])
    assert complex_functions.pde.state.x.array[: len(FUNCTIONS)] == pytest.approx(exact(x))
    slope = (exact(x + 1e-6) - exact(x - 1e-6)).sum() / 2e-6
    found = complex_functions.estimate([x], gradient=True).gradient
    assert found == pytest.approx([slope.real + 2 * slope.imag], abs=1e-6, rel=1e-6)


def test_a_norm_has_a_gradient_where_it_vanishes_and_a_root_says_why_it_has_none():
    def outputs(u, p):
        s = ufl.conditional(ufl.lt(ufl.SpatialCoordinate(p.ufl_domain())[0], 0.5), 1, 0) * grad(u)
        return {
            "norm": ufl.sqrt(inner(s, s)) ** 6 * dx,
            "power": (inner(s, s) ** 0.75) ** 4 * dx,
            "step": ufl.tanh(1e5 * u) * dx(degree=2),
            "root": (u + ufl.sqrt(p) ** 1.5) * dx,
        }

    build = partial(rod, residual=diffusion, outputs=outputs)
    for name in ("norm", "power"):
        with PDEProblem(build, minimize=name) as problem:
            assert problem.estimate([2], gradient=True).gradient == pytest.approx([6 / 4 / 7])
    with PDEProblem(build, minimize="step") as problem:
        assert problem.estimate([2], gradient=True).gradient == pytest.approx([0], abs=1e-20)
    with (
        PDEProblem(build, minimize="root") as problem,
        pytest.raises(SimulationError, match=r"gradient .* design 'p' is not finite\. A root"),
    ):
        problem.estimate([0], gradient=True)


@pytest.mark.long
@pytest.mark.parametrize(
    ("shape", "symmetry"), [((10,), None), long_case((2, 2), True), long_case((4, 4), True)]
)
def test_states_and_designs_of_any_shape_are_solved_and_drawn(shape, symmetry):
    with PDEProblem(partial(components, shape=shape, symmetry=symmetry)) as problem:
        assert problem.solve()["miss"] == pytest.approx(0, abs=1e-20)
        assert weak_forms.orders(problem)["orders"] == pytest.approx({"z": 2}, abs=0.05)
        problem.draw(problem.x0, "drawn")
    assert is_png("drawn/state.png") and is_png("drawn/design.png")
    last = "_".join(str(each - 1) for each in shape)
    assert f'Name="u_{last}"' in next(Path("drawn/paraview").glob("state_u_*.vtu")).read_text()


@pytest.mark.long
def test_many_components_and_a_free_level_on_two_ranks():
    script = (
        "import json, weak_forms as w; from hornopt.pde import PDEProblem\n"
        "with PDEProblem(w.components, ranks_per_simulation=2) as p: found = p.solve()\n"
        "with PDEProblem(w.cavity, minimize='energy', ranks_per_simulation=2) as p:\n"
        "    found['energy'] = p.estimate(p.x0).objective\n"
        "open(f'{w.MPI.COMM_WORLD.rank}.json', 'w').write(json.dumps(found))\n"
        "PDEProblem(w.without_ghosts, ranks_per_simulation=2)"
    )
    ended = run(python("-c", script, ranks=2), PYTHONPATH=search_path("tests/pde"))
    assert ended.returncode and "without ghost cells" in ended.stderr
    expected = {"miss": 0, "energy": energy(cavity)[0]}
    assert json.loads(Path("1.json").read_text()) == pytest.approx(expected)


@pytest.mark.skipif(not hasattr(fem.IntegralType, "ridge"), reason="DOLFINx 0.9 has no dP")
def test_a_point_load_has_a_gradient_by_its_size_and_by_the_shape():
    def build(comm):
        pde = with_output(lambda u, tags: u * ufl.dP(11, subdomain_data=tags))(comm)
        u, p = pde.state, pde.design["p"].constant
        v, middle = ufl.TestFunction(u.function_space), pde.outputs["a"].integrals()[0]
        load = inner(p, v) * ufl.dP(11, subdomain_data=middle.subdomain_data())
        design = pde.design | {"length": Shape(u.function_space.mesh, [lambda x: x[:1]])}
        return replace(pde, residual=inner(grad(u), grad(v)) * dx - load, design=design)

    with PDEProblem(build) as problem:
        found = problem.estimate([3, 1], gradient=True)  # u = p L / 4 under the load
    assert [found.objective, *found.gradient] == pytest.approx([6 / 4, 2 / 4, 3 / 4])


def test_a_mixed_function_space_is_told_what_to_write():
    def build(comm):
        pde = rod(comm, diffusion)
        space = pde.state.function_space
        tests = ufl.TestFunctions(ufl.MixedFunctionSpace(space, space.clone()))
        return replace(pde, residual=sum(inner(pde.state, v) for v in tests) * dx)

    with pytest.raises(InputError, match=r"MixedFunctionSpace.*mixed_element"):
        PDEProblem(build)


def test_options_keep_their_capitals_and_those_of_snes_are_explained(caplog):
    options = {
        "snes_rtol": 1e-8,
        "PC_TYPE": "LU",
        "ksp_view": ":My View.txt",
        "mat_mumps_icntl_4": 0,
    }
    with PDEProblem(partial(rod, residual=diffusion), petsc_options=options) as problem:
        assert problem.solve()["mean"] == pytest.approx(1 / 12)
    (warning,) = (each for each in caplog.records if each.levelno >= logging.WARNING)
    assert "own Newton solver, so -snes_rtol will have no effect" in warning.getMessage()
    assert Path("My View.txt").exists()


PACKAGES = [name for name in ("superlu_dist", "mumps") if PETSc.Sys.hasExternalPackage(name)]


@pytest.mark.parametrize(
    "options",
    [
        *(f"-pc_type lu -pc_factor_mat_solver_type {name}" for name in PACKAGES),
        "-pc_type sor -ksp_type bcgs -ksp_rtol 1e-11",
    ],
)
@pytest.mark.parametrize("drift", [8, long_case(8 + 3j)])
def test_any_solver_gives_the_adjoint_of_a_matrix_that_is_not_symmetric(options, drift):
    def residual(u, v, p, c):
        return diffusion(u, v, p, c) + inner(p * drift * u.dx(0), v) * dx

    def outputs(u, p):
        return {"energy": abs(u) ** 2 * ufl.SpatialCoordinate(p.ufl_domain())[0] * dx}

    build = partial(rod, residual=residual, outputs=outputs)
    with PDEProblem(build) as plain, PDEProblem(build, petsc_options=options) as chosen:
        for x in ([1], [2]):
            expected, found = (each.estimate(x, gradient=True).gradient for each in (plain, chosen))
            assert found == pytest.approx(expected, rel=1e-7)


def test_a_mesh_that_hdf5_cannot_read_gets_the_usual_cause():
    def build(comm):
        raise RuntimeError("Failed to read HDF5 data.")  # DOLFINx's words where gzip is missing

    with pytest.raises(InputError, match="compression=None"):
        PDEProblem(build)
