"""The random inputs of a case: `scipy.stats` distributions, correlated normals, or tables."""

import numbers
from collections.abc import Mapping
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from hornopt.core.errors import InputError, suggestion
from hornopt.files.tables import read_table
from hornopt.robust.inputs import Source, source_of

# Names of our own, for which SciPy's loc and scale would be a trap.
_OWN = {
    "fixed": ("value",),
    "normal": ("mean", "std"),
    "uniform": ("low", "high"),
    "lognormal": ("mean", "std"),
    "triangular": ("low", "mode", "high"),
}


def read_source(name: str, given: Any, folder: Path) -> Source:
    if not isinstance(given, Mapping):
        if isinstance(given, bool | str):
            raise InputError(
                'should be a number, or as in { distribution = "normal", mean = 1, std = 2 }'
            )
        return source_of(name, given)
    keys = {str(key).strip().lower(): value for key, value in given.items()}
    if "table" in keys:
        return _table(name, keys, folder)
    kind = str(keys.pop("distribution", "")).strip().lower()
    if kind in ("normal", "multivariate_normal") and "names" in keys:
        return _correlated(keys)
    for key, value in keys.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise InputError(f"{key} should be a number, not {value!r}")
    return source_of(name, _distribution(kind, keys))


def _distribution(kind: str, given: dict[str, Any]) -> Any:
    from scipy import stats

    if kind in _OWN and not (kind == "uniform" and given.keys() & {"loc", "scale"}):
        if given.keys() != set(_OWN[kind]):
            raise InputError(f"a {kind} distribution takes {' and '.join(_OWN[kind])}")
        first, *middle, last = [given[key] for key in _OWN[kind]] * (2 if kind == "fixed" else 1)
        if "low" in given and not first <= (middle or [first])[0] <= last:
            raise InputError(f"{', '.join(_OWN[kind])} must rise in that order")
        if "std" in given and (last < 0 or (kind == "lognormal" and first <= 0)):
            raise InputError("std must not be negative, and a lognormal's mean must be positive")
        if last == (0 if "std" in given else first):
            return first
        if kind == "lognormal":
            variance = np.log1p((last / first) ** 2)
            return stats.lognorm(np.sqrt(variance), scale=first * np.exp(-variance / 2))
        if kind == "triangular":
            return stats.triang((middle[0] - first) / (last - first), first, last - first)
        return stats.norm(first, last) if kind == "normal" else stats.uniform(first, last - first)
    families = {
        name: family
        for name, family in vars(stats).items()
        if isinstance(family, stats.rv_continuous | stats.rv_discrete)
    }
    if kind not in families:
        hint = suggestion(kind, [*_OWN, *families])
        hint = hint if hint.endswith("?") else f"choose from {', '.join(_OWN)}, or from scipy.stats"
        raise InputError(f"there is no distribution '{kind}'; {hint}")
    shapes = (families[kind].shapes or "").replace(",", " ").split()
    optional = ["loc", "scale"][: 1 + isinstance(families[kind], stats.rv_continuous)]
    spelt = {key.lower(): key for key in shapes + optional}
    if not {shape.lower() for shape in shapes} <= given.keys() <= spelt.keys():
        raise InputError(f"scipy.stats.{kind} takes {', '.join(shapes + optional)}")
    return families[kind](**{spelt[key]: value for key, value in given.items()})


def _correlated(keys: dict[str, Any]) -> Source:
    if (
        keys.keys() - {"names", "mean"} not in ({"covariance"}, {"std", "correlation"})
        or "mean" not in keys
    ):
        raise InputError(
            "correlated normals take names, mean, and covariance or std and correlation"
        )
    try:
        names, mean = tuple(keys["names"]), np.array(keys["mean"], float)
        covariance = np.array(keys.get("covariance", keys.get("correlation")), float)
        if "std" in keys:
            if not covariance.ndim:  # one coefficient for every pair
                covariance = np.where(np.eye(len(names)), 1, covariance)
            if not (np.allclose(np.diag(covariance), 1) and min(keys["std"]) >= 0):
                raise ValueError
            covariance = covariance * np.outer(keys["std"], keys["std"])
        if not (np.isfinite(covariance).all() and np.isfinite(mean).all()):
            raise ValueError
    except (TypeError, ValueError):
        raise InputError(
            "give a mean and a std >= 0 for each name, and a correlation that is one number or a "
            "square matrix with a diagonal of ones"
        ) from None
    return source_of(names, SimpleNamespace(mean=mean, cov=covariance))


def _table(name: str, keys: dict[str, Any], folder: Path) -> Source:
    """Rows are drawn whole, so what was measured together stays together."""
    columns = keys.get("columns")
    is_list = isinstance(columns, list) and columns and all(isinstance(c, str) for c in columns)
    if keys.keys() - {"table", "columns"} or not (columns is None or is_list):
        raise InputError('a table is given as { table = "file.csv", columns = ["a", "b"] }')
    table = read_table(folder / str(keys["table"]))
    if columns is None and table.width == 1:
        return source_of(name, table.series())
    names = tuple(columns or [name])
    return source_of(names, table.named(*([each] for each in names)))
