"""What a waveguide's settings mean together."""

from functools import cached_property
from pathlib import Path
from typing import ClassVar

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.stated import source_of
from hornopt.studies.case import BaseCase
from hornopt.studies.inputs import read_source
from hornopt.studies.units import CELSIUS
from hornopt.waveguide import profiles, settings
from hornopt.waveguide.cost import Cost, interpolated, sound_speed, wave_numbers
from hornopt.waveguide.outlines.reading import read_outline
from hornopt.waveguide.part.section import Bolts, Flange
from hornopt.waveguide.ripple import Ripple, has_ripple, resolving_frequencies
from hornopt.waveguide.shape import Horn, TableShape, WallShape
from hornopt.waveguide.target_table import read_target

_MOUTH, _DEPTH, _CONTROL_POINTS = 130.0, 90.0, 14
INPUT_UNITS = {"temperature": CELSIUS}
_FLANGE = 37.3  # mm beyond the throat's radius
_RIM = 1.5  # diameters of a bolt's hole, from its centre to the flange's edge
_SHARE_OF_CONE, _WIDEST_ALPHA = 0.85, 80  # OS-SE's default alpha leaves room for its termination
_LEAST_SEARCHED, _SEARCHED_ONE_IN = 32, 3
_ANGLES = np.arange(1, 13) / 9  # in half-angles of the coverage
_EDGE_LEVEL = -6  # dB at the half-angle
_LIP = 1 / 6  # of the mouth's radius
_ROUND_THE_BACK = 1.25  # times as long is the latest echo's way, if the horn stands free
_COLD_SHARE = 1e-4  # of all temperatures lie below the coldest that is meshed for
_FIXED = {
    "conical": profiles.Profile,
    "exponential": profiles.Exponential,
    "tractrix": profiles.Tractrix,
}


