"""The paper's horn from its gmsh geometry, by `hornopt.pde` alone. It works on real builds too.

Run `python horn.py`, under mpirun if you like. The built-in horn solves the same problem faster.
"""

from functools import partial
from pathlib import Path

import gmsh
import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, io
from scipy import stats

from hornopt.pde import PDE, PDEProblem, Shape

GEOMETRY = Path(__file__).parents[2] / "meshes" / "horn.geo"
INLET, RADIATION, LOWER_WALL, UPPER_WALL = 1, 2, 3, 4
SECTIONS = np.linspace(5, 10, 8)  # the throat, six stations, and the mouth
STRAIGHT = np.linspace(0.5, 3, 8)  # their half-widths at the start
RADIUS, CEILING, WALL = 12, 4, 0.001


def read_mesh(comm, size):
    gmsh.initialize(["gmsh", "-v", "0", "-setnumber", "size", str(size)], interruptible=False)
    if comm.rank == 0:
        gmsh.open(str(GEOMETRY))
        gmsh.model.mesh.generate(2)
    reader = getattr(io, "gmsh", None) or io.gmshio  # its name up to DOLFINx 0.9
    air, _, facets, *_ = reader.model_to_mesh(gmsh.model, comm, 0, gdim=2)
    gmsh.finalize()
    return air, facets


def widening(station, x):
    """Moves the wall at one station outwards by 1, and the air less towards axis and ceiling."""
    wall, height = np.interp(x[0], SECTIONS, STRAIGHT), abs(x[1])
    across = np.minimum(height / wall, (CEILING - height) / (CEILING - wall - WALL)).clip(0, 1)
    along = np.interp(x[0], SECTIONS, np.arange(8) == station)
    return np.array([0 * x[0], np.sign(x[1]) * along * across])


def build(comm, size=0.38):
    air, facets = read_mesh(comm, size)
    ds = ufl.Measure("ds", air, subdomain_data=facets)
    space = fem.functionspace(air, ("Lagrange", 2))
    u, v = fem.Function(space, name="pressure", dtype=np.complex128), ufl.TestFunction(space)
    k, z_lower, z_upper = (fem.Constant(air, default_scalar_type(each)) for each in (1.4, 50, 50))

    residual = (ufl.inner(ufl.grad(u), ufl.grad(v)) - k**2 * ufl.inner(u, v)) * ufl.dx(degree=4)
    residual += 1j * k * ufl.inner(u - 2, v) * ds(INLET)
    residual += (1j * k + 1 / (2 * RADIUS)) * ufl.inner(u, v) * ds(RADIATION)
    residual += 1j * k * ufl.inner(u, v) / z_lower * ds(LOWER_WALL)
    residual += 1j * k * ufl.inner(u, v) / z_upper * ds(UPPER_WALL)
    r = (u - 1) * ds(INLET)  # the reflection coefficient, since the inlet is 1 wide

    modes = [partial(widening, station) for station in range(1, 7)]
    return PDE(
        residual,
        u,
        design={"widening": Shape(air, modes, lower=-1.25 / 7, upper=1.25 / 7)},
        inputs={
            "k": (k, stats.uniform(1.3, 0.2)),
            "z_lower": (z_lower, stats.norm(50, 3)),
            "z_upper": (z_upper, stats.norm(50, 3)),
        },
        outputs={"s": (abs, r), "real": (np.real, r), "imag": (np.imag, r)},
    )


if __name__ == "__main__":
    # It minimises the mean plus three standard deviations. A batch of samples shares one sweep.
    with PDEProblem(build, minimize="s", solver="sweep") as problem:
        result = problem.optimize(budget=600)
        problem.draw(result.x, "horn")
    if MPI.COMM_WORLD.rank == 0:
        print(f"Half-widths {(STRAIGHT[1:-1] + result.x).round(3)}")
        print(f"Objective {result.objective:.4f}, from {result.start_objective:.4f}")
