"""The air in and around an outline, up to a sphere: what is meshed, and what is refused."""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.waveguide.axisymmetric.polyline import crossings, enclosed_area
from hornopt.waveguide.axisymmetric.radiation import Sphere

_MARGIN = 0.15  # of the horn's reach, and at most half a wavelength
_SPHERE_POINTS = 721
_FINEST_DETAIL = 1e-4  # the throat's radius, as a share of the horn's size


def is_baffled(outline: Reals) -> bool:
    return bool(outline[-1, 1] > 0)


@dataclass(frozen=True)
class Air:
    """`ring` runs clockwise: the throat's centre, the outline, the sphere, and back on the axis."""

    ring: Reals
    sphere: Sphere
    outline_points: int

    @classmethod
    def around(cls, outline: Reals, wavelength: float, margin: float = 1.0) -> "Air":
        """`margin` scales the gap between the horn and the sphere, which no result depends on."""
        x, baffled = outline[:, 0], is_baffled(outline)
        centre = float(x[-1] if baffled else (x.min() + x.max()) / 2)
        # Whatever lies behind a baffle is outside its hemisphere, unless a segment leads there.
        counts = np.convolve(x >= centre, [1, 1, 1])[1:-1] > 0 if baffled else x == x
        seen = np.column_stack([(x - centre).clip(0 if baffled else -np.inf), outline[:, 1]])[
            counts
        ]
        reach = float(np.linalg.norm(seen, axis=1).max())
        radius = reach + margin * min(_MARGIN * reach, wavelength / 2)
        angles = np.linspace(np.pi / 2 if baffled else np.pi, 0, _SPHERE_POINTS)
        arc = radius * np.column_stack([np.cos(angles), np.sin(angles)]).round(15) + [centre, 0]
        throat = [x[0], 0.0]
        ring = np.vstack([throat, outline, arc, throat])
        return cls(ring, Sphere(centre, radius, baffled), len(outline))

    @property
    def area(self) -> float:
        return -enclosed_area(self.ring)


def check_outline(outline: Reals) -> None:
    """Refuse one that bounds no air, and say where."""

    def place(row: int) -> str:
        return "x = {:.6g}, r = {:.6g} mm".format(*outline[np.clip(row, 0, len(outline) - 1)])

    x, r = outline.T
    if not np.isfinite(outline).all():
        raise InputError("the outline has a value that is not finite; check its parameters")
    if (on_axis := np.flatnonzero(np.append(r[:-1] <= 0, r[-1] < 0 or r[0] <= 0))).size:
        raise InputError(
            f"the outline touches or crosses the axis at {place(on_axis[0])}. It must start at "
            "the throat's rim and keep r > 0; only a free-standing body's last point has r = 0."
        )
    if not is_baffled(outline) and x[-1] >= x[0]:
        raise InputError(
            f"the outline ends on the axis at {place(len(x))}, in front of the throat, and so "
            "shuts the horn. End a free-standing body behind the throat, or stop at the mouth."
        )
    if r[0] < _FINEST_DETAIL * np.ptp(outline, axis=0).max():
        raise InputError(
            f"the throat's radius of {r[0]:.3g} mm is tiny beside the rest; check the units"
        )
    air = Air.around(outline, np.inf)
    if (pairs := crossings(air.ring)).size:
        first, second = np.sort(pairs[0])
        what = "the throat" if first == 0 else "the baffle" if second >= len(x) else "itself"
        other = f", and the one from {place(second - 1)}" * (what == "itself")
        raise InputError(
            f"the outline crosses or touches {what}: see the segment from "
            f"{place((first or second) - 1)}{other}. List the points in order from the throat, "
            "and give a wall that turns back a thickness."
        )
