"""How to split the effort of a call between the true model and the cheap one.

With the V, D and B² of `agreement.py`, the error of the control variate has the mean square

    V / N + B² v / (B² + v),   v = D (1/n - 1/N),   at the best weight w = B² / (B² + v).

The split is the one with the least sum of those, each over its V. The true model alone has 1 / n.
"""

import math
from typing import NamedTuple

import numpy as np

from hornopt.robust.sampling.kinds import power_of_two
from hornopt.robust.search.agreement import Agreement
from hornopt.robust.search.sample_average import BLOCKS, Split

_SLACK = 1.3  # by which the cheap samples may exceed their effort, to reach a power of two
_TIE = 0.99  # of the true model's error alone: a cheap one that adds nothing leaves as much
_WORTHWHILE = 1.25  # by this factor more true samples must lower the error


class Shares(NamedTuple):
    """n, N and the objective's w; and the error that they leave."""

    paired: int
    samples: int
    weight: float
    error: float

    def as_split(self, found: Agreement, effort: float) -> Split:
        """A random limit is corrected in whole, and a fixed one as much as the objective is.

        If that were corrected more, a design could exploit the mismatch.
        """
        weights = np.append(self.weight, np.where(found.variances[1:] > 0, 1, self.weight))
        offsets = (1 - weights) * found.gaps
        slopes = found.slopes.tolist()
        return Split(slopes, weights.tolist(), offsets.tolist(), self.paired, effort=effort)


def best_shares(
    found: Agreement, effort: float, cost: float, least: int, most: tuple[int, int], had: int = 0
) -> Shares | None:
    """The split of so much `effort`; None if the true model is better alone.

    A batch has at `least` so many samples, and at `most` so many for the true and the cheap model.
    The search may stay on a batch of the cheap model alone that it has `had`.
    """
    are_random = found.variances > 0
    if not are_random.any():
        return None

    def shares(paired: int) -> Shares:
        samples = min(max(power_of_two(_SLACK * (effort - paired) / cost), least), most[1])
        samples, noises = max(samples, 0 if paired else had), np.where(are_random, np.inf, 0)
        if paired >= BLOCKS:
            noises = found.residuals * max(1 / paired - 1 / samples, 0)
        with np.errstate(all="ignore"):
            left = 1 / (1 / found.biases + 1 / noises)
            weight = 1.0 if not noises[0] else float(np.nan_to_num(left[0] / noises[0]))
        error = np.sum(1 / samples + left[are_random] / found.variances[are_random])
        return Shares(paired, samples, weight, float(error))

    largest = min(max(power_of_two(effort), BLOCKS), most[0])
    sizes = [0, *(2**k for k in range(2, largest.bit_length()))]
    options = [each for each in map(shares, sizes) if 2 * each.paired <= each.samples]
    alone = are_random.sum() / min(power_of_two(effort), most[0])
    if not (lowest := min((each.error for each in options), default=math.inf)) < _TIE * alone:
        return None
    return next(each for each in options if each.error <= _WORTHWHILE * lowest)
