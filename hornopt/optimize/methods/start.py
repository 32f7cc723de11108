"""Refuses a start at which the function fails."""

import math
from collections.abc import Callable

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.evaluator import HUGE, Evaluator, failure_ceiling

_NUDGE = 1e-4  # of a first move
_ADVICE = "choose an x0 at which it can be evaluated"


def refuse_failed_start(
    f: Evaluator, x: Reals, value: float, value_at: Callable[[Reals], float] | None = None
) -> None:
    """Raise an `InputError` if the `value` at the start x is not finite, or marks a failure.

    A huge value may be the function's true size. It is a mark if, a nudge to either side, the
    function gives the very same number or a vastly smaller one. That takes up to two calls, of
    `value_at` if it is given and else of `f`.
    """
    if not math.isfinite(value):
        raise InputError(f"the function or its gradient is not finite at the start; {_ADVICE}")
    if value < HUGE or f.remaining < 2:
        return
    nudge = _NUDGE * f.reach(x) * f.generator().uniform(-1, 1, x.size)
    points = [f.region.project(x + side * nudge) for side in (1, -1)]
    beside = np.array([(value_at or f)(point) for point in points if (point != x).any()])
    if beside.size and ((beside == value) | (failure_ceiling(beside) <= value)).all():
        raise InputError(f"the function gives {value:g} at the start, a mark of failure; {_ADVICE}")
