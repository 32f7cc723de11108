"""A waveguide's case, as studies see it: its constraints, checks and defaults."""

import logging
import zlib
from typing import Any, ClassVar, Self, override

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.parallel.team import Team
from hornopt.robust.simulation.model import COST
from hornopt.robust.statement.requirements import Requirement
from hornopt.studies.case import Tables
from hornopt.studies.tables import ConstraintTable
from hornopt.waveguide import profiles
from hornopt.waveguide.case_checks import CHECKS
from hornopt.waveguide.cost import COST_TERMS
from hornopt.waveguide.definition import WaveguideDefinition
from hornopt.waveguide.ripple import RIPPLES, has_ripple
from hornopt.waveguide.settings import FREE

log = logging.getLogger(__name__)

_BUDGET_FOR_THE_MEAN = 240  # a spread or a tail takes many more samples to see
_LIMITS_SINCE_RELEASE_0_3 = (
    ("geometry", "throat_angle", FREE),
    ("design", "convex", False),
    ("target", "ripple", FREE),
)


def _row(coefficients: ArrayLike, lower: float, upper: float | None = None) -> ConstraintTable:
    return ConstraintTable(coefficients=np.ravel(coefficients).tolist(), lower=lower, upper=upper)


class WaveguideCase(WaveguideDefinition):
    """The settings of a job on a waveguide. `case.toml` beside this file explains each."""

    design_tables: ClassVar[tuple[str, ...]] = ("design", "geometry")

    @property
    @override
    def has_gradient(self) -> bool:
        return True

    @property
    @override
    def output_names(self) -> list[str]:
        return [COST, *COST_TERMS, *self.fixed_outputs]

    @property
    @override
    def fixed_outputs(self) -> list[str]:
        return list(RIPPLES) if has_ripple(self.band.low, self.band.high) else []

    @property
    def metric(self) -> Reals | None:
        """With requirements, a spline's search measures each radius against its own size."""
        is_spline = isinstance(self.shape.profile, profiles.Spline)
        return 1 / self.shape.profile.start**2 if is_spline and self.own_requirements() else None

    @override
    def opened(self, team: Team) -> Self:
        if self.geometry.lip_radius is None and self.lip_radius:
            log.warning(
                f"The free-standing horn gets a lip of {self.lip_radius:g} mm radius, because a "
                "sharp edge causes ripple in the response. Set geometry.lip_radius to change the "
                "radius, or to 0 for no lip."
            )
        return self

    @override
    def own_constraints(self) -> tuple[ConstraintTable, ...]:
        profile, angle = self.shape.profile, self.throat_angle
        rows = []
        if isinstance(profile, profiles.OsSe):  # with α₀ <= α <= the cone's, it is convex
            rows += [_row([0, 1, 0, 0], angle, angle)] if angle is not None else []
            rows += [_row([1, -1, 0, 0], 0)] if self.is_convex else []
        if isinstance(profile, profiles.Spline):
            matrix, offsets = profile.slopes
            if angle is not None:
                slope = np.tan(np.radians(angle)) - offsets[0]
                rows.append(_row(matrix[0], slope, slope))
            if self.is_convex:  # the first slope is no less than 0, so the wall rises too
                rows += map(_row, np.diff(matrix, axis=0), -np.diff(offsets))
            elif self.design.rising:
                rows += [_row(each, 0) for each in np.diff(np.eye(profile.count), axis=0)]
        return tuple(rows)

    @override
    def own_requirements(self) -> tuple[Requirement, ...]:
        most = self.target.ripple
        is_free = isinstance(most, str) or not self.fixed_outputs
        return () if is_free else (Requirement("ripple", upper=float(most)),)

    @override
    def without_own_requirements(self) -> Tables:
        return {"target": {"ripple": FREE}}

    @override
    def as_stored(self, settings: dict[str, Any]) -> Tables:
        """Release 0.2.0 had no limits on the throat's angle, the slope and the ripple."""
        tables: Tables = {}
        for table, key, unlimited in _LIMITS_SINCE_RELEASE_0_3:
            own, stored = getattr(self, table), settings.get(table, {})
            if key not in own.model_fields_set:
                tables[table] = {key: stored.get(key, unlimited)}
            elif key not in stored and getattr(own, key) != unlimited:
                raise InputError(
                    f"this run was begun without {table}.{key}, and adding that setting would "
                    "change the problem. Remove the setting to resume the run, or begin a new run "
                    "from its design with --start."
                )
        if self.geometry.lip_radius is None:  # nor did it give a free horn a lip
            lip = settings.get("geometry", {}).get("lip_radius")
            tables["geometry"] = tables.get("geometry", {}) | {"lip_radius": lip}
        if self.geometry.dome_height and "dome_height" not in settings.get("geometry", {}):
            raise InputError(
                "this run was begun without a dome; remove geometry.dome_height to resume it"
            )
        return tables

    @override
    def fitted_to(self, design: Reals) -> Tables:
        stated = self.design.model_fields_set & {"control_points", "start", "lower", "upper"}
        is_open = isinstance(self.shape.profile, profiles.Spline) and not stated
        return {"design": {"control_points": design.size}} if is_open else {}

    @override
    def check_design(self, design: Reals) -> None:
        if not self.names:
            raise InputError("this profile has no design variables; leave out --design")
        super().check_design(design)
        if not (design[2:] > 0).all() or (self.geometry.profile == "spline" and design.min() <= 0):
            raise InputError("radii, and OS-SE's k and n, must be positive; check the design")

    @override
    def require_design(self) -> None:
        if not self.names:
            raise InputError(
                'this profile has no design variables. Set geometry.profile = "spline" or "os-se", '
                "or simulate it with `hornopt solve` or `hornopt evaluate`."
            )
        if problem := self.throat_problem:
            raise InputError(problem)

    @override
    def defaults(self) -> Tables:
        tables = super().defaults()
        if not self.optimizer.has_limit and self.objective.risk == "mean":
            tables = {"optimizer": {"budget": _BUDGET_FOR_THE_MEAN}}
        lip = {"lip_radius": self.lip_radius}
        return tables | {"solver": {"kind": self.solver.chosen()}, "geometry": lip}

    @override
    def fixed_settings(self) -> dict[str, Any]:
        """The part may change, as long as the sound does not see it."""
        fixed, cost = super().fixed_settings(), self.cost
        seen = self.shape.is_free or self.lip_radius
        fixed["geometry"]["lip_radius"] = self.lip_radius
        fixed["part"] = {"wall_thickness": self.part.wall_thickness} if seen else {}
        target = np.vstack([cost.angles, cost.levels, cost.weights]).astype(np.float32)
        return fixed | {
            "the inputs": self.random_inputs.fingerprint(),
            "the target's checksum": zlib.crc32(target.tobytes()),
        }

    @override
    def conflicts(self, invalid: list[str]) -> list[str]:
        """Each check builds on those before it, so the first to find a fault ends them."""
        if invalid:
            return []
        found = (list(check(self)) for check in CHECKS)
        return next(filter(None, found), None) or super().conflicts(invalid)
