"""From a design to the outline that is simulated, and to the part that is printed."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.waveguide.axisymmetric.air import is_baffled
from hornopt.waveguide.axisymmetric.polyline import along, arc_lengths, without_repeats
from hornopt.waveguide.part.section import closed
from hornopt.waveguide.profiles import Profile

_COMPLEX_STEP = 1e-30
_ROLL_TO_BAFFLE, _FREE_ROLL = 90, 150  # degrees through which a lip turns back
_BENT_POINTS = 201  # at least, on a table's wall that is given errors
_FLUSH = 1e-3  # of the depth: a lip that ends no further back has not rolled
EXACT = np.zeros(0)  # the errors of a wall that has none


def _with_errors(wall: Reals, errors: Reals) -> Reals:
    """The wall with Σ errorsⱼ sin(jπs) mm added to its radius; s is the share of its length."""
    if not errors.any() or len(wall) < 2:
        return wall
    lengths = arc_lengths(wall)
    waves = np.sin(np.pi * np.outer(lengths[1:-1] / lengths[-1], np.arange(1, errors.size + 1)))
    return wall + np.outer(np.pad(waves @ errors, 1), [0, 1])


class WallShape(ABC):
    """A horn's wall as a function of the design: an outline to simulate, and one to print.

    Attributes
    ----------
    profile
        What says which design variables there are.
    is_free
        Whether it stands free, rather than in a baffle.
    thickness
        That of the wall, in mm.
    """

    profile: Profile
    is_free: bool
    thickness: float

    @abstractmethod
    def outline(self, design: Reals, errors: Reals = EXACT) -> Reals:
        """The outline to simulate.

        Parameters
        ----------
        design
            The value of each of the profile's variables.
        errors
            The amplitudes in mm of sin(jπs), j = 1, 2, …, in the radius of the wall, with s the
            share of its length. The wall runs from the throat to the foremost point.

        Returns
        -------
        outline
            Rows (x, r) in mm, from the throat's rim.
        """

    @abstractmethod
    def printed(self, design: Reals) -> Reals:
        """The outline of the part's faces that the sound meets. An open one has a flat front."""

    @property
    def dimensions(self) -> str:
        """Those of the profile, in words. The mouth is the first point at the very front."""
        profile = self.profile
        return (
            f"throat radius {profile.throat:.4g} mm, mouth radius {profile.mouth:.4g} mm, "
            f"depth {profile.depth:.4g} mm"
        )

    @property
    def rolls_back_to_baffle(self) -> bool:
        """Whether its lip ends behind its front, where the baffle then is."""
        x = self.outline(self.profile.start)[:, 0]
        return not self.is_free and x[-1] < x.max() - _FLUSH * np.ptp(x)

    def slopes(self, design: Reals, errors: Reals, by_points: Reals) -> Reals:
        """The gradient by the design, from `by_points`, which is that by the `outline`'s points.

        The outline's own derivatives are found by a complex step, and so are exact to rounding.
        """
        steps = design + 1j * _COMPLEX_STEP * np.eye(design.size)
        rates = [self.outline(step, errors).imag / _COMPLEX_STEP for step in steps]
        return np.array([np.sum(rate * by_points) for rate in rates])


class TableShape(WallShape):
    """An outline as a table gives it. Its `profile` is a cone of that size, without variables.

    Parameters
    ----------
    points
        The table's rows (x, r), in mm.
    stands_free, thickness
        Whether one that ends off the axis is to be closed, by a wall of so many mm.
    """

    def __init__(self, points: Reals, stands_free: bool, thickness: float) -> None:
        self._given, self.thickness = points, thickness
        self.points = closed(points, thickness) if stands_free and is_baffled(points) else points
        self.is_free, (x, r) = not is_baffled(self.points), points.T
        self.profile = Profile(r[0], r[x.argmax()], x.max() - x[0])

    @override
    def outline(self, design: Reals, errors: Reals = EXACT) -> Reals:
        if not errors.size:
            return self.points
        x, places = self.points[:, 0], arc_lengths(self.points)
        front = int(np.argmax(x == x.max()))
        # Long segments need points between their ends, to bend.
        fine = np.union1d(places[: front + 1], np.linspace(0, places[front], _BENT_POINTS))
        wall = without_repeats(along(self.points, places, fine)) if front else self.points[:1]
        return np.vstack([_with_errors(wall, errors)[:-1], self.points[front:]])

    @override
    def printed(self, design: Reals) -> Reals:
        points = self._given
        is_at_front = is_baffled(points) and points[-1, 0] == points[:, 0].max()
        return np.vstack([points, points[-1] + [0, self.thickness]]) if is_at_front else points


@dataclass
class Horn(WallShape):
    """A profile made into a body, with a wall and perhaps a lip that rolls back.

    Attributes
    ----------
    lip_radius
        The outer radius of the lip's roll in mm, or 0 for none.
    """

    profile: Profile
    is_free: bool
    thickness: float
    lip_radius: float

    def _lip(self, mouth: Reals) -> tuple[Reals, Reals]:
        """The lip's front, onwards from the mouth's rim, and its back, towards the horn again."""
        t, radius = self.thickness, self.lip_radius
        if not radius:
            return mouth + np.array([[0, t]]), mouth + np.array([[-t, t]])
        roll = _FREE_ROLL if self.is_free else _ROLL_TO_BAFFLE
        angles = np.radians(np.linspace(0, roll, roll + 1))
        centre = np.add(mouth, [-radius, t])
        arc = np.column_stack([np.cos(angles), np.sin(angles)])
        return centre + radius * arc, centre + (radius - t) * arc[::-1]

    def outline(self, design: Reals, errors: Reals = EXACT) -> Reals:
        """The profile's wall with its errors, then the lip, and if it stands free the back."""
        wall, t = self.profile.wall(design), self.thickness
        made = _with_errors(wall, errors)
        front, back = self._lip(wall[-1].real)
        if not self.is_free:
            return np.vstack([made, front]) if self.lip_radius else made
        # The outside is the wall moved back and out, which never meets a wall that rises. Unlike
        # that of `closed`, it is analytic in the design. A plate behind the throat is the driver.
        outside = np.add(wall[-2::-1], [-t, t])
        return np.vstack([made, front, back, outside, [-t, 0]])

    def printed(self, design: Reals) -> Reals:
        """The wall and the front of the lip."""
        wall = self.profile.wall(design)
        return without_repeats(np.vstack([wall, self._lip(wall[-1])[0]]))
