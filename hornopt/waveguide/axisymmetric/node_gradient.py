"""The exact derivative of Re Σ λᵀ(K - k² M)p by the nodes of an axisymmetric mesh.

A form would be assembled once for each k. Here the sum over k comes first, cell by cell.
"""

import basix
import numpy as np

from hornopt.core.arrays import Complexes, Reals
from hornopt.fem.space import Space


class NodeGradient:
    """The derivative on one space, for adjoint states λ and states p, in two steps.

    `products` sums over k. A call then differentiates, at the mesh's present nodes.
    """

    def __init__(self, space: Space) -> None:
        self._space, self._dofs = space, np.array(space.functions.dofmap.list)
        cell = basix.CellType.triangle
        places, self._weights = basix.make_quadrature(cell, space.quadrature_degree)
        # Indices: c cell, q quadrature point, i and j basis functions of the field, n node of the
        # geometry, a and b reference directions, d physical direction. Both tables have the shape
        # (3, points, functions), for the values and the two derivatives.
        field = space.functions.element.basix_element.tabulate(1, places)[..., 0]
        shape = basix.create_element(basix.ElementFamily.P, cell, 2)
        self._shape = shape.tabulate(1, places)[..., 0]
        self._values = np.einsum("qi,qj->ijq", field[0], field[0]).reshape(-1, len(places))
        slopes = np.einsum("aqi,bqj->ijqab", field[1:], field[1:])
        self._slopes = slopes.reshape(len(self._values), -1)

    def products(self, adjoints: Complexes, states: Complexes, k: Reals) -> Reals:
        """Re Σ λᵢ pⱼ and Re Σ k² λᵢ pⱼ on each cell, with shape (2, cells, i, j).

        `adjoints` and `states` have a row for each k. The results for batches of k add up.
        """
        left = np.vstack([adjoints.real, -adjoints.imag]).T.copy()[self._dofs]
        right = np.vstack([states.real, states.imag]).T.copy()[self._dofs].transpose(0, 2, 1)
        return np.array([left @ right, left * np.tile(k**2, 2) @ right])

    def __call__(self, products: Reals) -> Reals:
        """The gradient for these summed `products`, a row for each node of the `TriangleMesh`."""
        space, shape, cells = self._space, self._shape, len(self._dofs)
        nodes = space.mesh.geometry.x[space.cell_nodes, :2]
        jacobian = np.einsum("cnd,aqn->cqda", nodes, shape[1:], optimize=True)
        inverse = np.linalg.inv(jacobian)
        r = nodes[..., 1] @ shape[0].T
        volume = self._weights * abs(np.linalg.det(jacobian))

        outer = (products[0].reshape(cells, -1) @ self._slopes).reshape(cells, -1, 2, 2)
        outer = inverse.swapaxes(2, 3) @ outer @ inverse  # Σ ∇λ ⊗ ∇p
        mass = products[1].reshape(cells, -1) @ self._values  # Σ k² λ p
        density = np.trace(outer, axis1=2, axis2=3) - mass

        # A displacement V changes ∫ density r by ∫ (stress : ∇V) r + ∫ density Vᵣ.
        stress = density[..., None, None] * np.eye(2) - outer - outer.swapaxes(2, 3)
        stress = (volume * r)[..., None, None] * (inverse @ stress)
        slopes = np.einsum("cqad,aqn->cnd", stress, shape[1:], optimize=True)
        slopes[..., 1] += volume * density @ shape[0]  # the weight r moves too
        gradient = np.zeros((len(space.source_node), 2))
        np.add.at(gradient, space.source_node[space.cell_nodes], slopes)
        return gradient
