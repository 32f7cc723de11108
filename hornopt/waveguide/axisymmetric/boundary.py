"""Where the nodes go on the air's boundary.

Corners are kept, and cells shrink towards those where the field is singular. Between corners the
edges are parabolas, fitted to the outline by least squares, so the number of rows in a table does
not set the number of cells. The nodes are linear in the outline's points, and so follow them.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu
from scipy.spatial.distance import cdist

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import SolverError
from hornopt.waveguide.axisymmetric.air import Air
from hornopt.waveguide.axisymmetric.polyline import along, arc_lengths, cross, crossings, turns

_CORNER, _KINK = np.radians([10, 0.5])
_KNIFE_EDGE = 0.002  # the size there, as a share of that on a smooth wall
_GROWTH = 0.9  # of the size with distance
_BULGE = 0.07  # of an edge's length
_SPHERE_EDGES = 14  # from pole to pole, at least
_GAUSS = np.polynomial.legendre.leggauss(3)
_PARTS = np.linspace(0, 1, 5)  # of an edge; sound does not notice what averages out within one


class Sizes:
    """The length of edges that is wanted at each place: the least of cones about some points.

    An edge may stray by `misfit` times its distance from the axis, or times two cells.
    """

    def __init__(self, largest: float, misfit: float, throat: Reals) -> None:
        self.largest, self.misfit, self._throat = largest, misfit, throat
        self._places, self._sizes = np.zeros((0, 2)), np.zeros(0)

    def limit(self, places: Reals, sizes: Reals) -> None:
        binds = sizes < self.at(places)
        self._places = np.vstack([self._places, places[binds]])
        self._sizes = np.append(self._sizes, sizes[binds])

    def at(self, places: Reals) -> Reals:
        cones = self._sizes + _GROWTH * cdist(places, self._places)
        # All sound passes the throat, so errors there count most.
        near = self.largest / 2 + 0.12 * np.hypot(*(places - self._throat).T)
        return np.minimum(cones.min(axis=1, initial=self.largest), near)


class Boundary:
    """Edges between the arc lengths `cuts`. `starts` has the first edge after each corner.

    The nodes are the vertices, of which edge i begins at vertex i, and then the middles.
    """

    def __init__(self, places: Reals, cuts: Reals, starts: dict[int, int], sizes: Sizes) -> None:
        self.starts, self.count, self._sizes = starts, cuts.size - 1, sizes
        steps, count = np.union1d(places, cuts), self.count
        spots = (steps[:-1, None] + np.outer(np.diff(steps), _GAUSS[0] / 2 + 0.5)).ravel()
        edge = np.clip(np.searchsorted(cuts, spots) - 1, 0, count - 1)
        t, shape = (spots - cuts[edge]) / np.diff(cuts)[edge], (spots.size, 2 * count)
        values = np.transpose([(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)]).ravel()
        nodes = np.transpose([edge, (edge + 1) % count, edge + count]).ravel()
        basis = sparse.csr_array((values, nodes, 3 * np.arange(spots.size + 1)), shape)
        corners, pinned = np.transpose(list(starts.items())[:-1])
        is_free = ~np.isin(np.arange(2 * count), pinned)
        tests = basis.T.multiply(np.outer(np.diff(steps), _GAUSS[1]).ravel())
        tests = sparse.csr_array(tests.multiply(is_free[:, None]))
        self._fit = splu(sparse.csc_array(tests @ basis + sparse.diags_array(1.0 - is_free)))
        pins = sparse.csr_array((np.ones(pinned.size), (pinned, corners)), (2 * count, places.size))
        self._moments = tests @ _blends(places, spots) + pins
        finer = cuts[:-1, None] + np.outer(np.diff(cuts), _PARTS[:-1])
        self._parts = _means(places, np.append(finer, cuts[-1]))

    def nodes(self, ring: Reals) -> Reals:
        return np.asarray(self._fit.solve(self._moments @ ring))

    def pull_back(self, slopes: Reals) -> Reals:
        """`nodes`, transposed."""
        return np.asarray(self._moments.T @ self._fit.solve(slopes, "T"))

    def misfits(self, ring: Reals) -> Reals:
        """How far each edge strays from the ring, as a share of what is allowed."""
        a, middle = np.split(self.nodes(ring), 2)
        chord = np.roll(a, -1, axis=0) - a
        bulge, length = middle - a - chord / 2, np.linalg.norm(chord, axis=1)
        t = (_PARTS[1:] + _PARTS[:-1])[:, None, None] / 2
        parabola = a + t * chord + 4 * (t * (1 - t) - _PARTS[1] ** 2 / 12) * bulge
        off = (self._parts @ ring).reshape(-1, t.size, 2).swapaxes(0, 1) - parabola
        strays = abs(cross(off, chord + 4 * (1 - 2 * t) * bulge)).max(axis=0) / length
        largest = self._sizes.largest
        allowed = self._sizes.misfit * np.clip(middle[:, 1], 0.1 * length, 2 * largest)
        # Ripples shorter than half a wavelength scatter little.
        allowed *= np.clip(0.5 * largest / length, 1, 3) ** 2
        return np.maximum(strays / allowed, np.linalg.norm(bulge, axis=1) / (_BULGE * length))


def corner_sizes(air: Air, largest: float, misfit: float) -> tuple[Indices, Sizes]:
    ring, sphere, last = air.ring, air.sphere, air.outline_points
    bends, lengths = turns(np.vstack([ring[-2], ring])), np.diff(arc_lengths(ring))
    is_long = np.minimum(lengths, np.roll(lengths, 1)) > largest / 2
    is_corner = abs(bends) > np.where(is_long, _KINK, _CORNER)
    is_corner[[0, 1, last, last + 1, -1]] = True
    sizes = Sizes(min(largest, np.pi * sphere.radius / _SPHERE_EDGES), misfit, ring[0])
    # The throat's rim is singular too, since the velocity jumps there.
    sharpness = np.where(np.arange(bends.size) == 1, bends + np.pi / 2, bends).clip(0) / np.pi
    wall = np.arange(1, last + sphere.is_baffled)
    sharp = wall[is_corner[wall]]
    smooth = np.minimum(ring[sharp, 1], sizes.largest)
    sizes.limit(ring[sharp], smooth * _KNIFE_EDGE ** np.minimum(sharpness[sharp], 1))
    corners = np.append(np.flatnonzero(is_corner), bends.size)
    # A short side between two corners is one edge, and its neighbours must come down to it.
    sides = np.diff(arc_lengths(ring)[corners])
    sizes.limit((ring[corners[:-1]] + ring[corners[1:]]) / 2, 2 * sides)
    places = arc_lengths(ring)
    spots = along(ring, places, np.linspace(places[1], places[wall[-1]], 200))
    sizes.limit(spots[spots[:, 1] > 0], 3 * spots[spots[:, 1] > 0, 1].clip(ring[1, 1] / 3))
    return corners, sizes


def place_nodes(air: Air, corners: Indices, sizes: Sizes) -> Boundary:
    """`sizes` is lowered wherever the edges do not fit."""
    ring, places = air.ring, arc_lengths(air.ring)
    for _ in range(40):
        sides = [_spaced(ring, places, ends, sizes) for ends in itertools.pairwise(places[corners])]
        cuts = np.concatenate([*sides, places[-1:]])
        firsts = np.cumsum([0, *map(len, sides)]).tolist()
        starts = dict(zip(corners.tolist(), firsts, strict=True))
        boundary = Boundary(places, cuts, starts, sizes)
        is_bad, (vertices, middles) = boundary.misfits(ring) > 1, np.split(boundary.nodes(ring), 2)
        is_bad[crossings(np.vstack([vertices, vertices[0]])).ravel()] = True
        if not is_bad.any():
            return boundary
        sizes.limit(middles[is_bad], 0.55 * np.diff(cuts)[is_bad])
    raise SolverError("the outline has details too fine to mesh; smooth it, or thicken its walls")


def _spaced(ring: Reals, places: Reals, ends: tuple[float, float], sizes: Sizes) -> Reals:
    """The arc lengths at which the edges of one side begin."""
    near = np.geomspace(1e-6, 0.5, 40)
    count = max(200, int(8 * (ends[1] - ends[0]) / sizes.largest))
    inside = places[(places > ends[0]) & (places < ends[1])]
    shares = np.concatenate([np.linspace(0, 1, count), near, 1 - near])
    steps = np.union1d(ends[0] + shares * (ends[1] - ends[0]), inside)
    wanted = sizes.at(along(ring, places, (steps[1:] + steps[:-1]) / 2))
    edges = np.append(0, np.cumsum(np.diff(steps) / wanted))
    count = max(int(np.ceil(edges[-1] - 0.1)), 1)
    return np.interp(np.arange(count) * edges[-1] / count, edges, steps)


def _blends(places: Reals, wanted: Reals) -> sparse.csr_array:
    """The weights that interpolate linearly."""
    left = np.clip(np.searchsorted(places, wanted, "right") - 1, 0, places.size - 2)
    share = (wanted - places[left]) / (places[left + 1] - places[left])
    entries = np.column_stack([1 - share, share]).ravel(), (left[:, None] + [0, 1]).ravel()
    return sparse.csr_array((*entries, 2 * np.arange(wanted.size + 1)), (wanted.size, places.size))


def _means(places: Reals, cuts: Reals) -> sparse.csr_array:
    """The weights that average from each cut to the next."""
    steps = np.union1d(places, cuts)
    edge = np.clip(np.searchsorted(cuts, steps[:-1], "right") - 1, 0, cuts.size - 2)
    shares = sparse.csr_array((np.diff(steps) / np.diff(cuts)[edge], (edge, np.arange(edge.size))))
    return shares @ _blends(places, (steps[1:] + steps[:-1]) / 2)
