"""The variances of the regression, and how they are learnt: by restricted maximum likelihood.

They are kept as logarithms: one for each group of terms, then the parts of a value's error, then
the parts of the error in a gradient's entry.
"""

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.optimize.automatic.monomials import CUBIC, PRODUCTS, QUARTIC, ROUND, STRONG

# The remainder has three parts: of the next degree, of the same, and in proportion to the height.
ADDITIVE, RELATIVE, REMAINDER, MISFIT, HEIGHT = range(QUARTIC + 1, QUARTIC + 6)
SLOPE_EVEN, SLOPE_ADDITIVE, SLOPE_RELATIVE, SLOPE_REMAINDER, SLOPE_MISFIT = range(
    HEIGHT + 1, HEIGHT + 6
)
TERMS, VALUE_ERRORS, SLOPE_ERRORS = (
    slice(ADDITIVE),
    slice(ADDITIVE, SLOPE_EVEN),
    slice(SLOPE_EVEN, SLOPE_MISFIT + 1),
)

_NEXT_ORDER = 2 * np.log(2.0)  # each further degree is expected to be twice as large
_PULL = 1 / 2.5**2  # the precision of such guesses, in the logarithm
_RECENT_REPEATS = 8


def first_variances(noise: float, level: float) -> Reals:
    """A start for values that vary by about 1 around `level`, in steps of about 1/5."""
    logs = np.full(SLOPE_MISFIT + 1, 2 * np.log(20.0))
    logs[ADDITIVE] = 2 * np.log(noise) - 1
    logs[RELATIVE] = 2 * np.log(noise / max(abs(level), 1)) - 1
    logs[HEIGHT] = 2 * np.log(0.02)
    logs[SLOPE_EVEN : SLOPE_RELATIVE + 1] = 2 * np.log([0.1, 0.1, 0.01])
    return logs


def after_restart(logs: Reals) -> Reals:
    """For a function with less noise, whose curvature is already known to about a third."""
    logs = logs.copy()
    logs[ROUND : STRONG + 1] -= 2 * np.log(3.0)
    logs[[ADDITIVE, RELATIVE]] -= np.log(4.0)
    return logs


def improved(
    logs: Reals,
    seen: Reals,
    expected: Reals,
    information: Reals,
    degree: int,
    known_curvature: float,
) -> Reals:
    """A fixed-point step for each variance, pulled towards a guess where the data say little."""
    guess = logs.copy()
    curvature = float(logs[ROUND : PRODUCTS + 1].max())
    guess[ROUND : STRONG + 1] = curvature - np.array([0, 0.5, 1, 0])
    curvature = max(curvature, known_curvature)
    guess[CUBIC] = curvature + _NEXT_ORDER - 1
    guess[QUARTIC] = logs[CUBIC] + _NEXT_ORDER
    top = {2: curvature, 3: logs[CUBIC], 4: logs[QUARTIC]}[degree]
    guess[[REMAINDER, SLOPE_REMAINDER]] = top + _NEXT_ORDER
    guess[[MISFIT, SLOPE_MISFIT]] = top - 4
    proposed = np.clip(np.log((seen + 1e-300) / (expected + 1e-300)), -6, 20)
    change = (information * proposed + _PULL * (guess - logs)) / (information + _PULL)
    logs = np.clip(logs + np.clip(change, -3, 6), -400, 400)
    logs[HEIGHT] = np.clip(logs[HEIGHT], -20, 2 * np.log(0.3))
    return logs


def held_to_repeats(logs: Reals, repeats: Reals) -> Reals:
    """Keep the noise to what repeated calls allow. The fit alone can take its misfit for noise."""
    levels, squares = repeats[::-1][:_RECENT_REPEATS].T
    parts = np.exp(logs[[ADDITIVE, RELATIVE], None]) * [np.ones_like(levels), levels**2]
    shares = parts / parts.sum(axis=0)
    # The last few repeats count on their own too, since noise may fall along with f.
    seen = np.cumsum(shares * squares / parts.sum(axis=0), axis=1)
    least = special.chdtri(np.cumsum(shares, axis=1).clip(0.2), 0.995)
    most = np.where(np.cumsum(shares, axis=1) > 0.9, seen / least, 1).min(axis=1, initial=1)
    logs = logs.copy()
    logs[[ADDITIVE, RELATIVE]] += np.log(np.clip(most, 1e-30, 1))
    return np.maximum(logs, -400)
