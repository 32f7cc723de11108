"""When a search on a common batch takes a larger one, and when it rehearses its answer.

On one batch the objective is smooth, so a search converges fast, but to that batch's own minimum.
Once its recent gain is no larger than the disagreement between the quarters of the batch, the batch
grows and the search goes on from what it has learnt. A larger batch may hold a rare loss that the
smaller one lacked. If it contradicts that one, what was learnt is dropped.

Under requirements, new samples correct the limits near the end, and a few more steps meet those.
Outputs with kinks are smoothed at first, and less so each time that the search has settled.
"""

import math

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SimulationError
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.search import Search, Standing
from hornopt.robust.sampling.interval import jackknife_error
from hornopt.robust.sampling.kinds import power_of_two
from hornopt.robust.search.rehearsal import rehearse
from hornopt.robust.search.sample_average import BLOCKS, ConstrainedAverage, SampleAverage, Stage
from hornopt.robust.statement.objective import MAX_SAMPLES, RobustObjective

_GROWTH = 4  # of the batch, from one stage to the next
_ROOM_FOR_ANOTHER_STAGE = 3  # times the next batch that the budget must afford
_RECENT_SHARE = 0.25  # of a stage's calls, at least, over which its gain is taken
_NOISY_CALLS = 4  # times as many calls are needed where the model has noise of its own
# The calls that SQP needs on a new batch, and those over which its gain is judged. A large design
# soon fits a small batch all too well, whatever its number of variables.
_SQP_CALLS = (6, 3)
_MOST_GRADIENT_ENTRIES = 2**25  # of a batch, which take 270 MB
_RETREATS = 4  # from samples that fail, before the search goes back to its start
_BISECTIONS, _MOST_FAILED = 6, 2  # of a retreat; and the samples on which each is tried
_SURPRISE = 5  # standard errors of a batch, by which a larger one contradicts it
_MATERIAL = 0.25  # of the gain so far: a smaller contradiction leaves the shape much as it was
_SHARPENING_SHARES = (0.5, 0.7, 0.85)  # of the budget, by which kinks are smoothed less in any case

# Under requirements.
_LEAST_FOR_SPREAD, _LEAST_FOR_YIELD = 8, 16  # samples, where a limit depends on an output's spread
_NO_GAIN = 1e-4  # of an objective that is not random
_STAGE_SHARE = 0.25  # of the simulations that are left, after which a batch grows in any case
_REHEARSAL_SHARE, _REHEARSAL_RANGE = 0.3, (32, 8192)  # of the budget; in simulations
_SETTLING_CALLS = 10  # that a search which had settled needs on a new batch, or after a rehearsal
_UNSETTLED_CALLS = 24  # that one which had not needs


def least_batch(objective: RobustObjective) -> int:
    """The least power of two that says anything of each risk, or all rows of a shorter table."""
    needed = [BLOCKS, objective.risk.least_samples, _LEAST_FOR_YIELD * bool(objective.parts)]
    for each in objective.random_requirements:
        needed.append(each.risk.least_samples if each.risk else _LEAST_FOR_SPREAD)
    least = 2 ** math.ceil(math.log2(max(needed)))
    return int(min(least, objective.inputs.outcomes or least))


def first_batch(objective: RobustObjective) -> int:
    """The size of the first batch. With no random inputs, a mean may well need no more than one."""
    is_mean = objective.risk.least_samples == 1 or objective.requirements
    may_be_exact = is_mean and not objective.inputs.dimension
    return 1 if may_be_exact or objective.is_exact else least_batch(objective)


def calls_on_values(variables: int) -> float:
    """About how many calls the regression needs to make use of a new batch; found by trial."""
    return 3.5 * (variables + 1) + 2


def grown(size: float, affordable: float) -> float:
    """The next stage's, after one of this size. The last stage takes all that is affordable."""
    size *= _GROWTH
    return affordable if affordable < _ROOM_FOR_ANOTHER_STAGE * size else size


