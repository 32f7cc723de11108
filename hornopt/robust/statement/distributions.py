"""The distribution of one input: its quantiles, and the values that have a chance of their own.

Samples come from the quantile function, so that function alone decides what is discrete and where
the steps lie. The cumulative function is no guide between two values: SciPy's newer discrete
distributions interpolate there, and its older ones round when they are shifted.
"""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError

EDGE = 2.0**-53  # no distribution is asked for its very ends
LARGEST_EXACT_INTEGER = 2.0**53  # beyond it every float is whole

# The quantiles must be right at these tail probabilities, or the distribution is refused.
_CHECKED_TAILS = np.array([5e-10, 1e-6, 1e-3, 0.25])
_CHECKED_SHARES = np.concatenate([_CHECKED_TAILS, [0.5], 1 - _CHECKED_TAILS[::-1]])
_QUARTILES = np.array([0.25, 0.5, 0.75])
_FAR_TAILS = np.array([1e-12, 1e-14, EDGE])  # these are used as far as the quantiles stay right
_TAIL_TOLERANCE = 0.1  # of a tail's probability, by which the cumulative function may disagree
_SHARE_ROUNDOFF = 4 * EDGE

_LEAST_CHANCE = 1e-9  # of a single value, for its distribution to be discrete
_FINE_SHARES = np.union1d(np.arange(1, 2048) / 2048, special.ndtr(np.linspace(-6, 6, 121)))
# Two values are the same but for rounding if they are this close:
_RESOLUTION = 1e-9  # of the interquartile range, or
_ROUNDING_UNITS = 8  # units in the last place
_STEP_TOLERANCE = 1e-9  # of a tail's probability, to which the end of a step is known
_BISECTIONS = 70  # these find a share as small as EDGE to five digits

_SUMMED_TERMS = 10 ** np.arange(2, 7)  # so many probabilities are added up to find a tail's end
_SUM_ROUNDOFF = 1e-13
_GENERIC = ("rv_generic.", "rv_continuous.", "rv_discrete.")  # SciPy's older base classes
# What a distribution raises for a wrong parameter, or where its root finder gives up.
_FAILURES = (ArithmeticError, AttributeError, RuntimeError, TypeError, ValueError)


def is_distribution(given: Any) -> bool:
    """Whether an object has a quantile function, as both kinds of SciPy's distributions do."""
    return hasattr(given, "ppf") or hasattr(given, "icdf")


