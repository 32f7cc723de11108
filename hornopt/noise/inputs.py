"""Checks of what users pass in: numbers, points, bounds and functions."""

import math
import numbers
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hornopt.errors import InputError

Vector = NDArray[np.float64]
Function = Callable[[Vector], Any]
Workers = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]

ROUNDOFF = float(np.finfo(float).eps)


def as_vector(values: ArrayLike, name: str, at_least: int = 1) -> Vector:
    """A finite one-dimensional copy."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        vector = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be real numbers ({error})") from None
    if vector.ndim != 1:
        raise InputError(f"{name} must be one-dimensional, not of shape {vector.shape}")
    if vector.size < at_least:
        raise InputError(f"{name} must have at least {at_least} entries, not {vector.size}")
    if not np.isfinite(vector).all():
        place = int(np.argmin(np.isfinite(vector)))
        raise InputError(f"{name} must be finite, and entry {place} is {vector[place]}")
    return vector


def as_count(value: Any, name: str, at_least: int) -> int:
    whole = isinstance(value, numbers.Real) and math.isfinite(value) and value == math.floor(value)
    if not whole or isinstance(value, bool) or value < at_least:
        raise InputError(f"{name} must be a whole number of at least {at_least}, not {value!r}")
    return int(value)


def as_size(value: Any, name: str, allow_zero: bool = False, below: float = math.inf) -> float:
    if (
        not isinstance(value, numbers.Real)
        or not 0 <= float(value) < below
        or not (value or allow_zero)
    ):
        wanted = "zero or positive" if allow_zero else "positive"
        limit = "finite" if below == math.inf else f"below {below:g}"
        raise InputError(f"{name} must be {wanted} and {limit}, not {value!r}")
    return float(value)


def as_scalar(value: Any) -> float:
    """A masked value is NaN."""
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


@dataclass(frozen=True)
class _Guarded:
    """A map would take the function's StopIteration for its own end, so it travels as a result."""

    function: Callable[[Any], Any]

    def __call__(self, item: Any) -> Any:
        try:
            return self.function(item)
        except StopIteration as error:
            return error


def call_all(
    function: Callable[[Any], Any], items: list[Any], workers: Workers | None
) -> list[Any]:
    if workers is None:
        return [function(item) for item in items]
    results = list(workers(_Guarded(function), items))
    for result in results:
        if isinstance(result, StopIteration):
            raise result
    if len(results) != len(items):
        raise InputError(f"workers gave {len(results)} results for {len(items)} points; use a map")
    return results


class Batched(ABC):
    """A function of ours that takes many points at once. A user's `batch` is never called."""

    @abstractmethod
    def batch(self, points: Vector, /) -> Vector: ...


def evaluate_all(fun: Function, points: Vector, workers: Workers | None = None) -> Vector:
    """`fun` at copies of the rows: through `workers`, as one batch, or one by one."""
    if workers is None and isinstance(fun, Batched):
        return np.asarray(fun.batch(points.copy()), float)
    return np.array([as_scalar(y) for y in call_all(fun, [x.copy() for x in points], workers)])


@dataclass(frozen=True)
class Region:
    """The feasible box Ω; its ends may be infinite, or equal. Other convex sets lie in one."""

    lower: Vector
    upper: Vector
    is_box = True

    @classmethod
    def parse(cls, bounds: Any, size: int | None = None) -> "Region":
        """From SciPy's `Bounds`, from (lower, upper) pairs with None for no bound, or None."""
        if isinstance(bounds, cls):
            return bounds
        try:
            if bounds is None:
                ends = [[-np.inf], [np.inf]]
            elif hasattr(bounds, "lb"):
                ends = [bounds.lb, bounds.ub]
            else:
                pairs = [(low, high) for low, high in bounds]
                _warn_if_transposed(bounds, pairs)
                ends = [
                    [-np.inf if low is None else low for low, _ in pairs],
                    [np.inf if high is None else high for _, high in pairs],
                ]
            shape = size or np.size(ends[0])
            lower, upper = (np.broadcast_to(np.array(end, float), shape).copy() for end in ends)
        except (TypeError, ValueError):
            raise InputError(
                "bounds must be a scipy.optimize.Bounds or one (lower, upper) pair for each "
                f"variable{f', of which there are {size}' if size else ''}"
            ) from None
        wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
        if wrong.any():
            i = int(np.argmax(wrong))
            raise InputError(
                f"the bounds ({lower[i]}, {upper[i]}) of variable {i} hold no point; "
                "give one (lower, upper) pair a variable, or scipy.optimize.Bounds(lowers, uppers)"
            )
        return cls(lower, upper)

    @property
    def width(self) -> Vector:
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    @property
    def inequalities(self) -> tuple[Vector, Vector]:
        """A and b of the further conditions A x <= b."""
        return np.zeros((0, self.lower.size)), np.zeros(0)

    def contains(self, points: Vector) -> np.ndarray:
        matrix, limits = self.inequalities
        with np.errstate(invalid="ignore", over="ignore"):
            within = (points @ matrix.T <= limits).all(axis=-1)
        return within & ((self.lower <= points) & (points <= self.upper)).all(axis=-1)

    def about(self, x: Vector, scale: Vector) -> "Region":
        """The moves from x that stay inside, in units of `scale`."""
        with np.errstate(over="ignore"):
            return Region((self.lower - x) / scale, (self.upper - x) / scale)

    def project(self, x: Vector) -> Vector:
        """P_Ω[x]."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def local_scale(self, x: Vector) -> Vector:
        """A length for each variable that means a sizeable move from x."""
        return np.minimum(self.width, np.maximum(abs(x), 1))

    def centre_for(self, x: Vector, reach: Vector) -> Vector:
        """The point nearest to x from which ±`reach` stays inside."""
        return np.minimum(np.maximum(x, self.lower + reach), self.upper - reach)


def _warn_if_transposed(bounds: Any, pairs: list[tuple[Any, Any]]) -> None:
    """`curve_fit` takes a tuple (lowers, uppers), and for two variables that passes as pairs."""
    if len(pairs) != 2 or any(end is None for pair in pairs for end in pair):
        return
    (a, b), (c, d) = pairs
    looks_like_it = isinstance(bounds, tuple) and not isinstance(bounds[0], tuple)
    if a < c and b < d and ((a == b and c == d) or (looks_like_it and b <= c)):
        warnings.warn(
            f"the bounds are read as one (lower, upper) pair a variable: ({a}, {b}) and "
            f"({c}, {d}). If these are all the lower and all the upper bounds, give "
            "scipy.optimize.Bounds(lower, upper).",
            skip_file_prefixes=(str(Path(__file__).parent.parent),),
        )


def locate(x: ArrayLike, bounds: Any, name: str = "x") -> tuple[Vector, Region]:
    """The point, projected on its region, and that region."""
    point = as_vector(x, name)
    region = Region.parse(bounds, point.size)
    return region.project(point), region
