"""Boxes of designs, and of the parameters (k, 1/z_lower, 1/z_upper) in which r is analytic."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from hornopt.core.arrays import Reals


def swap_admittance(rows: Reals) -> Reals:
    """From samples (k, z, z) to parameters (k, 1/z, 1/z), or back again."""
    with np.errstate(divide="ignore"):
        swapped = 1 / rows
    swapped[..., 0] = rows[..., 0]
    return swapped


@dataclass(frozen=True)
class Box:
    lower: Reals
    upper: Reals

    @classmethod
    def around(cls, points: Reals, margin: float = 0.0) -> "Box":
        lower, upper = points.min(axis=0), points.max(axis=0)
        return cls(lower - margin * (upper - lower), upper + margin * (upper - lower))

    @cached_property
    def centre(self) -> Reals:
        return (self.lower + self.upper) / 2

    @cached_property
    def slopes(self) -> Reals:
        """The derivative of `to_unit`."""
        width = self.upper - self.lower
        return np.divide(2, width, out=np.zeros_like(width), where=width > 0)

    def times(self, other: "Box") -> "Box":
        return Box(np.append(self.lower, other.lower), np.append(self.upper, other.upper))

    def contains(self, points: Reals) -> np.ndarray:
        return ((points >= self.lower) & (points <= self.upper)).all(axis=-1)

    def to_unit(self, points: Reals) -> Reals:
        """To [-1, 1] in each coordinate; one of no width goes to 0."""
        return (points - self.centre) * self.slopes

    def from_unit(self, unit: Reals) -> Reals:
        return np.clip(self.centre + unit * (self.upper - self.lower) / 2, self.lower, self.upper)

    def draw(self, rng: np.random.Generator, count: int) -> Reals:
        """Points where errors peak: every other one is a corner, and the rest favour faces."""
        unit = np.clip(rng.uniform(-1.5, 1.5, (count, self.lower.size)), -1, 1)
        unit[::2] = np.sign(unit[::2])
        return self.from_unit(unit)
