"""What stands for a requirement, or for a yield, on one batch: a smooth function of its outputs.

Each function here returns a value, and its derivative by each sample's output.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.robust.statement.requirements import Requirement, on_each_output, sides
from hornopt.robust.statement.risk import Mean, Quantile, Risk

_TAIL_SAMPLES = 8  # of a batch must lie beyond a quantile, for it to be taken from them
_NO_SPREAD = 1e-12  # of the mean: a smaller standard deviation is rounding
_WIDTH_POWER = -1 / 3  # of N: the width of a yield's smoothed steps, in standard deviations
_FAR, _SURE = 1e6, 1e-9  # a margin that stands for any larger one; a chance that counts as none


class Side(NamedTuple):
    """One limit of the requirement with this `number`: sign (output - limit) must be at most 0."""

    number: int
    requirement: Requirement
    output: str
    sign: float
    limit: float

    @classmethod
    def all_of(cls, requirements: Sequence[Requirement]) -> list["Side"]:
        """Each finite limit; of an equality, the upper one alone."""
        found = [
            cls(number, each, part.output, *side)
            for number, each in enumerate(requirements)
            for part in on_each_output(each)
            for side in sides(part)
        ]
        return [side for side in found if side.sign > 0 or not side.is_equality]

    @property
    def is_equality(self) -> bool:
        """Whether the output's mean must be the limit."""
        each = self.requirement
        is_mean = each.probability is None and (each.risk or Mean()).least_samples == 1
        return is_mean and each.lower == each.upper

    def excesses(self, values: Reals) -> Reals:
        """How far each of the output's values lies beyond the limit."""
        return self.sign * (values - self.limit)


def spread(values: Reals) -> tuple[float, Reals]:
    """The standard deviation; exactly 0 if that is mere rounding."""
    offsets, std = values - values.mean(), float(values.std())
    if std <= _NO_SPREAD * abs(values.mean()):
        return 0.0, np.zeros(values.size)
    return std, offsets / (std * values.size)


def level(side: Side, values: Reals, shift: float) -> tuple[float, Reals]:
    """The risk of the excesses, plus `shift` times their standard deviation.

    For a probability the risk is the quantile; or that of a normal distribution with the same mean
    and spread, if the batch is too small to show it.
    """
    chance, (std, by_std) = side.requirement.probability, spread(values)
    risk: Risk = side.requirement.risk or Mean()
    if chance is not None and values.size * min(chance, 1 - chance) >= _TAIL_SAMPLES:
        risk = Quantile(chance)
    elif chance is not None:
        shift += float(special.ndtri(chance))
    excesses = side.excesses(values)
    found = risk(excesses, even=True, smooth=True).objective + shift * std
    return found, side.sign * risk.sensitivities(excesses) + shift * by_std


def best_part(side: Side, values: Reals) -> tuple[float, Reals]:
    """The least excess. Any yield needs it below 0, and for a fixed output that says all."""
    excesses = side.excesses(values)
    return float(excesses.min()), side.sign * (np.arange(values.size) == excesses.argmin())


def log_density(z: Reals) -> Reals:
    """The logarithm of the standard normal density."""
    return -(z**2) / 2 - math.log(2 * math.pi) / 2


def log_odds(
    margins: Reals, failed: int = 0, log_weights: Reals | float = 0.0
) -> tuple[float, Reals]:
    """log((1 - Y) / Y) for the smoothed yield Y = mean Π Φ(margin), and its derivative by each.

    Unlike the yield, it has a slope where no part passes. The margins are in widths of the
    smoothing, with a sample along their second axis of three. So many more samples have `failed`.
    Importance samples come with their `log_weights`.
    """
    z = margins.clip(-_FAR, _FAR)
    each = special.log_ndtr(z)
    passes = each.sum(axis=(0, 2))
    # For a sample that all but surely passes, the chances of its limits add up.
    surely = special.logsumexp(special.log_ndtr(-z), axis=(0, 2))
    fails = np.where(passes > -_SURE, surely, np.log(-np.expm1(np.minimum(passes, -_SURE))))
    passes, fails = passes + log_weights, fails + log_weights
    passing, failing = special.logsumexp(passes), special.logsumexp(np.pad(fails, (0, failed)))
    slopes = passes[:, None] + log_density(z) - each
    return float(failing - passing), -np.exp(slopes - passing) - np.exp(slopes - failing)


def yield_odds(parts: Sequence[tuple[Side, Reals]], failed: int) -> tuple[float, list[Reals]]:
    """The `log_odds` on a batch, with widths of N^(-1/3) std; outputs that do not vary stay out."""
    width = parts[0][1].size ** _WIDTH_POWER
    spreads = [spread(values) for _, values in parts]
    margins = [
        -side.excesses(values) / (width * std) if std else np.full(values.size, _FAR)
        for (side, values), (std, _) in zip(parts, spreads, strict=True)
    ]
    if not any(std for std, _ in spreads):
        return 0.0, [np.zeros(values.size) for _, values in parts]
    odds, pulls = log_odds(np.array(margins)[:, :, None], failed)
    return odds, [
        -(side.sign * pull / width + pull @ margin * by_std) / (std or np.inf)
        for (side, _), pull, margin, (std, by_std) in zip(
            parts, pulls[:, :, 0], margins, spreads, strict=True
        )
    ]


def conflict(requirements: Sequence[Requirement], excesses: Reals, binding: np.ndarray) -> str:
    """Words for requirements that are exceeded by so much, or else `binding`."""
    rows = list(zip(requirements, excesses, binding, strict=True))
    misses = [f"{each} by about {excess:.3g}" for each, excess, _ in rows if excess]
    others = [str(each) for each, excess, binds in rows if binds and not excess]
    against = f" Getting closer conflicts with {' and '.join(others)}." if others else ""
    return (
        "No design that was found meets the requirements. The nearest design is returned. To "
        f"accept that design, loosen the limit of {', and the limit of '.join(misses)}.{against} "
        "Otherwise, widen the bounds, start elsewhere, or allow more simulations and iterations."
    )
