"""A rod whose heater is designed at each step. Its temperature then displaces it."""

import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, mesh
from scipy import stats

from hornopt.pde import PDE, At, Equation, Misfit, Parameter, Steps

TIMES = np.linspace(0, 1, 6)


def build(comm, cells=12):
    rod = mesh.create_unit_interval(comm, cells)
    space = fem.functionspace(rod, ("Lagrange", 1))
    heat, last, u = (fem.Function(space) for _ in range(3))
    v, x = ufl.TestFunction(space), ufl.SpatialCoordinate(rod)[0]
    power, kappa, dt = (fem.Constant(rod, default_scalar_type(1)) for _ in range(3))
    warming = ufl.inner((heat - last) / dt - power * (1 - x), v)
    conduction = kappa * ufl.inner(ufl.grad(heat), ufl.grad(v))
    left = fem.locate_dofs_geometrical(space, lambda x: x[0] < 1e-9)
    return PDE(
        ufl.inner(u.dx(0) - heat, v.dx(0)) * ufl.dx,
        u,
        [fem.dirichletbc(default_scalar_type(0), left, space)],
        before=[Equation((warming + conduction) * ufl.dx, heat, previous=[last])],
        steps=Steps(TIMES, dt=dt),
        design={"power": Parameter(power, 0, 10, per_step=True)},
        inputs={"kappa": (kappa, stats.uniform(0.8, 0.4))},
        outputs={"miss": Misfit(At(u, [0.5]), TIMES[1:] ** 2)},
    )
