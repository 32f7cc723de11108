"""Probes of a user's gradient, in a few calls whatever n is: curvature, noise and sign."""

import math
from contextlib import suppress

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.noise.levels import line_through
from hornopt.optimize.constraints.projections import projected_gradient
from hornopt.optimize.probes.chords import chords, random_chord
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator

# The curvature along it.
_MOST_PROBES = 6
_SLOPE_CHANGES = (0.1, 10.0)  # of the first slope: between these, a probe's length suits f
_FACTOR = 10.0  # by which the length changes
FALL_LENGTHS = 10.0 ** -np.arange(7)  # of the reach

# Its noise.
_POINTS = 8
_SPACING = 1e-6  # of the variables' scale, at most: so short that third differences are all noise
_ORDER = 3
_VARIANCE_GAIN = math.comb(2 * _ORDER, _ORDER)  # of such a difference; ECNoise's 1 / γ₃ = 20

# Its sign.
_PROBE_LENGTHS = (0.5, 0.05, 5e-3, 5e-4)  # of the first reach
_SIMPSON = (1, 4, 1)
_CLEAR_CHANGE = 5  # noise levels
_ROUNDING = 1e3 * ROUNDOFF  # of |f|: what a long computation may lose
_SIMILAR_SIZE = (0.1, 10)  # the ratios of found to expected change that a wrong sign explains
_VOTES_WITH_NOISE = 2  # so many contradictions end the check early
_VOTES_WITHOUT_NOISE = 3

WRONG_GRADIENT = (
    "The function increases where jac predicts a decrease, and decreases where jac predicts an "
    "increase. Check the sign of jac, and that jac is the gradient of this function."
)


def curvature_along_gradient(f: Evaluator, x: Reals, gradient: Reals) -> float | None:
    """sᵀy / sᵀs over a step s down the gradient that reaches about to the minimum on that line.

    Where f is straight or concave, it is the curvature that would make the longest probe a Newton
    step. The result is None if the gradient vanishes, or every probe fails.
    """
    steepest = abs(projected_gradient(f.region, x, gradient) / f.reach(x)).max()
    if not steepest:
        return None
    length, found, (least, most) = 1 / steepest, None, _SLOPE_CHANGES
    has_shrunk, last = False, None
    for _ in range(_MOST_PROBES):
        step = f.region.project(x - length * gradient) - x
        is_repeat = last is not None and np.allclose(step, last, atol=0)
        if (slope := -(gradient @ step)) <= 0 or is_repeat:
            break
        value, ahead = f.value_and_gradient(x + step)
        change, last = (ahead - gradient) @ step if math.isfinite(value) else math.inf, step
        if math.isfinite(change):
            found = float(max(change, least * slope) / (step @ step))
        if change > most * slope:
            length, has_shrunk = length / _FACTOR, True
        elif change < least * slope and not has_shrunk:
            length *= _FACTOR
        else:
            break
    return found


def points_downhill(f: Evaluator, x: Reals) -> Reals:
    """Points at ever shorter distances down the gradient, with each variable in its own reach."""
    gradient, reach = f.value_and_gradient(x)[1], f.reach(x)
    scaled = reach * projected_gradient(f.region, x, gradient)
    direction = reach * scaled / (abs(scaled).max() or 1)
    return f.region.project(x - FALL_LENGTHS[:, None] * direction)


def measure_gradient_noise(f: Evaluator, x: Reals) -> Reals:
    """The noise level of each entry of the gradient near x, whether stochastic or deterministic.

    It is ECNoise's level of order 3, sqrt(mean((Δ³g)²) / 20), from eight points of a short random
    line. Points where f fails are left out, and if fewer than four remain the level is 0.
    """
    step = _SPACING * f.region.local_scale(x) * f.generator().uniform(-1, 1, x.size)
    line = line_through(x, step, _POINTS, f.region)
    if not f.region.is_box:
        reach = (_POINTS - 1) * abs(step)
        # The mean of feasible moves is feasible, since the set is convex.
        move = random_chord(f, x, reach) if f.is_large else chords(f.region, x, reach).mean(axis=0)
        line = np.linspace(x, x + move, _POINTS)
    results = [f.value_and_gradient(point) for point in line]
    gradients = [gradient for value, gradient in results if math.isfinite(value)]
    if len(gradients) <= _ORDER:
        return np.zeros(x.size)
    differences = np.diff(gradients, _ORDER, axis=0)
    return np.sqrt(np.mean(differences**2, axis=0) / _VARIANCE_GAIN)


def has_wrong_gradient(f: Evaluator, x: Reals, noise: float) -> bool:
    """Whether the gradient near x has the wrong sign.

    On ever shorter segments [a, b] through x along the scaled gradient, the change f(b) - f(a) is
    compared with Simpson's rule, (g(a) + 4 g(x) + g(b))ᵀ(b - a) / 6. A change that stands clear of
    the noise votes for the gradient if the signs agree, and against it if they differ while the
    sizes are similar and all three gradients point one way, as they do not on a segment that is too
    long for the rule. The votes against must be in the majority, and without noise at least two.
    If the budget runs out, the votes so far decide.
    """
    against = in_favour = 0
    enough = _VOTES_WITHOUT_NOISE if noise == 0 else _VOTES_WITH_NOISE
    least_ratio, most_ratio = _SIMILAR_SIZE
    with suppress(BudgetSpent):
        f.next_sample()
        value, gradient = f.value_and_gradient(x)
        reach = f.reach(x)
        scaled = reach * gradient
        direction = reach * scaled / (abs(scaled).max() or 1)
        lengths = _PROBE_LENGTHS if math.isfinite(value) and gradient.any() else ()
        for length in lengths:
            found, slopes = _change_across(f, x, gradient, length * direction)
            expected = np.average(slopes, weights=_SIMPSON)
            if abs(found) > _CLEAR_CHANGE * noise + _ROUNDING * abs(value):
                if found * expected > 0:
                    in_favour += 1
                elif (found * slopes < 0).all():
                    against += bool(least_ratio < abs(found / expected) < most_ratio)
            if against >= enough or in_favour > against:
                break
    f.counters.held_draw = None
    return against > in_favour and (against >= 2 or noise > 0)


def _change_across(f: Evaluator, x: Reals, gradient: Reals, step: Reals) -> tuple[float, Reals]:
    """The change of f from x - step to x + step, as found and as each gradient predicts it.

    The curvature cancels in a central difference. All are 0 if f fails at an end.
    """
    ends = f.region.project(np.array([x - step, x + step]))
    values, gradients = f.evaluate(ends, gradient=True)
    if not np.isfinite(values).all():
        return 0.0, np.zeros(3)
    along = np.array([gradients[0], gradient, gradients[1]])
    return values[1] - values[0], along @ (ends[1] - ends[0])
