"""From a wall, which has no thickness, to a body: to stand free, or to be printed."""

from typing import NamedTuple

import numpy as np
import shapely

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.waveguide.axisymmetric.air import is_baffled
from hornopt.waveguide.axisymmetric.polyline import simplified, without_repeats

_SLIVER = 1e-3  # mm; thinner leftovers of the operations on polygons are dropped
_ARC_SEGMENTS = 24  # in a quarter of a turn
_LEAST_LAND = 0.5  # mm of the flange that must be left beside a hole


class Bolts(NamedTuple):
    """So many holes of a `diameter`, evenly on a `circle` of that diameter; both in mm."""

    number: int
    circle: float
    diameter: float

    @property
    def centres(self) -> Reals:
        """Rows (y, z), the first on the y axis."""
        angles = np.arange(self.number) * 2 * np.pi / self.number
        return self.circle / 2 * np.column_stack([np.cos(angles), np.sin(angles)])


class Flange(NamedTuple):
    """The disc at the back of the part, in mm."""

    radius: float
    thickness: float
    bolts: Bolts | None = None

    def bolt_problem(self, body: float) -> str | None:
        """Why the holes do not fit about a body of this radius; or None."""
        if not self.bolts:
            return None
        number, circle, diameter = self.bolts
        margin = diameter + 2 * _LEAST_LAND
        if circle < (least := 2 * body + margin):
            return (
                f"the holes would cut the wall; the bolt circle's diameter must be {least:.1f} or "
                "more"
            )
        if circle + margin > 2 * self.radius:
            return f"the holes need a flange_radius of {(circle + margin) / 2:.1f} or more"
        if number > 1 and circle * np.sin(np.pi / number) < diameter + _LEAST_LAND:
            return "the holes would run into each other; use fewer bolts"
        return None


def _ring(shape: shapely.Geometry, start: Reals) -> Reals:
    """The outside of the largest polygon, clockwise from its vertex nearest to `start`."""
    largest = max(shapely.get_parts(shape), key=shapely.area)
    points = shapely.get_coordinates(shapely.orient_polygons(largest, exterior_cw=True).exterior)[
        :-1
    ]
    points = np.roll(points, -int(np.linalg.norm(points - start, axis=1).argmin()), axis=0)
    return without_repeats(np.vstack([points, points[0]]))


def _shell(wall: Reals, thickness: float) -> shapely.Geometry:
    """All within the thickness of the wall, on the side away from the air."""
    line = shapely.LineString(simplified(wall, _SLIVER))
    return line.buffer(thickness, _ARC_SEGMENTS, single_sided=True)


def closed(wall: Reals, thickness: float) -> Reals:
    """The outline of a free body: the wall, its back, and a plate behind the throat."""
    if len(wall) < 2:
        wall = np.vstack([wall, wall + np.array([0, thickness])])
    ring = _ring(_shell(wall, thickness), wall[-1])[::-1]  # which now leaves by the wall's end
    back = ring[1 : int(np.linalg.norm(ring - wall[0], axis=1).argmin())]
    behind = wall[0, 0] - thickness
    while True:  # a sharp bend at the throat leaves a hook, which the way to the plate would cut
        body = without_repeats(np.vstack([wall, back, [behind, back[-1, 1]], [behind, 0]]))
        if len(back) == 1 or shapely.LineString(body[len(wall) :]).is_simple:
            return body
        back = back[:-1]


def section(outline: Reals, thickness: float, flange: Flange) -> Reals:
    """The printed part's cross-section, as a ring from the rim of its bore.

    An open outline gets a wall of this thickness. A closed one is the body itself, less what lies
    behind the flange: that is the driver's place.

    Raises
    ------
    InputError
        If there is no wall to print.
    """
    (throat, rim), front = outline[0], int(np.argmax(outline[:, 0] == outline[:, 0].max()))
    if len(outline) < 2 or not front:
        raise InputError("the outline has no depth, so there is no part to print")
    far = float(np.ptp(outline) + abs(outline).max() + thickness)
    if is_baffled(outline):
        body = _shell(outline, thickness)
        # The wall ends flush with the flange; a lip may roll back further.
        reach = min(flange.radius, rim + 2 * thickness)
        body -= shapely.box(throat - far, 0, throat, reach)
    else:
        body = shapely.Polygon([*outline, (throat, 0)])
        body -= shapely.box(throat - far, -1, throat, max(flange.radius, rim))
    bore = [(throat, 0), *outline[: front + 1], (outline[front, 0], 0)]
    ahead = shapely.box(
        outline[front, 0], 0, throat + flange.thickness + np.ptp(outline), flange.radius
    )
    disc = shapely.box(throat, rim, throat + flange.thickness, max(flange.radius, rim))
    disc = disc - shapely.make_valid(shapely.Polygon(bore)) - ahead
    whole = (body | disc).buffer(_SLIVER, join_style="mitre").buffer(-_SLIVER, join_style="mitre")
    return simplified(_ring(whole, outline[0]), _SLIVER / 10).round(9)
