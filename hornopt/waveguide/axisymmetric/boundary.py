"""Where the nodes go on the air's boundary.

Corners are kept, and cells shrink towards those where the field is singular. Between corners the
edges are parabolas, fitted to the outline by least squares, so the number of rows in a table does
not set the number of cells. The nodes are linear in the outline's points, and so follow them.
"""

from itertools import compress, pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import SolverError
from hornopt.waveguide.axisymmetric.air import Air
from hornopt.waveguide.axisymmetric.polyline import along, arc_lengths, cross, crossings, turns

# A turn of more than the first angle is a corner. Between long segments the second is enough.
_CORNER, _KINK = np.radians([10, 0.5])
_KNIFE_EDGE = 0.002  # the size there, as a share of that on a flat wall
_GROWTH = 0.9  # of the size with distance from a place where it is limited
_THROAT_GROWTH = 0.12  # of the size with distance from the throat
_BULGE = 0.07  # how far an edge's middle may lie from its chord's, as a share of its length
_SPHERE_EDGES = 14  # from pole to pole, at least
_WALL_PROBES = 200  # places along the wall at which the size is limited by the radius
_MOST_REFINEMENTS = 40
_SHRINKAGE = 0.55  # of an edge that does not fit
_FEW_ROWS = 3  # within such an edge, which then become corners
_SPARE_EDGE = 0.1  # a side that needs less than this share of one more edge does not get it
_GAUSS_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(3)
# The misfit is averaged over each quarter of an edge, since sound does not notice finer ripples.
_PARTS = np.linspace(0, 1, 5)


class Sizes:
    """The length of edges that is wanted at each place.

    It is limited at some points, and grows linearly with the distance from them.

    Parameters
    ----------
    largest
        The length far from all those points, in mm.
    misfit
        An edge may stray from the outline by this share of its distance from the axis, or of twice
        `largest` if that is less.
    throat
        The throat's centre, where the length is at most half the largest.
    """

    def __init__(self, largest: float, misfit: float, throat: Reals) -> None:
        self.largest, self.misfit, self._throat = largest, misfit, throat
        self._places, self._sizes = np.zeros((0, 2)), np.zeros(0)

    def limit(self, places: Reals, sizes: Reals) -> None:
        """Ask for edges of at most these `sizes` at the `places`, which are rows (x, r)."""
        binds = sizes < self.at(places)
        self._places = np.vstack([self._places, places[binds]])
        self._sizes = np.append(self._sizes, sizes[binds])

    def at(self, places: Reals) -> Reals:
        """The wanted length at each of the `places`, which are rows (x, r)."""
        cones = self._sizes + _GROWTH * cdist(places, self._places)
        # All sound passes the throat, so errors there count most.
        near = self.largest / 2 + _THROAT_GROWTH * np.hypot(*(places - self._throat).T)
        return np.minimum(cones.min(axis=1, initial=self.largest), near)


