"""How well the true model and the cheap one agree on each term, from pairs of simulations.

V is the variance of one true sample, D what β times the cheap model leaves of that, and B² the
squared bias of the cheap model.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import TINY, Reals
from hornopt.robust.search.control_variate import ControlledAverage
from hornopt.robust.search.sample_average import BLOCKS, Terms
from hornopt.robust.simulation.model import Outputs

_BLOCKS = 8  # of the pairs, for the jackknife
_ROUNDING = 1e-9  # of a term: a smaller spread is none
_HIDDEN_BIAS = 0.25  # of the variance with which it was measured: the least B² that is assumed
_MOST_EVENNESS = 16.0  # the factor by which Sobol points are taken to beat random ones
_POOR = 0.7  # a correlation below which the cheap model does not go uncorrected


class Agreement(NamedTuple):
    """For each term: β, V, D, and B², which is infinite where the correction must be whole.

    `gaps` are the true terms less β times the cheap model's. The `correlation` is that of the
    output on which the models agree least.
    """

    slopes: Reals
    variances: Reals
    residuals: Reals
    biases: Reals
    gaps: Reals
    correlation: float = 1.0


def agreement(
    oracle: ControlledAverage, true: Outputs, cheap: Outputs, free: Callable[[Reals], Reals]
) -> Agreement | None:
    """None if failures reject the design. The `cheap` batch begins with the `true` one's samples.

    The objective is compared by its gradient if it has one, since its value moves no search. `free`
    takes a gradient to the variables that can move, in the search's units.
    """
    count, wide = true.samples, cheap
    cheap = wide.rows(np.arange(wide.samples) < count)
    risk = oracle.risk_on_pairs(count)
    cheap_terms_in = partial(oracle.cheap_terms_in, risk=risk)
    ours = _without_each(partial(oracle.terms_in, risk=risk), true, is_shuffled=True)
    theirs = _without_each(cheap_terms_in, cheap, is_shuffled=True)
    if not np.isfinite([each.values for each in ours]).all():
        return None

    def table(found: list[Terms], term: int) -> Reals:
        by_gradient = not term and true.gradients
        return np.array([free(e.gradients[0]) if by_gradient else e.values[[term]] for e in found])

    terms = range(ours[0].values.size)
    slopes, correlations = np.transpose(_lines(oracle, true, cheap, free))
    at_random, in_order = (
        np.sum(_deviations(table(_without_each(cheap_terms_in, wide, each), 0), 1) ** 2)
        for each in (True, False)
    )
    evenness = float(np.clip(at_random / (in_order + TINY), 1, _MOST_EVENNESS))
    found = [
        _compared(table(ours, i), slopes[i] * table(theirs, i), count, evenness) for i in terms
    ]
    variances, residuals, biases = np.transpose(found)
    biases[bool(true.gradients) :] = np.inf
    biases[correlations < _POOR] = np.inf
    gaps = ours[0].values - slopes * theirs[0].values
    return Agreement(slopes, variances, residuals, biases, gaps, float(correlations.min()))


def _without_each(
    terms_in: Callable[[Outputs], Terms], outputs: Outputs, is_shuffled: bool
) -> list[Terms]:
    """The terms of a batch, and then without each block of it.

    Blocks that are shuffled disagree as random samples would. Others are even, as the batch is.
    """
    count = outputs.samples
    blocks = np.arange(count) * min(_BLOCKS if is_shuffled else BLOCKS, count) // count
    others = range(blocks[-1] + 1) if count > 1 else ()
    blocks = np.random.default_rng(0).permutation(blocks) if is_shuffled else blocks
    return [terms_in(outputs.rows(rows)) for rows in (blocks >= 0, *(blocks != i for i in others))]


def _lines(
    oracle: ControlledAverage, true: Outputs, cheap: Outputs, free: Callable[[Reals], Reals]
) -> list[tuple[float, float]]:
    """The `_line` of each term, through single samples. A yield has no output, and so β = 1."""
    name, count = oracle.objective.cost_output or "", true.samples
    pairs = [
        [each.values.get(own, np.zeros(count))[:, None] for each in (true, cheap)]
        for own in (name, *(side.output for side in oracle.sides))
    ]
    if name in true.gradients and oracle.objective.cheap:
        rows = true.gradients[name], oracle.objective.cheap.pulled_back(cheap.gradients[name])
        pairs[0] = [np.array([*map(free, each)]) for each in rows]
    worked = ~np.isin(np.arange(count), [*true.failures])
    return [_line(ours[worked], theirs[worked]) for ours, theirs in pairs]


def _line(true: Reals, cheap: Reals) -> tuple[float, float]:
    """β and the correlation, from a row for each sample. Both are 1 if the true rows are equal."""
    ours, theirs = (each - each.mean(axis=0) for each in (true, cheap))
    sizes = np.linalg.norm(ours), np.linalg.norm(theirs)
    if sizes[0] <= _ROUNDING * np.linalg.norm(true):
        return 1.0, 1.0
    if sizes[1] <= _ROUNDING * np.linalg.norm(cheap):
        return 0.0, 0.0
    found = float(np.vdot(ours, theirs) / (sizes[0] * sizes[1]))
    return max(found * float(sizes[0] / sizes[1]), 0.0), found


def _deviations(rows: Reals, count: int) -> Reals:
    """From the same rows as `_compared`. Their squares add up to the variance of one sample."""
    blocks = len(rows) - 1
    found = (rows[1:] - rows[1:].mean(axis=0)).ravel() if blocks else np.zeros(0)
    is_rounding = np.linalg.norm(found) <= _ROUNDING * np.linalg.norm(rows[0])
    return found * (0 if is_rounding else math.sqrt(count * (blocks - 1) / blocks))


def _compared(true: Reals, cheap: Reals, count: int, evenness: float) -> tuple[float, float, float]:
    """V, D and B² from a row for all `count` samples, and then one without each block.

    Sobol points have less variance by the factor `evenness`, so a clear bias counts so much more.
    """
    ours, theirs = _deviations(true, count), _deviations(cheap, count)
    residual = float(np.sum((ours - theirs) ** 2))
    seen, noise = float(np.sum((true[0] - cheap[0]) ** 2)), residual / count
    bias = max(evenness * (seen - 2 * noise), _HIDDEN_BIAS * noise) if ours.any() else math.inf
    return float(ours @ ours), residual, bias
