"""The rounds of the regression. After each, the search may open anew or end."""

import numpy as np

from hornopt.optimize.run.comparison import Candidate, Outcome, compare, rounding
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.search import StepRecord
from hornopt.optimize.run.verdict import usual_calls
from hornopt.optimize.searches.regression import constants as c
from hornopt.optimize.searches.regression.climb import climb, is_level_together
from hornopt.optimize.searches.regression.polynomial.frame import Frame
from hornopt.optimize.searches.regression.polynomial.trust_region import TrustRegion
from hornopt.optimize.searches.regression.state import Phase, RegressionState


class Rounds:
    """Advances a `state` whose opening is over. It has no state of its own."""

    def __init__(self, f: Evaluator, state: RegressionState) -> None:
        self.f, self.state = f, state

    def begin(self) -> None:
        """Begin the next round."""
        state, calls = self.state, self.f.counters.evaluations
        length = max(c.FIRST_ROUND * (state.x.size + 1), c.ROUND_SHARE * calls)
        state.phase, state.round_ends = Phase.REGRESSION, calls + int(length)
        state.round_value, self._frame.quiet_steps = state.value, 0

    def advance(self) -> StepRecord:
        """An iteration of the regression, and the end of its round if that is due."""
        search = self.regression
        step = search.iterate(search.batch_size())
        if self._is_quiet or self.f.counters.evaluations >= self.state.round_ends:
            self._judge()
        return step

    @property
    def regression(self) -> TrustRegion:
        """The regression, about the state's iterate."""
        return TrustRegion(self.f, self.state.record, self._frame, self.state)

    def climbs(self, axes: np.ndarray, is_faint: bool = False) -> bool:
        """Whether the search must open anew, for what lies far up some of these logarithms.

        That may be a better point. Or, if the opening `is_faint`, noise may hide all that a
        variable does over a long range. A logarithm would flatten that, so it is made linear.
        """
        f, state = self.f, self.state
        if f.stretch is None:
            return False
        margin = c.EVIDENT * state.noise_in_values + rounding(state.value)
        repeats = c.LEAST_SAMPLE if is_faint and not state.record.is_exact else 1
        found = climb(f, state.x, state.value, margin, axes & f.stretch.marked, repeats)
        noise = state.noise_in_values
        may_widen = is_faint and state.linear_units is None and noise > 0
        highest = state.value + c.LEVEL_RISE * noise
        widens = may_widen and is_level_together(f, state.x, highest, found.level_until)
        moves = False
        if found.lower_point is not None:
            challenger, holder = Candidate(found.lower_point), Candidate(state.x)
            for each in (challenger, holder):
                each.measure(f, state.record, c.LEAST_SAMPLE if state.record.has_differed else 1)
            outcome = compare(
                challenger, holder, state.record, state.noise_in_values, c.SIGNIFICANCE
            )
            if moves := outcome is Outcome.WIN:
                state.x, state.value = challenger.x, challenger.level(state.record)
        if widens:
            state.widen_stretch(f, found.level_until)
        if moves or widens:
            state.open_anew()
        return moves or widens

    @property
    def _frame(self) -> Frame:
        assert self.state.frame is not None
        return self.state.frame

    @property
    def _is_quiet(self) -> bool:
        return self._frame.quiet_steps >= c.QUIET_STEPS

    def _judge(self) -> None:
        """Begin the next round, unless the search is to open anew."""
        state, is_quiet = self.state, self._is_quiet
        has_gained = state.round_value - state.value > c.EVIDENT * (state.noise or 0)
        if has_gained and not is_quiet:
            if self._frame.explosions:  # the lengths and the ceiling may be those of a vast cost
                return state.open_anew()
        elif self.climbs(np.ones(state.x.size, bool)):
            return None
        else:
            state.has_converged = is_quiet and self._is_minimum()
        return self.begin()

    def _is_minimum(self) -> bool:
        """Whether a point that no step improves is strict, and repeats show no rare noise there."""
        f, record = self.f, self.state.record
        if record.has_differed or self._is_on_plateau:
            return False
        if calls := int(min(usual_calls(f), f.remaining / 2)):
            record.sample(f, self.state.x, calls)
            record.check_outlying(f, calls)
        return not record.has_differed

    @property
    def _is_on_plateau(self) -> bool:
        """Whether the iterate's value recurs further away than rounding explains."""
        state = self.state
        tied = state.record.points[state.record.values == state.value]
        return bool((abs(tied - state.x) / self._frame.scale > c.PLATEAU).any())
