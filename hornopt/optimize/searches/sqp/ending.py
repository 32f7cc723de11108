"""The end of the SQP search: when to stop, why it can get no further, and a feasible answer."""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import partial

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.noise.levels import NoValuesError, computational_noise
from hornopt.optimize.constraints.scaling import FIRST_SHARE
from hornopt.optimize.probes.chords import nearby, random_chord
from hornopt.optimize.probes.gradient import WRONG_GRADIENT, has_wrong_gradient
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.run.options import Options
from hornopt.optimize.run.verdict import UNDEFINED
from hornopt.optimize.searches.sqp import constants as c
from hornopt.optimize.searches.sqp.line_search import Backtracked, Obstacle, lower_probe
from hornopt.optimize.searches.sqp.readings import Constrained, Merit, Reading, read
from hornopt.optimize.searches.sqp.state import SqpState
from hornopt.optimize.searches.sqp.step import ModelStep, proposed_step

_AT_A_FAILURE = (
    "The search stopped next to designs at which the function fails, although the function still "
    "decreases towards them. Fix those failures, or exclude those designs with bounds or a "
    "constraint."
)
_INEXACT_GRADIENT = (
    "The function increases along steps for which its gradient predicts a decrease. Check that jac "
    "is the gradient of this function, that the solves are accurate, and that the function is "
    "continuous."
)
_INEXACT_JACOBIAN = (
    "The objective or a constrained output does not change as its gradient predicts. Check the "
    "sign and the size of each gradient, or run without gradients."
)
STUCK_OUTSIDE = (
    "The search stalled at a point that violates a constraint, so an earlier point is returned, "
    "which may be far from the minimum. Check the gradients of the constrained outputs, or run "
    "without gradients."
)
BACK_AT_THE_START = (
    "The search ended at a point that violates a constraint, and could not restore feasibility. "
    "Raise the budget."
)
HELD_BY_THE_MESH = "The shape would go further, but its mesh allows no more."
ZERO_GRADIENT = "The gradient is 0 everywhere, though the function changes. Check jac."
ENDLESS_FALL = "The function seems to be unbounded below. Add bounds, or check the function's sign."
STUCK = "The search stopped making progress, though the gradient is not small: f may have kinks."


def fault_of(f: Evaluator, state: SqpState, obstacle: Obstacle) -> str:
    """Why a search can get no further."""
    if _is_the_meshs(f, obstacle):
        return HELD_BY_THE_MESH
    if obstacle is Obstacle.FAILURE:
        nothing_works = UNDEFINED.format(failures=f.counters.failures, calls=f.counters.failures)
        return _AT_A_FAILURE if f.counters.successes else nothing_works
    is_wrong = has_wrong_gradient(f, state.x, state.noise or 0)
    return WRONG_GRADIENT if is_wrong else _INEXACT_GRADIENT


def _is_the_meshs(f: Evaluator, obstacle: int) -> bool:
    """Whether it is a failure, where all so far have been refusals of a mesh."""
    are_refusals = bool(f.counters.refusal) and not f.counters.has_true_failures
    return obstacle == Obstacle.FAILURE and are_refusals


def votes(here: Reading, trial: Reading, reach: Reals) -> Reals:
    """For each function, whether a step agrees with its gradients; and whether it contradicts them.

    Along a convex or concave line, kinks included, the change lies between those by the two slopes.
    """
    found, move = trial.values - here.values, trial.x - here.x
    low, high = np.sort([here.gradients @ move, trial.gradients @ move], axis=0)
    size = np.max(np.abs([found, low, high]), axis=0)
    noise = c.NOISE_MARGIN * (here.errors + trial.errors) + c.ROUNDING * abs(here.values)
    is_test = size > noise + c.TESTING_STEP * abs(here.gradients) @ reach
    is_off = np.maximum(low - found, found - high) > size / 2 + noise
    return np.array([is_test & ~is_off, is_test & is_off], float)


