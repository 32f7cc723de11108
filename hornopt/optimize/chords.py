"""Lines from a point into a convex set. They stand in for the axes, which may leave it at once."""

import numpy as np

from hornopt.noise.inputs import Batched, Region, Vector

_FLAT = 1e-6  # a set that lets x move by less than this share of its reach has no room that way


def chords(region: Region, x: Vector, reach: Vector) -> Vector:
    """Independent moves that stay in the set: row i is ±reach[i] along axis i, where that fits.

    Each direction is taken across all earlier moves and then projected, so together the moves
    span the set even at a corner. A row is zero for each dimension that the set lacks.
    """
    moves, across = np.zeros((x.size, x.size)), np.eye(x.size)
    ahead = region.project(x + np.diag(reach))
    for i in np.flatnonzero((ahead == x + np.diag(reach)).all(axis=1)).tolist():
        moves[i], across[i, i] = ahead[i] - x, 0
    open_axes = ~moves.any(axis=1)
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


class AlongChords(Batched):
    """A function in the lengths t of chords from x, so that estimates made for boxes apply.

    One t at a time may range over `region`, and all at once over `inner`.
    """

    def __init__(self, f: Batched, region: Region, x: Vector) -> None:
        moves = chords(region, x, region.local_scale(x) / 2)
        self.present = moves.any(axis=1)
        lengths = np.linalg.norm(moves[self.present], axis=1)
        self._f, self._x, self._directions = f, x, moves[self.present] / lengths[:, None]
        self.start = np.zeros(lengths.size)
        self.region = Region(self.start, lengths)
        self.inner = Region(self.start, lengths / max(lengths.size, 1))

    def batch(self, points: Vector) -> Vector:
        return self._f.batch(self._x + points @ self._directions)

    def __call__(self, point: Vector) -> float:
        return float(self.batch(point[None])[0])

    def on_axes(self, sizes: Vector) -> Vector:
        """One size for each axis, from one for each chord."""
        every = np.full(self.present.size, np.median(sizes))
        every[self.present] = sizes
        return every
