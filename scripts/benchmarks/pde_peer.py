"""`hornopt.pde` against dolfinx-adjoint: a value with its gradient, and a whole robust control.

It needs the real build of DOLFINx; see docs/reference/development.md to install. The peer replays
its tape, and factorises by Cholesky's method: MUMPS's or PETSc's own, whichever is quicker for it.
"""

import logging
import time
from contextlib import suppress
from functools import partial

import dolfinx_adjoint
import numpy as np
import pyadjoint
import ufl
from mpi4py import MPI
from dolfinx import fem, mesh
from scipy import optimize
from ufl import dx, grad, inner

from hornopt.pde import PDE, Field, PDEProblem, RandomField
from hornopt.robust import Mean
from measuring import seconds, table

CHOLESKY = {"ksp_type": "preonly", "pc_type": "cholesky"}
FACTORISATIONS = (
    CHOLESKY | {"pc_factor_mat_solver_type": "mumps"},
    CHOLESKY | {"pc_factor_mat_ordering_type": "nd"},
)
BOUND, WEIGHT, STD = 40.0, 1e-5, 0.5
BATCHES, MOST_CALLS, SEEDS = (16, 32, 64, 128, 256), 16, range(5)
BUDGETS = (200, 300, 400, 600, 800, 1200, 1600, 2400, 3200)


class Plate:
    """-div(κ ∇u) + c u³ = f, where the design z is the source f or the logarithm of κ."""

    def __init__(self, comm, cells):
        square = mesh.create_unit_square(comm, cells, cells)
        self.space = fem.functionspace(square, ("Lagrange", 1))
        edges = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
        self.bcs = [
            fem.dirichletbc(0.0, fem.locate_dofs_topological(self.space, 1, edges), self.space)
        ]
        x, y = ufl.SpatialCoordinate(square)
        self.goal = ufl.sin(np.pi * x) * ufl.sin(np.pi * y) * (1 + x)
        self.v = ufl.TestFunction(self.space)

    def residual(self, kind, u, z, soil):
        logarithm, source = (soil + z / BOUND, 20) if kind == "coefficient" else (soil, z)
        form = ufl.exp(logarithm) * inner(grad(u), grad(self.v)) - source * self.v
        return (form + 20 * u**3 * self.v if kind == "nonlinear" else form) * dx(degree=2)

    def cost(self, u, z):
        return ((u - self.goal) ** 2 + WEIGHT * z**2) * dx(degree=2)


def build(comm, kind, cells, is_random=False):
    plate = Plate(comm, cells)
    u, z, soil = (fem.Function(plate.space) for _ in range(3))
    return PDE(
        plate.residual(kind, u, z, soil),
        u,
        plate.bcs,
        design={"z": Field(z, -BOUND, BOUND)},
        inputs={"soil": RandomField(soil, STD, length=0.2)} if is_random else {},
        outputs={"cost": plate.cost(u, z)},
    )


def peer(kind, cells, soils, petsc):
    """The mean cost over these conductivities, and its gradient, as a function of nodal values."""
    pyadjoint.set_working_tape(pyadjoint.Tape())
    plate, costs = Plate(MPI.COMM_SELF, cells), []
    z, solvers = dolfinx_adjoint.Function(plate.space), []
    options = {"petsc_options": petsc, "adjoint_petsc_options": petsc, "bcs": plate.bcs}
    for values in soils:
        u, soil = dolfinx_adjoint.Function(plate.space), dolfinx_adjoint.Function(plate.space)
        soil.x.array[:] = values
        if kind == "nonlinear":
            options["petsc_options"] = petsc | {"snes_rtol": 1e-10}
            solver = dolfinx_adjoint.NonlinearProblem(
                plate.residual(kind, u, z, soil), u, **options
            )
        else:
            a, load = ufl.system(plate.residual(kind, ufl.TrialFunction(plate.space), z, soil))
            solver = dolfinx_adjoint.LinearProblem(a, load, u=u, **options)
        solver.solve()
        solvers.append(solver)
        costs.append(dolfinx_adjoint.assemble_scalar(plate.cost(u, z)))
    reduced = pyadjoint.ReducedFunctional(sum(costs[1:], costs[0]), pyadjoint.Control(z))
    trial = dolfinx_adjoint.Function(plate.space)

    def call(x):
        assert solvers  # which the tape needs alive
        trial.x.array[:] = x
        value, slopes = float(reduced(trial)), reduced.derivative()
        return value / len(soils), np.array(getattr(slopes, "x", slopes).array) / len(soils)

    return call


