"""The error of a risk measure that is estimated on independent scramblings of Sobol points.

The scramblings' disagreement tells the error that comes from the costs which were seen. It is blind
to costs too rare to be seen, and to a step that every scrambling happens to hit equally often. Both
are worth a few samples, so the interval also allows for what a few more extreme costs would do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.noise.rounding import rounding_noise
from hornopt.optimize.run.constants import NOISE_MARGIN
from hornopt.robust.statement.risk import Quantile, Risk, Yield

EACH_SIDE = 0.025  # the chance that the truth lies beyond one end of the interval
# These were chosen by trial, on normal, χ², lognormal and stepped costs.
UNSEEN = 2  # costs that are imagined beyond each extreme
_EXTREMES = 6  # costs whose mean excess over the next one tells the length of a tail
_REACH = 3.0  # times that excess is how far the imagined costs lie beyond the extreme
_LIGHT_TAIL = 0.5  # that excess, over the next cost's height above the median
_HEAVIEST = 4.0  # a heavier tail reaches further in proportion, but at most so many times as far
_STEP_TOP = 0.05  # of the excess: if the two most extreme costs are closer, there is no tail
_ROUNDED_COSTS, _COARSEST_ROUNDING = 16, 0.01  # that show the digits; of the value, at three


class Error(NamedTuple):
    """The standard error of an estimate, and its interval, whose ends may be infinite."""

    standard_error: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)


def leaving_out(risk: Risk, costs: Reals, sizes: Sequence[int]) -> Reals:
    """The measure without each block of the costs in turn; smooth, as a jackknife needs."""
    blocks = np.repeat(np.arange(len(sizes)), sizes)
    kept = [costs[blocks != block] for block in range(len(sizes))] if len(sizes) > 1 else []
    return np.array([risk(each, even=True, smooth=True).objective for each in kept])


def jackknife_error(leaving_out: Reals) -> float:
    """The standard error sqrt(m - 1) std(θ₁ … θₘ), where θᵢ leaves out block i; NaN for m < 2."""
    if leaving_out.size < 2:
        return math.nan
    return float(np.std(leaving_out - leaving_out[0]) * math.sqrt(leaving_out.size - 1))


def estimate_error(
    risk: Risk, value: float, costs: Reals, sizes: Sequence[int], known: Sequence[float] = ()
) -> Error:
    """The error of an estimate.

    With the jackknife's error s, Student's quantile t, and the shifts d₋ and d₊ that unseen costs
    may bring, the interval is from value - hypot(t s, d₋) to value + hypot(t s, d₊). A quantile's
    lies between two order statistics, which holds for any distribution. With fewer than the
    measure's `bounding_samples` it is open.

    Parameters
    ----------
    risk, value
        The measure, and its estimate.
    costs, sizes
        The costs, one scrambling after another, and how many each scrambling has.
    known
        Other costs that the design has been seen to give.
    """
    rising = np.sort(costs)
    # A step's share of the samples is rounded to a whole one, however well the scramblings agree.
    largest_step = np.diff(np.sort([*rising, *known])).max(initial=0)
    rounding = float(largest_step) / costs.size / math.sqrt(12)
    error = max(jackknife_error(leaving_out(risk, costs, sizes)), rounding)
    if isinstance(risk, Yield):  # its costs are -1 for a part that passes, and else 0
        low, high = share_interval(int(np.count_nonzero(costs)), costs.size)
        return Error(error, (-high, -low))
    if costs.size < risk.bounding_samples:
        return Error(error, (-math.inf, math.inf))
    if isinstance(risk, Quantile):
        return Error(error, order_statistics(rising, risk.level))
    margin = float(special.stdtrit(len(sizes) - 1, 1 - EACH_SIDE)) * error
    down, up = unseen_shifts(risk, rising, known)
    return Error(error, (value - math.hypot(margin, down), value + math.hypot(margin, up)))


def allowing_for_rounding(error: Error, value: float, costs: Reals) -> Error:
    """With an interval of at least ± 3 levels of the costs' rounding, which no mean removes.

    Costs whose step is large beside the `value` are taken for counts, which are exact.
    """
    margin = NOISE_MARGIN * rounding_noise(np.unique(costs)[:_ROUNDED_COSTS].tolist(), value)
    if not 0 < margin <= _COARSEST_ROUNDING * abs(value):
        return error
    low, high = error.interval
    return error._replace(interval=(min(low, value - margin), max(high, value + margin)))


def share_interval(count: int, among: int) -> tuple[float, float]:
    """Clopper and Pearson's, for a chance that has come true so many times."""
    low = special.betaincinv(count, among - count + 1, EACH_SIDE) if count else 0
    high = special.betaincinv(count + 1, among - count, 1 - EACH_SIDE) if count < among else 1
    return float(low), float(high)


def order_statistics(rising: Reals, level: float) -> tuple[float, float]:
    """The number of costs below the true quantile is binomial, or more even still."""
    at_most = special.bdtr(np.arange(rising.size), rising.size, level)
    low, high = np.searchsorted(at_most, [EACH_SIDE, 1 - EACH_SIDE])
    return float(rising[max(low - 1, 0)]), float(rising[min(high, rising.size - 1)])


def unseen_shifts(risk: Risk, rising: Reals, known: Sequence[float]) -> tuple[float, float]:
    """How far the measure may fall and rise, if costs go beyond the extremes that were seen.

    To fall, the highest costs lose their weight too: they may be far rarer than they seem.
    """
    below, above = -beyond(-rising[::-1]), beyond(rising)
    below, above = min([below, *known]), max([above, *known])

    def measure(*parts: Reals | list[float]) -> float:
        return risk(np.concatenate(parts), even=True).objective

    seen, rest = measure(rising), rising[:-UNSEEN]
    ends = [measure(kept, [far] * UNSEEN) for kept in (rising, rest) for far in (below, above)]
    ends.append(measure(rest))
    return max(seen - min(ends), 0), max(max(ends) - seen, 0)


def beyond(rising: Reals) -> float:
    """An imagined cost above the highest. It lies further off the heavier the tail looks."""
    extremes, following, median = rising[-_EXTREMES:], rising[-_EXTREMES - 1], np.median(rising)
    excess = extremes.mean() - following
    heaviness = excess / (following - median) / _LIGHT_TAIL if following > median else 1
    is_step = extremes[-1] - extremes[-2] < _STEP_TOP * excess
    return float(rising[-1] + _REACH * excess * np.clip(heaviness, 1, 1 if is_step else _HEAVIEST))
