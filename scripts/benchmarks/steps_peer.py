"""Steps in time against dolfinx-adjoint: a value with its gradient, for heat and for Burgers.

It needs the environment of pde_peer.py. The peer replays its tape, with whichever of MUMPS's and
PETSc's own factorisation is quicker for it.
"""

import logging
from functools import partial

import dolfinx_adjoint
import numpy as np
import pyadjoint
import ufl
from mpi4py import MPI
from dolfinx import fem, mesh
from ufl import dx, grad, inner

from hornopt.pde import PDE, Field, PDEProblem, Steps
from measuring import seconds, table
from pde_peer import nodal_order

STEPS, DT = 100, 0.005
PACKAGES = {"pc_factor_mat_solver_type": "mumps"}, {"pc_factor_mat_ordering_type": "nd"}


class Square:
    """Implicit Euler steps of heat from a source z, or of Burgers' equation from the state z."""

    def __init__(self, comm, kind, cells):
        square, self.is_linear = mesh.create_unit_square(comm, cells, cells), kind == "heat"
        self.space = fem.functionspace(square, ("Lagrange", 1))
        edges = mesh.locate_entities_boundary(square, 1, lambda x: np.full(x.shape[1], True))
        dofs = fem.locate_dofs_topological(self.space, 1, edges)
        self.bcs, self.v = [fem.dirichletbc(0.0, dofs, self.space)], ufl.TestFunction(self.space)
        x, y = ufl.SpatialCoordinate(square)
        self.goal = x * (1 - x) * y

    def residual(self, u, old, z):
        form = (u - old) / DT * self.v + (1 if self.is_linear else 0.02) * inner(
            grad(u), grad(self.v)
        )
        return (form + (-z if self.is_linear else u * (u.dx(0) + u.dx(1))) * self.v) * dx(degree=2)

    def cost(self, u):
        return DT * (u - self.goal) ** 2 * dx(degree=2)


def build(comm, kind, cells):
    square = Square(comm, kind, cells)
    u, old, z = (fem.Function(square.space) for _ in range(3))
    return PDE(
        square.residual(u, old, z),
        u,
        square.bcs,
        steps=Steps(DT * np.arange(STEPS + 1), previous=[old]),
        design={"z": Field(z if square.is_linear else old)},
        outputs={"cost": (np.sum, square.cost(u))},
    )


def peer(kind, cells, package):
    """The cost and its gradient, as a function of nodal values."""
    pyadjoint.set_working_tape(pyadjoint.Tape())
    square = Square(MPI.COMM_SELF, kind, cells)
    u, old, z, trial = (dolfinx_adjoint.Function(square.space) for _ in range(4))
    petsc = {"ksp_type": "preonly", "pc_type": "cholesky" if square.is_linear else "lu"} | package
    options = {"petsc_options": petsc, "adjoint_petsc_options": petsc, "bcs": square.bcs}
    if square.is_linear:
        a, load = ufl.system(square.residual(ufl.TrialFunction(square.space), old, z))
        solver = dolfinx_adjoint.LinearProblem(a, load, u=u, **options)
    else:
        dolfinx_adjoint.assign(z, old)
        options["petsc_options"] = petsc | {"snes_rtol": 1e-10, "snes_atol": 1e-14}
        solver = dolfinx_adjoint.NonlinearProblem(square.residual(u, old, z), u, **options)
    cost = 0
    for _ in range(STEPS):
        solver.solve()
        cost += dolfinx_adjoint.assemble_scalar(square.cost(u))
        dolfinx_adjoint.assign(u, old)
    reduced = pyadjoint.ReducedFunctional(cost, pyadjoint.Control(z))

    def call(x):
        assert solver  # which the tape needs alive
        trial.x.array[:] = x
        value, slopes = float(reduced(trial)), reduced.derivative()
        return value, np.array(getattr(slopes, "x", slopes).array)

    return call


def compare(kind, cells, calls=3):
    with PDEProblem(partial(build, kind=kind, cells=cells)) as problem:
        order, ours = nodal_order(problem), partial(problem.estimate, gradient=True)
        x, y, _ = problem.pde.state.function_space.tabulate_dof_coordinates().T
        shape = np.empty(order.size)
        shape[order] = np.sin(np.pi * x) * np.sin(2 * np.pi * y)
        found, peers = ours(shape), [peer(kind, cells, package) for package in PACKAGES]
        value, slopes = peers[0](shape[order])
        gap = max(
            abs(found.objective / value - 1),
            abs(found.gradient[order] - slopes).max() / abs(slopes).max(),
        )
        times = [
            [seconds(partial(ours, x)), *(seconds(partial(each, x[order])) for each in peers)]
            for x in np.linspace(0.7, 0.9, calls)[:, None] * shape
        ]
    own, *theirs = np.median(times, axis=0)
    return [kind, f"{order.size:,}", f"{own:.2f} s", f"{min(theirs) / own:.1f}", f"{gap:.0e}"]


if __name__ == "__main__":
    logging.getLogger("hornopt").setLevel(logging.ERROR)
    header = ["Equation", "Unknowns", "Our time", "Times as fast", "Largest difference"]
    table(header, (compare(kind, cells) for kind in ("heat", "Burgers") for cells in (31, 99)))
