"""One source of randomness: a distribution, correlated normals, or a table of measured values."""

import logging
import numbers
import sys
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special
from scipy.spatial import KDTree

from hornopt.core.arrays import Reals
from hornopt.core.checks import unmasked
from hornopt.core.errors import InputError
from hornopt.robust.statement.distributions import Distribution, is_distribution

log = logging.getLogger(__name__)

_FINGERPRINT_SHARES = special.expit(np.linspace(-20, 21, 21))[:, None]  # far into both tails


class Dependence(NamedTuple):
    """How an input follows the design `variable` of this name.

    A sample then holds a number that does not. Given the variable, `value` turns such numbers into
    the input, and `number` turns them back. The `settings` tell it from other dependences.
    """

    variable: str
    value: Callable[[float, Reals], Reals]
    number: Callable[[float, Reals], Reals]
    settings: str


@dataclass(frozen=True)
class Source:
    """One random input, or several that depend on each other.

    Attributes
    ----------
    names
        Of the inputs.
    dimension
        How many independent uniform numbers one sample takes; 0 for fixed values.
    values
        Turns `dimension` columns in (0, 1) into one column for each name.
    shares
        Its inverse. For values that the source cannot give, it finds some near them.
    rows
        All that it can give, if it is a table of several rows.
    distribution
        That of a single input, if it was given by one.
    integers
        The names of the inputs that are integers: those given as such, and those whose
        distribution has only whole values. A sample holds them as floats all the same.
    title
        What several inputs are called together, if they have a name.
    dependence
        That of a single input on the design, if it has any.
    """

    names: tuple[str, ...]
    dimension: int
    values: Callable[[Reals], Reals]
    shares: Callable[[Reals], Reals]
    rows: Reals | None = None
    distribution: Distribution | None = None
    integers: tuple[str, ...] = ()
    title: str = ""
    dependence: Dependence | None = None

    @property
    def label(self) -> str:
        """Its name in a result."""
        return self.names[0] if len(self.names) == 1 else self.title or ", ".join(self.names)

    def landmarks(self) -> Reals:
        """Numbers that change with the distribution, even with the chance of a rare value."""
        values = self.values(np.tile(_FINGERPRINT_SHARES, self.dimension))
        cdf = self.distribution.cdf if self.distribution else None
        return np.concatenate([values, cdf(values) if cdf else ()], axis=None)

    @property
    def is_discrete(self) -> bool:
        """Whether single values have a chance, as in a table or a count."""
        return self.distribution.is_discrete if self.distribution else self.rows is not None

    def steps(self, unit: Reals) -> tuple[Reals, Reals]:
        """The ends of the stretch of (0, 1) that gives the same value, for each of a column."""
        if self.distribution:
            return self.distribution.steps(unit)
        if self.rows is None:
            return unit, unit
        _, kinds, counts = np.unique(self.rows, axis=0, return_inverse=True, return_counts=True)
        edges = np.append(0, np.cumsum(counts)) / len(self.rows)
        kind = kinds.ravel()[(unit * len(self.rows)).astype(int)]
        return edges[kind], edges[kind + 1]


def plain_source(key: Any, given: Any) -> Source:
    """From a number, a distribution of `scipy.stats`, or measured values.

    A tuple of names takes a `multivariate_normal`, or a table with a column for each.
    """
    names = key if isinstance(key, tuple) else (key,)
    if not (names and all(isinstance(name, str) for name in names)):
        raise InputError(
            f"the name of an input must be a string or a tuple of strings, not {key!r}"
        )
    if isinstance(given, numbers.Real) and len(names) == 1:
        fixed = _table(names, np.array([[float(given)]]), allow_infinite=True)
        return replace(fixed, integers=names if isinstance(given, numbers.Integral) else ())
    if hasattr(given, "cov") and hasattr(given, "mean") and not callable(given.mean):
        return normals(names, np.atleast_1d(given.mean), np.atleast_2d(given.cov))
    if is_distribution(given):
        return _single(names, given)
    try:
        rows = unmasked(given)
    except (TypeError, ValueError):
        rows = np.zeros(0)
    if rows.ndim not in (1, 2) or not rows.size or rows.size != len(rows) * len(names):
        raise InputError(
            f"the input {key!r} must be a number, a distribution such as scipy.stats.norm(0, 1), "
            f"or measured values in {len(names)} column(s); not {given!r:.60}"
        )
    integers = names if np.asarray(given).dtype.kind in "iu" else ()
    return replace(_table(names, rows.reshape(len(rows), -1)), integers=integers)


