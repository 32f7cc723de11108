"""The inner walls that designers use, from the throat's rim to the mouth's, as rows (x, r).

A wall is analytic in its design, so that a complex step gives its exact derivative.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, override

import numpy as np
from scipy import optimize
from scipy.interpolate import BSpline

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError

_STEPS = np.linspace(0, 1, 401)  # a curve's parameter at the points of the wall
_NONE = np.zeros(0)  # the design of a profile without variables
_DEPTH_TOLERANCE = 0.001  # the share by which a tractrix's depth may be too small, from rounding
_SPLINE_DEGREE = 3
_CROWDING = 1.3  # of points towards the throat, so that the first segment shows its angle
_OS_SE_ANGLE_SCALES = 20, 40  # degrees in α and α₀ that count as a relative change of 1
_TINY = 1e-100  # keeps the base of a complex power off zero


@dataclass(frozen=True)
class Profile:
    """A family of walls between a throat and a mouth. This base class is the cone.

    A subclass with design variables fills `names`, `start`, `bounds`, `snapped` and `wall`. One
    without fills `wall`, or only `_radii`.

    Attributes
    ----------
    throat, mouth
        The radii at the two ends, in mm.
    depth
        The distance between them along the axis, in mm.
    """

    throat: float
    mouth: float
    depth: float

    @property
    def names(self) -> list[str]:
        """The names of the design variables, in their order; here there are none."""
        return []

    @property
    def start(self) -> Reals:
        """The design from which a search begins, with an entry for each of the `names`."""
        return _NONE

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        """The default lower and upper bounds of the design, each in the shape of `start`."""
        return _NONE, _NONE

    @property
    def cone_angle(self) -> float:
        """The half-angle in degrees of the straight line from the throat's rim to the mouth's."""
        return float(np.degrees(np.arctan2(self.mouth - self.throat, self.depth)))

    def throat_angle(self, design: Reals) -> float:
        """The half-angle in degrees at which the wall of a design leaves the throat."""
        along, across = np.diff(self.wall(design)[:2], axis=0)[0]
        return float(np.degrees(np.arctan2(across, along)))

    def snapped(self, design: Reals, share: float) -> Reals:
        """The nearest design on a lattice about the start, so that close designs share a mesh.

        Parameters
        ----------
        design
            The value of each design variable.
        share
            The lattice's step, roughly as a relative change of a variable.

        Returns
        -------
        snapped
            A design that depends on the arguments alone. It may lie outside the bounds.
        """
        return design

    def wall(self, design: Reals) -> Reals:
        """The inner wall of one design.

        Parameters
        ----------
        design
            The value of each design variable. It may be complex, and the wall must be analytic in
            it, for derivatives by a complex step.

        Returns
        -------
        points
            Rows (x, r) in mm, from the throat's rim at x = 0 to the mouth's. Their number and the
            two ends must not depend on the design, since a mesh is moved from one to another.

        Raises
        ------
        InputError
            If the family has no wall of these dimensions.
        """
        return np.column_stack([self.depth * _STEPS, self._radii(_STEPS)])

    def _radii(self, shares: Reals) -> Reals:
        """The radius in mm at each of these shares of the depth."""
        return self.throat + (self.mouth - self.throat) * shares


class Exponential(Profile):
    """The wall whose radius grows by a constant factor per length."""

    def _radii(self, shares: Reals) -> Reals:
        return np.asarray(self.throat * (self.mouth / self.throat) ** shares)


def tractrix_depth(throat: float, mouth: float, widest: float) -> float:
    """The depth between two radii, on the tractrix that would end at the radius `widest`."""
    ends = _tractrix(np.arcsin([throat / widest, mouth / widest]), widest)
    return float(ends[1, 0] - ends[0, 0])


def _tractrix(slopes: Reals, widest: float) -> Reals:
    """The points (x, r) at which a tractrix makes these angles with the axis, in radians."""
    return widest * np.column_stack([np.log(np.tan(slopes / 2)) + np.cos(slopes), np.sin(slopes)])


class Tractrix(Profile):
    """A tractrix. If the depth exceeds the whole curve's, it is the first part of a wider one."""

    @override
    def wall(self, design: Reals) -> Reals:
        def excess(widest: float) -> float:
            return tractrix_depth(self.throat, self.mouth, widest) - self.depth

        if (whole := excess(self.mouth)) > _DEPTH_TOLERANCE * self.depth:
            raise InputError(
                f"a tractrix between these radii is at least {whole + self.depth:.4g} mm deep; "
                "leave out geometry.depth"
            )
        # A wide tractrix is about widest · log(mouth/throat) deep, so this brackets the root.
        far = self.mouth + 2 * self.depth / np.log(self.mouth / self.throat)
        widest = self.mouth if whole >= 0 else optimize.brentq(excess, self.mouth, far)
        first, last = np.arcsin([self.throat / widest, self.mouth / widest])
        points = _tractrix(first * (last / first) ** _STEPS, widest)
        return points - [points[0, 0], 0]