def fault_on_the_way(f: Evaluator, state: SqpState) -> str | None:
    """What has kept a search from converging, if it is still at work when its budget ends."""
    least, ratio = c.CONTRADICTED
    agreeing, against = np.zeros((2, 0)) if state.votes is None else state.votes
    if ((against >= least) & (against > ratio * agreeing)).any():
        return _INEXACT_JACOBIAN
    is_held = state.idle and _is_the_meshs(f, state.obstacle)
    return fault_of(f, state, Obstacle.FAILURE) if state.is_blocked or is_held else None


def feasible_answer(
    f: Evaluator, constraints: Constrained, state: SqpState, merit: Merit
) -> Reading:
    """The iterate, moved inside the constraints by Newton steps; else the best feasible point.

    While there are calls to spare, it tries again from nearer to that point.
    """
    here, draws, has_failed = state.here, [None] * max(state.repeats, 1), False

    def try_point(point: Reals | None) -> bool:
        """Go there if it is nearer to feasible. Returns whether the function has a value there."""
        nonlocal here
        found = None if point is None else read(f, constraints, point, draws)
        if found and merit.violations(found).max() < merit.violations(here).max():
            here = found
        return found is not None

    with suppress(BudgetSpent):
        for overshoot in c.OVERSHOOTS:
            if not merit.violations(here).any():
                return here
            if has_failed and state.best is not None and not merit.is_equality.any():
                try_point(_towards(state.best, here, merit, 1 + overshoot))  # known to work
            else:
                has_failed = not try_point(merit.restored(here, 1 + overshoot))
        for _ in range(c.MORE_RESTORATIONS):
            if not merit.violations(last := here).any() or f.remaining < 2 * len(draws):
                break
            if has_failed and state.best is not None:
                nearer = f.region.project(here.x + c.RETREAT * (state.best - here.x))
                here, has_failed = read(f, constraints, nearer, draws) or here, False
            else:
                try_point(merit.restored(here, 1 + c.OVERSHOOTS[-1]))
                has_failed = here is last
        if merit.violations(here).any():
            try_point(state.best)
    return here


def _towards(feasible: Reals, here: Reading, merit: Merit, share: float) -> Reals:
    """So far towards a feasible point as should remove this share of each violation."""
    violations, slopes = merit.violations(here), abs(here.gradients[1:] @ (feasible - here.x))
    needed = share * violations
    length = (needed / np.maximum(slopes, needed).clip(np.finfo(float).tiny)).max()
    return here.x + length * (feasible - here.x)


