"""A Bayesian polynomial regression about the iterate, over past values and gradients.

A value's variance is its noise plus the polynomial's remainder, which grows with distance. So
without noise the nearest points are interpolated, and with much noise all are averaged.
"""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import ROUNDOFF, TINY, Reals
from hornopt.optimize.searches.regression import constants as c
from hornopt.optimize.searches.regression.polynomial import variances
from hornopt.optimize.searches.regression.polynomial.least_squares import Block, posterior
from hornopt.optimize.searches.regression.polynomial.monomials import ROUND, Monomials
from hornopt.optimize.searches.regression.polynomial.variances import SLOPE_ERRORS, TERMS, Evidence


@dataclass
class Slopes:
    """Gradients, one a row. The fit revises `smoothed`.

    Attributes
    ----------
    gradients, smoothed
        By x, as in `Record`.
    by_step
        The matrix that turns those into gradients by the steps.
    stretches
        The user's variables by their coordinates, at each point over at the iterate. Noise that is
        alike everywhere in the user's gradient grows with these.
    """

    gradients: Reals
    smoothed: Reals
    by_step: Reals
    stretches: Reals | None = None


@dataclass
class Data:
    """What is fitted, in the regression's units. The fit revises `smoothed` and `outlying`.

    Attributes
    ----------
    steps
        From the iterate to each point.
    radius
        The length of the steps that are planned next.
    level
        The iterate's value.
    values, smoothed, outlying, repeats
        As in `Record`.
    may_have_outliers
        Whether values far from the fit lose weight.
    slopes
        The gradients, if there are any.
    expected
        The prior mean of the coefficients, if it is not zero.
    """

    steps: Reals
    radius: float
    level: float
    values: Reals
    smoothed: Reals
    outlying: Reals
    repeats: Reals
    may_have_outliers: bool
    slopes: Slopes | None = None
    expected: Reals | None = None


@dataclass
class Surface:
    """A fitted polynomial: f(x + s) ≈ level + terms(s) @ coefficients.

    Attributes
    ----------
    mean, root
        The coefficients are normal, with this mean and the covariance root @ root.T.
    logs
        The variances that it was fitted with.
    product_scores
        For a quadratic, how many standard deviations each product of two variables is from zero.
    """

    terms: Monomials
    level: float
    mean: Reals
    root: Reals
    logs: Reals
    product_scores: Reals | None

    @property
    def value(self) -> float:
        """The expected f(x)."""
        return float(self.level + self.mean[0])

    def noise_variance(self, values: Reals) -> Reals:
        """Of calls whose expected values these are."""
        return variances.noise_parts(self.logs, values, self.level).sum(axis=0)

    def remainder_variance(self, steps: Reals, values: Reals) -> Reals:
        """Of what the polynomial misses at these steps."""
        parts = variances.remainder_parts(self.logs, steps, values, self.level, self.terms.degree)
        return parts.sum(axis=0)

    def noise_at(self, value: float) -> float:
        """The standard deviation of a call with this expected value."""
        return float(np.sqrt(self.noise_variance(np.array([value]))[0]))

    def change(self, steps: Reals) -> tuple[Reals, Reals]:
        """The expected f(x + s) - f(x), and its standard deviation."""
        rows = self.terms(steps)[:, 1:]
        change = rows @ self.mean[1:]
        variance = np.sum((rows @ self.root[1:]) ** 2, axis=1)
        return change, np.sqrt(variance + self.remainder_variance(steps, self.level + change))


