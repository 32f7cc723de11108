"""The small PDE with which `hornopt doctor` tries an installation that has no complex numbers."""

from typing import Any

import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, mesh

from hornopt.pde.definition import PDE, Parameter
from hornopt.pde.problem import PDEProblem


def _build(comm: Any) -> PDE:
    rod = mesh.create_unit_interval(comm, 4)
    space = fem.functionspace(rod, ("Lagrange", 2))
    u, v = fem.Function(space), ufl.TestFunction(space)
    heating = fem.Constant(rod, default_scalar_type(1))
    ends = fem.locate_dofs_geometrical(space, lambda x: abs(x[0] - 0.5) > 0.49)
    return PDE(
        (ufl.inner(ufl.grad(u), ufl.grad(v)) - ufl.inner(heating, v)) * ufl.dx,
        u,
        [fem.dirichletbc(default_scalar_type(0), ends, space)],
        design={"heating": Parameter(heating)},
        outputs={"mean": u * ufl.dx},
    )


def heated_rod() -> float:
    """The mean of the u with -u'' = 1 that is 0 at both ends of a unit interval: 1/12."""
    with PDEProblem(_build, comm=MPI.COMM_SELF) as problem:
        return problem.solve()["mean"]
