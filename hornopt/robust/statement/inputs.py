"""Random inputs: each is a map from the unit cube, so that one set of points serves them all."""

import numbers
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_size, unmasked
from hornopt.core.errors import InputError
from hornopt.robust.statement.distributions import EDGE, Distribution, is_distribution

_HALF_STEP = 2.0**-31  # SciPy's points have 30 bits; this moves them to their cells' middles
MOST_INPUTS = 21_200  # SciPy has Sobol points in no more dimensions
_MOST_TOLERANCES = 20_000
_FINGERPRINT_SAMPLES = 16
_FINGERPRINT_SHARES = special.expit(np.linspace(-20, 21, 21))[:, None]  # far into both tails
_FINGERPRINT_MARK = ", tails "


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
    rows
        All that it can give, if it is a table of several rows.
    distribution
        That of a single input, if it was given by one.
    integers
        The names of the inputs that are integers: those given as such, and those whose
        distribution has only whole values. A sample holds them as floats all the same.
    """

    names: tuple[str, ...]
    dimension: int
    values: Callable[[Reals], Reals]
    rows: Reals | None = None
    distribution: Distribution | None = None
    integers: tuple[str, ...] = ()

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


def source_of(key: Any, given: Any) -> Source:
    """From a number, a distribution of `scipy.stats`, or measured values.

    A tuple of names takes a `multivariate_normal`, or a table with a column for each.
    """
    names = key if isinstance(key, tuple) else (key,)
    if not (names and all(isinstance(name, str) for name in names)):
        raise InputError(f"an input is named by a string, or by a tuple of them; not by {key!r}")
    if isinstance(given, numbers.Real) and len(names) == 1:
        fixed = _table(names, np.array([[float(given)]]), allow_infinite=True)
        return replace(fixed, integers=names if isinstance(given, numbers.Integral) else ())
    if hasattr(given, "cov") and hasattr(given, "mean") and not callable(given.mean):
        return _correlated(names, np.atleast_1d(given.mean), np.atleast_2d(given.cov))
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


def _single(names: tuple[str, ...], given: Any) -> Source:
    if len(names) > 1:
        raise InputError(
            f"the inputs {names} share a distribution of one number; give each its own, or give "
            "them a multivariate_normal or a table"
        )
    distribution = Distribution(names[0], given)
    integers = names if distribution.is_integer else ()
    return Source(names, 1, distribution.quantiles, distribution=distribution, integers=integers)


def _correlated(names: tuple[str, ...], mean: Reals, covariance: Reals) -> Source:
    if mean.shape != (len(names),) or covariance.shape != (len(names),) * 2:
        raise InputError(f"the normals {names} need {len(names)} means, and a covariance to match")
    if not (np.isfinite(mean).all() and np.isfinite(covariance).all()):
        raise InputError(f"the means and the covariance of the normals {names} must be finite")
    spread = np.sqrt(abs(np.diag(covariance)))
    correlation = covariance / np.where(spread, spread, 1) / np.where(spread, spread, 1)[:, None]
    variances, axes = np.linalg.eigh(correlation)
    if not np.allclose(correlation, correlation.T) or variances[0] < -1e-10:
        raise InputError(
            f"no normals {names} have such correlations; the matrix must be symmetric and "
            "positive semidefinite"
        )
    # The widest direction comes first, where Sobol's points are most even.
    axes = axes * np.sign(axes[abs(axes).argmax(axis=0), np.arange(len(names))])
    root = (spread[:, None] * axes * np.sqrt(variances.clip(0)))[:, ::-1]
    return Source(names, len(names), lambda unit: mean + special.ndtri(unit) @ root.T)


def _table(names: tuple[str, ...], rows: Reals, allow_infinite: bool = False) -> Source:
    if np.isnan(rows).any() or not (allow_infinite or np.isfinite(rows).all()):
        raise InputError(
            f"the values of {', '.join(names)} must be finite; drop any that are masked"
        )
    if len(rows) == 1:
        return Source(names, 0, lambda unit: np.repeat(rows, len(unit), axis=0))
    rows = rows[np.lexsort(rows.T[::-1])]  # so that even points pick evenly from them
    return Source(names, 1, lambda unit: rows[(unit[:, 0] * len(rows)).astype(int)], rows)


def refuse_many_inputs(count: int) -> None:
    """Raise an `InputError` if so many inputs cannot be sampled."""
    if count > MOST_INPUTS:
        raise InputError(
            f"there may be at most {MOST_INPUTS:,} random inputs, not {count:,}; let the model "
            "make them from a few, or from a seed"
        )


class RandomInputs:
    """Independent sources together. A sample is a row with an entry for each input.

    Attributes
    ----------
    names
        Of the inputs, in the order of a sample's entries.
    dimension
        That of the unit cube which the samples come from.
    outcomes
        If one table is all that is random, the number of its rows; else None.
    """

    def __init__(self, sources: Sequence[Source]) -> None:
        self.sources = sources
        self.names = [name for source in sources for name in source.names]
        self.dimension = sum(source.dimension for source in sources)
        refuse_many_inputs(self.dimension)
        if twice := {name for name, count in Counter(self.names).items() if count > 1}:
            raise InputError(f"the input '{min(twice)}' is given twice; remove one")
        random = [source for source in sources if source.dimension]
        only_rows = random[0].rows if len(random) == 1 else None
        self.outcomes = None if only_rows is None else len(only_rows)

    @classmethod
    def parse(cls, given: Mapping[Any, Any] | None) -> "RandomInputs":
        """From the keyword `inputs` of `RobustProblem`."""
        if not isinstance(given, Mapping | None):
            raise InputError("inputs must map each name to a distribution, or to a number")
        refuse_many_inputs(len(given or {}))  # before each distribution is checked
        return cls([source_of(key, value) for key, value in (given or {}).items()])

    def at(self, unit: Reals) -> Reals:
        """The samples that these points of the unit cube stand for, one a row."""
        edges = np.cumsum([0, *(source.dimension for source in self.sources)])
        parts = np.split(unit.clip(EDGE, 1 - EDGE), edges[1:], axis=1)
        columns = [source.values(part) for source, part in zip(self.sources, parts, strict=False)]
        return np.hstack([unit[:, :0], *columns])

    @cached_property
    def is_discrete(self) -> np.ndarray:
        """For each dimension of the cube, whether its source is."""
        marks = [source.is_discrete for source in self.sources]
        return np.repeat(marks, [source.dimension for source in self.sources]).astype(bool)

    def steps(self, normals: Reals) -> tuple[Reals, Reals]:
        """For each standard normal, the ends of the stretch of (0, 1) that gives its value."""
        owners = [source for source in self.sources for _ in range(source.dimension)]
        low = special.ndtr(normals).clip(EDGE, 1 - EDGE)
        high = low.copy()
        for i in np.flatnonzero(self.is_discrete):
            low[:, [i]], high[:, [i]] = owners[i].steps(low[:, [i]])
        return low, high

    def centred(self, normals: Reals) -> Reals:
        """Standard normals of the same samples, with one place for each value of a discrete input.

        A model jumps between that input's values, but is smooth as a function of those places.
        """
        if not self.is_discrete.any():
            return normals
        middles = np.mean(self.steps(normals), axis=0).clip(EDGE, 1 - EDGE)
        return np.where(self.is_discrete, special.ndtri(middles), normals)

    @property
    def nominal(self) -> Reals:
        """The sample in the middle of every distribution."""
        return self.at(np.full((1, self.dimension), 0.5))[0]

    def fingerprint(self) -> str:
        """The names, and a checksum of the distributions, by which a resumed run sees a change."""
        unit = np.random.default_rng(0).random((_FINGERPRINT_SAMPLES, self.dimension))
        tables = [source.rows.ravel() for source in self.sources if source.rows is not None]
        values = np.concatenate([self.at(unit).ravel(), *tables]).astype(np.float32)
        bulk = zlib.crc32(values.tobytes())
        marks = [f"{mark:.9e}" for source in self.sources for mark in source.landmarks()]
        tails = zlib.crc32("".join(marks).encode() + b"".join(each.tobytes() for each in tables))
        return f"{', '.join(self.names)} (checksum {bulk:08x}{_FINGERPRINT_MARK}{tails:08x})"

    def draw(self, count: int, rng: np.random.Generator) -> Reals:
        """So many independent samples."""
        return self.at(rng.random((count, self.dimension)))

    def even(self, count: int, rng: np.random.Generator) -> Reals:
        """Scrambled Sobol points. For one state of `rng`, a larger batch starts with a smaller."""
        return self.at(self.even_points(count, rng))

    def even_points(self, count: int, rng: np.random.Generator) -> Reals:
        """The points of the unit cube that those stand for."""
        if count == self.outcomes:
            return (rng.permutation(count)[:, None] + 0.5) / count
        return sobol_points(count, self.dimension, rng)


def sobol_points(count: int, size: int, rng: np.random.Generator) -> Reals:
    """Scrambled Sobol points within the unit cube of so many dimensions, one a row."""
    from scipy.stats import qmc

    if not size:
        return np.zeros((count, 0))
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # not a power of two
        return qmc.Sobol(size, seed=rng).random(count) + _HALF_STEP


def with_new_fingerprints(saved: dict[str, Any], now: dict[str, Any]) -> dict[str, Any]:
    """Stored settings, with a fingerprint of release 0.2.0 brought up to date if it still fits."""
    return saved | {
        key: value
        for key, value in now.items()
        if isinstance(value, str) and saved.get(key) == f"{value.split(_FINGERPRINT_MARK)[0]})"
    }


def with_tolerances(
    inputs: RandomInputs, tolerances: Any, names: Sequence[str]
) -> tuple[RandomInputs, list[int]]:
    """Add the errors with which a design is made to its inputs.

    Parameters
    ----------
    inputs
        The model's own.
    tolerances
        For all variables, or for each: a standard deviation, a distribution, a `Source`, or None.
    names
        Of the design variables.

    Returns
    -------
    RandomInputs
        The model's own, followed by the errors.
    list of int
        The places of the variables that have an error.
    """
    if tolerances is None:
        return inputs, []
    size = len(names)
    listed = list(tolerances) if np.iterable(tolerances) else [tolerances] * size
    if len(listed) != size or isinstance(tolerances, Mapping):
        raise InputError(
            f"tolerances must be a list as long as the design ({size}), with None for an exact "
            "variable; or one value for all"
        )
    if (count := sum(given is not None for given in listed)) > _MOST_TOLERANCES:
        raise InputError(
            f"{count:,} tolerances are too many, since each is a random input; describe the errors "
            "by a few inputs, or by a random field"
        )
    sources, variables = list(inputs.sources), []
    for i, given in enumerate(listed):
        name = f"{names[i]}_error"
        if isinstance(given, numbers.Real):
            std = as_size(given, "a tolerance", allow_zero=True)
            given = _correlated((name,), np.zeros(1), np.array([[std**2]])) if std else None
        if given is not None:
            sources.append(given if isinstance(given, Source) else source_of(name, given))
            variables.append(i)
    return RandomInputs(sources), variables
