"""The SQP search: projected limited-memory BFGS that tolerates noise.

With nonlinear constraints it is sequential quadratic programming, on the same model of the
Lagrangian. Under random noise each reading is a mean of calls, whose number doubles as needed.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any, override

import numpy as np

from hornopt.core.arrays import Reals, norm
from hornopt.optimize.oracle import HUGE
from hornopt.optimize.run.comparison import Candidate
from hornopt.optimize.run.constants import EVIDENT, NUDGES
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.options import Options
from hornopt.optimize.run.search import Course, Search, Standing, StepRecord
from hornopt.optimize.run.start import refuse_failed_start
from hornopt.optimize.run.status import NOT_CONVERGED, Status
from hornopt.optimize.run.verdict import Findings, final_calls
from hornopt.optimize.searches.bfgs import inverse_curvature, with_pair
from hornopt.optimize.searches.sqp import constants as c
from hornopt.optimize.searches.sqp import ending
from hornopt.optimize.searches.sqp.ending import StoppingRule
from hornopt.optimize.searches.sqp.line_search import Backtracked, Obstacle, backtrack
from hornopt.optimize.searches.sqp.readings import Constrained, Merit, Reader, Reading, read
from hornopt.optimize.searches.sqp.state import SqpState
from hornopt.optimize.searches.sqp.step import ModelStep, proposed_step
from hornopt.optimize.searches.sqp.strain import allowed_end, is_held_back, reweighed


class SqpSearch(Search):
    """The method of docs/methods/sqp.md. The oracle may have nonlinear `constraints`."""

    state: SqpState

    def __init__(
        self, f: Evaluator, options: Options, constraints: Constrained | None = None
    ) -> None:
        self.f, self.options, self.constraints = f, options, constraints
        self._reach = f.reach(f.start)

    @property
    def merit(self) -> Merit:
        """The merit function, with the present penalties."""
        is_equality = self.constraints.is_equality if self.constraints else np.zeros(0, bool)
        return Merit(self.f.region, is_equality, self.state.scales, self.state.penalties)

    def _reader(self) -> Reader:
        """Reads points for one iteration: on the same samples, if sampling is consistent."""
        count, first = max(self.state.repeats, 1), self.f.counters.evaluations
        draws = range(first, first + count) if self.f.consistent else [None] * count
        return lambda x: read(self.f, self.constraints, x, draws)

    @override
    def start(self, x: Reals) -> None:
        def values_of(reading: Reading | None) -> Reals | float:
            if reading is None:
                return math.nan
            limits = self.constraints.limits if self.constraints else np.zeros(0)
            # An excess is huge too where a huge limit stands for none.
            return reading.values[np.append(True, abs(limits) < HUGE)]

        read_once = partial(read, self.f, self.constraints)
        here = read_once(x)
        refuse_failed_start(self.f, x, values_of(here), lambda point: values_of(read_once(point)))
        assert here is not None
        self.state = SqpState(x, math.nan, here, noise=self.options.noise)
        self.state.penalties = np.zeros(here.values.size - 1)
        self._move_to(here)

    def _move_to(self, reading: Reading) -> None:
        state, value = self.state, float(reading.values[0] - reading.penalty)
        state.here, state.x, state.value = reading, reading.x, self.f.reported(value)
        if state.is_stochastic and self.options.noise is None:
            state.noise = float(reading.errors[0] * math.sqrt(state.repeats))
        if self.constraints:
            state.scales = abs(reading.gradients[1:]) @ (abs(reading.x) + self._reach)
            state.holds = float(not self.merit.violations(reading).any())
            if state.holds and value < state.best_value:
                state.best, state.best_value = reading.x, value

    @override
    def iterate(self) -> StepRecord:
        state = self.state
        if not state.repeats:  # a second call tells the kind of noise
            again = read(self.f, self.constraints, state.x)
            state.repeats = 1 if again and again.agrees_with(state.here) else 2
        reader = self._reader()
        is_stale = state.is_stochastic and (self.f.consistent or state.here.gradient_error is None)
        if is_stale and (fresh := reader(state.x)):
            self._move_to(fresh)
        state.here = reweighed(self.f, state.here)
        here, step = state.here, proposed_step(state, self.merit, self._reach)
        multipliers = step.multipliers[step.multipliers.size - state.penalties.size :]
        self._raise_penalties(multipliers, step.point)
        merit = self.merit
        promised = merit.change(here, here.gradients @ (step.point - here.x))
        noise_share = self._share_of_noise(step)
        if self._meets_gtol(step):
            state.is_stationary = True
            return StepRecord(0.0, stationarity=-promised)

        noise = 0.0 if state.is_stochastic else state.noise or 0.0
        outcome = Backtracked(None, 0.0, 0, Obstacle.NONE, None)
        if promised < 0:
            end = self._shortened(step.point, max(1 - noise_share, c.LEAST_DAMPING))
            end, is_refused = allowed_end(self.f, here, end, promised)
            outcome = backtrack(partial(self._tested, reader), merit, here, end, noise)
            if is_refused and outcome.obstacle is Obstacle.NONE:
                outcome = outcome._replace(obstacle=Obstacle.FAILURE)
        taken = (outcome.accepted or here).x - here.x
        is_short = norm(taken) < c.BLOCKED * norm(step.point - here.x)
        state.is_blocked = is_short and (state.is_blocked or outcome.obstacle is Obstacle.FAILURE)
        self._learn(outcome, np.append(1, multipliers))
        gain = merit(here) - merit(outcome.accepted or here)
        has_gained = gain > c.NOISE_MARGIN * (noise + merit.error(here)) - c.CREEP * promised
        if outcome.accepted:
            self._move_to(outcome.accepted)
        rule = StoppingRule(self.f, self.options, self.constraints, state, self.merit, self._reach)
        if state.is_stochastic:
            self._average_more(noise_share, outcome)
        elif lower := rule.judge(step, outcome, has_gained):
            self._move_to(lower)
        return StepRecord(outcome.step, outcome.backtracks, stationarity=-promised)

    def _tested(self, reader: Reader, x: Reals) -> Reading | None:
        """A reading. Under constraints it tests each gradient, which the merit alone cannot."""
        state = self.state
        if (trial := reader(x)) and self.constraints:
            earlier = 0 if state.votes is None else state.votes
            state.votes = earlier + ending.votes(state.here, trial, self._reach)
        return trial

    # The step.

    def _shortened(self, point: Reals, damping: float) -> Reals:
        """The end of the step: damped, and not far longer than any step has been."""
        x, longest = self.state.x, self.state.longest
        length = norm(move := point - x)
        share = min(damping, c.LONGEST_GROWTH * longest / length) if longest and length else damping
        return point if share == 1 else self.f.region.project(x + share * move)

    def _raise_penalties(self, multipliers: Reals, point: Reals) -> None:
        """Keep each penalty above its multiplier, and all so high that the step descends."""
        state, here = self.state, self.state.here
        if not multipliers.size:
            return
        needed = c.PENALTY_MARGIN * abs(multipliers)
        state.penalties = np.maximum(needed, (state.penalties + needed) / 2)
        slopes = here.gradients @ (point - here.x)
        relief = slopes[0] - self.merit.change(here, slopes)
        if 0 < relief < c.PENALTY_MARGIN * slopes[0]:
            state.penalties *= c.PENALTY_MARGIN * slopes[0] / relief

    def _meets_gtol(self, step: ModelStep) -> bool:
        tolerance, here = self.options.gtol, self.state.here
        if tolerance is None or self.merit.violations(here).any():
            return False
        return bool(np.linalg.norm(step.projected_gradient / self.f.slopes(here.x)) <= tolerance)

    # The model.

    def _learn(self, outcome: Backtracked, weights: Reals) -> None:
        """Update the model of the Lagrangian, whose gradient is `weights` times a reading's."""
        state, here = self.state, self.state.here
        if not (trial := outcome.curved or outcome.accepted):
            return
        step, changes = trial.x - here.x, trial.gradients - here.gradients
        change = weights @ changes if self.constraints else changes[0]
        if outcome.accepted:
            length = norm(outcome.accepted.x - here.x)
            state.longest = max(state.longest, length)
            if outcome.obstacle is Obstacle.FAILURE:  # the next step is likely to fail there too
                state.longest = length * c.BOOST / c.LONGEST_GROWTH
        if here.gradient_error is not None and trial.gradient_error is not None:
            error = trial.gradient_error - here.gradient_error
            if change @ change <= c.CLEAR_PAIR * (error @ error):
                # Noise swamps y, but hardly its one component along s.
                if step @ change > c.NOISE_MARGIN * np.linalg.norm(step * error):
                    state.scale = math.sqrt(state.scale * (step @ step) / (step @ change))
                elif not (state.pairs or outcome.backtracks) and outcome.curved is None:
                    state.scale *= math.sqrt(c.BOOST)
                return
        if pairs := with_pair(state.pairs, step, change):
            state.pairs, state.scale = pairs, inverse_curvature(step, change)
        elif outcome.step == 1:
            state.scale = min(c.BOOST * state.scale, self._largest_scale())
        elif outcome.step:
            state.scale *= outcome.step

    def _largest_scale(self) -> float:
        """The γ beyond which rounding would spoil a projection of x - γ g."""
        steepest = abs(self.state.here.gradients[0] / self._reach).max()
        size = max(float(abs(self.state.x / self._reach).max()), 1.0)
        return c.LONGEST_CAUCHY * size / steepest if steepest else self.state.scale

    # Noise.

    def _share_of_noise(self, step: ModelStep) -> float:
        """eᵀHe / gᵀHg: how much of the promised decrease is due to the gradient's error e."""
        if (error := self.state.here.gradient_error) is None:
            return 0.0
        gradient, inverse = step.projected_gradient, step.inverse_hessian
        signal = gradient @ inverse(gradient)
        return float(error @ inverse(error) / signal) if signal > 0 else 1.0

    def _average_more(self, noise_share: float, outcome: Backtracked) -> None:
        """Double the calls in a reading once noise has a large part in the step."""
        state = self.state
        is_affordable = self.f.remaining >= c.READINGS_LEFT * 2 * state.repeats
        if c.CLEAR_STEP * noise_share > 1 and is_affordable:
            state.repeats *= 2
        state.idle = 0 if outcome.accepted else state.idle + 1
        if not outcome.accepted:
            state.here = replace(state.here, gradient_error=None)  # it may have been low by luck
            state.forget_shape()
        if state.idle >= c.PATIENCE and outcome.obstacle is not Obstacle.NONE:
            state.fault = ending.fault_of(self.f, state, outcome.obstacle)

    # The end.

    @override
    def reason_to_stop(self) -> Status | None:
        if self.state.fault:
            return Status.STALLED
        return Status.STATIONARY if self.state.is_stationary else None

    def _has_clear_gain(self, course: Course) -> bool:
        if self.constraints or not self.state.is_stochastic:  # each step has passed its line search
            return self.f.counters.successes > 0
        return bool(course.values[0] - self.state.value > EVIDENT * (self.state.noise or math.inf))

    def _final_calls(self, course: Course) -> tuple[int, int]:
        if not self.state.is_stochastic:
            return 0, 0
        calls, at_start = final_calls(self.f, self._has_clear_gain(course))
        return calls, NUDGES * bool(calls) if self.constraints else at_start

    @override
    def kept_calls(self, course: Course) -> int:
        f = self.f
        can_restore = self.constraints and f.budget > c.READINGS_LEFT * f.effort_per_call
        return sum(self._final_calls(course)) + (c.RESTORING_CALLS if can_restore else 0)

    @override
    def conclude(self, course: Course) -> Findings:
        f, state, calls = self.f, self.state, self._final_calls(course)
        fault = state.fault or (None if state.is_stationary else ending.fault_on_the_way(f, state))
        if is_held_back(f, state.x):
            fault = ending.HELD_BY_THE_MESH
        if self.constraints:
            last = state.x
            with f.reserving(sum(calls)):
                self._move_to(ending.feasible_answer(f, self.constraints, state, self.merit))
            if state.has_stuck and (abs(state.x - last) > c.FAR_BACK * self._reach).any():
                fault = fault or ending.STUCK_OUTSIDE
            elif np.array_equal(state.x, f.start) and not np.array_equal(last, f.start):
                fault = fault or ending.BACK_AT_THE_START
            if (violations := self.merit.violations(state.here)).any():
                cause = f"{fault} " if fault == ending.HELD_BY_THE_MESH else ""
                fault = cause + self.constraints.conflict(violations)
        answer = Candidate(state.x, np.array([] if state.is_stochastic else [state.value]))
        found = Findings(answer, Candidate(f.start), calls, self._has_clear_gain(course))
        remark = "" if fault else ending.STUCK if state.has_stuck else self._progress_remark(course)
        return replace(found, noise=state.noise or 0.0, fault=fault, remark=remark)

    def _progress_remark(self, course: Course) -> str:
        """Say so if the next step still predicts a material gain. That takes no call."""
        state, here = self.state, self.state.here
        if state.is_stationary or state.is_stochastic:
            return ""
        slope = here.gradients[0] @ (proposed_step(state, self.merit, self._reach).point - here.x)
        gain = state.value - self.f.reported(float(here.values[0] - here.penalty + slope))
        of_change, of_value = c.MATERIAL_GAIN
        least = of_change * np.nanmax(abs(course.values - state.value), initial=0)
        return NOT_CONVERGED if gain > least + of_value * abs(state.value) else ""

    @override
    def report(self) -> dict[str, Any]:
        kind = "stochastic" if self.state.is_stochastic else "deterministic"
        return {"noise": self.state.noise, "noise_kind": kind if self.state.repeats else None}

    # What a schedule of batches needs.

    @override
    def restart(self, x: Reals) -> bool:
        if (reading := self._reader()(x)) is None:
            return False
        self.state.reopen()
        self._move_to(reading)
        return True

    @override
    def distrust(self) -> None:
        self.state.forget_shape()
        start = None if self.constraints else self._reader()(self.f.start)
        if start and start.values[0] < self.state.here.values[0]:
            self._move_to(start)

    @override
    def standing(self) -> Standing:
        state = self.state
        has_fault = bool(self.constraints and state.fault)  # corrected limits may free it
        is_finished = state.is_stationary or state.has_stuck or has_fault
        return Standing(is_finished, not state.is_stochastic)
