"""The objective and the requirements on one batch of Sobol points, which all designs share."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.robust.sampling.interval import leaving_out
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.search import levels
from hornopt.robust.search.oracle import SampledOracle
from hornopt.robust.simulation.model import SHARPNESS, Outputs, Wanted
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.requirements import outputs_of
from hornopt.robust.statement.risk import Risk

BLOCKS = 4  # of a batch, for the jackknife


@dataclass
class Split:
    """How a stage shares its batch with a cheap model. Checkpoints store these fields by name.

    Attributes
    ----------
    slopes, weights, offsets
        For each term: β and w of `control_variate.py`, and the constant that makes it read as the
        true model's.
    paired
        n.
    at_start
        In the opening, the mean cost of a few samples at the start: true, and cheap.
    effort
        That which was planned for a call; 0 until the two models have been compared.
    failures
        The calls in which the cheap model has failed.
    may_correct
        Whether the models are to be compared once more, when the cheap one has settled alone.
    """

    slopes: list[float]
    weights: list[float]
    offsets: list[float]
    paired: int = 0
    at_start: list[float] = field(default_factory=list)
    effort: float = 0.0
    failures: int = 0
    may_correct: bool = False


@dataclass
class Stage:
    """The search on one batch. Checkpoints store these fields by name.

    Attributes
    ----------
    samples
        The size of the batch.
    number, calls
        How many stages came before, and the calls on this batch.
    lows
        For each call whose objective was the lowest so far, or under requirements for every call:
        its number, the objective, and the objective without each block of the batch.
    has_spread
        Whether the outputs within a batch have ever differed.
    has_rare_costs
        Whether a batch has ever contradicted the one before it.
    extremes
        The least and the greatest cost of the latest of the `lows`.
    first_objective
        That of the run's start, on the first batch.
    levels, spreads
        For each side of a requirement: its level and its output's standard deviation, at the latest
        call that worked.
    shifts, offsets
        For each requirement, the standard deviations by which a rehearsal has tightened it on this
        batch, and how far before its limit simulations fail; None before there has been one.
    failed_share
        That of the simulations at the first call on this batch.
    sharpenings
        How often the sharpness of smoothed kinks has been raised.
    odds_by_limits
        Under a yield, the derivative of its log-odds by each side's limit, at the latest call.
    split
        If the batch is a cheap model's, the true model's part in it.
    """

    samples: int
    number: int = 0
    calls: int = 0
    lows: list[list[float]] = field(default_factory=list)
    has_spread: bool = False
    has_rare_costs: bool = False
    extremes: list[float] = field(default_factory=list)
    first_objective: float | None = None
    levels: list[float] = field(default_factory=list)
    spreads: list[float] = field(default_factory=list)
    shifts: list[float] | None = None
    offsets: list[float] | None = None
    failed_share: float | None = None
    sharpenings: int = 0
    odds_by_limits: list[float] = field(default_factory=list)
    split: Split | None = None

    def followed_by(self, samples: int) -> "Stage":
        """The next stage, on so many samples."""
        new = replace(self, samples=samples, number=self.number + 1, calls=0, failed_share=None)
        return replace(new, lows=[], extremes=[])


class Terms(NamedTuple):
    """What a batch says of one design.

    Attributes
    ----------
    values, gradients
        What the search lowers, and then each side's level; NaN if failures reject the design.
    risks
        Gives the objective, and then the same without each block of the batch.
    risk
        The objective.
    extremes
        Returns the least and the greatest cost. Like `risks`, it is called only for a new low.
    spreads
        The standard deviation of the cost, and then of each side's output.
    odds_by_limits
        As in a `Stage`.
    """

    values: Reals
    gradients: Reals
    risks: Callable[[], Reals]
    risk: float
    extremes: Callable[[], list[float]]
    spreads: Reals
    odds_by_limits: Reals = np.zeros(0)


class SampleAverage(SampledOracle):
    """The objective on the batch of the present `stage`. A larger batch starts with the smaller.

    Attributes
    ----------
    failed
        The samples that failed in the last call.
    """

    is_even = True
    sides: Sequence[levels.Side] = ()

    def __init__(
        self, objective: RobustObjective, stage: Stage, seed: int, has_gradient: bool
    ) -> None:
        super().__init__(objective, stage.samples, seed, has_gradient)
        self.stage, self._batch, self.failed = stage, np.zeros((0, 0)), np.zeros((0, 0))
        self._latest: list[Terms] = []

    @property
    @override
    def sharpnesses(self) -> tuple[int, ...]:
        """A limit is at last held on its output as it is."""
        kinked = self.objective.kinked_outputs
        is_limited = any(name in kinked for name in outputs_of(*self.objective.requirements))
        return (SHARPNESS + (0,) * is_limited)[self.stage.sharpenings :] if kinked else (0,)

    @property
    def effort_per_call(self) -> float:
        """What a call costs, in simulations of the true model."""
        return self.samples

    def enter(self, stage: Stage) -> None:
        """Go on in this stage."""
        self.stage, self.samples = stage, stage.samples

    @override
    def batch(self, draw: int) -> Reals:
        if len(self._batch) != self.samples:
            self._batch = self.first_samples(self.samples)
        return self._batch

    def first_samples(self, count: int) -> Reals:
        """A batch of any size."""
        return self.objective.inputs.even(count, Stream.SEARCH.generator(self.seed))

    @override
    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        return np.array([each.values[0] for each in self.terms(points, False)])

    @override
    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        self._latest = self.terms(points, True)
        values = np.array([each.values[0] for each in self._latest])
        return values, np.array([each.gradients[0] for each in self._latest])

    def terms(self, points: Reals, gradient: bool) -> list[Terms]:
        """One call at each point. Their simulations are shared out together."""
        names, found = self.objective.outputs, []
        for rows in self.groups(len(points)):
            found += self._simulated(points[rows], Wanted(names, names if gradient else ()))
        for each in found:
            self._note(each)
        return found

    def _simulated(self, points: Reals, wanted: Wanted) -> list[Terms]:
        jobs = [(x, self.batch(0)) for x in points]
        found = self.objective.simulate(jobs, wanted, self.tick, self.sharpnesses[0])
        self.failed = self.batch(0)[list(found[-1].failures)]
        return [self.terms_in(each, self.objective.risk) for each in found]

    def terms_in(self, outputs: Outputs, risk: Risk) -> Terms:
        """The terms of any batch, with this `risk` of the cost as the objective."""
        found = self.summarise(costs := self.objective.costs_in(outputs), risk)

        def filled() -> Reals:
            return np.where(np.isfinite(costs.values), costs.values, found.mean)

        def risks() -> Reals:
            values = filled()
            sizes = [len(block) for block in np.array_split(values, BLOCKS) if len(block)]
            return np.append(found.objective, leaving_out(risk, values, sizes))

        def extremes() -> list[float]:
            values = filled()
            return [values.min(), values.max()]

        gradient = np.zeros(0) if found.gradient is None else found.gradient
        terms = np.array([found.objective]), gradient[None], risks, found.objective
        return Terms(*terms, extremes, np.array([found.std]))

    def _note(self, terms: Terms) -> None:
        """Add a call to the stage."""
        stage = self.stage
        stage.calls += 1
        stage.has_spread |= bool((terms.spreads > 0).any())
        is_compared = stage.lows and not self.objective.requirements
        if terms.risk < (stage.lows[-1][1] if is_compared else math.inf):
            stage.lows.append([stage.calls, *terms.risks()])
            stage.extremes = terms.extremes()
        if stage.first_objective is None:
            stage.first_objective = terms.risk
        if self.objective.requirements and np.isfinite(terms.values[0]):
            stage.levels, stage.spreads = terms.values[1:].tolist(), terms.spreads[1:].tolist()
            stage.odds_by_limits = terms.odds_by_limits.tolist()


class ConstrainedAverage(SampleAverage):
    """With each finite limit of a requirement as a constraint for the SQP search."""

    def __init__(self, objective: RobustObjective, stage: Stage, seed: int) -> None:
        super().__init__(objective, stage, seed, has_gradient=True)
        self.sides = levels.Side.all_of(objective.requirements)
        self.is_equality = np.array([side.is_equality for side in self.sides])
        self.limits = np.array([side.limit for side in self.sides])

    def latest(self, row: int) -> tuple[Reals, Reals]:
        """The level of each side at one point of the latest `gradients`, and their gradients."""
        return self._latest[row].values[1:], self._latest[row].gradients[1:]

    def _fails_too_often(self, share: float) -> bool:
        """A simulation that fails counts against each probability, and spoils any risk.

        A design may have as many failures as the search had when it began on this batch. The
        rehearsal leads it away from those.
        """
        if self.stage.failed_share is None:
            self.stage.failed_share = share
        allowed = min((1 - (each.probability or 1) for each in self.objective.limits), default=1)
        return share == 1 or share > max(allowed, self.stage.failed_share)

    @override
    def terms_in(self, outputs: Outputs, risk: Risk) -> Terms:
        objective, stage, plain = self.objective, self.stage, super().terms_in(outputs, risk)
        worked = np.isfinite(outputs.values[objective.outputs[0]])
        size = next(iter(outputs.gradients.values()), np.zeros((0, 0))).shape[1]
        values = np.full(1 + len(self.sides), np.nan)
        gradients = np.full((values.size, size), np.nan)
        found = plain._replace(values=values, gradients=gradients)
        if not math.isfinite(plain.risk) or self._fails_too_often(1 - worked.mean()):
            return found

        def chained(side: levels.Side, slopes: Reals) -> Reals:
            """The gradient, from the derivative by the output of each sample that worked."""
            rows = outputs.gradients.get(side.output, np.zeros((worked.size, 0)))
            return slopes @ (rows if worked.all() else rows[worked])

        columns = [(side, outputs.values[side.output][worked]) for side in self.sides]
        for i, (side, column) in enumerate(columns, 1):
            if side.requirement in objective.limits:
                shift = stage.shifts[side.number] if stage.shifts else 0
                values[i], slopes = levels.level(side, column, shift)
                values[i] += stage.offsets[side.number] if stage.offsets else 0
            else:
                values[i], slopes = levels.best_part(side, column)
            gradients[i] = chained(side, slopes)
        spreads = [levels.spread(column)[0] for _, column in columns]
        found = found._replace(spreads=np.append(plain.spreads, spreads))
        if parts := [each for each in columns if each[0].requirement in objective.parts]:
            values[0], by_output = levels.yield_odds(parts, int(np.sum(~worked)))
            pulls = {side: each for (side, _), each in zip(parts, by_output, strict=True)}
            gradients[0] = np.sum([chained(side, each) for side, each in pulls.items()], axis=0)
            by_limits = [-np.sum(pulls.get(side, 0)) for side in self.sides]
            return found._replace(odds_by_limits=np.array(by_limits, float))
        values[0], gradients[0] = plain.values[0], plain.gradients[0]
        return found

    def conflict(self, excesses: Reals) -> str:
        """Words for the requirements that the answer misses by so much."""
        return levels.conflict([side.requirement for side in self.sides], excesses, excesses > 0)
