"""The horn's dimensions, and the outline that a design gives it."""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import Reals


@dataclass(frozen=True)
class HornShape:
    stations: int
    duct_length: float
    duct_half_width: float
    flare_length: float
    mouth_half_width: float
    wall_thickness: float
    radius: float

    @property
    def section_edges(self) -> Reals:
        """x of the throat, of each station, and of the mouth."""
        return self.duct_length + np.linspace(0, self.flare_length, self.stations + 2)

    @property
    def straight_flare(self) -> Reals:
        return np.linspace(self.duct_half_width, self.mouth_half_width, self.stations + 2)[1:-1]

    @property
    def circle_radius(self) -> float:
        return float(np.hypot(self.radius, self.duct_half_width + self.wall_thickness))

    @property
    def headroom(self) -> float:
        """The least height of the radiation circle above the flare."""
        reach = np.abs(self.section_edges - self.radius).max()
        return float(np.sqrt(max(self.circle_radius**2 - reach**2, 0)))

    def half_widths(self, design: Reals) -> Reals:
        """The inner half-width at each of `section_edges`."""
        return np.concatenate([[self.duct_half_width], design, [self.mouth_half_width]])

    def outline(self, design: Reals) -> tuple[Reals, Reals]:
        """x and y along the upper wall, from the inlet to the lip."""
        y = self.half_widths(design)
        return np.append(0.0, self.section_edges), np.append(y[0], y)

    def ceiling(self, widest: float) -> float:
        """The height up to which nodes move, for half-widths up to `widest`."""
        top = max(widest, self.mouth_half_width, self.duct_half_width)
        wall = self.wall_thickness
        return min(max(top * 4 / 3, top + 2 * wall), (top + wall + self.headroom) / 2)

    def estimate_unknowns(self, size: float, degree: int) -> float:
        """A rough count that needs no mesh, from the areas and cell sizes of horn.geo."""
        air = np.pi * self.circle_radius**2
        flare = 6 * self.flare_length * self.mouth_half_width
        duct = 14 * self.duct_length * self.duct_half_width
        corners = 100 + 6 * self.stations
        return 1.5 * degree**2 * (air + flare + duct + corners) / max(size, 1e-100) ** 2
