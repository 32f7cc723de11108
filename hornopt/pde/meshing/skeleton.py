"""What a new mesh keeps of the first: its boundary, its tagged facets, and its sizes of cells."""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.pde.meshing.whole import UNTAGGED, WholeMesh

_FILLER = 0.5  # of the inner facets: a tag of more is that of "all the rest", and is not kept
_STRAIGHT = 1e-8  # the sine of an angle
_LONGEST_EDGE = 1.6  # of the size that is wanted there


class Skeleton(NamedTuple):
    """The facets that stay, once for each cell that has one.

    Attributes
    ----------
    sides
        A row of vertices for each, in the order whose normal points out of that cell.
    cell_tags, facet_tags
        That of the cell, and the facet's own or `UNTAGGED`.
    weights
        A row for each vertex: the shares of the first mesh's nodes in it.
    """

    sides: Indices
    cell_tags: Indices
    facet_tags: Indices
    weights: sparse.csr_array

    @property
    def nodes(self) -> Indices:
        """The `sides` by the nodes of the first mesh, as long as no edge has been cut."""
        return np.asarray(self.weights.indices[self.sides])

    @property
    def hinges(self) -> Indices:
        """For each two facets that meet: the node of each that the other lacks, and the rest."""
        facets = np.unique(np.sort(self.nodes), axis=0)
        ridges = np.vstack([np.delete(facets, i, axis=1) for i in range(facets.shape[1])])
        meets = sparse.csr_array(
            (np.ones(len(ridges)), (np.arange(len(ridges)), numbers_of(ridges)))
        )
        first, second = sparse.triu(meets @ meets.T, 1).coords
        tips = facets.T.ravel()
        return np.column_stack([tips[first], tips[second], ridges[first]])

    def refined(self, points: Reals, sizes: Reals) -> "Skeleton":
        """With its long edges cut in half. The first mesh's nodes have these points and sizes."""
        skeleton, tree = self, KDTree(points)
        while finer := _bisected(skeleton, points, lambda at: sizes[tree.query(at)[1]]):
            skeleton = finer
        return skeleton


def skeleton_of(whole: WholeMesh) -> Skeleton:
    """That of a mesh of straight triangles or tetrahedra; for any other, an `InputError`."""
    dimension, shape = whole.dimension, whole.is_outer.shape
    if dimension < 2 or whole.cells.shape[1] != dimension + 1:
        raise InputError("only meshes of straight triangles or tetrahedra can be remeshed")
    _, sides = whole.elements(dimension - 1, np.ones(shape, bool))
    facets, cell_tags = numbers_of(sides), whole.cell_tags.repeat(shape[1])
    tags = whole.marks.get(dimension - 1, np.full(shape, UNTAGGED)).ravel().copy()
    is_inner = ~whole.is_outer.ravel()
    for tag, count in zip(*np.unique(tags[is_inner], return_counts=True), strict=True):
        if count > _FILLER * is_inner.sum():
            tags[is_inner & (tags == tag)] = UNTAGGED
    means = np.bincount(facets, cell_tags) / np.bincount(facets)
    stays = ~is_inner | whole.is_named.ravel() | (tags != UNTAGGED) | (means[facets] != cell_tags)
    rows = np.column_stack([sides, cell_tags, tags])[stays]
    if dimension == 2:
        rows = _joined(rows, whole.is_sliding.ravel()[stays], whole.points)
    nodes, own = np.unique(rows[:, :dimension], return_inverse=True)
    weights = sparse.eye_array(len(whole.points), format="csr")[nodes]
    return Skeleton(own.reshape(-1, dimension), rows[:, -2], rows[:, -1], weights)


def _joined(rows: Indices, slides: np.ndarray, points: Reals) -> Indices:
    """Edges with their tags. Those that slide in one line become one, which is cut anew.

    The first mesh would crowd their vertices together as the line gets shorter.
    """
    rows, is_kept = rows.copy(), np.ones(len(rows), bool)
    is_plain = np.bincount(rows[:, :2].ravel()) == 2
    following = {rows[i, 0]: i for i in np.flatnonzero(slides)}
    for i in np.flatnonzero(slides):
        while is_kept[i] and is_plain[rows[i, 1]] and (j := following.get(rows[i, 1])) is not None:
            ways = np.diff(points[rows[[i, j], :2]], axis=1)[:, 0]
            sine = np.linalg.det(ways / np.linalg.norm(ways, axis=1, keepdims=True))
            if abs(sine) > _STRAIGHT or (rows[i, 2:] != rows[j, 2:]).any():
                break
            rows[i, 1], is_kept[j] = rows[j, 1], False
    return rows[is_kept]


def numbers_of(simplices: Indices) -> Indices:
    """A number for each row of vertices, which is the same for the same ones in any order."""
    return np.unique(np.sort(simplices), axis=0, return_inverse=True)[1].ravel()


def edges_of(simplices: Indices) -> Indices:
    """By (simplex, edge, end)."""
    return simplices[:, list(combinations(range(simplices.shape[1]), 2))]


def sizes_at(simplices: Indices, points: Reals) -> Reals:
    """At each point, the mean length of the edges of these simplices that end there."""
    edges = edges_of(simplices).reshape(-1, 2)
    lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1).repeat(2)
    sums, counts = (np.bincount(edges.ravel(), each, len(points)) for each in (lengths, None))
    return np.asarray(sums / counts.clip(1))


def _bisected(
    skeleton: Skeleton, points: Reals, size_at: Callable[[Reals], Reals]
) -> Skeleton | None:
    """Cut each long edge that is the longest such in all facets that have it. None if none is."""
    sides, weights = skeleton.sides, skeleton.weights
    edges, of_sides = np.unique(
        np.sort(edges_of(sides)).reshape(-1, 2), axis=0, return_inverse=True
    )
    of_sides, ends = of_sides.reshape(len(sides), -1), (weights @ points)[edges]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    is_long = lengths > _LONGEST_EDGE * size_at(ends.mean(axis=1))
    if not is_long.any():
        return None
    ranks = np.argsort(np.argsort(lengths * is_long, kind="stable"))
    longest = of_sides[np.arange(len(sides)), ranks[of_sides].argmax(axis=1)]
    is_cut = is_long & (np.bincount(longest, minlength=len(edges)) == np.bincount(of_sides.ravel()))
    split, middles = is_cut[longest], weights.shape[0] + np.cumsum(is_cut) - 1
    edge = longest[split, None]
    halves = [np.where(sides[split] == edges[edge, i], middles[edge], sides[split]) for i in (0, 1)]
    parents = np.concatenate([np.flatnonzero(each) for each in (~split, split, split)])
    new = (weights[edges[is_cut, 0]] + weights[edges[is_cut, 1]]) / 2
    return Skeleton(
        np.vstack([sides[~split], *halves]),
        skeleton.cell_tags[parents],
        skeleton.facet_tags[parents],
        sparse.vstack([weights, new], "csr"),
    )
