"""The verdict on each requirement, from the outputs of new samples: met, missed or undecided."""

import logging
import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.digits import with_interval
from hornopt.robust.sampling.estimate import Estimate, Sampled, as_given
from hornopt.robust.sampling.interval import EACH_SIDE, estimate_error, share_interval
from hornopt.robust.sampling.shifted import Shifted
from hornopt.robust.statement.objective import RobustObjective
from hornopt.robust.statement.requirements import Requirement, holds, sides
from hornopt.robust.statement.risk import Mean

log = logging.getLogger(__name__)

MET, MISSED, UNDECIDED = "met", "missed", "undecided"
# These three are multiples of the failures that a requirement permits.
_UNDECIDED_ABOVE = 10  # if the interval allows more, the samples have not decided
_DOUBTFUL_ABOVE = 3  # if it allows more, there is a warning
_SUSPECT_ABOVE = 1.4  # an estimate so high is worth a warning, though it may be chance
_ADVICE_MARGIN = 2  # times the samples that should just decide
_FEW_SUCCESSES = 16  # bound their chance to within a half
_RULE_OF_THREE = 3  # an event that N samples miss has a chance below 3/N, at 95%
_ROUNDING = 1e-9  # of a limit
_EQUALITY = 1e-4  # of a limit that is both lower and upper, or absolutely if it is 0

Interval = tuple[float, float]


def verdict_of(is_met: bool, interval: Interval, probability: float | None) -> str:
    """The verdict on a requirement that has this `probability`, or none.

    `is_met` says that the interval shows no miss. That decides nothing if the interval is open, or
    allows over ten times the permitted failures or under half of the successes that are asked for.
    """
    if not is_met:
        return MISSED
    chance = probability or 0.0
    least = max(1 - _UNDECIDED_ABOVE * (1 - chance), chance / 2) if chance else -math.inf
    return UNDECIDED if interval[0] < least or not np.isfinite(interval).all() else MET


def with_verdicts(objective: RobustObjective, sampled: Sampled) -> Estimate:
    """The estimate, with what its samples say of each requirement.

    Each has its "output", "value", "confidence_interval", "met" and "verdict". The value is the
    probability or the risk that it limits.
    """
    findings, random, parts = [], set(objective.random_requirements), set(objective.parts)
    plain = sampled.costs.outputs
    for each in objective.requirements:
        if each.probability is not None:
            value, interval = _probability(each, plain, sampled.shifted)
            if each not in random and value in (0, 1):
                interval = value, value
            is_met = interval[1] >= each.probability
        elif each in parts:
            value, interval = _probability(each, plain, sampled.shifted)
            is_met = value > 0
        else:
            may_vary = each in random and objective.inputs.dimension > 0
            value, interval, is_met = _risk(each, sampled, may_vary)
        found = OptimizeResult(output=each.output, value=value, confidence_interval=interval)
        found.update(met=bool(is_met), verdict=verdict_of(is_met, interval, each.probability))
        if each.reliability_index is not None:
            found.reliability_index = float(special.ndtri(value))
        findings.append(found)
    return sampled.estimate._replace(requirements=findings)


def warn_of_doubts(objective: RobustObjective, estimate: Estimate, samples: int) -> None:
    """Log what so many samples leave in doubt, of the objective and of each requirement."""
    plain, is_constant = estimate.samples, estimate.std == 0 and objective.inputs.dimension
    if math.isinf(estimate.confidence_interval[1]):
        log.warning(
            f"{plain:,} samples cannot bound the {objective.risk.name(objective.sign)}: its "
            "confidence interval is open, and the estimate may be less accurate than its standard "
            "error suggests. "
            f"Evaluate the design on {objective.risk.bounding_samples:,} samples or more."
        )
    elif is_constant and plain >= _RULE_OF_THREE and not objective.requirements:
        log.warning(
            f"All {plain:,} samples gave the same cost. The confidence interval does not allow for "
            f"a loss that is rarer than about one in {plain // _RULE_OF_THREE:,}."
        )
    for each, found in zip(objective.requirements, estimate.requirements, strict=True):
        if found.verdict == UNDECIDED or _is_doubtful(each, found):
            log.warning(_doubt(objective, each, found, samples))


def evaluate(objective: RobustObjective, sampled: Sampled) -> Estimate:
    """What a user who asks about one design is told. A failure raises, unless it is allowed for."""
    objective.raise_if_failed(sampled.costs, "at this design")
    found = with_verdicts(objective, sampled)
    warn_of_doubts(objective, found, sampled.total)
    return as_given(objective, found)._replace(cheap=objective.cheap and objective.cheap.report())


