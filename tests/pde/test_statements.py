"""Faulty statements of a PDE are refused by name; and its fields are what the manual says."""

from dataclasses import replace
from functools import reduce

import numpy as np
import pytest
import ufl
from mpi4py import MPI
from dolfinx import fem, mesh
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from ufl import dx, inner

from hornopt import InputError
from hornopt.pde import PDE, Field, Parameter, PDEProblem, RandomField, Shape
from hornopt.pde.matern import LEADING_WAVES, MaternField, correlation
from hornopt.pde.views.state import Moments
from hornopt.robust import Mean, Requirement, SimulationError
from support import python, run, search_path
from weak_forms import bulge, constant, control, function


def square(pde):
    return pde.state.function_space.mesh


def source(pde):
    return pde.design["source"].function


def of_a_view(pde):
    pair = function(square(pde), ("Lagrange", 1, (2,)))
    return {"design": {"pair": Field(pair)}, "outputs": {"a": pair.sub(0) * dx}}


def foreign_condition(pde):
    other = fem.functionspace(square(pde), ("Lagrange", 2))
    return {"bcs": [fem.dirichletbc(constant(square(pde), 0), np.int32([0]), other)]}


def tagged(pde):
    tags = mesh.meshtags(square(pde), 2, np.int32([0]), np.int32([1]))
    return pde.state * dx(1, subdomain_data=tags)


FAULTS = {
    "the design 'idle' is not in the residual": lambda p: {
        "design": {"idle": Parameter(constant(square(p), 1))}
    },
    "the input 'idle' is not in the residual": lambda p: {
        "inputs": {"idle": (constant(square(p), 1), stats.norm())}
    },
    "use the design 'pair' through its sub": of_a_view,
    "are the same object": lambda p: {"inputs": {"again": RandomField(source(p), 1, 1)}},
    "'source': its start is outside": lambda p: {"design": {"source": Field(source(p), 1, 2)}},
    "lower bound is above": lambda p: {"design": {"source": Field(source(p), 1, -1)}},
    "needs a dolfinx.fem.Constant": lambda p: {"design": {"a": Parameter(1.0)}},
    "must be a Parameter, Field or Shape": lambda p: {"design": {"a": source(p)}},
    "Lagrange or DG": lambda p: {"design": {"a": Field(function(square(p), ("RT", 1)))}},
    "mode 2 must return 2": lambda p: {"design": {"a": Shape(square(p), [bulge, lambda x: x[0]])}},
    "mode 1 moves no node": lambda p: {"design": {"a": Shape(square(p), [lambda x: 0 * x])}},
    "boundary has no facets": lambda p: {"design": {"a": Shape(square(p), boundary=[])}},
    "no shape derivative of CellDiameter": lambda p: {
        "design": {"a": Shape(square(p), [bulge])},
        "outputs": {"h": ufl.CellDiameter(square(p)) * dx},
    },
    "has a trial function": lambda p: {
        "residual": ufl.derivative(p.residual, p.state, ufl.TrialFunction(p.state.function_space))
    },
    "must be a number, with no test": lambda p: {"outputs": {"a": p.residual}},
    "must be a UFL form": lambda p: {"outputs": {"a": p.state**2}},
    "over the tag 3": lambda p: {"outputs": {"a": p.state * ufl.ds(3)}},
    "different subdomain_data": lambda p: {"outputs": {"a": tagged(p) + 2 * tagged(p)}},
    "a second mesh": lambda p: {
        "outputs": {"a": 1 * dx(mesh.create_unit_square(MPI.COMM_SELF, 1, 1))}
    },
    "not on the state's space": foreign_condition,
    "does not depend on the state": lambda p: {
        "residual": inner(source(p), p.residual.arguments()[0]) * dx
    },
    "name the output to minimize": lambda p: {"outputs": dict.fromkeys("ab", p.state * dx)},
    "is complex": lambda p: {"outputs": {"a": 1j * (1 + p.state) * dx}},
    "cannot be built: it raised ZeroDivisionError": lambda p: 1 / 0,
    "the residual depends on the design 'source' only in the condition": lambda p: {
        "residual": ufl.replace(p.residual, {source(p): ufl.sign(ufl.real(source(p)))})
    },
    "'hot' depends on the state only in the condition": lambda p: {
        "outputs": {"hot": ufl.conditional(ufl.gt(ufl.real(p.state), 0), 1, 0) * dx}
    },
    "'a' accesses the design 'source' directly": lambda p: {
        "outputs": {
            "a": (lambda a: np.log(a - 1) + source(p).x.array.real.sum(), (p.state + 3) * dx)
        }
    },
    "one argument for each of its 2 forms": lambda p: {
        "outputs": {"a": (lambda total: total, p.state * dx, p.state**2 * dx)}
    },
    "'a' fails a Taylor test": lambda p: {"outputs": {"a": abs(source(p)) * dx}},
}


