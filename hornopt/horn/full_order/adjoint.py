"""The exact gradient of the discrete reflection with respect to the design.

A is symmetric and its load is 2ik times the output functional, so the adjoint state is a multiple
of u and needs no solve:  dr/db = -uᵀ (dA/db) u / (2ik |inlet|),  with no complex conjugate.
"""

import numpy as np
import ufl
from dolfinx import fem
from ufl import conj, dot, grad

from hornopt.core.arrays import Complexes, Reals
from hornopt.fem.jit import compile_form
from hornopt.horn.full_order.helmholtz import Helmholtz
from hornopt.horn.mesh.motion import HornMesh


class ShapeGradient:
    """The compiled forms of uᵀ (dA/db) u. Calling it with a solved field gives dr/db.

    Parameters
    ----------
    mesh
        Tells how the nodes follow the design.
    operator
        The operator on that mesh. The forms are assembled wherever its nodes are at the call.
    """

    def __init__(self, mesh: HornMesh, operator: Helmholtz) -> None:
        space = operator.space
        self._inlet_length = operator.inlet_length
        self._field = u = fem.Function(space.functions, dtype=np.complex128)
        self._k = k = fem.Constant(space.mesh, np.complex128(0))

        # uᵀ dA u, as a linear form in the upward velocity v of the vertices.
        vertices = fem.functionspace(space.mesh, ("Lagrange", 1))
        v, n = conj(ufl.TestFunction(vertices)), ufl.FacetNormal(space.mesh)
        air = (dot(grad(u), grad(u)) - k**2 * u**2) * v.dx(1) - 2 * u.dx(1) * dot(grad(v), grad(u))
        wall = u**2 * (v.dx(1) - n[1] * dot(n, grad(v)))
        moving = space.dx_on(np.flatnonzero(mesh.cell_macro >= 0))
        self._air = compile_form(air * moving, np.complex128)
        self._walls = [
            compile_form(wall * space.ds(mesh.wall_sections(name)[0]), np.complex128)
            for name in ("lower", "upper")
        ]

        # The node of `mesh` that carries each unknown of the space of vertices.
        node = np.empty(vertices.dofmap.index_map.size_local, np.int64)
        node[vertices.dofmap.list] = space.source_node[space.cell_nodes[:, :3]]
        self._velocities = mesh.velocities[node].T.tocsr()

    def __call__(self, field: Complexes, k: float, impedances: Reals) -> Complexes:
        """The gradient dr/db, from the field that solves for `k` and (z_lower, z_upper)."""
        self._field.x.array[:] = field
        self._k.value = k
        change = np.array(fem.assemble_vector(self._air).array)
        for form, impedance in zip(self._walls, impedances, strict=True):
            change += 1j * (k / impedance) * fem.assemble_vector(form).array
        return self._velocities @ change / (-2j * k * self._inlet_length)