class BatchSchedule:
    """The `Schedule` of a run on this oracle."""

    def __init__(self, oracle: SampleAverage) -> None:
        self._oracle, self._objective = oracle, oracle.objective
        self._most = self._objective.inputs.outcomes or MAX_SAMPLES

    @property
    def is_exhaustive(self) -> bool:
        """Whether a larger batch could change nothing."""
        return self._oracle.samples >= self._most or not self._oracle.stage.has_spread

    def next_size(self, f: Evaluator, search: Search) -> int | None:
        """The size of the next batch, if it is time for one; the present one for another change."""
        stage, standing = self._oracle.stage, search.standing()
        size = self._next_batch(f, standing)
        if size is None and len(self._oracle.sharpnesses) > 1:
            is_late = f.counters.effort >= _SHARPENING_SHARES[stage.sharpenings] * f.budget
            return stage.samples if (standing.finished or is_late) and f.remaining > 1 else None
        return size

    def _next_batch(self, f: Evaluator, standing: Standing) -> int | None:
        """Its size; the present size for a rehearsal."""
        objective, stage = self._objective, self._oracle.stage
        if objective.is_exact or stage.shifts is not None:
            return None
        rehearsal = self._rehearsal(f)
        left = f.remaining * f.effort_per_call - rehearsal
        if not (objective.inputs.dimension or stage.has_spread):
            # Nothing is random, so one simulation says all; unless single ones prove to differ.
            # For their mean the search averages over its calls, if outliers do not hide it.
            are_means = objective.risk.least_samples == 1 and not objective.limits_a_spread
            can_average = are_means and stage.samples == 1 and not standing.has_outliers
            wanted = 1 if standing.repeatable or can_average else least_batch(objective)
            if wanted != stage.samples and left >= wanted:
                return wanted
            if stage.samples == 1:
                return None
        if size := self._larger_batch(f, standing, left):
            return size
        can_rehearse = rehearsal and left >= 2 * f.effort_per_call
        is_due = (standing.finished and can_rehearse) or self._must_rehearse(f)
        return stage.samples if is_due else None

    def _must_rehearse(self, f: Evaluator) -> bool:
        """Whether a rehearsal is still to come, and would now leave only the calls to settle."""
        rehearsal = self._rehearsal(f) if self._oracle.stage.shifts is None else 0
        calls_after = f.remaining - rehearsal / f.effort_per_call
        return bool(rehearsal) and 2 <= calls_after <= _SETTLING_CALLS

    def _larger_batch(self, f: Evaluator, standing: Standing, left: float) -> int | None:
        """The next size, if the search has settled and so many simulations allow it."""
        samples, most = self._oracle.samples, self._largest(f, f.variables.free.size)
        is_due, effort = self._outlook(f, standing, left)
        affordable = effort * (samples / f.effort_per_call)
        if standing.busy or not is_due or affordable < 2 * samples or samples >= most:
            return None
        size = grown(samples, affordable)
        return min(int(size) if size < affordable else power_of_two(affordable), most)

    def _largest(self, f: Evaluator, variables: int) -> int:
        """The largest batch, for a model with gradients by so many variables."""
        room = _MOST_GRADIENT_ENTRIES / variables / len(self._objective.outputs)
        return min(self._most, power_of_two(max(room, BLOCKS))) if f.is_large else self._most

    def _outlook(self, f: Evaluator, standing: Standing, left: float) -> tuple[bool, float]:
        """Whether another stage is due, and what a call of it may cost with so much `left`."""
        is_constrained = self._objective.requirements
        needed = window = 6 + f.start.size / 2 if f.has_gradient else calls_on_values(f.start.size)
        if f.is_large:
            needed, window = _SQP_CALLS
            window *= 2 if is_constrained and f.start.size <= MOST_SMALL else 1
        slowness = 1 if standing.repeatable else _NOISY_CALLS
        is_due = standing.finished or self._has_settled(slowness * window)
        if is_constrained and is_due:
            needed = _SETTLING_CALLS * (2 if self._rehearsal(f) else 1)
        elif is_constrained:
            spent = self._oracle.stage.calls * f.effort_per_call
            needed, is_due = _UNSETTLED_CALLS, spent >= _STAGE_SHARE * left
        return is_due, left / (slowness * needed)

    def _has_settled(self, window: float) -> bool:
        """Whether the objective's recent change is within its own standard error."""
        stage = self._oracle.stage
        if not stage.lows or stage.calls < (window if stage.number else 2 * window):
            return False
        before = stage.calls - max(window, _RECENT_SHARE * stage.calls)
        then = [stage.lows[0], *(low for low in stage.lows if low[0] <= before)][-1]
        _, gain, *without_each = np.subtract(then, stage.lows[-1])
        least = _NO_GAIN * abs(then[1]) if self._objective.requirements else 0
        return bool(abs(gain) <= np.fmax(jackknife_error(np.array(without_each)), least))

    def _rehearsal(self, f: Evaluator) -> int:
        """The simulations of the rehearsal; none if no limit is on an output that varies."""
        oracle, (least, most) = self._oracle, _REHEARSAL_RANGE
        if not isinstance(oracle, ConstrainedAverage) or oracle.samples >= self._most:
            return 0
        pairs = zip(oracle.sides, oracle.stage.spreads, strict=False)
        is_needed = any(std and side.requirement in self._objective.limits for side, std in pairs)
        count = int(min(_REHEARSAL_SHARE * f.budget, most))
        return count if is_needed and count >= least else 0

    def change(self, size: int, f: Evaluator, search: Search) -> None:
        """Take a batch of this size, and let the search keep only what that bears out."""
        oracle, old = self._oracle, self._oracle.stage
        if size == old.samples:
            # Each sharpness costs a call, which a run near its end needs for its last steps.
            to_come, is_late = len(oracle.sharpnesses) - 1, self._must_rehearse(f)
            if to_come:
                old.sharpenings, old.lows = old.sharpenings + (to_come if is_late else 1), []
            if is_late or not to_come:
                self._rehearse(f, search)
        else:
            oracle.enter(old.followed_by(size))
            f.effort_per_call = oracle.effort_per_call
        is_compared = self._restart(f, search) and not self._objective.requirements
        if is_compared and _contradicts(search.state.value, old):
            oracle.stage.has_rare_costs = True
            search.distrust()

    @property
    def kept_effort(self) -> float:
        """What `conclude` needs."""
        return 0

    def conclude(self, f: Evaluator, search: Search) -> None:
        """The last batch stands as it is."""

    def _rehearse(self, f: Evaluator, search: Search) -> None:
        """Shift each requirement, so that its level on the batch is that of new samples."""
        oracle, stage, count = self._oracle, self._oracle.stage, self._rehearsal(f)
        assert isinstance(oracle, ConstrainedAverage)
        corrections = [(0.0, 0.0)] * len(self._objective.requirements)
        if search.restart(search.state.x):  # so that the stage knows its levels there
            f.charge(count)
            corrections = rehearse(oracle, f.expand(search.state.x), count)
        stage.shifts, stage.offsets = np.transpose(corrections).tolist()

    def _restart(self, f: Evaluator, search: Search) -> bool:
        """Whether the iterate works on the new batch. If not, go on from a point that does."""
        x = search.state.x
        for retreats in range(_RETREATS):
            if search.restart(x):
                return not retreats
            x = _working_point(self._objective, f, x, self._oracle.failed)
        with self._oracle.working("at the start, on a larger batch"):  # the last resort
            if not search.restart(f.start):
                raise SimulationError(
                    "on a larger batch, the model returns costs at the start that are so large "
                    "that they count as failures; check the model at extreme values of its inputs"
                )
        return False


