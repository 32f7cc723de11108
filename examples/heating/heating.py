"""Heat a disc in a plate evenly, although the plate's conductivity is a random field.

The cost of the worst tenth of all plates is minimised. Run `python heating.py`, under mpirun if you
like; or `hornopt optimize case.toml`.
"""

import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, mesh
from ufl import dx, grad, inner

from hornopt.pde import PDE, Field, PDEProblem, RandomField
from hornopt.robust import CVaR


def build(comm, cells=40):
    plate = mesh.create_unit_square(comm, cells, cells)
    space = fem.functionspace(plate, ("Lagrange", 1))
    u, v = fem.Function(space, name="temperature"), ufl.TestFunction(space)
    heating, log_conductivity = fem.Function(space), fem.Function(space)
    residual = (ufl.exp(log_conductivity) * inner(grad(u), grad(v)) - inner(heating, v)) * dx

    edges = mesh.locate_entities_boundary(plate, 1, lambda x: np.full(x.shape[1], True))
    cold = fem.dirichletbc(
        default_scalar_type(0), fem.locate_dofs_topological(space, 1, edges), space
    )
    disc = fem.Function(fem.functionspace(plate, ("DG", 0)))
    disc.interpolate(lambda x: np.hypot(x[0] - 0.4, x[1] - 0.5) < 0.25)
    return PDE(
        residual,
        u,
        bcs=[cold],
        design={"heating": Field(heating, lower=0, upper=40, smoothing=0.04)},
        inputs={"conductivity": RandomField(log_conductivity, std=0.5, length=0.2)},
        outputs={"cost": (disc * (u - 1) ** 2 + 3e-5 * heating**2) * dx},
    )


if __name__ == "__main__":
    with PDEProblem(build, risk=CVaR(0.9)) as problem:
        result = problem.optimize(budget=3000)
        problem.draw(result.x, "heating")
    if MPI.COMM_WORLD.rank == 0:
        low, high = result.confidence_interval
        print(f"CVaR at the start: {result.start_objective:.4f}")
        print(f"CVaR of the answer: {result.objective:.4f} (95%: {low:.4f} to {high:.4f})")
