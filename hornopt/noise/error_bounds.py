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
    """δ_j of (B.1)."""
    return as_vector(values, "the values", at_least=2) - as_vector(reference, "reference")


def chebyshev_bound(values: ArrayLike, reference: float, factor: float = 3) -> float:
    """(B.2), from repeated values and an accurate `reference` value of f; `factor` is λ.

    The bias enters by its magnitude: as printed, a negative bias would lower the bound.
    """
    errors = _errors(values, reference)
    return float(abs(errors.mean()) + as_size(factor, "factor") * errors.std(ddof=1))


def maximum_bound(values: ArrayLike, reference: float) -> float:
    """(B.3): the largest distance of repeated values from an accurate `reference`."""
    return float(abs(_errors(values, reference)).max())


def range_bound(values: ArrayLike) -> float:
    """(B.4): the range of repeated values, which needs no reference."""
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
    """Section B.2, for deterministic noise: the range at random points within `radius` of x.

    The function's own change counts too, so keep `radius` times its slope below the noise.
    """
    x, region = locate(x, bounds)
    radius = as_size(radius, "radius")
    shape = as_count(points, "points", 2), x.size
    lower, upper = region.project(x - radius), region.project(x + radius)
    nearby = region.project(np.random.default_rng(seed).uniform(lower, upper, shape))
    return range_bound(evaluate_all(fun, nearby, workers))
