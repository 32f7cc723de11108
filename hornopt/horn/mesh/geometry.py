"""The horn's dimensions, and the outline that a design gives it."""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import Reals


@dataclass(frozen=True)
class HornShape:
    """The dimensions that no design changes. The horn lies along x, with its inlet at x = 0.

    Attributes
    ----------
    stations
        The number of half-widths in a design. They cut the flare into one more equal sections.
    duct_length, duct_half_width
        The straight duct, from the inlet to the throat.
    flare_length, mouth_half_width
        The flare, from the throat to the mouth.
    wall_thickness
        That of the duct. Along the flare it tapers to nothing at the lip.
    radius
        R of the radiation condition. The disc of air is centred at (R, 0).
    """

    stations: int
    duct_length: float
    duct_half_width: float
    flare_length: float
    mouth_half_width: float
    wall_thickness: float
    radius: float

    @property
    def section_edges(self) -> Reals:
        """The x of the throat, of each station, and of the mouth."""
        return self.duct_length + np.linspace(0, self.flare_length, self.stations + 2)

    @property
    def straight_flare(self) -> Reals:
        """The design whose walls run straight from the throat to the mouth."""
        return np.linspace(self.duct_half_width, self.mouth_half_width, self.stations + 2)[1:-1]

    @property
    def circle_radius(self) -> float:
        """The radius of the radiation circle, which passes through the inlet's outer corners."""
        return float(np.hypot(self.radius, self.duct_half_width + self.wall_thickness))

    @property
    def headroom(self) -> float:
        """The least height of the radiation circle over the axis, along the flare."""
        reach = np.abs(self.section_edges - self.radius).max()
        return float(np.sqrt(max(self.circle_radius**2 - reach**2, 0)))

    def half_widths(self, design: Reals) -> Reals:
        """The inner half-width at each of `section_edges`."""
        return np.concatenate([[self.duct_half_width], design, [self.mouth_half_width]])

    def outline(self, design: Reals) -> tuple[Reals, Reals]:
        """The x and the y of the upper wall's corners, from the inlet to the lip."""
        y = self.half_widths(design)
        return np.append(0.0, self.section_edges), np.append(y[0], y)

    def ceiling(self, widest: float) -> float:
        """The height up to which nodes move, for half-widths up to `widest`."""
        top = max(widest, self.mouth_half_width, self.duct_half_width)
        wall = self.wall_thickness
        wanted = max(top * 4 / 3, top + 2 * wall)
        halfway_to_circle = (top + wall + self.headroom) / 2
        return min(wanted, halfway_to_circle)

    def estimate_unknowns(self, size: float, degree: int) -> float:
        """A rough count that needs no mesh, from the areas and cell sizes of horn.geo."""
        # Each region counts as the area that would hold as many cells of the far field's `size`.
        air = np.pi * self.circle_radius**2
        flare = 6 * self.flare_length * self.mouth_half_width
        duct = 14 * self.duct_length * self.duct_half_width
        corners = 100 + 6 * self.stations
        return 1.5 * degree**2 * (air + flare + duct + corners) / max(size, 1e-100) ** 2
