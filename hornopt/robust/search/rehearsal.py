"""Rehearsals: real samples at one design, which tell by how much it truly exceeds each limit.

A search fits its design to its own batch or surrogate, on which the requirements then look safer
than they are.
"""

import math
from collections.abc import Mapping

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.robust.sampling.estimate import Sampler
from hornopt.robust.sampling.importance import reliability_index
from hornopt.robust.sampling.interval import jackknife_error, leaving_out
from hornopt.robust.sampling.shifted import Shifted, pilot_size, rare_chances
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.search.levels import Side, log_density
from hornopt.robust.search.sample_average import ConstrainedAverage
from hornopt.robust.statement.risk import Mean, Risk

_SAFETY = 1.3  # standard errors
_LEAST_TAIL = 16  # samples, from which a tail is extrapolated
_PLAIN_SHARE = 0.4  # of the samples, where the others look for rare failures


def risk_level(risk: Risk, costs: Reals) -> tuple[float, float]:
    """The risk of the costs that were found, and its standard error to first order."""
    costs = costs[np.isfinite(costs)]
    if costs.size < 2 * risk.least_samples:
        return math.nan, math.inf
    error = costs.std() * np.linalg.norm(risk.sensitivities(costs))
    return risk(costs, even=True, smooth=True).objective, float(error)


def index_level(fails: np.ndarray, weights: Reals, index: float) -> tuple[float, float]:
    """Minus the reliability index of weighted samples, and its standard error."""
    chance = weights @ fails
    if not chance:  # the requirement has slack, and these samples cannot tell how much
        return math.nan, math.inf
    level = special.ndtri(min(chance, 1 / 2 + special.ndtr(-index) / 2))
    return float(level), float(np.linalg.norm(weights[fails]) / np.exp(log_density(level)))


def rehearse(oracle: ConstrainedAverage, design: Reals, count: int) -> list[tuple[float, float]]:
    """The shift and the offset of each requirement, for the `Stage`, which has its levels there.

    They bring its level on the batch to that of so many new samples. That is taken on the safe
    side of its estimate, so that the final check seldom refutes it.
    """
    objective, stage, corrections = oracle.objective, oracle.stage, []
    rarest = min((1 - (each.probability or 0) for each in rare_chances(objective)), default=1)
    pilot = pilot_size(objective, count) if rarest * count < _LEAST_TAIL else 0
    plain = int(_PLAIN_SHARE * (count - pilot)) if pilot else count
    sampler = Sampler(objective, oracle.seed, Stream.REHEARSAL, is_controlled=False)
    found = sampler(design, plain, count - pilot - plain)
    for number, each in enumerate(objective.requirements):
        places = [i for i, side in enumerate(oracle.sides) if side.number == number]
        own, usual = [oracle.sides[i] for i in places], found.costs.outputs
        nearest = max(places, key=lambda i: stage.levels[i])
        if each.probability is None:
            values = usual[each.output]
            level, offset = max(_safe_risk(side, values, found.sizes) for side in own), 0.0
        else:
            # Several outputs are compared in units of their spreads, in which they are shifted too.
            places = [i for i in places if stage.spreads[i]] or places
            nearest = max(places, key=lambda i: stage.levels[i] / (stage.spreads[i] or 1))
            outputs = found.shifted.outputs if found.shifted else usual
            excesses = np.array(
                [_excesses(oracle, i, nearest, outputs) for i in places], float
            ).max(0)
            level = _chance_level(excesses, found.shifted, 1 - each.probability)
            crashes = _crash_level(oracle.sides[nearest], excesses, usual, found.shifted)
            level, offset = crashes if np.fmax(level, crashes[0]) != level else (level, 0.0)
            offset *= not each.all_of  # it has one output's unit
        miss, std = level - offset - stage.levels[nearest], stage.spreads[nearest]
        corrections.append((miss / std if std and np.isfinite(miss) else 0.0, offset))
    return corrections


def _excesses(oracle: ConstrainedAverage, i: int, unit: int, outputs: Mapping[str, Reals]) -> Reals:
    """Those over the side i, scaled to the spread of the side `unit`."""
    side, spreads = oracle.sides[i], oracle.stage.spreads
    return side.excesses(outputs[side.output]) * (spreads[unit] / spreads[i] if spreads[i] else 1)


def _safe_risk(side: Side, values: Reals, sizes: list[int]) -> float:
    risk, excesses = side.requirement.risk or Mean(), side.excesses(values)
    if np.isnan(excesses).any():
        return math.nan
    error = 0.0 if side.is_equality else jackknife_error(leaving_out(risk, excesses, sizes))
    return risk(excesses, even=True, smooth=True).objective + _SAFETY * error


def _crash_level(
    side: Side, excesses: Reals, outputs: Mapping[str, Reals], shifted: Shifted | None
) -> tuple[float, float]:
    """How far the output must fall for simulations to fail seldom enough; and where they begin to.

    They are taken to fail beyond the most extreme output that worked, and that to be about normal.
    """
    each, plain = side.requirement, outputs[side.output]
    weights = shifted.weights if shifted else np.full(plain.size, 1 / plain.size)
    if np.isnan(plain).all():
        return math.nan, 0.0
    level, error = index_level(np.isnan(excesses), weights, index := reliability_index(each))
    border = -np.nanmax(excesses)
    return (level + _SAFETY * error + index) * float(np.nanstd(plain)), max(float(border), 0.0)


def _chance_level(excesses: Reals, shifted: Shifted | None, allowed: float) -> float:
    """The excess that is passed with the `allowed` chance. A failed simulation passes any."""
    order = np.argsort(-np.nan_to_num(excesses, nan=np.inf))
    falling = excesses[order]
    if shifted:
        weights = shifted.weights[order]
        at_most = np.cumsum(weights) + _SAFETY * np.sqrt(np.cumsum(weights**2))
        return float(falling[min(int(np.searchsorted(at_most, allowed)), falling.size - 1)])
    # The highest excesses are taken to have an exponential tail, which for most is the safe side.
    expected = allowed * falling.size
    tail = int(min(max(expected, _LEAST_TAIL), falling.size - 1))
    highest = falling[:tail][np.isfinite(falling[:tail])]
    if not highest.size or (expected := expected - (tail - highest.size)) <= 0:
        return math.nan
    length, further = highest.mean() - falling[tail], math.log(highest.size / expected)
    error = length * math.hypot(1, further) / math.sqrt(highest.size)
    return float(falling[tail] + length * further + _SAFETY * error)
