"""A hot pipe by one wall of a cold duct. It needs new meshes on its way to the middle."""

from pathlib import Path

import gmsh
import ufl
from mpi4py import MPI
from dolfinx import default_scalar_type, fem, io

from hornopt.pde import PDE, Shape

OUTER, INNER = 1, 2
gmsh_io = io.gmsh if hasattr(io, "gmsh") else io.gmshio


def build(comm, path=Path(__file__).with_name("pipe.msh")):
    gmsh.initialize(interruptible=False)
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.merge(str(path))
    duct, cell_tags, tags = gmsh_io.model_to_mesh(gmsh.model, comm, 0, gdim=2)[:3]
    gmsh.finalize()
    space = fem.functionspace(duct, ("Lagrange", 2))
    u, v, dx = fem.Function(space), ufl.TestFunction(space), ufl.dx(duct)

    def held(tag, value):
        dofs = fem.locate_dofs_topological(space, 1, tags.find(tag))
        return fem.dirichletbc(default_scalar_type(value), dofs, space)

    return PDE(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * dx,
        u,
        [held(OUTER, 0), held(INNER, 1)],
        design={"pipe": Shape(duct, boundary=tags.find(INNER))},
        outputs={"loss": ufl.inner(ufl.grad(u), ufl.grad(u)) * dx, "air": 1 * dx},
        tags=[cell_tags, tags],
        rebuild=lambda new: build(comm, new),
    )
