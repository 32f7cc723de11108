"""A logarithmic coordinate for variables that look like sizes or rates.

Such a variable has one bound near zero, and the other far off or absent. Its best value may be many
times smaller or larger than its start, and the function often has a pole at the near bound.
"""

from dataclasses import dataclass, replace

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.region import Region

_LOPSIDED = 10  # the far bound is at least so many times as far from the start as the near one
_LINEAR_SHARE = 0.1  # of the start's distance from the near bound, within which u is linear
_AS_ZERO = 1e-10  # of 1 or the far bound: so small a start only stands in for the bound itself
_BELOW_BOUND, _BELOW_START = 1e-2, 1e-4  # a stated logarithm turns linear so far below them
LAST_LOGARITHM = 35  # past this u is linear again, so that no step can overflow
REACH = 0.5  # of the first moves in u: a factor of 1.6 in the distance


@dataclass(frozen=True)
class Stretch:
    """x = bound + unit sinh(u) for the `marked` variables, and x = u for the others.

    So u is a logarithm away from the near bound, which can still be reached. Where that is an upper
    bound, the unit is negative. Each method takes one point, or one a row.
    """

    marked: np.ndarray
    bound: Reals
    unit: Reals
    landmarks: Reals  # the start and both bounds, which keep their last digits

    @classmethod
    def of(
        cls, region: Region, start: Reals, stated: np.ndarray | bool = False, guesses: bool = True
    ) -> "Stretch | None":
        """For a box, if any variable is `stated`, or with `guesses` looks like a size.

        A stated one has u = log x, up to a constant.
        """
        with np.errstate(over="ignore"):
            below, above = start - region.lower, region.upper - start
        near, far = np.minimum(below, above), np.maximum(below, above)
        bound = np.where(stated, 0, np.where(below < above, region.lower, region.upper))
        is_size = (abs(bound) < abs(start) / 2) & (far / _LOPSIDED >= near)
        is_size &= near > _AS_ZERO * np.minimum(far, 1)
        if not (region.is_box and (marked := stated | (is_size & guesses)).any()):
            return None
        least = np.where(region.lower > 0, region.lower, _BELOW_START * start)
        unit = np.where(stated, _BELOW_BOUND * least, _LINEAR_SHARE * (start - bound))
        landmarks = np.array([start, region.lower, region.upper])
        return cls(marked, bound[marked], unit[marked], landmarks)

    @property
    def box(self) -> Region:
        """The bounds of u."""
        ends = self.to_u(self.landmarks[1:])
        return Region(ends.min(axis=0), ends.max(axis=0))

    def linear_up_to(self, ends: Reals) -> "Stretch":
        """The same, but about linear up to these coordinates. NaN leaves a variable as it is."""
        own = ends[self.marked]
        return replace(self, unit=self.unit * np.where(np.isnan(own), 1, np.sinh(own)))

    def to_u(self, x: Reals) -> Reals:
        """The coordinates of a point."""
        u, knee = np.array(x, float), np.sinh(LAST_LOGARITHM)
        with np.errstate(over="ignore"):
            distance = (u[..., self.marked] - self.bound) / self.unit
        beyond = np.maximum(distance - knee, 0) / np.cosh(LAST_LOGARITHM)
        u[..., self.marked] = np.arcsinh(np.minimum(distance, knee)) + beyond
        return u

    def to_x(self, u: Reals) -> Reals:
        """The point with these coordinates."""
        x = np.array(u, float)
        own = x[..., self.marked]
        beyond = np.maximum(own - LAST_LOGARITHM, 0) * np.cosh(LAST_LOGARITHM)
        distance = np.sinh(np.minimum(own, LAST_LOGARITHM)) + beyond
        x[..., self.marked] = self.bound + self.unit * distance
        for point, coordinates in zip(self.landmarks, self.to_u(self.landmarks), strict=True):
            x = np.where(u == coordinates, point, x)
        return x

    def slopes(self, u: Reals) -> Reals:
        """The derivative dx/du of each variable."""
        slopes, own = np.ones_like(u), u[..., self.marked]
        slopes[..., self.marked] = self.unit * np.cosh(np.minimum(own, LAST_LOGARITHM))
        return slopes