def _is_in_scipy(given: Any) -> bool:
    """Whether it is one of SciPy's families itself. A user's subclass may need no parameters."""
    stats = sys.modules.get("scipy.stats")  # slow to import, and loaded if `given` is from there
    return given is getattr(stats, str(getattr(given, "name", "")), None)


def _single(names: tuple[str, ...], given: Any) -> Source:
    if len(names) > 1:
        raise InputError(
            f"the inputs {names} share one univariate distribution; give each input its own "
            "distribution, or give them a multivariate_normal or a table"
        )
    distribution = Distribution(names[0], given)
    if _is_in_scipy(given):
        log.warning(
            f"The input '{names[0]}' is stats.{given.name} without parameters, so it has loc=0 and "
            f"scale=1. Did you mean stats.{given.name}(loc, scale)?"
        )
    integers = names if distribution.is_integer else ()
    return Source(
        names, 1, distribution.quantiles, distribution.shares, None, distribution, integers
    )


def normals(names: tuple[str, ...], mean: Reals, covariance: Reals) -> Source:
    """Normal inputs that may be correlated."""
    if mean.shape != (len(names),) or covariance.shape != (len(names),) * 2:
        raise InputError(
            f"the normal inputs {names} need {len(names)} means, and a covariance matrix of the "
            "same size"
        )
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise InputError(
            f"the means and the covariance of the normal inputs {names} must be finite"
        )
    spread = np.sqrt(abs(np.diag(covariance)))
    correlation = covariance / np.where(spread, spread, 1) / np.where(spread, spread, 1)[:, None]
    variances, axes = np.linalg.eigh(correlation)
    if not np.allclose(correlation, correlation.T) or variances[0] < -1e-10:
        raise InputError(
            f"the normal inputs {names} cannot have such correlations; the matrix must be "
            "symmetric and positive semidefinite"
        )
    # The widest direction comes first, where Sobol's points are most even.
    axes = axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(len(names))])
    root = (spread[:, None] * axes * np.sqrt(variances.clip(0)))[:, ::-1]
    scales = np.where(spread, spread, 1)
    inverse = np.linalg.pinv(root / scales[:, None], 1e-7) / scales
    return Source(
        names,
        len(names),
        lambda unit: mean + special.ndtri(unit) @ root.T,
        lambda values: special.ndtr((values - mean) @ inverse.T),
    )


def _table(names: tuple[str, ...], rows: Reals, allow_infinite: bool = False) -> Source:
    if np.isnan(rows).any() or not (allow_infinite or np.isfinite(rows).all()):
        raise InputError(
            f"the values of {', '.join(names)} must be finite; drop any that are masked"
        )
    if len(rows) == 1:
        return Source(names, 0, lambda unit: np.repeat(rows, len(unit), axis=0), lambda v: v[:, :0])
    rows = rows[np.lexsort(rows.T[::-1])]  # so that even points pick evenly from them

    def shares(values: Reals) -> Reals:
        scales = np.where(spreads := rows.std(axis=0), spreads, 1)
        return (KDTree(rows / scales).query(values / scales)[1][:, None] + 0.5) / len(rows)

    return Source(names, 1, lambda unit: rows[(unit[:, 0] * len(rows)).astype(int)], shares, rows)
