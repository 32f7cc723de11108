"""The objective of one design, with its interval, from new samples."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.optimize.searches.surrogate.problem import Fit
from hornopt.parallel.team import Progress, Tick, no_progress
from hornopt.robust.sampling.control import Control, agrees, cheap_ratio
from hornopt.robust.sampling.interval import Error, allowing_for_rounding, estimate_error
from hornopt.robust.sampling.shifted import (
    RARE,
    Shifted,
    failure_samples,
    pilot_fit,
    pilot_size,
    rare_chances,
)
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.simulation.model import Wanted
from hornopt.robust.simulation.recall import Recall
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.objective import Costs, RobustObjective
from hornopt.robust.statement.risk import Statistics

_FEW_SCRAMBLINGS, _MANY_SCRAMBLINGS = 8, 16
_SAMPLES_FOR_MANY = 512
_HIGH_YIELD = 2 * RARE  # the failures of plain samples, below which shifted ones follow


class Estimate(NamedTuple):
    """The objective of a design, estimated from samples.

    Leaving out a failed simulation would make the design look better than it is. So without a
    stand-in, `RobustProblem.estimate` raises an error for it. In the check of a run, such a failure
    makes `objective`, `standard_error`, `mean` and `std` NaN.

    Attributes
    ----------
    objective
        The risk measure of the cost.
    standard_error
        The standard error of `objective`, from a jackknife over independent scramblings of Sobol
        points.
    mean, std
        The mean and the standard deviation of the cost.
    samples
        The number of simulations.
    failures
        The number of simulations that failed.
    costs
        Each sample's cost.
    gradient
        The gradient of `objective` with respect to the design, if it was requested.
    confidence_interval
        The ends of a 95% confidence interval for the true objective. They are infinite if there
        are too few samples to bound the objective.
    outputs
        Each sample's value of every output that the objective or a requirement uses.
    requirements
        For each requirement: its `output`, `value`, `confidence_interval`, whether it is `met`, and
        the `verdict`, which is "met", "missed" or "undecided".
    cheap
        The report on the cheap model, as in the result of `RobustProblem.optimize`; or None.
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
    outputs: Mapping[str, Reals] = MappingProxyType({})
    requirements: Sequence[Any] = ()
    cheap: Any = None


def as_given(objective: RobustObjective, found: Estimate) -> Estimate:
    """An estimate with the output's own sign, as users are to see it."""
    if objective.sign > 0:
        return found
    low, high = found.confidence_interval
    return found._replace(
        objective=0 - found.objective,  # which makes no -0.0
        mean=0 - found.mean,
        costs=0 - found.costs,
        gradient=None if found.gradient is None else -found.gradient,
        confidence_interval=(0 - high, 0 - low),
    )


