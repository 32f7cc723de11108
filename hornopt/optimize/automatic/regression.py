"""A Bayesian polynomial regression about the iterate, over all past points.

A point's variance is its noise, additive and relative, plus the polynomial's remainder, which grows
with its distance. Without noise the nearest points are interpolated; with much, all are averaged.
Every variance is estimated from the data, by restricted maximum likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hornopt.noise.inputs import ROUNDOFF, Vector
from hornopt.optimize.automatic.monomials import CUBIC, PRODUCTS, QUARTIC, ROUND, Monomials

# The logarithms of the variances: one for each group of terms, then these parts of the errors.
ADDITIVE, RELATIVE, REMAINDER, MISFIT = range(QUARTIC + 1, QUARTIC + 5)
_ERRORS = slice(ADDITIVE, None)
_NEXT_ORDER = 2 * np.log(2.0)  # each further degree is expected to be twice as large
_PULL = 1 / 2.5**2  # the precision of such guesses, in the logarithm
_STUDENT_DEGREES = 4


def first_variances(noise: float, level: float) -> Vector:
    """A start for values that vary by about 1 around `level`, in steps of about 1/5."""
    logs = np.full(MISFIT + 1, 2 * np.log(20.0))
    logs[ADDITIVE] = 2 * np.log(noise) - 1
    logs[RELATIVE] = 2 * np.log(noise / max(abs(level), 1)) - 1
    return logs


def _error_shapes(terms: Monomials, steps: Vector, values: Vector) -> Vector:
    squares = np.sum(steps**2, axis=1)
    top = squares**terms.degree
    return np.array([np.ones_like(squares), values**2, top * squares, top + 1e-300])


@dataclass
class Surface:
    """The posterior of the coefficients: `mean`, and `root` with covariance = root @ root.T."""

    terms: Monomials
    mean: Vector
    root: Vector
    variances: Vector

    def error_parts(self, steps: Vector, values: Vector) -> tuple[Vector, Vector]:
        """The variances of the noise and of the remainder, for these values at these steps."""
        parts = self.variances[_ERRORS, None] * _error_shapes(self.terms, steps, values)
        return parts[:2].sum(axis=0), parts[2:].sum(axis=0)

    def noise(self, value: float) -> float:
        return float(np.sqrt(self.variances[ADDITIVE] + self.variances[RELATIVE] * value**2))

    def change(self, steps: Vector) -> tuple[Vector, Vector]:
        """The expected f(x + s) - f(x), and its standard deviation."""
        rows = self.terms(steps)[:, 1:]
        remainder = self.error_parts(steps, np.zeros(len(steps)))[1]
        spread = np.sum((rows @ self.root[1:]) ** 2, axis=1)
        return rows @ self.mean[1:], np.sqrt(spread + remainder)


def fit(
    terms: Monomials, steps: Vector, values: Vector, level: float, logs: Vector, rounds: int
) -> tuple[Surface, Vector]:
    """Regress `values - level` on `steps`, improving the variances' `logs` so many times."""

    def by_group(entries: Vector) -> Vector:
        return np.bincount(terms.groups, entries, minlength=ADDITIVE)

    rows, targets = terms(steps), values - level
    shapes = _error_shapes(terms, steps, values)
    nearest = np.argsort(shapes[2])[: 2 * terms.size + 2]
    floor = (4 * ROUNDOFF * level) ** 2 + 1e-16 * np.mean(targets[nearest] ** 2) + 1e-200
    outlying = np.ones(len(steps))
    for _ in range(rounds):
        variances = np.exp(logs)
        parts = variances[_ERRORS, None] * shapes
        errors = parts.sum(axis=0) + floor
        deviations = np.sqrt(errors * outlying)
        priors = variances[terms.groups]
        vague = 1e4 * max(variances[ROUND:ADDITIVE].max(), targets[nearest].var())
        priors[terms.groups < ROUND] = vague
        mean, root, residuals, freedom = _posterior(
            rows / deviations[:, None], targets / deviations, priors
        )
        learnt = np.clip(1 - np.einsum("ij,ij->i", root, root) / priors, 1e-12, 1)
        shares = parts / errors
        seen = np.append(by_group(mean**2 / priors), shares @ residuals**2)
        expected = np.append(by_group(learnt), shares @ freedom)
        information = np.append(by_group(learnt**2), shares**2 @ freedom**2) / 2
        logs = _improved(logs, seen, expected, information, terms.degree)
        # Student's t in place of the normal law: a wild value must not bend the whole fit.
        surprise = outlying * residuals**2 / np.maximum(freedom, 1e-3)
        outlying = np.maximum(1, (_STUDENT_DEGREES + surprise) / (_STUDENT_DEGREES + 4))
    return Surface(terms, mean, root, variances), logs


def _posterior(rows: Vector, targets: Vector, priors: Vector) -> tuple[Vector, ...]:
    """For errors of variance 1: mean, covariance root, residuals and their degrees of freedom."""
    root = _covariance_root(rows, priors)
    whitened = rows @ root
    mean = root @ (whitened.T @ targets)
    mean += root @ (whitened.T @ (targets - rows @ mean) - root.T @ (mean / priors))  # refinement
    freedom = np.clip(1 - np.einsum("ij,ij->i", whitened, whitened), 1e-12, 1)
    return mean, root, targets - rows @ mean, freedom


def _covariance_root(weighted: Vector, priors: Vector) -> Vector:
    precision = weighted.T @ weighted
    precision[np.diag_indices_from(precision)] += 1 / priors
    unit = 1 / np.sqrt(np.diag(precision))
    precision *= unit[:, None] * unit
    for jitter in 10.0 ** np.arange(-14, 1, 2):
        factor, failed = lapack.dpotrf(precision + jitter * np.eye(len(unit)), clean=True)
        if not failed:
            break
    return unit[:, None] * lapack.dtrtri(factor)[0]


def _improved(
    logs: Vector, seen: Vector, expected: Vector, information: Vector, degree: int
) -> Vector:
    """A fixed-point step for each variance, pulled towards a guess where the data say little."""
    guess = logs.copy()
    curvature = logs[ROUND : PRODUCTS + 1].max()
    guess[ROUND : PRODUCTS + 1] = curvature - np.array([0, 0.5, 1])
    guess[CUBIC] = curvature + _NEXT_ORDER - 1
    guess[QUARTIC] = logs[CUBIC] + _NEXT_ORDER
    top = {2: curvature, 3: logs[CUBIC], 4: logs[QUARTIC]}[degree]
    guess[REMAINDER] = top + _NEXT_ORDER
    guess[MISFIT] = top - 4
    proposed = np.clip(np.log((seen + 1e-300) / (expected + 1e-300)), -6, 20)
    change = (information * proposed + _PULL * (guess - logs)) / (information + _PULL)
    return np.clip(logs + np.clip(change, -3, 6), -400, 400)
