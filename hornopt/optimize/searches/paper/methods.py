"""The methods of Lou, Sun and Nocedal (2024): GP-LS, its self-calibrated form, and GP-F.

Line and equation numbers are the paper's. `Run.solve` is the outer loop of Algorithm 1 (lines 2, 3,
12 and 13), and `GradientProjection` holds what the methods share.
"""

import math
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.noise import relaxation
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.options import CalibratedOptions, FixedStepOptions, LineSearchOptions
from hornopt.optimize.run.search import StepRecord
from hornopt.optimize.searches.paper.gradient_projection import GradientProjection

_MAX_BACKTRACKS = 60  # at ρ = 1/2, the step is then below the unit roundoff

# The constants of (5.3) to (5.5).
_MANY_BACKTRACKS = 3
_FEW_BACKTRACKS = 0.1
_INCREASE = 1.5
_DECREASE = 0.5
_MAX_RELAXATION = 2  # noise levels
_BACKTRACKS_PER_MEMORY = 3

_STEP_FLOOR = 1e-4  # of the first α₀; (5.3) alone could halve it without end


class TrialPoint(NamedTuple):
    """The point at which a line search ends.

    Attributes
    ----------
    x, value
        The point x + β p̃, and the value of f̃ that passed the test there.
    step
        β. It is 0, with the old point and value, if no trial passed.
    backtracks
        How many times β was reduced.
    """

    x: Reals
    value: float
    step: float
    backtracks: int


def step_to(f: Evaluator, x: Reals, step: float, direction: Reals) -> Reals:
    """P_Ω[x + βp], placed exactly on a bound that it would miss only by rounding."""
    region = f.region
    move = step * direction
    point = np.where(move <= region.lower - x, region.lower, x + move)
    point = np.where(move >= region.upper - x, region.upper, point)
    return region.project(point)


class LineSearch[O: LineSearchOptions](GradientProjection[O]):
    """GP-LS, Algorithm 1: gradient projection with a relaxed Armijo line search.

    x_k is `state.x`, f̃(x_k) `state.value`, ε_A `state.relaxation` and α₀ `state.initial_step`.
    """

    def iterate(self) -> StepRecord:
        """One iteration, lines 4 to 11."""
        state = self.state
        self.calibrate()  # line 4: determine ε_A
        gradient = self.current_gradient()  # line 5: compute g̃
        direction = self.direction(gradient)  # line 6: p̃ ← P_Ω[x - α₀ g̃] - x
        slope = float(gradient @ direction)  # g̃ᵀp̃
        trial = self.backtrack(direction, slope)  # lines 7 to 10: find β
        has_moved = self.accept(trial, gradient)  # line 11: x ← x + β p̃
        step = trial.step if has_moved else 0.0
        self.note_stall(step == 0)
        return StepRecord(step, trial.backtracks, state.relaxation, state.initial_step, -slope)

    def backtrack(self, direction: Reals, slope: float) -> TrialPoint:
        """The line search, lines 7 to 10. It gives β = 0 if no step passes the test."""
        state = self.state
        rho, c = self.options.contraction, self.options.sufficient_decrease
        for backtracks in range(self.max_backtracks() + 1):
            beta = rho**backtracks  # line 7: β ← 1, and line 9: β ← ρ β
            point = step_to(self.f, state.x, beta, direction)  # x + β p̃
            if np.array_equal(point, state.x):
                break
            value = self.f(point)
            # line 8: go on while f̃(x + β p̃) > f̃(x) + c β g̃ᵀp̃ + 2 ε_A
            if value <= state.value + c * beta * slope + 2 * state.relaxation:
                return TrialPoint(point, value, beta, backtracks)
        return TrialPoint(state.x, state.value, 0.0, backtracks)

    def calibrate(self) -> None:
        """Line 4. GP-LS keeps the ε_A of `prepare`, and its α₀, throughout."""

    def max_backtracks(self) -> int:
        """The most times that line 9 is taken in one search."""
        limit = self.options.max_backtracks
        return _MAX_BACKTRACKS if limit is None else limit

    def accept(self, trial: TrialPoint, gradient: Reals) -> bool:
        """Line 11: make the trial point the iterate. False if the function then fails there.

        A value that passed the test is biased low, so under random noise f is evaluated anew.
        `gradient` is g̃ at the old iterate, for a subclass that learns from the step.
        """
        if self.is_deterministic and not self.f.has_gradient:
            self.state.x, self.state.value, self.state.gradient = trial.x, trial.value, None
            return True
        return self.move_to(trial.x)

    def needs_noise(self) -> bool:
        """Also for ε_A, unless that is given or the samples are consistent (appendix C)."""
        return super().needs_noise() or (self.options.relaxation is None and not self.f.consistent)

    def prepare(self) -> None:
        """Also set ε_A: as given, or λ ε_f by (4.2)."""
        super().prepare()
        state, options = self.state, self.options
        if options.relaxation is None:
            state.relaxation = relaxation(state.noise or 0, options.relaxation_factor)
        else:
            state.relaxation = options.relaxation


class CalibratedLineSearch(LineSearch[CalibratedOptions]):
    """GP-LS-cal, section 5.5: GP-LS that adjusts ε_A and α₀ by how often it backtracks."""

    def iterate(self) -> StepRecord:
        """An iteration of GP-LS, whose backtracks are kept for `calibrate`."""
        record = super().iterate()
        self.state.recent_backtracks.append(record.backtracks)
        if record.backtracks > 0 and record.initial_step > self._min_initial_step:
            self.state.stalled = False  # a failed search may yet succeed with a smaller α₀
        return record

    def calibrate(self) -> None:
        """Line 4: every T iterations, apply (5.3) or (5.4) by the mean number of backtracks."""
        state, options = self.state, self.options
        if len(state.recent_backtracks) < options.memory:
            return
        average = np.mean(state.recent_backtracks)
        state.recent_backtracks = []
        if average >= _MANY_BACKTRACKS:
            # (5.3): ε_A ← min(1.5 ε_A, 2 ε_f) and α₀ ← 0.5 α₀, here with a floor
            most = _MAX_RELAXATION * (state.noise or 0)
            state.relaxation = min(_INCREASE * state.relaxation, most)
            state.initial_step = max(_DECREASE * state.initial_step, self._min_initial_step)
        elif average <= _FEW_BACKTRACKS:
            # (5.4): ε_A ← 0.5 ε_A and α₀ ← min(1.5 α₀, cap), where the paper's cap is 0.1
            state.relaxation *= _DECREASE
            cap = options.max_initial_step or max(1.0, options.initial_step) * state.step_unit
            state.initial_step = min(_INCREASE * state.initial_step, cap)

    @property
    def _min_initial_step(self) -> float:
        default = _STEP_FLOOR * self.options.initial_step * self.state.step_unit
        return self.options.min_initial_step or default

    def max_backtracks(self) -> int:
        """3T by default, so that β ≥ ρ^(3T) as in (5.5)."""
        limit = self.options.max_backtracks
        return _BACKTRACKS_PER_MEMORY * self.options.memory if limit is None else limit

    def needs_noise(self) -> bool:
        """Also for the cap 2 ε_f of (5.3), unless the samples are consistent."""
        return super().needs_noise() or not self.f.consistent


class FixedStep(GradientProjection[FixedStepOptions]):
    """GP-F, equation (5.1): x ← P_Ω[x - α g̃], with no line search."""

    def iterate(self) -> StepRecord:
        """Take the step (5.1). It is halved only while the function fails at its end."""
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
        slope = float(gradient @ direction)
        return StepRecord(step, backtracks, math.nan, state.initial_step, -slope)
