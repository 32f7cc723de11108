"""Designs and samples from users: as arrays, typed in, or from files."""

import json
import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hornopt.acoustics.seam import Reals
from hornopt.errors import InputError
from hornopt.files.cells import to_number
from hornopt.files.tables import MAX_TABLE_BYTES, column_key, parse_table, read_table
from hornopt.files.text import read_text
from hornopt.horn.case import MAX_SAMPLES
from hornopt.noise.inputs import as_vector

_SAMPLE_COLUMNS = ("k", "wave number"), ("z_lower", "z_l"), ("z_upper", "z_u")
_IMPOSSIBLE = "k must be positive and finite, and each z positive (inf is a rigid wall)"


def as_design(design: ArrayLike, stations: int | None = None) -> Reals:
    widths = as_vector(design, "the design")
    if stations is not None and widths.size != stations:
        raise InputError(
            f"the design has {widths.size} half-widths, and the case has {stations} stations; "
            "give one for each"
        )
    if widths.min() <= 0:
        raise InputError(
            f"half-widths must be positive, and b{widths.argmin() + 1} is {widths.min():g}"
        )
    return widths


def _impossible(samples: Reals) -> np.ndarray:
    return ~(samples > 0).all(axis=1) | np.isinf(samples[:, 0])


def as_samples(samples: ArrayLike) -> Reals:
    try:
        rows = np.array(samples, float, ndmin=2)
    except (TypeError, ValueError):
        rows = np.zeros((0, 0))
    if rows.shape[1:] != (3,) or not 1 <= len(rows) <= MAX_SAMPLES:
        raise InputError(f"samples must be 1 to {MAX_SAMPLES:,} rows of (k, z_lower, z_upper)")
    if (wrong := _impossible(rows)).any():
        raise InputError(f"{_IMPOSSIBLE}; found (k, z_lower, z_upper) = {rows[wrong][0].tolist()}")
    return rows


def read_samples(path: Path) -> Reals:
    table = read_table(path)
    if len(table.rows) > MAX_SAMPLES:
        raise InputError(f"{path} has more than the limit of {MAX_SAMPLES:,} samples; split it")
    rows = table.named(*_SAMPLE_COLUMNS)
    if (wrong := _impossible(rows)).any():
        raise table.error(table.rows[int(wrong.argmax())], _IMPOSSIBLE)
    return rows


def parse_numbers(text: str) -> list[float] | None:
    """'0.8,1.2', '0.8 1.2' or '0,8;1,2' as numbers, or None."""
    cells = re.split(r"\s*;\s*" if ";" in text else r"\s*,\s*|\s+", text.strip(" []()"))
    numbers = [number for cell in cells if (number := to_number(cell)) is not None]
    return numbers if len(numbers) == len(cells) else None


def read_design(source: str) -> Reals:
    """Half-widths typed in, or from a table, a result's JSON or a run folder."""
    if (numbers := parse_numbers(source)) is not None:
        return as_design(numbers)
    path = Path(source)
    if source != "-" and not (source and os.path.exists(source)):  # noqa: PTH110 - never raises
        raise InputError(
            f"the design '{source}' is neither numbers, as in 0.9,1.2,1.6, nor a file or run folder"
        )
    if path.is_dir():
        finished = path / "result.json"
        path = finished if finished.exists() else path / "history.csv"
    text = read_text(path, MAX_TABLE_BYTES)
    if text.lstrip().startswith(("{", "[")):
        try:
            content = json.loads(text)
            listed = content["design"] if isinstance(content, dict) else content
        except (ValueError, KeyError, RecursionError):
            raise InputError(f'{path} is not JSON with a "design" list; check the file') from None
        return as_design(listed)
    return as_design(_design_in_table(text, str(path)))


def _design_in_table(text: str, name: str) -> Reals:
    table = parse_table(text, name)
    stations = sum(bool(re.fullmatch(r"b\d+", column_key(cell))) for cell in table.header or [])
    if stations:
        if len(table.rows) > 1 and table.find("iteration") is None:
            raise table.error(table.rows[1], "a second design. Keep one row.")
        return table.named(*[[f"b{i + 1}"] for i in range(stations)])[-1]
    column = table.find("b", "half-width", "design")
    if table.width == 1 or len(table.rows) == 1:
        return table.series()
    widths = table.series() if column is None else table.numbers([column])[:, 0]
    # Rows may name their stations, and then need not be in order.
    labels = [row.cells[1 if column == 0 else 0].lstrip("bB_") for row in table.rows]
    places = [place for label in labels if (place := to_number(label)) is not None]
    return widths[np.argsort(places)] if len(places) == len(widths) else widths
