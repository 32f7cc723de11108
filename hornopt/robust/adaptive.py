"""Adaptive sampling: common Sobol points, few at first and more as the noise asks for them.

On one batch the objective is smooth, so a method converges fast, but to that batch's own minimum.
Once its recent gain is no larger than the disagreement between the quarters of the batch, the batch
grows and the method goes on from what it has learnt.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SimulationError
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.methods.protocol import Method
from hornopt.robust.model import Costs
from hornopt.robust.objective import MAX_SAMPLES, Objective, SampledOracle, jackknife_error
from hornopt.robust.risk import Statistics

_BLOCKS = 4
_GROWTH = 4
_SOBOL = 3  # the stream of random numbers that scrambles the search's points
_RETREATS = (0, 0.01, 0.05, 0.2, 0.5, 1)  # of the way back to the start


@dataclass
class Stage:
    """`lows` has a row for each record low: its call, its value, and that without each block."""

    samples: int
    number: int = 0
    calls: int = 0
    lows: list[list[float]] = field(default_factory=list)
    has_spread: bool = False


def _largest_batch(objective: Objective) -> int:
    """The mean of a model's own noise needs no batch: the method averages over its calls."""
    inputs, is_mean = objective.inputs, objective.risk.least_samples == 1
    return inputs.outcomes or (1 if is_mean and not inputs.dimension else MAX_SAMPLES)


def first_batch(objective: Objective) -> int:
    least = max(_BLOCKS, 2 ** math.ceil(math.log2(objective.risk.least_samples)))
    return int(min(least, _largest_batch(objective)))


class AdaptiveOracle(SampledOracle):
    even = True

    def __init__(self, objective: Objective, seed: int, has_gradient: bool) -> None:
        self._first, self._most = first_batch(objective), _largest_batch(objective)
        self.state = Stage(self._first)
        self._batch = np.zeros((0, 0))
        super().__init__(objective, self._first, seed, has_gradient)

    def restore(self, state: Stage) -> None:
        self.state, self.samples = state, state.samples

    @property
    def is_exhaustive(self) -> bool:
        """Whether a larger batch could change nothing."""
        return self.samples >= self._most or not self.state.has_spread

    def batch(self, draw: int) -> Reals:
        if len(self._batch) != self.samples:
            rng = np.random.default_rng((self.seed, _SOBOL))
            self._batch = self.objective.inputs.even(self.samples, rng)
        return self._batch

    def judge(self, costs: Costs) -> Statistics:
        found, stage = super().judge(costs), self.state
        stage.calls += 1
        stage.has_spread |= found.std > 0
        if found.objective < (stage.lows[-1][1] if stage.lows else math.inf):
            sizes = [len(block) for block in np.array_split(costs.values, _BLOCKS) if len(block)]
            without = self.objective.leaving_out(costs.values, sizes)
            stage.lows.append([stage.calls, found.objective, *without])
        return found

    def _calls_needed(self, f: Evaluator, repeatable: bool) -> float:
        """How many calls a method needs to make use of a new batch."""
        size = f.start.size
        calls = 6 + size / 2 if f.has_gradient else 3.5 * (size + 1) + 2
        return calls if repeatable else 4 * calls

    def _has_settled(self, window: float) -> bool:
        stage = self.state
        if not stage.lows or stage.calls < window * (2 if not stage.number else 1):
            return False
        window = max(window, 0.25 * stage.calls)
        earlier = [low for low in stage.lows if low[0] <= stage.calls - window] or stage.lows[:1]
        gain, *without = np.subtract(earlier[-1], stage.lows[-1])[1:]
        return bool(gain <= np.nan_to_num(jackknife_error(np.array(without))))

    def next_size(self, f: Evaluator, method: Method) -> int | None:
        """The size of the next batch, if it is time for one and the budget allows it."""
        stage, standing = self.state, method.standing()
        needed = self._calls_needed(f, standing.repeatable)
        if standing.busy:
            return None
        if not (self.objective.inputs.dimension or stage.has_spread):
            # Nothing is random, so one simulation says all; unless single ones prove to differ.
            wanted = 1 if standing.repeatable else self._first
            if wanted != stage.samples and f.remaining * f.effort_per_call >= wanted:
                return wanted
            if stage.samples == 1:
                return None
        affordable = f.remaining * f.effort_per_call / needed
        if affordable < 2 * stage.samples or stage.samples >= self._most:
            return None
        if not (standing.finished or self._has_settled(needed)):
            return None
        size = _GROWTH * stage.samples
        if affordable < 3 * size:  # no further stage would fit, so this one takes all
            size = 2 ** int(math.log2(affordable))
        return min(size, self._most)

    def change(self, size: int, f: Evaluator, method: Method) -> None:
        """Take the new batch. If the model fails on it, draw back towards the start."""
        self.restore(Stage(size, self.state.number + 1, has_spread=self.state.has_spread))
        f.effort_per_call, x = size, method.state.x
        try:
            for share in _RETREATS:
                self.must_work = "at the start, on a larger batch" if share == 1 else None
                if method.restart(x + share * (f.start - x)):
                    return
        finally:
            self.must_work = None
        raise SimulationError("the model gives huge costs on a larger batch, even at the start")
