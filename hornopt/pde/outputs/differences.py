"""The derivatives of a user's function by differences, where its scale is not known."""

import math
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

from hornopt.core.arrays import Complexes
from hornopt.core.errors import SolverError

_FIRST_STEP, _FACTOR, _MOST_STEPS = 1e-6, 10.0, 40  # of the argument; and from one step to the next
_LEAST_STEP = 1e-13  # of the argument
_CLEAR = 1e-7  # of the value: a change that rounding does not blur
_STRAIGHT = 1e-4  # of the first difference: a second one below this leaves an error of its square
_IMAGINARY_STEP = 1e-20  # of the real one
_AGREE = 1e-2


def weights_by_differences(
    f: Callable[..., complex], arguments: list[np.ndarray]
) -> list[Complexes]:
    """∂f/∂(Re z) + i ∂f/∂(Im z), for each entry z of the arguments. f may raise a `SolverError`."""
    is_real = not any(map(np.iscomplexobj, arguments))

    def moved(number: int, place: tuple[int, ...], unit: complex, step: complex) -> complex:
        own = [np.array(each) for each in arguments]
        own[number] = own[number].astype(np.result_type(own[number], unit * step))
        own[number][place] += unit * step
        try:
            return f(*own)
        except SolverError:
            return math.nan

    weights = [np.zeros(each.shape, complex) for each in arguments]
    for number, values in enumerate(arguments):
        for place in np.ndindex(values.shape):
            for unit in (1.0, 1j) if np.iscomplexobj(values) else (1.0,):
                along, size = partial(moved, number, place, unit), float(np.abs(values[place]))
                weights[number][place] += unit * slope_at_zero(along, size, is_real)
    return weights


def slope_at_zero(f: Callable[[complex], complex], size: float, is_real: bool) -> float:
    """f'(0), where f takes the change of an argument of this `size`; NaN if it has none.

    A central difference, whose step grows until it shows and shrinks until f is straight. If f
    `is_real`, a complex step gives all digits in its place, where that agrees: f may not be
    analytic.
    """
    here, first = f(0).real, _FIRST_STEP * (size or _FIRST_STEP)
    step, slope = first, math.nan
    for _ in range(_MOST_STEPS):
        ahead, behind = f(step).real - here, f(-step).real - here
        is_finite = math.isfinite(ahead - behind)
        # A longer step that does not change both sides oppositely has met a kink or a bend.
        if is_finite and (ahead * behind < 0 or step <= first):
            slope = (ahead - behind) / (2 * step)
        is_blurred = is_finite and max(abs(ahead), abs(behind)) < _CLEAR * abs(here)
        is_curved = not abs(ahead + behind) <= _STRAIGHT * abs(ahead - behind)
        if is_blurred and step >= first:
            step *= _FACTOR
        elif is_curved and not is_blurred and _LEAST_STEP * size < step <= first:
            step /= _FACTOR
        else:
            break
    if not is_real:
        return slope
    with warnings.catch_warnings(action="ignore"):  # of an imaginary part that is dropped
        exact = complex(f(1j * _IMAGINARY_STEP * first)).imag / (_IMAGINARY_STEP * first)
    return exact if abs(exact - slope) <= _AGREE * abs(slope) else slope
