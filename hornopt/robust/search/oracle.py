"""The noisy objective (3.4), on a batch of N random samples."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.oracle import sample_generator
from hornopt.parallel.team import Tick
from hornopt.robust.statement.objective import Costs, RobustObjective
from hornopt.robust.statement.risk import Risk, Statistics

_MOST_AT_ONCE = 1_000_000  # samples; it bounds the memory


class SampledOracle:
    """The optimiser's `Oracle` for a robust objective. A call's draw number picks its samples.

    Attributes
    ----------
    samples
        N.
    must_work
        While it is set, a failed simulation raises, and this says where: "at the start".
    tick
        Is told the share of each batch that is done.
    """

    is_even = False  # whether a batch is spread by design, and not at random

    def __init__(
        self, objective: RobustObjective, samples: int, seed: int, has_gradient: bool = False
    ) -> None:
        self.objective, self.samples, self.seed = objective, samples, seed
        self.has_gradient = has_gradient
        self.must_work: str | None = None
        self.tick: Tick | None = None

    @property
    def sharpnesses(self) -> tuple[int, ...]:
        """That of the outputs with kinks, and those to come. At 0 they are as they are."""
        return (0,)

    def batch(self, draw: int) -> Reals:
        """The samples of the calls with this draw number."""
        return self.objective.inputs.draw(self.samples, sample_generator(self.seed, draw))

    def summarise(self, costs: Costs, risk: Risk | None = None) -> Statistics:
        """The objective from the costs of one call; or another `risk` of those costs."""
        if self.must_work:
            self.objective.raise_if_failed(costs, self.must_work)
        return self.objective.statistics(costs, self.is_even, smooth=True, risk=risk)

    @contextmanager
    def working(self, where: str) -> Iterator[None]:
        """A block within which the model `must_work`."""
        before, self.must_work = self.must_work, where
        try:
            yield
        finally:
            self.must_work = before

    def groups(self, calls: int) -> list[slice]:
        """Those of so many calls whose simulations are shared out together."""
        size = max(1, _MOST_AT_ONCE // self.samples)
        return [slice(start, start + size) for start in range(0, calls, size)]

    def statistics(self, points: Reals, draws: Sequence[int], gradient: bool) -> list[Statistics]:
        """One call at each row of `points`. Their simulations are shared out together."""
        found: list[Statistics] = []
        for rows in self.groups(len(points)):
            jobs = list(zip(points[rows], map(self.batch, draws[rows]), strict=True))
            costs = self.objective.costs_of_each(jobs, gradient, self.tick, self.sharpnesses[0])
            found += map(self.summarise, costs)
        return found

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        """The objective at each point; NaN where a failure rejects it."""
        return np.array([each.objective for each in self.statistics(points, draws, False)])

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        """The objective at each point, and a row of its gradient for each."""
        found = self.statistics(points, draws, True)
        values = np.array([each.objective for each in found])
        return values, np.array([each.gradient for each in found])