class Boundary:
    """Parabolic edges along the air's ring, whose nodes are a linear function of its points.

    The nodes are the vertices, of which edge i begins at vertex i, and then the middles. Vertices
    at corners lie on them, and all other nodes are fitted by least squares.

    Parameters
    ----------
    places
        The arc length at each point of the ring.
    cuts
        The arc lengths at which the edges begin, and then the ring's whole length.
    starts
        For each corner's row in the ring, the first edge after it. The last entry is the ring's
        end, with the number of edges.
    sizes
        Says how far an edge may stray.
    """

    def __init__(self, places: Reals, cuts: Reals, starts: dict[int, int], sizes: Sizes) -> None:
        self.starts, self.count, self._sizes = starts, cuts.size - 1, sizes
        node_count = 2 * self.count

        # Gauss's rule is exact on pieces within which neither the ring nor an edge has a vertex.
        steps = np.union1d(places, cuts)
        spots = (steps[:-1, None] + np.outer(np.diff(steps), _GAUSS_POINTS / 2 + 0.5)).ravel()
        weights = np.outer(np.diff(steps), _GAUSS_WEIGHTS).ravel()
        basis = _quadratic_basis(cuts, spots)

        # The normal equations, in which the row of a corner's node says that it is that corner.
        corners, pinned = np.transpose(list(starts.items())[:-1])
        is_free = ~np.isin(np.arange(node_count), pinned)
        tests = sparse.csr_array(basis.T.multiply(weights).multiply(is_free[:, None]))
        self._fit = splu(sparse.csc_array(tests @ basis + sparse.diags_array(1.0 - is_free)))
        pins = sparse.csr_array(
            (np.ones(pinned.size), (pinned, corners)), (node_count, places.size)
        )
        self._moments = tests @ _blends(places, spots) + pins

        finer = cuts[:-1, None] + np.outer(np.diff(cuts), _PARTS[:-1])
        self._parts = _means(places, np.append(finer, cuts[-1]))

    def nodes(self, ring: Reals) -> Reals:
        """The nodes, as rows (x, r), for the original ring or one whose points have moved."""
        return np.asarray(self._fit.solve(self._moments @ ring))

    def pull_back(self, slopes: Reals) -> Reals:
        """From a gradient by the nodes to that by the ring's points: `nodes`, transposed."""
        return np.asarray(self._moments.T @ self._fit.solve(slopes, "T"))

    def misfits(self, ring: Reals) -> Reals:
        """How far each edge strays from the ring or bulges, as a share of what is allowed."""
        vertex, middle = np.split(self.nodes(ring), 2)
        chord = np.roll(vertex, -1, axis=0) - vertex
        bulge = middle - vertex - chord / 2
        length = np.linalg.norm(chord, axis=1)

        # Compare the means of the parabola and of the ring over each part, across the edge.
        t = (_PARTS[1:] + _PARTS[:-1])[:, None, None] / 2
        parabola = vertex + t * chord + 4 * (t * (1 - t) - _PARTS[1] ** 2 / 12) * bulge
        offset = (self._parts @ ring).reshape(-1, t.size, 2).swapaxes(0, 1) - parabola
        tangent = chord + 4 * (1 - 2 * t) * bulge
        strays = abs(cross(offset, tangent)).max(axis=0) / length

        largest = self._sizes.largest
        allowed = self._sizes.misfit * np.clip(middle[:, 1], 0.1 * length, 2 * largest)
        # Ripples shorter than half a wavelength scatter little, so short edges may stray further.
        allowed *= np.clip(0.5 * largest / length, 1, 3) ** 2
        return np.maximum(strays / allowed, np.linalg.norm(bulge, axis=1) / (_BULGE * length))


def corner_sizes(air: Air, largest: float, misfit: float) -> tuple[Indices, Sizes]:
    """The corners of the air's ring, and the lengths of edges that its geometry calls for.

    `largest` and `misfit` are those of `Sizes`. The corners are rows of the ring, from its first
    to its last.
    """
    ring, sphere, rim, last = air.ring, air.sphere, air.rim, air.end
    places = arc_lengths(ring)
    bends, lengths = turns(np.vstack([ring[-2], ring])), np.diff(places)
    is_long = np.minimum(lengths, np.roll(lengths, 1)) > largest / 2
    is_corner = abs(bends) > np.where(is_long, _KINK, _CORNER)
    is_corner[[0, rim, last, last + 1, -1]] = True  # the ends of the throat, outline and sphere
    corners = np.append(np.flatnonzero(is_corner), bends.size)
    sizes = Sizes(min(largest, np.pi * sphere.radius / _SPHERE_EDGES), misfit, ring[0])

    # The field is singular at a corner that juts into the air, and most so at a knife edge, whose
    # sharpness is 1. The throat's rim is singular too, since the velocity jumps there.
    sharpness = np.where(np.arange(bends.size) == rim, bends + np.pi / 2, bends).clip(0) / np.pi
    wall = np.arange(rim, last + 1 if sphere.is_baffled else last)  # its points off the axis
    sharp = wall[is_corner[wall]]
    usual = np.minimum(ring[sharp, 1], sizes.largest)
    sizes.limit(ring[sharp], usual * _KNIFE_EDGE ** np.minimum(sharpness[sharp], 1))

    # A short side between two corners is one edge, and its neighbours must come down to it.
    sides = np.diff(places[corners])
    sizes.limit((ring[corners[:-1]] + ring[corners[1:]]) / 2, 2 * sides)

    # In a narrow bore an edge is at most three radii long, or the throat's radius if that is more.
    probes = along(ring, places, np.linspace(places[rim], places[wall[-1]], _WALL_PROBES))
    probes = probes[probes[:, 1] > 0]
    sizes.limit(probes, 3 * probes[:, 1].clip(ring[rim, 1] / 3))
    return corners, sizes