@dataclass
class StoppingRule:
    """Judges an iteration whose calls repeat exactly, and notes in the `state` any end, and why.

    Attributes
    ----------
    f, options, constraints, state, merit
        Those of the search, after its step.
    reach
        The first move of each variable.
    """

    f: Evaluator
    options: Options
    constraints: Constrained | None
    state: SqpState
    merit: Merit
    reach: Reals

    def judge(self, step: ModelStep, outcome: Backtracked, has_gained: bool) -> Reading | None:
        """Go on while steps gain and the gradient is not lost in rounding; else end, or mend.

        Returns a reading to move to, if a look about the iterate has found a lower one.
        """
        state, fall = self.state, self._fall(step)
        if not (fall or state.steepest or state.here.gradients[0].any()):
            return self._leave_level_start()
        if (abs(state.x - self.f.start) > c.ENDLESS * self.reach).any():
            state.fault = ENDLESS_FALL
            return None
        state.steepest = max(state.steepest, fall)
        if has_gained or fall < c.NEW_LOW * state.flattest:
            state.idle, state.flattest, state.obstacle = 0, fall, outcome.obstacle
            state.has_stuck &= not has_gained
        else:
            state.idle, state.obstacle = state.idle + 1, max(state.obstacle, outcome.obstacle)
        can_go_on = outcome.accepted or (outcome.curved and outcome.obstacle is Obstacle.RISE)
        if can_go_on and state.idle < c.PATIENCE and fall > c.LEAST_GRADIENT * state.steepest:
            return None
        return self._end_or_mend(fall, bool(can_go_on))

    def _fall(self, step: ModelStep) -> float:
        """The size of the gradient: how far f falls over one reach of each variable, by it."""
        reach = np.maximum(self.reach, FIRST_SHARE * abs(self.state.x - self.f.start))
        return float(abs(step.projected_gradient) @ reach)

    def _is_small(self, fall: float) -> bool:
        """Whether so small a gradient is all that noise or rounding lets a search reach."""
        state = self.state
        noise = (state.noise or 0) + self.merit.error(state.here)
        by_noise = c.GRADIENT_BY_NOISE * math.sqrt(noise * state.steepest)
        return fall <= max(by_noise, c.SMALL_GRADIENT * state.steepest)

    def _end_or_mend(self, fall: float, can_go_on: bool) -> Reading | None:
        """End at a small gradient. At any other, try each remedy, and then name the obstacle."""
        state, violations = self.state, self.merit.violations(self.state.here)
        is_mendable = self.merit.is_equality & (violations <= c.MENDABLE * state.scales)
        violations = np.where(is_mendable, 0, violations)
        if self._is_small(fall) and not (violations.any() or _is_the_meshs(self.f, state.obstacle)):
            return self._end_unless_it_falls()
        if not state.has_measured_noise:
            self._measure_noise()
        elif state.pairs and not can_go_on and state.idle < c.PATIENCE // 2:
            state.forget_shape()
        elif _is_the_meshs(self.f, state.obstacle):
            state.fault = HELD_BY_THE_MESH
        elif violations.any() and self.constraints and math.isinf(state.best_value):
            state.fault = self.constraints.conflict(violations)
        elif state.obstacle == Obstacle.CONTRADICTION and fall <= c.INEXACT * state.steepest:
            return self._end_unless_it_falls()  # the gradient is lost in its own error
        elif state.obstacle > Obstacle.RISE:
            state.fault = fault_of(self.f, state, Obstacle(state.obstacle))
        else:  # a kink; the search may yet find a way past it
            state.idle, state.has_stuck, state.has_measured_noise = 0, True, False
            state.forget_shape()
        return None

    def _measure_noise(self) -> None:
        """ECNoise at the iterate, unless the user has given the level."""
        state = self.state
        if self.options.noise is None:
            near = nearby(self.f, state.x)
            with suppress(NoValuesError):
                found = computational_noise(
                    near, near.start, near.inner, max_tries=c.NOISE_TRIES, seed=self.f.generator()
                )
                state.noise = found.noise
        state.has_measured_noise = True

    def _end_unless_it_falls(self) -> Reading | None:
        """Call the iterate stationary, unless one short step down the gradient still gains.

        The gradient is small only beside the steepest so far, which may have been that of a cliff.
        """
        state, here = self.state, self.state.here
        step, noise = proposed_step(state, self.merit, self.reach), state.noise or 0.0
        downhill, reader = -step.projected_gradient, partial(read, self.f, self.constraints)
        if not (probe := lower_probe(reader, self.merit, here, downhill, self.reach, noise)):
            state.is_stationary = True
            return None
        # How steep the function would be one reach away, by its curvature here.
        reaches = abs((probe.x - here.x) / self.reach).max()
        bend = abs(probe.gradients[0] - here.gradients[0]) @ self.reach / reaches
        state.steepest = min(state.steepest, max(bend, self._fall(step)))
        state.idle, state.flattest, state.obstacle = 0, math.inf, Obstacle.NONE
        state.forget_shape()
        return probe

    def _leave_level_start(self) -> Reading | None:
        """The gradient is exactly 0, as by symmetry. Look beside the start before believing it."""
        state, merit = self.state, self.merit
        move = random_chord(self.f, state.x, c.LEVEL_PROBE * self.reach)
        points = [self.f.region.project(state.x + side * move) for side in (1, -1)]
        probes = [read(self.f, self.constraints, point) for point in points]
        lowest = min(filter(None, probes), key=merit, default=state.here)
        has_changed = abs(merit(lowest) - merit(state.here)) > c.NOISE_MARGIN * merit.error(lowest)
        if has_changed and not lowest.gradients[0].any():
            state.fault = ZERO_GRADIENT
        elif merit(lowest) < merit(state.here) or merit.violations(state.here).any():
            state.forget_shape()
            state.steepest = np.finfo(float).tiny  # so that this is tried once
            return lowest
        else:
            state.is_stationary = True
        return None
