"""Estimates of the bound ε_b on the noise, from appendix B."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.calls import Function, Map, evaluate_all
from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.region import locate
from hornopt.noise.levels import Seed


def _errors(values: ArrayLike, reference: float) -> Reals:
    """The samples of the noise, δ_j = f̃_j(x) - f̂(x) of (B.1)."""
    return as_vector(values, "the values", at_least=2) - as_vector(reference, "reference")


def chebyshev_bound(values: ArrayLike, reference: float, factor: float = 3) -> float:
    """Estimate a bound on the noise by Chebyshev's inequality, equation (B.2).

    Parameters
    ----------
    values
        Two or more values of the noisy function at one point.
    reference
        An accurate value of the function at that point.
    factor
        λ, the number of standard deviations.

    Returns
    -------
    bound
        abs(mean(δ)) + λ std(δ), where δ = `values` - `reference`.

    Raises
    ------
    InputError
        If there are fewer than two values, a number is not finite, or `factor` is not positive.

    Notes
    -----
    This function uses the absolute value of the bias mean(δ). Equation (B.2) as printed uses the
    signed bias, so a negative bias would lower the bound.

    Examples
    --------
    >>> chebyshev_bound([1.0, 2.0, 3.0], reference=2.5)
    3.5
    """
    errors = _errors(values, reference)
    return float(abs(errors.mean()) + as_size(factor, "factor") * errors.std(ddof=1))


def maximum_bound(values: ArrayLike, reference: float) -> float:
    """Estimate a bound on the noise as the largest error of repeated values, equation (B.3).

    Parameters
    ----------
    values
        Two or more values of the noisy function at one point.
    reference
        An accurate value of the function at that point.

    Returns
    -------
    bound
        The largest abs(δ), where δ = `values` - `reference`.

    Raises
    ------
    InputError
        If there are fewer than two values, or a number is not finite.

    Examples
    --------
    >>> maximum_bound([1.0, 2.0, 3.0], reference=2.5)
    1.5
    """
    return float(abs(_errors(values, reference)).max())


def range_bound(values: ArrayLike) -> float:
    """Estimate a bound on the noise as the range of repeated values, equation (B.4).

    This estimate needs no accurate value of the function, and so cannot detect a bias.

    Parameters
    ----------
    values
        Two or more values of the noisy function at one point.

    Returns
    -------
    bound
        The largest value minus the smallest.

    Raises
    ------
    InputError
        If there are fewer than two values, or one is not finite.

    Examples
    --------
    >>> range_bound([1.0, 2.0, 3.0])
    2.0
    """
    return float(np.ptp(as_vector(values, "the values", at_least=2)))


def neighbourhood_bound(
    fun: Function,
    x: ArrayLike,
    radius: float,
    bounds: Any = None,
    *,
    points: int = 20,
    seed: Seed = 0,
    workers: Map | None = None,
) -> float:
    """Estimate a bound on deterministic noise as the range of values at random points near x.

    This is the estimate of section B.2. The range includes the true variation of the function, so
    choose `radius` such that radius * slope is smaller than the noise.

    Parameters
    ----------
    fun
        ``fun(x) -> float``.
    x
        The point. It is projected onto the bounds.
    radius
        The maximum distance from x in each coordinate.
    bounds
        `scipy.optimize.Bounds`, or a (lower, upper) pair for each variable. `fun` is never
        called outside the bounds.
    points
        The number of calls, two or more.
    seed
        The seed for the points, which are drawn uniformly.
    workers
        A map function, such as ``multiprocessing.Pool().map``, to make the calls in parallel.

    Returns
    -------
    bound
        The largest value minus the smallest.

    Raises
    ------
    InputError
        If an argument is invalid, or the function is not finite at one of the points.

    Examples
    --------
    >>> round(neighbourhood_bound(lambda x: round(x[0], 3), [0.0005], radius=1e-4), 6)
    0.001
    """
    x, region = locate(x, bounds)
    radius = as_size(radius, "radius")
    shape = as_count(points, "points", 2), x.size
    lower, upper = region.project(x - radius), region.project(x + radius)
    nearby = region.project(np.random.default_rng(seed).uniform(lower, upper, shape))
    return range_bound(evaluate_all(fun, nearby, workers))
