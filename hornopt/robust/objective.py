"""The robust objective of a model: on random batches, as in (3.4), and estimated with its error."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.calls import Batched
from hornopt.core.errors import SimulationError
from hornopt.optimize.oracle import sample_generator
from hornopt.parallel.team import Tick
from hornopt.robust.batches import Batches
from hornopt.robust.inputs import Inputs
from hornopt.robust.model import Costs
from hornopt.robust.risk import Risk, Statistics

MAX_SAMPLES = 2_000_000
_MOST_AT_ONCE = 1_000_000  # samples; it bounds the memory
_UNSEEN = 4  # no search draws from this stream of random numbers, or from later ones


class Estimate(NamedTuple):
    """The objective of a design, with its standard error, from so many `samples`.

    If a simulation failed and there is no stand-in, all are NaN: leaving it out would flatter the
    design. `costs` has each sample's cost.
    """

    objective: float
    standard_error: float
    mean: float
    std: float
    samples: int
    failures: int
    costs: Reals
    gradient: Reals | None = None

    @property
    def confidence_interval(self) -> tuple[float, float]:
        """It holds the true objective in 95% of cases."""
        margin = float(special.stdtrit(_replicates(self.samples) - 1, 0.975)) * self.standard_error
        return self.objective - margin, self.objective + margin


def _replicates(count: int) -> int:
    """More give a surer error, and fewer a smaller one."""
    return max(min(16 if count >= 512 else 8, count // 2), min(count, 2))


@dataclass(frozen=True)
class Objective:
    batches: Batches
    inputs: Inputs
    risk: Risk

    def statistics(self, costs: Costs, even: bool = False, smooth: bool = False) -> Statistics:
        """NaN, if a failure has rejected the design."""
        if costs.failures and self.batches.on_failure.stand_in is None:
            gradient = None if costs.gradients is None else np.nan * costs.gradients[0]
            return Statistics(math.nan, math.nan, math.nan, gradient)
        return self.risk(costs.values, costs.gradients, even=even, smooth=smooth)

    def insist(self, costs: Costs, where: str) -> None:
        """Raise the first failure, unless stand-ins cover them and something has worked."""
        is_covered = self.batches.on_failure.stand_in is not None
        if costs.failures and not (is_covered and len(costs.failures) < costs.values.size):
            count = f"{len(costs.failures)} of {costs.values.size}"
            raise SimulationError(
                f"the model fails {where}, in {count} simulations. "
                f"The first: {next(iter(costs.failures.values()))}"
            )

    def on(self, design: Reals, samples: Reals, gradient: bool, tick: Tick | None = None) -> Costs:
        (costs,) = self.batches.run([(design, samples)], gradient, tick)
        return costs

    def unseen(self, count: int, seed: int, stream: int = 0) -> list[Reals]:
        """Independent scramblings of Sobol points, `count` in all; their spread gives an error."""
        parts = _replicates(count)
        sizes = count // parts + (np.arange(parts) < count % parts)
        rngs = (np.random.default_rng((seed, _UNSEEN + stream, part)) for part in range(parts))
        return [self.inputs.even(int(size), rng) for size, rng in zip(sizes, rngs, strict=True)]

    def estimate(
        self, design: Reals, parts: list[Reals], gradient: bool = False, tick: Tick | None = None
    ) -> tuple[Estimate, Costs]:
        costs = self.on(design, np.vstack(parts), gradient, tick)
        whole = self.statistics(costs, even=self.inputs.dimension > 0)
        error = math.nan
        if math.isfinite(whole.objective):
            error = jackknife_error(self.leaving_out(costs.values, list(map(len, parts))))
        counts = costs.values.size, len(costs.failures)
        found = whole.objective, error, whole.mean, whole.std, *counts
        return Estimate(*found, costs.values, whole.gradient), costs

    def leaving_out(self, costs: Reals, sizes: Sequence[int]) -> Reals:
        """The objective without each block of the costs in turn; smooth, as a jackknife needs."""
        blocks = np.repeat(np.arange(len(sizes)), sizes)
        kept = [costs[blocks != block] for block in range(len(sizes))] if len(sizes) > 1 else []
        return np.array([self.risk(each, even=True, smooth=True).objective for each in kept])


def jackknife_error(leaving_out: Reals) -> float:
    if leaving_out.size < 2:
        return math.nan
    return float(np.std(leaving_out - leaving_out[0]) * math.sqrt(leaving_out.size - 1))


class SampledOracle:
    """The objective on N random samples, as the optimiser calls it. The draw picks the samples."""

    even = False

    def __init__(
        self, objective: Objective, samples: int, seed: int, has_gradient: bool = False
    ) -> None:
        self.objective, self.samples, self.seed = objective, samples, seed
        self.has_gradient = has_gradient
        self.must_work: str | None = None  # where we are, while a failure has to stop the job
        self.tick: Tick | None = None

    def batch(self, draw: int) -> Reals:
        return self.objective.inputs.draw(self.samples, sample_generator(self.seed, draw))

    def judge(self, costs: Costs) -> Statistics:
        if self.must_work:
            self.objective.insist(costs, self.must_work)
        return self.objective.statistics(costs, self.even, smooth=True)

    def statistics(self, points: Reals, draws: Sequence[int], gradient: bool) -> list[Statistics]:
        group = max(1, _MOST_AT_ONCE // self.samples)
        found: list[Statistics] = []
        for start in range(0, len(points), group):
            jobs = list(
                zip(points[start:], map(self.batch, draws[start : start + group]), strict=False)
            )
            found += map(self.judge, self.objective.batches.run(jobs, gradient, self.tick))
        return found

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        return np.array([each.objective for each in self.statistics(points, draws, False)])

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        found = self.statistics(points, draws, True)
        return np.array([each.objective for each in found]), np.array([s.gradient for s in found])


class SampledObjective(Batched):
    """f(x), on new samples at each call, or on the first batch throughout if `fixed`."""

    def __init__(self, oracle: SampledOracle, fixed: bool = False) -> None:
        self.oracle, self._fixed, self._calls = oracle, fixed, 0

    def checked(self, design: ArrayLike) -> Reals:
        return np.array(design, float)

    def _draws(self, count: int) -> Sequence[int]:
        self._calls += count
        return [0] * count if self._fixed else range(self._calls - count, self._calls)

    def __call__(
        self, design: ArrayLike, rng: np.random.Generator | None = None
    ) -> float | tuple[float, Reals]:
        oracle, x = self.oracle, self.checked(design)
        if rng is None or self._fixed:
            samples = oracle.batch(self._draws(1)[0])
        else:
            samples = oracle.objective.inputs.draw(oracle.samples, rng)
        found = oracle.judge(oracle.objective.on(x, samples, oracle.has_gradient))
        return found.objective if found.gradient is None else (found.objective, found.gradient)

    def batch(self, designs: Reals) -> Reals:
        """The values of as many calls, shared out over the ranks together."""
        checked = np.array([self.checked(design) for design in designs])
        return self.oracle.values(checked, self._draws(len(designs)))
