"""A box cut by a few linear constraints, with a projection whose cost grows as n.

The nearest point to y is z(λ) = clip(y - Aᵀλ), where the multipliers λ maximise the dual function.
That is concave and piecewise quadratic in as many unknowns as there are rows, with the gradient
A z(λ) - b. Newton's method with an exact line search ends on the right piece in a few steps.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import optimize

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.region import Region
from hornopt.optimize.constraints.tight_rows import EMPTY

_ROUNDING = 1e-13  # of the terms in a row: a smaller excess is none
_LAST_RESORT = 1e4  # times that, if Newton's method gets no closer
_RIDGE = 1e-9  # of the dual's largest curvature: the least that it is taken to have
_NEWTON_STEPS = 100
_GROWTH, _MOST_GROWTHS = 4.0, 60  # of the line search's bracket
_NEAR_ENOUGH = 1e-3  # of the first slope along the line


class Rows(NamedTuple):
    """The conditions `matrix` @ x ≤ `limits`, with equality where `is_equality`."""

    matrix: Reals
    limits: Reals
    is_equality: np.ndarray

    @classmethod
    def between(cls, matrix: Reals, lower: Reals, upper: Reals) -> "Rows":
        """From `lower` ≤ `matrix` @ x ≤ `upper`; an infinite limit makes no row."""
        has_upper, has_lower = np.isfinite(upper), np.isfinite(lower) & (lower < upper)
        return cls(
            np.vstack([matrix[has_upper], -matrix[has_lower]]),
            np.append(upper[has_upper], -lower[has_lower]),
            np.append((lower == upper)[has_upper], np.zeros(has_lower.sum(), bool)),
        )

    def followed_by(self, others: "Rows") -> "Rows":
        """These rows, and then the others."""
        return Rows(*map(np.concatenate, zip(self, others, strict=True)))

    def multiplier_step(self, multipliers: Reals, excess: Reals, hessian: Reals) -> Reals:
        """The change d that maximises excessᵀd - dᵀHd/2, and leaves no inequality's λ below 0.

        H is semidefinite. Where it is singular the change is long, but finite. Rows that have room
        and no multiplier stay out, since a large room would drown a small excess.
        """
        change, acts = np.zeros(excess.size), self.is_equality | (multipliers != 0) | (excess > 0)
        if not acts.any():
            return change
        lower, excess = np.where(self.is_equality, -np.inf, -multipliers)[acts], excess[acts]
        curvatures, axes = np.linalg.eigh(hessian[np.ix_(acts, acts)])
        roots = np.sqrt(np.maximum(curvatures, _RIDGE * (curvatures[-1] or 1.0)))
        size = abs(excess).max() or 1.0  # the solver's tolerance is absolute
        target, bounds = excess @ axes / roots / size, (lower / size, np.inf)
        found = optimize.lsq_linear(roots[:, None] * axes.T, target, bounds, "bvls", tol=_ROUNDING)
        change[acts] = np.where(found.active_mask < 0, lower, np.maximum(size * found.x, lower))
        return change


class Nearest(NamedTuple):
    """The projection of y, and the multipliers λ of the rows: `point` = clip(y - Aᵀλ)."""

    point: Reals
    multipliers: Reals


def nearest_point(y: Reals, box: Region, rows: Rows) -> Nearest | None:
    """The point nearest to y that lies in the box and meets the rows to rounding; None if none."""
    point = Region.project(box, y)
    if not rows.limits.size:
        return Nearest(point, np.zeros(0))
    lengths = np.sqrt(np.einsum("ij,ij->i", rows.matrix, rows.matrix))
    lengths[lengths == 0] = 1
    matrix, limits = rows.matrix / lengths[:, None], rows.limits / lengths
    sizes, multipliers, shifted = abs(matrix), np.zeros(limits.size), y
    for _ in range(_NEWTON_STEPS):
        is_free, excess = point == shifted, matrix @ point - limits
        # A free entry is a difference of y and Aᵀλ, and so no more exact than y.
        rounding = _ROUNDING * (sizes @ (abs(point) + is_free * abs(y)) + abs(limits))
        error = np.where(rows.is_equality | (multipliers > 0), abs(excess), excess)
        if (error <= rounding).all():
            break
        change = rows.multiplier_step(multipliers, excess, (matrix * is_free) @ matrix.T)
        falls = (change < 0) & ~rows.is_equality
        longest = (multipliers[falls] / -change[falls]).min(initial=np.inf)
        direction, slack = change @ matrix, abs(change) @ rounding
        if np.isinf(longest) and _least_over(box, direction) > change @ limits + slack:
            return None  # this combination of the rows holds nowhere in the box
        step = _best_step(shifted, direction, change @ limits, box, longest, slack)
        if not step:
            break
        multipliers = multipliers + step * change
        multipliers[falls & (multipliers < _ROUNDING * -change * step)] = 0
        shifted = y - multipliers @ matrix
        point = Region.project(box, shifted)
    is_met = (np.where(rows.is_equality, abs(excess), excess) <= _LAST_RESORT * rounding).all()
    return Nearest(point, multipliers / lengths) if is_met else None


def _least_over(box: Region, direction: Reals) -> float:
    """The least of directionᵀz over the box."""
    moves = direction != 0
    return float(direction[moves] @ np.where(direction > 0, box.lower, box.upper)[moves])


def _best_step(
    shifted: Reals, direction: Reals, limit: float, box: Region, longest: float, slack: float
) -> float:
    """Where the dual function is highest along a line, up to the `longest` step."""

    def slope(step: float) -> float:
        return float(direction @ Region.project(box, shifted - step * direction)) - limit

    if (first := slope(0)) <= 0:
        return 0.0
    enough, low, high = max(_NEAR_ENOUGH * first, min(slack, first / 2)), 0.0, min(1.0, longest)
    for _ in range(_MOST_GROWTHS):
        if (found := slope(high)) < -enough:
            tiny = np.finfo(float).tiny
            return float(optimize.brentq(slope, low, high, xtol=tiny, rtol=1e-14, disp=False))
        if found <= enough or high == longest:
            break
        low, high = high, min(_GROWTH * high, longest)
    return high


@dataclass(frozen=True)
class FewRows(Region):
    """The part of a box that meets the `rows`, to rounding. It need have no interior."""

    rows: Rows
    is_box = False

    @property
    def inequalities(self) -> tuple[Reals, Reals]:
        """A and b, with two rows for an equality."""
        matrix, limits, both = self.rows
        return np.vstack([matrix, -matrix[both]]), np.append(limits, -limits[both])

    def about(self, x: Reals, scale: Reals) -> Region:
        """The moves from x that stay inside, in units of `scale`."""
        box, (matrix, limits, is_equality) = super().about(x, scale), self.rows
        return FewRows(box.lower, box.upper, Rows(matrix * scale, limits - matrix @ x, is_equality))

    def project(self, x: Reals) -> Reals:
        """P_Ω[x] for one point or for each row. An empty set raises an `InputError`."""
        points = np.array(x, float, ndmin=2)
        for point in points:
            if not np.isfinite(point).all():
                continue
            if (found := nearest_point(point, self, self.rows)) is None:
                raise InputError(EMPTY)
            if found.multipliers.any():  # a second pass regains the digits that a far point loses
                found = nearest_point(found.point, self, self.rows) or found
            point[:] = found.point
        return points.reshape(np.shape(x))


def rows_of(region: Region) -> Rows:
    """The linear conditions of a region beyond its bounds."""
    if isinstance(region, FewRows):
        return region.rows
    matrix, limits = region.inequalities
    return Rows(matrix, limits, np.zeros(limits.size, bool))