def nodal_order(problem):
    """The variable of each node."""
    z = problem.pde.design["z"].function
    z.x.array[:] = np.arange(z.x.array.size)
    order = np.argsort(problem.variables())
    z.x.array[:] = 0
    return order


def one_call(kind, cells, calls=7):
    with PDEProblem(partial(build, kind=kind, cells=cells), check_gradient=False) as problem:
        order = nodal_order(problem)
        designs = np.random.default_rng(0).uniform(0, BOUND, (calls + 1, 1)) * np.ones(order.size)
        ours = partial(problem.estimate, samples=1, gradient=True)
        peers = [peer(kind, cells, [0.0], petsc) for petsc in FACTORISATIONS]
        found = ours(designs[0])
        for value, slopes in (each(designs[0][order]) for each in peers):
            assert np.isclose(found.objective, value, 1e-7)
            assert np.allclose(found.gradient[order], slopes)
        times = [
            [seconds(partial(ours, x)), *(seconds(partial(each, x[order])) for each in peers)]
            for x in designs[1:]
        ]
    own, *theirs = np.median(times, axis=0)
    return [kind, f"{order.size:,}", f"{1e3 * own:.0f} ms", f"{min(theirs) / own:.1f}"]


def search(call, size, calls):
    """L-BFGS-B from 0, with the cost so scaled that its first step is a fair one."""
    made = []

    def scaled(x):
        if len(made) == calls:
            raise StopIteration
        value, slopes = call(BOUND * x)
        made.append(BOUND * x)
        return size * value, size * BOUND * slopes

    with suppress(StopIteration):
        bounds, options = optimize.Bounds(-1, 1), {"ftol": 0, "gtol": 0}
        optimize.minimize(
            scaled, np.zeros(size), jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
    return made


def cheapest_ways(coarse, excess):
    """Our least budget, and the peer's least N and calls, to come so near the least cost.

    Both are chosen with hindsight on a coarse mesh, by the median true objective over seeds.
    """
    objective = coarse._objective
    tests = objective.inputs.even(1024, np.random.default_rng(99))

    def on(batch, x, gradient=True):
        found = objective.statistics(objective.costs(x, batch, gradient))
        return (found.objective, found.gradient) if gradient else found.objective

    def suffice(designs):
        return np.median([on(tests, x, False) for x in designs]) <= goal

    goal = (1 + excess) * on(tests, search(partial(on, tests), coarse.x0.size, 14)[-1], False)
    budget = next(b for b in BUDGETS if suffice(coarse.optimize(b, seed).x for seed in SEEDS))
    best = BATCHES[-1], MOST_CALLS
    for size in BATCHES:
        most = min(MOST_CALLS, best[0] * best[1] // size)
        batches = (objective.inputs.even(size, np.random.default_rng(seed)) for seed in SEEDS)
        paths = [search(partial(on, batch), coarse.x0.size, most) for batch in batches]
        for calls in range(6, most + 1, 2):
            if suffice(path[:calls][-1] for path in paths):
                best = size, calls
                break
    return budget, *best


def whole_control(excess, cells=64):
    """Our time includes the Taylor test and the check of the answer, which the peer lacks."""
    keywords = {"kind": "source", "is_random": True}
    with PDEProblem(partial(build, cells=8, **keywords), risk=Mean()) as coarse:
        budget, size, calls = cheapest_ways(coarse, excess)
    began = time.perf_counter()
    with PDEProblem(partial(build, cells=cells, **keywords), risk=Mean()) as problem:
        result = problem.optimize(budget)
        ours, soils = time.perf_counter() - began, []
        for seed in range(size):  # any samples take as long
            problem.solve(seed=seed)
            soils.append(problem.pde.inputs["soil"].function.x.array.copy())

    def run_peer(petsc):
        search(peer("source", cells, soils, petsc), result.x.size, calls)

    theirs = min(seconds(partial(run_peer, petsc)) for petsc in FACTORISATIONS)
    peers = f"N = {size}, {calls} calls"
    return [f"{excess:.1%}", f"{budget}, in {ours:.1f} s", peers, f"{theirs / ours:.1f}"]


if __name__ == "__main__":
    logging.getLogger("hornopt").setLevel(logging.ERROR)
    kinds = "source", "coefficient", "nonlinear"
    rows = (one_call(kind, cells) for kind in kinds for cells in (64, 256))
    table(["Design", "Unknowns", "A value with its gradient", "Times as fast as the peer"], rows)
    header = ["Excess cost", "Our budget", "The peer's best batch", "Times as fast"]
    table(header, [whole_control(0.01)])
