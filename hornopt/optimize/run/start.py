"""Refuses a start at which the function fails."""

from collections.abc import Callable

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.oracle import HUGE, HUGE_RATIO
from hornopt.optimize.run.evaluator import Evaluator

# Of a first move. The long ones are for a function that gives few digits.
_MOVES = (1e-4, -1e-4, 1.0, -1.0)

Values = Reals | float  # at one point: of the objective alone, or of any constraints too

_NOT_FINITE = (
    "the function or its gradient is not finite at the start; "
    "choose an x0 at which it can be evaluated"
)
_MARK = (
    f"a value at the start has magnitude {HUGE:g} or more and does not vary nearby, so it is "
    "treated as a mark of failure; choose an x0 at which the function works, or rescale the "
    "function if the value is real"
)


def refuse_failed_start(
    f: Evaluator, x: Reals, values: Values, values_at: Callable[[Reals], Values] | None = None
) -> None:
    """Raise an `InputError` if a value at the start x is not finite, or marks a failure.

    A huge value is the function's true size if a point nearby gives another of like size. Up to
    four calls look for that, of `values_at` if it is given and else of `f`. If the budget lacks
    those, or x cannot move, the value is believed.
    """
    if not np.isfinite(values).all():
        raise InputError(_NOT_FINITE)
    is_suspect = np.abs(values) >= HUGE
    if not is_suspect.any() or f.remaining < len(_MOVES):
        return
    direction = f.reach(x) * f.generator().uniform(-1, 1, x.size)
    points = [f.region.project(x + move * direction) for move in _MOVES]
    if not (points := [point for point in points if (point != x).any()]):
        return
    for point in points:
        beside = (values_at or f)(point)
        is_of_like_size = np.isfinite(beside) & (np.abs(beside) > np.abs(values) / HUGE_RATIO)
        is_suspect &= ~(is_of_like_size & (beside != values))
        if not is_suspect.any():
            return
    raise InputError(_MARK)
