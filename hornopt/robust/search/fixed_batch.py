"""A problem on one fixed batch, in the form that SciPy's optimisers, Ipopt and NLopt take."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, NonlinearConstraint

from hornopt.core.arrays import Reals


class FixedBatch(NamedTuple):
    """A problem on one fixed batch of samples, as the arguments of `scipy.optimize.minimize`.

    The objective, its gradient and the constraints share the simulations of each design.

    Attributes
    ----------
    fun
        ``fun(x)`` is the value to minimise: the risk measure on the batch, negated if the output is
        maximised. For a yield Y it is log((1 - Y) / Y). It is NaN where simulations fail.
    x0, bounds
        The start, and the bounds as a `scipy.optimize.Bounds`.
    jac
        ``jac(x)`` is the gradient of `fun`. `jac` is None if gradients are not used.
    constraints
        The problem's linear constraints, followed by one `NonlinearConstraint` if there are
        requirements. That constraint has one value for each finite limit. Each value must be at
        most 0, or exactly 0 if the requirement's lower and upper limits are equal.
    """

    fun: Callable[[ArrayLike], float]
    x0: Reals
    bounds: Bounds
    jac: Callable[[ArrayLike], Reals] | None
    constraints: list[Any]


def as_functions(
    terms: Callable[[Reals], tuple[Reals, Reals]], is_equality: np.ndarray, has_gradient: bool
) -> tuple[Any, Any, list[Any]]:
    """The `fun`, `jac` and nonlinear `constraints` from the `terms` of a `ConstrainedAverage`."""
    cached = lru_cache(maxsize=2)(lambda key: terms(np.frombuffer(key).copy()))

    def part(order: int, rows: int | slice) -> Callable[[ArrayLike], Any]:
        return lambda x: cached(np.asarray(x, float).tobytes())[order][rows].copy()

    limits = slice(1, None)
    jac, jacobian = (part(1, 0), part(1, limits)) if has_gradient else (None, "2-point")
    nonlinear = NonlinearConstraint(part(0, limits), np.where(is_equality, 0, -np.inf), 0, jacobian)
    return part(0, 0), jac, [nonlinear] if is_equality.size else []
