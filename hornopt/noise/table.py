"""ECNoise: the noise level from a table of differences (Moré and Wild, 2011)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_vector
from hornopt.core.errors import InputError

# The values of `inform`, as Moré and Wild number them.
FOUND = 1
SPACING_TOO_SMALL = 2
SPACING_TOO_LARGE = 3

MIN_VALUES = 4  # the fewest that give three orders of differences to compare
MAX_VALUES = 10_000  # the work grows as the square of their number
_MAX_RELATIVE_RANGE = 0.1  # values that vary by more show the function, not its noise
_AGREEMENT = 4  # three successive levels agree if they lie within this factor


@dataclass(frozen=True)
class ECNoiseResult:
    """The result of `ecnoise`.

    Attributes
    ----------
    noise
        The noise level ε_f if `inform` is 1, and 0 otherwise.
    inform
        The status code. 1: the noise level was found. 2: the spacing of the points is too small.
        3: the spacing is too large.
    levels
        The estimates of the noise level from the differences of order 1, 2, ..., m - 1, where m is
        the number of values.
    """

    noise: float
    inform: int
    levels: Reals


def ecnoise(values: ArrayLike, *, check_range: bool = True) -> ECNoiseResult:
    """Estimate the noise level from the values of a function at equally spaced points.

    Parameters
    ----------
    values
        From 4 to 10,000 values, in their order along a line. Seven or more are recommended.
    check_range
        If True, report the spacing as too large (`inform` = 3) when
        max(values) - min(values) > 0.1 max(abs(values)). Near a zero of the function this
        inequality holds at any spacing, so pass False there.

    Returns
    -------
    ECNoiseResult
        The noise level, or a status code that says that the spacing is too small or too large.

    Raises
    ------
    InputError
        If there are too few or too many values, or one is not finite.

    See Also
    --------
    computational_noise : Chooses the line and the spacing, and calls the function.

    Notes
    -----
    The estimate from the differences of order j is σ_j = sqrt(γ_j mean((Δʲf)²)), with
    γ_j = (j!)² / (2j)!. The noise level is the first σ_j for which the differences Δʲf take both
    signs, and σ_j, σ_(j+1) and σ_(j+2) agree within a factor of 4. If there is no such j, the
    spacing is too large. The spacing is too small if at least m/2 first differences of the m values
    are zero.

    References
    ----------
    Moré and Wild (2011).

    Examples
    --------
    >>> found = ecnoise([1.2515, 1.2533, 1.2505, 1.2506, 1.2521, 1.2497, 1.2505])
    >>> found.inform, round(found.noise, 4)
    (1, 0.0013)
    """
    column = as_vector(values, "the values", at_least=MIN_VALUES)
    count = column.size
    if count > MAX_VALUES:
        raise InputError(
            f"ECNoise takes at most {MAX_VALUES} values, not {count}; about ten are enough"
        )
    # Scaling by powers of two is exact, and keeps long or extreme tables from overflowing.
    exponent = np.frexp(abs(column).max())[1]
    column = np.ldexp(column, -exponent)
    levels, both_signs = _difference_table(column, exponent)

    if check_range and np.ptp(column) > _MAX_RELATIVE_RANGE * abs(column).max():
        return ECNoiseResult(0.0, SPACING_TOO_LARGE, levels)
    if np.count_nonzero(np.diff(column) == 0) >= count / 2:
        return ECNoiseResult(0.0, SPACING_TOO_SMALL, levels)
    for j in range(count - 3):
        successive = levels[j : j + 3]
        if both_signs[j] and successive.max() / _AGREEMENT <= successive.min():
            return ECNoiseResult(float(levels[j]), FOUND, levels)
    return ECNoiseResult(0.0, SPACING_TOO_LARGE, levels)


def _difference_table(column: Reals, exponent: int) -> tuple[Reals, np.ndarray]:
    """For each order, the level of `column` * 2**`exponent`, and whether both signs occur."""
    count = column.size
    levels = np.zeros(count - 1)
    both_signs = np.zeros(count - 1, bool)
    gamma = 1.0
    for order in range(1, count):
        # Halving each column keeps it bounded; the factor 4ʲ in gamma makes up for that.
        column = np.diff(column) / 2
        gamma *= 2 * order / (2 * order - 1)  # 4ʲ (j!)² / (2j)!
        levels[order - 1] = np.ldexp(np.sqrt(gamma * np.mean(column**2)), exponent)
        both_signs[order - 1] = column.min() < 0 < column.max()
    return levels, both_signs
