"""A Bayesian polynomial regression about the iterate, over past values and gradients.

A point's variance is its noise, additive and relative, plus the polynomial's remainder, which grows
with its distance and its height. Without noise the nearest points are interpolated; with much, all
are averaged.
"""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.optimize.automatic.least_squares import Block, posterior
from hornopt.optimize.automatic.monomials import ROUND, Monomials
from hornopt.optimize.automatic.variances import (
    ADDITIVE,
    RELATIVE,
    SLOPE_ERRORS,
    TERMS,
    VALUE_ERRORS,
    held_to_repeats,
    improved,
)

_WILD, _WILD_IN_HEAVY_TAILS = 3.5, 2.5  # standard deviations, past which a value's weight falls
_HEAVY_SHARE = 0.04  # of the values that noise limits
_SKETCH = 48
Evidence = tuple[Reals, Reals, Reals]


@dataclass
class Data:
    """In the regression's units. The fit revises `smoothed` and `outlying`.

    `slopes` holds the gradients, and the shapes of their additive and their relative noise.
    `expected` is the prior mean of the coefficients.
    """

    steps: Reals
    radius: float
    level: float
    values: Reals
    smoothed: Reals
    outlying: Reals
    repeats: Reals
    has_outliers: bool
    slopes: tuple[Reals, Reals, Reals] | None = None
    expected: Reals | None = None


def _parts(terms: Monomials, logs: Reals, steps: Reals, values: Reals, level: float) -> Reals:
    squares = np.sum(steps**2, axis=1)
    top, height = squares**terms.degree, np.maximum(values - level, 0)
    shapes = np.ones_like(squares), values**2, top * squares, top + 1e-300, height**2
    return np.exp(logs[VALUE_ERRORS, None]) * shapes


def error_parts(
    terms: Monomials, logs: Reals, steps: Reals, values: Reals, level: float
) -> tuple[Reals, Reals]:
    """The variances of the noise and of the remainder, for these values at these steps."""
    parts = _parts(terms, logs, steps, values, level)
    return parts[:2].sum(axis=0), parts[2:].sum(axis=0)


@dataclass
class Surface:
    """The posterior of the coefficients: `mean`, and `root` with covariance = root @ root.T."""

    terms: Monomials
    level: float
    mean: Reals
    root: Reals
    logs: Reals
    crowding: float
    product_scores: Reals | None

    def error_parts(self, steps: Reals, values: Reals) -> tuple[Reals, Reals]:
        return error_parts(self.terms, self.logs, steps, values, self.level)

    def noise(self, value: float) -> float:
        return float(np.sqrt(np.exp(self.logs[[ADDITIVE, RELATIVE]]) @ [1, value**2]))

    def change(self, steps: Reals) -> tuple[Reals, Reals]:
        """The expected f(x + s) - f(x), and its standard deviation."""
        rows = self.terms(steps)[:, 1:]
        change = rows @ self.mean[1:]
        remainder = self.error_parts(steps, self.level + change)[1]
        spread = np.sum((rows @ self.root[1:]) ** 2, axis=1)
        return change, np.sqrt(spread + remainder)


def _evidence(shares: Reals, surprise: Reals, freedom: Reals) -> Evidence:
    """For each part of the error: what the residuals show, what they should, and how surely."""
    return shares @ surprise, shares @ freedom, shares**2 @ freedom**2


class _Values:
    def __init__(self, terms: Monomials, data: Data, rows: Reals) -> None:
        self.terms, self.data, squares = terms, data, rows[:, -1]
        self.blocks = [Block(rows, slice(None), data.values - data.level)]
        self.nearest = self.blocks[0].targets[np.argsort(squares)[: 2 * terms.size + 2]]
        self._floor = (4 * ROUNDOFF * data.level) ** 2 + 1e-16 * np.median(self.nearest**2) + 1e-200
        # The remainder has to be right where the next points will be, so far ones have less say.
        self.has_heavy_tails = False
        self._say = np.ones((VALUE_ERRORS.stop - ADDITIVE, len(rows)))
        self._say[2:] = 1 / (1 + 0.1 * squares / data.radius**2)

    def weigh(self, logs: Reals) -> None:
        data = self.data
        self._parts = _parts(self.terms, logs, data.steps, data.smoothed, data.level)
        self._errors = self._parts.sum(axis=0) + self._floor
        # The remainder is smooth, so it does not average out over many points as noise does.
        remainder = self._parts[2:].sum(axis=0)
        self.crowding = max(1.0, np.sum(1 - remainder / self._errors) / self.terms.count)
        self.blocks[0].weights = 1 / (
            (self._errors + (self.crowding - 1) * remainder) * data.outlying
        )

    def learn(self, mean: Reals, root: Reals) -> Evidence:
        data, (block,), errors = self.data, self.blocks, self._errors
        if len(root) > 300 and len(errors) > 3 * len(root):  # all leverages are small then
            signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(root), _SKETCH))
            freedom = np.maximum(block.freedom(root @ signs / _SKETCH**0.5), 0.05)
        else:
            freedom = block.freedom(root)
        residuals = block.residuals(mean)
        surprise, shares = residuals**2 / errors, 1 - self._parts[2:].sum(axis=0) / errors
        evidence = _evidence(self._parts / errors * self._say, surprise / data.outlying, freedom)
        if data.has_outliers:  # a wild value must not bend the whole fit
            self.has_heavy_tails = bool(
                shares**4 @ (data.outlying > 1) > _HEAVY_SHARE * np.sum(shares**4) + 1
            )
            wild = _WILD_IN_HEAVY_TAILS if self.has_heavy_tails else _WILD
            data.outlying = np.maximum(1, surprise / np.maximum(freedom, 1e-3) / wild**2)
        data.smoothed = data.values - shares * residuals
        return evidence