class ControlSlopes(NamedTuple):
    """Those of a spline's control polygon, from the throat on: `matrix` @ design + `offsets`."""

    matrix: Reals
    offsets: Reals


@dataclass(frozen=True)
class Spline(Profile):
    """A clamped cubic B-spline with uniform knots, whose control points crowd at both rims.

    The design is the radii of the control points between the two rims.

    Attributes
    ----------
    count
        The number of those points.
    model
        The profile to whose start the spline's own is fitted.
    angle
        The half-angle in degrees at which the wall must leave the throat, or None.
    is_convex
        Whether its slope must never fall.
    """

    count: int
    model: Profile
    angle: float | None = None
    is_convex: bool = False

    @property
    def names(self) -> list[str]:
        """r1, r2, …, from the throat on."""
        return [f"r{i + 1}" for i in range(self.count)]

    @cached_property
    def _shares(self) -> Reals:
        """The x of the design's control points, as shares of the depth. The last is 1."""
        return np.sin(np.pi / 2 * np.arange(1, self.count + 1) / self.count) ** 2

    @cached_property
    def _basis(self) -> Reals:
        """The B-splines, with a row a point of the wall and a column a control point."""
        knots = np.pad(np.linspace(0, 1, self.count), _SPLINE_DEGREE, "edge")
        steps = _STEPS if self.angle is None else _STEPS**_CROWDING
        return np.asarray(BSpline.design_matrix(steps, knots, _SPLINE_DEGREE).toarray())

    @cached_property
    def start(self) -> Reals:
        """The fit to `model` with the least squared relative error, made to meet the limits."""
        x = self.wall(self.bounds[0])[:, 0]  # the same for every design
        radii = np.interp(x, *self.model.wall(self.model.start).T)
        rest = radii - self._basis[:, [0, -1]] @ [self.throat, self.mouth]
        fitted = np.linalg.lstsq(self._basis[:, 1:-1] / radii[:, None], rest / radii)[0]
        rising = np.maximum.accumulate(fitted).clip(*self.bounds)
        if self.angle is None and not self.is_convex:
            return rising
        slopes = self.slopes.matrix @ rising + self.slopes.offsets
        slopes[0] = slopes[0] if self.angle is None else np.tan(np.radians(self.angle))
        slopes = np.maximum.accumulate(slopes) if self.is_convex else slopes
        # All that the slopes add to the first is scaled down, if the wall would pass the mouth.
        x = self.depth * self._shares
        straight, added = (
            self.throat + slopes[0] * x,
            np.cumsum((slopes - slopes[0]) * np.diff(x, prepend=0)),
        )
        room = self.mouth - straight[-1]
        return (straight + added * (room / added[-1] if added[-1] > room > 0 else 1)).clip(
            *self.bounds
        )

    @cached_property
    def slopes(self) -> "ControlSlopes":
        """Those from each control point to the next. The wall's are never outside their range."""
        widths = self.depth * np.diff(self._shares, prepend=0)
        matrix = (np.eye(self.count) - np.eye(self.count, k=-1)) / widths[:, None]
        return ControlSlopes(matrix, -self.throat / widths[0] * (np.arange(self.count) == 0))

    @override
    def throat_angle(self, design: Reals) -> float:
        return float(np.degrees(np.arctan(self.slopes.matrix[0] @ design + self.slopes.offsets[0])))

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        """Every radius lies between the throat's and the mouth's."""
        return np.full(self.count, self.throat), np.full(self.count, self.mouth)

    def snapped(self, design: Reals, share: float) -> Reals:
        """The lattice is even in log r, and rounds no radius up beyond the mouth's."""
        snapped = self.start * np.exp(share * np.round(np.log(design / self.start) / share))
        return np.minimum(snapped, np.maximum(design, self.mouth))

    def wall(self, design: Reals) -> Reals:
        """The spline through the two rims, with these control radii between them."""
        x = self.depth * np.concatenate([[0], self._shares, [1]])
        points = self._basis @ np.column_stack([x, np.r_[self.throat, design, self.mouth]])
        points[-1] = self.depth, self.mouth  # exactly, since the mesh's other nodes stay put
        return points


