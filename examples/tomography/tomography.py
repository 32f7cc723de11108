"""A wave speed, recovered from what six receivers hear of three shots.

The measurements are simulated on a finer mesh, and given noise. Run `python tomography.py`.
"""

from functools import partial

import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, mesh

from hornopt.pde import PDE, At, Field, Misfit, PDEProblem, Steps

TIMES = np.linspace(0, 2, 61)
SHOTS = [[0.1, 0.15], [0.1, 0.85], [0.9, 0.5]]
RECEIVERS = [[0.9, 0.1], [0.9, 0.9], [0.5, 0.05], [0.5, 0.95], [0.05, 0.5], [0.95, 0.7]]
NOISE, PENALTY = 0.01, 20.0  # of a measurement; and the weight of the speed's roughness


def true_speed(x):
    return 1 + 0.3 * np.exp(-((x[0] - 0.6) ** 2 + (x[1] - 0.4) ** 2) / 0.03)


def build(comm, measured=None, cells=12):
    """Without measurements, it has the true speed."""
    ground = mesh.create_unit_square(comm, cells, cells)
    space = fem.functionspace(ground, ("Lagrange", 2))
    (u, last, before), v = (fem.Function(space) for _ in range(3)), ufl.TestFunction(space)
    speed = fem.Function(fem.functionspace(ground, ("Lagrange", 1)))
    speed.interpolate(true_speed if measured is None else lambda x: np.ones(x.shape[1]))
    shot = fem.Constant(ground, np.zeros(2, default_scalar_type))
    pulse, dt = fem.Constant(ground, default_scalar_type(0)), TIMES[1] - TIMES[0]

    def ricker(t):
        phase = (5 * (t - dt - 0.5)) ** 2  # the scheme is centred on the last step
        return (1 - 2 * phase) * np.exp(-phase)

    gap = ufl.SpatialCoordinate(ground) - shot
    source = 300 * pulse * ufl.exp(-ufl.dot(gap, gap) / 0.01)
    mean = (u + 2 * last + before) / 4  # by Newmark's rule, which is stable for any step
    residual = ufl.inner((u - 2 * last + before) / (speed * dt) ** 2 - source, v) * ufl.dx(degree=4)
    residual += ufl.inner(ufl.grad(mean), ufl.grad(v)) * ufl.dx(degree=4)
    residual += ufl.inner((u - before) / (2 * dt), v) * ufl.ds  # lets waves out

    heard = At(u, RECEIVERS)
    output = (np.sum, heard)
    if measured is not None:
        roughness = PENALTY * ufl.inner(ufl.grad(speed), ufl.grad(speed)) * ufl.dx
        output = (lambda fit, rough: fit + rough.mean(), Misfit(heard, measured, NOISE), roughness)
    return PDE(
        residual,
        u,
        operating_points={"shot": (shot, SHOTS)},
        steps=Steps(TIMES, previous=[last, before], data={"pulse": (pulse, ricker)}),
        design={"speed": Field(speed, 0.5, 2)},
        outputs={"misfit": output},
    )


def measurements():
    """By shot, step and receiver."""
    with PDEProblem(partial(build, cells=24)) as truth:
        (heard,) = truth.series()["misfit"]
    return heard + np.random.default_rng(0).normal(0, NOISE, heard.shape)


if __name__ == "__main__":
    measured = measurements()
    with PDEProblem(partial(build, measured=measured)) as problem:
        result = problem.optimize(budget=40)
        problem.draw(result.x, "tomography")
    if MPI.COMM_WORLD.rank == 0:
        print(f"The misfit is {result.objective:.0f}, from {result.start_objective:.0f}")
        print(f"The noise alone gives about {measured.size / 2:.0f}")
