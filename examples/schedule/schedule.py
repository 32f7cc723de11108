"""A heater's schedule that takes a part through a curing cycle, with a limit on its energy.

The part's conductivity is an uncertain field. Run `python schedule.py`, under mpirun if you like.
"""

import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, mesh

from hornopt.pde import PDE, At, Misfit, Parameter, PDEProblem, RandomField, Steps
from hornopt.robust import MeanStd, Requirement

TIMES = np.linspace(0, 2, 61)
CYCLE = np.interp(TIMES[1:], [0.1, 0.6, 1.4, 2], [0, 1, 1, 0.5])  # rise, hold, and cool
SENSORS = [[0.5, 0.2], [0.9, 0.4]]
MOST_POWER, MOST_ENERGY = 3.0, 1.1


def build(comm, cells=16):
    part = mesh.create_rectangle(comm, [[0, 0], [1, 0.5]], [cells, cells // 2])
    space = fem.functionspace(part, ("Lagrange", 1))
    u, v = fem.Function(space, name="temperature"), ufl.TestFunction(space)
    last, material = fem.Function(space), fem.Function(space)
    power, dt = (fem.Constant(part, default_scalar_type(each)) for each in (0.5, 1))
    bottom = mesh.locate_entities_boundary(part, 1, lambda x: np.isclose(x[1], 0))
    heated = ufl.Measure("ds", part, subdomain_data=mesh.meshtags(part, 1, bottom, 1))

    mean = (u + last) / 2  # by Crank and Nicolson
    flux = ufl.exp(material) * ufl.grad(mean)
    residual = (ufl.inner((u - last) / dt, v) + ufl.inner(flux, ufl.grad(v))) * ufl.dx
    residual += 0.2 * ufl.inner(mean, v) * heated - ufl.inner(power, v) * heated(1)
    wanted = np.column_stack([CYCLE, CYCLE])
    return PDE(
        residual,
        u,
        steps=Steps(TIMES, previous=[last], dt=dt),
        design={"power": Parameter(power, 0, MOST_POWER, per_step=True)},
        inputs={"conductivity": RandomField(material, std=0.4, length=0.4)},
        outputs={
            "miss": Misfit(At(u, SENSORS), wanted),
            "energy": (np.sum, dt * power * heated(1)),
        },
    )


if __name__ == "__main__":
    limit = Requirement("energy", upper=MOST_ENERGY)
    with PDEProblem(build, minimize="miss", risk=MeanStd(1), requirements=[limit]) as problem:
        result = problem.optimize(budget=600)
        problem.draw(result.x, "schedule")
    if MPI.COMM_WORLD.rank == 0:
        print(f"The miss is {result.objective:.3f}, from {result.start_objective:.3f}")
        print(f"The energy is {result.requirements[0].value:.3f}. {result.message}")