def fit(terms: Monomials, data: Data, logs: Reals, rounds: int) -> tuple[Surface, Reals]:
    """Fit the polynomial and improve the variances, in turn, for so many rounds.

    The result is the last fit, and the logarithms of the variances, improved once more.
    """
    rows = terms(data.steps)
    values = _ValueErrors(terms, data, rows)
    slopes = _SlopeErrors(terms, data.slopes, rows) if data.slopes else None
    errors, of_slopes = ((values, slopes), slopes.blocks) if slopes else ((values,), [])
    expected = np.zeros(terms.count) if data.expected is None else data.expected
    known_curvature = np.log(np.mean((np.diag(terms.hessian(expected)) / 2) ** 2) + TINY)
    for _ in range(rounds):
        fitted_with, of_groups = logs, np.exp(logs[TERMS])
        for each in errors:
            each.weigh(logs)
        priors = of_groups[terms.groups]
        largest = max(of_groups[ROUND:].max(), np.mean(values.nearest**2))
        priors[terms.groups < ROUND] = c.FLAT_PRIOR * largest
        mean, root = posterior([values.block, *of_slopes], expected, priors)
        of_terms = _prior_evidence(terms, mean - expected, root, priors)
        found = np.hstack([of_terms, *(each.learn(mean, root) for each in errors)])
        unseen = logs.size - found.shape[1]  # the slopes' variances, if there are no slopes
        evidence = Evidence(*np.pad(found, ((0, 0), (0, unseen))))
        logs = variances.improved(logs, evidence, terms.degree, known_curvature)
        logs = variances.held_to_repeats(logs, data.repeats, data.level)
    scores = None
    if terms.degree == 2:
        scores = _product_scores(terms.hessian(mean), mean, data.steps, values.block, of_slopes)
    return Surface(terms, data.level, mean, root, fitted_with, scores), logs


def _prior_evidence(terms: Monomials, deviations: Reals, root: Reals, priors: Reals) -> Evidence:
    """For each group of terms, by MacKay's rule: its squares over how many are determined."""
    determined = np.clip(1 - np.einsum("ij,ij->i", root, root) / priors, c.LEAST_SHARE, 1)
    entries = deviations**2 / priors, determined, determined**2
    return Evidence(*(np.bincount(terms.groups, each, minlength=TERMS.stop) for each in entries))


def _error_evidence(shares: Reals, squares: Reals, freedom: Reals) -> Evidence:
    """For each part of the error, from its share of each variance and the standardised squares."""
    return Evidence(shares @ squares, shares @ freedom, shares**2 @ freedom**2)


def _nearest(terms: Monomials, squared_lengths: Reals) -> np.ndarray:
    """The rows of just enough points to show the slope and the curvature along each axis."""
    return np.argsort(squared_lengths)[: 2 * terms.size + 2]


class _ValueErrors:
    """The weights of the values, and what their residuals say of the variances."""

    def __init__(self, terms: Monomials, data: Data, rows: Reals) -> None:
        self.terms, self.data, squares = terms, data, rows[:, -1]
        self.block = Block(rows, slice(None), data.values - data.level)
        self.nearest = self.block.targets[_nearest(terms, squares)]
        of_level, of_changes = (c.EVIDENT * ROUNDOFF * data.level) ** 2, np.median(self.nearest**2)
        self._rounding = of_level + c.EXACT_DIGITS**2 * of_changes + c.LEAST_VARIANCE
        # The remainder must be right where the next points will be, so far points count less in it.
        self._relevance = 1 / (1 + c.FAR_WEIGHT * squares / data.radius**2)

    def weigh(self, logs: Reals) -> None:
        data, degree = self.data, self.terms.degree
        self._noise = variances.noise_parts(logs, data.smoothed, data.level)
        self._remainder = variances.remainder_parts(
            logs, data.steps, data.smoothed, data.level, degree
        )
        remainder = self._remainder.sum(axis=0)
        self._variance = self._noise.sum(axis=0) + remainder + self._rounding
        self._noise_share = 1 - remainder / self._variance
        self.block.weights = 1 / (self._variance * data.outlying)

    def learn(self, mean: Reals, root: Reals) -> Evidence:
        data, residuals, freedom = self.data, self.block.residuals(mean), self._freedom(root)
        squares = residuals**2 / self._variance
        shares = np.vstack([self._noise, self._remainder * self._relevance]) / self._variance
        evidence = _error_evidence(shares, squares / data.outlying, freedom)
        if data.may_have_outliers:
            studentised = squares / np.maximum(freedom, c.LEAST_FREEDOM)
            data.outlying = np.maximum(1, studentised / c.OUTLIER**2)
        data.smoothed = data.values - self._noise_share * residuals
        return evidence

    def _freedom(self, root: Reals) -> Reals:
        terms, points = len(root), len(self._variance)
        if terms <= c.SKETCHED_TERMS or points <= c.SKETCHED_POINTS * terms:
            return self.block.freedom(root)
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (terms, c.SKETCH))
        sketched = self.block.freedom(root @ signs / c.SKETCH**0.5)
        return np.maximum(sketched, c.LEAST_SKETCHED_FREEDOM)


