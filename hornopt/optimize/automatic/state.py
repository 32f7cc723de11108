"""What `auto` carries from one iteration to the next."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.automatic.record import Record
from hornopt.optimize.methods.protocol import Iterate
from hornopt.optimize.methods.scales import ScaleSearch

DESCENT, SURVEY, SURFACE = "descent", "survey", "surface"


@dataclass
class DescentState:
    gradient: Reals
    scale: Reals
    longest: float  # the most that a step may move a variable, in units of its scale
    hessian: Reals | None = None


@dataclass
class Frame:
    """The units of the regression: a step is (point - x) / scale @ metric."""

    scale: Reals
    metric: Reals
    radius: float
    unit: float  # of the values
    variances: Reals
    products: np.ndarray  # pairs of variables that are known to interact, if not all are fitted
    last_move: Reals
    averaged: float = 0.0  # how many points are near enough to be limited by their noise
    on_course: bool = False  # the last step kept its promise
    quiet_iterations: int = 0
    hessian: Reals | None = None  # of the last fit, in scaled variables
    known_hessian: Reals | None = None  # what it was before a restart


@dataclass
class AutoState(Iterate):
    record: Record
    stage: str
    first_value: float
    noise: float | None = None
    wrong_gradient: bool = False
    descent: DescentState | None = None
    survey: ScaleSearch | None = None
    frame: Frame | None = None

    @classmethod
    def restore(cls, stored: dict[str, Any]) -> "AutoState":
        parts = {"record": Record, "descent": DescentState, "survey": ScaleSearch, "frame": Frame}
        return cls(**stored | {k: kind(**stored[k]) for k, kind in parts.items() if stored[k]})

    @classmethod
    def from_version_1(cls, stored: dict[str, Any], has_gradient: bool) -> "AutoState":
        """The search starts over from the stored answer, with any values that were kept."""
        x = stored["x"] if stored.get("average") is None else stored["average"]
        points = stored.get("points", np.zeros((0, x.size)))
        gradients = np.zeros((len(points), x.size * has_gradient))
        record = Record.of(points, stored.get("values", np.zeros(0)), gradients)
        return cls(x, stored["value"], record, SURVEY, stored["value"])
