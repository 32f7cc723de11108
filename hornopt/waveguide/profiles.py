"""The inner walls that designers use, from the throat's rim to the mouth's, as rows (x, r).

A wall is analytic in its design, so that a complex step gives its exact derivative.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import optimize
from scipy.interpolate import BSpline

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError

_STEPS = np.linspace(0, 1, 401)
_NONE = np.zeros(0)


@dataclass(frozen=True)
class Profile:
    """On its own it is the cone."""

    throat: float
    mouth: float
    depth: float

    @property
    def names(self) -> list[str]:
        return []

    @property
    def start(self) -> Reals:
        return _NONE

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        return _NONE, _NONE

    def snapped(self, design: Reals, share: float) -> Reals:
        """The nearest point of a lattice about the start, with steps of about this share."""
        return design

    def wall(self, design: Reals) -> Reals:
        return np.column_stack([self.depth * _STEPS, self._radii(_STEPS)])

    def _radii(self, shares: Reals) -> Reals:
        return self.throat + (self.mouth - self.throat) * shares


class Exponential(Profile):
    def _radii(self, shares: Reals) -> Reals:
        return np.asarray(self.throat * (self.mouth / self.throat) ** shares)


def tractrix_depth(throat: float, mouth: float, widest: float) -> float:
    """From one radius to the other, on the tractrix that would end at the radius `widest`."""
    return float(np.diff(_tractrix(np.arcsin([throat / widest, mouth / widest]), widest)[:, 0])[0])


def _tractrix(slopes: Reals, widest: float) -> Reals:
    return widest * np.column_stack([np.log(np.tan(slopes / 2)) + np.cos(slopes), np.sin(slopes)])


class Tractrix(Profile):
    """One that is deeper than the whole curve is the first part of a wider one."""

    def wall(self, design: Reals) -> Reals:
        def excess(widest: float) -> float:
            return tractrix_depth(self.throat, self.mouth, widest) - self.depth

        if (whole := excess(self.mouth)) > 0.001 * self.depth:
            raise InputError(
                f"a tractrix between these radii is {whole + self.depth:.4g} mm deep or more; "
                "leave out geometry.depth"
            )
        far = self.mouth + 2 * self.depth / np.log(self.mouth / self.throat)
        widest = self.mouth if whole >= 0 else optimize.brentq(excess, self.mouth, far)
        first, last = np.arcsin([self.throat / widest, self.mouth / widest])
        points = _tractrix(first * (last / first) ** _STEPS, widest)
        return points - [points[0, 0], 0]


@dataclass(frozen=True)
class Spline(Profile):
    """A clamped cubic B-spline with uniform knots, which meets the mouth's plane tangentially."""

    count: int
    model: Profile  # which it starts out close to

    @property
    def names(self) -> list[str]:
        return [f"r{i + 1}" for i in range(self.count)]

    @cached_property
    def _shares(self) -> Reals:
        return np.sin(np.pi / 2 * np.arange(1, self.count + 1) / self.count) ** 2

    @cached_property
    def _basis(self) -> Reals:
        knots = np.pad(np.linspace(0, 1, self.count), 3, "edge")
        return np.asarray(BSpline.design_matrix(_STEPS, knots, 3).toarray())

    @cached_property
    def start(self) -> Reals:
        x = self.wall(self.bounds[0])[:, 0]
        radii = np.interp(x, *self.model.wall(self.model.start).T)
        rest = radii - self._basis[:, [0, -1]] @ [self.throat, self.mouth]
        fitted = np.linalg.lstsq(self._basis[:, 1:-1] / radii[:, None], rest / radii)[0]
        return np.maximum.accumulate(fitted).clip(*self.bounds)

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        return np.full(self.count, self.throat), np.full(self.count, self.mouth)

    def snapped(self, design: Reals, share: float) -> Reals:
        snapped = self.start * np.exp(share * np.round(np.log(design / self.start) / share))
        return np.minimum(snapped, np.maximum(design, self.mouth))

    def wall(self, design: Reals) -> Reals:
        x = self.depth * np.concatenate([[0], self._shares, [1]])
        points = self._basis @ np.column_stack([x, np.r_[self.throat, design, self.mouth]])
        points[-1] = self.depth, self.mouth  # exactly, since the mesh's other nodes stay put
        return points


def _os_se(design: Reals, throat: float, depth: float, q: float) -> tuple[Reals, Reals, Reals]:
    """Marcel Batík's formula: x, the oblate spheroid, and the termination that s multiplies."""
    (wide, narrow), (k, n) = np.tan(design[:2] * np.pi / 180), design[2:]
    shares = np.sin(np.pi / 2 * _STEPS**1.5)  # closer at both ends, where it bends most
    x, waist = depth * shares, k * throat
    spheroid = np.sqrt(waist**2 + 2 * waist * x * narrow + (x * wide) ** 2) + throat - waist
    return x, spheroid, depth / q * (1 - (1 - (q * shares + 1e-100) ** n) ** (1 / n))


def os_se_mouth(design: Reals, throat: float, depth: float, q: float, s: float) -> float:
    _, spheroid, termination = _os_se(design, throat, depth, q)
    return float(spheroid[-1] + s * termination[-1])


@dataclass(frozen=True)
class OsSe(Profile):
    """Its s is whatever reaches the mouth."""

    given: tuple[float, ...]
    q: float

    @property
    def names(self) -> list[str]:
        return ["alpha", "alpha0", "k", "n"]

    @property
    def start(self) -> Reals:
        return np.array(self.given)

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        cone = np.degrees(np.arctan2(self.mouth - self.throat, self.depth))
        lower, upper = [0.3 * cone, 0, 0.2, 2], [cone, min(30, cone), 4, 10]
        return np.minimum(lower, self.start), np.maximum(upper, self.start)

    def snapped(self, design: Reals, share: float) -> Reals:
        step = share * np.array([20, 40, self.start[2], self.start[3]])
        return self.start + step * np.round((design - self.start) / step)

    def s(self, design: Reals) -> float:
        _, spheroid, termination = _os_se(design, self.throat, self.depth, self.q)
        return float((self.mouth - spheroid[-1]) / termination[-1])

    def wall(self, design: Reals) -> Reals:
        x, spheroid, termination = _os_se(design, self.throat, self.depth, self.q)
        points = np.column_stack(
            [x, spheroid + termination * (self.mouth - spheroid[-1]) / termination[-1]]
        )
        points[[0, -1]] = (0, self.throat), (self.depth, self.mouth)
        return points
