"""The random inputs of a case: those that a script can state too, and tables in files."""

import itertools
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from hornopt.core.errors import InputError
from hornopt.core.names import known_name
from hornopt.files.tables import Table, read_table
from hornopt.robust.statement.distributions import LARGEST_EXACT_INTEGER
from hornopt.robust.statement.objective import MAX_SAMPLES
from hornopt.robust.statement.sources import Source
from hornopt.robust.statement.stated import lower_case_keys, source_of, stated_source
from hornopt.studies.units import check_unit, check_units


def read_source(
    name: str, given: Any, folder: Path, units: Mapping[str, str] | None = None
) -> Source:
    """The source that one key of [inputs] describes. docs/guides/inputs.md lists the forms.

    Parameters
    ----------
    name
        The key. It names the input, unless the value names several.
    given
        Its value: a number, a list of measured values, or a table of settings.
    folder
        Where a relative path starts.
    units
        Those that the model fixes, as for `check_units`.

    Raises
    ------
    InputError
        With a message that is to follow "inputs.name: ".
    """
    if isinstance(given, Mapping) and "table" in (keys := lower_case_keys(given)):
        return replace(_table(name, keys, folder, units or {}), title=name)
    if isinstance(given, bool | str):
        raise InputError(
            'should be a number, or as in { distribution = "normal", mean = 1, std = 2 }'
        )
    return stated_source(name, given) if isinstance(given, Mapping) else source_of(name, given)


def _table(name: str, keys: dict[str, Any], folder: Path, units: Mapping[str, str]) -> Source:
    """Rows are drawn whole, so what was measured together stays together."""
    columns = keys.get("columns")
    is_list = isinstance(columns, list) and columns and all(isinstance(c, str) for c in columns)
    if keys.keys() - {"table", "columns"} or not (columns is None or is_list):
        raise InputError('a table is given as { table = "file.csv", columns = ["a", "b"] }')
    table = read_table(folder / str(keys["table"]))
    names: tuple[str, ...]
    if columns is None and table.width == 1:
        names, rows = (name,), table.series()[:, None]
        if table.headers and name in units:
            check_unit(table, table.headers[0], 0, units[name])
    else:
        names = tuple(columns or [name])
        rows = table.named(*([each] for each in names))
        check_units(table, [[known_name(each, units)] for each in names], units)
    source = source_of(names, rows)
    is_whole = ((rows % 1 == 0) & (abs(rows) <= LARGEST_EXACT_INTEGER)).all(axis=0)
    return replace(source, integers=tuple(itertools.compress(names, is_whole)))


def read_sample_table(path: Path) -> Table:
    """The table of `--samples-file`, which has a row for each sample."""
    table = read_table(path)
    if len(table.rows) > MAX_SAMPLES:
        raise InputError(f"{path} has more than the limit of {MAX_SAMPLES:,} samples; split it")
    return table