def scramblings(
    inputs: RandomInputs,
    count: int,
    seed: int,
    stream: Stream,
    jointly: bool = False,
    are_few: bool = False,
) -> list[Reals]:
    """Independent scramblings of Sobol points in the unit cube, `count` points in all.

    More scramblings make the estimate of the error surer, and fewer make the error itself smaller.
    Taken `jointly` they are the parts of one sequence. That hits a rare event as often as it
    should, and their disagreement then overstates the error. With `are_few`, their number is that
    of a small study, so that they extend one.
    """
    most = _MANY_SCRAMBLINGS if count >= _SAMPLES_FOR_MANY and not are_few else _FEW_SCRAMBLINGS
    parts = max(min(most, count // 2), min(count, 2))
    if jointly:
        return np.array_split(inputs.even_points(count, stream.generator(seed)), parts)
    sizes = count // parts + (np.arange(parts) < count % parts)
    return [inputs.even_points(int(n), stream.generator(seed, i)) for i, n in enumerate(sizes)]


class Sampled(NamedTuple):
    """A design's objective, and its costs on `samples` in blocks of `sizes`.

    Any `shifted` samples look for rare failures, and a `control` has the cheap model's outputs.
    """

    estimate: Estimate
    costs: Costs
    samples: Reals
    sizes: list[int]
    shifted: Shifted | None = None
    control: Control | None = None

    @property
    def total(self) -> int:
        """The number of samples of both kinds."""
        return self.shifted.weights.size if self.shifted else len(self.samples)


def estimate_on_rows(
    objective: RobustObjective, design: Reals, samples: Reals, gradient: bool, tick: Tick
) -> Sampled:
    """The objective on samples that a user has chosen. It gets no error; requirements do."""
    costs = objective.costs(design, samples, gradient, tick)
    sizes = list(map(len, np.array_split(samples, min(len(samples), _FEW_SCRAMBLINGS))))
    return Sampled(_estimate(objective.statistics(costs), costs, Error()), costs, samples, sizes)


def _estimate(whole: Statistics, costs: Costs, error: Error) -> Estimate:
    return Estimate(
        **whole._asdict(),
        standard_error=error.standard_error,
        samples=costs.values.size,
        failures=len(costs.failures),
        costs=costs.values,
        confidence_interval=error.interval,
        outputs=costs.outputs,
    )


@dataclass(frozen=True)
class Sampler:
    """Simulates a design on new samples.

    Attributes
    ----------
    objective
        What is to be estimated.
    seed, stream, jointly, are_few
        Fix the samples, as for `scramblings`.
    fit
        The outputs about the design. Without one, a few more simulations make it if it is needed.
    known
        Costs that the design has been seen to give.
    progress
        Shows how far this has come.
    is_controlled
        Whether any cheap model is to narrow the estimate.
    """

    objective: RobustObjective
    seed: int
    stream: Stream
    jointly: bool = False
    fit: Fit | None = None
    known: Sequence[float] = ()
    progress: Progress = no_progress
    are_few: bool = False
    is_controlled: bool = True

    def extending(
        self, design: Reals, count: int, recall: Recall | None, seeds: Sequence[int]
    ) -> "Sampler":
        """The sampler of which the most samples are known: of this seed, or another job's."""
        if recall is None:
            return self
        inputs, streams = self.objective.inputs, (self.stream, Stream.CHECK)

        def known(each: Sampler) -> int:
            samples = np.vstack([*map(inputs.at, each._units(count))])
            return recall.count(design, inputs.as_given(design, samples))

        options = itertools.product([self.seed, *seeds], streams, (False, True))
        return max((replace(self, seed=a, stream=b, are_few=c) for a, b, c in options), key=known)

    def _units(self, count: int) -> list[Reals]:
        inputs = self.objective.inputs
        return scramblings(inputs, count, self.seed, self.stream, self.jointly, self.are_few)

    def _tick(self, task: str) -> Tick:
        """A function that shows the share of this task that is done."""
        return lambda share: self.progress(task, share, 1)

    def on(self, design: Reals, blocks: list[Reals], task: str, gradient: bool = False) -> Sampled:
        """The objective on these independent blocks of samples. The `task` is shown meanwhile."""
        objective, samples, sizes = self.objective, np.vstack(blocks), list(map(len, blocks))
        is_random = objective.inputs.dimension > 0
        costs = objective.costs(design, samples, gradient, self._tick(task))
        whole, error = objective.statistics(costs, even=is_random), Error()
        is_fixed = objective.cost_output in objective.dispatcher.model.offers.fixed_outputs
        is_repeated = costs.values.size > 1 and whole.std == 0 and (is_fixed or not is_random)
        if is_repeated or (objective.is_exact and math.isfinite(whole.objective)):
            error = Error(0.0, (whole.objective, whole.objective))
        elif costs.values.size > 1 and math.isfinite(whole.objective):
            values = costs.values[counted := objective.counted(costs)]
            own = [int(each.sum()) for each in np.split(counted, np.cumsum(sizes)) if each.any()]
            error = estimate_error(objective.risk, whole.objective, values, own, self.known)
            error = allowing_for_rounding(error, whole.objective, values)
        return Sampled(_estimate(whole, costs, error), costs, samples, sizes)

    def _with_control(self, design: Reals, sampled: Sampled) -> Sampled:
        """Simulate the cheap model on the same samples; and if it agrees, on many more."""
        objective, found, true = self.objective, sampled.estimate, sampled.costs.outputs
        ratio, cheap = cheap_ratio(objective, found.samples), objective.cheap
        if not (self.is_controlled and cheap and ratio) or found.failures:
            return sampled

        def simulated(samples: Reals) -> Mapping[str, Reals]:
            wanted, tick = Wanted(objective.outputs), self._tick("Simulating the cheap model")
            (outputs,) = objective.simulate_cheap([(design, samples)], wanted, tick)
            for reason in list(outputs.failures.values())[:1]:
                cheap.drop(f"the cheap model fails at this design, where {reason}")
            return outputs.values

        cheap.note_pairs(true, paired := simulated(sampled.samples))
        if not any(agrees(true[name], values) for name, values in paired.items()):
            return sampled
        units = scramblings(objective.inputs, ratio * found.samples, self.seed, Stream.CHEAP)
        further = simulated(np.vstack([*map(objective.inputs.at, units)]))
        if cheap.dropped:
            return sampled
        control = Control(paired, further, list(map(len, units)))
        plain = Error(found.standard_error, found.confidence_interval)
        given = objective.risk, found.costs, sampled.sizes, plain, self.known
        if (name := objective.cost_output) and (narrowed := control.narrowed(name, *given)):
            whole, error = narrowed
            error = allowing_for_rounding(error, whole.objective, found.costs)
            found = _estimate(whole._replace(gradient=found.gradient), sampled.costs, error)
        return sampled._replace(estimate=found, control=control)

    def __call__(self, design: Reals, plain: int, shifted: int, gradient: bool = False) -> Sampled:
        """On so many `plain` samples, and `shifted` ones for a probability or a high yield."""
        objective, inputs = self.objective, self.objective.inputs
        units = self._units(plain)
        sampled = self.on(design, list(map(inputs.at, units)), "Simulating new samples", gradient)
        sampled = self._with_control(design, sampled)
        found, rare = sampled.estimate, rare_chances(objective)
        is_high_yield = objective.parts and inputs.dimension and 1 + found.objective < _HIGH_YIELD
        rare += objective.parts if is_high_yield else []
        if not (
            rare and shifted and (self.fit or pilot_size(objective)) and found.failures < plain
        ):
            return sampled
        rng = Stream.FAILURES.generator(self.seed, self.stream)
        fit = self.fit or pilot_fit(objective, design, rare, rng)
        normals = special.ndtri(np.vstack(units))
        samples, weights, borderline = failure_samples(objective, fit, rare, shifted, normals, rng)
        more = objective.costs(design, samples, False, self._tick("Looking for rare failures"))
        both = {
            name: np.append(more.outputs[name], found.outputs[name]) for name in objective.outputs
        }
        values = both[objective.outputs[0]]
        weighted = Shifted(both, weights, borderline)
        if is_high_yield:
            chance, (low, high), error = weighted.chance(objective.parts)
            found = found._replace(objective=-chance, mean=-chance, standard_error=error)
            std = math.sqrt(chance * (1 - chance))
            found = found._replace(confidence_interval=(-high, -low), std=std)
        elif found.std == 0 and np.nanmin(values) == np.nanmax(values):  # the cost is not random
            found = found._replace(confidence_interval=(found.objective, found.objective))
        return sampled._replace(estimate=found, shifted=weighted)
