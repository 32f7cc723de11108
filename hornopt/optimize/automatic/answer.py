"""The objective at auto's answer, with its standard error, from calls kept for the purpose."""

import math

import numpy as np

from hornopt.noise.inputs import Vector
from hornopt.optimize.evaluator import Evaluator


def final_calls(budget: float) -> int:
    """How much of the budget is kept to measure the answer."""
    return 0 if budget < 8 else int(np.clip(budget / 60, 3, 30))


def measure(f: Evaluator, x: Vector, calls: int) -> tuple[float, float]:
    """The mean of fresh calls at x and its standard error; NaN where too few succeed."""
    f.counters.held_draw = None
    values = f.batch(np.tile(x, (int(min(calls, f.remaining)), 1)))
    values = values[np.isfinite(values)]
    if values.size < 2:
        return math.nan, math.nan
    offsets = values - values[0]
    return float(values[0] + offsets.mean()), float(offsets.std(ddof=1) / math.sqrt(values.size))
