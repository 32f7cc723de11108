"""Auto with a gradient, or with too many variables to regress on.

Quasi-Newton steps while the signal is strong; then shrinking steps, whose average is the answer.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hornopt.noise.inputs import Vector
from hornopt.optimize.automatic.answer import final_calls, measure
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.line_search import step_to
from hornopt.optimize.method import Status, StepRecord
from hornopt.optimize.options import LineSearchOptions, Options
from hornopt.optimize.projection import ProjectionState
from hornopt.optimize.quasi_newton import QuasiNewton

_LONGEST_STEP = 0.2  # of the variables' scale, for steps that no line search checks
_WINDOW = 8  # iterations over which progress must show above the noise
_GAIN_RATE = 0.3


@dataclass
class DescentState(ProjectionState):
    recent_values: list[float] = field(default_factory=list)
    converged: bool = False
    # The second stage, once `average` is set.
    average: Vector | None = None
    averaged: int = 0
    gain: float = 0.5
    last_step: Vector | None = None


class AveragedDescent(QuasiNewton):
    state: DescentState

    def __init__(self, f: Evaluator, options: Options) -> None:
        shared = vars(options)
        super().__init__(f, LineSearchOptions(**shared, differences="central", stop_at_noise=True))

    def start(self, x: Vector) -> None:
        super().start(x)
        self.restore(vars(self.state))

    def restore(self, state: dict[str, Any]) -> None:
        self.state = DescentState(**state)

    def choose_interval(self) -> None:
        """Central differences err by the third derivative, taken as curvature over scale."""
        super().choose_interval()
        assert self.state.curvature is not None
        scale = self.f.region.local_scale(self.state.x)
        wide = np.cbrt(3 * self.noise_or_roundoff * scale / self.state.curvature)
        self.state.interval = np.minimum(wide, scale / 4)

    def iterate(self) -> StepRecord:
        state = self.state
        with self.f.reserving(final_calls(self.f.budget)):
            if state.average is not None:
                return self._shrinking_step()
            record = super().iterate()
            state.recent_values = [*state.recent_values[-_WINDOW:], state.value]
            gained = state.recent_values[0] - state.value
            is_idle = len(state.recent_values) > _WINDOW and gained <= self.noise_or_roundoff
            if is_idle or super().verdict() is not None:
                self._reassess()
            return record

    def _reassess(self) -> None:
        """Progress has stopped. If the noise has fallen on the way, there is more to be had."""
        state = self.state
        noise, gradient_noise = self.noise_or_roundoff, self._gradient_noise()
        self.prepare()
        state.recent_values, state.quiet_iterations, state.stalled = [], 0, False
        state.gradient = state.gradient if self.f.has_gradient else None
        gradient = self.current_gradient()
        if self.noise_or_roundoff < noise / 3 or self._gradient_noise() < gradient_noise / 3:
            state.converged = self._gradient_noise() < 1e-13 * state.first_gradient
        elif self.is_deterministic and self._gradient_noise() <= 1e-7 * state.first_gradient:
            state.converged = True
        else:
            state.average = state.x
            if state.hessian is None:  # no curvature ever stood clear of the noise
                assert state.gradient_noise is not None
                slope = math.hypot(*self.scale * (abs(gradient) + state.gradient_noise))
                state.hessian = np.diag((slope or 1) / _LONGEST_STEP / self.scale**2)

    def _gradient_noise(self) -> float:
        assert self.state.gradient_noise is not None
        return math.hypot(*self.state.gradient_noise)

    def _shrinking_step(self) -> StepRecord:
        """The gain grows while successive steps agree, and shrinks while they cancel."""
        state, x, metric = self.state, self.state.x, self.state.hessian
        assert state.average is not None and metric is not None
        gradient = self.current_gradient()
        step = self.direction(state.gain * gradient)
        step = step / max(1, abs(step / self.scale).max() / _LONGEST_STEP)
        moved = self.move_to(step_to(self.f, x, 1, step))
        if not moved:
            state.gain /= 2
        elif state.last_step is not None:
            lengths = (step @ metric @ step) * (state.last_step @ metric @ state.last_step)
            agreement = step @ metric @ state.last_step / math.sqrt(lengths) if lengths > 0 else 0
            state.gain = min(state.gain * math.exp(_GAIN_RATE * agreement), 100)
        state.last_step = step
        state.averaged += 1
        # Weights that grow with the square of the count forget the early iterates.
        state.average = state.average + 3 / (state.averaged + 2) * (state.x - state.average)
        return StepRecord(float(moved), 0, math.nan, state.gain, -float(gradient @ step))

    def verdict(self) -> Status | None:
        return Status.STATIONARY if self.state.converged else None

    def conclude(self, status: Status) -> dict[str, Any]:
        state, error = self.state, math.nan
        if status < Status.CALLBACK:
            answer = state.x if state.average is None else self.f.region.project(state.average)
            value, error = measure(self.f, answer, final_calls(self.f.budget))
            if not math.isnan(value):
                state.x, state.value = answer, value
        return super().conclude(status) | {"standard_error": error}
