"""A robust objective and its requirements, as a problem for the surrogate search."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import override

import numpy as np
from numpy.random import Generator
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.optimize.searches.surrogate.constants import LEAST_PER_LIMIT
from hornopt.optimize.searches.surrogate.goals import Forecast, Goal
from hornopt.optimize.searches.surrogate.problem import Fit, SurrogateProblem
from hornopt.optimize.searches.surrogate.process import Process
from hornopt.robust.sampling.importance import (
    likeliest_failures,
    reliability_index,
)
from hornopt.robust.sampling.mixture import Mixture, even_normals, spanning_width
from hornopt.robust.sampling.shifted import (
    event_normals,
    has_rare_failures,
    largest_index,
    own_values,
    simulate_each,
    spanning_normals,
)
from hornopt.robust.search.goals import ChanceGoal, RiskGoal, YieldGoal
from hornopt.robust.search.levels import conflict
from hornopt.robust.search.oracle import SampledOracle
from hornopt.robust.search.rehearsal import index_level, risk_level
from hornopt.robust.simulation.model import Outputs, Wanted
from hornopt.robust.statement.requirements import (
    Requirement,
    holds,
    on_each_output,
    outputs_of,
    sides,
)
from hornopt.robust.statement.risk import Mean, Risk

_CHANCE_SAMPLES, _YIELD_SAMPLES = 1024, 2048  # of the fit
_RISK_SAMPLES = (512, 32, 4096)  # the least, those for each of the risk's least samples, the most
_SPREAD_SAMPLES = 64
_SMOOTHING = 0.04  # of an output's spread; it raises a reliability index by 0.08%
_YIELD_SMOOTHING = 0.12
_WIDE_SHARE = 0.125  # of a chance's samples look in all directions, for other ways to fail
_PLAIN_SHARE = 0.25  # of those of a yield whose failures are rare
_LEAST_SPREAD = 1e-3  # of the change over a first reach, for an output that is not random
_ROUGH = 0.04  # of an output's spread: a larger error of its fit may bias a requirement
_USUAL_INDEX = 3.0  # the length of the normals that matter, where no probability says
_BEYOND = 0.5  # past a reliability index, a jump would still add a fifth to the failures
_FAILURE_SHARE = 3  # one in so many of the allowed misses may be a simulation that fails
_NOMINAL_SHARE = 0.15  # of a rehearsal; or half, if a requirement has a risk
_FAR_SLACK = 5.0  # such errors, and a spread: a requirement with so much slack needs no correction
_SAFETY = 0.7  # standard errors of a correction, which are added to it
_CHEAP_FAILURES = 0.25  # of its simulations may fail, beyond the true model's share
_FADING = 0.8  # of its weight is left to a rehearsal, for each later one


class RobustSurrogate(SurrogateProblem):
    """The goals are the objective, and then one for each chance and for each side of a risk.

    A failed simulation raises while the run's `oracle` says that it must work.

    Attributes
    ----------
    constraints
        For each goal after the first: its requirement, and the sign and the limit of a risk.
    """

    def __init__(self, oracle: SampledOracle) -> None:
        self._oracle, self.objective = oracle, (objective := oracle.objective)
        self.input_size, self.warp = objective.inputs.dimension, own_values(objective.inputs)
        self._names, self._chances = objective.outputs, objective.chances
        self.constraints: list[tuple[Requirement, float, float]] = []
        for each in objective.limits:
            is_chance = each.probability is not None
            own = [(math.nan, math.nan)] if is_chance else sides(each)
            self.constraints += [(each, *side) for side in own]
        self.bands = np.array([np.ptp(each.limits) for each, _, _ in self.constraints])
        self.stops_early = not objective.parts  # the best yield may lie far along a level ridge
        self._index = largest_index(objective)
        allowed = special.ndtr(-self._index) / _FAILURE_SHARE
        self.working_index = -special.ndtri(allowed) if self._chances else _USUAL_INDEX

    @override
    def simulate(self, designs: Reals, normals: Reals, draws: Sequence[int]) -> Reals:
        return simulate_each(self.objective, designs, normals, self._oracle.must_work)

    @property
    @override
    def cheap_cost(self) -> float:
        return cheap.cost if (cheap := self.objective.cheap_in_use) else 0.0

    @override
    def simulate_cheap(self, designs: Reals, normals: Reals, true: Reals) -> Reals:
        objective, cheap, names = self.objective, self.objective.cheap, self._names
        assert cheap
        jobs = zip(designs, objective.inputs.at(special.ndtr(normals))[:, None], strict=True)
        found = Outputs.join(objective.simulate_cheap([*jobs], Wanted(names))).values
        count = min(len(true), len(designs))
        paired = {name: each[:count] for name, each in found.items()}
        cheap.note_pairs(dict(zip(names, true[:count].T, strict=True)), paired)
        ours, its = objective.dispatcher.tally, cheap.dispatcher.tally
        if its.failures / its.simulations > ours.failures / ours.simulations + _CHEAP_FAILURES:
            cheap.drop(f"the cheap model fails; first, {its.first_failure}")
        return np.column_stack([found[name] for name in names])

    @override
    def drop_cheap(self, processes: Sequence[Process]) -> None:
        """Outputs of the design alone are easily fitted, so the random ones decide."""
        size = processes[0].lengths.size - self.input_size
        deciding = [each for each in processes if each.depends_on_inputs(size)] or processes
        if self.objective.cheap and not any(each.prior for each in deciding):
            self.objective.cheap.drop(
                "the surrogate is no better with the cheap model than without it"
            )

    @override
    def poll(self) -> None:
        self.objective.dispatcher.team.poll_together()

    @override
    def at_start(self, outputs: Reals) -> float:
        return math.nan if self.objective.parts else self.objective.sign * float(outputs[0])

    @override
    def centred(self, normals: Reals) -> Reals:
        return self.objective.inputs.centred(normals)

    @override
    def first_normals(self, count: int, rng: Generator) -> Reals:
        return spanning_normals(self.objective, count, rng)

    @override
    def extreme_normals(self, most: int) -> Reals:
        axes = max(self._index + _BEYOND, _USUAL_INDEX) * np.eye(self.input_size)
        axes = axes[~self.objective.inputs.is_discrete]
        normals = np.vstack([axes, -axes]) if 2 * len(axes) <= most else axes[:0]
        return np.vstack([normals, event_normals(self.objective)])[:most]

    def _spread(
        self, fit: Fit, process: Process, rng: Generator, about: Reals | float = 0.0
    ) -> float:
        """An output's standard deviation over the inputs, or over normals `about` another centre.

        A fit may swing widely about a jump, so it is at most half the range that was seen.
        """
        normals = self.centred(about + even_normals(_SPREAD_SAMPLES, self.input_size, rng))
        points = np.hstack([np.zeros((len(normals), fit.size)), normals])
        values, gradients = process.mean_and_gradient(points)
        return max(
            min(float(values.std()), process.seen_range / 2),
            _LEAST_SPREAD * abs(gradients[:, : fit.size]).max(initial=0),
        )

    # The goals.

    @override
    def goals(self, fit: Fit, rng: Generator, accuracy: int = 1) -> list[Goal]:
        goals = [self._objective_goal(fit, rng, accuracy)]
        for i, goal in enumerate(self._constraint_goals(fit, rng, accuracy)):
            needs_correction = fit.rehearsals and self._is_unreliable(fit, goal, rng)
            goals.append(goal.tightened(_correction(fit, i, goal)) if needs_correction else goal)
        return goals

    def _objective_goal(self, fit: Fit, rng: Generator, accuracy: int = 1) -> Goal:
        objective = self.objective
        if objective.parts:
            return self._yield_goal(fit, rng, accuracy)
        return self._risk_goal(fit, objective.output, objective.risk, objective.sign, rng, accuracy)

    def _constraint_goals(
        self, fit: Fit, rng: Generator, accuracy: int = 1
    ) -> Iterator[ChanceGoal | RiskGoal]:
        """As the fit alone has them."""
        in_doubt = {self._names[k] for k in fit.learners or range(len(self._names))}
        for each, sign, limit in self.constraints:
            self.poll()
            own = 1 if in_doubt.isdisjoint(outputs_of(each)) else accuracy
            if each.probability is not None:
                yield self._chance_goal(fit, each, rng, own)
            else:
                goal = self._risk_goal(fit, each.output, each.risk or Mean(), sign, rng, own)
                yield replace(goal, limit=sign * limit)

    def _risk_goal(
        self, fit: Fit, output: str, risk: Risk, sign: float, rng: Generator, accuracy: int
    ) -> RiskGoal:
        least, per_sample, most = _RISK_SAMPLES
        count = 2 ** math.ceil(math.log2(np.clip(per_sample * risk.least_samples, least, most)))
        normals, errors = np.hsplit(even_normals(accuracy * count, self.input_size + 1, rng), [-1])
        errors = fit.processes[place := self._names.index(output)].noise * errors[:, 0]
        return RiskGoal([place], self.centred(normals), risk, sign, 0.0, errors)

    def _chance_goal(
        self, fit: Fit, each: Requirement, rng: Generator, accuracy: int
    ) -> ChanceGoal:
        places, index = list(map(self._names.index, outputs_of(each))), reliability_index(each)
        normals, log_weights, centre = np.zeros((1, 0)), np.zeros(1), np.zeros(0)
        if self.input_size:
            likeliest = likeliest_failures(self.objective, fit, each, rng, at_limit=False)
            mixture = likeliest.with_part(spanning_width(index, self.input_size), _WIDE_SHARE)
            normals, log_weights = mixture.draw(accuracy * _CHANCE_SAMPLES, rng)
            centre = likeliest.centres[0]
        spreads = np.array([self._spread(fit, fit.processes[k], rng) for k in places])
        # Near the end of its range a bounded output varies less, and is smoothed less.
        near = np.minimum(
            spreads, [self._spread(fit, fit.processes[k], rng, centre) for k in places]
        )
        widths = np.hypot(_SMOOTHING * near, [fit.processes[k].noise for k in places])
        limits = np.array([part.limits for part in on_each_output(each)])
        scales = np.where(spreads, spreads, 1)
        samples = places, self.centred(normals), log_weights
        return ChanceGoal(*samples, limits, special.ndtr(-index), widths, scales / scales[0])

    def _yield_goal(self, fit: Fit, rng: Generator, accuracy: int) -> YieldGoal:
        parts = [own for each in self.objective.parts for own in on_each_output(each)]
        outputs = [self._names.index(each.output) for each in parts]
        count, smoothing = accuracy * _YIELD_SAMPLES, _YIELD_SMOOTHING
        log_weights: Reals | float = 0.0
        if has_rare_failures(self.objective, fit):
            likeliest = [likeliest_failures(self.objective, fit, each, rng) for each in parts]
            mixture = Mixture.of(likeliest, self.input_size).with_part(1, _PLAIN_SHARE)
            (normals, log_weights), smoothing = mixture.draw(count, rng), _SMOOTHING
        else:
            normals = even_normals(count, self.input_size, rng)
        spreads = np.array([self._spread(fit, fit.processes[k], rng) for k in outputs])
        widths = np.hypot(smoothing * spreads, [fit.processes[k].noise for k in outputs])
        limits = np.transpose([each.limits for each in parts])
        return YieldGoal(outputs, self.centred(normals), limits, widths, log_weights)

    @override
    def conflict(self, excesses: Reals, binding: np.ndarray) -> str:
        return conflict([each for each, _, _ in self.constraints], excesses, binding)

    # Setting the goals right by real samples.

    @override
    def is_rough(self, fit: Fit, rng: Generator) -> bool:
        goals = self._constraint_goals(fit, rng)
        return any(self._is_unreliable(fit, goal, rng) for goal in goals)

    def _is_unreliable(self, fit: Fit, constraint: Goal, rng: Generator) -> bool:
        """Whether the fit is too rough to place this limit, or knows nothing of failures."""
        if not self.input_size:
            return False
        forecast, stay = Forecast(constraint, fit.processes), np.zeros(fit.size)
        scales = constraint.scales if isinstance(constraint, ChanceGoal) else 1.0
        errors = forecast.misfits(stay) / scales
        spreads = np.array([self._spread(fit, each, rng) for each in forecast.processes]) / scales
        may_bind = forecast(stay)[0] > -(_FAR_SLACK * errors + spreads)
        return fit.has_failures or bool((may_bind & (errors > _ROUGH * spreads)).any())

    def misfits_objective(self, fit: Fit, rng: Generator) -> bool:
        """Whether the fit misses much of the cost's spread, at the inputs that decide its risk."""
        errors = Forecast(self._objective_goal(fit, rng), fit.processes).misfits(np.zeros(fit.size))
        return bool(errors[0] > _ROUGH * self._spread(fit, fit.processes[0], rng))

    @override
    def rehearse(
        self, fit: Fit, simulate: Callable[[Reals], Reals], count: int, rng: Generator
    ) -> tuple[Reals, Reals] | None:
        """A chance's level is minus its reliability index, and a risk's is the risk."""
        constraints = self.constraints
        if not self.input_size or count < LEAST_PER_LIMIT * max(len(constraints), 1):
            return None
        share = _NOMINAL_SHARE if len(self._chances) == len(constraints) else 1 / 2
        parts = [likeliest_failures(self.objective, fit, each, rng) for each in self._chances]
        mixture = Mixture.of(parts, self.input_size).with_part(1, share)
        normals, log_weights = mixture.draw(count, rng)
        outputs = dict(zip(self._names, simulate(normals).T, strict=True))
        nominal = slice(count - mixture.counts(count)[-1], count)
        measured = [
            risk_level(each.risk or Mean(), sign * outputs[each.output][nominal])
            if each.probability is None
            else index_level(~holds(each, outputs), np.exp(log_weights), reliability_index(each))
            for each, sign, _ in constraints
        ]
        levels, errors = np.reshape(measured, (-1, 2)).T
        return levels, errors


def _correction(fit: Fit, i: int, goal: ChanceGoal | RiskGoal) -> float:
    """By how much real samples have found the level of constraint i above its forecast."""
    known = [each for each in fit.rehearsals if 0 < each.errors[i] < math.inf]
    if not known:
        return 0.0
    forecast = Forecast(goal, fit.processes)
    misses = [each.levels[i] - goal.level(forecast.outputs(each.design)) for each in known]
    # Not by their errors: samples that lack the weightiest failures look the most precise.
    weights = _FADING ** np.arange(len(known))[::-1]
    weights /= weights.sum()
    error = np.linalg.norm(weights * [each.errors[i] for each in known])
    return float(weights @ misses + _SAFETY * error)
