"""The units that a table states, for the models whose numbers are in fixed ones."""

import logging
import re
from collections.abc import Mapping, Sequence

from hornopt.core.names import BRACKETS
from hornopt.files.cells import Row
from hornopt.files.layout import is_row_of_units
from hornopt.files.tables import Table

log = logging.getLogger(__name__)

# The factor of each unit, by a regular expression for it.
type Units = Mapping[str, float]

CELSIUS, PER_LENGTH, RATIO = "in °C", "in 1/m, or with no unit", "relative to ρc, with no unit"
_SPELLINGS = {
    CELSIUS: r"(?:[°º]|deg(?:rees?)?)?[ _]?C(?:elsius)?|℃",
    PER_LENGTH: r"(?:1|rad) ?/ ?m|m\^?-1|m⁻¹",
    RATIO: r"(?:rho|ρ)\W?c",
}
# Units that the reader of tables does not need to know, but that are surely none of ours.
_FOREIGN = re.compile(
    r"(?i)F|fahrenheit|kelvin|\w*rayls?|\w*hertz|radians?|gon|lin(?:ear)?|[mkn]m|yd|px"
)
_NO_UNIT = re.compile(r"-*|1")


def is_unit(text: str) -> bool:
    """Whether a text is surely a unit."""
    return bool(text) and (is_row_of_units([text]) or bool(_FOREIGN.fullmatch(text)))


def stated_factor(table: Table, header: Row, place: int, units: Units, wanted: str) -> float | None:
    """The factor of the unit that stands in a column's heading or below it; None if none does.

    Another unit, or two that disagree, raise an `InputError` that asks for the `wanted` one. Words
    that may be no unit, as in "angle (off axis)", get a warning.
    """
    heading, factor = header.cells[place], None
    texts = [(header, text) for text in re.findall(BRACKETS, heading)]
    below = {row.line: row for row in table.titles + table.headers if row.line > header.line}
    for row in below.values():
        if row in table.headers or table.delimiter != " " or len(row.cells) == table.width:
            texts += [(row, text) for text in row.cells[place : place + 1]]
    for row, text in texts:
        unit = text.strip("()[] ").removeprefix("in ")
        found = next((units[each] for each in units if re.fullmatch(each, unit, re.I)), None)
        if found and factor in (None, found):
            factor = found
        elif _NO_UNIT.fullmatch(unit):
            continue
        elif found or is_unit(unit):
            raise table.error(row, f"'{heading}' cannot be read in '{unit}'. Give it {wanted}.")
        else:
            log.warning(
                f"{table.name}, line {row.line}: '{unit}' is not a known unit of "
                f"'{heading}'. Check that the column is {wanted}."
            )
    return factor


def check_unit(table: Table, header: Row, place: int, unit: str) -> None:
    """Refuse a column in another `unit`, which is `CELSIUS`, `PER_LENGTH` or `RATIO`."""
    stated_factor(table, header, place, {_SPELLINGS[unit]: 1}, unit)


def check_units(table: Table, columns: Sequence[Sequence[str]], units: Mapping[str, str]) -> None:
    """Apply `check_unit` to those `columns`, given by names and aliases, that have `units`."""
    for (name, *_), place in zip(columns, table.places(*columns), strict=True):
        if place is not None and name in units:
            check_unit(table, table.header(*columns), place, units[name])
