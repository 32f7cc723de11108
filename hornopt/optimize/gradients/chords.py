"""Lines from a point into a convex set. They stand in for the axes, which may leave it at once."""

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.calls import Batched
from hornopt.core.region import Region
from hornopt.optimize.evaluator import Evaluator

_FLAT = 1e-6  # a set that lets x move by less than this share of its reach has no room that way


def chords(region: Region, x: Reals, reach: Reals) -> Reals:
    """Independent moves that stay in the set: row i is ±reach[i] along axis i, where that fits.

    Each direction is taken across all earlier moves and then projected, so together the moves
    span the set even at a corner. A row is zero for each dimension that the set lacks.
    """
    moves, across = np.zeros((x.size, x.size)), np.eye(x.size)
    ahead = region.project(x + np.diag(reach))
    for i in np.flatnonzero((ahead == x + np.diag(reach)).all(axis=1)).tolist():
        moves[i], across[i, i] = ahead[i] - x, 0
    open_axes = np.diag(across) > 0
    while open_axes.any():
        i = int(np.argmax(np.where(open_axes, np.diag(across), -1)))
        direction = across[i] / np.linalg.norm(across[i])
        step = direction / np.linalg.norm(direction / reach)
        both = region.project(np.array([x + step, x - step])) - x
        gains = abs(both @ direction)
        if gains.max() > _FLAT * np.linalg.norm(step):
            moves[i] = both[int(gains[1] > 1.001 * gains[0])]
            direction = across @ moves[i]
            direction /= np.linalg.norm(direction)
        across -= np.outer(direction, direction)
        open_axes[i] = False
    return moves


class Nearby(Batched):
    """A function about a point, on a box. This one is the function itself, where its set is one.

    One coordinate at a time may range over `region`, and all at once over `inner`.
    """

    def __init__(self, f: Evaluator, x: Reals) -> None:
        self._f, self.start = f, x
        self.region = self.inner = f.region

    def batch(self, points: Reals) -> Reals:
        return self._f.batch(points)

    def __call__(self, point: Reals) -> float:
        return float(self.batch(point[None])[0])

    def on_axes(self, sizes: Reals) -> Reals:
        """One size for each variable, from one for each coordinate."""
        return sizes


class _AlongChords(Nearby):
    """Its coordinates are lengths along chords from x, so that estimates made for boxes apply."""

    def __init__(self, f: Evaluator, x: Reals, moves: Reals) -> None:
        self._present = moves.any(axis=1)
        lengths = np.linalg.norm(moves[self._present], axis=1)
        super().__init__(f, np.zeros(lengths.size))
        self._x, self._directions = x, moves[self._present] / lengths[:, None]
        self.region = Region(self.start, lengths)
        self.inner = Region(self.start, lengths / lengths.size)

    def batch(self, points: Reals) -> Reals:
        return self._f.batch(self._x + points @ self._directions)

    def on_axes(self, sizes: Reals) -> Reals:
        every = np.full(self._present.size, np.median(sizes))
        every[self._present] = sizes
        return every


def nearby(f: Evaluator, x: Reals) -> Nearby:
    if not f.region.is_box and (moves := chords(f.region, x, f.region.local_scale(x) / 2)).any():
        return _AlongChords(f, x, moves)
    return Nearby(f, x)
