"""The robust objective: a risk measure of one output of a model, over its random inputs."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SimulationError
from hornopt.parallel.team import Tick
from hornopt.robust.dispatcher import Dispatcher
from hornopt.robust.inputs import RandomInputs
from hornopt.robust.interval import Error, estimate_error
from hornopt.robust.model import COST, Outputs, Wanted
from hornopt.robust.risk import Risk, Statistics
from hornopt.robust.streams import Stream

log = logging.getLogger(__name__)

MAX_SAMPLES = 2_000_000
_FEW_SCRAMBLINGS, _MANY_SCRAMBLINGS = 8, 16
_SAMPLES_FOR_MANY = 512
_RULE_OF_THREE = 3  # an event that N samples miss has a chance below 3/N, at 95%


class Costs(NamedTuple):
    """The minimised output on a batch, as in `Outputs`, with any stand-in where it failed."""

    values: Reals
    gradients: Reals | None
    failures: dict[int, str]


class Estimate(NamedTuple):
    """The objective of a design, estimated from samples.

    If a simulation failed and there is no stand-in, the first four are NaN: leaving that sample
    out would flatter the design.

    Attributes
    ----------
    objective
        The risk measure of the cost.
    standard_error
        Of `objective`, by a jackknife over independent scramblings of Sobol points.
    mean, std
        Of the cost.
    samples
        The number of simulations.
    failures
        How many of them failed.
    costs
        Each sample's cost.
    gradient
        Of `objective` in the design, if it was asked for.
    confidence_interval
        The ends of a 95% interval for the true objective. They are infinite if the samples are too
        few to bound it.
    """

    objective: float
    standard_error: float
    mean: float
    std: float
    samples: int
    failures: int
    costs: Reals
    gradient: Reals | None = None
    confidence_interval: tuple[float, float] = (math.nan, math.nan)


def _scramblings(samples: int) -> int:
    """More make the estimate of the error surer, and fewer make the error itself smaller."""
    most = _MANY_SCRAMBLINGS if samples >= _SAMPLES_FOR_MANY else _FEW_SCRAMBLINGS
    return max(min(most, samples // 2), min(samples, 2))


@dataclass(frozen=True)
class RobustObjective:
    """f(x), the `risk` over the `inputs` of the model's `output`, which is called the cost."""

    dispatcher: Dispatcher
    inputs: RandomInputs
    risk: Risk
    output: str = COST

    def costs_of_each(
        self, jobs: Sequence[tuple[Reals, Reals]], gradient: bool, tick: Tick | None = None
    ) -> list[Costs]:
        """Simulate pairs (design, samples) together; with `gradient`, differentiate too."""
        wanted = Wanted((self.output,), (self.output,) if gradient else ())
        return list(map(self._costs_in, self.dispatcher.run(jobs, wanted, tick)))

    def costs(
        self, design: Reals, samples: Reals, gradient: bool, tick: Tick | None = None
    ) -> Costs:
        """Simulate one design."""
        return self.costs_of_each([(design, samples)], gradient, tick)[0]

    def _costs_in(self, outputs: Outputs) -> Costs:
        values, gradients = outputs.values[self.output], outputs.gradients.get(self.output)
        stand_in, failed = self.dispatcher.on_failure.stand_in, list(outputs.failures)
        if failed and stand_in is not None:
            values[failed] = stand_in
            if gradients is not None:
                gradients[failed] = 0
        return Costs(values, gradients, outputs.failures)

    def statistics(self, costs: Costs, even: bool = False, smooth: bool = False) -> Statistics:
        """The risk, with the keywords of `Risk.__call__`; NaN if a failure rejects the design."""
        if costs.failures and self.dispatcher.on_failure.stand_in is None:
            gradient = None if costs.gradients is None else np.nan * costs.gradients[0]
            return Statistics(math.nan, math.nan, math.nan, gradient)
        return self.risk(costs.values, costs.gradients, even=even, smooth=smooth)

    def raise_if_failed(self, costs: Costs, where: str) -> None:
        """Raise the first failure, unless there is a stand-in and some simulation has worked."""
        has_stand_in = self.dispatcher.on_failure.stand_in is not None
        if costs.failures and not (has_stand_in and len(costs.failures) < costs.values.size):
            count = f"{len(costs.failures)} of {costs.values.size}"
            raise SimulationError(
                f"the model fails {where}, in {count} simulations. "
                f"The first: {next(iter(costs.failures.values()))}"
            )

    def scramblings(
        self, count: int, seed: int, stream: Stream, jointly: bool = False
    ) -> list[Reals]:
        """Independent scramblings of Sobol points, `count` samples in all, for `estimate`.

        Taken `jointly` they are the parts of one sequence. That hits a rare event as often as it
        should, and their disagreement then overstates the error.
        """
        parts = _scramblings(count)
        if jointly:
            return np.array_split(self.inputs.even(count, stream.generator(seed)), parts)
        sizes = count // parts + (np.arange(parts) < count % parts)
        return [
            self.inputs.even(int(size), stream.generator(seed, part))
            for part, size in enumerate(sizes)
        ]

    def estimate(
        self,
        design: Reals,
        scramblings: list[Reals],
        gradient: bool = False,
        tick: Tick | None = None,
        known: Sequence[float] = (),
    ) -> tuple[Estimate, Costs]:
        """The objective on all the samples, with its error. The design has given `known` costs."""
        costs = self.costs(design, np.vstack(scramblings), gradient, tick)
        whole, error = self.statistics(costs, even=self.inputs.dimension > 0), Error()
        if costs.values.size > 1 and whole.std == 0 and not self.inputs.dimension:
            error = Error(0.0, (whole.objective, whole.objective))  # nothing is random
        elif costs.values.size > 1 and math.isfinite(whole.objective):
            sizes = list(map(len, scramblings))
            error = estimate_error(self.risk, whole.objective, costs.values, sizes, known)
        estimate = Estimate(
            objective=whole.objective,
            standard_error=error.standard_error,
            mean=whole.mean,
            std=whole.std,
            samples=costs.values.size,
            failures=len(costs.failures),
            costs=costs.values,
            gradient=whole.gradient,
            confidence_interval=error.interval,
        )
        return estimate, costs

    def warn_of_doubts(self, estimate: Estimate) -> None:
        """Log if the estimate has too few samples for an interval, or saw no randomness at all."""
        if math.isinf(estimate.confidence_interval[1]):
            log.warning(
                f"{estimate.samples:,} samples cannot bound the {self.risk}, so its interval is "
                "open, and it may be further off than its standard error says. Evaluate the design "
                f"on {self.risk.bounding_samples:,} samples or more."
            )
        elif estimate.std == 0 and self.inputs.dimension:
            log.warning(
                f"All {estimate.samples:,} samples gave the same cost. The interval knows nothing "
                f"of a loss that is rarer than about one in {estimate.samples // _RULE_OF_THREE:,}."
            )
