"""Where along a cooling fin to put its metal, if conductivity and air flow are uncertain.

The fin is a plate of varying thickness t. Heat enters at its root and leaves through its faces:
-div(k t grad T) + h T = 0. The cost is the root's mean temperature.
"""

from functools import cache

from mpi4py import MPI  # isort: skip - it must come before DOLFINx

import numpy as np
import ufl
from dolfinx import default_scalar_type, fem, mesh
from dolfinx.fem.petsc import assemble_matrix, assemble_vector
from petsc4py import PETSc


class Fin:
    """The mesh and the forms, made once. Each rank of `comm` holds a part."""

    def __init__(self, comm):
        self.comm, self.domain = comm, mesh.create_unit_square(comm, 24, 8)
        space = fem.functionspace(self.domain, ("Lagrange", 1))
        self.thickness, self.temperature = fem.Function(space), fem.Function(space)
        self.conductivity, self.transfer = (
            fem.Constant(self.domain, default_scalar_type(1)) for _ in range(2)
        )
        u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
        x, y = ufl.SpatialCoordinate(self.domain)
        at_root = ufl.conditional(ufl.lt(ufl.real(x), 1e-9), 1, 0)
        conduction = self.conductivity * self.thickness * ufl.inner(ufl.grad(u), ufl.grad(v))
        cooling = self.transfer * (0.5 + y) * ufl.inner(u, v)  # the air is faster at the top
        self.operator = fem.form((conduction + cooling) * ufl.dx)
        self.load = assemble_vector(fem.form(ufl.inner(at_root, v) * ufl.ds))
        self.load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)

    def root_temperature(self, thicknesses, conductivity, transfer):
        stations = np.linspace(0, 1, len(thicknesses))
        self.thickness.interpolate(lambda x: np.interp(x[0], stations, thicknesses))
        self.conductivity.value, self.transfer.value = conductivity, transfer
        matrix = assemble_matrix(self.operator)
        matrix.assemble()
        solver = PETSc.KSP().create(self.comm)
        solver.setOperators(matrix)
        solver.setType("preonly")
        solver.getPC().setType("lu")
        solver.getPC().setFactorSolverType("mumps")
        solver.solve(self.load, self.temperature.x.petsc_vec)
        solver.destroy()
        matrix.destroy()
        return self.load.dot(self.temperature.x.petsc_vec).real


@cache
def fin_on(handle):
    return Fin(MPI.Comm.f2py(handle))


def cost(x, inputs, comm=MPI.COMM_SELF):
    return fin_on(comm.py2f()).root_temperature(x, inputs["conductivity"], inputs["transfer"])
