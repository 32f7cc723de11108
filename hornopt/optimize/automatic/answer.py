"""The objective at auto's answer, with its error, from calls kept for the purpose."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.optimize.automatic.record import Record
from hornopt.optimize.evaluator import Evaluator

_WILD = 10  # noise levels


class Measurement(NamedTuple):
    """`value` ± `margin` is a 95% confidence interval. All are NaN where too few calls succeed."""

    value: float = math.nan
    standard_error: float = math.nan
    margin: float = math.nan


def final_calls(budget: float) -> int:
    """How much of the budget is kept to measure the answer."""
    return 0 if budget < 8 else int(np.clip(budget / 60, 3, 30))


def measure(f: Evaluator, x: Reals, calls: int, record: Record, noise: float | None) -> Measurement:
    """The mean of fresh calls at x, and Student's interval."""
    f.counters.held_draw = None
    values = f.batch(np.tile(x, (int(min(calls, f.remaining)), 1)))
    values = values[np.isfinite(values)]
    if values.size < 2:
        return Measurement()
    record.note_repeats(values, exact=True)
    if record.deterministic:  # repeating tells nothing, and the value may have won by its noise
        return Measurement(float(values[0]), 0.0, 3 * (noise or 0))
    if noise and not record.discrete:  # under heavy tails a mean need not even exist
        distances = abs(values - np.median(values))
        values = values[distances <= _WILD * max(noise, np.median(distances))]
    offsets = values - values[0]
    spread = float(offsets.std(ddof=1))
    if record.discrete:  # a few outcomes are easily all the same
        spread = max(spread, noise or 0)
    error = spread / math.sqrt(values.size)
    margin = float(special.stdtrit(values.size - 1, 0.975)) * error
    return Measurement(float(values[0] + offsets.mean()), error, margin)
