"""The feasible box Ω, from bounds as users give them."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_vector
from hornopt.core.errors import InputError


@dataclass(frozen=True)
class Region:
    """The feasible box Ω; its ends may be infinite, or equal. Other convex sets lie in one."""

    lower: Reals
    upper: Reals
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
    def width(self) -> Reals:
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    @property
    def inequalities(self) -> tuple[Reals, Reals]:
        """A and b of the further conditions A x <= b."""
        return np.zeros((0, self.lower.size)), np.zeros(0)

    def contains(self, points: Reals) -> np.ndarray:
        matrix, limits = self.inequalities
        with np.errstate(invalid="ignore", over="ignore"):
            within = (points @ matrix.T <= limits).all(axis=-1)
        return within & ((self.lower <= points) & (points <= self.upper)).all(axis=-1)

    def about(self, x: Reals, scale: Reals) -> "Region":
        """The moves from x that stay inside, in units of `scale`."""
        with np.errstate(over="ignore"):
            return Region((self.lower - x) / scale, (self.upper - x) / scale)

    def project(self, x: Reals) -> Reals:
        """P_Ω[x]."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def local_scale(self, x: Reals) -> Reals:
        """A length for each variable that means a sizeable move from x."""
        return np.minimum(self.width, np.maximum(abs(x), 1))

    def centre_for(self, x: Reals, reach: Reals) -> Reals:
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


def locate(x: ArrayLike, bounds: Any, name: str = "x") -> tuple[Reals, Region]:
    """The point, projected on its region, and that region."""
    point = as_vector(x, name)
    region = Region.parse(bounds, point.size)
    return region.project(point), region
