"""A user's table of the target pattern."""

import logging
import re
from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.names import matches
from hornopt.files.cells import Row, number_columns
from hornopt.files.tables import Table, read_table
from hornopt.studies.units import Units, stated_factor
from hornopt.waveguide.outlines.reading import MAX_POINTS

log = logging.getLogger(__name__)

_COLUMNS = (
    ("frequency", "freq", "f", "hz"),
    ("angle", "theta", "deg"),
    ("level", "target", "db", "spl"),
    ("weight",),
)
_NEEDED = _COLUMNS[1:3]
_KILOHERTZ, _RADIAN = r"khz|kilohertz", r"rad(?:ians?)?"
_UNITS: list[tuple[Units, str]] = [
    ({"hz|hertz|1/s": 1, _KILOHERTZ: 1000}, "in Hz or kHz"),
    ({r"deg(?:rees?|s|\.)?|[°º]": 1, _RADIAN: 180 / np.pi}, "in degrees or radians"),
    ({r"db.*|decibels?": 1}, "in dB"),
    ({"%": 0.01}, "with no unit"),
]
_LIKE_A_NAME = re.compile(r"(?i)fr[eé]q|hz|hertz|weigh")
_ROUNDED_HALF_TURN = 180.1  # degrees; π as 3.142


def read_target(path: Path) -> Reals:
    """The target pattern in a user's table, as rows (frequency, angle, level, weight).

    These are in Hz, degrees and dB. Without their columns, frequencies are NaN and weights are 1.

    Raises
    ------
    InputError
        If a value is out of range, or one frequency has the same angle twice.
    """
    table = read_table(path, MAX_POINTS, has_columns=True)
    titles = [word for row in table.titles for cell in row.cells for word in cell.split()]
    header, places = table.header(*_COLUMNS), table.places(*_COLUMNS)
    if table.width == 2 and not table.headers and not all(matches(titles, _NEEDED)):
        places = [None, 0, 1, None]
        values = table.numbers([0, 1])
    else:
        given = zip(_COLUMNS, places, strict=True)
        values = table.named(*(own for own, i in given if i is not None or own in _NEEDED))
        _check_other_columns(table, header, places)
    present = {i: place for i, place in enumerate(places) if place is not None}
    rows = np.tile([np.nan, 0, 0, 1], (len(values), 1))
    rows[:, list(present)] = values * [_factor(table, header, *each) for each in present.items()]
    frequencies, angles, _, weights = rows.T
    angles[(angles > 180) & (angles < _ROUNDED_HALF_TURN)] = 180
    is_bad = ~np.isfinite(values).all(axis=1) | (frequencies <= 0) | (weights < 0)
    if (bad := np.flatnonzero(is_bad | (angles < 0) | (angles > 180))).size:
        raise table.error(
            table.rows[bad[0]],
            "give an angle from 0 to 180, a finite level, a frequency > 0 and a weight >= 0.",
        )
    if len(np.unique(np.nan_to_num(rows[:, :2]), axis=0)) < len(rows):
        raise InputError(
            f"{table.name} gives two levels for the same angle; keep only one of the rows"
        )
    return rows


def _factor(table: Table, header: Row, kind: int, place: int) -> float:
    """Of the unit of the column at `place`, which is the `kind`-th of the four."""
    units, wanted = _UNITS[kind]
    if header.cells and (factor := stated_factor(table, header, place, units, wanted)):
        return factor
    # Prose may name a unit too, as in "angles in rad". In "up to 8 kHz" it does not.
    prose = {row.line: " ".join(row.cells) for row in table.titles} | table.comments
    for unit in {_KILOHERTZ, _RADIAN} & {*units}:
        for line, text in prose.items():
            if found := re.search(rf"(?i)(?<!\d )(?<![^\W_])(?:{unit})\b", text):
                name = _COLUMNS[kind][0]
                cause = f"'{found[0]}' may be the unit of the {name}. State it in the header"
                raise table.error(Row(line, []), f"{cause}, as in '{name} [{found[0]}]'.")
    return 1


def _check_other_columns(table: Table, header: Row, places: list[int | None]) -> None:
    """A column of numbers that is passed over may hold the frequencies or the weights."""
    missing = " or ".join(own[0] for own, i in zip(_COLUMNS, places, strict=True) if i is None)
    for i in number_columns(table.rows[0].cells) if missing else ():
        if i not in places and (heading := "".join(header.cells[i : i + 1])):
            cause = (
                f"the column '{heading}' is not understood. If it is the {missing}, use that word "
                "as its heading"
            )
            if _LIKE_A_NAME.search(heading):
                raise table.error(header, f"{cause}, with any unit in brackets; or remove it.")
            log.warning(f"{table.name}, line {header.line}: {cause}.")
