"""The regression search: an opening, and then rounds. docs/methods/regression.md states it."""

import logging
import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import Any, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.constraints.projections import projected_gradient
from hornopt.optimize.constraints.scaling import FIRST_SHARE
from hornopt.optimize.probes.gradient import WRONG_GRADIENT
from hornopt.optimize.run.comparison import Candidate
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.run.options import Options
from hornopt.optimize.run.repeats import NoiseKind
from hornopt.optimize.run.search import Course, Search, Standing, StepRecord
from hornopt.optimize.run.start import refuse_failed_start
from hornopt.optimize.run.status import Status
from hornopt.optimize.run.verdict import Findings, final_calls, usual_calls
from hornopt.optimize.searches.regression import constants as c
from hornopt.optimize.searches.regression import opening
from hornopt.optimize.searches.regression.descent import BfgsDescent
from hornopt.optimize.searches.regression.record import Record
from hornopt.optimize.searches.regression.rounds import Rounds
from hornopt.optimize.searches.regression.state import Phase, RegressionState

log = logging.getLogger(__name__)

_FLAT = "The function is flat: every point that was tried gave the same value."


class RegressionSearch(Search):
    """A trust region on a polynomial that is fitted to all calls."""

    state: RegressionState

    def __init__(self, f: Evaluator, options: Options) -> None:
        self.f, self.options = f, options
        if options.gtol is not None and not f.has_gradient:
            log.warning(
                "Without a gradient, method 'auto' ignores gtol and tol, and runs until its budget "
                "is spent."
            )

    @override
    def start(self, x: Reals) -> None:
        record = Record.of(x[None], *self.f.evaluate(x[None], self.f.has_gradient))
        value = float(record.values[0])
        refuse_failed_start(self.f, x, value)
        start = Candidate(x, np.array([value]))
        units = self.state.linear_units if hasattr(self, "state") else None  # x is in these
        self.state = RegressionState(x, value, record, Phase.SCALES, start, linear_units=units)
        if self.f.has_gradient:
            scale = self.f.reach(x) / FIRST_SHARE
            self.state.phase = Phase.DESCENT
            self.state.descent = BfgsDescent(record.gradients[0], scale, FIRST_SHARE)

    @override
    def restore(self, state: dict[str, Any]) -> None:
        if "phase" in state:
            super().restore(state)
            if self.f.stretch and self.state.linear_units is not None:
                self.f.use_stretch(replace(self.f.stretch, unit=self.state.linear_units))
        else:
            self.state = RegressionState.from_earlier_release(state, self.f)

    @override
    def iterate(self) -> StepRecord:
        state = self.state
        if state.phase == Phase.DESCENT:
            return self._descend()
        if state.phase == Phase.SCALES:
            return self._find_scales()
        return self._watching_noise(self._rounds.advance)

    @property
    def _rounds(self) -> Rounds:
        return Rounds(self.f, self.state)

    def _watching_noise(self, advance: Callable[[], StepRecord]) -> StepRecord:
        """Advance, and open anew if that shows the fit to have mistaken noise and shape."""
        state, was_exact = self.state, self.state.record.is_exact
        step = advance()
        state.record.check_ties(self.f)
        if state.record.is_exact != was_exact:
            state.open_anew()
        return step

    # The opening.

    def _descend(self) -> StepRecord:
        f, state = self.f, self.state
        assert state.descent is not None
        step = state.descent.step(f, state.record, state)
        if not step.step:
            state.phase, f.counters.held_draw = Phase.SCALES, None
            if not state.record.ties:
                opening.repeat_iterate(f, state, 1)
        return step

    def _find_scales(self) -> StepRecord:
        f, state = self.f, self.state
        state.scales = state.scales or opening.begin_scales(f, state, self.options.noise)
        if state.wrong_gradient:
            return StepRecord(0.0)
        if frame := opening.advance_scales(f, state, state.scales, self.options.noise):
            changes, state.scales = state.scales.change, None
            is_faint = float(changes.max()) <= c.FAINT_OPENING * state.noise_in_values
            is_faint &= f.remaining >= c.FAINT_BUDGET * state.x.size
            if self._rounds.climbs(changes <= c.EVIDENT * state.noise_in_values, is_faint):
                return StepRecord(1.0)
            state.frame = frame
            self._rounds.begin()
            if not self._nothing_works:
                self._watching_noise(self._rounds.regression.step)
        return StepRecord()

    # What a schedule of batches needs.

    @override
    def restart(self, x: Reals) -> bool:
        f, state = self.f, self.state
        record = state.record.successor(x[None], *f.evaluate(x[None], f.has_gradient))
        if not math.isfinite(value := float(record.values[0])):
            return False
        moved = abs(x - state.x)
        state.round_value += value - state.value
        if state.frame:
            state.frame.ceiling += value - state.value
        state.x, state.value, state.record, state.scales = x, value, record, None
        state.has_converged = False
        if state.descent and state.descent.hessian is not None and not record.has_differed:
            state.phase, state.frame = Phase.DESCENT, None
            state.descent.gradient = record.gradients[0]
            state.descent.longest = max(state.descent.longest, FIRST_SHARE)
        elif state.frame:
            state.frame.expect_change(moved)
        else:
            state.phase = Phase.SCALES
        return True

    @override
    def distrust(self) -> None:
        f, state, record = self.f, self.state, self.state.record
        x, value = state.x, state.value
        state.start = Candidate(f.start, record.evaluate(f, f.start[None]))
        at_start = float(state.start.values[0])
        if at_start < value:
            state.x, state.value = f.start, at_start
        if state.phase == Phase.DESCENT and state.descent:
            gradient = record.gradients[-1 if at_start < value else 0]
            state.descent = BfgsDescent(gradient, state.descent.scale, FIRST_SHARE)
        elif state.frame:
            change = abs(at_start - value) if math.isfinite(at_start) else 0
            state.frame = state.frame.renewed(x - f.start, change, state.noise or 0, state.value)
            self._rounds.begin()

    @override
    def standing(self) -> Standing:
        state, repeatable = self.state, not self.state.record.has_differed
        is_opening = state.phase == Phase.SCALES
        has_descended = state.descent is not None and state.descent.hessian is not None
        ends_descent = is_opening and state.scales is None and has_descended and repeatable
        finished = ends_descent or self.reason_to_stop() is Status.STATIONARY
        busy = (is_opening or self._is_stalled) and not finished
        return Standing(finished, repeatable, busy, state.record.has_outliers)

    # The end.

    @property
    def _nothing_works(self) -> bool:
        return self.f.counters.failures > 0 and not self.f.counters.successes

    @property
    def _is_stalled(self) -> bool:
        return self.state.wrong_gradient or (self.state.frame is not None and self._nothing_works)

    @override
    def reason_to_stop(self) -> Status | None:
        state, record, tolerance = self.state, self.state.record, self.options.gtol
        if self._is_stalled:
            return Status.STALLED
        is_fitted_to_sample = self.f.counters.held_draw is not None
        if tolerance is not None and self.f.has_gradient and not is_fitted_to_sample:
            for gradient in record.gradients[(record.points == state.x).all(axis=1)][-1:]:
                free = projected_gradient(self.f.region, state.x, gradient) / self.f.slopes(state.x)
                if math.hypot(*free) <= tolerance:
                    return Status.STATIONARY
        return Status.STATIONARY if state.has_converged else None

    @property
    def _has_clear_gain(self) -> bool:
        """Whether the iterate is far below the start, by the noise of both."""
        state, at_start = self.state, self.state.start.worked
        spread = 0 if state.record.is_exact else np.ptp(at_start)
        return bool(at_start.min() - state.value > max(c.EVIDENT * (state.noise or 0), spread))

    @property
    def _final_calls(self) -> tuple[int, int]:
        if self.state.noise is not None and not self.state.record.has_differed:
            return min(usual_calls(self.f), 1), 0
        return final_calls(self.f, self._has_clear_gain, self.state.start.values.size)

    @override
    def kept_calls(self, course: Course) -> int:
        return sum(self._final_calls)

    @override
    def conclude(self, course: Course) -> Findings:
        f, state, record = self.f, self.state, self.state.record
        if state.frame and self.reason_to_stop() is None and math.isfinite(f.remaining):
            with suppress(BudgetSpent), f.reserving(sum(self._final_calls)):
                self._rounds.regression.finish()
        if record.has_plateaus and len(record) > 1:
            lowest = record.values.argmin()
            state.x, state.value = record.points[lowest], float(record.values[lowest])
        found = Findings(Candidate(state.x), state.start, repeats=record)
        found.has_clear_gain, found.noise = self._has_clear_gain, state.noise_in_values
        found.remark = _FLAT if record.is_flat else ""
        # A fit that follows a wrong gradient sees a gain which the calls there do not show.
        is_lower = (record.values_at(state.x) < state.start.level(record)).all()
        has_gained = found.has_clear_gain and is_lower
        if state.wrong_gradient or (not has_gained and record.contradicts_gradients):
            found.answer, found.fault = state.start, WRONG_GRADIENT
        elif len(record) > 1 or not f.start.size:  # or the budget did not allow a search
            found.calls = self._final_calls
        return found

    @override
    def report(self) -> dict[str, Any]:
        record = self.state.record
        kind = "deterministic" if record.kind is NoiseKind.DETERMINISTIC else "stochastic"
        return {"noise": self.state.noise, "noise_kind": kind if record.ties else None}