class _Slopes:
    def __init__(self, terms: Monomials, data: Data, rows: Reals) -> None:
        self.blocks: list[Block] = []
        if data.slopes is None:
            return
        (slopes, *noise), squares = data.slopes, rows[:, -1:]
        for (columns, lower, factors), targets in zip(terms.derivatives, slopes.T, strict=True):
            self.blocks.append(Block(rows[:, lower] * factors, columns, targets))
        top = squares ** (terms.degree - 1)
        self._shapes = np.array(np.broadcast_arrays(1.0, *noise, top * squares, top))
        nearest = np.argsort(squares[:, 0])[: 2 * terms.size + 2]
        self._floor = 1e-16 * np.mean(slopes[nearest] ** 2) + 1e-200
        self._outlying = np.ones_like(squares)

    def weigh(self, logs: Reals) -> None:
        if self.blocks:
            self._parts = np.exp(logs[SLOPE_ERRORS, None, None]) * self._shapes
            self._errors = self._parts.sum(axis=0) + self._floor
            for block, errors in zip(self.blocks, (self._errors * self._outlying).T, strict=True):
                block.weights = 1 / errors

    def learn(self, mean: Reals, root: Reals) -> Evidence:
        if not self.blocks:
            return (np.zeros(SLOPE_ERRORS.stop - SLOPE_ERRORS.start),) * 3
        freedom = np.transpose([block.freedom(root) for block in self.blocks])
        surprise = (
            np.transpose([block.residuals(mean) for block in self.blocks]) ** 2 / self._errors
        )
        shares = (self._parts / self._errors).reshape(len(self._parts), -1)
        evidence = _evidence(shares, (surprise / self._outlying).ravel(), freedom.ravel())
        wildness = surprise.sum(axis=1) / (freedom.sum(axis=1) + 1e-3) / _WILD**2
        self._outlying = np.maximum(1, wildness)[:, None]
        return evidence


def fit(terms: Monomials, data: Data, logs: Reals, rounds: int) -> tuple[Surface, Reals]:
    """Regress `values - level` on `steps`, improving the variances' `logs` so many times."""

    def by_group(entries: Reals) -> Reals:
        return np.bincount(terms.groups, entries, minlength=ADDITIVE)

    rows = terms(data.steps)
    values, slopes = _Values(terms, data, rows), _Slopes(terms, data, rows)
    expected = np.zeros(terms.count) if data.expected is None else data.expected
    known_curvature = np.log(np.mean(np.diag(terms.hessian(expected)) ** 2) / 4 + 1e-300)
    for _ in range(rounds):
        fitted_with, variances = logs, np.exp(logs[TERMS])
        values.weigh(logs)
        slopes.weigh(logs)
        priors = variances[terms.groups]
        priors[terms.groups < ROUND] = 1e4 * max(
            variances[ROUND:].max(), np.mean(values.nearest**2)
        )
        mean, root = posterior(values.blocks + slopes.blocks, expected, priors)
        learnt = np.clip(1 - np.einsum("ij,ij->i", root, root) / priors, 1e-12, 1)
        of_terms = by_group((mean - expected) ** 2 / priors), by_group(learnt), by_group(learnt**2)
        evidence = zip(of_terms, values.learn(mean, root), slopes.learn(mean, root), strict=True)
        seen, due, certainty = map(np.concatenate, evidence)
        logs = improved(logs, seen, due, certainty / 2, terms.degree, known_curvature)
        if (
            not values.has_heavy_tails
        ):  # under those, two calls are mostly far closer than the spread
            logs = held_to_repeats(logs, data.repeats)
    scores = None
    if terms.degree == 2:
        scores = _product_scores(
            terms.hessian(mean), mean, data.steps, values.blocks[0], slopes.blocks
        )
    return Surface(terms, data.level, mean, root, fitted_with, values.crowding, scores), logs


def _product_scores(
    hessian: Reals, mean: Reals, steps: Reals, values: Block, slopes: list[Block]
) -> Reals:
    """For each pair of variables, how many standard deviations their product stands from zero."""
    pull = steps.T @ (steps * (values.weights * values.residuals(mean))[:, None])
    precision = steps.T**2 @ (steps**2 * values.weights[:, None])
    if slopes:
        weights = np.array([block.weights for block in slopes])
        pulls = (weights * [block.residuals(mean) for block in slopes]) @ steps
        precisions = weights @ steps**2
        pull, precision = pull + pulls + pulls.T, precision + precisions + precisions.T
    return np.triu(abs(pull + hessian * precision) / np.sqrt(precision + 1e-300), 1)