class Distribution:
    """A user's distribution, checked. A share is a cumulative probability, between 0 and 1.

    Parameters
    ----------
    name
        Of the input, for messages.
    given
        An object for which `is_distribution` holds.

    Attributes
    ----------
    cdf
        The object's own cumulative function, or None.

    Raises
    ------
    InputError
        If it gives no single number for a share, or its quantiles are wrong.
    """

    def __init__(self, name: str, given: Any) -> None:
        self._name, self._given = name, given
        self._family = getattr(given, "dist", given)
        self._inverse = given.ppf if hasattr(given, "ppf") else given.icdf
        self.cdf: Callable[[Reals], Any] | None = getattr(given, "cdf", None)

        self._highest_share = self._highest_summed_share()
        if self._highest_share < _CHECKED_SHARES[-1]:
            raise InputError(
                f"the distribution of '{name}' has too long a tail: SciPy would sum more than "
                f"{_SUMMED_TERMS[-1]:,} probabilities to draw one sample. Use a bounded "
                "distribution, such as zipfian instead of zipf, or a continuous distribution"
            )
        quartiles = _tried(self._inverse, _QUARTILES)
        if not np.isfinite(quartiles).all():
            raise InputError(
                f"the distribution of '{name}' does not give one finite number; check its "
                "parameters. All of them must be given, and each must be a single number in its "
                "valid range"
            )
        self._median, self._spread = quartiles[1], quartiles[2] - quartiles[0]
        self._checked_values = _tried(self._inverse, _CHECKED_SHARES)
        if np.isnan(self._checked_values).all():  # one has raised an error; find out which
            self._checked_values = np.hstack(
                [_tried(self._inverse, share) for share in _CHECKED_SHARES[:, None]]
            )
        if not (is_right := self._are_right(_CHECKED_SHARES, self._checked_values)).all():
            raise self._wrong_quantile(_CHECKED_SHARES[~is_right])

    # Quantiles.

    def quantiles(self, shares: Reals) -> Reals:
        """The values at these shares. Beyond the last quantile that is right, they stay at it.

        Raises
        ------
        InputError
            If one is not finite.
        """
        if ((shares < _CHECKED_SHARES[0]) | (shares > _CHECKED_SHARES[-1])).any():
            shares = shares.clip(*self._usable_shares)
        with _quietly():
            values = np.asarray(self._inverse(shares), float)
        if not np.isfinite(values).all():
            raise self._wrong_quantile(shares[~np.isfinite(values)])
        return values

    def _wrong_quantile(self, shares: Reals) -> InputError:
        share = shares[np.argmin(abs(shares - 0.5))]
        place = f"{share:.3g}" if share <= 0.5 else f"1 - {1 - share:.3g}"
        return InputError(
            f"the distribution of '{self._name}' has a quantile at {place} that is not finite, is "
            "out of order, or disagrees with its cdf, so samples would be wrong. Check its "
            "parameters, or use another distribution or a table of values"
        )

    def _are_right(self, shares: Reals, values: Reals) -> np.ndarray:
        """Whether each value is finite, in order with the one before, and agrees with the cdf."""
        with _quietly():
            is_right = np.isfinite(values)
            is_right[1:] &= ~(np.diff(values) * np.diff(shares) < 0)
            if self.cdf is None or not is_right.all():
                return is_right
            margin, offsets = self._rounding(values), values - self._median
            # The cdf of a count may interpolate, so it is asked at the count before.
            is_count = abs(offsets - np.round(offsets)) <= margin + self._rounding(self._median)
            before = values - margin - is_count
            below, above = np.split(_tried(self.cdf, np.append(before, values + margin)), 2)
        slack = _TAIL_TOLERANCE * np.minimum(shares, 1 - shares) + _SHARE_ROUNDOFF
        return ~((below > shares + slack) | (above < shares - slack))

    def _rounding(self, values: Reals) -> Reals:
        return np.maximum(_RESOLUTION * self._spread, _ROUNDING_UNITS * np.spacing(abs(values)))

    @cached_property
    def _usable_shares(self) -> tuple[float, float]:
        """The least and the greatest share out to which the quantiles are right."""
        ends = []
        for last, further in ((0, _FAR_TAILS), (-1, 1 - _FAR_TAILS)):
            share, value = _CHECKED_SHARES[last], self._checked_values[last]
            for trial in further[further <= self._highest_share]:
                (found,) = _tried(self._inverse, np.array([trial]))
                if not self._are_right(np.array([share, trial]), np.array([value, found])).all():
                    break
                share, value = trial, found
            ends.append(float(share))
        return ends[0], ends[1]

    def _highest_summed_share(self) -> float:
        """The greatest share that may be asked for; 1 unless SciPy finds the cdf term by term.

        For a share that such a sum reaches late or never, SciPy would fill the memory.
        """
        if not (self._is_generic and hasattr(self._family, "pmf")):
            return 1.0
        try:
            least, greatest = map(float, self._given.support())
        except _FAILURES:  # its parameters are wrong, which the quartiles will show
            return 1.0
        for terms in _SUMMED_TERMS:
            if not least + terms < greatest:
                return 1.0
            share = float(_tried(self._given.cdf, np.array([least + terms]))[0]) - _SUM_ROUNDOFF
            if share >= 1 - _FAR_TAILS[0]:
                break
        return share

    @property
    def _is_generic(self) -> bool:
        """Whether SciPy derives both the cdf and the quantiles from a density or from chances."""
        methods = (getattr(self._family, name, None) for name in ("_cdf", "_ppf"))
        return all(getattr(method, "__qualname__", "").startswith(_GENERIC) for method in methods)

    # Single values with a chance of their own.

    @cached_property
    def _probe(self) -> Reals:
        """The quantiles of rising shares, among which to look for such values.

        SciPy's own distributions, and those made from a density, are either discrete or continuous
        throughout. A few shares then tell, which matters since their quantiles may be slow.
        """
        is_pure = type(self._family).__module__.startswith("scipy.") or self._is_generic
        shares = np.add.outer(_QUARTILES, [-_LEAST_CHANCE, 0, _LEAST_CHANCE])
        return self.quantiles(np.union1d(shares, [] if is_pure else _FINE_SHARES))

    @cached_property
    def is_discrete(self) -> bool:
        """Whether some single value has a chance, if only beside a continuous part.

        Values as many and as unlikely as those of a seed count as continuous.
        """
        repeated = np.unique(self._probe[1:][np.diff(self._probe) == 0])
        if not repeated.size:
            return False
        # A narrow density repeats values through rounding; but then their neighbours are as likely.
        margin = self._rounding(repeated)
        chances = np.diff(self._steps_between(repeated, repeated), axis=0)
        nearby = np.diff(self._steps_between(repeated - margin, repeated + margin), axis=0)
        return bool(((chances > _LEAST_CHANCE) & (chances > nearby / 2)).any())

    @cached_property
    def is_integer(self) -> bool:
        """Whether all its values are whole numbers, as those of a count or a seed are."""
        listed = getattr(self._family, "xk", [])  # the values of rv_discrete(values=...)
        if (self._checked_values % 1).any() or np.any(np.mod(listed, 1)):
            return False
        if abs(self._checked_values).max() > LARGEST_EXACT_INTEGER:
            return hasattr(self._given, "pmf") and not hasattr(self._given, "pdf")
        return not (self._probe % 1).any()

    def steps(self, shares: Reals) -> tuple[Reals, Reals]:
        """For each share, the ends of the stretch of (0, 1) that gives the same value."""
        values, places = np.unique(self.quantiles(shares).ravel(), return_inverse=True)
        low, high = self._steps_between(values, values)
        return low[places].reshape(shares.shape), high[places].reshape(shares.shape)

    def shares(self, values: Reals) -> Reals:
        """The inverse of `quantiles`. A value with a chance gets the middle of its stretch."""
        distinct, places = np.unique(values, return_inverse=True)
        found: Reals = self._steps_between(distinct, distinct).mean(axis=0)
        return found[places].reshape(values.shape)

    def _steps_between(self, least: Reals, greatest: Reals) -> Reals:
        """The first and the last share whose value lies within these limits, in two rows."""
        return self._share_up_to(np.append(np.nextafter(least, -np.inf), greatest)).reshape(2, -1)

    def _share_up_to(self, limits: Reals) -> Reals:
        """The greatest share whose quantile is at most each limit."""
        found = np.full(limits.shape, np.nan)
        # The cdf only saves time. It is tried at and around the limit, and the quantiles judge it.
        for points in (limits, np.floor(limits), limits - 0.5, limits + 0.5):
            if self.cdf is not None and (is_open := np.isnan(found)).any():
                guesses = np.nan_to_num(_tried(self.cdf, points[is_open])).clip(0, 1)
                fits = self._is_last_share(guesses, limits[is_open])
                found[is_open] = np.where(fits, guesses, np.nan)
        if (is_open := np.isnan(found)).any():
            found[is_open] = self._bisected(limits[is_open])
        return found

    def _is_last_share(self, shares: Reals, limits: Reals) -> np.ndarray:
        slack = _STEP_TOLERANCE * np.minimum(shares, 1 - shares) + _SHARE_ROUNDOFF
        before, after = np.split(self.quantiles(np.append(shares - slack, shares + slack)), 2)
        return ((before <= limits) | (shares <= slack)) & ((after > limits) | (shares >= 1 - slack))

    def _bisected(self, limits: Reals) -> Reals:
        low, high = np.zeros(limits.shape), np.ones(limits.shape)
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            is_within = self.quantiles(middle) <= limits
            low, high = np.where(is_within, middle, low), np.where(is_within, high, middle)
        return low


@contextmanager
def _quietly() -> Iterator[None]:
    """SciPy warns of much in the far tails. What it returns there is checked instead."""
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        yield


def _tried(function: Callable[[Reals], Any], points: Reals) -> Reals:
    """A function of a distribution at these points; NaN if it fails or gives several numbers."""
    try:
        with _quietly():
            return np.asarray(function(points[:, None]), float).reshape(points.shape)
    except _FAILURES:
        return np.full(points.shape, np.nan)
