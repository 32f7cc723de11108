"""ECNoise: the noise level from a table of differences (Moré and Wild, 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_vector
from hornopt.core.errors import InputError

FOUND, SPACING_TOO_SMALL, SPACING_TOO_LARGE = 1, 2, 3
MAX_VALUES = 10_000


@dataclass(frozen=True)
class ECNoiseResult:
    """What ECNoise makes of equally spaced values.

    Attributes
    ----------
    noise
        The noise level ε_f, or 0 unless `inform` is 1.
    inform
        1: noise found. 2: the spacing is too small. 3: the spacing is too large.
    levels
        The estimate from the differences of order 1, 2, ...
    """

    noise: float
    inform: int
    levels: Reals


def ecnoise(values: ArrayLike, *, check_range: bool = True) -> ECNoiseResult:
    """Estimate the noise level from four or more equally spaced values; seven or more are advised.

    Values whose range exceeds a tenth of their magnitude give inform 3. Near a zero of the
    function that holds at any spacing, so pass ``check_range=False`` there.
    """
    column = as_vector(values, "the values", at_least=4)
    count = column.size
    if count > MAX_VALUES:
        raise InputError(f"ECNoise takes at most {MAX_VALUES} values, not {count}; about ten do")
    # Scaling by powers of two is exact, and keeps long or extreme tables from overflowing.
    exponent = np.frexp(abs(column).max())[1]
    column = np.ldexp(column, -exponent)
    too_wide = check_range and np.ptp(column) > 0.1 * abs(column).max()
    too_flat = np.count_nonzero(np.diff(column) == 0) >= count / 2

    levels, both_signs, gamma = np.zeros(count - 1), np.zeros(count - 1, bool), 1.0
    for order in range(1, count):
        column = np.diff(column) / 2
        gamma *= 2 * order / (2 * order - 1)  # 4ʲ (j!)² / (2j)!
        levels[order - 1] = np.ldexp(np.sqrt(gamma * np.mean(column**2)), exponent)
        both_signs[order - 1] = column.min() < 0 < column.max()

    if too_wide:
        return ECNoiseResult(0.0, SPACING_TOO_LARGE, levels)
    if too_flat:
        return ECNoiseResult(0.0, SPACING_TOO_SMALL, levels)
    for j in range(count - 3):
        if both_signs[j] and levels[j : j + 3].max() / 4 <= levels[j : j + 3].min():
            return ECNoiseResult(float(levels[j]), FOUND, levels)
    return ECNoiseResult(0.0, SPACING_TOO_LARGE, levels)