def _probability(
    each: Requirement, plain: Mapping[str, Reals], shifted: Shifted | None
) -> tuple[float, Interval]:
    """The chance that it holds, with an interval."""
    passes = holds(each, plain)
    # Where failure is common, counting tells it better.
    if shifted is None or each not in shifted.borderline or np.mean(~passes) > 1 / 4:
        return float(passes.mean()), share_interval(int(passes.sum()), passes.size)
    return shifted.chance([each])[:2]


def _risk(each: Requirement, sampled: Sampled, may_vary: bool) -> tuple[float, Interval, bool]:
    """The risk, its interval, and whether it is met; of two limits, for the one with less slack."""
    values, sizes, control = sampled.costs.outputs[each.output], sampled.sizes, sampled.control
    if np.isnan(values).any():
        return math.nan, (math.nan, math.nan), False
    risk, found = each.risk or Mean(), []
    # Equal values may be those of a fixed output, or may all have missed a rare loss.
    may_hide_tail = share_interval(0, values.size)[1] > _UNDECIDED_ABOVE * risk.most_above
    for sign, limit in sides(each):
        value = risk(sign * values, even=True).objective
        error, (low, high) = 0.0, (value, math.inf if may_vary and may_hide_tail else value)
        if np.ptp(values):
            error, (low, high) = plain = estimate_error(risk, value, sign * values, sizes)
            given = each.output, risk, sign * values, sizes, plain
            if control and (narrowed := control.narrowed(*given)):
                value, (error, (low, high)) = narrowed[0].objective, narrowed[1]
        is_equality = each.lower == each.upper
        slack = _EQUALITY * (abs(limit) or 1) if is_equality else _ROUNDING * abs(limit)
        least = low if math.isfinite(low) else value + special.ndtri(EACH_SIDE) * error
        interval = (low, high) if sign > 0 else (-high, -low)
        # Samples too few for an interval may yet have too many beyond the limit.
        beyond = int(np.sum(sign * (values - limit) > slack))
        may_hold = share_interval(beyond, values.size)[0] <= risk.most_above
        is_met = may_hold and least <= sign * limit + slack
        found.append((value - sign * limit, sign * value, interval, is_met))
    _, value, interval, _ = max(found)
    return value, interval, all(side[-1] for side in found)


def _is_doubtful(each: Requirement, found: OptimizeResult) -> bool:
    if each.probability is None or not found.met:
        return False
    permitted = 1 - each.probability
    is_wide = 1 - found.confidence_interval[0] > _DOUBTFUL_ABOVE * permitted
    return bool(is_wide or 1 - found.value > _SUSPECT_ABOVE * permitted)


def _doubt(
    objective: RobustObjective, each: Requirement, found: OptimizeResult, samples: int
) -> str:
    """Why so many samples leave a requirement in doubt, and what would settle it."""
    if each.probability is None:
        cause, needed = "the confidence interval is open", (each.risk or Mean()).bounding_samples
        needed = max(needed, _ADVICE_MARGIN * samples)
    else:
        ratio = (1 - found.confidence_interval[0]) / (1 - each.probability)
        cause = (
            f"the failure probability may be {_rounded_up(ratio):,.12g} times as high as allowed"
        )
        # The interval shrinks about as 1/N, and counting decides once one failure is expected.
        by_scaling = _ADVICE_MARGIN * samples * ratio / _UNDECIDED_ABOVE
        needed = math.ceil(_rounded_up(min(by_scaling, 1 / (1 - each.probability))))
        if ratio <= _UNDECIDED_ABOVE:  # so it is the successes that are in doubt
            needed = max(_ADVICE_MARGIN * samples, math.ceil(_FEW_SUCCESSES / each.probability))
    advice = "Raise the budget, or evaluate the design on more samples."
    if found.verdict == UNDECIDED:
        advice = f"To decide, evaluate the design on {needed:,} samples, or raise the budget."
        if not objective.inputs.dimension:
            advice += " If nothing in the model is random, state the limit without a probability."
    return f"The samples cannot tell whether {each} holds: {cause}. {advice}"


def _rounded_up(number: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(number)) - 1)
    return math.ceil(round(number / unit, 6)) * unit


def fault_of(
    objective: RobustObjective, findings: Sequence[OptimizeResult], samples: int
) -> str | None:
    """Why a check on so many samples makes a run fail; None if all requirements are met."""
    pairs = list(zip(objective.requirements, findings, strict=True))
    if missed := [(each, found) for each, found in pairs if found.verdict == MISSED]:
        words = "; nor ".join(
            f"{each}: the estimate is {with_interval(found.value, *found.confidence_interval)}"
            for each, found in missed
        )
        advice = "Raise the budget, or loosen a limit that may be out of reach."
        return f"The check shows that the answer does not meet {words}. {advice}"
    doubts = [_doubt(objective, *pair, samples) for pair in pairs if pair[1].verdict == UNDECIDED]
    return f"The check is undecided. {' '.join(doubts)}" if doubts else None
