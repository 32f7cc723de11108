"""What the lines above an outline's table say of its columns: which is which, and in what unit.

A line either has a heading for each column, or is prose. Prose counts only where a phrase is
plainly about the table, so that a title such as "1 inch horn, rev D" changes nothing.
"""

import logging
import re
from dataclasses import dataclass, field
from itertools import chain
from typing import NamedTuple

from hornopt.core.errors import InputError
from hornopt.files.tables import Table
from hornopt.waveguide.outlines import words as vocabulary
from hornopt.waveguide.outlines.words import (
    ACROSS,
    AXIAL,
    DIAMETER,
    RADIUS,
    are_known,
    are_units,
    measures_of,
    unit_of,
    words_of,
)

log = logging.getLogger(__name__)

NAME_THEM = "Name the columns as in 'x [mm], r [mm]' or 'x [in], diameter [in]'."

_OPENWIND_OPTION = re.compile(r"(?i)\s*(diameter|version)\s*=\s*(\S+)\s*")
_BETWEEN_PHRASES = re.compile(r"[,;]|\.(?:\s|$)|\band\b|\bvs\b")
_NUMBERED_COLUMN = re.compile(r"(?i)\bcol(?:umn)? ?([1-9])\b|\b(first|1st|second|2nd) column\b")
_ORDINALS = {"first": 1, "1st": 1, "second": 2, "2nd": 2}
# A phrase about one size, such as 'mouth diameter' or '1 inch', says nothing of the columns.
_OF_ONE_PLACE = re.compile(r"(?i)(?<!from )(?<!from the )(?:throat|mouth|driver)|(?<![\w^*])\d")
_STATED_UNIT = re.compile(
    r"(?i)(?:\bunits?\W+(?:are )?|\bin |[(\[])([mc]?m|in(?:ch(?:es)?)?|\w*met(?:re|er)s?)\b"
)
# Where spaces separate the columns, a unit stands apart from its name: 'x [mm] r in mm'.
_BETWEEN_HEADINGS = re.compile(r"(?<!\bin) (?![\[(/]|in\b|[mc]?m(?:\b|[2²]))")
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
class Headings:
    """The words above a table's data.

    Attributes
    ----------
    columns
        Those of each column: from a row of names, a row of units, or "column 2 is …".
    units, measures
        The units, and the measures across the bore, that prose states for the table.
    doubts
        Phrases that speak of a diameter or an area, but perhaps not of the table's.
    options
        openwind's, such as "! diameter = True", in lower case.
    """

    columns: list[list[str]]
    units: list[str] = field(default_factory=list)
    measures: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)
    options: dict[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, table: Table) -> "Headings":
        """Read them from the data upwards. Only the nearest row of names is the header."""
        count = len(table.rows[0].cells)
        found, has_names = cls([[] for _ in range(count)]), False
        for row in reversed(table.preamble):
            text = (", " if table.delimiter in ",;" else " ").join(row.cells)
            is_comment = row.line in table.comment_lines
            if option := _OPENWIND_OPTION.fullmatch(text):
                found.options[option[1].lower()] = option[2].lower()
            elif not has_names and (cells := _headings(row.cells, text, count, is_comment)):
                found.columns = [new + old for new, old in zip(cells, found.columns, strict=True)]
                has_names = not are_units([*chain(*cells)])
            else:
                for phrase in _BETWEEN_PHRASES.split(text):
                    found._read_phrase(phrase)
        return found

    def _read_phrase(self, phrase: str) -> None:
        numbered, rest = _NUMBERED_COLUMN.search(phrase), _NUMBERED_COLUMN.sub("", phrase)
        if _OF_ONE_PLACE.search(rest):
            return
        words = words_of(rest)
        number = int(numbered[1] or _ORDINALS[numbered[2].lower()]) if numbered else 0
        if 0 < number <= len(self.columns):
            self.columns[number - 1] += words
        elif are_known(words):
            self.measures |= measures_of(words)
            self.units += [word for word in words[-1:] if are_units([word])]
        else:
            self.units += [unit.lower() for unit in _STATED_UNIT.findall(rest)]
            if measures_of([word for word in words if len(word) > 1]) - {RADIUS}:
                self.doubts.append(phrase.strip())

    def unit(self, file: str) -> float | None:
        """The mm in the unit of columns that name none, if any. openwind's is the metre."""
        stated = {unit for word in self.units if (unit := unit_of([word]))}
        if len(stated) > 1:
            raise InputError(f"{file}: the lines above the data state two units. {NAME_THEM}")
        return next(iter(stated), vocabulary.METRE if self.options else None)

    def measure(self, named: set[str], file: str) -> str:
        """What the column across the bore holds, if its heading has `named` that or nothing."""
        if "diameter" in self.options:
            return DIAMETER if self.options["diameter"] in ("true", "1", "yes") else RADIUS
        if len(said := named if named & self.measures else named | self.measures) > 1:
            raise InputError(
                f"{file}: the lines above the data speak of the {' and the '.join(sorted(said))}; "
                "keep the one that the column holds"
            )
        if self.doubts and not said:
            raise InputError(
                f"{file}: '{self.doubts[0]}' leaves it open whether the rows are radii. {NAME_THEM}"
            )
        return next(iter(said), RADIUS)


def _headings(cells: list[str], text: str, count: int, is_comment: bool) -> list[list[str]] | None:
    """The words of each column's heading, if the line has those."""
    phrases = [each for each in _BETWEEN_PHRASES.split(text) if not _OF_ONE_PLACE.search(each)]
    for way in (cells, _BETWEEN_HEADINGS.split(" ".join(cells)), phrases):
        words = list(map(words_of, way))
        if len(way) != count or (count == 2 and any(map(_OF_ONE_PLACE.search, way))):
            continue
        if any(each and are_units(each) for each in words):
            is_prose = _STATED_UNIT.match(text.lstrip("([")) or (count == 2 and not all(words))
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
    return [unit_of(words) or headings.unit(file) for words in chosen]


def find_columns(headings: Headings, file: str) -> Columns:
    """The columns of x and of the size across; an `InputError` if they are not clear."""
    words = headings.columns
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
    measure = headings.measure(measures_of(words[across[0]]), file)
    units = first or second or 1, second or first or 1
    if bool(first) != bool(second) and units[0] != 1:
        log.warning("%s names the unit of one column only; the other is taken to share it.", file)
    along, wide = map(vocabulary.SYMBOLS.get, units)
    square = "²" * (measure == vocabulary.AREA)
    log.info(
        f"{file} is read with x in {along} in column {axial[0] + 1}, and the {measure} in "
        f"{wide}{square} in column {across[0] + 1}."
    )
    return Columns(axial[0], across[0], measure, units)