def place_nodes(air: Air, corners: Indices, sizes: Sizes) -> Boundary:
    """Divide the air's ring into edges that fit it and do not cross each other.

    `sizes` is lowered, in place, wherever they do not. `SolverError` is raised if that never helps.
    """
    ring, places = air.ring, arc_lengths(air.ring)
    for _ in range(_MOST_REFINEMENTS):
        sides = [_spaced(ring, places, ends, sizes) for ends in pairwise(places[corners])]
        cuts = np.concatenate([*sides, places[-1:]])
        firsts = np.cumsum([0, *map(len, sides)]).tolist()
        starts = dict(zip(corners.tolist(), firsts, strict=True))
        boundary = Boundary(places, cuts, starts, sizes)
        vertices, middles = np.split(boundary.nodes(ring), 2)
        is_bad = boundary.misfits(ring) > 1
        is_bad[crossings(np.vstack([vertices, vertices[0]])).ravel()] = True
        if not is_bad.any():
            return boundary
        # An edge that spans few rows is misfit by their kinks, which no shorter one would mend.
        first, last = (np.searchsorted(places, ends[is_bad]) for ends in (cuts[:-1], cuts[1:]))
        spanned = [np.setdiff1d(range(*rows), corners) for rows in zip(first, last, strict=True)]
        has_kinks = np.array([0 < rows.size <= _FEW_ROWS for rows in spanned])
        corners = np.union1d(
            corners, [row for rows in compress(spanned, has_kinks) for row in rows]
        )
        corners, is_bad[is_bad] = corners.astype(int), ~has_kinks
        sizes.limit(middles[is_bad], _SHRINKAGE * np.diff(cuts)[is_bad])
    raise SolverError("the outline has details too fine to mesh; smooth it, or thicken its walls")


def _spaced(ring: Reals, places: Reals, ends: tuple[float, float], sizes: Sizes) -> Reals:
    """The arc lengths at which the edges of one side begin.

    The integral of 1/size along the side counts edges, and is divided into equal parts.
    """
    start, end = ends
    near = np.geomspace(1e-6, 0.5, 40)  # the rule is graded, as sizes may be tiny at the corners
    even = np.linspace(0, 1, max(200, int(8 * (end - start) / sizes.largest)))
    shares = np.concatenate([even, near, 1 - near])
    inside = places[(places > start) & (places < end)]
    steps = np.union1d(start + shares * (end - start), inside)
    wanted = sizes.at(along(ring, places, (steps[1:] + steps[:-1]) / 2))
    edges = np.append(0, np.cumsum(np.diff(steps) / wanted))
    count = max(int(np.ceil(edges[-1] - _SPARE_EDGE)), 1)
    return np.interp(np.arange(count) * edges[-1] / count, edges, steps)


def _quadratic_basis(cuts: Reals, spots: Reals) -> sparse.csr_array:
    """The nodes' shape functions at the arc lengths `spots`, with shape (spots, nodes)."""
    count = cuts.size - 1
    edge = np.clip(np.searchsorted(cuts, spots) - 1, 0, count - 1)
    t = (spots - cuts[edge]) / np.diff(cuts)[edge]
    values = np.transpose([(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)]).ravel()
    nodes = np.transpose([edge, (edge + 1) % count, edge + count]).ravel()
    row_starts = 3 * np.arange(spots.size + 1)
    return sparse.csr_array((values, nodes, row_starts), (spots.size, 2 * count))


def _blends(places: Reals, wanted: Reals) -> sparse.csr_array:
    """The matrix that interpolates linearly from values at `places` to those at `wanted`."""
    left = np.clip(np.searchsorted(places, wanted, "right") - 1, 0, places.size - 2)
    share = (wanted - places[left]) / (places[left + 1] - places[left])
    weights = np.column_stack([1 - share, share]).ravel()
    columns = (left[:, None] + [0, 1]).ravel()
    row_starts = 2 * np.arange(wanted.size + 1)
    return sparse.csr_array((weights, columns, row_starts), (wanted.size, places.size))


def _means(places: Reals, cuts: Reals) -> sparse.csr_array:
    """The matrix that averages values at `places`, joined linearly, from each cut to the next."""
    steps = np.union1d(places, cuts)
    edge = np.clip(np.searchsorted(cuts, steps[:-1], "right") - 1, 0, cuts.size - 2)
    shares = sparse.csr_array((np.diff(steps) / np.diff(cuts)[edge], (edge, np.arange(edge.size))))
    return shares @ _blends(places, (steps[1:] + steps[:-1]) / 2)
