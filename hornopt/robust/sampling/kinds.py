"""The rules that choose how a search samples. Flags, cases and keywords all come through here."""

import logging
import math
from typing import Any

from hornopt.core.checks import as_count
from hornopt.core.errors import InputError, suggestion
from hornopt.robust.statement.objective import MAX_SAMPLES
from hornopt.robust.statement.risk import Risk

log = logging.getLogger(__name__)

ADAPTIVE, CONSISTENT, FRESH = SAMPLINGS = ("adaptive", "consistent", "fresh")
_DEFAULT_SAMPLES = 32
_DEFAULT_REPEATS = 4  # where the model's own noise is all that is random


def choose_sampling(
    method: str, uses_gradient: bool, sampling: str | None, samples: int | None
) -> str:
    """One of `SAMPLINGS`, from the `sampling` and the N that the user has stated, if any.

    The gradient projection methods take consistent samples. `auto` samples adaptively, or afresh
    once it is given an N. A statement that can have no effect gets a warning.
    """
    if sampling is None:
        if method != "auto":
            return CONSISTENT
        return ADAPTIVE if samples is None else FRESH
    sampling = str(sampling).strip().lower()
    if sampling not in SAMPLINGS:
        raise InputError(f"there is no sampling '{sampling}'; {suggestion(sampling, SAMPLINGS)}")
    if sampling == ADAPTIVE and samples is not None:
        log.warning(f"Adaptive sampling chooses N itself, so samples = {samples} is not used.")
    if sampling == CONSISTENT and method == "auto" and not uses_gradient:
        log.warning(
            "Without gradients, the method auto averages over all its calls, so samples are fresh "
            "instead of consistent."
        )
        return FRESH
    return sampling


def default_samples(risk: Risk, is_random: bool) -> int:
    """N where none is stated. `is_random` says whether any input is."""
    if is_random:
        return max(_DEFAULT_SAMPLES, 2 * risk.least_samples)
    return 1 if risk.least_samples == 1 else max(risk.least_samples, _DEFAULT_REPEATS)


def power_of_two(most: float) -> int:
    """The largest power of two up to `most`, or 1. Such batches of Sobol points are most even."""
    return int(2 ** int(math.log2(max(most, 1))))


def as_sample_count(samples: Any) -> int:
    """A user's number of samples, checked."""
    if as_count(samples, "samples", 1) > MAX_SAMPLES:
        raise InputError(f"samples must be at most {MAX_SAMPLES:,}, not {samples}")
    return int(samples)