class WaveguideDefinition(BaseCase):
    """A waveguide's tables, and the shape, band, cost and inputs that follow from them."""

    design_units: ClassVar[tuple[str, ...]] = ("mm", "millimet", "deg")

    model: settings.WaveguideModelTable = settings.WaveguideModelTable()
    geometry: settings.WaveguideGeometryTable = settings.WaveguideGeometryTable()
    os_se: settings.OsSeTable = settings.OsSeTable()
    design: settings.WaveguideDesignTable = settings.WaveguideDesignTable()
    band: settings.BandTable = settings.BandTable()
    target: settings.TargetTable = settings.TargetTable()
    inputs: settings.WaveguideInputsTable = settings.WaveguideInputsTable()
    part: settings.PartTable = settings.PartTable()
    objective: settings.WaveguideObjectiveTable = settings.WaveguideObjectiveTable()
    solver: settings.WaveguideSolverTable = settings.WaveguideSolverTable()

    @cached_property
    def shape(self) -> WallShape:
        """What turns a design into an outline: a profile with its lip, or a table's points."""
        geometry = self.geometry
        if geometry.table:
            return self.shape_in(Path(self.model.folder, geometry.table))
        is_free = geometry.mounting == "free"
        return Horn(self._profile(), is_free, self.part.wall_thickness, self.lip_radius)

    @property
    def lip_radius(self) -> float:
        """By default only a wall that is to be designed, and stands free, has a lip.

        A sharp edge in the open can give a ripple of 1 dB, which the wall within it barely changes.
        """
        geometry = self.geometry
        if geometry.lip_radius is not None:
            return geometry.lip_radius
        if geometry.mounting != "free" or geometry.profile not in ("spline", "os-se"):
            return 0.0
        return max(round(_LIP * (geometry.mouth_radius or _MOUTH)), 2 * self.part.wall_thickness)

    def shape_in(self, table: Path) -> WallShape:
        """The outline in a table, mounted as the case says."""
        geometry = self.geometry
        points = read_outline(table, geometry.simplify)
        return TableShape(points, geometry.mounting == "free", self.part.wall_thickness)

    @property
    def is_convex(self) -> bool:
        """Whether the wall's slope must never fall. By default so, if the wall must rise."""
        return self.design.rising if self.design.convex is None else self.design.convex

    @property
    def throat_angle(self) -> float | None:
        """The half-angle at which the wall must leave the throat; None if any will do.

        By default it is that of the start. A dome has no exit angle, and a wall that need not be
        convex keeps none.
        """
        geometry = self.geometry
        if (stated := geometry.throat_angle) is not None:
            return None if isinstance(stated, str) else stated
        if geometry.dome_height or not self.is_convex:
            return None
        if self.os_se.alpha0 < self._cone or geometry.profile == "os-se":
            return self.os_se.alpha0
        return max(self._cone / 2, 0)

    @property
    def _cone(self) -> float:
        """The half-angle of the straight line from the throat's rim to the mouth's."""
        geometry = self.geometry
        size = geometry.throat_radius, geometry.mouth_radius or _MOUTH, geometry.depth or _DEPTH
        return profiles.Profile(*size).cone_angle

    @property
    def throat_problem(self) -> str | None:
        """Why no wall whose slope never falls can leave the throat at its angle; or None."""
        angle, cone = self.throat_angle, self.shape.profile.cone_angle
        if not self.is_convex or angle is None or angle < cone:
            return None
        return (
            f"a convex wall that leaves the throat at {angle:g}° cannot end at the mouth, which "
            f"lies at {cone:.3g}° from the throat's rim. geometry.throat_angle is a half-angle; "
            "reduce that angle or the depth."
        )

    def _profile(self) -> profiles.Profile:
        geometry, design, given = self.geometry, self.design, self.os_se
        throat, mouth = geometry.throat_radius, geometry.mouth_radius or _MOUTH
        depth = geometry.depth or _DEPTH
        alpha, cone, angle = given.alpha, self._cone, self.throat_angle
        if alpha is None:
            alpha = min(
                self.target.coverage / 2,
                _SHARE_OF_CONE * cone if given.s is None else _WIDEST_ALPHA,
            )
        start = alpha, given.alpha0 if angle is None else angle, given.k, given.n
        if given.s is not None:
            mouth = profiles.os_se_mouth(np.array(start), throat, depth, given.q, given.s)
        os_se = profiles.OsSe(throat, mouth, depth, start, given.q)
        if geometry.profile == "os-se":
            return os_se
        if geometry.profile == "spline":
            listed = design.start or design.lower or design.upper
            count = design.control_points or (len(listed) if listed else _CONTROL_POINTS)
            return profiles.Spline(
                throat, mouth, depth, max(count, 2), os_se, angle, self.is_convex
            )
        if geometry.profile == "tractrix" and mouth > throat:
            depth = geometry.depth or profiles.tractrix_depth(throat, mouth, mouth)
        return _FIXED.get(geometry.profile, profiles.Profile)(throat, mouth, depth)

    def flange(self, throat: float) -> Flange:
        """That of the printed part, about a throat of this radius."""
        part = self.part
        bolts = (
            Bolts(part.bolts, part.bolt_circle, part.bolt_diameter) if part.bolt_circle else None
        )
        usual = max(throat + _FLANGE, bolts.circle / 2 + _RIM * bolts.diameter if bolts else 0)
        return Flange(part.flange_radius or usual, part.flange_thickness, bolts)

    @property
    def frequencies(self) -> Reals:
        """The band, evenly in log f."""
        return np.geomspace(self.band.low, self.band.high, self.band.count)

    @cached_property
    def cost(self) -> Cost:
        """The cost over the whole band."""
        return self._cost_on(self.frequencies)

    @cached_property
    def searched_cost(self) -> Cost:
        """The cost on fewer frequencies, each in the middle of those that it stands for."""
        count = self.band.count
        few = min(self.band.searched or max(count // _SEARCHED_ONE_IN, _LEAST_SEARCHED), count)
        places = (np.arange(few) + 0.5) * count / few - 0.5
        return self._cost_on(np.exp(np.interp(places, range(count), np.log(self.frequencies))))

    @cached_property
    def ripple(self) -> Ripple | None:
        """The ripple as a search takes it, or None if the band is too narrow to have one."""
        low, high = self.band.low, self.band.high
        if not has_ripple(low, high):
            return None
        # Sound goes to the mouth and back, and if the horn stands free, round it too.
        profile, speed = self.shape.profile, sound_speed(self.coldest)
        way = (
            2
            * np.hypot(profile.depth, profile.mouth)
            * (_ROUND_THE_BACK if self.shape.is_free else 1)
        )
        return Ripple(resolving_frequencies(low, high, way / 1000 / speed))

    def _cost_on(self, frequencies: Reals) -> Cost:
        target = self.target
        if target.table:
            table = read_target(Path(self.model.folder, target.table))
            angles = np.array(target.angles or np.unique(table[table[:, 1] > 0, 1]))
            if not angles.size or angles.max() > table[:, 1].max():
                raise InputError(
                    f"{target.table} ends at {table[:, 1].max():g}°; extend the table to larger "
                    "angles"
                )
            levels, weights = interpolated(table, frequencies, angles)
        else:
            half, widest = target.coverage / 2, 180 if self.shape.is_free else 90
            angles = np.array(target.angles or _ANGLES * min(half, widest / _ANGLES[-1]))
            levels = np.tile(_EDGE_LEVEL * (angles / half) ** 2, (frequencies.size, 1))
            weights = np.ones_like(levels)
        if not weights.any():
            raise InputError(
                f"every weight in {target.table} is zero; make at least one weight positive"
            )
        factors = target.pattern_weight, target.reflection_weight
        return Cost(frequencies, angles, levels, weights / weights.sum(), *factors)

    @property
    def random_inputs(self) -> RandomInputs:
        """The temperature, and then a standard normal ξ for each mode of the wall's error."""
        from scipy import stats

        given = self.inputs
        temperature = read_source(
            "temperature", given.temperature, Path(self.model.folder), INPUT_UNITS
        )
        modes = range(given.wall_modes if given.wall_error else 0)
        return RandomInputs([temperature, *(source_of(f"xi{j + 1}", stats.norm()) for j in modes)])

    @property
    def coldest(self) -> float:
        """The lowest temperature that is likely to be drawn, where the waves are shortest."""
        inputs = self.random_inputs
        return float(inputs.at(np.full((1, inputs.dimension), _COLD_SHARE))[0, 0])

    @property
    def highest_wave_number(self) -> float:
        """The k that the mesh must resolve, per mm."""
        return float(wave_numbers(self.frequencies, sound_speed(self.coldest)).max())

    @property
    def names(self) -> list[str]:
        """The profile's design variables; none for a fixed profile."""
        return self.shape.profile.names

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        """The case's, or else the profile's own."""
        lower, upper = self.shape.profile.bounds
        return np.array(self.design.lower or lower), np.array(self.design.upper or upper)

    @property
    def start(self) -> Reals:
        """The case's, or else the profile's own."""
        return np.array(self.design.start or self.shape.profile.start.clip(*self.bounds))

    def check_rising(self, design: Reals) -> None:
        """Refuse an OS-SE wall that narrows. For a spline that is a linear constraint instead."""
        profile = self.shape.profile
        must_rise = self.design.rising and isinstance(profile, profiles.OsSe)
        if must_rise and np.diff(profile.wall(design)[:, 1]).min() < 0:
            raise InputError(
                "the wall narrows towards the mouth; lower alpha, or set design.rising = false"
            )
