"""The relaxed Armijo line search, (4.1)."""

from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.methods.options import LineSearchOptions


class Trial(NamedTuple):
    """`step` is β; it is 0, at the old point, if no trial was accepted."""

    x: Reals
    value: float
    step: float
    backtracks: int


def step_to(f: Evaluator, x: Reals, step: float, direction: Reals) -> Reals:
    """x + βp, placed exactly on a bound that it misses only by rounding."""
    point, region = x + step * direction, f.region
    point = np.where(step * direction <= region.lower - x, region.lower, point)
    return region.project(np.where(step * direction >= region.upper - x, region.upper, point))


def backtrack(
    f: Evaluator,
    x: Reals,
    value: float,
    direction: Reals,
    slope: float,
    relaxation: float,
    options: LineSearchOptions,
    max_backtracks: int,
) -> Trial:
    """Lines 7 to 10 of Algorithm 1; `slope` is g̃ᵀp̃."""
    for backtracks in range(max_backtracks + 1):
        step = options.contraction**backtracks
        point = step_to(f, x, step, direction)
        if np.array_equal(point, x):
            break
        found = f(point)
        if found <= value + options.sufficient_decrease * step * slope + 2 * relaxation:
            return Trial(point, found, step, backtracks)
    return Trial(x, value, 0.0, backtracks)
