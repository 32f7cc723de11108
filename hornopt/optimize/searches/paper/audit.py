"""What the history of a gradient projection method gives reason to examine at its end."""

from contextlib import suppress

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.probes.gradient import FALL_LENGTHS, points_downhill
from hornopt.optimize.probes.scales import ScaleSearch
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.run.options import ProjectionOptions
from hornopt.optimize.run.search import Course, Iterate

# Reading the history.
_CLEAR_GAIN = 3  # noise levels
_RECENT_VALUES = 6  # the steps between these stand in for a noise level that is unknown
_SHORT_HISTORY = 8  # in so few values the steps are progress, not noise
_LEAST_THIRD = 6  # values, for the median of a third of the history to be trusted
_NEGLIGIBLE_GAIN = 1e-9  # of the whole run's change in f
_NEGLIGIBLE_CHANGE = 1e-10  # of |f|

# Checking stationarity.
_LEAST_NOISE = 1e-6  # of the run's gain; it keeps the probes long enough to matter
_CLEAR_FALL = 100  # noise levels
_WORTHWHILE_FALL = 1e-4  # of the run's gain
_CALLS_PER_VARIABLE = 4  # two rounds of the scale search
_SPARE_CALLS = 16  # for the few variables that need more rounds

NOT_STATIONARY = (
    "The search stopped making progress, but f is lower by {fall:.3g} at a nearby point: the "
    "variables are too badly scaled for this method. Rescale the variables, or use method='auto'."
)


def is_in_doubt(f: Evaluator, state: Iterate, course: Course) -> bool:
    """Whether a run shows no clear gain: it has not moved, or does not end 3 ε_f below its start.

    If ε_f is unknown, the median step between the last values of a long history stands for it.
    """
    values, noise = np.append(course.values[:-1], state.value), state.noise
    if course.has_schedule:  # later values are of other batches, and may be higher for that
        values[-1] = values[1:].min(initial=values[-1])
    if noise is None and len(values) > _SHORT_HISTORY:
        noise = float(np.median(abs(np.diff(values[-_RECENT_VALUES:]))))
    enough = values[0] - _CLEAR_GAIN * (noise or 0) - _NEGLIGIBLE_CHANGE * abs(values[0])
    return np.array_equal(state.x, f.start) or not values[-1] < enough


def is_stuck(f: Evaluator, state: Iterate, course: Course, options: ProjectionOptions) -> bool:
    """Whether the run has stopped gaining, perhaps for the scales of its variables.

    It has if the median of f fell by no more than ε_f from the middle third to the last. That takes
    a long history and a known ε_f. Values of different samples cannot be compared, and a user's own
    step is taken to suit the scales.
    """
    values, third = course.values, len(course.values) // 3
    can_tell = options.chooses_step and not (course.has_schedule or f.consistent)
    if not can_tell or state.noise is None or third < _LEAST_THIRD:
        return False
    gain = np.median(values[-2 * third : -third]) - np.median(values[-third:])
    return bool(gain <= state.noise + _NEGLIGIBLE_GAIN * abs(values[0] - values[-1]))


def calls_for_stationary(f: Evaluator) -> int:
    """The calls to keep for `examine_stationary`."""
    if f.is_large:
        return 1 + FALL_LENGTHS.size
    return _CALLS_PER_VARIABLE * f.start.size + _SPARE_CALLS


def examine_stationary(
    f: Evaluator, x: Reals, first: float, value: float, noise: float
) -> str | None:
    """A fault if f falls clearly from x along some axis, on that variable's own scale.

    A gradient can vanish in the noise, or in rounding, merely because a variable is large. So the
    axes are probed by a `ScaleSearch`, or for a large design the scaled gradient is. A fall
    counts if it exceeds 100 ε_f, 1e-4 of the run's gain, and 1e-10 |f|. `first` and `value` are
    what the run saw at its start and at x.
    """
    gain = abs(first - value)
    lowest = value

    def keeping_lowest(points: Reals) -> Reals:
        nonlocal lowest
        values = f.batch(points)
        lowest = min(lowest, values.min())
        return values

    with suppress(BudgetSpent):
        if f.is_large:
            keeping_lowest(points_downhill(f, x))
        else:
            level = max(noise, _LEAST_NOISE * gain)
            ScaleSearch.begin(x, value, f.reach(x)).finish(keeping_lowest, f.region, level)
    fall = value - lowest
    if fall > max(_CLEAR_FALL * noise, _WORTHWHILE_FALL * gain, _NEGLIGIBLE_CHANGE * abs(value)):
        return NOT_STATIONARY.format(fall=fall)
    return None