@pytest.mark.parametrize("message", FAULTS)
def test_a_fault_is_named(message):
    def build(comm):
        pde = control(comm, 3)
        return replace(pde, **FAULTS[message](pde))

    with pytest.raises(InputError, match=message), PDEProblem(build) as problem:
        problem.optimize(20)


def test_a_step_can_be_solved_for_though_it_has_no_gradient():
    def build(comm):
        pde = control(comm, 3)
        step = ufl.conditional(ufl.lt(ufl.real(source(pde)), 1), 1, 0)
        return replace(pde, outputs={"area": step * dx, "none": ufl.sqrt(pde.state - 1) * dx})

    with PDEProblem(build, minimize="area") as problem:
        assert problem.estimate(problem.x0, 1).objective == pytest.approx(1)
        with pytest.raises(SimulationError, match="the output 'none' is nan"):
            problem.solve()


@pytest.mark.parametrize("tolerances", [None, 0.01])
def test_a_step_that_is_only_reported_is_left_out_of_the_taylor_test(tolerances, caplog):
    def build(comm):
        pde = control(comm, 3)
        hot = ufl.conditional(ufl.gt(ufl.real(pde.state), 0), 1, 0) * dx
        return replace(pde, outputs=pde.outputs | {"hot": hot})

    with PDEProblem(build, tolerances=tolerances) as problem:
        test = problem.taylor_test()
    assert test.passed and "hot" not in test.outputs and "'hot' is left out" in caplog.text


def test_a_small_spread_of_the_state_is_not_lost_in_a_large_offset():
    values = 101325 + np.random.default_rng(0).normal(0, 1e-3, (3, 5))
    chunks = (reduce(Moments.joined, (Moments(1, each) for each in own)) for own in values)
    count, mean, squares = reduce(Moments.joined, chunks, Moments())
    assert (count, mean, squares / 15) == pytest.approx((15, values.mean(), values.var()), rel=1e-6)


def covariance_of(field, size):
    """Exactly, from the response to each of the grid's normal numbers."""
    from scipy import fft

    waves = fft.fftn(field._to_points.toarray().reshape(size, *field._shape), axes=(1, 2))
    rows = (waves.real + waves.imag).reshape(size, -1) * field._amplitudes
    return rows @ rows.T


@settings(max_examples=12)
@given(st.floats(0.05, 3), st.sampled_from([0.5, 1.5, 2.5]), st.integers(0, 99))
def test_the_random_field_has_materns_covariance_up_to_the_boundary(length, smoothness, seed):
    corners = np.array([[0, 0], [2, 1], [2, 0], [0.1, 0]])
    points = np.vstack([corners, np.random.default_rng(seed).random((4, 2))])
    field = MaternField(points, (corners[0], corners[1]), length, smoothness)
    distances = np.linalg.norm(points[:, None] - points, axis=2)
    covariance = covariance_of(field, len(points))
    assert np.diag(covariance) == pytest.approx(1, abs=1e-9)
    slack = 0.08 if smoothness < 1 else 0.012
    assert covariance == pytest.approx(correlation(distances / length, smoothness), abs=slack)


def test_samples_of_the_field_have_that_covariance():
    points, rng = np.array([[0.0], [0.05], [1.0]]), np.random.default_rng(0)
    field = MaternField(points, (points[0], points[2]), 0.05, 1.5)
    samples = [field.sample(rng.normal(size=LEADING_WAVES), rng.random()) for _ in range(5000)]
    one_length = (1 + 3**0.5) * np.exp(-(3**0.5))
    expected = [[1, one_length, 0], [one_length, 1, 0], [0, 0, 1]]
    assert np.cov(np.transpose(samples)) == pytest.approx(np.array(expected), abs=0.09)


