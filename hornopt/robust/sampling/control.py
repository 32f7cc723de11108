"""The cheap model as a control variate, which narrows the estimate of a risk without biasing it.

With the true outputs y of n samples, and the line ŷ = a + b c through the cheap outputs c of those,

    risk(y) ≈ risk(ŷ on N further samples) + [risk(y) - risk(ŷ) on the n samples].
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.robust.sampling.interval import (
    EACH_SIDE,
    UNSEEN,
    Error,
    beyond,
    estimate_error,
    jackknife_error,
    leaving_out,
    unseen_shifts,
)
from hornopt.robust.sampling.kinds import power_of_two
from hornopt.robust.simulation.cheap import correlation
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.risk import Risk, Statistics

LEAST_PAIRS = 8  # for the line, and for the tails of what it misses
_LEAST_CORRELATION = 0.9
_SHARE = 0.5  # of the true samples' cost, at most, that the cheap ones add
_RATIO_RANGE, _MOST_SAMPLES = (4, 64), 65_536  # of N to n; and N


def cheap_ratio(objective: RobustObjective, samples: int) -> int:
    """N / n for so many true samples; 0 if there is to be no control variate."""
    cheap, (least, most) = objective.cheap_in_use, _RATIO_RANGE
    has_risk = objective.cost_output or any(each.risk for each in objective.requirements)
    if not (cheap and has_risk and objective.inputs.dimension and samples >= LEAST_PAIRS):
        return 0
    affordable = min(_SHARE / cheap.cost - 1, most, _MOST_SAMPLES / samples)
    return power_of_two(affordable) if affordable >= least else 0


def cheap_effort(objective: RobustObjective, samples: int) -> int:
    """What the control variate of so many true samples costs at most, in true simulations."""
    if not (objective.cheap and (ratio := cheap_ratio(objective, samples))):
        return 0
    return math.ceil((ratio + 1) * samples * objective.cheap.cost)


def agrees(true: Reals, cheap: Reals) -> bool:
    """Whether the outputs of the same samples are so alike that further cheap ones would pay."""
    return bool(
        np.isfinite([true, cheap]).all() and abs(correlation(true, cheap)) >= _LEAST_CORRELATION
    )


def _reach(values: Reals) -> Reals:
    """How far below 0, and how far above, a few more values might lie."""
    return np.array([beyond(np.sort(-values)), beyond(np.sort(values))])


class Control(NamedTuple):
    """The cheap outputs: `paired` with the true ones, and `further` ones in blocks of `sizes`."""

    paired: Mapping[str, Reals]
    further: Mapping[str, Reals]
    sizes: list[int]

    def narrowed(
        self,
        name: str,
        risk: Risk,
        values: Reals,
        sizes: Sequence[int],
        plain: Error,
        known: Sequence[float] = (),
    ) -> tuple[Statistics, Error] | None:
        """The risk and its error; None unless that is smaller than the `plain` one.

        The true `values` are the output of this `name` or its negative, in blocks of `sizes`.
        The design has been seen to give the `known` ones too.
        """
        if name not in self.paired or not agrees(values, self.paired[name]):
            return None
        paired, further = self.paired[name], self.further[name]
        slope = np.cov(values, paired)[0, 1] / paired.var(ddof=1)
        line, wide = (values.mean() + slope * (each - paired.mean()) for each in (paired, further))
        # Beyond the pairs nothing has tested the line, so the true tail may be longer than it says.
        untested = _reach(values) - [-values.min(), values.max()]
        unseen = np.maximum(_reach(values - line), untested)
        if not all(wide.min() - unseen[0] <= each <= wide.max() + unseen[1] for each in known):
            return None  # the true model has rare values that the cheap one lacks

        whole = risk(wide, even=True)
        true, fitted = (risk(each, even=True, smooth=True) for each in (values, line))
        found = Statistics(*(np.add(whole[:3], true[:3]) - fitted[:3]).tolist())
        of_wide = estimate_error(risk, whole.objective, wide, self.sizes)
        of_gap = jackknife_error(leaving_out(risk, values, sizes) - leaving_out(risk, line, sizes))
        error = Error(math.hypot(of_wide.standard_error, of_gap), plain.interval)
        if not np.isfinite(plain.interval).all():  # so few samples bound no residual either
            is_narrower = error.standard_error < plain.standard_error
            return (found, error) if is_narrower else None
        # As for any interval, a few more extreme residuals may lie where they count most.
        shifts = UNSEEN * abs(risk.sensitivities(values)).max() * unseen
        # The cheap model cannot vouch for the absence of rare losses, so those count in full.
        shifts[1] = max(shifts[1], unseen_shifts(risk, np.sort(values), known)[1])
        # No pair has borne out its own tails either.
        tails = [wide.clip(max=line.max()), wide.clip(min=line.min())]
        changes = np.array([risk(each, even=True).objective for each in tails]) - whole.objective
        shifts += [max(-changes.min(), 0), max(changes.max(), 0)]
        margin = special.stdtrit(len(sizes) - 1, 1 - EACH_SIDE) * of_gap
        margins = np.hypot(np.hypot(np.subtract(of_wide.interval, whole.objective), margin), shifts)
        low, high = (found.objective + margins * [-1, 1]).tolist()
        is_narrower = high - low < np.ptp(plain.interval)
        return (found, error._replace(interval=(low, high))) if is_narrower else None
