"""The objective at the answer, with its error, from calls that are kept for the purpose."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import TINY, Reals
from hornopt.noise.rounding import rounding_noise
from hornopt.optimize.run import constants as c
from hornopt.optimize.run.comparison import Candidate, noise_skew, rounding
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.repeats import NoiseKind, Repeats

WITHOUT_OUTLIERS = (
    "Most repeated calls at a point return the same value; fun is that value, without the outliers."
)
ONE_SIDED = "The outliers may shift the mean, so the confidence interval is unbounded."
UNBOUNDED = (
    "The noise has such a long upper tail that these calls cannot bound its mean: fun may be far "
    "too low, and its confidence interval has no upper limit."
)


class Measurement(NamedTuple):
    """f at a point, and what a user should be told of it. NaN where too few calls worked.

    `noise` is the spread of the calls, if that contradicts the level which the search had found.
    """

    value: float = math.nan
    standard_error: float = math.nan
    interval: tuple[float, float] = (math.nan, math.nan)
    remark: str = ""
    noise: float | None = None


def measurement(
    answer: Candidate, others: list[Candidate], record: Repeats, noise: float
) -> Measurement:
    """The mean of the answer's values, with Student's interval.

    The samples of the `others` help to tell whether the noise is skewed. If it is, the interval
    reaches further up, or has no upper end. It is also widened for the outliers of the search.
    """
    values = answer.worked
    most_agree = values.size and 2 * np.sum(values == np.median(values)) > values.size
    if record.is_exact and most_agree:  # but the value may have won by its deterministic noise
        return _usual_value(float(np.median(values)), record, noise)
    if values.size < 2:
        return Measurement()
    offsets = values - values[0]  # keeps equal values exact
    value, spread = float(values[0] + offsets.mean()), float(offsets.std(ddof=1))
    # A few calls easily give all the same outcome, or miss the tail that the search has met.
    earlier = _earlier_spread(record, float(np.median(values)), noise)
    if record.kind is NoiseKind.DISCRETE or c.NOISE_MARGIN * spread < earlier:
        spread = max(spread, earlier)
    error = spread / math.sqrt(values.size)
    student = float(special.stdtrit(values.size - 1, (1 + c.CONFIDENCE) / 2))
    below, above = record.tails(float(np.median(values)), noise)
    low, high, remark = value - student * error - below, value + student * error + above, ""
    if (skew := noise_skew(record, answer, *others)) > c.SKEWED:
        high = max(high, value + _skewed_quantile(values, student) * error)
        if skew > c.UNBOUNDED:
            high, remark = math.inf, UNBOUNDED
    higher_noise = spread if spread > c.NOISE_MARGIN * noise else None
    return Measurement(value, error, (low, high), remark, higher_noise)


def _earlier_spread(record: Repeats, level: float, noise: float) -> float:
    """That of the search's repeats which reach down to about this level; at least the `noise`."""
    means, squares = record.repeats.T
    # The lower of a pair's two values, which a huge one may have swamped.
    lower = means - np.sqrt(squares / 2) + rounding(means)
    near = squares[lower <= level + c.NOISE_MARGIN * noise]
    return max(math.sqrt(near.mean()) if near.size else 0.0, noise)


def _usual_value(value: float, record: Repeats, noise: float) -> Measurement:
    """Outliers that were all on one side may shift the mean that way, by any amount."""
    low, high = value - c.NOISE_MARGIN * noise, value + c.NOISE_MARGIN * noise
    if not record.has_differed:
        return Measurement(value, 0.0, (low, high))
    if record.above and record.below:
        return Measurement(value, 0.0, (low, high), WITHOUT_OUTLIERS)
    ends = low if record.above else -math.inf, high if record.below else math.inf
    return Measurement(value, 0.0, ends, f"{WITHOUT_OUTLIERS} {ONE_SIDED}")


def _skewed_quantile(values: Reals, student: float) -> float:
    """What takes the place of Student's quantile at the upper end, by Hall's transformation (1992).

    With a = skewness / (6 sqrt(m)), it is (1 - cbrt(1 - 6a (t + a))) / (2a).
    """
    offsets = values - values.mean()
    a = np.mean(offsets**3) / (offsets.std() ** 3 + TINY) / (6 * math.sqrt(values.size))
    return float((1 - np.cbrt(1 - 6 * a * (student + a))) / (2 * a)) if a > 0 else student


def with_rounding(
    f: Evaluator, result: OptimizeResult, value: float, interval: tuple[float, float]
) -> tuple[float, float]:
    """The `interval` of a `value` that repeats exactly, widened to ± 3 levels if f is rounded.

    The `noise` of the result is raised to the level of that rounding.
    """
    if not (level := rounding_noise(f.counters.lowest_values, value)):
        return interval
    result.noise = max(result.noise or 0.0, level)
    margin = c.NOISE_MARGIN * result.noise
    return min(interval[0], value - margin), max(interval[1], value + margin)
