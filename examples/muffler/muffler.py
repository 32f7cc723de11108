"""A round muffler with a free-form wall, for the worst frequency of a band.

Its chamber is lined, and the liner's impedance is uncertain. Run `python muffler.py`.
"""

import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, mesh
from scipy import stats

from hornopt.pde import PDE, PDEProblem, Shape
from hornopt.robust import CVaR, Requirement

LENGTH, PIPE, CHAMBER, ENDS = 0.5, 0.025, 0.06, 0.05  # m; the ends are plain pipe
BAND = np.linspace(400, 1600, 31)  # Hz
SOUND_SPEED, MOST_VOLUME = 343.0, 4e-3  # m/s, m³
INLET, OUTLET, LINER = 1, 2, 3


def half_section(comm, cells):
    """The air between the axis and a wall that swells smoothly, with the tags of its boundary."""
    air = mesh.create_rectangle(comm, [[0, 0], [LENGTH, 1]], [cells, cells // 10])
    places = {
        INLET: lambda x: np.isclose(x[0], 0),
        OUTLET: lambda x: np.isclose(x[0], LENGTH),
        LINER: lambda x: np.isclose(x[1], 1) & (abs(x[0] - LENGTH / 2) < LENGTH / 2 - ENDS + 1e-9),
    }
    air.topology.create_entities(1)
    edges = air.topology.index_map(1)
    marks = np.zeros(edges.size_local + edges.num_ghosts, np.int32)
    for tag, place in places.items():
        marks[mesh.locate_entities_boundary(air, 1, place)] = tag
    along = ((air.geometry.x[:, 0] - ENDS) / (LENGTH - 2 * ENDS)).clip(0, 1)
    air.geometry.x[:, 1] *= PIPE + (CHAMBER - PIPE) * np.sin(np.pi * along)
    return air, mesh.meshtags(air, 1, np.arange(marks.size, dtype=np.int32), marks)


def build(comm, cells=50):
    air, tags = half_section(comm, cells)
    space = fem.functionspace(air, ("Lagrange", 2))
    p, v = fem.Function(space, name="pressure", dtype=np.complex128), ufl.TestFunction(space)
    frequency, impedance = (fem.Constant(air, default_scalar_type(each)) for each in (1000, 15))
    k, r = 2 * np.pi * frequency / SOUND_SPEED, ufl.SpatialCoordinate(air)[1]
    dx, ds = ufl.dx(air), ufl.Measure("ds", air, subdomain_data=tags)

    residual = (ufl.inner(ufl.grad(p), ufl.grad(v)) - k**2 * ufl.inner(p, v)) * r * dx
    residual += 1j * k * ufl.inner(p - 2, v) * r * ds(INLET)  # a wave of amplitude 1 comes in
    residual += 1j * k * ufl.inner(p, v) * r * ds(OUTLET)
    residual += 1j * k / impedance * ufl.inner(p, v) * r * ds(LINER)
    transmitted = p * 2 * r / PIPE**2 * ds(OUTLET)
    return PDE(
        residual,
        p,
        design={"wall": Shape(air, lower=-0.025, upper=0.04, boundary=tags.find(LINER))},
        inputs={"impedance": (impedance, stats.lognorm(0.25, scale=15))},
        operating_points={"frequency [Hz]": (frequency, BAND)},
        outputs={
            "worst": (lambda t: np.max(abs(t)), transmitted),
            "volume": 2 * np.pi * r * dx,
        },
    )


if __name__ == "__main__":
    limit = Requirement("volume", upper=MOST_VOLUME)
    goal = {"minimize": "worst", "risk": CVaR(0.8), "requirements": [limit]}
    with PDEProblem(build, solver="sweep", **goal) as problem:
        result = problem.optimize(budget=1000)
        problem.draw(result.x, "muffler")
    if MPI.COMM_WORLD.rank == 0:
        before, after = -20 * np.log10([result.start_objective, result.objective])
        print(f"The least loss in the band is {after:.1f} dB, from {before:.1f}. {result.message}")
