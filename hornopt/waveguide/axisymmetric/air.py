"""The air in and around an outline, up to a sphere: what is meshed, and what is refused."""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.waveguide.axisymmetric.polyline import crossings, enclosed_area
from hornopt.waveguide.axisymmetric.radiation import Sphere

_MARGIN = 0.15  # from the horn to the sphere, as a share of its reach; at most half a wavelength
_SPHERE_POINTS = 721  # in the polyline that stands for the sphere
_DOME_POINTS = 361
_SMALLEST_THROAT = 1e-4  # its radius, as a share of the horn's size


def is_baffled(outline: Reals) -> bool:
    """Whether the outline ends off the axis, on an infinite baffle, rather than standing free."""
    return bool(outline[-1, 1] > 0)


def source_points(rim: Reals, dome: float) -> Reals:
    """The source from its centre to its rim: a flat piston, or a spherical cap of this height."""
    x, r = rim
    if not dome:
        return np.array([[x, 0], rim])
    radius = (r**2 + dome**2) / (2 * dome)
    angles = np.linspace(0, 2 * np.arctan2(dome, r), _DOME_POINTS)[:-1]
    drops = 2 * radius * np.sin(angles / 2) ** 2
    return np.vstack([np.column_stack([x + dome - drops, radius * np.sin(angles)]), rim])


@dataclass(frozen=True)
class Air:
    """The domain that is meshed, in the half-plane (x, r).

    Attributes
    ----------
    ring
        Its boundary as a closed polyline, clockwise: the source from its centre, the outline, the
        sphere, and back along the axis.
    sphere
        Where the domain ends and the radiation condition holds.
    rim, end
        The ring's rows of the outline's first and last point.
    """

    ring: Reals
    sphere: Sphere
    rim: int
    end: int

    @classmethod
    def around(
        cls, outline: Reals, wavelength: float, margin: float = 1.0, dome: float = 0.0
    ) -> "Air":
        """The air within a sphere that encloses the outline, or a hemisphere before a baffle.

        `margin` scales the gap between the horn and the sphere, which no result depends on. `dome`
        is the height of the source.
        """
        x, baffled, source = outline[:, 0], is_baffled(outline), source_points(outline[0], dome)
        centre = float(x[-1] if baffled else (x.min() + x.max()) / 2)
        offsets = np.vstack([source[:-1], outline]) - [centre, 0]
        if baffled:
            # The hemisphere need enclose only the points before the baffle, and their neighbours,
            # since the segments that lead to those cross its plane.
            is_enclosed = np.convolve(offsets[:, 0] >= 0, [1, 1, 1])[1:-1] > 0
            offsets = offsets[is_enclosed]
            offsets[:, 0] = offsets[:, 0].clip(0)
        reach = float(np.linalg.norm(offsets, axis=1).max())
        radius = reach + margin * min(_MARGIN * reach, wavelength / 2)
        angles = np.linspace(np.pi / 2 if baffled else np.pi, 0, _SPHERE_POINTS)
        # Rounding puts the arc's ends exactly on the axis and the baffle.
        directions = np.column_stack([np.cos(angles), np.sin(angles)]).round(15)
        arc = radius * directions + [centre, 0]
        ring, rim = np.vstack([source[:-1], outline, arc, source[0]]), len(source) - 1
        return cls(ring, Sphere(centre, radius, baffled), rim, rim + len(outline) - 1)

    @property
    def outline(self) -> slice:
        """The ring's rows that are the outline's."""
        return slice(self.rim, self.end + 1)

    @property
    def area(self) -> float:
        """The area of the domain in the half-plane, in mm²."""
        return -enclosed_area(self.ring)


def check_outline(outline: Reals, dome: float = 0.0) -> None:
    """Refuse an outline that bounds no air, with a `dome` of this height in its throat.

    Raises
    ------
    InputError
        If it is not finite, meets the axis before its end, shuts the horn, has a tiny throat, or
        crosses itself, the throat or the baffle. The message says where.
    """

    def place(row: int) -> str:
        return "x = {:.6g}, r = {:.6g} mm".format(*outline[np.clip(row, 0, len(outline) - 1)])

    x, r = outline.T
    if not np.isfinite(outline).all():
        raise InputError("the outline has a value that is not finite; check its parameters")
    is_misplaced = np.append(r[:-1] <= 0, r[-1] < 0 or r[0] <= 0)  # only the last may have r = 0
    if (on_axis := np.flatnonzero(is_misplaced)).size:
        raise InputError(
            f"the outline touches or crosses the axis at {place(on_axis[0])}. It must start at "
            "the throat's rim and keep r > 0; only a free-standing body's last point has r = 0."
        )
    if not is_baffled(outline) and x[-1] >= x[0]:
        raise InputError(
            f"the outline ends on the axis at {place(len(x))}, in front of the throat, and so "
            "shuts the horn. End a free-standing body behind the throat, or end the outline at the "
            "mouth."
        )
    if r[0] < _SMALLEST_THROAT * np.ptp(outline, axis=0).max():
        raise InputError(
            f"the throat's radius of {r[0]:.3g} mm is tiny compared with the rest of the outline; "
            "check the units"
        )
    if dome > r[0]:
        raise InputError(
            f"a dome of {dome:g} mm is higher than the throat's radius, {r[0]:g} mm; the dome can "
            "be at most a hemisphere"
        )
    air = Air.around(outline, np.inf, dome=dome)
    if (pairs := crossings(air.ring)).size:
        first, second = np.sort(pairs[0]) - air.rim  # segment i begins at the outline's row i
        if first < 0:
            what, where = "the dome" if dome else "the throat", place(second)
        elif second >= len(x) - 1:
            what, where = "the baffle", place(first)
        else:
            what, where = "itself", f"{place(first)}, and the segment from {place(second)}"
        raise InputError(
            f"the outline crosses or touches {what}: see the segment from {where}. List the points "
            "in order from the throat; where the wall turns back, give it a thickness."
        )
