"""An order of a space's nodes that does not depend on how the mesh is shared over ranks."""

from typing import Any

import numpy as np

from hornopt.core.arrays import Indices, Reals
from hornopt.pde.forms.dofs import Dofs

_DIRECTION = np.array([0.5698402909980532, 0.7548776662466927, 1])  # along which no two nodes tie
_TO_CELLS = 1e-3  # of the way to the middle of its cells: it tells apart nodes at one place


class Numbering:
    """The nodes of a Lagrange space, in the order of their places along one oblique direction.

    Parameters
    ----------
    space
        It may have several components, which then follow each other at each node.
    chosen
        The local nodes to number, or None for all. The others count as 0.

    Attributes
    ----------
    points, block
        The coordinates of the local nodes, one a row; and the number of components at each.
    """

    def __init__(self, space: Any, chosen: Indices | None = None) -> None:
        index_map = space.dofmap.index_map
        self._comm, self.block = space.mesh.comm, space.dofmap.index_map_bs
        self._nodes, self.dofs = Dofs(index_map, 1), Dofs.of(space)
        self.points: Reals = space.tabulate_dof_coordinates()
        self._owned = np.arange(self._nodes.owned)
        if chosen is not None:
            marks = self._nodes.summed(
                np.bincount(chosen, minlength=self._nodes.size).astype(float)
            )
            self._owned = np.flatnonzero(marks)
        keys = self._comm.allgather(self._keys(space)[self._owned])
        self._order = np.argsort(np.concatenate(keys), kind="stable")
        first = sum(map(len, keys[: self._comm.rank]))
        self._numbers = np.argsort(self._order)[first : first + self._owned.size]

    def _keys(self, space: Any) -> Reals:
        mesh, nodes = space.mesh, self._nodes
        cells = mesh.topology.index_map(mesh.topology.dim).size_local
        of_cell = space.dofmap.list[:cells]
        middles = (mesh.geometry.x @ _DIRECTION)[cell_nodes(mesh)[:cells]].mean(axis=1)
        sums, counts = (
            nodes.summed(np.bincount(of_cell.ravel(), each.repeat(of_cell.shape[1]), nodes.size))
            for each in (middles, np.ones(cells))
        )
        return (1 - _TO_CELLS) * (
            self.points[: nodes.owned] @ _DIRECTION
        ) + _TO_CELLS * sums / counts

    def gather(self, local: Reals) -> Reals:
        """The whole vector on every rank, from local arrays whose owned entries count."""
        own = local[: self.dofs.owned].reshape(-1, self.block)[self._owned]
        whole = np.concatenate(self._comm.allgather(own)) if self._comm.size > 1 else own
        return whole[self._order].ravel()

    def scatter(self, whole: Reals) -> Reals:
        """The local array, with its ghosts."""
        own = np.zeros((self._nodes.owned, self.block))
        own[self._owned] = whole.reshape(-1, self.block)[self._numbers]
        return self.dofs.with_ghosts(own.ravel())

    def shared_out(self, whole: Reals) -> Reals:
        """As `scatter`, but with 0 at the ghosts: the ranks' arrays then add up to the whole."""
        local = self.scatter(whole)
        local[self.dofs.owned :] = 0
        return local


def cell_nodes(mesh: Any) -> Indices:
    """The nodes of the mesh's geometry in each local cell."""
    geometry = mesh.geometry
    found: Indices = geometry.dofmaps[0] if hasattr(geometry, "dofmaps") else geometry.dofmap
    return found
