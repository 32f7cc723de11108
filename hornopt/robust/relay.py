"""`auto` under adaptive sampling, on values: the surrogate search first, where that pays.

A model of the cost over the design and the inputs together needs far fewer simulations than batches
do, if the cost is smooth in the inputs. If it proves not to be, the search on batches takes over.
"""

import math
from typing import Any, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SimulationError
from hornopt.optimize.automatic import Auto
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.methods.options import Options
from hornopt.optimize.methods.protocol import Method, Standing, StepRecord
from hornopt.optimize.status import Status
from hornopt.optimize.surrogate.method import SurrogateSearch
from hornopt.robust.adaptive import AdaptiveOracle, Stage, calls_for_batch, first_batch
from hornopt.robust.aims import RobustAims

_MOST_DIMENSIONS = 20  # variables and random inputs together
_LEAST_BUDGET = 6  # simulations for each of those
_AMPLE_BATCH = 256  # a budget that affords it gains little from a model
_USEFUL_BATCH = 32  # with less, the search on batches could not better even a rough model
_TAIL_BATCH = 16  # both grow for a risk whose first batch is larger than this
_TRIAL = 50  # simulations for each variable and input, after which the fit must be smooth
_EARLY_SHARE = 0.25  # within which any failure ends the surrogate search
_NUDGE, _MOST_RESPONSE = 0.02, 0.15  # of a standard normal; and of the response to a whole one
_CALLS_AFTER_RELAY = 6  # times those that a batch needs, must be left for the first one


class Relay(Method):
    """The method of a run whose `oracle` is adaptive. Its `state` is that of the present search."""

    audits_itself = True

    def __init__(self, f: Evaluator, options: Options, oracle: AdaptiveOracle) -> None:
        self.f, self._oracle, self._objective = f, oracle, oracle.objective
        self._aims = RobustAims(oracle.objective, oracle)
        self._surrogate, self._on_batches = SurrogateSearch(f, self._aims), Auto(f, options)
        self._present: Method | None = None

    @property
    def _is_modelling(self) -> bool:
        """Whether the surrogate search has the turn."""
        return self._present is self._surrogate

    @property
    def _search(self) -> Method:
        assert self._present is not None
        return self._present

    @property
    def state(self) -> Any:
        """That of the search whose turn it is."""
        return self._search.state

    @property
    def _simulations_left(self) -> float:
        return self.f.remaining * self.f.effort_per_call

    @property
    def _affordable_batch(self) -> float:
        """The batch that the rest of the budget could make use of."""
        return self._simulations_left / calls_for_batch(self.f, repeatable=True)

    def _affords(self, batch: int) -> bool:
        return self._affordable_batch >= batch * max(1, first_batch(self._objective) / _TAIL_BATCH)

    def _suits_surrogate(self) -> bool:
        """Whether simulations are scarce, and nothing is known to make the cost jump."""
        inputs = self._objective.inputs
        dimension = self.f.start.size + inputs.dimension
        has_tables = any(source.rows is not None for source in inputs.sources)
        return (
            bool(inputs.dimension and self.f.start.size)
            and not (has_tables or self._affords(_AMPLE_BATCH))
            and dimension <= min(_MOST_DIMENSIONS, self._simulations_left / _LEAST_BUDGET)
        )

    @override
    def start(self, x: Reals) -> None:
        if self._present is None:
            self._turn_to(self._surrogate if self._suits_surrogate() else self._on_batches)
        if self._is_modelling:
            self._start_surrogate(x)
        else:
            self._search.start(x)

    def _start_surrogate(self, x: Reals) -> None:
        """With a stand-in the model may fail at the middle of its inputs, if it works elsewhere."""
        try:
            self._surrogate.start(x)
        except SimulationError:
            if self._objective.dispatcher.on_failure.stand_in is None:
                raise
            self._turn_to(self._on_batches)
            self._on_batches.start(x)

    @override
    def restore(self, state: dict[str, Any]) -> None:
        self._turn_to(self._surrogate if "centre" in state else self._on_batches)
        self._search.restore(state)

    def _turn_to(self, search: Method) -> None:
        self._present = search
        self.f.effort_per_call = 1 if self._is_modelling else self._oracle.samples

    @override
    def iterate(self) -> StepRecord:
        if not self._is_modelling:
            return self._search.iterate()
        if len(self.state.points) == 1 and not self._is_smooth_in_inputs():
            self._hand_over(self.f.start, first_batch(self._objective))
            return StepRecord()
        step = self._surrogate.iterate()
        if self._must_hand_over():
            affordable = max(self._affordable_batch / _CALLS_AFTER_RELAY, 1)
            size = 2 ** int(math.log2(min(affordable, _AMPLE_BATCH)))
            self._hand_over(self._surrogate.accepted, max(size, first_batch(self._objective)))
        return step

    def _is_smooth_in_inputs(self) -> bool:
        """Whether a nudge of the inputs has far less effect than a whole step.

        That is not so for a seed, for noise, or for inputs that act only through a rare loss.
        """
        normal = self.f.generator().choice([-1.0, 1.0], size := self._aims.input_size) / size**0.5
        found = self._surrogate.sample_iterate(np.outer([_NUDGE, -_NUDGE, 1, -1], normal))
        small, large = abs(found[:, 0] - self.state.values[0, 0]).reshape(2, 2).max(axis=1)
        return bool(small < _MOST_RESPONSE * large)

    def _must_hand_over(self) -> bool:
        f, state = self.f, self.state
        spent, has_failures = f.counters.effort / f.budget, not state.worked.all()
        if self._affords(_AMPLE_BATCH) or (has_failures and spent <= _EARLY_SHARE):
            return self._affordable_batch >= 1
        if not self._affords(_USEFUL_BATCH):
            return False
        if has_failures:
            return True
        if f.counters.effort < _TRIAL * state.points.shape[1] and not state.rehearsals:
            return False
        fit = state.fit(state.centre, 0, rng := f.generator())
        return self._aims.misfits_objective(fit, rng)

    def _hand_over(self, x: Reals, batch: int) -> None:
        """Begin on batches of this size at x; or at the start, if the model fails at x."""
        oracle, search = self._oracle, self._on_batches
        oracle.enter(Stage(batch, has_rare_costs=bool(self.state.rehearsals)))
        self.f.effort_per_call = batch
        try:
            search.start(x)
        except InputError:
            oracle.must_work = "at the start"
            try:
                search.start(self.f.start)
            finally:
                oracle.must_work = None
        self._turn_to(search)

    @override
    def restart(self, x: Reals) -> bool:
        return self._search.restart(x)

    @override
    def distrust(self) -> None:
        self._search.distrust()

    @override
    def standing(self) -> Standing:
        if self._is_modelling:
            return Standing(finished=False, repeatable=True, busy=True)
        return self._search.standing()

    @override
    def verdict(self) -> Status | None:
        return self._search.verdict()

    @override
    def conclude(self) -> None:
        self._search.conclude()

    @override
    def fault(self) -> str | None:
        return self._search.fault()

    @override
    def report(self) -> dict[str, Any]:
        return self._search.report()
