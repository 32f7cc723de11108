"""Where the function fails beyond some border, a plane that stands in for it, to slide along."""

import daqp
import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.region import Region
from hornopt.optimize.feasible.projections import Polytope

_LEAST_FAILURES = 3  # fewer may be chance


def fenced(room: Region, moves: Reals, worked: np.ndarray) -> Region | None:
    """The room on this side of the plane that parts the nearest failures most clearly, if any."""
    order = np.argsort(np.linalg.norm(moves, axis=1))
    failed, good = moves[order[~worked[order]]], moves[order[worked[order]]]
    count = min(len(failed), 8 * (moves.shape[1] + 1))
    while count >= _LEAST_FAILURES:
        if (plane := _widest_gap(failed[:count], good[: 4 * count])) is not None:
            matrix, limits = room.inequalities
            rows, ends = np.vstack([matrix, plane[:-1]]), np.append(limits, max(plane[-1], 0))
            return Polytope(room.lower, room.upper, rows, ends, np.zeros(moves.shape[1]))
        count //= 2
    return None


def _widest_gap(failed: Reals, good: Reals) -> Reals | None:
    """w and b with w·x > b at the failures and w·x < b at the others, by the largest margin."""
    unit, size = float(np.median(np.linalg.norm(failed, axis=1))) or 1.0, failed.shape[1]
    signs = np.repeat([-1.0, 1.0], [len(failed), len(good)])[:, None]
    rows = signs * np.column_stack([np.vstack([failed, good]) / unit, -np.ones(len(signs))])
    weights = np.diag(np.append(np.ones(size), 1e-2))
    plane, _, flag, _ = daqp.solve(weights, np.zeros(size + 1), rows, -np.ones(len(rows)))
    return np.append(plane[:-1], plane[-1] * unit) if flag > 0 else None
