"""Inputs of any distributions that are correlated by a Gaussian copula: Nataf's model.

Each input is a rising function gᵢ of a standard normal. If two normals have the correlation ρ, the
inputs have Σₖ aₖ bₖ ρᵏ, where a and b are the coefficients of their standardised g in Hermite's
orthonormal polynomials (Mehler's formula). That is solved for ρ.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.polynomial import polynomial
from scipy import optimize, special

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.robust.statement.distributions import EDGE
from hornopt.robust.statement.sources import Source, normals

_GRID = np.linspace(-8, 8, 3201)  # of a standard normal
_TERMS = 200
_FAR, _MOST_FAR = 6, 0.01  # beyond this normal, at most this share of a variance may lie
_DIGITS = 9  # of ρ, so that it is the same on any machine
_BY_RANKS = "or give rank_correlation, which works with any distributions"


def correlated(parts: Sequence[Source], correlation: Reals, is_of_ranks: bool) -> Source:
    """Single inputs together, with Pearson's `correlation` between them, or Spearman's.

    Raises
    ------
    InputError
        If their distributions cannot have it.
    """
    names = tuple(part.names[0] for part in parts)
    of_normals = 2 * np.sin(np.pi / 6 * correlation) if is_of_ranks else _nataf(parts, correlation)
    scores = normals(names, np.zeros(len(parts)), of_normals.round(_DIGITS))

    def values(unit: Reals) -> Reals:
        shares = special.ndtr(scores.values(unit)).clip(EDGE, 1 - EDGE)
        return np.hstack([part.values(shares[:, [i]]) for i, part in enumerate(parts)])

    def shares(found: Reals) -> Reals:
        own = np.hstack([part.shares(found[:, [i]]) for i, part in enumerate(parts)])
        return scores.shares(special.ndtri(own.clip(EDGE, 1 - EDGE)))

    integers = tuple(name for part in parts for name in part.integers)
    return Source(names, len(names), values, shares, integers=integers)


def _nataf(parts: Sequence[Source], correlation: Reals) -> Reals:
    """The correlations of the normals."""
    found, coefficients = np.eye(len(parts)), list(map(_hermite, parts))
    for i, j in itertools.combinations(range(len(parts)), 2):
        series = polynomial.Polynomial(coefficients[i] * coefficients[j])
        least, most = series(-1), series(1)
        if not least - 10.0**-_DIGITS <= (wanted := correlation[i, j]) <= most + 10.0**-_DIGITS:
            raise InputError(
                f"{parts[i].label} and {parts[j].label} cannot have a correlation of {wanted:g}; "
                f"their distributions allow {least:.3f} to {most:.3f}. Choose a correlation in "
                f"that range, {_BY_RANKS}"
            )
        is_inside = least < wanted < most
        found[i, j] = optimize.brentq(series - wanted, -1, 1) if is_inside else np.sign(wanted)
    return np.triu(found) + np.triu(found, 1).T


def _hermite(part: Source) -> Reals:
    """The coefficients of an input, less its mean and over its standard deviation."""
    weights = np.exp(-(_GRID**2) / 2)
    weights /= weights.sum()
    values = part.values(special.ndtr(_GRID)[:, None])[:, 0]
    values = values - weights @ values
    squares = weights * values**2
    if not squares[abs(_GRID) > _FAR].sum() < _MOST_FAR * squares.sum():
        raise InputError(
            f"{part.label} has too long a tail for a correlation; truncate its distribution, "
            f"{_BY_RANKS}"
        )
    basis = [np.ones(_GRID.size), _GRID]
    for k in range(1, _TERMS):
        basis.append((_GRID * basis[k] - math.sqrt(k) * basis[k - 1]) / math.sqrt(k + 1))
    found: Reals = np.array(basis) @ (weights * values) / math.sqrt(squares.sum())
    return found
