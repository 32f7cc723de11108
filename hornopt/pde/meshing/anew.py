"""Meshes a moved skeleton with gmsh.

gmsh fills a box that has the skeleton within it. The skeleton cuts those cells into regions, and
each takes the tag of the material that was on that side, or is dropped if none was. So holes,
interfaces and their junctions need no case of their own.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import SolverError
from hornopt.fem.meshing import gmsh_model, write_groups
from hornopt.pde.meshing.skeleton import Skeleton, edges_of, numbers_of, sizes_at
from hornopt.pde.meshing.whole import UNTAGGED, WholeMesh

_SIMPLICES = {1: 1, 2: 2, 3: 4}  # gmsh's element types, by the dimension
_SIZE_VIEWS = {2: "ST", 3: "SS"}  # and its names of a scalar on them
# Of the sizes, in each try. gmsh's tetrahedra have longer edges than it is asked for.
_SIZE_FACTORS = {2: (1.0,), 3: (0.8, 0.72, 0.88)}
_GROWTH = 0.3  # of the cells' size, per distance from short edges of the skeleton
_MARGIN = 0.2  # of the mesh's extent, from it to the box
_WORST_ASPECT = 200.0  # of a new cell, unless the first mesh had such
_GOOD_SHARE = 0.25  # of that, which ends the tries
_CROSSING = "parts of the boundary, or tagged facets, cross or touch each other"


class NewMesh(NamedTuple):
    """A mesh whose first points are the skeleton's vertices. Checkpoints store these fields.

    Attributes
    ----------
    points, cells, cell_tags
        The cells have positive volumes.
    facets, facet_tags
        Those of the skeleton.
    parents, shares
        For each of its vertices, nodes of the first mesh and their weights in it.
    """

    points: Reals
    cells: Indices
    cell_tags: Indices
    facets: Indices
    facet_tags: Indices
    parents: Indices
    shares: Reals

    def weights(self, nodes: int) -> sparse.csr_array:
        """Those shares in a row for each point, and a column for each of so many nodes."""
        rows = np.indices(self.parents.shape)[0]
        places = rows.ravel(), self.parents.ravel()
        found = sparse.csr_array((self.shares.ravel(), places), (len(self.points), nodes))
        found.eliminate_zeros()
        return found

    def write(self, first: WholeMesh, path: Path) -> None:
        """Write it for gmsh, with the names that the tags have in the first mesh."""
        cells, facets = first.dimension, first.dimension - 1
        groups = first.grouped(cells, _SIMPLICES[cells], self.cells, self.cell_tags)
        groups += first.grouped(facets, _SIMPLICES[facets], self.facets, self.facet_tags)
        write_groups(self.points, groups, path)


def meshed_anew(first: WholeMesh, skeleton: Skeleton, displacement: Reals) -> NewMesh:
    """A new mesh of the shape that this displacement of its nodes gives the first one.

    The first one's cells may be inverted by it. The sizes that it had move with its nodes.

    Raises
    ------
    SolverError
        If the shape cannot be meshed well.
    """
    moved = first.moved(displacement)
    sizes = sizes_at(first.cells, first.points)
    skeleton = skeleton.refined(moved, sizes)
    vertices = skeleton.weights @ moved
    facets = np.sort(np.unique(numbers_of(skeleton.sides), return_index=True)[1])
    distances, nearest = KDTree(vertices).query(moved)
    sizes = np.minimum(sizes, sizes_at(skeleton.sides, vertices)[nearest] + _GROWTH * distances)
    limit = max(_WORST_ASPECT, 2 * _aspect(first.points, first.cells))
    found = []
    for factor in _SIZE_FACTORS[first.dimension]:  # another may do without a sliver
        wanted = moved[first.cells], factor * sizes[first.cells]
        found.append(_cells_within(skeleton, vertices, skeleton.sides[facets], *wanted))
        if _aspect(*found[-1][:2]) <= _GOOD_SHARE * limit:
            break
    points, cells, tags = min(found, key=lambda each: _aspect(*each[:2]))
    if _aspect(points, cells) > limit:
        raise SolverError(
            "a cell of the new mesh would be too flat, as happens in a very narrow gap or corner"
        )
    own = skeleton.sides[facets], skeleton.facet_tags[facets]
    return NewMesh(points, cells, tags, *own, *_padded(skeleton.weights, first.dimension))


def _cells_within(
    skeleton: Skeleton, vertices: Reals, facets: Indices, corners: Reals, sizes: Reals
) -> tuple[Reals, Indices, Indices]:
    """The points, the cells and their tags; for sizes that are given as for `_filled`."""
    with gmsh_model() as gmsh:
        try:
            _add_box(gmsh, vertices, facets)
            points, cells = _filled(gmsh, corners, sizes)
        except Exception as error:  # gmsh raises nothing more specific
            raise SolverError(f"gmsh cannot mesh the shape; perhaps {_CROSSING}") from error
    tags = _materials(skeleton, cells)
    used, cells = np.unique(cells[tags != UNTAGGED], return_inverse=True)
    return points[used], cells.reshape(-1, vertices.shape[1] + 1), tags[tags != UNTAGGED]


def _add_box(gmsh: Any, vertices: Reals, facets: Indices) -> None:
    """A box in which the facets are embedded, as they are. Their nodes are numbered first."""
    model, dimension = gmsh.model, vertices.shape[1]
    margin, pad = _MARGIN * np.ptp(vertices, axis=0).max(), (0, 3 - dimension)
    corner, sides = (
        np.pad(vertices.min(axis=0) - margin, pad),
        np.ptp(vertices, axis=0) + 2 * margin,
    )
    entity = (0, model.geo.addPoint(*corner))
    for side in np.diag(np.pad(sides, pad))[:dimension]:
        entity = model.geo.extrude([entity], *side)[1]
    model.geo.synchronize()
    inner = model.addDiscreteEntity(dimension - 1)
    tags, coordinates = np.arange(len(vertices)) + 1, np.pad(vertices, ((0, 0), pad))
    model.mesh.addNodes(dimension - 1, inner, tags, coordinates.ravel())
    model.mesh.addElementsByType(inner, _SIMPLICES[dimension - 1], [], facets.ravel() + 1)
    model.mesh.embed(dimension - 1, [inner], *entity)


def _filled(gmsh: Any, corners: Reals, sizes: Reals) -> tuple[Reals, Indices]:
    """The points and cells of the box, for the sizes at the `corners` of these simplices."""
    mesh, dimension = gmsh.model.mesh, corners.shape[2]
    by_axis = np.pad(corners, ((0, 0), (0, 0), (0, 3 - dimension))).mT.reshape(len(corners), -1)
    view, field = gmsh.view.add("sizes"), mesh.field.add("PostView")
    try:
        data = np.hstack([by_axis, sizes])
        gmsh.view.addListData(view, _SIZE_VIEWS[dimension], len(data), data.ravel())
        mesh.field.setNumber(field, "ViewTag", view)
        mesh.field.setNumber(field, "UseClosest", 0)  # so that cells outside the shape are few
        mesh.field.setAsBackgroundMesh(field)
        for name in ("MeshSizeExtendFromBoundary", "Renumber"):
            gmsh.option.setNumber(f"Mesh.{name}", 0)
        gmsh.option.setNumber("Mesh.Algorithm", 5)  # Delaunay's, which bears steep gradings
        mesh.generate(dimension)
    finally:
        gmsh.view.remove(view)
    tags, coordinates, _ = mesh.getNodes()
    points = np.zeros((int(tags.max()), dimension))
    points[tags - 1] = coordinates.reshape(-1, 3)[:, :dimension]
    cells = mesh.getElementsByType(_SIMPLICES[dimension])[1].astype(np.int64) - 1
    cells = cells.reshape(-1, dimension + 1)
    is_mirrored = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[is_mirrored, :2] = cells[is_mirrored, 1::-1]
    return points, cells


def _materials(skeleton: Skeleton, cells: Indices) -> Indices:
    """The tag of each cell of the box, or `UNTAGGED` for one outside the shape."""
    # Each face of each cell. Its normal points outwards if its sign is 1, and else inwards.
    count, width = cells.shape
    faces = np.concatenate([np.delete(cells, corner, axis=1) for corner in range(width)])
    owners, signs = np.tile(np.arange(count), width), (-1) ** np.arange(width).repeat(count)
    numbers = numbers_of(np.vstack([faces, skeleton.sides]))
    of_faces, of_sides = numbers[: len(faces)], numbers[len(faces) :]
    # The skeleton has a tag for each of a facet's two directions, which the face there claims.
    tags = np.full((numbers.max() + 1, 2), UNTAGGED)
    tags[of_sides, (_parity(skeleton.sides) > 0).astype(int)] = skeleton.cell_tags
    is_wall = np.isin(of_faces, of_sides)
    claims = tags[of_faces, (signs * _parity(faces) > 0).astype(int)][is_wall]
    # Cells that share a face off the skeleton are of one region, whose claims must agree.
    links = sparse.csr_array((np.ones(len(faces)) * ~is_wall, (owners, of_faces)))
    regions = connected_components(links @ links.T > 0, directed=False)[1]
    found = np.full(count, UNTAGGED)
    found[regions[owners[is_wall]]] = claims
    is_whole = np.isin(of_sides, of_faces).all()
    if not is_whole or (found[regions[owners[is_wall]]] != claims).any():
        raise SolverError(_CROSSING)
    return np.asarray(found[regions])


def _parity(rows: Indices) -> Indices:
    """The sign of the permutation that sorts each."""
    ends = edges_of(rows)
    return np.asarray(np.sign(ends[..., 1] - ends[..., 0]).prod(axis=1))


def _aspect(points: Reals, cells: Indices) -> float:
    """The largest condition number of a cell's edges from one corner."""
    return float(np.linalg.cond(points[cells[:, 1:]] - points[cells[:, :1]]).max())


def _padded(weights: sparse.csr_array, width: int) -> tuple[Indices, Reals]:
    """The columns and the entries of each row, filled up with zeros to this width."""
    is_used = np.arange(width) < np.diff(weights.indptr)[:, None]
    parents, shares = np.zeros(is_used.shape, np.int64), np.zeros(is_used.shape)
    parents[is_used], shares[is_used] = weights.indices, weights.data
    return parents, shares
