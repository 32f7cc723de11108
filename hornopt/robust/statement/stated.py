"""Inputs as users state them: by SciPy's objects, or by settings, as in a case."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.cells import to_number
from hornopt.robust.statement.copula import correlated
from hornopt.robust.statement.distributions import EDGE, Distribution
from hornopt.robust.statement.laws import BY_MOMENTS, law
from hornopt.robust.statement.sources import Dependence, Source, normals, plain_source

MOST_INPUTS = 21_200  # SciPy has Sobol points in no more dimensions
_CORRELATIONS = ("correlation", "rank_correlation")
_MOST_CORRELATED = 100  # inputs of a copula; the time to set it up grows as their square


def source_of(key: Any, given: Any) -> Source:
    """From a number, a distribution of `scipy.stats`, measured values, or a dict of settings."""
    if not (isinstance(given, Mapping) and isinstance(key, str)):
        return plain_source(key, given)
    try:
        return stated_source(key, given)
    except InputError as error:
        raise InputError(f"the input '{key}': {error}") from None


def stated_source(name: str, given: Mapping[str, Any]) -> Source:
    """From settings, of which docs/guides/inputs.md lists the forms.

    Raises
    ------
    InputError
        With a message that is to follow the input's name.
    """
    if any(isinstance(each, Mapping) for each in given.values()):
        return replace(_group(given), title=name)
    keys = lower_case_keys(given)
    if not (kind := distribution_name(keys)):
        raise InputError('name the distribution, as in distribution = "normal"')
    del keys["distribution"]
    if kind in ("normal", "multivariate_normal") and "names" in keys:
        return replace(_correlated_normals(keys), title=name)
    variable = keys.pop("mean") if kind in BY_MOMENTS and _is_name(keys.get("mean")) else None
    if (share := as_share(keys.get("cov"))) is not None:
        keys["cov"] = share
    for key, value in keys.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{key} should be a number, not {value!r}")
    if variable:
        return _with_set_mean(name, kind, variable.strip(), keys)
    return _by_law(name, kind, tuple((k, v, type(v)) for k, v in keys.items()))


def _is_name(given: Any) -> bool:
    return isinstance(given, str) and to_number(given.strip(" %")) is None


def as_share(given: Any) -> float | None:
    """The number that a text such as "2%" stands for; None for anything else."""
    if not (isinstance(given, str) and given.strip().endswith("%")):
        return None
    number = to_number(given.strip().removesuffix("%").strip())
    return None if number is None else number / 100


@lru_cache(MOST_INPUTS)  # a case reads its inputs many times, and a check may take seconds
def _by_law(name: str, kind: str, typed: tuple[tuple[str, Any, type], ...]) -> Source:
    """The types keep 1 and 1.0 apart in the cache."""
    return plain_source(name, law(kind, {key: value for key, value, _ in typed}))


def _with_set_mean(name: str, kind: str, variable: str, keys: dict[str, float]) -> Source:
    """A sample holds a standard normal, which becomes the input's quantile at each design."""
    if not (keys.get("std", keys.get("cov", 1)) > 0 and keys.keys() & {"std", "cov"}):
        raise InputError(f"give a std or a cov above 0, or let the model read {variable} itself")

    def at(mean: float) -> Any:
        try:
            return law(kind, keys | {"mean": mean})
        except InputError as error:
            raise InputError(f"the input '{name}', at {variable} = {mean:g}: {error}") from None

    def value(mean: float, scores: Reals) -> Reals:
        return np.asarray(at(mean).ppf(special.ndtr(scores).clip(EDGE, 1 - EDGE)))

    def number(mean: float, values: Reals) -> Reals:
        return special.ndtri(Distribution(name, at(mean)).shares(values).clip(EDGE, 1 - EDGE))

    settings = repr([kind, *sorted((key, float(each)) for key, each in keys.items())])
    standard = normals((name,), np.zeros(1), np.eye(1))
    return replace(standard, dependence=Dependence(variable, value, number, settings))


def lower_case_keys(given: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of one input, whose keys may be in any letter case.

    Raises
    ------
    InputError
        If two keys differ only in that.
    """
    keys = {str(key).strip().lower(): value for key, value in given.items()}
    if len(keys) < len(given):
        raise InputError(
            f"one of {', '.join(given)} is given twice (letter case is ignored); remove the "
            "duplicate"
        )
    return keys


def distribution_name(keys: Mapping[str, Any]) -> str:
    """That among an input's `lower_case_keys`, in lower case; empty if there is none."""
    return str(keys.get("distribution", "")).strip().lower()


def _group(given: Mapping[str, Any]) -> Source:
    """Inputs under their own names, and their correlation."""
    stated = {k: v for k, v in given.items() if str(k).strip().lower() in _CORRELATIONS}
    if len(stated) != 1 or not 2 <= len(given) - 1 <= _MOST_CORRELATED:
        raise InputError(
            f"a correlated group takes 2 to {_MOST_CORRELATED} inputs, each with its distribution, "
            "and either correlation or rank_correlation"
        )
    parts = [source_of(name, each) for name, each in given.items() if name not in stated]
    for part in (
        each for each in parts if (len(each.names), each.dimension) != (1, 1) or each.dependence
    ):
        raise InputError(f"{part.label} cannot be correlated; give it one distribution of its own")
    ((key, coefficients),) = lower_case_keys(stated).items()
    return correlated(parts, _correlations(coefficients, len(parts)), key != "correlation")


def _correlations(given: Any, count: int) -> Reals:
    try:
        matrix = np.array(given, float)
    except (TypeError, ValueError):
        matrix = np.zeros(0)
    if not matrix.ndim:  # one coefficient for every pair
        matrix = np.where(np.eye(count), 1, matrix)
    is_square = matrix.shape == (count, count) and np.allclose(matrix, matrix.T)
    if not (is_square and np.allclose(np.diag(matrix), 1) and (abs(matrix) <= 1 + 1e-9).all()):
        raise InputError(
            f"give a correlation that is one number from -1 to 1, or a symmetric {count} by "
            f"{count} matrix of such numbers with ones on its diagonal"
        )
    return matrix


def _correlated_normals(keys: dict[str, Any]) -> Source:
    if keys.keys() - {"names"} not in ({"mean", "covariance"}, {"mean", "std", "correlation"}):
        raise InputError(
            "correlated normals take names and mean, and either covariance or both std and "
            "correlation"
        )
    try:
        names, mean = tuple(keys["names"]), np.array(keys["mean"], float)
        if "std" in keys:
            if min(keys["std"]) < 0 or len(keys["std"]) != len(names):
                raise ValueError
            scales = np.outer(keys["std"], keys["std"])
        else:
            covariance = np.array(keys["covariance"], float)
    except (TypeError, ValueError):
        raise InputError("give a mean and a std >= 0 for each name, or a covariance") from None
    if "std" in keys:
        covariance = _correlations(keys["correlation"], len(names)) * scales
    return plain_source(names, SimpleNamespace(mean=mean, cov=covariance))
