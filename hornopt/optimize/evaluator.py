"""The one door to the function: it keeps the feasible set and the budget, and numbers the draws."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.calls import Batched
from hornopt.core.region import Region
from hornopt.optimize.feasible.constraints import Constraints, free_variables
from hornopt.optimize.feasible.scaling import first_reach
from hornopt.optimize.oracle import Oracle, method_generator

# A value past both of these marks a failed simulation: in itself, and in units of the start's.
_HUGE, _HUGE_RATIO = 1e20, 1e12


class BudgetSpent(Exception):
    """The calls that were asked for do not fit in the budget; none of them was made."""


@dataclass
class Counters:
    evaluations: int = 0
    gradients: int = 0
    effort: int = 0
    held_draw: int | None = None  # while set, every call uses this one sample (appendix C)
    ceiling: float = math.inf
    # Calls away from the start.
    failures: int = 0
    successes: int = 0


class Evaluator(Batched):
    """Methods see the free variables alone. A call that fails comes back as +inf."""

    def __init__(
        self,
        oracle: Oracle,
        start: Reals,
        region: Region,
        seed: int,
        consistent: bool,
        constraints: Constraints | None = None,
        unit: Reals | None = None,
    ) -> None:
        self.oracle, self._seed, self._given_start = oracle, seed, start
        self._box = Region(region.lower, region.upper)
        self.variables = free_variables(start, region, constraints, unit)
        self.region, self.start = self.variables.region, self.variables.locate(start)
        self.consistent, self.has_gradient = consistent, oracle.has_gradient
        self.counters = Counters()
        self.budget, self.effort_per_call = math.inf, 1  # in effort: in all, and of one call
        self.measures = True  # False if someone else will measure the answer

    @property
    def remaining(self) -> float:
        """How many more calls fit in the budget."""
        return float(np.floor(max(self.budget - self.counters.effort, 0) / self.effort_per_call))

    def reach(self, x: Reals) -> Reals:
        """How far to look first from x. A variable that has hardly left 0 keeps the start's."""
        both = first_reach(self.expand(x), self._box), first_reach(self._given_start, self._box)
        return self.variables.lengths(np.maximum(*both))

    def generator(self) -> np.random.Generator:
        """Random numbers that a resumed run draws again without having stored them."""
        return method_generator(self._seed, self.counters.evaluations)

    def next_sample(self) -> None:
        """With consistent sampling, take a new sample and hold it."""
        self.counters.held_draw = self.counters.evaluations if self.consistent else None

    @contextmanager
    def reserving(self, calls: int) -> Iterator[None]:
        self.budget -= (effort := calls * self.effort_per_call)
        try:
            yield
        finally:
            self.budget += effort

    def expand(self, points: Reals) -> Reals:
        """All variables, from the free ones; rounding never takes them past a bound."""
        return self._box.project(self.variables.expand(self.region.project(points)))

    def _spend(self, calls: int) -> np.ndarray:
        if calls > self.remaining:
            raise BudgetSpent
        first, held = self.counters.evaluations, self.counters.held_draw
        self.counters.evaluations += calls
        self.counters.effort += calls * self.effort_per_call
        return first + np.arange(calls) if held is None else np.full(calls, held)

    def evaluate(self, points: Reals, gradient: bool) -> tuple[Reals, Reals]:
        """The values, and the gradients if they are wanted."""
        counters, draws = self.counters, self._spend(len(points))
        values = np.full(len(points), np.inf)
        gradients = np.zeros((len(points), points.shape[1] * gradient))
        valid = np.isfinite(points).all(axis=1)  # a step can overflow where there is no bound
        if valid.any():
            asked = self.expand(points[valid]), draws[valid].tolist()
            if gradient:
                counters.gradients += int(valid.sum())
                values[valid], slopes = self.oracle.gradients(*asked)
                with np.errstate(invalid="ignore"):
                    gradients[valid] = [self.variables.gradient(slope) for slope in slopes]
            else:
                values[valid] = self.oracle.values(*asked)
        worked = np.isfinite(values) & (values < counters.ceiling)
        worked &= np.isfinite(gradients).all(axis=1)
        if counters.evaluations == len(points) and worked.any():
            counters.ceiling = max(_HUGE, _HUGE_RATIO * abs(float(values[0])))
        away = (abs(points - self.start) > 1e3 * np.spacing(abs(self.start))).any(axis=1)
        counters.successes += int(np.sum(away & worked))
        counters.failures += int(np.sum(away & ~worked))
        return np.where(worked, values, np.inf), np.where(worked[:, None], gradients, 0)

    def batch(self, points: Reals) -> Reals:
        return self.evaluate(points, gradient=False)[0]

    def __call__(self, x: Reals) -> float:
        return float(self.batch(x[None])[0])

    def value_and_gradient(self, x: Reals) -> tuple[float, Reals]:
        values, gradients = self.evaluate(x[None], gradient=True)
        return float(values[0]), gradients[0]
