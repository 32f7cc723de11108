"""Adaptive sampling: common Sobol points, few at first and more as the noise asks for them.

On one batch the objective is smooth, so a method converges fast, but to that batch's own minimum.
Once its recent gain is no larger than the disagreement between the quarters of the batch, the batch
grows and the method goes on from what it has learnt.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SimulationError
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.methods.protocol import Method
from hornopt.robust.objective import MAX_SAMPLES, Costs, RobustObjective, jackknife_error
from hornopt.robust.oracle import SampledOracle
from hornopt.robust.risk import Statistics
from hornopt.robust.streams import Stream

_BLOCKS = 4  # of a batch, for the jackknife
_GROWTH = 4  # of the batch, from one stage to the next
_ROOM_FOR_ANOTHER_STAGE = 3  # times the next batch that the budget must afford
_RECENT_SHARE = 0.25  # of a stage's calls, at least, over which its gain is taken
_NOISY_CALLS = 4  # times as many calls are needed where the model has noise of its own
_RETREATS = (0, 0.01, 0.05, 0.2, 0.4, 0.6, 0.8, 1)  # of the way back to the start


class RecordLow(NamedTuple):
    """A call whose objective was the lowest of its stage so far."""

    call: float
    objective: float
    leaving_out: Reals  # the objective without each block of the batch

    @classmethod
    def from_row(cls, row: list[float]) -> "RecordLow":
        """From the flat form that a checkpoint holds."""
        return cls(row[0], row[1], np.array(row[2:]))


@dataclass
class Stage:
    """The search on one batch, as a checkpoint holds it.

    Attributes
    ----------
    samples
        The size of the batch.
    number
        How many stages came before.
    calls
        Those made on this batch.
    lows
        Each `RecordLow`, as a flat row.
    has_spread
        Whether the costs within a batch have ever differed.
    """

    samples: int
    number: int = 0
    calls: int = 0
    lows: list[list[float]] = field(default_factory=list)
    has_spread: bool = False


def _largest_batch(objective: RobustObjective) -> int:
    """The mean of a model's own noise needs no batch: the method averages over its calls."""
    inputs, is_mean = objective.inputs, objective.risk.least_samples == 1
    return inputs.outcomes or (1 if is_mean and not inputs.dimension else MAX_SAMPLES)


def first_batch(objective: RobustObjective) -> int:
    """The size of the first batch: the least power of two that says anything of the risk."""
    least = max(_BLOCKS, 2 ** math.ceil(math.log2(objective.risk.least_samples)))
    return int(min(least, _largest_batch(objective)))


def _calls_needed(f: Evaluator, repeatable: bool) -> float:
    """About how many calls a method needs to make use of a new batch; found by trial."""
    size = f.start.size
    calls = 6 + size / 2 if f.has_gradient else 3.5 * (size + 1) + 2
    return calls if repeatable else _NOISY_CALLS * calls


class AdaptiveOracle(SampledOracle):
    """The objective on the present stage's batch. It is the run's `Schedule` too."""

    is_even = True

    def __init__(self, objective: RobustObjective, seed: int, has_gradient: bool) -> None:
        self._first, self._most = first_batch(objective), _largest_batch(objective)
        self.stage = Stage(self._first)
        self._batch = np.zeros((0, 0))
        super().__init__(objective, self._first, seed, has_gradient)

    def enter(self, stage: Stage) -> None:
        """Go on in this stage: a new one, or one from a checkpoint."""
        self.stage, self.samples = stage, stage.samples

    @property
    def is_exhaustive(self) -> bool:
        """Whether a larger batch could change nothing."""
        return self.samples >= self._most or not self.stage.has_spread

    @override
    def batch(self, draw: int) -> Reals:
        if len(self._batch) != self.samples:
            rng = Stream.SEARCH.generator(self.seed)
            self._batch = self.objective.inputs.even(self.samples, rng)
        return self._batch

    @override
    def summarise(self, costs: Costs) -> Statistics:
        found, stage = super().summarise(costs), self.stage
        stage.calls += 1
        stage.has_spread |= found.std > 0
        lowest = RecordLow.from_row(stage.lows[-1]).objective if stage.lows else math.inf
        if found.objective < lowest:
            sizes = [len(block) for block in np.array_split(costs.values, _BLOCKS) if len(block)]
            leaving_out = self.objective.leaving_out(costs.values, sizes)
            stage.lows.append([stage.calls, found.objective, *leaving_out])
        return found

    def _has_settled(self, calls_needed: float) -> bool:
        """Whether the recent gain is within its own standard error."""
        stage = self.stage
        least_calls = calls_needed if stage.number else 2 * calls_needed
        if not stage.lows or stage.calls < least_calls:
            return False
        window = max(calls_needed, _RECENT_SHARE * stage.calls)
        lows = list(map(RecordLow.from_row, stage.lows))
        earlier = [low for low in lows if low.call <= stage.calls - window]
        then, now = earlier[-1] if earlier else lows[0], lows[-1]
        gain = then.objective - now.objective
        error = jackknife_error(then.leaving_out - now.leaving_out)
        return bool(gain <= np.nan_to_num(error))

    def next_size(self, f: Evaluator, method: Method) -> int | None:
        """The size of the next batch, if it is time for one and the budget allows it."""
        stage, standing = self.stage, method.standing()
        simulations_left = f.remaining * f.effort_per_call
        if not (self.objective.inputs.dimension or stage.has_spread):
            # Nothing is random, so one simulation says all; unless single ones prove to differ.
            wanted = 1 if standing.repeatable else self._first
            if wanted != stage.samples and simulations_left >= wanted:
                return wanted
            if stage.samples == 1:
                return None
        if standing.busy:
            return None
        calls_needed = _calls_needed(f, standing.repeatable)
        affordable = simulations_left / calls_needed
        if affordable < 2 * stage.samples or stage.samples >= self._most:
            return None
        if not (standing.finished or self._has_settled(calls_needed)):
            return None
        size = _GROWTH * stage.samples
        if affordable < _ROOM_FOR_ANOTHER_STAGE * size:  # the last stage takes all that is left
            size = 2 ** int(math.log2(affordable))
        return min(size, self._most)

    def change(self, size: int, f: Evaluator, method: Method) -> None:
        """Take a batch of this size. If the model fails on it, draw back towards the start."""
        self.enter(Stage(size, self.stage.number + 1, has_spread=self.stage.has_spread))
        f.effort_per_call, x = size, method.state.x
        try:
            for share in _RETREATS:
                self.must_work = "at the start, on a larger batch" if share == 1 else None
                if method.restart(x + share * (f.start - x)):
                    return
        finally:
            self.must_work = None
        raise SimulationError("the model gives huge costs on a larger batch, even at the start")