class _SlopeErrors:
    """The same for the gradients, with a block of observations for each variable."""

    def __init__(self, terms: Monomials, slopes: Slopes, rows: Reals) -> None:
        self.blocks: list[Block] = []
        self._slopes, squares, by_step = slopes, rows[:, -1:], slopes.by_step
        gradients = slopes.gradients @ by_step
        for (columns, lower, factors), targets in zip(terms.derivatives, gradients.T, strict=True):
            self.blocks.append(Block(rows[:, lower] * factors, columns, targets))
        mixing = (by_step / abs(by_step).max()) ** 2
        additive, stretches = mixing.sum(axis=0), slopes.stretches
        stretched = additive if stretches is None else stretches**2 @ mixing
        self._additive = stretched / additive.mean()
        top = squares ** (terms.degree - 1)
        self._remainders = top * squares, top
        size = np.mean(gradients[_nearest(terms, squares[:, 0])] ** 2)
        self._rounding = c.EXACT_DIGITS**2 * size + c.LEAST_VARIANCE
        self._outlying = np.ones_like(squares)

    def weigh(self, logs: Reals) -> None:
        # Noise that is alike in all steps, alike in all of x, or in proportion to each entry.
        relative = self._slopes.smoothed**2 @ self._slopes.by_step**2
        shapes = np.broadcast_arrays(1.0, self._additive, relative, *self._remainders)
        self._parts = np.exp(logs[SLOPE_ERRORS, None, None]) * shapes
        self._variance = self._parts.sum(axis=0) + self._rounding
        for block, each in zip(self.blocks, (self._variance * self._outlying).T, strict=True):
            block.weights = 1 / each

    def learn(self, mean: Reals, root: Reals) -> Evidence:
        freedom = np.transpose([block.freedom(root) for block in self.blocks])
        residuals = np.transpose([block.residuals(mean) for block in self.blocks])
        squares = residuals**2 / self._variance
        shares = (self._parts / self._variance).reshape(len(self._parts), -1)
        evidence = _error_evidence(shares, (squares / self._outlying).ravel(), freedom.ravel())
        studentised = squares.sum(axis=1) / (freedom.sum(axis=1) + c.LEAST_FREEDOM)
        self._outlying = np.maximum(1, studentised / c.OUTLIER**2)[:, None]
        noise_share = 1 - self._parts[-len(self._remainders) :].sum(axis=0) / self._variance
        slopes = self._slopes
        noise = np.linalg.solve(slopes.by_step.T, (noise_share * residuals).T).T
        slopes.smoothed = slopes.gradients - noise
        return evidence


def _product_scores(
    hessian: Reals, mean: Reals, steps: Reals, values: Block, slopes: list[Block]
) -> Reals:
    """For each pair of variables, the estimate of their product's coefficient over its error.

    Each is estimated on its own from the residuals, so that it need not be among the terms.
    """
    pull = steps.T @ (steps * (values.weights * values.residuals(mean))[:, None])
    precision = steps.T**2 @ (steps**2 * values.weights[:, None])
    if slopes:
        weights = np.array([block.weights for block in slopes])
        pulls = (weights * [block.residuals(mean) for block in slopes]) @ steps
        precisions = weights @ steps**2
        pull, precision = pull + pulls + pulls.T, precision + precisions + precisions.T
    return np.triu(abs(pull + hessian * precision) / np.sqrt(precision + TINY), 1)
