"""Users' tables: an outline in any unit of length, and a target pattern."""

import logging
import re
from itertools import chain
from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.cells import Row
from hornopt.files.tables import Table, read_table
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.polyline import without_repeats

log = logging.getLogger(__name__)

MAX_POINTS = 20_000
_MM = {
    **dict.fromkeys(("mm", "millimetre", "millimeter"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 10.0),
    **dict.fromkeys(("m", "metre", "meter"), 1000.0),
    **dict.fromkeys(("in", "inch", "inche", '"'), 25.4),
}
_AXIAL = {"x", "z", "axial", "axis", "length", "depth", "distance", "position", "pos", "l"}
_RADIUS = {"r", "radius", "radii", "rad", "radial", "y"}
_DIAMETER = {"d", "dia", "diam", "diameter", "diametre", "ø", "durchmesser"}
_OTHER_UNITS = {"ft", "foot", "feet", "um", "µm", "μm", "micron", "dm", "mil", "thou", "area"}
# 'A horn for a 1 inch driver' does not.
_NAMES_A_UNIT = re.compile(
    r"(?i)\bunits?\b|\bin (?:[mc]?m|inches|\w*met(?:re|er)s)\b|[(\[](?:[mc]?m|in\w*)[)\]]"
)
_NAME_THEM = "Name the columns as in 'x [mm], r [mm]' or 'x [in], diameter [in]'."


def _words(text: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[xzrdXZRD])(?=[mc]m\b)", " ", text)
    return re.findall(r'[^\W\d_]+|"', parted.lower())


def _unit(words: list[str]) -> float | None:
    """The last one named, since in 'x in mm' the first is no inch."""
    units = [_MM.get(word, _MM.get(word.removesuffix("s"))) for word in words]
    return next((unit for unit in reversed(units) if unit), None)


def _headings(table: Table) -> tuple[list[list[str]], list[str]]:
    """The words above each column, from a row of names and perhaps one of units, and the rest."""
    columns: list[list[str]] = [[] for _ in range(len(table.rows[0].cells))]
    notes, is_heading = [], True
    for row in reversed(table.preamble):
        # Where spaces separate the columns, 'x [mm] r [mm]' has fallen into four cells.
        joined = re.sub(r"\0(?=[\[(/])|\0in\0|\0(?=(?:mm|cm|m)\b)", " ", "\0".join(row.cells))
        cells = row.cells if len(row.cells) == len(columns) else joined.split("\0")
        words = [_words(cell) for cell in cells]
        if is_heading and len(cells) == len(columns) and words[0][:1] not in (["unit"], ["units"]):
            columns = [new + old for new, old in zip(words, columns, strict=True)]
            is_heading = not {*_AXIAL, *_RADIUS, *_DIAMETER}.intersection(chain(*words))
        elif _NAMES_A_UNIT.search(text := " ".join(row.cells)):
            notes += _words(text)
    return columns, notes


def _read(path: Path) -> Table:
    """One column is never enough here, so '90,130' is two numbers."""
    table = read_table(path, MAX_POINTS)
    if table.width > 1:
        return table
    rows, above = (
        [Row(line, cells[0].split(",")) for line, cells in part]
        for part in (table.rows, table.preamble)
    )
    return Table(table.name, None, rows, ",", tuple(above))


def read_outline(path: Path) -> Reals:
    """Rows (x, r) in mm, from the throat's rim."""
    table = _read(path)
    columns, notes = _headings(table)

    def named(kinds: set[str], other: set[str]) -> list[int]:
        return [i for i, words in enumerate(columns) if kinds & {*words} and not other & {*words}]

    diameters = named(_DIAMETER, set())
    across = named(_RADIUS - {"y"}, _DIAMETER) or diameters or named({"y"}, set())
    axial = [i for i in named(_AXIAL, set()) if i not in across]
    if len(columns) == 2:
        axial = axial or [1 - across[0] if across else 0]
        across = across or [1 - axial[0]]
    if len(axial) != 1 or len(across) != 1:
        raise InputError(f"{table.name}: it is not clear which columns are x and r. {_NAME_THEM}")
    chosen = [columns[i] for i in axial + across]
    if strange := _OTHER_UNITS.intersection(chain(*chosen, notes)):
        raise InputError(
            f"{table.name}: '{min(strange)}' is not understood; give a radius or a diameter, in "
            f"mm, cm, m or inches. {_NAME_THEM}"
        )
    units = [_unit(words) or _unit(notes) for words in chosen]
    if None in units and any(units):
        log.warning("%s names the unit of one column only; the other is taken to share it.", path)
    scales = np.array([unit or units[0] or units[1] or 1 for unit in units])
    points = table.numbers(axial + across) * scales / [1, 1 + (across[0] in diameters)]
    try:
        return as_outline(points)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def as_outline(points: Reals) -> Reals:
    points = without_repeats(points)
    if len(points) > 1 and points[0, 1] == 0 and points[0, 0] == points[1, 0]:
        points = points[1:]  # the throat's centre
    steps = np.diff(points, axis=0)
    if points[-1, 1] > 0 and points[-1, 0] < points[0, 0] and (steps[:, 0] <= 0).all():
        raise InputError(
            "x falls all along the outline. List it from the throat, with x rising to the mouth."
        )
    check_outline(points)
    if points[0, 1] < 0.5:
        log.warning("The throat's radius is %.3g mm; if not, name the unit.", points[0, 1])
    return points


def read_target(path: Path) -> Reals:
    """Rows of frequency (NaN for all), angle, level and weight."""
    table = _read(path)
    if table.header is None and table.width == 2:
        pattern = table.numbers([0, 1])
    else:
        pattern = table.named(["angle", "theta", "deg"], ["level", "target", "db", "spl"])
    extra = [
        np.full(len(pattern), default) if place is None else table.numbers([place])[:, 0]
        for place, default in (
            (table.find("frequency", "f", "hz"), np.nan),
            (table.find("weight"), 1),
        )
    ]
    rows = np.column_stack([extra[0], pattern, extra[1]])
    is_bad = ~np.isfinite(pattern).all(axis=1) | (rows[:, 0] <= 0) | (rows[:, 3] < 0)
    if (bad := np.flatnonzero(is_bad | (rows[:, 1] < 0) | (rows[:, 1] > 180))).size:
        raise table.error(
            table.rows[bad[0]],
            "give an angle from 0 to 180, a finite level, a frequency > 0 and a weight >= 0.",
        )
    if len(np.unique(np.nan_to_num(rows[:, :2]), axis=0)) < len(rows):
        raise InputError(f"{table.name} gives one angle two levels; keep one")
    return rows
