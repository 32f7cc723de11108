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
_SUSPECT_THROAT = 0.5  # mm; a smaller radius suggests that the table is in another unit
# The mm in each unit. A plural's "s" is removed before the look-up, hence "inche".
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
# A comment that states the table's unit. 'A horn for a 1 inch driver' is not one.
_NAMES_A_UNIT = re.compile(
    r"(?i)\bunits?\b|\bin (?:[mc]?m|inches|\w*met(?:re|er)s)\b|[(\[](?:[mc]?m|in\w*)[)\]]"
)
_NAME_THEM = "Name the columns as in 'x [mm], r [mm]' or 'x [in], diameter [in]'."


def _words(text: str) -> list[str]:
    """The words of a heading in lower case, where 'radiusMm' and 'xmm' are two each."""
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[xzrdXZRD])(?=[mc]m\b)", " ", text)
    return re.findall(r'[^\W\d_]+|"', parted.lower())


def _unit(words: list[str]) -> float | None:
    """The mm in the last unit among the words, since in 'x in mm' the first is no inch."""
    units = [_MM.get(word, _MM.get(word.removesuffix("s"))) for word in words]
    return next((unit for unit in reversed(units) if unit), None)


def _headings(table: Table) -> tuple[list[list[str]], list[str]]:
    """The words above each column, and those of other lines above the data that state a unit.

    A column's words come from a row of names, and perhaps from a row of units below that.
    """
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
    """Read a table of at least two columns, in which '90,130' is therefore two numbers."""
    table = read_table(path, MAX_POINTS)
    if table.width > 1:
        return table
    rows = [Row(line, cells[0].split(",")) for line, cells in table.rows]
    above = [Row(line, cells[0].split(",")) for line, cells in table.preamble]
    return Table(table.name, None, rows, ",", tuple(above))


def _find_columns(columns: list[list[str]], name: str) -> tuple[int, int, bool]:
    """The index of the axial column, that of the radial one, and whether it holds diameters."""

    def named(kinds: set[str], other: set[str]) -> list[int]:
        return [i for i, words in enumerate(columns) if kinds & {*words} and not other & {*words}]

    diameters = named(_DIAMETER, set())
    across = named(_RADIUS - {"y"}, _DIAMETER) or diameters or named({"y"}, set())
    axial = [i for i in named(_AXIAL, set()) if i not in across]
    if len(columns) == 2:  # one without a name is the other one, and x comes first
        axial = axial or [1 - across[0] if across else 0]
        across = across or [1 - axial[0]]
    if len(axial) != 1 or len(across) != 1:
        raise InputError(f"{name}: it is not clear which columns are x and r. {_NAME_THEM}")
    return axial[0], across[0], across[0] in diameters


def read_outline(path: Path) -> Reals:
    """The outline in a user's table, as rows (x, r) in mm from the throat's rim.

    The table may give radii or diameters, in mm, cm, m or inches. Without a unit it is in mm.

    Raises
    ------
    InputError
        If the columns or their unit are unclear, or `as_outline` refuses the points.
    """
    table = _read(path)
    columns, notes = _headings(table)
    axial, across, is_diameter = _find_columns(columns, table.name)
    chosen = [columns[axial], columns[across]]
    if strange := _OTHER_UNITS.intersection(chain(*chosen, notes)):
        raise InputError(
            f"{table.name}: '{min(strange)}' is not understood; give a radius or a diameter, in "
            f"mm, cm, m or inches. {_NAME_THEM}"
        )
    units = [_unit(words) or _unit(notes) for words in chosen]
    if None in units and any(units):
        log.warning("%s names the unit of one column only; the other is taken to share it.", path)
    scales = np.array([unit or units[0] or units[1] or 1 for unit in units])
    points = table.numbers([axial, across]) * scales
    if is_diameter:
        points[:, 1] /= 2
    try:
        return as_outline(points)
    except InputError as error:
        raise InputError(f"{table.name}: {error}") from None


def as_outline(points: Reals) -> Reals:
    """Rows (x, r) in mm as an outline: without repeated points or the throat's centre.

    `InputError` is raised if they run from the mouth to the throat, or bound no air.
    """
    points = without_repeats(points)
    if len(points) > 1 and points[0, 1] == 0 and points[0, 0] == points[1, 0]:
        points = points[1:]  # the throat's centre
    steps = np.diff(points, axis=0)
    if points[-1, 1] > 0 and points[-1, 0] < points[0, 0] and (steps[:, 0] <= 0).all():
        raise InputError(
            "x falls all along the outline. List it from the throat, with x rising to the mouth."
        )
    check_outline(points)
    if points[0, 1] < _SUSPECT_THROAT:
        log.warning("The throat's radius is %.3g mm; if not, name the unit.", points[0, 1])
    return points


def read_target(path: Path) -> Reals:
    """The target pattern in a user's table, as rows (frequency, angle, level, weight).

    These are in Hz, degrees and dB. Without their columns, frequencies are NaN and weights are 1.

    Raises
    ------
    InputError
        If a value is out of range, or one frequency has the same angle twice.
    """
    table = _read(path)
    if table.header is None and table.width == 2:
        pattern = table.numbers([0, 1])
    else:
        pattern = table.named(["angle", "theta", "deg"], ["level", "target", "db", "spl"])

    def optional(default: float, *headings: str) -> Reals:
        place = table.find(*headings)
        return np.full(len(pattern), default) if place is None else table.numbers([place])[:, 0]

    frequencies, weights = optional(np.nan, "frequency", "f", "hz"), optional(1, "weight")
    rows, angles = np.column_stack([frequencies, pattern, weights]), pattern[:, 0]
    is_bad = ~np.isfinite(pattern).all(axis=1) | (frequencies <= 0) | (weights < 0)
    if (bad := np.flatnonzero(is_bad | (angles < 0) | (angles > 180))).size:
        raise table.error(
            table.rows[bad[0]],
            "give an angle from 0 to 180, a finite level, a frequency > 0 and a weight >= 0.",
        )
    if len(np.unique(np.nan_to_num(rows[:, :2]), axis=0)) < len(rows):
        raise InputError(f"{table.name} gives one angle two levels; keep one")
    return rows
