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
    """The feasible set Ω: a box, or in a subclass a convex set within that box.

    Attributes
    ----------
    lower, upper
        The bounds of each variable. They may be infinite, or equal.
    is_box
        Whether the set is the whole box.
    """

    lower: Reals
    upper: Reals
    is_box = True

    @classmethod
    def parse(cls, bounds: Any, size: int | None = None) -> "Region":
        """The box of bounds as a user gives them.

        Parameters
        ----------
        bounds
            `scipy.optimize.Bounds`, a (lower, upper) pair for each variable with None for no
            bound, or None for no bounds at all. A `Region` is returned as it is.
        size
            The number of variables, to which a single pair is broadcast. None takes it from
            `bounds`.

        Raises
        ------
        InputError
            If `bounds` has another form, or holds no point.
        """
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
            shape = np.size(ends[0]) if size is None else size
            lower, upper = (np.broadcast_to(np.array(end, float), shape).copy() for end in ends)
        except (TypeError, ValueError):
            count = f", of which there are {size}" if size else ""
            raise InputError(
                "bounds must be a scipy.optimize.Bounds or one (lower, upper) pair for each "
                f"variable{count}"
            ) from None
        wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
        if wrong.any():
            i = int(np.argmax(wrong))
            raise InputError(
                f"the bounds ({lower[i]}, {upper[i]}) of variable {i + 1} contain no point; give "
                "one (lower, upper) pair per variable, or scipy.optimize.Bounds(lowers, uppers)"
            )
        return cls(lower, upper)

    @property
    def width(self) -> Reals:
        """The distance between each variable's bounds; inf if one is missing."""
        with np.errstate(over="ignore"):
            return self.upper - self.lower

    @property
    def inequalities(self) -> tuple[Reals, Reals]:
        """A and b of the further conditions A x <= b; a box has none."""
        return np.zeros((0, self.lower.size)), np.zeros(0)

    def contains(self, points: Reals) -> np.ndarray:
        """Whether each point, along the last axis, meets the bounds and `inequalities` exactly."""
        matrix, limits = self.inequalities
        with np.errstate(invalid="ignore", over="ignore"):
            within = (points @ matrix.T <= limits).all(axis=-1)
        return within & ((self.lower <= points) & (points <= self.upper)).all(axis=-1)

    def about(self, x: Reals, scale: Reals) -> "Region":
        """The moves from x that stay inside, in units of `scale`."""
        with np.errstate(over="ignore"):
            return Region((self.lower - x) / scale, (self.upper - x) / scale)

    def project(self, x: Reals) -> Reals:
        """P_Ω[x], the nearest point of the set, for one point or for each row."""
        return np.minimum(np.maximum(x, self.lower), self.upper)

    def local_scale(self, x: Reals) -> Reals:
        """The length of a sizeable move from x in each variable: min(width, max(|x|, 1))."""
        return np.minimum(self.width, np.maximum(abs(x), 1))

    def centre_for(self, x: Reals, reach: Reals) -> Reals:
        """The point nearest to x from which ±`reach` stays within the bounds."""
        return np.minimum(np.maximum(x, self.lower + reach), self.upper - reach)


def _warn_if_transposed(bounds: Any, pairs: list[tuple[Any, Any]]) -> None:
    """Warn of bounds that look like `curve_fit`'s (lowers, uppers).

    For two variables that form also passes as two pairs, with another meaning.
    """
    if len(pairs) != 2 or any(end is None for pair in pairs for end in pair):
        return
    (a, b), (c, d) = pairs
    is_valid_transposed = a < c and b < d
    fixes_both = a == b and c == d
    has_curve_fit_form = isinstance(bounds, tuple) and not isinstance(bounds[0], tuple)
    if is_valid_transposed and (fixes_both or (has_curve_fit_form and b <= c)):
        warnings.warn(
            f"the bounds are read as one (lower, upper) pair per variable: ({a}, {b}) and ({c}, "
            f"{d}). If you meant the first pair as the lower bounds and the second as the upper "
            "bounds, pass scipy.optimize.Bounds(lower, upper).",
            skip_file_prefixes=(str(Path(__file__).parent.parent),),
        )


def locate(x: ArrayLike, bounds: Any, name: str = "x") -> tuple[Reals, Region]:
    """Check a user's point and bounds, and return the point projected on the box, and the box."""
    point = as_vector(x, name)
    region = Region.parse(bounds, point.size)
    return region.project(point), region
