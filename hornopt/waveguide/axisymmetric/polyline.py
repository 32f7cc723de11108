"""Plane geometry of points that are joined by straight lines."""

import numpy as np

from hornopt.core.arrays import Indices, Reals

_BLOCK = 32  # segments that share a bounding box in the search for crossings
_REPEAT = 1e-9  # a step shorter than this share of the line's extent repeats a point
_FOLD = np.pi - 1e-9  # a turn by more than this folds the line back on itself


def cross(u: Reals, v: Reals) -> Reals:
    """The scalar cross product of plane vectors, which lie along the last axis."""
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def arc_lengths(points: Reals) -> Reals:
    """The length of the line up to each point. It is analytic, so complex steps pass through it."""
    return np.append(0, np.cumsum(np.sqrt(np.sum(np.diff(points, axis=0) ** 2, axis=1))))


def turns(points: Reals) -> Reals:
    """The angle, anticlockwise, by which the line turns at each point but its ends."""
    steps = np.diff(points, axis=0)
    return np.arctan2(cross(steps[:-1], steps[1:]), np.sum(steps[:-1] * steps[1:], axis=1))


def along(points: Reals, places: Reals, wanted: Reals) -> Reals:
    """The points of the line where a parameter has the `wanted` values.

    `places` are that parameter's rising values at the given `points`, such as their arc lengths.
    """
    return np.stack([np.interp(wanted, places, column) for column in points.T], axis=-1)


def without_repeats(points: Reals) -> Reals:
    """The points, less those that all but coincide with the one before."""
    steps = np.diff(arc_lengths(points))
    return points[np.append(True, steps > _REPEAT * np.ptp(points, axis=0).max())]


def enclosed_area(ring: Reals) -> float:
    """The signed area of a ring, whose last point is its first; positive if anticlockwise."""
    return float(cross(ring[:-1], ring[1:]).sum() / 2)


def crossings(ring: Reals) -> Indices:
    """The segments of a ring that cross or touch, as rows of two indices.

    Segment i begins at point i. Neighbours count only if they fold flat.
    """
    starts, ends, count = ring[:-1], ring[1:], len(ring) - 1
    folded = np.flatnonzero(abs(turns(np.vstack([ring, ring[1]]))) > _FOLD)
    found = [np.column_stack([folded, (folded + 1) % count])]

    # Bounding boxes, of segments and of blocks of them, rule out most pairs.
    low, high = np.minimum(starts, ends), np.maximum(starts, ends)
    firsts = range(0, count, _BLOCK)
    block_low, block_high = np.minimum.reduceat(low, firsts), np.maximum.reduceat(high, firsts)
    for block, first in enumerate(firsts):
        near = ((block_low <= block_high[block]) & (block_high >= block_low[block])).all(axis=1)
        i = np.arange(first, min(first + _BLOCK, count))
        j = first + np.flatnonzero(np.repeat(near, _BLOCK)[first:count])
        overlap = (j > i[:, None] + 1) & (j - i[:, None] < count - 1)  # once, and no neighbours
        for axis in (0, 1):
            overlap &= (low[i, axis, None] <= high[j, axis]) & (high[i, axis, None] >= low[j, axis])
        rows, columns = overlap.nonzero()
        i, j = i[rows], j[columns]
        a, b, c, d = starts[i], ends[i], starts[j], ends[j]
        meets = _straddles(a, b, c, d) & _straddles(c, d, a, b)
        found.append(np.column_stack([i, j])[meets])
    return np.vstack(found)


def _straddles(a: Reals, b: Reals, c: Reals, d: Reals) -> np.ndarray:
    """Whether c and d lie on opposite sides of the line through a and b, or one lies on it."""
    return cross(b - a, c - a) * cross(b - a, d - a) <= 0


def simplified(points: Reals, tolerance: float) -> Reals:
    """Some of the points, whose line stays within `tolerance`."""
    return points[simplified_rows(points, tolerance)]


def simplified_rows(points: Reals, tolerance: float) -> list[int]:
    """The rows of those, by the method of Douglas and Peucker (1973)."""
    kept, spans = {0, len(points) - 1}, [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        offsets, chord = points[first : last + 1] - points[first], points[last] - points[first]
        shares = np.clip(offsets @ chord / (chord @ chord or 1), 0, 1)
        distances = np.linalg.norm(offsets - shares[:, None] * chord, axis=1)
        if distances.max() > tolerance:
            farthest = first + int(distances.argmax())
            kept.add(farthest)
            spans += [(first, farthest), (farthest, last)]
    return sorted(kept)
