"""Designs from users: typed in, or from a table, a result's JSON or a run folder."""

import json
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_vector
from hornopt.core.errors import InputError
from hornopt.files.cells import to_number
from hornopt.files.tables import column_key, parse_table, read_table_text
from hornopt.optimize.history import COLUMNS


def parse_numbers(text: str) -> list[float] | None:
    """'0.8,1.2', '0.8 1.2' or '0,8;1,2' as numbers, or None."""
    cells = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", text.strip(" []()"))
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    return numbers if len(numbers) == len(cells) else None


def history_headings(names: Sequence[str]) -> list[str]:
    """A variable that is called like one of the history's own columns gets a prefix there."""
    taken = set(map(column_key, COLUMNS))
    return [f"x.{name}" if column_key(name) in taken else name for name in names]


def read_design(source: str, names: Sequence[str] = ()) -> Reals:
    if (numbers := parse_numbers(source)) is not None:
        return as_vector(numbers, "the design")
    path = Path(source)
    if source != "-" and not (source and os.path.exists(source)):  # noqa: PTH110 - never raises
        raise InputError(
            f"the design '{source}' is neither numbers, as in 0.9,1.2,1.6, nor a file or run folder"
        )
    if path.is_dir():
        finished = path / "result.json"
        path = finished if finished.exists() else path / "history.csv"
    text = read_table_text(path)
    is_json = text.lstrip().startswith(("{", "["))
    return as_vector((_in_json if is_json else _in_table)(text, str(path), names), "the design")


def _in_json(text: str, file: str, names: Sequence[str]) -> Reals:
    try:
        content = json.loads(text)
        listed: Reals = content["design"] if isinstance(content, dict) else content
        theirs = content.get("names", []) if isinstance(content, dict) else []
        if len(theirs) == len(names) and list(theirs) != list(names):
            if set(theirs) != set(names):
                raise InputError(f"{file} is a design of {', '.join(theirs)}, not of this case's")
            return np.array([listed[theirs.index(name)] for name in names])
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, RecursionError):
        raise InputError(f'{file} is not JSON with a "design" list; check the file') from None
    return listed


def _in_table(text: str, file: str, names: Sequence[str]) -> Reals:
    table = parse_table(text, file)
    header, is_history = table.header or [], table.find("iteration") is not None
    headings = history_headings(names) if is_history else list(names)
    stations = sum(bool(re.fullmatch(r"b\d+", column_key(cell))) for cell in header)
    if stations and all(re.fullmatch(r"b\d+", name) for name in names):
        headings = [f"b{i + 1}" for i in range(stations)]  # however many the file has
    if any(table.find(heading) is not None for heading in headings):
        if len(table.rows) > 1 and not is_history:
            raise table.error(table.rows[1], "a second design. Keep one row.")
        return table.named(*([heading] for heading in headings))[-1]
    if table.width == 1 or len(table.rows) == 1:
        return table.series()
    column = table.find("b", "half-width", "design", "value")
    values = table.series() if column is None else table.numbers([column])[:, 0]
    # Rows may name their variables, and then need not be in order.
    labels = [row.cells[1 if column == 0 else 0] for row in table.rows]
    if sorted(labels) == sorted(names):
        return values[[labels.index(name) for name in names]]
    places = [place for label in labels if (place := to_number(label.lstrip("bB_"))) is not None]
    return values[np.argsort(places)] if len(places) == len(values) else values
