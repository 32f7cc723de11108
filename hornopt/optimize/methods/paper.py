"""The methods of Lou, Sun and Nocedal (2024): GP-LS, GP-F and the self-calibrated GP-LS."""

import math

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.noise import relaxation
from hornopt.optimize.methods.gradient_projection import GradientProjection
from hornopt.optimize.methods.line_search import Trial, backtrack, step_to
from hornopt.optimize.methods.options import CalibratedOptions, FixedStepOptions, LineSearchOptions
from hornopt.optimize.methods.protocol import StepRecord

_MAX_BACKTRACKS = 60


class LineSearch[O: LineSearchOptions](GradientProjection[O]):
    """GP-LS."""

    def iterate(self) -> StepRecord:
        """Algorithm 1, lines 4 to 11."""
        state = self.state
        self.calibrate()  # line 4
        gradient = self.current_gradient()  # line 5
        direction = self.direction(gradient)  # line 6
        slope = float(gradient @ direction)
        trial = backtrack(  # lines 7 to 10
            self.f,
            state.x,
            state.value,
            direction,
            slope,
            state.relaxation,
            self.options,
            self.max_backtracks(),
        )
        step = trial.step if self.accept(trial, gradient) else 0.0  # line 11
        self.note_stall(step == 0)
        return StepRecord(step, trial.backtracks, state.relaxation, state.initial_step, -slope)

    def calibrate(self) -> None:
        """GP-LS keeps ε_A and α₀ as they are."""

    def max_backtracks(self) -> int:
        limit = self.options.max_backtracks
        return _MAX_BACKTRACKS if limit is None else limit

    def accept(self, trial: Trial, gradient: Reals) -> bool:
        """A trial that passed the test is biased low, so under noise it is evaluated anew."""
        if self.is_deterministic and not self.f.has_gradient:
            self.state.x, self.state.value, self.state.gradient = trial.x, trial.value, None
            return True
        return self.move_to(trial.x)

    def needs_noise(self) -> bool:
        return super().needs_noise() or (self.options.relaxation is None and not self.f.consistent)

    def prepare(self) -> None:
        super().prepare()
        given, factor = self.options.relaxation, self.options.relaxation_factor
        self.state.relaxation = (
            relaxation(self.state.noise or 0, factor) if given is None else given
        )


class CalibratedLineSearch(LineSearch[CalibratedOptions]):
    """GP-LS-cal, section 5.5."""

    def iterate(self) -> StepRecord:
        record = super().iterate()
        self.state.recent_backtracks.append(record.backtracks)
        # A failed search is news for the calibration, until α₀ can shrink no further.
        self.state.stalled &= record.backtracks == 0 or record.initial_step <= self._floor
        return record

    @property
    def _floor(self) -> float:
        return (
            self.options.min_initial_step or 1e-4 * self.options.initial_step * self.state.step_unit
        )

    def calibrate(self) -> None:
        state, options = self.state, self.options
        if len(state.recent_backtracks) < options.memory:
            return
        average = np.mean(state.recent_backtracks)
        state.recent_backtracks = []
        if average >= 3:  # (5.3)
            state.relaxation = min(1.5 * state.relaxation, 2 * (state.noise or 0))
            state.initial_step = max(0.5 * state.initial_step, self._floor)
        elif average <= 0.1:  # (5.4)
            cap = options.max_initial_step or max(1.0, options.initial_step) * state.step_unit
            state.relaxation *= 0.5
            state.initial_step = min(1.5 * state.initial_step, cap)

    def max_backtracks(self) -> int:
        """β ≥ ρ^(3T), equation (5.5)."""
        limit = self.options.max_backtracks
        return 3 * self.options.memory if limit is None else limit

    def needs_noise(self) -> bool:
        return super().needs_noise() or not self.f.consistent


class FixedStep(GradientProjection[FixedStepOptions]):
    """GP-F, equation (5.1). It steps back only from a point where the function fails."""

    def iterate(self) -> StepRecord:
        state, x = self.state, self.state.x
        gradient = self.current_gradient()
        direction = self.direction(gradient)
        for backtracks in range(_MAX_BACKTRACKS):
            step = 0.5**backtracks
            if self.move_to(step_to(self.f, x, step, direction)):
                break
        else:
            step = 0.0
        self.note_stall(np.array_equal(state.x, x))
        return StepRecord(
            step, backtracks, math.nan, state.initial_step, -float(gradient @ direction)
        )
