"""A waveguide's case: what its settings mean together."""

import zlib
from functools import cached_property
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.robust.inputs import Inputs, source_of
from hornopt.studies import case as base
from hornopt.studies import pictures
from hornopt.studies.inputs import read_source
from hornopt.waveguide import profiles, settings
from hornopt.waveguide.case_checks import CHECKS
from hornopt.waveguide.cost import Cost, interpolated, sound_speed, wave_numbers
from hornopt.waveguide.shape import Horn, Shape
from hornopt.waveguide.tables import read_outline, read_target

if TYPE_CHECKING:
    from hornopt.studies.study import Context, Study

_MOUTH, _DEPTH, _CONTROL_POINTS, _FLANGE = 130.0, 90.0, 14, 37.3
_LEAST_SEARCHED = 32
_BUDGET_FOR_THE_MEAN = 240  # a spread or a tail takes many more samples to see
_ANGLES = np.arange(1, 13) / 9  # in half-angles of the coverage
_FIXED = {
    "conical": profiles.Profile,
    "exponential": profiles.Exponential,
    "tractrix": profiles.Tractrix,
}


class Case(base.BaseCase):
    outcomes: ClassVar[dict[str, str]] = {
        "profile.png": "The profile, to scale",
        "polar-map.png": "Level against angle and frequency",
        "polars.png": "Polar curves",
        "directivity.png": "Directivity index and beamwidth",
        "impedance.png": "The throat's impedance",
        **{name: title for name, title in pictures.OUTCOMES.items() if name != "design.png"},
        **dict.fromkeys(("profile.csv", "sweep.csv", "field.vtu", "* hor *.frd"), ""),
        **dict.fromkeys(("waveguide.stl", "waveguide.step"), ""),
    }

    model: settings.Model = settings.Model()
    geometry: settings.Geometry = settings.Geometry()
    os_se: settings.OsSe = settings.OsSe()
    design: settings.Design = settings.Design()
    band: settings.Band = settings.Band()
    target: settings.Target = settings.Target()
    inputs: settings.Inputs = settings.Inputs()
    part: settings.Part = settings.Part()
    objective: settings.Objective = settings.Objective()
    solver: settings.Solver = settings.Solver()

    @cached_property
    def shape(self) -> Shape:
        geometry = self.geometry
        if geometry.table:
            return Shape(read_outline(Path(self.model.folder, geometry.table)))
        is_free = geometry.mounting == "free"
        return Horn(self._profile(), is_free, self.part.wall_thickness, geometry.lip_radius)

    def _profile(self) -> profiles.Profile:
        geometry, design, given = self.geometry, self.design, self.os_se
        throat, mouth = geometry.throat_radius, geometry.mouth_radius or _MOUTH
        depth = geometry.depth or _DEPTH
        alpha, cone = given.alpha, np.degrees(np.arctan2(mouth - throat, depth))
        if alpha is None:
            alpha = min(self.target.coverage / 2, 0.85 * cone if given.s is None else 80)
        start = alpha, given.alpha0, given.k, given.n
        if given.s is not None:
            mouth = profiles.os_se_mouth(np.array(start), throat, depth, given.q, given.s)
        os_se = profiles.OsSe(throat, mouth, depth, start, given.q)
        if geometry.profile == "os-se":
            return os_se
        if geometry.profile == "spline":
            listed = design.start or design.lower or design.upper
            count = design.control_points or (len(listed) if listed else _CONTROL_POINTS)
            return profiles.Spline(throat, mouth, depth, max(count, 2), os_se)
        if geometry.profile == "tractrix" and mouth > throat:
            depth = geometry.depth or profiles.tractrix_depth(throat, mouth, mouth)
        return _FIXED.get(geometry.profile, profiles.Profile)(throat, mouth, depth)

    @property
    def flange(self) -> tuple[float, float]:
        """Its radius and its thickness."""
        radius = self.part.flange_radius or self.geometry.throat_radius + _FLANGE
        return radius, self.part.flange_thickness

    @property
    def frequencies(self) -> Reals:
        return np.geomspace(self.band.low, self.band.high, self.band.count)

    @cached_property
    def cost(self) -> Cost:
        return self._cost_on(self.frequencies)

    @cached_property
    def searched_cost(self) -> Cost:
        """On fewer frequencies, each in the middle of those that it stands for."""
        count = self.band.count
        few = min(self.band.searched or max(count // 3, _LEAST_SEARCHED), count)
        places = (np.arange(few) + 0.5) * count / few - 0.5
        return self._cost_on(np.exp(np.interp(places, range(count), np.log(self.frequencies))))

    def _cost_on(self, frequencies: Reals) -> Cost:
        target = self.target
        if target.table:
            table = read_target(Path(self.model.folder, target.table))
            angles = np.array(target.angles or np.unique(table[table[:, 1] > 0, 1]))
            if not angles.size or angles.max() > table[:, 1].max():
                raise InputError(f"{target.table} ends at {table[:, 1].max():g}°; give more angles")
            levels, weights = interpolated(table, frequencies, angles)
        else:
            half, widest = target.coverage / 2, 180 if self.shape.is_free else 90
            angles = np.array(target.angles or _ANGLES * min(half, widest / _ANGLES[-1]))
            levels = np.tile(-6 * (angles / half) ** 2, (frequencies.size, 1))
            weights = np.ones_like(levels)
        if not weights.any():
            raise InputError(f"every weight in {target.table} is zero; raise some")
        factors = target.pattern_weight, target.reflection_weight
        return Cost(frequencies, angles, levels, weights / weights.sum(), *factors)

    @property
    def random_inputs(self) -> Inputs:
        from scipy import stats

        given = self.inputs
        temperature = read_source("temperature", given.temperature, Path(self.model.folder))
        modes = range(given.wall_modes if given.wall_error else 0)
        return Inputs([temperature, *(source_of(f"xi{j + 1}", stats.norm()) for j in modes)])

    @property
    def coldest(self) -> float:
        inputs = self.random_inputs
        return float(inputs.at(np.full((1, inputs.dimension), 1e-4))[0, 0])

    @property
    def highest_wave_number(self) -> float:
        return float(wave_numbers(self.frequencies, sound_speed(self.coldest)).max())

    @property
    def is_random(self) -> bool:
        return self.random_inputs.dimension > 0

    @property
    def names(self) -> list[str]:
        return self.shape.profile.names

    @property
    def bounds(self) -> tuple[Reals, Reals]:
        lower, upper = self.shape.profile.bounds
        return np.array(self.design.lower or lower), np.array(self.design.upper or upper)

    @property
    def start(self) -> Reals:
        return np.array(self.design.start or self.shape.profile.start.clip(*self.bounds))

    def own_constraints(self) -> tuple[base.Constraint, ...]:
        if not (self.design.rising and isinstance(self.shape.profile, profiles.Spline)):
            return ()
        pairs = zip(self.names, self.names[1:], strict=False)
        return tuple(base.Constraint(coefficients={a: -1, b: 1}, lower=0) for a, b in pairs)

    def check_rising(self, design: Reals) -> None:
        """For OS-SE, where that is no linear constraint."""
        profile = self.shape.profile
        must_rise = self.design.rising and isinstance(profile, profiles.OsSe)
        if must_rise and np.diff(profile.wall(design)[:, 1]).min() < 0:
            raise InputError(
                "the wall narrows towards the mouth; lower alpha, or set design.rising = false"
            )

    def fitted_to(self, design: Reals) -> base.Tables:
        stated = self.design.model_fields_set & {"control_points", "start", "lower", "upper"}
        is_open = isinstance(self.shape.profile, profiles.Spline) and not stated
        return {"design": {"control_points": design.size}} if is_open else {}

    def check_design(self, design: Reals) -> None:
        if not self.names:
            raise InputError("this profile has no design variables; leave out --design")
        super().check_design(design)
        if not (design[2:] > 0).all() or (self.geometry.profile == "spline" and design.min() <= 0):
            raise InputError("radii, and OS-SE's k and n, must be positive; check the design")

    def require_design(self) -> None:
        if not self.names:
            raise InputError(
                'this profile has no design variables. Set geometry.profile = "spline" or "os-se", '
                "or simulate it with `hornopt solve` or `hornopt evaluate`."
            )

    def defaults(self) -> base.Tables:
        self.require_design()
        tables = super().defaults()
        if tables["optimizer"]["budget"] and self.objective.risk == "mean":
            tables["optimizer"]["budget"] = _BUDGET_FOR_THE_MEAN
        return tables | {"solver": {"kind": self.solver.kind or "sweep"}}

    def fixed_settings(self) -> dict[str, Any]:
        """The part may change, as long as the sound does not see it."""
        fixed, cost = super().fixed_settings(), self.cost
        del fixed["model"]["folder"]
        seen = self.shape.is_free or self.geometry.lip_radius
        fixed["part"] = {"wall_thickness": self.part.wall_thickness} if seen else {}
        target = np.vstack([cost.angles, cost.levels, cost.weights]).astype(np.float32)
        return fixed | {
            "the inputs": self.random_inputs.fingerprint(),
            "the target's checksum": zlib.crc32(target.tobytes()),
        }

    def conflicts(self, invalid: list[str]) -> list[str]:
        """Each check builds on those before it, so the first to find a fault ends them."""
        if invalid:
            return []
        found = (list(check(self)) for check in CHECKS)
        return next(filter(None, found), None) or super().conflicts(invalid)

    @classmethod
    def templates(cls, stem: str) -> dict[str, str]:
        return {".toml": (resources.files(__package__) / "case.toml").read_text(encoding="utf-8")}

    def open(self, context: "Context") -> "Study":
        from hornopt.waveguide.study import WaveguideStudy

        return WaveguideStudy(self, context)
