"""Whether a design meets its requirements, by real simulations that no search has seen."""

import logging
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.optimize.surrogate.aims import Fit
from hornopt.optimize.surrogate.state import SurrogateState
from hornopt.parallel.team import Progress, Tick, no_progress
from hornopt.robust.aims import RobustAims
from hornopt.robust.importance import Mixture, even_normals, reliability_index
from hornopt.robust.interval import EACH_SIDE, estimate_error, share_interval
from hornopt.robust.objective import Costs, Estimate, RobustObjective
from hornopt.robust.requirements import Requirement, holds, sides
from hornopt.robust.risk import Mean, Yield
from hornopt.robust.streams import Stream

log = logging.getLogger(__name__)

_TELLING = 3  # times the allowed failures, which a check should be able to tell from the limit
_SUSPECT = 1.4  # times those: an estimate so high is worth a warning, though it may be chance
_ROUNDING = 1e-9  # of a limit
_EQUALITY = 1e-4  # of a limit that is both lower and upper, or absolutely if it is 0
_PILOT = (3, 4, 3)  # simulations for each input, and more, in each of so many rounds
_MOST_PILOT_INPUTS, _PILOT_SHARE = 50, 1 / 3
_BLOCKS = 8  # for a jackknife
_PILOT_STEPS = 10
_BORDERLINE_SAMPLES = 64


class Shifted(NamedTuple):
    """Simulations where failures are likeliest, and the weights of all samples of a check.

    Attributes
    ----------
    outputs
        Those of the shifted samples.
    weights
        The probability that each sample stands for: first the shifted ones, then the plain.
    borderline
        For each requirement with a probability, the usual weight of one more failure.
    """

    outputs: Mapping[str, Reals]
    weights: Reals
    borderline: dict[Requirement, float]


def chances(objective: RobustObjective) -> list[Requirement]:
    """The requirements that need importance sampling."""
    stated = [each for each in objective.random_requirements if each.probability is not None]
    return stated if objective.inputs.dimension else []


def pilot_size(objective: RobustObjective, count: float = math.inf) -> int:
    """The simulations that find out where failures are likeliest; 0 if that is not to be had.

    It is not if the inputs are too many to fit, or if it would take much of `count` simulations.
    """
    (per_input, more, rounds), inputs = _PILOT, objective.inputs.dimension
    size = 1 + rounds * (per_input * inputs + more) + len(RobustAims(objective).event_normals())
    return size if inputs <= _MOST_PILOT_INPUTS and size <= _PILOT_SHARE * count else 0


def _pilot_fit(objective: RobustObjective, design: Reals, rng: np.random.Generator) -> Fit:
    """A fit of the outputs at one design, for a check that has no search before it."""
    aims, (per_input, more, rounds) = RobustAims(objective), _PILOT
    count, nowhere = per_input * aims.input_size + more, np.zeros(0)
    points = np.vstack(
        [np.zeros(aims.input_size), aims.first_normals(count, rng), aims.event_normals()]
    )
    values = np.zeros((0, len(objective.outputs)))
    state = SurrogateState(design, math.nan, nowhere, 1.0, points[:0], values)
    for _ in range(rounds):
        points = aims.centred(points)
        state.add(points, aims.simulate(np.tile(design, (len(points), 1)), points, ()))
        if not state.worked.any():
            objective.raise_if_failed(
                objective.costs(design, objective.inputs.nominal[None], False), "at this design"
            )
        fit = state.fit(nowhere, _PILOT_STEPS, rng)
        parts = [aims.failures(fit, each, rng) for each in chances(objective)]
        points = Mixture.of(parts, aims.input_size).draw(count, rng)[0]
    return fit


