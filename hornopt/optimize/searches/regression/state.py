"""What `auto` carries from one iteration to the next, as a checkpoint stores it."""

import enum
from dataclasses import dataclass
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.probes.scales import ScaleSearch
from hornopt.optimize.run.comparison import Candidate
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.search import Iterate
from hornopt.optimize.searches.regression.descent import BfgsDescent
from hornopt.optimize.searches.regression.polynomial.frame import Frame
from hornopt.optimize.searches.regression.record import Record


class Phase(enum.StrEnum):
    """What the next iteration does."""

    DESCENT = "descent"
    SCALES = "scales"
    REGRESSION = "regression"


@dataclass
class RegressionState(Iterate):
    """`x` and `value` are the regression's iterate.

    All points are in the evaluator's coordinates, some of which may be logarithms.

    Attributes
    ----------
    record
        Every call.
    phase
        A `Phase`. Release 0.3.0 had "evolution" and "race" too, which go on as the regression.
    start
        The start, with its values.
    round_ends
        The count of calls at which the present round is judged.
    round_value
        The iterate's value as that round began.
    has_converged
        Whether x is a strict local minimum of a deterministic function.
    wrong_gradient
        Whether `jac` was found to have the wrong sign.
    linear_units
        Those of the logarithmic coordinates, once they have been widened.
    descent, scales, frame
        The state of each phase, while it has one.
    """

    record: Record
    phase: str
    start: Candidate
    round_ends: int = 0
    round_value: float = 0.0
    has_converged: bool = False
    wrong_gradient: bool = False
    linear_units: Reals | None = None
    descent: BfgsDescent | None = None
    scales: ScaleSearch | None = None
    frame: Frame | None = None

    @property
    def noise_in_values(self) -> float:
        """The `noise`, unless that is the steps of a staircase: those are real differences."""
        return 0.0 if self.record.has_plateaus else self.noise or 0.0

    def open_anew(self) -> None:
        """Have the next iteration measure the noise and the scales again."""
        self.phase, self.has_converged = Phase.SCALES, False
        self.frame = None

    def widen_stretch(self, f: Evaluator, ends: Reals) -> None:
        """Make the logarithmic coordinates linear up to these `ends`, where they are not NaN."""
        assert f.stretch is not None
        old, record = f.stretch, self.record
        new = old.linear_up_to(ends)
        f.use_stretch(new)
        points = new.to_u(old.to_x(record.points))
        if record.gradients.size:
            record.gradients = record.gradients / old.slopes(record.points) * new.slopes(points)
            record.smoothed_gradients = record.gradients.copy()
        record.points, self.linear_units, self.descent = points, new.unit, None
        self.x, self.start.x = new.to_u(old.to_x(np.array([self.x, self.start.x])))

    @classmethod
    def from_earlier_release(cls, stored: dict[str, Any], f: Evaluator) -> "RegressionState":
        """The search opens anew at the stored answer, with the calls that were kept."""
        x = stored["x"] if stored.get("average") is None else stored["average"]
        calls = stored.get("record", stored)  # version 1 had no record, and kept no gradients
        points = calls.get("points", np.zeros((0, x.size)))
        gradients = calls.get("gradients", np.zeros((len(points), x.size * f.has_gradient)))
        if f.stretch:  # those releases had no such coordinates
            x, points = f.stretch.to_u(x), f.stretch.to_u(points)
            gradients = gradients * f.slopes(points) if f.has_gradient else gradients
        record = Record.of(points, calls.get("values", np.zeros(0)), gradients)
        record.has_differed = not calls.get("deterministic", True)
        start = Candidate(f.start, np.array([stored.get("first_value", stored["value"])]))
        return cls(x, stored["value"], record, Phase.SCALES, start)
