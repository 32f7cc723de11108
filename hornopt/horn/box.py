"""Boxes of designs, and of the parameters (k, 1/z_lower, 1/z_upper) in which r is analytic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hornopt.core.arrays import Reals

_OVERSHOOT = 1.5  # draws from a box this many times as wide are clipped: a third land on a face


def swap_admittance(rows: Reals) -> Reals:
    """From samples (k, z, z) to parameters (k, 1/z, 1/z), or back again."""
    with np.errstate(divide="ignore"):
        swapped = 1 / rows
    swapped[..., 0] = rows[..., 0]
    return swapped


@dataclass(frozen=True)
class Box:
    """A product of closed intervals, of which some may have no width.

    Attributes
    ----------
    lower, upper
        The ends of the interval in each coordinate.
    """

    lower: Reals
    upper: Reals

    @classmethod
    def around(cls, points: Reals, margin: float = 0.0) -> "Box":
        """The least box that holds these rows, grown on each side by `margin` times its width."""
        lower, upper = points.min(axis=0), points.max(axis=0)
        return cls(lower - margin * (upper - lower), upper + margin * (upper - lower))

    @cached_property
    def centre(self) -> Reals:
        """The midpoint of each interval."""
        return (self.lower + self.upper) / 2

    @cached_property
    def slopes(self) -> Reals:
        """The derivative of `to_unit` in each coordinate: 2/width, or 0 where there is no width."""
        width = self.upper - self.lower
        return np.divide(2, width, out=np.zeros_like(width), where=width > 0)

    def times(self, other: "Box") -> "Box":
        """The Cartesian product, with this box's coordinates first."""
        return Box(np.append(self.lower, other.lower), np.append(self.upper, other.upper))

    def contains(self, points: Reals) -> np.ndarray:
        """Whether a point, or each row of points, lies in the box or on its boundary."""
        return ((points >= self.lower) & (points <= self.upper)).all(axis=-1)

    def to_unit(self, points: Reals) -> Reals:
        """Map points affinely to [-1, 1] in each coordinate; one of no width goes to 0."""
        return (points - self.centre) * self.slopes

    def from_unit(self, unit: Reals) -> Reals:
        """The inverse of `to_unit`, clipped so that rounding cannot leave the box."""
        return np.clip(self.centre + unit * (self.upper - self.lower) / 2, self.lower, self.upper)

    def draw(self, rng: np.random.Generator, count: int) -> Reals:
        """Random points where errors peak: every other one is a corner, the rest favour faces."""
        unit = np.clip(rng.uniform(-_OVERSHOOT, _OVERSHOOT, (count, self.lower.size)), -1, 1)
        unit[::2] = np.sign(unit[::2])
        return self.from_unit(unit)
