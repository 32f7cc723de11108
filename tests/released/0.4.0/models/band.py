"""A layer that reflects little over a band."""

import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import fem, mesh
from scipy import stats

from hornopt.pde import PDE, At, Parameter


def build(comm):
    layer = mesh.create_unit_interval(comm, 10)
    space = fem.functionspace(layer, ("Lagrange", 2))
    u, v = fem.Function(space, dtype=np.complex128), ufl.TestFunction(space)
    k, index, slope, behind = (fem.Constant(layer, np.complex128(1)) for _ in range(4))
    x = ufl.SpatialCoordinate(layer)[0]
    inside = ufl.inner(ufl.grad(u), ufl.grad(v)) - k**2 * (index + slope * x) * ufl.inner(u, v)
    ends = 1j * k * ufl.inner((1 - x) * (u - 2) + x * behind * u, v)
    return PDE(
        inside * ufl.dx + ends * ufl.ds,
        u,
        operating_points={"k": (k, np.linspace(0.9, 2.3, 7))},
        design={"index": Parameter(index, 1, 3), "slope": Parameter(slope, 0, 4)},
        inputs={"behind": (behind, stats.uniform(1.9, 0.2))},
        outputs={"worst": (lambda p: np.max(abs(p - 1)), At(u, [0.0]))},
    )
