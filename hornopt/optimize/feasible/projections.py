"""Feasible sets beyond boxes: polytopes, and convex sets known by their projection alone."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.core.checks import as_vector
from hornopt.core.errors import InputError
from hornopt.core.region import Region
from hornopt.optimize.feasible.quadratic import minimise_quadratic


@dataclass(frozen=True)
class Polytope(Region):
    """The part of the box where `matrix @ x <= limits`. `inside` meets each of those strictly."""

    matrix: Reals
    limits: Reals
    inside: Reals
    is_box = False

    @property
    def inequalities(self) -> tuple[Reals, Reals]:
        return self.matrix, self.limits

    def about(self, x: Reals, scale: Reals) -> Region:
        box = super().about(x, scale)
        slack = np.maximum(self.limits - self.matrix @ x, 0)
        return Polytope(box.lower, box.upper, self.matrix * scale, slack, (self.inside - x) / scale)

    def project(self, x: Reals) -> Reals:
        points = np.array(x, float, ndmin=2)
        boxed = super().project(points)
        outside = ~self.contains(boxed) & np.isfinite(points).all(axis=1)
        for i in np.flatnonzero(outside):
            # Solving for the move from the box's point keeps the digits that x itself has.
            shift = boxed[i]
            ends = self.lower - shift, self.upper - shift
            slack = self.limits - self.matrix @ shift
            room = Polytope(*ends, self.matrix, slack, self.inside - shift)
            pull = shift - points[i]
            boxed[i] = self._drawn_in(super().project(shift + _nearest(pull, room)))
        return boxed.reshape(np.shape(x))

    def _drawn_in(self, x: Reals) -> Reals:
        """x, moved just so far towards `inside` that rounding cannot break an inequality."""
        excess = self.matrix @ x - self.limits
        if (excess <= 0).all():
            return x
        excess += 4 * ROUNDOFF * (abs(self.matrix) @ abs(x) + abs(self.limits))
        gain = np.maximum(self.matrix @ (x - self.inside), excess)
        share = np.max(excess[excess > 0] / gain[excess > 0])
        return super().project(x + share * (self.inside - x))


def _nearest(pull: Reals, room: Polytope) -> Reals:
    """The point of `room` nearest to -pull."""
    # The solver takes its unit of length from the pull, so the distance to be covered joins it.
    lengths = np.linalg.norm(room.matrix, axis=1)
    worst = int(np.argmin(room.limits / lengths))
    origin = room.matrix[worst] * room.limits[worst] / lengths[worst] ** 2
    ends = room.lower - origin, room.upper - origin
    moved = Polytope(*ends, room.matrix, room.limits - room.matrix @ origin, room.inside - origin)
    return origin + minimise_quadratic(pull + origin, np.eye(pull.size), moved)


@dataclass(frozen=True)
class ProjectedSet(Region):
    """A closed convex set, given by the user's Euclidean projection on it."""

    projection: Callable[[Reals], Any]
    is_box = False

    def project(self, x: Reals) -> Reals:
        points = np.array(x, float, ndmin=2)
        for point in points[:]:
            if np.isfinite(point).all():
                nearest = as_vector(self.projection(point.copy()), "the result of projection")
                if nearest.size != point.size:
                    raise InputError(
                        f"projection must return {point.size} numbers, not {nearest.size}"
                    )
                point[:] = nearest
        return points.reshape(np.shape(x))


def projected_gradient(region: Region, x: Reals, gradient: Reals) -> Reals:
    """The part of the gradient that the set leaves room to follow."""
    if region.is_box:
        return np.where(np.where(gradient > 0, x <= region.lower, x >= region.upper), 0, gradient)
    if not (size := abs(gradient / region.local_scale(x)).max()):
        return gradient
    step = 1e-5 / size
    left = (x - region.project(x - step * gradient)) / step
    return np.where(abs(left) > 1e-9 * abs(gradient).max(), left, 0)  # less than that is rounding