def _contradicts(objective: float, earlier: Stage) -> bool:
    """Whether the objective on a new batch is far from what the `earlier` one led us to expect."""
    if not earlier.lows or earlier.first_objective is None:
        return False
    _, lowest, *without_each = earlier.lows[-1]
    error, gain = jackknife_error(np.array(without_each)), abs(earlier.first_objective - lowest)
    return abs(objective - lowest) > max(_SURPRISE * error, _MATERIAL * gain)


def _working_point(objective: RobustObjective, f: Evaluator, x: Reals, failed: Reals) -> Reals:
    """A point near x, towards the start, where samples that `failed` at x work.

    A trial takes single simulations, not a batch. If taking one variable back is enough, the others
    keep what they have gained.
    """
    if not len(failed):  # the costs were huge
        return (x + f.start) / 2
    samples = failed[:_MOST_FAILED]

    def works(points: Reals) -> np.ndarray:
        f.charge(len(points) * len(samples))
        jobs = [(f.expand(point), samples) for point in points]
        return np.array([not each.failures for each in objective.costs_of_each(jobs, False)])

    good, bad = f.start, x
    if 1 < x.size <= f.effort_per_call:  # so that these trials cost about as much as a call
        singly = f.region.project(np.where(np.eye(x.size, dtype=bool), f.start, x))
        if (working := singly[works(singly)]).size:
            good = working[np.argmin(abs((working - x) / f.reach(x)).sum(axis=1))]
    for _ in range(_BISECTIONS):
        middle = (good + bad) / 2
        good, bad = (middle, bad) if works(middle[None])[0] else (good, middle)
    return good