def _os_se(design: Reals, throat: float, depth: float, q: float) -> tuple[Reals, Reals, Reals]:
    """The parts of `OsSe`'s formula: x, the oblate spheroid, and the termination for s = 1."""
    tan_alpha, tan_alpha0 = np.tan(design[:2] * np.pi / 180)  # np.radians takes no complex step
    k, n = design[2:]
    shares = np.sin(np.pi / 2 * _STEPS**1.5)  # closer at both ends, where it bends most
    x, waist = depth * shares, k * throat
    root = np.sqrt(waist**2 + 2 * waist * x * tan_alpha0 + (x * tan_alpha) ** 2)
    termination = depth / q * (1 - (1 - (q * shares + _TINY) ** n) ** (1 / n))
    return x, root + throat - waist, termination


def os_se_mouth(design: Reals, throat: float, depth: float, q: float, s: float) -> float:
    """The mouth's radius of the `OsSe` wall with the design (α, α₀, k, n) and a given s."""
    _, spheroid, termination = _os_se(design, throat, depth, q)
    return float(spheroid[-1] + s * termination[-1])


@dataclass(frozen=True)
class OsSe(Profile):
    """Marcel Batík's OS-SE: an oblate spheroid with a superelliptic termination.

    With the throat's radius r₀ and the depth L::

        r(x) = sqrt((k r₀)² + 2 k r₀ x tan α₀ + x² tan² α) + r₀ (1 - k)
               + (s L / q) (1 - (1 - (q x / L)ⁿ)^(1/n))

    The design is (α, α₀, k, n), with half-angles in degrees. s is whatever reaches the mouth.

    Attributes
    ----------
    given
        The design to start from.
    q
        The share of the superellipse's length that is used, just below 1.
    """

    given: tuple[float, ...]
    q: float

    @property
    def names(self) -> list[str]:
        """The names of α, α₀, k and n."""
        return ["alpha", "alpha0", "k", "n"]

    @property
    def start(self) -> Reals:
        """The `given` design."""
        return np.array(self.given)

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        """Both angles are at most the cone's. All bounds are widened to hold the start."""
        cone = self.cone_angle
        lower, upper = [0.3 * cone, 0, 0.2, 2], [cone, min(30, cone), 4, 10]
        return np.minimum(lower, self.start), np.maximum(upper, self.start)

    def snapped(self, design: Reals, share: float) -> Reals:
        """The lattice is even in each variable."""
        step = share * np.array([*_OS_SE_ANGLE_SCALES, self.start[2], self.start[3]])
        return self.start + step * np.round((design - self.start) / step)

    @override
    def throat_angle(self, design: Reals) -> float:
        return float(design[1])

    def s(self, design: Reals) -> float:
        """The factor of the termination with which this design reaches the mouth."""
        _, spheroid, termination = _os_se(design, self.throat, self.depth, self.q)
        return float((self.mouth - spheroid[-1]) / termination[-1])

    def wall(self, design: Reals) -> Reals:
        """The formula's curve, with its ends exactly on the two rims."""
        x, spheroid, termination = _os_se(design, self.throat, self.depth, self.q)
        r = spheroid + termination * (self.mouth - spheroid[-1]) / termination[-1]
        points = np.column_stack([x, r])
        points[[0, -1]] = (0, self.throat), (self.depth, self.mouth)
        return points
