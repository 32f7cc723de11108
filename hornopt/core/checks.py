"""Checks of the numbers that users pass in, and of those that their functions return."""

import math
import numbers
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError


def unmasked(values: Any) -> Reals:
    """A copy as an array of floats, with NaN for whatever is masked. NumPy would drop the mask."""
    return np.ma.filled(np.ma.array(values, float, copy=True), np.nan)


def as_vector(values: ArrayLike, name: str, at_least: int = 1) -> Reals:
    """A copy of `values` as a vector of finite floats, with `at_least` entries or more.

    Anything else raises an `InputError` that calls the argument `name`.
    """
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        vector = np.atleast_1d(unmasked(values))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers ({error})") from None
    if vector.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {vector.shape}")
    if vector.size < at_least:
        raise InputError(f"{name} must have at least {at_least} entries, not {vector.size}")
    if not np.isfinite(vector).all():
        place = int(np.argmin(np.isfinite(vector)))
        found = "masked" if np.ma.is_masked(values) else vector[place]
        raise InputError(f"{name} must be finite, and entry {place} is {found}")
    return vector


def as_count(value: Any, name: str, at_least: int) -> int:
    """A whole number, `at_least` or more, as an int; 1e3 will do, but True will not.

    Anything else raises an `InputError` that calls the argument `name`.
    """
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool) or value < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}")
    return int(value)


def as_size(value: Any, name: str, allow_zero: bool = False, below: float = math.inf) -> float:
    """A number in (0, `below`), or in [0, `below`) with `allow_zero`, as a float.

    Anything else raises an `InputError` that calls the argument `name`.
    """
    in_range = isinstance(value, numbers.Real) and 0 <= float(value) < below
    if not in_range or (value == 0 and not allow_zero):
        wanted = "zero or positive" if allow_zero else "positive"
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise InputError(f"{name} must be {wanted} and {limit}, not {value!r}")
    return float(value)


def as_scalar(value: Any) -> float:
    """What a user's function returned, as a float; a masked value becomes NaN.

    Anything but one real number raises an `InputError`.
    """
    if isinstance(value, float):
        return float(value)
    try:
        array = np.ma.asarray(value)
        if array.size == 1 and array.dtype.kind in "fiubO":
            return math.nan if np.ma.is_masked(array) else float(array.item())
    except OverflowError:  # an integer past the largest float
        return math.inf
    except (TypeError, ValueError):
        pass
    raise InputError(f"the function must return one real number, not {value!r}")
