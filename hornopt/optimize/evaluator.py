"""The one door to the function: it keeps the bounds and the budget, and numbers the draws."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from hornopt.noise.inputs import Batched, Region, Vector
from hornopt.optimize.oracle import Oracle, method_generator


class BudgetSpent(Exception):
    """The calls that were asked for do not fit in the budget; none of them was made."""


@dataclass
class Counters:
    evaluations: int = 0
    gradients: int = 0
    held_draw: int | None = None  # while set, every call uses this one sample (appendix C)


class Evaluator(Batched):
    """Methods see the free variables alone. A value that is not finite comes back as +inf."""

    def __init__(
        self, oracle: Oracle, start: Vector, region: Region, seed: int, consistent: bool
    ) -> None:
        self._oracle, self._start, self._seed = oracle, start, seed
        self.free = region.lower < region.upper
        self.region = Region(region.lower[self.free], region.upper[self.free])
        self.start = start[self.free]
        self.consistent, self.has_gradient = consistent, oracle.has_gradient
        self.counters = Counters()
        self.budget = math.inf

    @property
    def remaining(self) -> float:
        return self.budget - self.counters.evaluations

    def generator(self) -> np.random.Generator:
        """Random numbers that a resumed run draws again without having stored them."""
        return method_generator(self._seed, self.counters.evaluations)

    def next_sample(self) -> None:
        """With consistent sampling, take a new sample and hold it."""
        self.counters.held_draw = self.counters.evaluations if self.consistent else None

    @contextmanager
    def reserving(self, calls: int) -> Iterator[None]:
        self.budget -= calls
        try:
            yield
        finally:
            self.budget += calls

    def expand(self, points: Vector) -> Vector:
        """All variables, from the free ones; rounding never takes them past a bound."""
        full = np.broadcast_to(self._start, (*points.shape[:-1], self._start.size)).copy()
        full[..., self.free] = self.region.project(points)
        return full

    def _spend(self, calls: int) -> list[int]:
        if calls > self.remaining:
            raise BudgetSpent
        first, held = self.counters.evaluations, self.counters.held_draw
        self.counters.evaluations += calls
        return [first + i if held is None else held for i in range(calls)]

    def batch(self, points: Vector) -> Vector:
        values = np.full(len(points), np.inf)
        valid = np.isfinite(points).all(axis=1)  # a step can overflow where there is no bound
        draws = self._spend(len(points))
        if valid.any():
            kept = [draw for draw, keep in zip(draws, valid, strict=True) if keep]
            values[valid] = self._oracle.values(self.expand(points[valid]), kept)
        return np.where(np.isfinite(values), values, np.inf)

    def __call__(self, x: Vector) -> float:
        return float(self.batch(x[None])[0])

    def value_and_gradient(self, x: Vector) -> tuple[float, Vector]:
        (draw,) = self._spend(1)
        if not np.isfinite(x).all():
            return math.inf, x
        self.counters.gradients += 1
        value, gradient = self._oracle.value_and_gradient(self.expand(x), draw)
        gradient = gradient[self.free]
        return value if np.isfinite([value, *gradient]).all() else math.inf, gradient
