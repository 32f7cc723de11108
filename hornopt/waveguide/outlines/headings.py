"""Which columns of an outline's table are which, and in what unit.

A line about the table has a heading for each column, or is an option of openwind's, or is `Prose`.
"""

import logging
import re
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from hornopt.core.errors import InputError
from hornopt.core.names import BRACKETS
from hornopt.files.cells import COMMENT_MARK, Row, split
from hornopt.files.tables import Table
from hornopt.studies.units import is_unit
from hornopt.waveguide.outlines import words as vocabulary
from hornopt.waveguide.outlines.prose import BETWEEN_PHRASES, OF_ONE_PLACE, STATED_UNIT, Prose
from hornopt.waveguide.outlines.words import (
    ACROSS,
    AXIAL,
    DIAMETER,
    RADIUS,
    are_known,
    are_units,
    in_plain_words,
    measures_of,
    unit_of,
    words_of,
)

log = logging.getLogger(__name__)

NAME_THEM = "Name the columns as in 'x [mm], r [mm]' or 'x [in], diameter [in]'."

_OPENWIND_OPTION = re.compile(
    r"(?i)(\W)\W*(?:diameter\s*[=:]\s*(true|yes|1|false|no|0)|version\s*=\s*\S+)\s*(?:#.*)?"
)
_OPENWIND_MARK, _TRUE = "!", ("true", "yes", "1")
# Where spaces separate the columns, a unit stands apart from its name: 'x [mm] r in mm'.
_BETWEEN_HEADINGS = re.compile(r"(?<!\bin) (?![\[(/]|in\b|[mc]?m(?:\b|[2²]))")
_OF_A_COLUMN = re.compile(r"(?i)\b(?:r|column|values)\b")
_OUTSIDE = {"outer", "outside", "external"}


class Columns(NamedTuple):
    """The two columns of an outline.

    Attributes
    ----------
    axial, across
        Their indices.
    measure
        What the second holds: `RADIUS`, `DIAMETER` or `AREA`.
    units
        The mm in the unit of length of each.
    """

    axial: int
    across: int
    measure: str
    units: tuple[float, float]


@dataclass
class Headings(Prose):
    """All that is said of a table. Its `columns` have the words of a row of names or units too.

    Attributes
    ----------
    is_openwind
        Whether it has an option of that program, such as "! diameter = True".
    option
        The measure which that one gives. openwind's files call the column r in any case.
    """

    is_openwind: bool = False
    option: str | None = None

    @classmethod
    def of(cls, table: Table) -> "Headings":
        """Read them from the data upwards. Only the nearest row of names is the header."""
        count, comments = max(len(row.cells) for row in table.rows), dict(table.comments)
        found, has_names = cls([[] for _ in range(count)]), False
        for row, is_comment in _lines_above(table):
            cells = list(map(in_plain_words, row.cells))
            text = (", " if table.delimiter in ",;" else " ").join(cells)
            if is_comment and found._read_option(comments.pop(row.line)):
                continue
            if not has_names and _has_spare_headings(cells, count, is_comment):
                if table.delimiter != " ":
                    found.read(", ".join(cells[count:]))
                    cells = cells[:count]
                elif not _headings(cells, text, count, is_comment):
                    cause = (
                        f"{len(cells)} headings for {count} values. Give each column one heading."
                    )
                    raise table.error(row, cause)
            if not has_names and (words := _headings(cells, text, count, is_comment)):
                found.columns = [new + old for new, old in zip(words, found.columns, strict=True)]
                has_names = not are_units([*chain(*words)])
            else:
                found.read(text)
        for comment in dict.fromkeys(comments.values()):  # those beside rows, or below them
            if not found._read_option(comment):
                found.read(comment)
        return found

    def _read_option(self, comment: str) -> bool:
        """Take in a comment if it is one of openwind's options, and tell whether it is."""
        if option := _OPENWIND_OPTION.fullmatch(comment):
            self.is_openwind |= option[1] == _OPENWIND_MARK
            if option[2]:
                self.option = DIAMETER if option[2].lower() in _TRUE else RADIUS
        return bool(option)

    def unit(self, file: str) -> float | None:
        """The mm in the unit of columns that name none, if any. openwind's is the metre."""
        stated = {unit for word in self.units if (unit := unit_of([word]))}
        if len(stated) > 1:
            raise InputError(f"{file}: the lines above the data state two units. {NAME_THEM}")
        return next(iter(stated), vocabulary.METRE if self.is_openwind else None)

    def measure(self, named: set[str], file: str) -> str:
        """What the column across the bore holds, if its heading has `named` that or nothing."""
        said = named if named & self.measures else named | self.measures
        if self.option:
            said = said - {RADIUS} | {self.option}
        if len(said) > 1:
            raise InputError(
                f"{file}: the lines above the data mention the {' and the '.join(sorted(said))}; "
                "mention only the quantity that the column contains"
            )
        if self.doubts and not said:
            raise InputError(
                f"{file}: because of the text '{self.doubts[0]}', it is not clear whether the "
                f"values are radii. {NAME_THEM}"
            )
        for doubt in filter(_OF_A_COLUMN.search, self.doubts) if said == {RADIUS} else ():
            log.warning(
                f"{file}: the values are read as radii, as the file names them, although it also "
                f"says '{doubt}'."
            )
        return next(iter(said), RADIUS)


def _lines_above(table: Table) -> list[tuple[Row, bool]]:
    """The lines above the data, the nearest first, and whether each is a comment."""
    rows = {row.line: (row, False) for row in table.titles}
    for header in table.headers:
        if header.line in rows:
            rows[header.line] = header, False
    for line, comment in table.comments.items():
        if line < table.rows[0].line and line not in rows:
            text = COMMENT_MARK.sub("", comment, count=1)
            rows[line] = Row(line, split(text, table.delimiter)), True
    return sorted(rows.values(), reverse=True)