def _sample_failures(
    objective: RobustObjective,
    design: Reals,
    fit: Fit,
    count: int,
    plain: Reals,
    rng: np.random.Generator,
    tick: Tick | None = None,
) -> Shifted:
    """Simulate so many samples where the `fit` expects failures. `plain` are the others' normals.

    All are weighed by the density of the whole mixture, so the plain ones guard against failures
    that the fit knows nothing of.
    """
    aims, needed = RobustAims(objective), chances(objective)
    parts = [aims.failures(fit, each, rng) for each in needed]
    mixture = Mixture.of(parts, aims.input_size)
    normals = mixture.draw(count, rng)[0]
    whole, counts = mixture.with_part(1, 0), np.append(mixture.counts(count), len(plain))
    weights = np.exp(whole.log_weights(np.vstack([normals, plain]), counts))
    scatter = even_normals(_BORDERLINE_SAMPLES, aims.input_size, rng)
    borderline = []
    for part, each in zip(parts, needed, strict=True):
        places = part.centres[0] + scatter
        if part.is_hedged:  # failures may lie in any direction
            places = reliability_index(each) * scatter / np.linalg.norm(scatter, axis=1)[:, None]
        borderline.append(np.exp(np.median(whole.log_weights(places, counts))))
    costs = objective.costs(design, objective.inputs.at(special.ndtr(normals)), False, tick)
    return Shifted(costs.outputs, weights, dict(zip(needed, borderline, strict=True)))


def _assess(
    objective: RobustObjective,
    plain: Mapping[str, Reals],
    sizes: Sequence[int],
    shifted: Shifted | None,
) -> list[OptimizeResult]:
    """For each requirement its "output", "value", "confidence_interval", and whether it is "met".

    The value is the probability or the risk that it limits. It is met unless the interval shows a
    miss. A warning is logged if the samples are too few to tell. The `plain` samples come in
    scramblings of `sizes`.
    """
    found = []
    for each in objective.requirements:
        if each.probability is not None:
            value, interval = _probability(each, plain, shifted)
            if each not in objective.random_requirements and value in (0, 1):
                interval = value, value
            is_met = interval[1] >= each.probability
            _warn_of_doubt(each, value, interval[0], is_met)
        elif each.risk is None and isinstance(objective.risk, Yield):
            value, interval = _probability(each, plain, None)
            is_met = value > 0
        else:
            value, interval, is_met = _risk(each, plain[each.output], sizes)
        verdict = {"value": value, "confidence_interval": interval, "met": bool(is_met)}
        found.append(OptimizeResult(output=each.output, **verdict))
    return found


def _probability(
    each: Requirement, plain: Mapping[str, Reals], shifted: Shifted | None
) -> tuple[float, tuple[float, float]]:
    """The chance that it holds, with an interval.

    For weighted samples, the chance of failure is taken to have a gamma distribution with the mean
    and the variance of their sum. The upper end allows for one failure more.
    """
    passes = holds(each, plain)
    if shifted is None or each not in shifted.borderline:
        return float(passes.mean()), share_interval(int(passes.sum()), passes.size)
    failed = shifted.weights[~np.append(holds(each, shifted.outputs), passes)]
    if np.mean(~passes) > 1 / 4:  # failure is common, and counting tells it better
        return _probability(each, plain, None)

    def quantile(weights: Reals, level: float) -> float:
        mean, variance = weights.sum(), weights @ weights
        return (
            float(special.gammaincinv(mean**2 / variance, level) * variance / mean) if mean else 0
        )

    one_more = np.append(failed, max(shifted.borderline[each], failed.max(initial=0)))
    ends = quantile(one_more, 1 - EACH_SIDE), quantile(failed, EACH_SIDE)
    return max(1 - float(failed.sum()), 0), (max(1 - ends[0], 0), max(1 - ends[1], 0))


def _warn_of_doubt(each: Requirement, value: float, least: float, is_met: bool) -> None:
    assert each.probability is not None
    found, ratio = ((1 - chance) / (1 - each.probability) for chance in (value, least))
    if is_met and (ratio > _TELLING or found > _SUSPECT):
        log.warning(
            f"The samples cannot tell whether {each} holds: it may fail {ratio:.2g} times as often "
            "as it is allowed to. Raise the budget, or evaluate the design on more samples."
        )


