"""The surrogate search: a trust region on Gaussian processes. See docs/methods/surrogate.md."""

import copy
import math
from dataclasses import replace
from typing import Any, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.oracle import failure_ceiling
from hornopt.optimize.run.comparison import Candidate
from hornopt.optimize.run.constants import NUDGES
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.run.options import Options
from hornopt.optimize.run.search import Course, Search, Standing, StepRecord
from hornopt.optimize.run.start import refuse_failed_start
from hornopt.optimize.run.status import Status
from hornopt.optimize.run.verdict import Findings, usual_calls
from hornopt.optimize.searches.surrogate import constants as c
from hornopt.optimize.searches.surrogate.goals import Step
from hornopt.optimize.searches.surrogate.local_model import LocalModel
from hornopt.optimize.searches.surrogate.problem import Known, SurrogateProblem
from hornopt.optimize.searches.surrogate.state import (
    StateWithPrior,
    SurrogateState,
    fit_capacity,
    spread_over_designs,
)

NO_FIT = "{worked} simulations are too few to model the outputs. Raise the budget."
SOME_FAILED = " Or start further from where the model fails: {failed} other simulations failed."


class SurrogateSearch(Search):
    """A trust region on Gaussian processes of the outputs.

    Attributes
    ----------
    last_model, binding
        After `conclude`: the forecasts about the answer, if there was a fit; and which constraints
        have held back the last step.
    """

    state: StateWithPrior
    reuses = True

    def __init__(self, f: Evaluator, problem: SurrogateProblem, options: Options) -> None:
        self.options = options
        self.f, self.problem, self._reach = f, problem, f.reach(f.start)
        self._region = f.region.about(f.start, self._reach)
        self._dimension = f.start.size + problem.input_size
        self.last_model: LocalModel | None = None
        self.binding = np.zeros(0, bool)

    @override
    def start(self, x: Reals) -> None:
        def nominal(design: Reals) -> Reals:
            scaled = (design - self.f.start) / self._reach
            return self._points(scaled, np.zeros((1, self.problem.input_size)))

        points = nominal(x)
        values = self._simulate(points)
        refuse_failed_start(self.f, x, values[0], lambda near: self._simulate(nominal(near))[0])
        value, centre = self.problem.at_start(values[0]), points[0, : x.size].copy()
        self.state = StateWithPrior(x, value, centre, c.FIRST_RADIUS, points, values)
        self.state.noise = self.options.noise

    @override
    def restore(self, state: dict[str, Any]) -> None:
        super().restore(state if self.problem.cheap_cost else state | {"cheap": None})

    def design(self, scaled: Reals) -> Reals:
        """A design of the state, in the evaluator's coordinates. A bound is met exactly."""
        region, x = self.f.region, self.f.start + self._reach * scaled
        x = np.where(scaled <= self._region.lower + c.AT_BOUND, region.lower, x)
        return region.project(np.where(scaled >= self._region.upper - c.AT_BOUND, region.upper, x))

    def _points(self, designs: Reals, normals: Reals) -> Reals:
        """As the state records them. One design may serve all samples."""
        designs = np.broadcast_to(designs, (len(normals), self.f.start.size))
        return np.hstack([designs, self.problem.centred(normals)])

    def _simulate(self, points: Reals) -> Reals:
        designs, normals = np.hsplit(points, [self.f.start.size])
        draws = self.f.spend(len(points)).tolist()
        values = self.problem.simulate(self.f.expand(self.design(designs)), normals, draws)
        first = self.state.values[0] if hasattr(self, "state") else values[0]
        worked = (abs(values) < failure_ceiling(first)).all(axis=1, keepdims=True)
        self.f.counters.note_values(values[worked[:, 0], 0])
        return np.where(worked, values, np.nan)

    @property
    def _cheap_ratio(self) -> int:
        """How many times as many simulations the cheap model gets in a batch; 0 without one."""
        cost = self.problem.cheap_cost
        return int(np.clip(c.CHEAP_SHARE / cost, *c.CHEAP_RATIOS)) if cost else 0

    def _run_batch(self, points: Reals, count: int) -> None:
        """Simulate the first so many points, and any cheap model on all that the budget affords."""
        state, f, cost = self.state, self.f, self.problem.cheap_cost
        state.last_batch = count
        state.add(points[:count], true := self._simulate(points[:count]))
        if cost and len(points := points[: int(min(f.remaining / cost, len(points)))]):
            f.charge(cost * len(points))
            designs, normals = np.hsplit(points, [f.start.size])
            values = self.problem.simulate_cheap(f.expand(self.design(designs)), normals, true)
            self._add_cheap(points, values)

    def _add_cheap(self, points: Reals, values: Reals) -> None:
        state = self.state
        if not self.problem.cheap_cost:
            state.cheap = None
        elif state.cheap:
            state.cheap.add(points, values)
        else:
            state.cheap = SurrogateState(state.x, math.nan, state.centre, 1.0, points, values)

    def sample(self, normals: Reals, move: Reals | float = 0.0) -> Reals:
        """The outputs for these inputs, at the iterate or after a `move`. They join the fit."""
        points = self._points(self._region.project(self.state.centre + move), normals)
        self.state.add(points, values := self._simulate(points))
        return values

    def _look(self, centre: Reals, steps: int, accuracy: int = 1) -> LocalModel:
        rng = self.f.generator()
        return LocalModel(self.problem, self.state, self._region, centre, steps, rng, accuracy)

    @property
    def _can_fit(self) -> bool:
        return self.state.worked.sum() >= self._dimension + c.SPARE_POINTS

    @override
    def iterate(self) -> StepRecord:
        if self.f.remaining < 1:
            raise BudgetSpent
        state = self.state
        if not (state.openings or state.reused) and self._begins_with_earlier_runs():
            return StepRecord()
        is_opening = not state.fits and state.openings < c.MOST_OPENINGS
        if not (state.openings and self._can_fit) or (is_opening and state.is_batch_wild()):
            self._explore()
            return StepRecord()
        model = self._judged()
        step = model.step(state.radius)
        after = model.at(step.move)
        if self._sweeps(model) or self._rehearses(model):
            return StepRecord(0.0)
        usual = max(self.least_batch, c.BATCH_GROWTH * (len(state.points) - state.reused))
        if state.cheap and len(state.points) >= c.PRIOR_TRIAL * (self._dimension + 1):
            self.problem.drop_cheap(model.fit.processes)
            state.cheap = state.cheap if self.problem.cheap_cost else None
        usual *= c.TRUE_SHARE if state.cheap else 1
        count = self._batch(usual)
        further = max(self._cheap_ratio - 1, 0) * min(count, int(self.least_batch))
        self._run_batch(model.batch(step.move, count, state.is_rough, further), count)
        state.learners = model.outputs_in_doubt(step.move)
        state.trial, state.prices = state.centre + step.move, step.prices
        state.promised = model.merit(model.now, step.prices) - model.merit(after, step.prices)
        worth = c.QUIET_ITERATIONS if state.is_confirmed else max(int(count / usual), 1)
        state.quiet = state.quiet + worth if self._is_quiet(model, step) else 0
        state.holds = float(not model.excesses(step.move).any())
        state.since_rehearsal += 1
        state.x, state.value = self.design(state.trial), self.f.reported(after[0])
        length = float(abs(step.move).max()) / state.radius
        return StepRecord(length, initial_step=state.radius, stationarity=state.promised)

    @property
    def least_batch(self) -> float:
        """The simulations of an early iteration, unless more are to be under way."""
        return max(c.LEAST_BATCH, c.BATCH_PER_DIMENSION * self._dimension)

    def _batch(self, usual: float) -> int:
        """So many simulations, or as many as are to be under way if the budget affords that."""
        wanted = min(self.f.under_way, self._budget / c.LEAST_ROUNDS)
        is_last = wanted > usual and self.f.remaining < 1.5 * wanted  # a small rest is a slow round
        return int(self.f.remaining if is_last else min(max(usual, wanted), self.f.remaining))

    def _begins_with_earlier_runs(self) -> bool:
        """Take their answer and their simulations. Returns whether those replace the opening.

        Of the many at one design, as in a check, a few join the fit. The others test it, as the
        last rehearsal would.
        """
        state, f, problem = self.state, self.f, self.problem
        if f.earlier_answer is not None:
            state.centre = (f.earlier_answer - f.start) / self._reach
        if problem.known_cheap:
            points, values, is_taken = self._located(problem.known_cheap)
            self._add_cheap(points[is_taken], values[is_taken])
        if problem.known is None:
            return False
        points, values, is_taken = self._located(problem.known)
        moves = points[:, : f.start.size] - state.centre
        state.add(points[is_taken], values[is_taken])
        state.reused = int(is_taken.sum())
        near = np.unique(moves[abs(moves).max(axis=1, initial=0) <= c.NEAR], axis=0)
        is_spanned = (
            len(near) > 2 * f.start.size and np.linalg.matrix_rank(near - near[0]) == f.start.size
        )
        if not (is_spanned and self._can_fit):
            return False
        state.openings, state.radius = 1, c.REUSED_RADIUS
        model = self._look(state.centre, c.LEARNING_STEPS[0])
        others = np.flatnonzero(~is_taken)
        if others.size >= c.LEAST_PER_LIMIT * max(len(model.now) - 1, 1):
            surprising = others[model.surprising(points[others], values[others])]
            state.add(points[surprising], values[surprising])
            state.reused, state.is_confirmed = state.reused + surprising.size, True
        state.x, state.value = self.design(state.centre), f.reported(model.now[0])
        state.holds = float(not model.excesses(np.zeros(f.start.size)).any())
        return True

    def _located(self, known: Known) -> tuple[Reals, Reals, np.ndarray]:
        """The points and values of those that have a place here; and which are to join a fit."""
        f, most = self.f, c.MOST_AT_A_DESIGN * (1 + self._dimension)
        designs, are_found = f.locate(known.designs)
        points = self._points((designs - f.start) / self._reach, known.normals)[are_found]
        moves = points[:, : f.start.size] - self.state.centre
        return points, known.outputs[are_found], spread_over_designs(moves, most, f.generator())

    def _explore(self) -> None:
        """A Latin hypercube about the start; a smaller one if the last was wild, or failed."""
        from scipy.stats import qmc

        state, rng, (per_dimension, more) = self.state, self.f.generator(), c.FIRST_POINTS
        state.radius *= c.WILD_SHRINKAGE if state.openings else 1
        state.openings += 1
        usual, ratio = per_dimension * self._dimension + more, self._cheap_ratio
        count = self._batch(self._dimension + c.SPARE_POINTS if ratio else usual)
        low = np.maximum(self._region.lower, state.centre - state.radius)
        high = np.minimum(self._region.upper, state.centre + state.radius)

        def spread(size: int) -> Reals:
            shares = qmc.LatinHypercube(low.size, seed=rng).random(size)
            normals = self.problem.first_normals(size, rng) * state.radius / c.FIRST_RADIUS
            return self._points(self._region.project(low + (high - low) * shares), normals)

        sizes = [count, (ratio - 1) * count] if ratio else [count]
        self._run_batch(np.vstack([*map(spread, sizes)]), count)

    def _judged(self) -> LocalModel:
        """Take or drop the trial by the fit that its batch has improved, and adapt the radius."""
        state, steps = self.state, c.LEARNING_STEPS[1]
        trial, state.trial = state.trial, None
        if trial is None:
            return self._look(state.centre, steps)
        worked = state.worked[-state.last_batch :]
        has_failed = not worked[0] and worked.mean() <= 1 / 2
        if has_failed or (not self.problem.input_size and state.is_batch_wild()):
            factor = c.REJECTION if has_failed else c.WILD_SHRINKAGE
            state.radius = max(state.radius * factor, c.RADIUS_RANGE[0])
            return self._look(state.centre, steps)
        model, back, prices = self._look(trial, steps), state.centre - trial, state.prices
        gain = model.merit(model.at(back), prices) - model.merit(model.now, prices)
        length = abs(back).max() / state.radius
        # At a minimum only curvature changes the Lagrangian, and noise must not hide that.
        change = abs(prices @ model.changes).max()
        noise = np.linalg.norm(prices * model.noises)
        may_shrink = change > c.CLEAR_CHANGE * noise
        expected_loss = min(state.promised, 0)  # on a retreat from failures
        is_loss = gain < 2 * expected_loss - c.CLEAR_LOSS * length * model.units[0]
        is_rejected = length > c.SHORT_STEP and is_loss
        factor = 1.0
        if is_rejected:
            factor = c.REJECTION
        elif length > c.AT_BORDER and gain > c.GOOD_RATIO * state.promised > 0:
            factor = c.GROWTH
        elif may_shrink and (length < 1 / 2 or gain < c.POOR_RATIO * state.promised):
            factor = c.SHRINKAGE
        elif change < noise and state.radius < c.FIRST_RADIUS:
            factor = 1 / c.SHRINKAGE
        least = min(state.radius, c.LEAST_RANDOM_RADIUS) if self.problem.input_size else 0
        least = c.LEAST_ROUGH_RADIUS if state.is_rough else least
        state.radius = float(np.clip(max(state.radius * factor, least), *c.RADIUS_RANGE))
        if is_rejected:
            return self._look(state.centre, 0)
        state.centre = trial
        return model

    def _is_quiet(self, model: LocalModel, step: Step) -> bool:
        """Whether neither the step nor the doubt about any goal could move the answer much.

        With `gtol`, it is enough that the merit falls along the step by no steeper a slope.
        """
        state = self.state
        if self.options.gtol is not None and (model.now[1:] <= model.doubts[1:]).all():
            ends = self.f.expand(self.design(state.centre + np.outer([0, 1], step.move)))
            if abs(state.promised) <= self.options.gtol * np.linalg.norm(ends[1] - ends[0]):
                return True
        shifts = model.doubts / model.tolerances(step.move) * self.state.radius
        settled = c.SETTLED if self.problem.input_size else c.SETTLED_EXACTLY
        shift = max(abs(step.move).max() / c.QUIET_STEP, shifts.max())
        return self.problem.stops_early and bool(shift < settled)

    @property
    def _budget(self) -> float:
        return self.f.budget if math.isfinite(self.f.budget) else c.USUAL_BUDGET

    def _sweeps(self, model: LocalModel) -> bool:
        """Try each input at its extremes, once. Nothing in the bulk may hint at a jump there."""
        state, f = self.state, self.f
        is_late = f.counters.effort >= c.SWEEP_DUE * self._budget
        if state.has_swept or not (is_late or state.quiet >= c.QUIET_ITERATIONS):
            return False
        most, state.has_swept = int(min(c.SWEEP_SHARE * self._budget, f.remaining)), True
        if not len(normals := self.problem.extreme_normals(most)):
            return False
        if state.reused:  # earlier runs may have been so far
            reached = (normals @ state.points[:, f.start.size :].T).max(axis=1)
            if not len(normals := normals[reached < c.AS_FAR * np.sum(normals**2, axis=1)]):
                return False
        if model.surprising(self._points(state.centre, normals), self.sample(normals)).size:
            state.quiet = min(state.quiet, c.QUIET_ITERATIONS - 1)
        return True

    def _rehearses(self, model: LocalModel) -> bool:
        """Measure the constraints on real samples, if the fit is rough or claims to be done.

        A smooth fit that claims so ends the search, unless those samples contradict it.
        """
        state, f, rng, budget = self.state, self.f, self.f.generator(), self._budget
        is_quiet = state.quiet >= c.QUIET_ITERATIONS
        is_late = f.counters.effort >= (1 - c.REHEARSAL_SHARE) * budget
        is_late |= len(state.points) - state.reused >= fit_capacity(self._dimension)
        if not (is_quiet or (is_late and state.since_rehearsal >= c.BETWEEN_REHEARSALS)):
            return False
        is_rough = self.problem.is_rough(model.fit, rng)
        if not (is_quiet or is_rough):
            return False
        if is_quiet and not is_rough and (state.rehearsals or state.is_confirmed):
            state.has_converged = True
            return True

        def simulate(normals: Reals) -> Reals:
            points = self._points(state.centre, normals)
            values = self._simulate(points)
            surprising = model.surprising(points, values)
            state.add(points[surprising], values[surprising])
            return values

        left = min(f.remaining, budget)
        enough = max(c.CONFIRMING_SAMPLES, c.LEAST_PER_LIMIT * (len(model.now) - 1))
        count = int(min(c.CONFIRMING_SHARE * budget, enough, left))
        if is_rough:
            count = int(left / (max(c.REHEARSALS - len(state.rehearsals), 1) + 1 / 2))
        count = min(count, c.LARGEST_REHEARSAL)
        if (measured := self.problem.rehearse(model.fit, simulate, count, rng)) is None:
            state.has_converged = is_quiet
            return is_quiet
        state.is_rough = is_rough
        state.rehearsals.append((state.centre, *measured))
        state.since_rehearsal, state.quiet = 0, min(state.quiet, c.QUIET_ITERATIONS - 1)
        return True

    @override
    def restart(self, x: Reals) -> bool:
        """Forget the failures; the outputs that were found still hold."""
        state, worked = self.state, self.state.worked
        state.points, state.values, state.trial = state.points[worked], state.values[worked], None
        return True

    @override
    def distrust(self) -> None:
        state = self.state
        state.radius, state.rehearsals = max(state.radius, c.FIRST_RADIUS), []
        state.quiet, state.has_converged, state.is_confirmed = 0, False, False

    @override
    def standing(self) -> Standing:
        return Standing(finished=False, repeatable=True, busy=True)  # it has no batch to enlarge

    @override
    def reason_to_stop(self) -> Status | None:
        return Status.STATIONARY if self.state.has_converged else None

    @override
    def kept_calls(self, course: Course) -> int:
        return (calls := usual_calls(self.f)) + NUDGES * bool(calls)

    @override
    def conclude(self, course: Course) -> Findings:
        state = self.state
        if self._can_fit:
            fault = self._take_last_step()
        else:
            fault = NO_FIT.format(worked=state.worked.sum())
            if failed := np.count_nonzero(~state.worked):
                fault += SOME_FAILED.format(failed=failed)
        found = Findings(Candidate(state.x), Candidate(self.f.start), (usual_calls(self.f), 0))
        if (rows := np.flatnonzero(state.worked & self.problem.are_feasible(state.values))).size:
            best = rows[state.values[rows, 0].argmin()]
            found.runner_up = Candidate(self.design(state.points[best]), state.values[best])
        return replace(found, noise=self.options.noise or 0.0, fault=fault)

    def _take_last_step(self) -> str | None:
        """Step to the answer, a little inside its limits. Returns words for any that it breaks."""
        state = self.state
        self._judged()
        model = self._look(state.centre, 0, c.FINAL_ACCURACY)
        step = Step(state.centre, np.zeros(model.now.size))  # if no variable is free
        for share in (c.FINAL_STEP, c.FINAL_GROWTH * c.FINAL_STEP) if state.centre.size else ():
            step = model.step(share * state.radius, is_final=True)
            if not model.excesses(step.move).any():
                break
        answer = state.centre + step.move
        state.x, state.value = self.design(answer), self.f.reported(model.at(step.move)[0])
        excesses = model.excesses(step.move)
        is_broken = excesses.any() and not self.problem.is_rough(model.fit, self.f.generator())
        self.last_model, self.binding = self._look(answer, 0), step.prices[1:] > 0
        return self.problem.conflict(excesses, self.binding) if is_broken else None

    def model_for_slopes(self) -> LocalModel | None:
        """The `last_model`, learnt again over a wider region if the trust region has become tiny.

        Length scales that suit a tiny region can give slopes that are far off, or 0.
        """
        if not self.last_model or self.state.radius >= c.LEAST_RANDOM_RADIUS:
            return self.last_model
        state = copy.deepcopy(self.state)
        state.radius, state.fits = c.LEAST_RANDOM_RADIUS, c.FRESH_EVERY  # so it starts afresh too
        centre, steps = self.last_model.centre, c.LEARNING_STEPS[0]
        return LocalModel(self.problem, state, self._region, centre, steps, self.f.generator())

    @override
    def report(self) -> dict[str, Any]:
        noise = float(self.last_model.noises[0]) if self.last_model else None
        return {"noise": noise if self.options.noise is None else self.options.noise}
