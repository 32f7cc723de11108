"""The facets that a user gives to a free boundary, and the side from which each is seen."""

from typing import Any

import dolfinx
import numpy as np

from hornopt.core.arrays import Indices
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere
from hornopt.pde.definition import Shape
from hornopt.pde.forms.dofs import Dofs


def entities_of_cells(mesh: Any, dimension: int) -> Indices:
    """Those of this dimension, in a row for each cell that this rank owns."""
    topology, cells = mesh.topology, mesh.topology.dim
    topology.create_connectivity(cells, dimension)
    width = dolfinx.cpp.mesh.cell_num_entities(topology.cell_type, dimension)
    rows: Indices = topology.connectivity(cells, dimension).array.reshape(-1, width)
    return rows[: topology.index_map(cells).size_local]


def on_all_ranks(mesh: Any, dimension: int, entities: Indices) -> Indices:
    """For each local entity, how often all ranks together have listed it."""
    dofs = Dofs(mesh.topology.index_map(dimension), 1)
    counts = np.bincount(entities.ravel(), minlength=dofs.size).astype(float)
    return dofs.with_ghosts(dofs.summed(counts)).astype(np.int64)


def outer_facets(mesh: Any) -> Indices:
    """Those with one cell, the ghosts among them too."""
    dimension = mesh.topology.dim - 1
    mesh.topology.create_connectivity(dimension, dimension + 1)
    cells_at = on_all_ranks(mesh, dimension, entities_of_cells(mesh, dimension))
    return np.flatnonzero(cells_at == 1).astype(np.int32)


class ShapeFacets:
    """Those of a `Shape` with a boundary. A *side* is a cell and the place of a facet in it.

    Attributes
    ----------
    boundary, sliding, fixed
        Local facets, with the ghosts. The last has the outer ones that the user has not named.
    oriented
        The sides of the boundary from which the normal points outwards.
    two_sided
        Both sides of an interface, if the user has not said which is inside.
    has_direction
        Whether there are none of those.
    """

    def __init__(self, given: Shape, mesh: Any) -> None:
        dimension, outer = mesh.topology.dim - 1, outer_facets(mesh)
        self._of_cells = entities_of_cells(mesh, dimension)
        self.boundary, sliding, fixed = (
            _listed(getattr(given, name), mesh, dimension, name)
            for name in ("boundary", "sliding", "fixed")
        )
        self.sliding = np.setdiff1d(sliding, self.boundary)
        self.fixed = np.union1d(np.setdiff1d(outer, np.union1d(self.boundary, sliding)), fixed)
        interface = np.setdiff1d(self.boundary, outer)
        is_outer = np.isin(self._of_cells, np.intersect1d(self.boundary, outer))
        is_between = np.isin(self._of_cells, interface)
        inside = _listed(given.inside, mesh, dimension + 1, "inside")
        is_inner = is_between & np.isin(np.arange(len(is_between)), inside)[:, None]
        inner_sides = on_all_ranks(mesh, dimension, self._of_cells[is_inner])[interface]
        if given.inside is not None and anywhere(mesh.comm, inner_sides != 1):
            raise InputError(
                "inside= must contain the cells on exactly one side of each interior facet of the "
                "boundary"
            )
        self.oriented = _sides(is_outer | is_inner)
        self.two_sided = _sides(is_between & (given.inside is None))
        self.has_direction = not anywhere(mesh.comm, self.two_sided.size)

    def sides(self, facets: Indices) -> Indices:
        """All of these facets' that this rank owns."""
        return _sides(np.isin(self._of_cells, facets))


def _sides(is_chosen: np.ndarray) -> Indices:
    """As the integration entities of a measure ds."""
    return np.asarray(np.argwhere(is_chosen).ravel(), np.int32)


def _listed(given: Any, mesh: Any, dimension: int, what: str) -> Indices:
    """The user's cells or facets, with the ghosts of those that other ranks list."""
    listed: np.ndarray = np.zeros(0, np.int32) if given is None else np.asarray(given)
    index_map = mesh.topology.index_map(dimension)
    kind = "cell" if dimension == mesh.topology.dim else "facet"
    is_list = listed.ndim == 1 and (listed.dtype.kind in "iu" or not listed.size)
    count = index_map.size_local + index_map.num_ghosts
    if anywhere(mesh.comm, not is_list or ((listed < 0) | (listed >= count))):
        raise InputError(f"{what} must be {kind}s of the mesh, such as {kind}_tags.find(3)")
    if given is not None and not anywhere(mesh.comm, listed.size):
        raise InputError(f"{what} has no {kind}s; check its tag")
    return np.flatnonzero(on_all_ranks(mesh, dimension, listed.astype(np.int32))).astype(np.int32)
