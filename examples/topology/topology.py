"""The stiffest cantilever of a given volume, for a pull whose direction is uncertain.

Designed for the nominal pull it is a bar, which any side load bends. The robust design is a truss.
Run `python topology.py`, under mpirun if you like.
"""

from functools import partial

import numpy as np
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, mesh
from scipy import stats

from hornopt.pde import PDE, Field, PDEProblem
from hornopt.robust import Mean, Requirement

VOLUME = 0.3  # of the box
VOID, POISSON = 1e-6, 0.3  # the stiffness of empty space, against that of the material


def build(comm, spread, rows=40):
    """The pull is along the cantilever, give or take `spread` degrees."""
    box = mesh.create_rectangle(
        comm, [[0, -0.5], [1.5, 0.5]], [rows * 3 // 2, rows], mesh.CellType.quadrilateral
    )
    space = fem.functionspace(box, ("Lagrange", 1, (2,)))
    u, v = fem.Function(space, name="displacement"), ufl.TestFunction(space)
    density = fem.Function(fem.functionspace(box, ("DG", 0)))
    density.x.array[:] = VOLUME
    angle = fem.Constant(box, default_scalar_type(0))

    def strain(w):
        return ufl.sym(ufl.grad(w))

    # The smoothed density is pushed towards 0 and 1, and grey material is made soft (SIMP).
    solid = 0.5 + ufl.tanh(8 * (density - 0.5)) / (2 * np.tanh(4))
    stress = (1 - POISSON) * strain(u) + POISSON * ufl.div(u) * ufl.Identity(2)
    stress *= (VOID + solid**3) / (1 - POISSON**2)
    tip = mesh.locate_entities_boundary(box, 1, lambda x: (x[0] > 1.499) & (abs(x[1]) < 0.051))
    ds = ufl.Measure("ds", box, subdomain_data=mesh.meshtags(box, 1, np.sort(tip), 1))
    pull = 10 * ufl.as_vector([ufl.cos(angle), ufl.sin(angle)])
    wall = fem.locate_dofs_geometrical(space, lambda x: np.isclose(x[0], 0))
    return PDE(
        ufl.inner(stress, strain(v)) * ufl.dx - ufl.inner(pull, v) * ds(1),
        u,
        bcs=[fem.dirichletbc(np.zeros(2, default_scalar_type), wall, space)],
        design={"density": Field(density, lower=0, upper=1, smoothing=0.03)},
        inputs={"angle": (angle, stats.norm(0, np.radians(spread)))} if spread else {},
        outputs={"compliance": ufl.dot(pull, u) * ds(1), "volume": solid / 1.5 * ufl.dx},
    )


def compare(rows=40, budget=1500):
    """Design for both loads, draw both, and give their mean compliances under the uncertain one."""
    goal = {"minimize": "compliance", "requirements": [Requirement("volume", upper=VOLUME)]}
    with (
        PDEProblem(partial(build, spread=0, rows=rows), **goal) as nominal,
        PDEProblem(partial(build, spread=15, rows=rows), risk=Mean(), **goal) as robust,
    ):
        designs = {"nominal": nominal.optimize(budget // 10).x, "robust": robust.optimize(budget).x}
        for name, x in designs.items():
            robust.draw(x, name)
        return {name: robust.estimate(x, 256).objective for name, x in designs.items()}


if __name__ == "__main__":
    for name, compliance in compare().items():
        if MPI.COMM_WORLD.rank == 0:
            print(f"The {name} design has a mean compliance of {compliance:.1f}; see {name}/")
