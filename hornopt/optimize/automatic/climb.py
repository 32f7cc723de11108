"""The way out of a logarithm's flat end, where a variable is too small to matter."""

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.automatic import constants as c
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.feasible.stretch import LAST_LOGARITHM


def climb(f: Evaluator, x: Reals, value: float, margin: float, axes: np.ndarray) -> Reals | None:
    """A point whose value is more than `margin` below `value`, or None.

    Each variable that `axes` marks is raised by itself, factor by factor, until f rises by half
    the margin or the bound is reached. The calls are too far off to be of use to the fit.
    """
    tops = np.minimum(f.region.upper, LAST_LOGARITHM)
    raised, best, lowest = x.copy(), x.copy(), np.full(x.size, value)
    rises = iter(np.log(c.CLIMB_FACTORS))
    while (going := np.flatnonzero(axes & (raised < tops))).size:
        raised = np.minimum(raised + next(rises, np.log(c.CLIMB_FACTORS[-1])), tops)
        values = f.batch(_along_axes(x, raised, going))
        is_lower = values < lowest[going] - margin
        tops[going[values > lowest[going] + margin / 2]] = -np.inf
        best[going[is_lower]], lowest[going[is_lower]] = raised[going[is_lower]], values[is_lower]
    moved = np.flatnonzero(best != x)
    if not moved.size:
        return None
    if moved.size > 1 and f.batch(best[None])[0] < lowest.min():
        return best
    point: Reals = _along_axes(x, best, np.array([lowest.argmin()]))[0]
    return point


def _along_axes(x: Reals, target: Reals, axes: np.ndarray) -> Reals:
    """For each of the `axes`, x with that one variable taken from the target."""
    points = np.tile(x, (axes.size, 1))
    points[np.arange(axes.size), axes] = target[axes]
    return points
