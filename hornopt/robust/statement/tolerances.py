"""The errors with which a design is made. They are random inputs too."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from hornopt.core.checks import as_size
from hornopt.core.errors import InputError
from hornopt.robust.statement.inputs import RandomInputs
from hornopt.robust.statement.sources import Dependence, Source, normals
from hornopt.robust.statement.stated import as_share, distribution_name, lower_case_keys, source_of

_MOST_TOLERANCES = 20_000
_LENGTHS = {"mean", "std", "low", "mode", "high", "lower", "upper", "loc", "scale", "value"}


def error_name(variable: str) -> str:
    """That of the input which is a variable's error."""
    return f"{variable}_error"


def with_tolerances(inputs: RandomInputs, tolerances: Any, names: Sequence[str]) -> RandomInputs:
    """The model's own inputs, followed by the errors of the variables with these `names`.

    The `tolerances` are for all variables, or for each: None, a standard deviation, a share such
    as "2%", a distribution or its settings, or a `Source`.
    """
    if tolerances is None:
        return inputs
    is_settings = isinstance(tolerances, Mapping) and distribution_name(lower_case_keys(tolerances))
    is_one = is_settings or isinstance(tolerances, str) or not np.iterable(tolerances)
    listed = [tolerances] * len(names) if is_one else list(tolerances)
    if len(listed) != len(names) or (isinstance(tolerances, Mapping) and not is_one):
        raise InputError(
            f"tolerances must be a list as long as the design ({len(names)}), with None for an "
            "exact variable; or one value for all variables"
        )
    if (count := sum(given is not None for given in listed)) > _MOST_TOLERANCES:
        raise InputError(
            f"{count:,} tolerances are too many, since each is a random input; describe the errors "
            "by a few inputs, or by a random field"
        )
    errors = {i: found for i, given in enumerate(listed) if (found := _error(names[i], given))}
    return RandomInputs([*inputs.sources, *errors.values()], names, list(errors))


def _error(variable: str, given: Any) -> Source | None:
    name = error_name(variable)
    if given is None or isinstance(given, Source):
        return given
    if isinstance(given, numbers.Real):
        std = as_size(given, "a tolerance", allow_zero=True)
        return normals((name,), np.zeros(1), np.array([[std**2]])) if std else None
    if isinstance(given, str):
        if (share := as_share(given)) is None or given.strip().startswith("+"):
            raise InputError(
                f'the tolerance {given!r} must be a standard deviation, such as 0.1 or "2%". For '
                "an error between two limits, write "
                f'{{ distribution = "uniform", low = "-2%", high = "2%" }}'
            )
        source = _error(variable, share)
        return source and _relative(source, variable)
    if not isinstance(given, Mapping):
        return source_of(name, given)
    keys = lower_case_keys(given)
    shares = {k: as_share(v) for k, v in keys.items() if k in _LENGTHS and v != 0}
    is_relative = any(each is not None for each in shares.values())
    if is_relative and None in shares.values():
        raise InputError(
            f"the tolerance of {variable} mixes per cent with absolute values; use one kind"
        )
    centred = {"mean": 0} if distribution_name(keys) == "normal" else {}
    source = source_of(name, centred | keys | (shares if is_relative else {}))
    if source.dependence or len(source.names) > 1:
        raise InputError(f"the tolerance of {variable} must be one distribution, given by numbers")
    return _relative(source, variable) if is_relative else source


def _relative(source: Source, variable: str) -> Source:
    """An error whose sample is a share of its variable."""
    dependence = Dependence(variable, np.multiply, lambda x, errors: errors / (x or np.inf), "%")
    return replace(source, dependence=dependence)