def test_a_sample_is_the_same_field_on_every_mesh():
    at_corner = []
    for cells in (4, 16):
        with PDEProblem(lambda comm, n=cells: control(comm, n, std=0.5), risk=Mean()) as problem:
            problem.solve(seed=3)
            soil = problem.pde.inputs["soil"].function
        at_corner.append(
            soil.x.array[soil.function_space.tabulate_dof_coordinates().sum(1).argmax()]
        )
    assert at_corner[0] == pytest.approx(at_corner[1]) and at_corner[0]


@pytest.mark.parametrize("element", [("Lagrange", 1), ("DG", 0)])
def test_the_filter_damps_a_wave_as_its_equation_says_and_keeps_the_bounds(element):
    def build(comm):
        pde = control(comm, 32, element=element)
        source(pde).interpolate(lambda x: np.cos(2 * np.pi * x[0]))
        return replace(pde, design={"source": Field(source(pde), -1, 1, smoothing=0.1)})

    with PDEProblem(build) as problem:
        problem.assign(problem.x0)
        z = source(problem.pde)
        wave = np.cos(2 * np.pi * z.function_space.tabulate_dof_coordinates()[:, 0])
        assert z.x.array == pytest.approx(wave / (1 + 0.04 * np.pi**2), abs=0.01)
        assert np.array_equal(problem.variables(), problem.x0)
        problem.assign(np.sign(problem.x0))
        assert abs(z.x.array).max() <= 1


def test_equal_bounds_fix_a_smoothed_field():
    def build(comm):
        pde = control(comm)
        lower = lambda x: 1.0 * (x[0] < 0.3)  # noqa: E731
        return replace(pde, design={"source": Field(source(pde), lower, 1, smoothing=0.2)})

    with PDEProblem(build) as problem:
        problem.assign(problem.x0)
        assert source(problem.pde).x.array.max() == 1 and problem.taylor_test().passed


def test_a_random_fields_mean_may_be_changed():
    with PDEProblem(lambda comm: control(comm, std=1e-6), minimize="cost") as problem:
        x, soil = problem.x0 + 10, problem.pde.inputs["soil"].function
        before = problem.estimate(x, 2).objective
        problem.solve(seed=1)
        assert problem.estimate(x, 2).objective == before
        soil.x.array[:] = 2
        assert problem.estimate(x, 2).mean == pytest.approx(problem.solve(x)["cost"], rel=1e-5)


@pytest.mark.long
def test_ranks_that_build_different_problems_are_refused():
    script = (
        "import weak_forms as w; from hornopt.pde import *\n"
        "def build(comm):\n"
        "    pde = w.control(comm, std=0.1)\n"
        "    pde.inputs['soil'].function.x.array[:] = w.MPI.COMM_WORLD.rank\n"
        "    return pde\n"
        "PDEProblem(build)"
    )
    ended = run(python("-c", script, ranks=2), PYTHONPATH=search_path("tests/pde"))
    assert ended.returncode and "different meshes or coefficients" in ended.stderr


@pytest.mark.quick_every(4)
@pytest.mark.parametrize("log_scale", [True, False])
@pytest.mark.parametrize("units", [(1.0, 1.0), (1e-3, 1e9)])
def test_constants_of_any_size_meet_a_requirement(units, log_scale):
    """The least a + b with a b >= 4 is 4."""

    def build(comm):
        domain = mesh.create_unit_square(comm, 2, 2)
        u = function(domain, ("Lagrange", 1))
        v = ufl.TestFunction(u.function_space)
        given = [constant(domain, start) for start in np.multiply((0.7, 9), units)]
        a, b = (each / unit for each, unit in zip(given, units, strict=True))
        design = {
            name: Parameter(each, 0.1 * unit, 100 * unit)
            for name, each, unit in zip("ab", given, units, strict=True)
        }
        outputs = {"cost": (a + b) * dx(domain), "state": u * dx}
        return PDE(inner(u - a * b, v) * dx, u, design=design, outputs=outputs)

    requirements = [Requirement("state", lower=4)]
    with PDEProblem(build, requirements=requirements, log_scale=log_scale) as problem:
        result = problem.optimize(budget=100)
    assert result.success and result.objective == pytest.approx(4, rel=1e-4)