def _has_spare_headings(cells: list[str], count: int, is_comment: bool) -> bool:
    """Whether a header goes on beyond the rows, as 'x,d,note' does if no row has a note."""
    if len(cells) <= count or (is_comment and cells[0]):  # such a comment is read as prose
        return False
    names = [words for words in map(words_of, cells[:count]) if _is_heading(words)]
    return any(AXIAL & {*words} for words in names) and any(map(measures_of, names))


def _headings(cells: list[str], text: str, count: int, is_comment: bool) -> list[list[str]] | None:
    """The words of each column's heading, if the line has those."""
    phrases = [each for each in BETWEEN_PHRASES.split(text) if not OF_ONE_PLACE.search(each)]
    for way in (cells, _BETWEEN_HEADINGS.split(" ".join(" ".join(cells).split())), phrases):
        words = list(map(words_of, way))
        if len(way) != count or (count == 2 and any(map(OF_ONE_PLACE.search, way))):
            continue
        if any(each and are_units(each) for each in words):
            is_prose = STATED_UNIT.match(text.lstrip("([")) or (count == 2 and not all(words))
            if are_units([*chain(*words)]) and not is_prose:
                return words
        # A header may have columns that we do not know, but a title would pass for that.
        elif (all if is_comment and count == 2 else any)(map(_is_heading, words)):
            return words
    return None


def _is_heading(words: list[str]) -> bool:
    """Whether these are the name of one column, or any one word with a unit."""
    names_both = AXIAL & {*words} and measures_of(words)
    return not names_both and (are_known(words) or (len(words) > 1 and are_known(words[1:])))


def stated_units(headings: Headings, places: tuple[int, ...], file: str) -> list[float | None]:
    """The mm in the unit of each of these columns; None where nothing says."""
    chosen = [headings.columns[place] for place in places]
    if strange := vocabulary.OTHER_UNITS.intersection(chain(*chosen, headings.units)):
        raise InputError(
            f"{file}: '{min(strange)}' is not understood; use mm, cm, m or inches. {NAME_THEM}"
        )
    units = [unit_of(words) or headings.unit(file) for words in chosen]
    if headings.hints and not all(map(unit_of, chosen)) and headings.unit(file) != 1:
        log.warning(f"{file}: its unit is taken from '{headings.hints[0]}'. {NAME_THEM}")
    return units


def _warn_of_unknown_name(table: Table, headings: Headings, column: int) -> None:
    """A column whose heading is not understood may well hold diameters."""
    own = headings.columns[column]
    if measures_of(own) or "y" in own or headings.measures or headings.option or not table.headers:
        return
    header = table.headers[0].cells
    is_a_title = not table.titles and not any(AXIAL & {*words_of(each)[:1]} for each in header)
    name = "".join(header[column : column + 1]).strip()
    if not (is_a_title or "=" in name or are_units(re.findall(r"[^\W\d_]+", name.lower()))):
        log.warning(
            f"{table.name}: the heading '{name}' is not understood, so the column is read as the "
            f"radius. {NAME_THEM}"
        )


def _check_unknown_units(table: Table, places: tuple[int, int]) -> None:
    """A unit that is none of our lengths, as in 'x [nm]', must not be read as mm."""
    for row in table.headers:
        for cell in (row.cells[i] for i in places if i < len(row.cells)):
            stated = re.findall(BRACKETS, cell) if row is table.headers[0] else [cell]
            for unit in (text.strip("()[] ") for text in stated):
                words = words_of(in_plain_words(unit))
                if is_unit(unit) and unit != "-" and not are_known(words):
                    cause = f"'{unit}' is not understood; use mm, cm, m or inches."
                    raise table.error(row, f"{cause} {NAME_THEM}")


def find_columns(table: Table, headings: Headings) -> Columns:
    """The columns of x and of the size across; an `InputError` if they are not clear."""
    words, file = headings.columns, table.name
    measures = [set() if _OUTSIDE & {*own} else measures_of(own) for own in words]
    candidates = [[i for i, own in enumerate(measures) if name in own] for name in ACROSS]
    across = next(filter(None, candidates), [i for i, own in enumerate(words) if "y" in own])
    axial = [i for i, own in enumerate(words) if AXIAL & {*own} and i not in across]
    if len(words) == 2:  # one without a name is the other one, and x comes first
        axial = axial or [1 - across[0] if across else 0]
        across = across or [1 - axial[0]]
    if len(axial) != 1 or len(across) != 1:
        raise InputError(f"{file}: it is not clear which columns are x and r. {NAME_THEM}")
    first, second = stated_units(headings, (axial[0], across[0]), file)
    _check_unknown_units(table, (axial[0], across[0]))
    measure = headings.measure(measures_of(words[across[0]]), file)
    _warn_of_unknown_name(table, headings, across[0])
    units = first or second or 1, second or first or 1
    if bool(first) != bool(second) and units[0] != 1:
        log.warning(
            "%s names the unit of one column only; the same unit is assumed for the other column.",
            file,
        )
    along, wide = map(vocabulary.SYMBOLS.get, units)
    if along != wide and "inch" in (along, wide):  # "r_in" may be an inner radius
        log.warning(f"{file} is read with x in {along}, but the {measure} in {wide}.")
    square = "²" * (measure == vocabulary.AREA)
    log.info(
        f"{file} is read with x in {along} in column {axial[0] + 1}, and the {measure} in "
        f"{wide}{square} in column {across[0] + 1}."
    )
    return Columns(axial[0], across[0], measure, units)
