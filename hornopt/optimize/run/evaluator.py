"""The function as methods see it: within the feasible set and the budget, with numbered draws."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.calls import Batched
from hornopt.core.region import Region
from hornopt.optimize.constraints.linear import Constraints
from hornopt.optimize.meshes import Strain
from hornopt.optimize.oracle import Oracle, failure_ceiling
from hornopt.optimize.run.coordinates import Coordinates

_KEPT_VALUES = 16  # different ones, which show how the function is rounded


class BudgetSpent(Exception):
    """The calls that were asked for do not fit in the budget; none of them was made."""


@dataclass
class Counters:
    """What an `Evaluator` remembers. Checkpoints store these fields by name.

    Attributes
    ----------
    evaluations, gradients
        The number of calls, and of those that asked for a gradient.
    effort
        The budget spent: the calls, each weighted by the `effort_per_call` of its time.
    held_draw
        While it is set, every call uses this one sample (appendix C).
    ceiling
        A value at or above it marks a failure. The first call sets it.
    failures, successes
        The number of calls away from the start that failed, and that did not.
    lowest_values
        The lowest few that have been found, without repeats.
    earlier
        The further calls with which `minimize` had ended, before it got a larger budget.
    refusals, refusal
        The number of calls that a mesh has refused, and why it last refused a point.
    jump
        Words for the last large change that a new mesh has made to the objective.
    strain_weight, strain_length
        The weight of the mesh's strain in the SQP search, and a step that about doubles the strain.
    """

    evaluations: int = 0
    gradients: int = 0
    effort: float = 0
    held_draw: int | None = None
    ceiling: float = math.inf
    failures: int = 0
    successes: int = 0
    lowest_values: list[float] = field(default_factory=list)
    earlier: int = 0
    refusals: int = 0
    refusal: str = ""
    jump: str = ""
    strain_weight: float = 0.0
    strain_length: float = 0.0

    @property
    def has_true_failures(self) -> bool:
        """Whether the function itself has failed, and not only a mesh refused a point."""
        return self.failures > self.refusals

    def note_values(self, values: Reals) -> None:
        """Add the values of calls that worked to the `lowest_values`."""
        self.lowest_values = sorted({*self.lowest_values, *values.tolist()})[:_KEPT_VALUES]


class Evaluator(Coordinates, Batched):
    """A function of the free variables, through which a method makes all of its calls.

    Points are projected on the feasible set before the oracle sees them. A call that fails comes
    back as +inf, and a batch that does not fit in the budget raises `BudgetSpent`.

    Parameters
    ----------
    oracle
        The function of all variables.
    start, region, constraints, unit, is_large
        As for `Coordinates`.
    seed
        Fixes the numbers of `generator`.
    consistent
        Whether all calls from one `next_sample` to the next share a sample (appendix C).

    Attributes
    ----------
    counters
        The calls so far.
    budget, effort_per_call
        The effort allowed in all, and the effort of one call.
    withheld
        Gives the part of the budget that the caller has spent on other things.
    measures
        Whether the method is to measure f at its answer. False if the caller does so itself.
    reported
        Gives the objective as the history is to show it, if the search lowers a transform of it.
    under_way
        How many calls a method is to ask for at once, if it can make use of so many.
    earlier_answer
        That of a like problem, to go on from after the start; or None.
    """

    def __init__(
        self,
        oracle: Oracle,
        start: Reals,
        region: Region,
        seed: int,
        consistent: bool,
        constraints: Constraints | None = None,
        unit: Reals | None = None,
        is_large: bool = False,
    ) -> None:
        super().__init__(start, region, constraints, unit, is_large)
        self.oracle, self._seed = oracle, seed
        self.consistent, self.has_gradient = consistent, oracle.has_gradient
        self.counters = Counters()
        self.budget = math.inf
        self.effort_per_call: float = 1
        self.withheld: Callable[[], float] = lambda: 0
        self.measures = True
        self.reported: Callable[[float], float] = lambda value: value
        self.under_way = 1
        self.earlier_answer: Reals | None = None

    @property
    def remaining(self) -> float:
        """How many more calls fit in the budget."""
        return float(np.floor(self._effort_left / self.effort_per_call))

    @property
    def _effort_left(self) -> float:
        return max(self.budget - self.withheld() - self.counters.effort - self.counters.earlier, 0)

    def generator(self) -> np.random.Generator:
        """The method's random numbers, fixed by the seed and the count of calls alone.

        They are independent of the function's, which `sample_generator` takes from stream 0.
        """
        return np.random.default_rng((self._seed, 1, self.counters.evaluations))

    def next_sample(self) -> None:
        """With consistent sampling, take a new sample and hold it."""
        self.counters.held_draw = self.counters.evaluations if self.consistent else None

    @contextmanager
    def reserving(self, calls: int) -> Iterator[None]:
        """Withhold the effort of so many calls from the budget, within a `with` block."""
        effort = calls * self.effort_per_call
        self.budget -= effort
        try:
            yield
        finally:
            self.budget += effort

    def strain(self, x: Reals) -> Strain | None:
        """That of the mesh at a point, if the design deforms one. It takes no call."""
        if self.meshes is None:
            return None
        found = self.meshes.strain(self.expand(x))
        self.counters.refusal = found.refusal or self.counters.refusal
        return found._replace(gradient=self.variables.gradient(found.gradient) * self.slopes(x))

    def _is_refused(self, point: Reals) -> bool:
        """Whether the mesh refuses the point. That is free, as often as the budget has calls."""
        if not (self._is_away(point) and (strain := self.strain(point)) and strain.refusal):
            return False
        self.counters.refusals += 1
        if self.counters.refusals * self.effort_per_call <= self.budget:
            self.counters.effort -= self.effort_per_call
        return True

    def charge(self, effort: float) -> None:
        """Take this work from the budget, or raise `BudgetSpent`."""
        if effort > self._effort_left:
            raise BudgetSpent
        self.counters.effort += effort

    def spend(self, calls: int) -> np.ndarray:
        """Charge the calls to the budget, and return the number of each one's draw."""
        self.charge(calls * self.effort_per_call)
        first, held = self.counters.evaluations, self.counters.held_draw
        self.counters.evaluations += calls
        return first + np.arange(calls) if held is None else np.full(calls, held)

    def evaluate(
        self, points: Reals, gradient: bool, held: np.ndarray | None = None
    ) -> tuple[Reals, Reals]:
        """Call the function at a batch of points.

        Parameters
        ----------
        points
            The free variables of one point a row, of shape (m, n).
        gradient
            Whether to ask the oracle for gradients too.
        held
            The number of each call's draw, where those are not to be new ones.

        Returns
        -------
        values
            Of shape (m,); +inf where the call failed.
        gradients
            Of shape (m, n), with zeros where the call failed; (m, 0) if they were not asked for.

        Raises
        ------
        BudgetSpent
            If not all of the m calls fit in the budget.
        """
        counters = self.counters
        draws = self.spend(len(points))
        values, gradients = self._call_oracle(points, draws if held is None else held, gradient)
        worked = np.isfinite(values) & (values < counters.ceiling)
        worked &= np.isfinite(gradients).all(axis=1)
        if math.isinf(counters.ceiling) and worked[:1].any():
            counters.ceiling = float(failure_ceiling(values[0]))
        away = np.array([self._is_away(point) for point in points], bool)
        counters.successes += int(np.sum(away & worked))
        counters.failures += int(np.sum(away & ~worked))
        counters.note_values(values[worked])
        gradients[~worked] = 0
        return np.where(worked, values, np.inf), gradients

    def _call_oracle(self, points: Reals, draws: np.ndarray, gradient: bool) -> tuple[Reals, Reals]:
        """The results in the free variables; +inf, without a call, where none can be made."""
        values = np.full(len(points), np.inf)
        gradients = np.zeros((len(points), points.shape[1] if gradient else 0))
        valid = np.isfinite(points).all(axis=1)  # a step can overflow where there is no bound
        if self.meshes:
            valid[valid] = [not self._is_refused(point) for point in points[valid]]
        if not valid.any():
            return values, gradients
        points = points if valid.all() else points[valid]
        full_points, valid_draws = self.expand(points), draws[valid].tolist()
        if gradient:
            self.counters.gradients += int(valid.sum())
            values[valid], full_gradients = self.oracle.gradients(full_points, valid_draws)
            rows = zip(np.flatnonzero(valid), full_gradients, self.slopes(points), strict=True)
            with np.errstate(invalid="ignore"):
                for row, full, slopes in rows:
                    np.multiply(self.variables.gradient(full), slopes, out=gradients[row])
        else:
            values[valid] = self.oracle.values(full_points, valid_draws)
        return values, gradients

    def batch(self, points: Reals) -> Reals:
        """The value at each row of `points`; +inf where the call failed."""
        return self.evaluate(points, gradient=False)[0]

    def __call__(self, x: Reals) -> float:
        """The value at one point; +inf if the call failed."""
        return float(self.batch(x[None])[0])

    def value_and_gradient(self, x: Reals) -> tuple[float, Reals]:
        """The value and the oracle's gradient at one point; +inf and zeros if the call failed."""
        values, gradients = self.evaluate(x[None], gradient=True)
        return float(values[0]), gradients[0]
