"""The schedule of batches for a run that has a cheap model.

The search opens on the cheap model alone. Then, and whenever its batch is to grow, both models
simulate the same samples at the iterate. Those tell how to split the next stage between the two,
or that the true model is better alone.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.run.options import Limits
from hornopt.optimize.run.search import Search, Standing
from hornopt.optimize.run.status import Status
from hornopt.optimize.searches.sqp.constants import RESTORING_CALLS
from hornopt.optimize.searches.surrogate.constants import USUAL_BUDGET
from hornopt.robust.sampling.kinds import power_of_two
from hornopt.robust.search.agreement import Agreement, agreement
from hornopt.robust.search.control_variate import ControlledAverage
from hornopt.robust.search.sample_average import BLOCKS, Split
from hornopt.robust.search.schedule import (
    BatchSchedule,
    first_batch,
    grown,
    least_batch,
)
from hornopt.robust.search.split import best_shares
from hornopt.robust.simulation.model import Outputs, Wanted

_COMPARE = -1  # in the place of the next size, which only a comparison can tell
_OPENING_SHARE = 0.25  # of the search's budget, at most, goes to the cheap model alone
_AT_START = 2  # pairs, which tell whether the opening has led the true model downhill
_LEAST_PAIRS, _PAIRS_SHARE = 8, 0.125  # of a comparison; and the most, of what is left
_CLEAR_RISE = 0.25  # of the cost's standard deviation
_MOST_FAILURES = 3  # calls of one stage in which the cheap model fails


class CheapSchedule(BatchSchedule):
    """As `BatchSchedule` once the cheap model is dropped. The run has these `limits`."""

    _oracle: ControlledAverage

    def __init__(self, oracle: ControlledAverage, limits: Limits) -> None:
        super().__init__(oracle)
        # Beside a budget, a limit of iterations is a pause, which must not change the search.
        iterations = None if limits.max_evals else limits.max_iterations
        self._opening_calls = _OPENING_SHARE * (math.inf if iterations is None else iterations)
        assert oracle.objective.cheap
        self._cheap = oracle.objective.cheap

    def open(self, f: Evaluator) -> None:
        """Try both models at the start, and let the cheap one take the first batch if it works."""
        oracle, count = self._oracle, self._oracle.samples
        true, cheap = self._pairs(f, f.start, min(_AT_START, count), count, False)
        self._objective.raise_if_failed(self._objective.costs_in(true), "at the start")
        if cheap.failures:
            self._cheap.drop(
                f"the cheap model fails at the start, where {next(iter(cheap.failures.values()))}"
            )
        else:
            means = self._mean_costs(true, cheap)
            offset = 0.0 if self._objective.parts else float(np.nan_to_num(means[0] - means[1]))
            others = [0.0] * len(oracle.sides)
            slopes, weights = [1.0] * (1 + len(others)), [0.0, *others]
            oracle.stage.split = Split(slopes, weights, [offset, *others], at_start=means)
            f.effort_per_call = oracle.effort_per_call

    def _pairs(
        self, f: Evaluator, x: Reals, count: int, of_cheap: int, gradient: bool
    ) -> tuple[Outputs, Outputs]:
        """The outputs of each model, on so many of the search's samples."""
        oracle, objective, design = self._oracle, self._objective, f.expand(x)
        f.charge(count + of_cheap * self._cheap.cost)
        wanted = Wanted(objective.outputs, objective.outputs if gradient else ())
        samples, how = oracle.first_samples(of_cheap), (oracle.tick, oracle.sharpnesses[0])
        (true,) = objective.simulate([(design, samples[:count])], wanted, *how)
        (cheap,) = objective.simulate_cheap([(design, samples)], wanted, *how)
        self._cheap.note_pairs(true.values, {k: v[:count] for k, v in cheap.values.items()})
        return true, cheap

    def _mean_costs(self, *found: Outputs) -> list[float]:
        count = min(_AT_START, first_batch(self._objective))
        return [float(self._objective.costs_in(each).values[:count].mean()) for each in found]

    @property
    @override
    def is_exhaustive(self) -> bool:
        return self._oracle.stage.split is None and super().is_exhaustive

    @property
    def _split(self) -> Split:
        assert self._oracle.stage.split
        return self._oracle.stage.split

    @property
    def is_opening(self) -> bool:
        """Whether the search has so far seen the cheap model alone."""
        return (split := self._oracle.stage.split) is not None and not split.effort

    @override
    def _rehearsal(self, f: Evaluator) -> int:
        return 0 if self.is_opening else super()._rehearsal(f)

    @override
    def next_size(self, f: Evaluator, search: Search) -> int | None:
        if (split := self._oracle.stage.split) is None:
            return super().next_size(f, search)
        end = search.reason_to_stop()
        if split.failures >= _MOST_FAILURES or end is Status.STALLED:
            return _COMPARE
        if not self.is_opening:
            return super().next_size(f, search)
        whole, standing = f.budget, search.standing()
        f.budget = _OPENING_SHARE * (whole if math.isfinite(whole) else USUAL_BUDGET)
        f.budget += f.withheld()
        try:
            size, calls = super().next_size(f, search), f.remaining
        finally:
            f.budget = whole
        is_due = self._outlook(f, standing, math.inf)[0] and not standing.busy
        has_settled = standing.finished or (is_due and self._oracle.stage.has_spread)
        is_over = calls < 1 or f.counters.evaluations > self._opening_calls
        if is_over or f.earlier_answer is not None:
            return _COMPARE
        return size or (_COMPARE if has_settled or end is not None else None)

    @override
    def _largest(self, f: Evaluator, variables: int) -> int:
        return self._most_samples(f)[self.is_opening]

    @override
    def _larger_batch(self, f: Evaluator, standing: Standing, left: float) -> int | None:
        if (split := self._oracle.stage.split) is None or self.is_opening:
            size, cheap = super()._larger_batch(f, standing, left), self._cheap
            is_fit = cheap.dispatcher.model.offers.has_gradient or not f.has_gradient
            return _COMPARE if size and is_fit and not (split or cheap.dropped) else size
        is_due, effort = self._outlook(f, standing, left)
        # Once the cheap model has settled alone, a bias may show that was hidden on the way.
        may_correct = split.may_correct and self._outlook(f, standing, math.inf)[0]
        is_worth_it = effort >= 2 * split.effort or (may_correct and effort >= BLOCKS)
        return _COMPARE if is_due and is_worth_it and not standing.busy else None

    @override
    def change(self, size: int, f: Evaluator, search: Search) -> None:
        if size == _COMPARE:
            self._compare(f, search)
        else:
            super().change(size, f, search)

    @property
    @override
    def kept_effort(self) -> float:
        """While a limit is not quite the true one: a call, and a true sample in the last few."""
        split = self._oracle.stage.split
        is_provisional = split and min(split.weights[1:], default=1) < 1
        return self._oracle.effort_per_call + 1 + RESTORING_CALLS if is_provisional else 0

    @override
    def conclude(self, f: Evaluator, search: Search) -> None:
        """Correct each limit in whole, so that the search's last steps meet the true one."""
        if self.kept_effort:
            split, count = self._split, len(self._oracle.sides)
            split.weights[1:], split.offsets[1:] = [1.0] * count, [0.0] * count
            split.paired = max(split.paired, 1)
            f.effort_per_call = self._oracle.effort_per_call
            with suppress(BudgetSpent):
                search.restart(search.state.x)

    @override
    def _restart(self, f: Evaluator, search: Search) -> bool:
        if self._oracle.stage.split is None:
            return super()._restart(f, search)
        if not search.restart(search.state.x):
            self._drop(f, search, self._failure(self._split.failures > 0), search.state.x)
        return False  # the batch is not the true model's, and tells nothing of its rare costs

    def _failure(self, has_failed: bool) -> str:
        first = self._cheap.dispatcher.tally.first_failure
        return (
            f"the cheap model fails; first, {first}"
            if has_failed
            else "the true model fails at the design that the cheap model led to"
        )

    def _next_effort(self, f: Evaluator, search: Search, spent: float = 0) -> float:
        """That of a call in the next stage, after so much more is `spent`."""
        split, left = self._oracle.stage.split, f.remaining * f.effort_per_call - spent
        affordable = self._outlook(f, search.standing(), max(left - super()._rehearsal(f), 0))[1]
        return grown(max(split.effort if split else 0, f.effort_per_call, BLOCKS / 2), affordable)

    def _pair_count(self, f: Evaluator, search: Search) -> int:
        """A comparison costs about as much as a call of the next stage."""
        if not (self._oracle.stage.has_spread or self._objective.inputs.dimension):
            return 1
        count = max(self._next_effort(f, search), first_batch(self._objective), _LEAST_PAIRS)
        count = power_of_two(min(count, _PAIRS_SHARE * f.remaining * f.effort_per_call))
        return min(max(count, BLOCKS), self._most_samples(f)[0])

    def _most_samples(self, f: Evaluator) -> tuple[int, int]:
        """Of the true model, and of the cheap one."""
        size, transfer, largest = f.variables.free.size, self._cheap.transfer, super()._largest
        return largest(f, size), largest(f, size if transfer is None else transfer.shape[0])

    def _compare(self, f: Evaluator, search: Search) -> None:
        """Simulate pairs at the iterate, and begin the stage that they call for."""
        oracle, x, count = self._oracle, search.state.x, self._pair_count(f, search)
        # A few even blocks of cheap samples tell how much Sobol points gain on this problem.
        wide = min(BLOCKS * least_batch(self._objective), self._most_samples(f)[1])
        wide = max(count, min(wide, power_of_two(count / self._cheap.cost))) if count > 1 else 1
        effort = self._next_effort(f, search, count + wide * self._cheap.cost)
        true, cheap = self._pairs(f, x, count, wide, f.has_gradient)
        split = oracle.stage.split
        has_failed = bool(cheap.failures or (split and split.failures >= _MOST_FAILURES))
        found = None if has_failed else agreement(oracle, true, cheap, _free_part(f, x))
        if f.earlier_answer is None and self.is_opening and self._has_misled(true, cheap):
            self._drop(
                f,
                search,
                "the cheap model has led to a design that is worse than the start",
                f.start,
            )
        elif found is None and not split:  # the search has nothing to undo
            self._cheap.drop(self._failure(has_failed))
        elif found is None:
            self._drop(f, search, self._failure(has_failed), x)
        elif search.reason_to_stop() is Status.STALLED:
            self._drop(f, search, "the search stalls on the cheap model", x)
        else:
            self._share(f, search, found, effort)

    def _has_misled(self, true: Outputs, cheap: Outputs) -> bool:
        """Whether the true cost has clearly risen since the start, though the cheap one fell."""
        ours, its = np.subtract(self._mean_costs(true, cheap), self._split.at_start)
        return bool(its <= 0 and ours > _CLEAR_RISE * self._objective.costs_in(true).values.std())

    def _share(self, f: Evaluator, search: Search, found: Agreement, effort: float) -> None:
        """Begin a stage with the best split of so much effort, or with the true model alone."""
        oracle, old, was_opening = self._oracle, self._oracle.stage, self.is_opening
        cheap, least, most = self._cheap, least_batch(self._objective), self._most_samples(f)
        had = old.samples if old.split and not old.split.paired else 0
        shares = best_shares(found, effort, cheap.cost, least, most, had)
        is_useless = not shares and found.variances.any() and effort < most[1]
        cause = (
            "the cheap model would not pay off on this budget, at a relative cost of "
            f"{cheap.cost:.2g} and a correlation of {found.correlation:.2f} with the true model"
        )
        if is_useless and was_opening:
            return self._drop(f, search, cause, search.state.x)
        if shares and was_opening and shares.weight > 1 / 2:
            # The correction may move the answer far, so the calls must be small again at first.
            small = min(effort, 2 * least)
            first = best_shares(found, small, cheap.cost, least, most)
            if first and first.weight > 1 / 2:
                shares, effort = first, small
        if is_useless:
            cheap.drop(cause)
        if not (shares or old.split):  # the true model's own batch grows, as it would have
            size = min(max(power_of_two(effort), 2 * old.samples), most[0])
            return super().change(size, f, search)
        if shares:
            split = shares.as_split(found, max(effort, 1))
            split.may_correct = not shares.paired and (was_opening or shares.samples > had)
            oracle.enter(replace(old.followed_by(shares.samples), split=split))
            f.effort_per_call = oracle.effort_per_call
        else:  # where nothing varies, the first batch tells all
            self._enter_true(f, power_of_two(effort) if found.variances.any() else 1)
        self._restart(f, search)
        if was_opening and (not shares or shares.weight > 1 / 2):
            search.distrust()  # the curvature that it has learnt is the cheap model's
        return None

    def _enter_true(self, f: Evaluator, size: int) -> None:
        size = min(max(size, first_batch(self._objective)), self._most_samples(f)[0])
        stage = replace(self._oracle.stage.followed_by(size), shifts=None, offsets=None)
        self._oracle.enter(replace(stage, split=None, first_objective=None))
        f.effort_per_call = size

    def _drop(self, f: Evaluator, search: Search, cause: str, x: Reals) -> None:
        """Search anew from x with the true model alone, and keep nothing that was learnt."""
        self._cheap.drop(cause)
        self._enter_true(f, 1)
        self._oracle.stage.number = 0
        try:
            search.start(x)
        except InputError:
            with self._oracle.working("at the start"):
                search.start(f.start)


def _free_part(f: Evaluator, x: Reals) -> Callable[[Reals], Reals]:
    """The function that takes a gradient to the variables that no bound holds, in their units."""
    is_free = (f.region.lower < x) & (x < f.region.upper)
    units = f.slopes(x) * (f.reach(x) if f.units is None else 1) * (is_free | ~is_free.any())
    return lambda gradient: f.variables.gradient(gradient) * units
