"""The last look at a run: is there a reason not to call it a success?

A run whose history shows a clear gain is not examined, unless it has stopped gaining.
"""

import math
from contextlib import suppress

import numpy as np
from scipy import special

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.optimize.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.methods.protocol import Fault
from hornopt.optimize.methods.scales import estimate_scales

MOST_CALLS = 14
_LADDER = (0.5, 0.05, 5e-3, 5e-4)  # of the first reach

WRONG_GRADIENT = (
    "The function rises where jac says that it falls, and falls where jac says that it rises. "
    "Check the sign of jac, and that it is the gradient of this function."
)
UNDEFINED = (
    "The function failed (NaN, infinity or a huge value) at {failures} of the {calls} points "
    "tried around the start, and none of the others is better. Check the function there, or "
    "choose another start or narrower bounds."
)
WORSE = (
    "The search ended at a point worse than its start: {value:.6g} against {first:.6g}. "
    "Use a smaller initial_step or method='auto', check jac, or raise the budget."
)
NOT_STATIONARY = (
    "The search has stopped gaining, but f falls by {fall:.3g} more along one variable: their "
    "scales defeat this method. Rescale the variables, or use method='auto'."
)


def is_in_doubt(values: Reals, noise: float | None) -> bool:
    """Whether the history of f, start first, shows no clear gain."""
    if noise is None:
        noise = float(np.median(abs(np.diff(values[-6:])))) if len(values) > 8 else 0.0
    return not values[-1] < values[0] - 3 * noise - 1e-10 * abs(values[0])


def is_stuck(values: Reals, noise: float | None) -> bool:
    """Whether the last third of a long history has gained nothing."""
    if noise is None or (third := len(values) // 3) < 6:
        return False
    gain = np.median(values[-2 * third : -third]) - np.median(values[-third:])
    return bool(gain <= noise + 1e-9 * abs(values[0] - values[-1]))


def examine(
    f: Evaluator, x: Reals, first: float, value: float, noise: float | None
) -> Fault | None:
    """For a run in doubt, with whatever is left of the budget."""
    failures, successes = f.counters.failures, f.counters.successes
    if failures > successes:
        return Fault(UNDEFINED.format(failures=failures, calls=failures + successes))
    f.counters.held_draw = None
    if f.has_gradient and has_wrong_gradient(f, f.start, noise or 0):
        return Fault(WRONG_GRADIENT, first)
    if np.array_equal(x, f.start):
        return None
    margin = 2 * (noise or 0)
    if (count := int(min(f.remaining, MOST_CALLS)) // 2) >= 2:
        pairs = f.batch(np.repeat([f.start, x], count, axis=0)).reshape(2, count)
        if np.isfinite(pairs).all():
            first, value = pairs.mean(axis=1)
            if spread := math.sqrt(pairs.var(axis=1, ddof=1).sum() / count):
                margin = special.stdtrit(2 * count - 2, 0.99) * spread
    if value > first + margin + 1e-12 * abs(first):
        return Fault(WORSE.format(value=value, first=first), first)
    return None


def has_wrong_gradient(f: Evaluator, x: Reals, noise: float) -> bool:
    """Whether values change against their gradients, by about as much, over several lengths."""
    against = along = 0
    with suppress(BudgetSpent):
        f.next_sample()
        value, gradient = f.value_and_gradient(x)
        reach = f.reach(x)
        direction = reach * (reach * gradient) / (abs(reach * gradient).max() or 1)
        for share in _LADDER if math.isfinite(value) and gradient.any() else ():
            # Both ways: with the right gradient, noise and curvature cannot fool the two at once.
            ends = f.region.project(x + np.outer([-share, share], direction))
            values, gradients = f.evaluate(ends, gradient=True)
            if np.isfinite(values).all():
                found = values[1] - values[0]
                expected = (gradients.sum(axis=0) + 4 * gradient) @ (ends[1] - ends[0]) / 6
                clear = abs(found) > 5 * noise + 1e3 * ROUNDOFF * abs(value)
                against += clear and found * expected < 0 and 0.1 < abs(found / expected) < 10
                along += clear and found * expected > 0
            if against >= 2 + (noise == 0) or along > against:
                break
    f.counters.held_draw = None
    return against > along and (against >= 2 or noise > 0)


def examine_stationary(
    f: Evaluator, x: Reals, first: float, value: float, noise: float
) -> Fault | None:
    """A gradient can vanish in the noise, or in rounding, merely because a variable is large."""
    lowest = value

    def watched(points: Reals) -> Reals:
        nonlocal lowest
        values = f.batch(points)
        lowest = min(lowest, values.min())
        return values

    with suppress(BudgetSpent):
        estimate_scales(
            watched, f.region, x, f.reach(x), value, max(noise, 1e-6 * abs(first - value))
        )
    if value - lowest > max(100 * noise, 1e-4 * abs(first - value), 1e-10 * abs(value)):
        return Fault(NOT_STATIONARY.format(fall=value - lowest))
    return None
