"""`auto`: a fast regression and a slow but sturdy evolution strategy, which take turns in rounds.

Each round ends in a comparison with the incumbent. The regression keeps its turn while it wins, and
whatever loses is dropped. So the regression can only speed the search up.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any, override

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.optimize.automatic import constants as c
from hornopt.optimize.automatic import ending, opening
from hornopt.optimize.automatic.answer import Measurement
from hornopt.optimize.automatic.climb import climb
from hornopt.optimize.automatic.comparison import Contender, Outcome, noise_skew
from hornopt.optimize.automatic.descent import BfgsDescent
from hornopt.optimize.automatic.evolution import Evolution
from hornopt.optimize.automatic.record import NoiseKind, Record
from hornopt.optimize.automatic.regression.frame import Frame
from hornopt.optimize.automatic.regression.search import RegressionSearch
from hornopt.optimize.automatic.state import AutoState, Phase
from hornopt.optimize.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.feasible.projections import projected_gradient
from hornopt.optimize.feasible.scaling import FIRST_SHARE
from hornopt.optimize.methods.options import Options
from hornopt.optimize.methods.protocol import Method, Standing, StepRecord, finite_start
from hornopt.optimize.status import Status


class Auto(Method):
    """The method of docs/auto.md."""

    state: AutoState
    audits_itself = True

    def __init__(self, f: Evaluator, options: Options) -> None:
        self.f, self.options = f, options
        self._answer = Measurement()
        self._fault: str | None = None

    @override
    def start(self, x: Reals) -> None:
        record = Record.of(x[None], *self.f.evaluate(x[None], self.f.has_gradient))
        value = finite_start(float(record.values[0]))
        start = Contender(x, np.array([value]))
        self.state = AutoState(x, value, record, Phase.SCALES, start, Contender(x))
        if self.f.has_gradient:
            scale = self.f.reach(x) / FIRST_SHARE
            self.state.phase = Phase.DESCENT
            self.state.descent = BfgsDescent(record.gradients[0], scale, FIRST_SHARE)

    @override
    def restore(self, state: dict[str, Any]) -> None:
        if "phase" in state:
            self.state = AutoState.restore(state)
        else:
            self.state = AutoState.from_earlier_release(state, self.f)

    @override
    def iterate(self) -> StepRecord:
        state = self.state
        with self.f.reserving(self._kept_for_answer()):
            if state.phase == Phase.DESCENT:
                return self._descend()
            if state.phase == Phase.SCALES:
                return self._find_scales()
            return self._watching_noise(
                self._regress if state.phase == Phase.REGRESSION else self._evolve
            )

    def _watching_noise(self, advance: Callable[[], StepRecord]) -> StepRecord:
        """Advance, and open anew if that shows the fit to have mistaken noise and shape."""
        state, was_exact = self.state, self.state.record.is_exact
        step = advance()
        state.record.check_ties(self.f)
        if state.record.is_exact != was_exact:
            self._open_anew()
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
        if frame := opening.advance_scales(f, state, state.scales):
            changes, state.scales = state.scales.change, None
            least = max(c.EVIDENT * state.noise_in_values, c.SLIGHT_CHANGE * changes.max())
            if self._climbs(changes <= least):
                return StepRecord(1.0)
            state.frame = frame
            self._begin_round(Phase.REGRESSION)
            if not self._nothing_works:
                self._watching_noise(self._regression.step)
        return StepRecord()

    def _climbs(self, axes: np.ndarray) -> bool:
        """Whether a better point lies far up some of these logarithms. If so, open anew there."""
        f, state = self.f, self.state
        if f.stretch is None:
            return False
        margin = c.EVIDENT * state.noise_in_values + c.ROUNDING_ULPS * ROUNDOFF * abs(state.value)
        if (x := climb(f, state.x, state.value, margin, axes & f.stretch.marked)) is None:
            return False
        challenger, outcome = self._challenge(x, Contender(state.x))
        if outcome is not Outcome.WIN:
            return False
        self._take(challenger)
        self._open_anew()
        return True

    def _open_anew(self) -> None:
        state = self.state
        state.phase, state.has_converged = Phase.SCALES, False
        state.frame = state.evolution = None

    # The rounds.

    @property
    def _frame(self) -> Frame:
        assert self.state.frame is not None
        return self.state.frame

    @property
    def _regression(self) -> RegressionSearch:
        return RegressionSearch(self.f, self.state.record, self._frame, self.state)

    def _begin_round(self, phase: Phase) -> None:
        state, calls = self.state, self.f.counters.evaluations
        length = max(c.FIRST_ROUND * (state.x.size + 1), c.ROUND_SHARE * calls)
        if phase == Phase.EVOLUTION:
            length *= state.evolution_share
        state.phase, state.round_ends, state.round_value = phase, calls + int(length), state.value
        self._frame.quiet_steps = 0

    @property
    def _sample_size(self) -> int:
        if not self.state.record.has_differed:
            return 1
        return max(c.LEAST_SAMPLE, int(c.SAMPLE_SHARE * self.f.counters.evaluations))

    def _challenge(self, x: Reals, holder: Contender) -> tuple[Contender, Outcome]:
        """Measure a point, and compare it with the holder."""
        state, challenger = self.state, Contender(x)
        for each in (challenger, holder):
            each.measure(self.f, state.record, self._sample_size)
        return challenger, state.compare(challenger, holder)

    def _suits_regression(self, challenger: Contender) -> bool:
        """Whether the noise has a mean that the calls can find. That decides a tie."""
        state = self.state
        return noise_skew(state.record, challenger, state.incumbent, state.start) < c.UNBOUNDED

    def _take(self, winner: Contender) -> None:
        state = self.state
        state.incumbent, state.x, state.value = winner, winner.x, winner.level(state.record)

    def _regress(self) -> StepRecord:
        """A batch and a step of the regression, and the end of its round if that has come."""
        state, search = self.state, self._regression
        step = search.iterate(search.batch_size())
        if self._is_quiet or self.f.counters.evaluations >= state.round_ends:
            self._judge_regression()
        return step

    @property
    def _is_quiet(self) -> bool:
        return self.state.frame is not None and self._frame.quiet_steps >= c.QUIET_STEPS

    def _judge_regression(self) -> None:
        """Keep or drop what the round has found, and begin the next."""
        state, is_quiet = self.state, self._is_quiet
        challenger, outcome = self._regression_outcome()
        least_share = c.MOST_EVOLUTION if is_quiet else c.LEAST_EVOLUTION
        if outcome is Outcome.LOSS:
            self._take(state.incumbent)
            self._frame.radius *= c.LOSS_SHRINKAGE
            least_share = max(least_share, c.EVOLUTION_AFTER_LOSS, 2 * state.evolution_share)
        elif state.record.kind is NoiseKind.OUTLIERS and challenger.values.size:
            self._take(challenger)  # the iterate's own value may have been one
        else:
            state.incumbent = challenger
        state.evolution_share = min(max(state.evolution_share, least_share), c.MOST_EVOLUTION)
        if outcome is Outcome.WIN:
            state.evolution = None
        if outcome is Outcome.WIN and not is_quiet:
            self._begin_round(Phase.REGRESSION)
        elif not self._climbs(np.ones(state.x.size, bool)):
            state.has_converged = is_quiet and outcome is not Outcome.LOSS and self._is_minimum()
            self._begin_round(Phase.EVOLUTION)

    def _regression_outcome(self) -> tuple[Contender, Outcome]:
        state = self.state
        if state.round_value - state.value > c.EVIDENT * (state.noise or 0) and not self._is_quiet:
            return Contender(state.x), Outcome.WIN
        challenger, outcome = self._challenge(state.x, state.incumbent)
        if outcome is Outcome.TIE and not self._suits_regression(challenger):
            return challenger, Outcome.LOSS
        return challenger, outcome

    def _is_minimum(self) -> bool:
        """Whether a point that no step improves is strict, and repeats show no rare noise there."""
        f, record = self.f, self.state.record
        if record.has_differed or self._is_on_plateau:
            return False
        if calls := int(min(ending.usual_calls(f), f.remaining)):
            record.sample(f, self.state.x, calls)
        return not record.has_differed

    @property
    def _is_on_plateau(self) -> bool:
        """Whether the iterate's value recurs further away than rounding explains."""
        record = self.state.record
        moves = (
            record.points[record.values == self.state.value] - self.state.x
        ) / self._frame.scale
        return bool((abs(moves) > c.PLATEAU).any())

    def _evolve(self) -> StepRecord:
        """A generation of the evolution strategy, and the end of its round if that has come."""
        f, state = self.f, self.state
        state.evolution = state.evolution or self._new_evolution()
        state.evolution.advance(f, state.record)
        if state.evolution.has_converged or f.counters.evaluations >= state.round_ends:
            return self._judge_evolution(state.evolution)
        return StepRecord()

    def _new_evolution(self) -> Evolution:
        """In turn a narrow one, which trusts no scale above the user's own, and a wide one."""
        state, found = self.state, FIRST_SHARE * self._frame.scale
        state.restarts += 1
        if state.restarts % 2:
            return Evolution.about(state.x, np.minimum(found, self.f.reach(state.x)))
        return Evolution.about(state.x, c.WIDE_START * found)

    def _judge_evolution(self, evolution: Evolution) -> StepRecord:
        state = self.state
        challenger, outcome = self._challenge(evolution.mean, state.incumbent)
        if outcome is Outcome.TIE and not self._suits_regression(challenger):
            outcome = Outcome.WIN
        evolution.losses = evolution.losses + 1 if outcome is Outcome.LOSS else 0
        if outcome is Outcome.WIN:
            self._take(challenger)
            self._frame.resize(evolution.widths)
            state.evolution_share *= 2
        elif outcome is Outcome.LOSS:
            state.evolution_share /= 2
        if evolution.has_converged or evolution.losses >= c.PATIENCE:
            state.evolution = None
        self._begin_round(Phase.REGRESSION)
        return StepRecord(float(outcome is Outcome.WIN))

    # What a schedule of batches needs.

    @override
    def restart(self, x: Reals) -> bool:
        f, state, old = self.f, self.state, self.state.record
        record = Record.of(x[None], *f.evaluate(x[None], f.has_gradient))
        if not math.isfinite(value := float(record.values[0])):
            return False
        record.has_differed, record.ties = old.has_differed, old.ties
        record.all_count = old.all_count
        if not old.has_differed:
            record.repeats = old.repeats
        moved = abs(x - state.x)
        state.round_value += value - state.value
        state.x, state.value, state.record, state.scales = x, value, record, None
        state.incumbent, state.has_converged = Contender(x, np.array([value])), False
        if state.descent and state.descent.hessian is not None and not record.has_differed:
            state.phase, state.frame, state.descent.gradient = (
                Phase.DESCENT,
                None,
                record.gradients[0],
            )
            state.descent.longest = max(state.descent.longest, c.RESTART_STEP * FIRST_SHARE)
        elif state.frame:
            state.frame.expect_change(moved)
            if state.phase == Phase.EVOLUTION and state.evolution is None:
                self._begin_round(Phase.REGRESSION)
        else:
            state.phase = Phase.SCALES
        return True

    @override
    def standing(self) -> Standing:
        state, repeatable = self.state, not self.state.record.has_differed
        is_opening = state.phase == Phase.SCALES
        has_descended = state.descent is not None and state.descent.hessian is not None
        ends_descent = is_opening and state.scales is None and has_descended and repeatable
        finished = ends_descent or self.verdict() is Status.STATIONARY
        return Standing(
            finished, repeatable, busy=(is_opening or self._is_stalled) and not finished
        )

    # The end.

    @property
    def _nothing_works(self) -> bool:
        return self.f.counters.failures > 0 and not self.f.counters.successes

    @property
    def _is_stalled(self) -> bool:
        return self.state.wrong_gradient or (self.state.frame is not None and self._nothing_works)

    @override
    def verdict(self) -> Status | None:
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

    def _kept_for_answer(self) -> int:
        """The final calls, and those that judge the evolution strategy if it has the last turn."""
        last_round = 2 * self._sample_size if self.state.phase == Phase.EVOLUTION else 0
        return sum(ending.final_calls(self.f, self.state)) + last_round

    @override
    def conclude(self) -> None:
        f, state, record = self.f, self.state, self.state.record
        if state.frame and self.verdict() is None and math.isfinite(f.remaining):
            with suppress(BudgetSpent):
                self._finish_round()
        if record.has_plateaus and len(record) > 1:
            lowest = record.values.argmin()
            state.x, state.value = record.points[lowest], float(record.values[lowest])
        f.counters.held_draw = None
        self._answer, self._fault = ending.settle(f, state)

    def _finish_round(self) -> None:
        """Make use of a round that the budget has cut short."""
        state = self.state
        with self.f.reserving(sum(ending.final_calls(self.f, self.state))):
            if state.phase == Phase.EVOLUTION and state.evolution:
                self._judge_evolution(state.evolution)
            if self._suits_regression(state.incumbent):
                self._regression.finish()

    @override
    def fault(self) -> str | None:
        return self._fault

    @override
    def report(self) -> dict[str, Any]:
        state, answer = self.state, self._answer
        kind = "deterministic" if state.record.kind is NoiseKind.DETERMINISTIC else "stochastic"
        return {
            "noise": state.noise,
            "noise_kind": kind if state.record.ties else None,
            **dict.fromkeys(("interval", "curvature", "relaxation")),
            "standard_error": answer.standard_error,
            "confidence_interval": answer.interval,
            "remark": answer.remark,
        }
