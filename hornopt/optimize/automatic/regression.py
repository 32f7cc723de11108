"""A Bayesian polynomial regression about the iterate, over all past points.

A point's variance is its noise, additive and relative, plus the polynomial's remainder, which grows
with its distance. Without noise the nearest points are interpolated; with much, all are averaged.
Every variance is estimated from the data, by restricted maximum likelihood.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from hornopt.noise.inputs import ROUNDOFF, Vector
from hornopt.optimize.automatic.monomials import CUBIC, PRODUCTS, QUARTIC, ROUND, SQUARES, Monomials
from hornopt.optimize.automatic.tune import P

# The logarithms of the variances: one for each group of terms, then these parts of the errors.
ADDITIVE, RELATIVE, REMAINDER, MISFIT = range(QUARTIC + 1, QUARTIC + 5)
_ERRORS = slice(ADDITIVE, None)


def first_variances(noise: float, level: float) -> Vector:
    """A start for values that vary by about 1 around `level`, in steps of about 1/5."""
    logs = np.full(MISFIT + 1, 2 * np.log(20.0))
    logs[ADDITIVE] = 2 * np.log(noise) - 1
    logs[RELATIVE] = 2 * np.log(noise / max(abs(level), 1)) - 1
    return logs


def _error_shapes(terms: Monomials, steps: Vector, values: Vector) -> Vector:
    squares = np.sum(steps**2, axis=1)
    return np.array(
        [np.ones_like(squares), values**2, squares ** (terms.degree + 1), squares**terms.degree*P['low']+1e-300]
    )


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
        return parts[:2].sum(axis=0), P['infl']*parts[2:].sum(axis=0)

    def noise(self, value: float) -> float:
        return float(np.sqrt(self.variances[ADDITIVE] + self.variances[RELATIVE] * value**2))

    def change(self, steps: Vector) -> tuple[Vector, Vector]:
        """The expected f(x + s) - f(x), and its standard deviation."""
        rows = self.terms(steps)[:, 1:]
        remainder = self.error_parts(steps, np.zeros(len(steps)))[1]
        spread = np.sum((rows @ self.root[1:]) ** 2, axis=1)
        return rows @ self.mean[1:], np.sqrt(spread + remainder)


def fit(
    terms: Monomials, steps: Vector, values: Vector, level: float, logs: Vector, rounds: int, deterministic: bool
) -> tuple[Surface, Vector]:
    """Regress `values - level` on `steps`, improving the variances' `logs` so many times."""
    rows, targets = terms(steps), values - level
    shapes = _error_shapes(terms, steps, values)
    nearest = np.argsort(shapes[2])[: 2 * terms.size + 2]
    floor = (4 * ROUNDOFF * level) ** 2 + 1e-16 * np.mean(targets[nearest] ** 2) + 1e-200
    outlying = np.ones(len(steps))
    for _ in range(rounds):
        variances = np.exp(logs)
        parts = variances[_ERRORS, None] * shapes
        errors = (parts[:2].sum(axis=0)+P['infl']*parts[2:].sum(axis=0) + floor)
        base=(parts.sum(axis=0) + floor)
        deviations = np.sqrt(errors * outlying)
        priors = variances[terms.groups]
        priors[terms.groups < ROUND] = 1e4*max(variances[ROUND:ADDITIVE].max(),targets[nearest].var())
        weighted = rows / deviations[:, None]
        root = _covariance_root(weighted, priors)
        whitened = weighted @ root
        mean = root @ (whitened.T @ (targets / deviations))
        residuals = targets / deviations - weighted @ mean
        mean += root @ (whitened.T @ residuals - root.T @ (mean / priors))  # iterative refinement
        residuals = targets / deviations - weighted @ mean
        freedom = np.clip(1 - np.einsum("ij,ij->i", whitened, whitened), 1e-12, 1)
        learnt = np.clip(1 - np.einsum("ij,ij->i", root, root) / priors, 1e-12, 1)
        surface = Surface(terms, mean, root, variances)

        shares = parts / base
        def by_group(entries: Vector) -> Vector:
            return np.bincount(terms.groups, entries, minlength=ADDITIVE)
        seen = np.append(by_group(mean**2 / priors), shares @ (residuals**2*errors/base))
        expected = np.append(by_group(learnt), shares @ freedom)
        information = np.append(by_group(learnt**2), shares**2 @ freedom**2) / 2
        logs = _improved(logs, seen, expected, information, terms.degree, deterministic)
        # Student's t in place of the normal law: a wild value must not bend the whole fit.
        outlying = np.maximum(1, (P['nu'] + outlying * residuals**2 / np.maximum(freedom,1e-3)) / (P['nu'] + 4))
    return surface, logs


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


def _improved(logs: Vector, seen: Vector, expected: Vector, information: Vector, degree: int, deterministic: bool) -> Vector:
    """A fixed-point step for each variance, pulled towards a guess where the data say little."""
    next_order = -2 * np.log(P['rho'])
    guess = logs.copy()
    curvature = logs[ROUND : PRODUCTS + 1].max()
    guess[ROUND : PRODUCTS + 1] = curvature - [0,.5,1]
    guess[CUBIC] = curvature + next_order-1
    guess[QUARTIC] = logs[CUBIC] + next_order
    top = {2: curvature, 3: logs[CUBIC], 4: logs[QUARTIC]}[degree]
    guess[REMAINDER] = top + next_order
    guess[MISFIT] = top - 4
    guess[ADDITIVE : RELATIVE + 1] -= P['drift']*deterministic
    pull = 1 / P['tau'] ** 2
    proposed = np.log((seen + 1e-300) / (expected + 1e-300))
    change = (information * np.clip(proposed,-6,20) + pull * (guess - logs)) / (information + pull)
    return np.clip(logs + np.clip(change, -3, 6), -400, 400)
