"""From a design to the outline that is simulated, and to the part that is printed."""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.waveguide.axisymmetric.air import is_baffled
from hornopt.waveguide.axisymmetric.polyline import along, arc_lengths, without_repeats
from hornopt.waveguide.profiles import Profile

_COMPLEX_STEP = 1e-30
_ROLL = {False: 90, True: 150}  # degrees that a lip turns back: to the baffle, or standing free
EXACT = np.zeros(0)


def _with_errors(wall: Reals, errors: Reals) -> Reals:
    """`errors` are the amplitudes, in mm, of sin(jπs) in the radius."""
    if not errors.any() or len(wall) < 2:
        return wall
    lengths = arc_lengths(wall)
    waves = np.sin(np.pi * np.outer(lengths[1:-1] / lengths[-1], np.arange(1, errors.size + 1)))
    return wall + np.outer(np.pad(waves @ errors, 1), [0, 1])


class Shape:
    """An outline as a table gives it: there is no design."""

    def __init__(self, points: Reals) -> None:
        self.points, self.is_free = points, not is_baffled(points)
        self.profile = Profile(points[0, 1], points[:, 1].max(), np.ptp(points[:, 0]))

    def outline(self, design: Reals, errors: Reals = EXACT) -> Reals:
        """The wall, which has the errors, runs from the throat to the foremost point."""
        if not errors.size:
            return self.points
        x, places = self.points[:, 0], arc_lengths(self.points)
        front = int(np.argmax(x == x.max()))
        # Long segments need points between their ends, to bend.
        fine = np.union1d(places[: front + 1], np.linspace(0, places[front], 201))
        wall = without_repeats(along(self.points, places, fine)) if front else self.points[:1]
        return np.vstack([_with_errors(wall, errors)[:-1], self.points[front:]])

    def slopes(self, design: Reals, errors: Reals, by_points: Reals) -> Reals:
        """The gradient by the design, from that by the outline's points."""
        steps = design + 1j * _COMPLEX_STEP * np.eye(design.size)
        rates = [self.outline(step, errors).imag / _COMPLEX_STEP for step in steps]
        return np.array([np.sum(rate * by_points) for rate in rates])


@dataclass
class Horn(Shape):
    """A profile with a wall of some `thickness`, and perhaps a lip that rolls back."""

    profile: Profile
    is_free: bool
    thickness: float
    lip_radius: float

    def _lip(self, mouth: Reals) -> tuple[Reals, Reals]:
        """Its front, onwards from the mouth's rim, and its back, towards the horn again."""
        t, radius = self.thickness, self.lip_radius
        if not radius:
            return mouth + np.array([[0, t]]), mouth + np.array([[-t, t]])
        angles = np.radians(np.linspace(0, _ROLL[self.is_free], _ROLL[self.is_free] + 1))
        centre, arc = np.add(mouth, [-radius, t]), np.column_stack([np.cos(angles), np.sin(angles)])
        return centre + radius * arc, centre + (radius - t) * arc[::-1]

    def outline(self, design: Reals, errors: Reals = EXACT) -> Reals:
        wall, t = self.profile.wall(design), self.thickness
        made, (front, back) = _with_errors(wall, errors), self._lip(wall[-1].real)
        if not self.is_free:
            return np.vstack([made, front]) if self.lip_radius else made
        # Moved back and out, a rising wall never meets itself. A plate stands for the driver.
        return np.vstack([made, front, back, np.add(wall[-2::-1], [-t, t]), [-t, 0]])

    def section(self, design: Reals, flange_radius: float, flange_thickness: float) -> Reals:
        """The part's cross-section, as a ring from the throat's rim."""
        wall, t = self.profile.wall(design), self.thickness
        front, back = self._lip(wall[-1])
        shares = np.sin(np.linspace(np.pi / 2, 0, 801))  # closer at the mouth, where it is steep
        x = flange_thickness + (back[-1, 0] - flange_thickness) * shares
        # The envelope of discs about the wall never crosses itself, as an offset curve may.
        places = arc_lengths(wall)
        centres = along(wall, places, np.linspace(0, places[-1], 4000))
        room = t**2 - (x[:, None] - centres[:, 0]) ** 2
        r = np.where(room >= 0, centres[:, 1] + np.sqrt(abs(room)), 0).max(axis=1)
        rim = max(flange_radius, r[-1])
        shell = np.column_stack([x, r])[1:]
        flange = [[flange_thickness, rim], [0, rim]]
        return without_repeats(np.vstack([wall, front, back, shell, flange, wall[0]]))
