"""The stages of `auto`: a descent where there is a gradient, a survey, and the regression."""

import math
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.noise import ecnoise
from hornopt.optimize.audit import WRONG_GRADIENT, has_wrong_gradient
from hornopt.optimize.automatic.answer import Measurement, final_calls, measure
from hornopt.optimize.automatic.descent import descend
from hornopt.optimize.automatic.record import Record
from hornopt.optimize.automatic.state import (
    DESCENT,
    SURFACE,
    SURVEY,
    AutoState,
    DescentState,
    Frame,
)
from hornopt.optimize.automatic.surface import NUDGE, SurfaceSearch
from hornopt.optimize.automatic.variances import after_restart, first_variances
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.feasible.projections import projected_gradient
from hornopt.optimize.feasible.scaling import FIRST_SHARE
from hornopt.optimize.gradients.chords import chords
from hornopt.optimize.methods.options import Options
from hornopt.optimize.methods.protocol import Fault, Standing, StepRecord, finite_start
from hornopt.optimize.methods.scales import ScaleSearch
from hornopt.optimize.status import Status

_REPEATS = 4
_PATIENCE = 3


class Auto:
    state: AutoState
    knows_scales = True

    def __init__(self, f: Evaluator, options: Options) -> None:
        self.f, self.options = f, options
        self._answer = Measurement()

    def start(self, x: Reals) -> None:
        record = Record.of(x[None], *self.f.evaluate(x[None], self.f.has_gradient))
        value = finite_start(float(record.values[0]))
        self.state = AutoState(x, value, record, SURVEY, value)
        if self.f.has_gradient:
            scale = self.f.reach(x) / FIRST_SHARE
            self.state.stage = DESCENT
            self.state.descent = DescentState(record.gradients[0], scale, FIRST_SHARE)

    def restore(self, state: dict[str, Any]) -> None:
        if "record" in state:
            self.state = AutoState.restore(state)
        else:
            self.state = AutoState.from_version_1(state, self.f.has_gradient)

    def iterate(self) -> StepRecord:
        f, state = self.f, self.state
        with f.reserving(self._final_calls()):
            if state.stage == DESCENT:
                step = descend(f, state)
                if not step.step:
                    state.stage, f.counters.held_draw = SURVEY, None
                    if not state.record.repeats.size:
                        self._repeat(1)
                return step
            if state.stage == SURVEY:
                return self._survey()
            search = SurfaceSearch(f, state)
            step = search.iterate(search.batch_size())
            if state.record.check_ties(f):
                state.stage, state.frame = SURVEY, None
            return step

    def _final_calls(self) -> int:
        calls, state = (
            final_calls(self.f.budget / self.f.effort_per_call) * self.f.measures,
            self.state,
        )
        return min(calls, 2) if state.noise is not None and state.record.deterministic else calls

    def _evaluate(self, points: Reals) -> Reals:
        return self.state.record.evaluate(self.f, points)

    def _repeat(self, calls: int) -> Reals:
        """So many more values at the iterate, after the first."""
        x, record = self.state.x, self.state.record
        values = np.append(record.value_at(x), self._evaluate(np.tile(x, (calls, 1))))
        record.note_repeats(values, exact=True)
        return values

    def _survey(self) -> StepRecord:
        f, state, record = self.f, self.state, self.state.record
        if state.survey is None:
            self._begin_survey()
        survey = state.survey
        assert survey is not None and state.noise is not None
        if state.wrong_gradient:
            return StepRecord(0.0)
        if not record.discrete:
            survey.advance(self._evaluate, f.region, state.noise)
            record.check_ties(f)
        if record.discrete:  # single values say nothing of a length
            state.survey = survey = ScaleSearch.begin(survey.centre, survey.value, survey.first)
            survey.pending[:] = False
            state.noise = survey.change[:] = float(
                np.std(record.values[np.isfinite(record.values)])
            )
        if survey.is_done:
            self._begin_surface(survey)
        elif record.values.min() < state.value - 8 * state.noise and record.deterministic:
            state.x, state.value = record.points[record.values.argmin()], float(record.values.min())
        return StepRecord()

    def _begin_survey(self) -> None:
        """Call the iterate again, to see whether the noise is random and how large it is."""
        f, state, record = self.f, self.state, self.state.record
        values = self._repeat(2)
        if not (values == values[0]).all():
            values = np.append(values, self._repeat(_REPEATS - 2)[1:])
        values = values[np.isfinite(values)]
        reach = f.reach(state.x)
        if values.size:
            state.value = float(np.median(values))
        noise = self.options.noise
        if noise is None and record.deterministic:
            noise = self._roughness(reach)
        elif noise is None:  # the largest distance may be a wild value's
            distances = np.sort(abs(values - state.value))
            noise = min(1.2 * float(np.std(values, ddof=1)), 4 * distances[-2] or np.inf)
        if record.deterministic:
            record.repeats = np.tile([state.value, noise**2], (3, 1))
        fall = max(state.first_value - state.value - 5 * noise, 0)
        state.noise, state.survey = noise, ScaleSearch.begin(state.x, state.value, reach, fall)
        state.wrong_gradient = bool(
            f.has_gradient and not fall and has_wrong_gradient(f, state.x, noise)
        )

    def _roughness(self, reach: Reals) -> float:
        """ECNoise's level on a short line. The line stays in the data, to tell noise from shape."""
        f, x = self.f, self.state.x
        signs = f.generator().choice([-1, 1], x.size)
        step = NUDGE * reach * signs / x.size**0.5
        end = f.region.project(x + step)
        if abs((end - x) / step).max() < 0.5:
            end = x + chords(f.region, x, abs(step)).mean(axis=0)
        level = 0.0
        for _ in range(3):
            values = np.append(self.state.value, self._evaluate(np.linspace(x, end, 6)[1:]))
            if np.isfinite(values).all():
                table, steps = ecnoise(values, check_range=False), abs(np.diff(values))
                level = table.noise or float(table.levels.min())
                is_even = steps.max() < 8 * np.median(steps)
                if (table.noise and is_even) or level <= 1e-4 * np.ptp(values):
                    break
            end = x + (end - x) * 1e-3  # so rough a line may be too long for f
        return level

    def _begin_surface(self, survey: ScaleSearch) -> None:
        state, record, noise = self.state, self.state.record, self.state.noise or 0
        seen = survey.change[survey.change > 0]
        unit = float(np.median(seen)) if seen.size else abs(survey.value) or 1.0
        # Points that the survey drew back from would only be a burden to the fit.
        is_high = record.values > survey.value + 1e3 * (survey.change.max() + survey.fall + noise)
        is_far = (abs(record.points - survey.centre) > 30 * survey.reach).any(axis=1)
        is_no_better = record.values >= state.first_value - 5 * noise
        record.values[(is_high | is_far) & is_no_better & (not record.discrete)] = np.inf
        state.x, state.value = survey.centre, survey.value
        size = state.x.size
        state.frame = Frame(
            scale=survey.reach / FIRST_SHARE,
            metric=np.eye(size),
            radius=FIRST_SHARE,
            unit=unit,
            variances=first_variances(max(noise / unit, 1e-12), state.value / unit),
            products=np.zeros((0, 2), np.int64),
            last_move=np.zeros(size),
        )
        state.stage, state.survey = SURFACE, None
        if not self._nothing_works():
            SurfaceSearch(self.f, state).step()

    def _nothing_works(self) -> bool:
        return self.f.counters.failures > 0 == self.f.counters.successes

    def restart(self, x: Reals) -> bool:
        f, state, old = self.f, self.state, self.state.record
        record = Record.of(x[None], *f.evaluate(x[None], f.has_gradient))
        if not math.isfinite(value := float(record.values[0])):
            return False
        record.deterministic, record.checked_level = old.deterministic, old.checked_level
        record.repeats = old.repeats[: len(old.repeats) * old.deterministic]
        state.x, state.value, state.record, state.survey = x, value, record, None
        if state.descent and state.descent.hessian is not None and record.deterministic:
            state.stage, state.frame, state.descent.gradient = DESCENT, None, record.gradients[0]
            state.descent.longest = max(state.descent.longest, FIRST_SHARE / 4)
        elif frame := state.frame:
            frame.known_hessian, frame.quiet_iterations, frame.averaged = frame.hessian, 0, 0
            frame.variances = after_restart(frame.variances)
        else:
            state.stage = SURVEY
        return True

    def standing(self) -> Standing:
        state, repeatable = self.state, self.state.record.deterministic
        has_descended = state.descent is not None and state.descent.hessian is not None
        is_between = state.stage == SURVEY and state.survey is None and has_descended and repeatable
        finished = is_between or self.verdict() is not None
        return Standing(finished, repeatable, busy=state.stage == SURVEY and not finished)

    def verdict(self) -> Status | None:
        state, tolerance = self.state, self.options.gtol
        if state.wrong_gradient or (state.frame and self._nothing_works()):
            return Status.STALLED
        if tolerance is not None and self.f.has_gradient:
            record = state.record
            for gradient in record.gradients[(record.points == state.x).all(axis=1)][-1:]:
                if math.hypot(*projected_gradient(self.f.region, state.x, gradient)) <= tolerance:
                    return Status.STATIONARY
        if state.frame and state.frame.quiet_iterations >= _PATIENCE:
            return Status.STATIONARY
        return None

    def conclude(self) -> None:
        f, state = self.f, self.state
        if state.frame and self.verdict() is None and math.isfinite(f.remaining):
            search = SurfaceSearch(f, state)
            left = int(f.remaining - self._final_calls() - search.calls_of_step)
            if 0 < left < search.batch_size():
                search.iterate(left)
        if not f.start.size or len(state.record.values) > 1:
            self._answer = measure(f, state.x, self._final_calls(), state.record, state.noise)
            if not math.isnan(self._answer.value):
                state.value = self._answer.value

    def fault(self) -> Fault | None:
        return Fault(WRONG_GRADIENT, self.state.first_value) if self.state.wrong_gradient else None

    def fall_back(self, value: float) -> None:
        self.state.x, self.state.value, self._answer = self.f.start, value, Measurement()

    def report(self) -> dict[str, Any]:
        state, answer = self.state, self._answer
        kind = "deterministic" if state.record.deterministic else "stochastic"
        return {
            "noise": state.noise,
            "noise_kind": kind if len(state.record.repeats) else None,
            **dict.fromkeys(("interval", "curvature", "relaxation")),
            "standard_error": answer.standard_error,
            "confidence_interval": (state.value - answer.margin, state.value + answer.margin),
        }
