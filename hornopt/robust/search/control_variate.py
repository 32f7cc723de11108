"""A sample average of which a cheap model simulates the most.

With each term's value R on the first so many samples of the batch, the search lowers

    β R_N[cheap] + w (R_n[true] - β R_n[cheap]),   n < N.

That is as smooth as R is, so any search on batches takes it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.robust.search.sample_average import ConstrainedAverage, SampleAverage, Split, Terms
from hornopt.robust.simulation.model import Outputs, Wanted
from hornopt.robust.statement.risk import CVaR, Quantile, Risk

_LEAST_IN_TAIL = 10  # of the pairs


class ControlledAverage(SampleAverage):
    """The true model's own average, unless the stage has a `split`."""

    @property
    @override
    def effort_per_call(self) -> float:
        split, cheap = self.stage.split, self.objective.cheap
        return split.paired + self.samples * cheap.cost if split and cheap else self.samples

    def risk_on_pairs(self, count: int) -> Risk:
        """The objective's risk, with any tail widened until it holds enough of `count` samples.

        The difference of two tails of one or two samples would be mostly noise.
        """
        if not isinstance(risk := self.objective.risk, CVaR | Quantile):
            return risk
        return replace(risk, level=min(risk.level, max(1 - _LEAST_IN_TAIL / count, 1 / 2)))

    def cheap_terms_in(self, outputs: Outputs, risk: Risk) -> Terms:
        """The terms of a batch of the cheap model, with gradients by the true design."""
        assert self.objective.cheap
        found = self.terms_in(outputs, risk)
        return found._replace(gradients=self.objective.cheap.pulled_back(found.gradients))

    @override
    def _simulated(self, points: Reals, wanted: Wanted) -> list[Terms]:
        if (split := self.stage.split) is None:
            return super()._simulated(points, wanted)
        objective, batch, how = self.objective, self.batch(0), (self.tick, self.sharpnesses[0])
        cheap = objective.simulate_cheap([(x, batch) for x in points], wanted, *how)
        split.failures += sum(bool(each.failures) for each in cheap)
        true: Sequence[Outputs | None] = [None] * len(points)
        if split.paired:
            true = paired = objective.simulate(
                [(x, batch[: split.paired]) for x in points], wanted, *how
            )
            self.failed = batch[list(paired[-1].failures)]
        size = points.shape[1] * bool(wanted.gradients)
        return [self._combined(split, *each, size) for each in zip(cheap, true, strict=True)]

    def _combined(self, split: Split, cheap: Outputs, true: Outputs | None, size: int) -> Terms:
        count, on_pairs = 1 + len(self.sides), self.risk_on_pairs(max(split.paired, 1))
        exact = true and self.terms_in(true, on_pairs)
        if cheap.failures or (exact and not np.isfinite(exact.values).all()):
            values, gradients = np.full(count, np.nan), np.full((count, size), np.nan)
            return Terms(values, gradients, lambda: values, np.nan, list, np.zeros(0))
        slopes, weights = np.array([split.slopes, split.weights])
        parts = [(slopes, self.cheap_terms_in(cheap, self.objective.risk))]
        if exact:
            first = cheap.rows(np.arange(cheap.samples) < split.paired)
            parts += [(weights, exact), (-weights * slopes, self.cheap_terms_in(first, on_pairs))]
        of_cost = [(shares[0], each) for shares, each in parts if shares[0]]

        def risks() -> Reals:
            blocks = parts[0][1].risks().size  # too few samples for blocks have no weight
            return np.sum([share * np.resize(each.risks(), blocks) for share, each in of_cost], 0)

        return Terms(
            np.sum([shares * each.values for shares, each in parts], axis=0) + split.offsets,
            np.sum([shares[:, None] * each.gradients for shares, each in parts], axis=0),
            risks,
            sum(share * each.risk for share, each in of_cost),
            exact.extremes if exact else list,
            np.sum([shares * each.spreads for shares, each in parts], axis=0).clip(0),
            np.sum([share * each.odds_by_limits for share, each in of_cost], axis=0),
        )


class ControlledConstrainedAverage(ControlledAverage, ConstrainedAverage):
    """The same under requirements."""
