"""A plain objective on scarce simulations: the surrogate search, for as long as that pays.

A model of the cost over the design and the inputs together needs far fewer simulations than batches
do, if the cost is smooth in the inputs. If it proves not to be, the regression takes over.
"""

from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SimulationError
from hornopt.optimize.choose import REGRESSION
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.options import Options
from hornopt.optimize.run.search import Choice, StepRecord
from hornopt.optimize.searches.regression.search import RegressionSearch
from hornopt.optimize.searches.surrogate.search import SurrogateSearch
from hornopt.robust.sampling.kinds import power_of_two
from hornopt.robust.search.sample_average import SampleAverage, Stage
from hornopt.robust.search.schedule import calls_on_values, first_batch
from hornopt.robust.search.surrogate import RobustSurrogate
from hornopt.robust.statement.objective import RobustObjective

AMPLE_BATCH = 256  # a budget that affords it gains little from a model
_USEFUL_BATCH = 32  # with less, the search on batches could not better even a rough model
_TAIL_BATCH = 16  # both grow for a risk whose first batch is larger than this
_TRIAL = 50  # simulations for each variable and input, after which the fit must be smooth
_EARLY_SHARE = 0.25  # within which any failure ends the surrogate search
_NUDGE, _MOST_RESPONSE = 0.02, 0.15  # of a standard normal; and of the response to a whole one
_STEP_LENGTHS = np.array([[1.0], [0.6]])  # unequal, or an even function would give one value
_PROBE_MOVE, _ADDITIVE = 0.5, 0.01  # of a first reach; and of that response, by which it changes
_CALLS_AFTER_TURN = 6  # times those that a batch needs, must be left for the first one


def affords(objective: RobustObjective, simulations: float, variables: int, batch: int) -> bool:
    """Whether the regression could make use of batches so large, or larger ones for a tail."""
    needed = batch * max(1, first_batch(objective) / _TAIL_BATCH)
    return simulations / calls_on_values(variables) >= needed


class SurrogateFirst(SurrogateSearch):
    """Hands over to the regression on the `oracle`'s batches, if its fit proves poor."""

    problem: RobustSurrogate

    def __init__(
        self, f: Evaluator, options: Options, oracle: SampleAverage, problem: RobustSurrogate
    ) -> None:
        super().__init__(f, problem, Options())
        self._oracle, self._objective = oracle, oracle.objective
        self._regression, self._least = RegressionSearch(f, options), first_batch(oracle.objective)

    @property
    def _affordable_batch(self) -> float:
        """The batch that the rest of the budget could make use of."""
        return self.f.remaining / calls_on_values(self.f.start.size)

    @override
    def start(self, x: Reals) -> None:
        """With a stand-in the model may fail at the middle of its inputs, if it works elsewhere."""
        try:
            super().start(x)
        except SimulationError:
            if self._objective.dispatcher.on_failure.stand_in is None:
                raise
            self._hand_over(x, Stage(self._least), "The model fails at the median of its inputs.")

    @override
    def iterate(self) -> StepRecord:
        has_choice = self._affordable_batch >= 2 * self._least
        if len(self.state.points) == 1 and has_choice and not self._probe_suits_surrogate():
            found = (
                "The cost is not smooth in the inputs, or the inputs only add a term that does not "
                "depend on the design."
            )
            x = self.f.start if self.f.earlier_answer is None else self.f.earlier_answer
            self._hand_over(x, Stage(self._least), found)
            return StepRecord()
        step = super().iterate()
        if reason := self._reason_to_hand_over():
            affordable = self._affordable_batch / _CALLS_AFTER_TURN
            size = max(power_of_two(min(affordable, AMPLE_BATCH)), self._least)
            stage = Stage(size, has_rare_costs=bool(self.state.rehearsals))
            self._hand_over(self.design(self.state.centre), stage, reason)
        return step

    def _probe_suits_surrogate(self) -> bool:
        """Whether a few simulations find the cost smooth in the inputs, and mixed with the design.

        A nudge of the inputs has a large effect if one is a seed, or under noise; a whole step has
        none if they act only through a rare loss. And if they only add to the cost, a batch of any
        size has the true minimum.
        """
        rng, size = self.f.generator(), self.problem.input_size
        steps = rng.normal(size=(2, size))  # at random, or a symmetry could cancel their effects
        steps *= _STEP_LENGTHS / np.linalg.norm(steps, axis=1, keepdims=True)
        here = self.sample(np.vstack([_NUDGE * steps, steps]))[:, 0] - self.state.values[0, 0]
        small, large = abs(here).reshape(2, -1).max(axis=1)
        if not small < _MOST_RESPONSE * large:
            return False
        move = _PROBE_MOVE * rng.normal(size=self.f.start.size)
        middle, *ends = self.sample(np.vstack([np.zeros(size), steps]), move)[:, 0]
        return bool(abs(np.subtract(ends, middle) - here[2:]).max() > _ADDITIVE * large)

    def _reason_to_hand_over(self) -> str | None:
        f, state = self.f, self.state
        is_early = f.counters.effort / f.budget <= _EARLY_SHARE
        can_use_batches = affords(self._objective, f.remaining, f.start.size, _USEFUL_BATCH)
        if affords(self._objective, f.remaining, f.start.size, AMPLE_BATCH):
            return "The budget allows large batches."
        if not state.worked.all():
            can_turn = self._affordable_batch >= self._least if is_early else can_use_batches
            return (
                "Some simulations failed, and a surrogate cannot model failures."
                if can_turn
                else None
            )
        is_too_soon = f.counters.effort < _TRIAL * state.points.shape[1] and not state.rehearsals
        if is_too_soon or not can_use_batches:
            return None
        fit = state.fit(state.centre, 0, rng := f.generator(), self.problem.warp, self.problem.poll)
        is_poor = self.problem.misfits_objective(fit, rng)
        return "A surrogate was tried, but it fitted the cost too poorly." if is_poor else None

    def _hand_over(self, x: Reals, stage: Stage, reason: str) -> None:
        """Begin the regression at x; or at the start, if the model fails at x."""
        self._oracle.enter(stage)
        self.f.effort_per_call = stage.samples
        try:
            self._regression.start(x)
        except InputError:
            with self._oracle.working("at the start"):
                self._regression.start(self.f.start)
        self.successor = self._regression, Choice(REGRESSION, reason)
