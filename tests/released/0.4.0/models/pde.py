"""Heat a plate to a given temperature, with uncertain conductivity and edge temperature."""

import numpy as np
import ufl
from mpi4py import MPI  # before DOLFINx, whose wheels need it
from dolfinx import default_scalar_type, fem, mesh
from scipy import stats

from hornopt.pde import PDE, Field, RandomField


def build(comm):
    plate = mesh.create_unit_square(comm, 11, 11)
    space = fem.functionspace(plate, ("Lagrange", 1))
    u, v = fem.Function(space), ufl.TestFunction(space)
    heating, log_conductivity = fem.Function(space), fem.Function(space)
    edge = fem.Constant(plate, default_scalar_type(0))

    conduction = ufl.exp(log_conductivity) * ufl.inner(ufl.grad(u), ufl.grad(v))
    residual = (conduction - ufl.inner(heating, v)) * ufl.dx
    sides = fem.locate_dofs_geometrical(space, lambda x: np.isclose(abs(x[0] - 0.5), 0.5))

    x, y = ufl.SpatialCoordinate(plate)
    miss = u - ufl.sin(ufl.pi * x) * (1 + y)
    return PDE(
        residual,
        u,
        bcs=[fem.dirichletbc(edge, sides, space)],
        # A design may also be Parameter(constant, lower, upper)
        # or Shape(plate, modes, lower, upper).
        design={"heating": Field(heating, lower=0, upper=20)},
        inputs={
            "edge": (edge, stats.norm(0, 0.05)),
            "conductivity": RandomField(log_conductivity, std=0.3, length=0.3),
        },
        outputs={"misfit": miss**2 * ufl.dx, "power": heating**2 * ufl.dx},
    )