def _risk(
    each: Requirement, values: Reals, sizes: Sequence[int]
) -> tuple[float, tuple[float, float], bool]:
    """The risk, its interval, and whether it is met; of two limits, for the one with less slack."""
    if np.isnan(values).any():
        return math.nan, (math.nan, math.nan), False
    risk, found = each.risk or Mean(), []
    for sign, limit in sides(each):
        value, error, (low, high) = risk(sign * values, even=True).objective, 0.0, (0.0, 0.0)
        if np.ptp(values):
            error, (low, high) = estimate_error(risk, value, sign * values, sizes)
        else:
            low = high = value
        slack = (
            _EQUALITY * (abs(limit) or 1) if each.lower == each.upper else _ROUNDING * abs(limit)
        )
        least = low if math.isfinite(low) else value + special.ndtri(EACH_SIDE) * error
        interval = (low, high) if sign > 0 else (-high, -low)
        # Samples too few for an interval may yet have too many beyond the limit.
        beyond = int(np.sum(sign * (values - limit) > slack))
        may_hold = share_interval(beyond, values.size)[0] <= risk.most_above
        is_met = may_hold and least <= sign * limit + slack
        found.append((value - sign * limit, sign * value, interval, is_met))
    (_, value, interval, _), is_met = max(found), all(side[-1] for side in found)
    if is_met and math.isinf(interval[0]):
        log.warning(
            f"{values.size:,} samples cannot tell whether {each} holds, so its interval is open. "
            f"Evaluate the design on {risk.bounding_samples:,} samples or more."
        )
    return value, interval, is_met


def assess_rows(objective: RobustObjective, outputs: Mapping[str, Reals]) -> list[OptimizeResult]:
    """The verdicts on samples that the user has chosen, which are taken to be independent."""
    rows = np.arange(len(next(iter(outputs.values()))))
    return _assess(
        objective, outputs, list(map(len, np.array_split(rows, min(rows.size, _BLOCKS)))), None
    )


def misses(objective: RobustObjective, verdicts: Sequence[OptimizeResult]) -> str:
    """Words for the requirements that are not met; empty if all are."""
    pairs = zip(objective.requirements, verdicts, strict=True)
    return "; ".join(
        f"{each}, where it finds {found.value:.6g}" for each, found in pairs if not found.met
    )


class Sampled(NamedTuple):
    """A design's objective and costs on plain samples in scramblings of `sizes`; and others."""

    estimate: Estimate
    costs: Costs
    sizes: list[int]
    shifted: Shifted | None


def sample_design(
    objective: RobustObjective,
    design: Reals,
    counts: tuple[int, int],
    seed: int,
    stream: Stream,
    fit: Fit | None = None,
    gradient: bool = False,
    progress: Progress = no_progress,
) -> Sampled:
    """Simulate a design on new samples.

    Parameters
    ----------
    objective, design
        What is to be estimated.
    counts
        The numbers of plain samples, and of shifted ones if a requirement has a probability.
    seed, stream
        Fix the samples.
    fit
        The outputs about this design. Without one, a few more simulations make it.
    gradient, progress
        Whether to give the objective's gradient too; and what shows how far this has come.
    """
    units = objective.unit_scramblings(counts[0], seed, stream)
    found, costs = objective.estimate(
        design,
        list(map(objective.inputs.at, units)),
        gradient,
        lambda share: progress("Simulating new samples", share, 1),
    )
    shifted, rng = None, Stream.FAILURES.generator(seed, stream)
    can_shift = chances(objective) and (fit or pilot_size(objective))
    if can_shift and counts[1] and found.failures < found.samples:
        fit, plain = fit or _pilot_fit(objective, design, rng), special.ndtri(np.vstack(units))
        shifted = _sample_failures(
            objective,
            design,
            fit,
            counts[1],
            plain,
            rng,
            lambda share: progress("Looking for rare failures", share, 1),
        )
        name = objective.outputs[0]
        values = np.append(found.outputs[name], shifted.outputs[name])
        if found.std == 0 and np.nanmin(values) == np.nanmax(values):  # the cost is not random
            found = found._replace(confidence_interval=(found.objective, found.objective))
    return Sampled(found, costs, list(map(len, units)), shifted)


def estimate_design(
    objective: RobustObjective,
    design: Reals,
    counts: tuple[int, int],
    seed: int,
    stream: Stream,
    fit: Fit | None = None,
    gradient: bool = False,
    progress: Progress = no_progress,
) -> tuple[Estimate, Costs]:
    """The objective of a design, and how it fares against any requirements; see `sample_design`."""
    found, costs, sizes, shifted = sample_design(
        objective, design, counts, seed, stream, fit, gradient, progress
    )
    return found._replace(requirements=_assess(objective, found.outputs, sizes, shifted)), costs
