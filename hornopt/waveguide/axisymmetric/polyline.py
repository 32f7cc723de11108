"""Plane geometry of points that are joined by straight lines."""

import numpy as np

from hornopt.core.arrays import Indices, Reals

_BLOCK = 32


def cross(u: Reals, v: Reals) -> Reals:
    return u[..., 0] * v[..., 1] - u[..., 1] * v[..., 0]


def arc_lengths(points: Reals) -> Reals:
    """From the first point to each. It is analytic, so complex steps pass through it."""
    return np.append(0, np.cumsum(np.sqrt(np.sum(np.diff(points, axis=0) ** 2, axis=1))))


def turns(points: Reals) -> Reals:
    """The angle, anticlockwise, by which the line turns at each point but its ends."""
    steps = np.diff(points, axis=0)
    return np.arctan2(cross(steps[:-1], steps[1:]), np.sum(steps[:-1] * steps[1:], axis=1))


def along(points: Reals, places: Reals, wanted: Reals) -> Reals:
    """The points at the `wanted` values of a parameter that has `places` at the given ones."""
    return np.stack([np.interp(wanted, places, column) for column in points.T], axis=-1)


def without_repeats(points: Reals) -> Reals:
    steps = np.diff(arc_lengths(points))
    return points[np.append(True, steps > 1e-9 * np.ptp(points, axis=0).max())]


def enclosed_area(ring: Reals) -> float:
    """Positive if the ring, whose last point is its first, runs anticlockwise."""
    return float(cross(ring[:-1], ring[1:]).sum() / 2)


def crossings(ring: Reals) -> Indices:
    """Pairs of segments of a ring that cross or touch; neighbours count if they fold flat."""
    starts, ends, count = ring[:-1], ring[1:], len(ring) - 1
    low, high, edges = np.minimum(starts, ends), np.maximum(starts, ends), range(0, count, _BLOCK)
    block_low, block_high = np.minimum.reduceat(low, edges), np.maximum.reduceat(high, edges)
    folded = np.flatnonzero(abs(turns(np.vstack([ring, ring[1]]))) > np.pi - 1e-9)
    found = [np.column_stack([folded, (folded + 1) % count])]
    for block, first in enumerate(edges):
        near = ((block_low <= block_high[block]) & (block_high >= block_low[block])).all(axis=1)
        i = np.arange(first, min(first + _BLOCK, count))
        j = first + np.flatnonzero(np.repeat(near, _BLOCK)[first:count])
        overlap = (j > i[:, None] + 1) & (j - i[:, None] < count - 1)
        for axis in (0, 1):
            overlap &= (low[i, axis, None] <= high[j, axis]) & (high[i, axis, None] >= low[j, axis])
        pairs = np.column_stack([i[overlap.nonzero()[0]], j[overlap.nonzero()[1]]])
        (a, c), (b, d) = starts[pairs.T], ends[pairs.T]
        straddles = cross(b - a, c - a) * cross(b - a, d - a) <= 0
        found.append(pairs[straddles & (cross(d - c, a - c) * cross(d - c, b - c) <= 0)])
    return np.vstack(found)


def simplified(points: Reals, tolerance: float) -> Reals:
    """Some of the points, whose line stays within `tolerance` (Douglas and Peucker, 1973)."""
    kept, spans = {0, len(points) - 1}, [(0, len(points) - 1)]
    while spans:
        first, last = spans.pop()
        offsets, chord = points[first : last + 1] - points[first], points[last] - points[first]
        shares = np.clip(offsets @ chord / (chord @ chord or 1), 0, 1)
        distances = np.linalg.norm(offsets - shares[:, None] * chord, axis=1)
        if distances.max() > tolerance:
            kept.add(farthest := first + int(distances.argmax()))
            spans += [(first, farthest), (farthest, last)]
    return points[sorted(kept)]
