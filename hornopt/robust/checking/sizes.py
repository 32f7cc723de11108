"""How many simulations the check of an answer gets, and how it spends them."""

import math
from typing import NamedTuple

import numpy as np

from hornopt.optimize.searches.surrogate.problem import Fit
from hornopt.robust.sampling.control import cheap_effort
from hornopt.robust.sampling.kinds import power_of_two
from hornopt.robust.sampling.shifted import has_rare_failures, pilot_size, rare_chances
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.risk import Risk

_LEAST, _LARGEST = 4, 16_384  # samples
_EXACT = 2  # simulations, which confirm that nothing is random
FEW_SAMPLES = 32  # are taken as one sequence: their scramblings would too often miss a rare cost

# Of the objective alone.
_SHARE = 1 / 12  # of the budget at most, unless the risk needs more for an interval
_BOUNDING_SHARE = 0.26  # of the budget at most, even then
_WITHOUT_BUDGET = 256
_WHOLE_START = (16, 128)  # within this range, the start gets as many samples as the usual check

# With requirements on outputs that may be random.
_REQUIREMENTS_SHARE, _USUAL_BUDGET = 0.35, 2000
_START_SHARE, _START_RANGE = 1 / 8, (2, 128)
_PLAIN_SHARES = (0.25, 0.4)  # of the samples, where others are shifted; and if a risk needs them
_MOST_PLAIN = 0.6  # and at most, even to bound a risk
_NOISELESS = 1e-4  # of a process's amplitude
_ENOUGH = (512, 256, 3)  # after a smooth fit: in all, for each probability, and for a risk's least


class Sizes(NamedTuple):
    """The plain and the shifted samples of the answer, and how many the start shares with it.

    With `is_controlled`, a cheap model may narrow what the plain ones tell.
    """

    plain: int
    shifted: int
    start: int
    is_controlled: bool = True


def _of_objective(objective: RobustObjective, budget: int | None) -> Sizes:
    if objective.is_exact:
        return Sizes(_EXACT, 0, _EXACT)
    share = budget * _SHARE if budget else _WITHOUT_BUDGET
    usual = power_of_two(np.clip(share, _LEAST, _LARGEST))
    bounding = 2 ** math.ceil(math.log2(objective.risk.bounding_samples))
    affordable = _BOUNDING_SHARE * budget if budget else _LARGEST
    can_bound = objective.inputs.dimension and bounding <= affordable
    answer, (least, most) = max(usual, bounding) if can_bound else usual, _WHOLE_START
    return Sizes(answer, 0, max(answer // 4, min(usual, most) if usual >= least else usual // 2))


def kept_for_check(objective: RobustObjective, budget: int | None) -> int:
    """The part of the budget that the search does not get."""
    if objective.random_requirements:
        return int(np.clip(_REQUIREMENTS_SHARE * (budget or _USUAL_BUDGET), 2 * _LEAST, _LARGEST))
    sizes = _of_objective(objective, budget)
    return sizes.plain + sizes.start + cheap_effort(objective, sizes.plain)


def attempts(
    objective: RobustObjective, budget: int | None, left: float, fit: Fit | None, is_settled: bool
) -> list[Sizes]:
    """The sizes of the check, and those of a second one in case the first decides too little.

    Requirements get up to twice what was kept for them, if the search has `left` so much. But if it
    `is_settled` on a smooth `fit`, a few hundred samples tell all that a user needs.
    """
    if not objective.requirements:
        return [_of_objective(objective, budget)]
    kept = kept_for_check(objective, budget)
    most, (least, per_chance, per_bounding) = kept + int(min(left, kept)), _ENOUGH
    risks = [objective.risk, *(each.risk for each in objective.requirements if each.risk)]
    bounding = max(risk.bounding_samples for risk in risks)
    enough = max(least, per_chance * len(objective.chances), per_bounding * bounding)
    totals = [most]
    if is_settled and 2 * enough <= kept + left:
        totals = [min(enough, most), int(min(most, kept + left - enough))]
    return [_with_cheap(objective, fit, total) for total in totals]


def _with_cheap(objective: RobustObjective, fit: Fit | None, total: int) -> Sizes:
    """The cheap model's simulations count too. They are made only where a risk can gain."""
    plain = _shared_out(objective, fit, total)
    if not (_random_risks(objective, fit) and (effort := cheap_effort(objective, plain.plain))):
        return plain._replace(is_controlled=False)
    sizes = _shared_out(objective, fit, total - effort)
    while cheap_effort(objective, sizes.plain) > effort:  # fewer samples may get a larger ratio
        effort = cheap_effort(objective, sizes.plain)
        sizes = _shared_out(objective, fit, total - effort)
    return sizes


def _random_risks(objective: RobustObjective, fit: Fit | None) -> list[Risk]:
    """Those that plain samples must estimate."""
    risks = [each.risk for each in objective.requirements if each.risk]
    if objective.parts or not fit or fit.processes[0].depends_on_inputs(fit.size):
        risks.append(objective.risk)
    return risks


def _shared_out(objective: RobustObjective, fit: Fit | None, total: int) -> Sizes:
    is_noisy = not fit or any(each.noise > _NOISELESS * each.amplitude for each in fit.processes)
    if objective.is_exact or not (objective.inputs.dimension or is_noisy or objective.chances):
        return Sizes(_EXACT, 0, _EXACT)
    start = power_of_two(np.clip(_START_SHARE * total, *_START_RANGE))
    total -= start
    pilot = 0 if fit else pilot_size(objective, total)
    if not (
        (rare_chances(objective) and (fit or pilot)) or (fit and has_rare_failures(objective, fit))
    ):
        return Sizes(total, 0, start)
    total -= pilot
    risks = _random_risks(objective, fit)
    bounding = [n for risk in risks if (n := risk.bounding_samples) <= _MOST_PLAIN * total]
    plain = int(max(*bounding, _PLAIN_SHARES[bool(risks)] * total, 2))
    return Sizes(plain, total - plain, start)
