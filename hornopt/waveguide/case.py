"""A waveguide's case, as studies see it: its constraints, checks and defaults."""

import zlib
from typing import Any, ClassVar, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.studies.case import Tables
from hornopt.studies.tables import ConstraintTable
from hornopt.waveguide import profiles
from hornopt.waveguide.case_checks import CHECKS
from hornopt.waveguide.definition import WaveguideDefinition

_BUDGET_FOR_THE_MEAN = 240  # a spread or a tail takes many more samples to see


class WaveguideCase(WaveguideDefinition):
    """The settings of a job on a waveguide. `case.toml` beside this file explains each."""

    design_tables: ClassVar[tuple[str, ...]] = ("design", "geometry")

    @property
    @override
    def has_gradient(self) -> bool:
        return True

    @override
    def own_constraints(self) -> tuple[ConstraintTable, ...]:
        if not (self.design.rising and isinstance(self.shape.profile, profiles.Spline)):
            return ()
        pairs = zip(self.names, self.names[1:], strict=False)
        return tuple(ConstraintTable(coefficients={a: -1, b: 1}, lower=0) for a, b in pairs)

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

    @override
    def defaults(self) -> Tables:
        tables = super().defaults()
        if not self.optimizer.has_limit and self.objective.risk == "mean":
            tables = {"optimizer": {"budget": _BUDGET_FOR_THE_MEAN}}
        return tables | {"solver": {"kind": self.solver.chosen()}}

    @override
    def fixed_settings(self) -> dict[str, Any]:
        """The part may change, as long as the sound does not see it."""
        fixed, cost = super().fixed_settings(), self.cost
        seen = self.shape.is_free or self.geometry.lip_radius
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
