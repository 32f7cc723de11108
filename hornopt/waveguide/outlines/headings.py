"""What the lines above an outline's table say of its columns: which is which, and in what unit."""

import logging
import re
from itertools import chain
from typing import NamedTuple

from hornopt.core.errors import InputError
from hornopt.files.tables import Table

log = logging.getLogger(__name__)

RADIUS, DIAMETER, AREA = "radius", "diameter", "area"
NAME_THEM = "Name the columns as in 'x [mm], r [mm]' or 'x [in], diameter [in]'."

# The mm in each unit. A plural's "s" is removed before the look-up, hence "inche".
_MM = {
    **dict.fromkeys(("mm", "millimetre", "millimeter"), 1.0),
    **dict.fromkeys(("cm", "centimetre", "centimeter"), 10.0),
    **dict.fromkeys(("m", "metre", "meter"), 1000.0),
    **dict.fromkeys(("in", "inch", "inche", '"'), 25.4),
}
_AXIAL = {"x", "z", "axial", "axis", "length", "depth", "distance", "position", "pos", "l"}
_SQUARE = "sq"  # the word that stands for the square in a unit
# The words for each measure across the bore. The single letters count in a heading alone.
_ACROSS = {
    RADIUS: {"r", "radius", "radii", "rad", "radial"},
    DIAMETER: {"d", "dia", "diam", "diameter", "diameters", "diametre", "ø", "durchmesser"},
    AREA: {"s", "a", "area", "areas", "fläche", _SQUARE},
}
_OTHER_UNITS = {"ft", "foot", "feet", "um", "µm", "μm", "micron", "dm", "mil", "thou"}
# A comment that states the table's unit. 'A horn for a 1 inch driver' is not one.
_NAMES_A_UNIT = re.compile(
    r"(?i)\bunits?\b|\bin (?:[mc]?m|inches|\w*met(?:re|er)s)(?:\b|[2²])|[(\[](?:[mc]?m|in\w*)[)\]]"
)
# A comment about one size, such as 'mouth diameter 260', says nothing of the columns.
_OF_ONE_PLACE = re.compile(r"(?i)throat|mouth|driver|(?<!column )(?<!col )(?<![a-z^])\d(?!nd)")
_OPENWIND_OPTION = re.compile(r"(?i)\s*(diameter|version)\s*=\s*(\S+)\s*")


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


class Headings(NamedTuple):
    """The words above a table's data.

    Attributes
    ----------
    columns
        Those of each column: from a row of names, and perhaps from a row of units below that.
    notes
        Those of other lines that state a unit.
    measures
        What other lines call the measure across the bore.
    options
        openwind's, such as "! diameter = True", in lower case.
    """

    columns: list[list[str]]
    notes: list[str]
    measures: set[str]
    options: dict[str, str]

    @classmethod
    def of(cls, table: Table) -> "Headings":
        """Read them, from the data upwards."""
        count = len(table.rows[0].cells)
        found, is_heading = cls([[] for _ in range(count)], [], set(), {}), True
        for row in reversed(table.preamble):
            text = (", " if table.delimiter in ",;" else " ").join(row.cells)
            if option := _OPENWIND_OPTION.fullmatch(text):
                found.options[option[1].lower()] = option[2].lower()
                continue
            words = [_words(cell) for cell in _cells(row.cells, text, count)]
            if is_heading and len(words) == count and words[0][:1] not in (["unit"], ["units"]):
                found.columns[:] = [
                    new + old for new, old in zip(words, found.columns, strict=True)
                ]
                is_heading = not _AXIAL.union(*_ACROSS.values()).intersection(chain(*words))
            elif not _OF_ONE_PLACE.search(text):
                found.measures.update(_measures([word for word in _words(text) if len(word) > 2]))
            if _NAMES_A_UNIT.search(text) and (
                len(words) != count or len(_units(_words(text))) == 1
            ):
                found.notes.extend(_words(text))
        return found

    @property
    def unit(self) -> float | None:
        """The mm in the unit of columns that name none, if any. openwind's is the metre."""
        return _unit(self.notes) or (_MM["m"] if self.options else None)

    def measure(self, named: set[str], file: str) -> str:
        """What the column across the bore holds, if its heading has `named` that or nothing."""
        if "diameter" in self.options:
            return DIAMETER if self.options["diameter"] in ("true", "1", "yes") else RADIUS
        if len(said := named if named & self.measures else named | self.measures) > 1:
            raise InputError(
                f"{file}: the lines above the data speak of the {' and the '.join(sorted(said))}; "
                "keep the one that the column holds"
            )
        return next(iter(said), RADIUS)


def _cells(cells: list[str], text: str, count: int) -> list[str]:
    """A line's cells, as many as there are columns if there is a way to read it so."""
    # Where spaces separate the columns, 'x [mm] r [mm]' has fallen into four cells.
    joined = re.sub(r"\0(?=[\[(/])|\0in\0|\0(?=(?:mm|cm|m)(?:\b|[2²]))", " ", "\0".join(cells))
    phrases = re.split(r"[,;]|\band\b|\bvs\b", text)
    is_sentence = _AXIAL & {*_words(phrases[0])} and not _OF_ONE_PLACE.search(text)
    ways = [cells, joined.split("\0"), *([phrases] if is_sentence else [])]
    return next((way for way in ways if len(way) == count), cells)


def _words(text: str) -> list[str]:
    """The words of a heading in lower case, where 'radiusMm' and 'xmm' are two each."""
    text = re.sub(
        r"(?i)(?<=[mn])(?:\^|\*\*)?[2²](?!\d)|\bsquare\b|\bsq(?=[mci])", f" {_SQUARE} ", text
    )
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\b[xzrdsXZRDS])(?=[mc]m\b)", " ", text)
    return re.findall(r'[^\W\d_]+|"', parted.lower())


def _units(words: list[str]) -> set[float]:
    return {unit for word in words if word != "in" and (unit := _unit([word]))}


def _unit(words: list[str]) -> float | None:
    """The mm in the last unit among the words, since in 'x in mm' the first is no inch."""
    units = [_MM.get(word, _MM.get(word.removesuffix("s"))) for word in words]
    return next((unit for unit in reversed(units) if unit), None)


def _measures(words: list[str]) -> set[str]:
    """Those that the words name. A whole word goes before a letter."""
    long = [word for word in words if len(word) > 1]
    found = [{name for name, own in _ACROSS.items() if own & {*some}} for some in (long, words)]
    return found[0] or found[1]


def stated_units(headings: Headings, places: tuple[int, ...], file: str) -> list[float | None]:
    """The mm in the unit of each of these columns; None where nothing says."""
    chosen = [headings.columns[place] for place in places]
    if strange := _OTHER_UNITS.intersection(chain(*chosen, headings.notes)):
        raise InputError(
            f"{file}: '{min(strange)}' is not understood; use mm, cm, m or inches. {NAME_THEM}"
        )
    return [_unit(words) or headings.unit for words in chosen]


def find_columns(headings: Headings, file: str) -> Columns:
    """The columns of x and of the size across; an `InputError` if they are not clear."""
    words, measures = headings.columns, list(map(_measures, headings.columns))
    candidates = [[i for i, own in enumerate(measures) if name in own] for name in _ACROSS]
    across = next(filter(None, candidates), [i for i, own in enumerate(words) if "y" in own])
    axial = [i for i, own in enumerate(words) if _AXIAL & {*own} and i not in across]
    if len(words) == 2:  # one without a name is the other one, and x comes first
        axial = axial or [1 - across[0] if across else 0]
        across = across or [1 - axial[0]]
    if len(axial) != 1 or len(across) != 1:
        raise InputError(f"{file}: it is not clear which columns are x and r. {NAME_THEM}")
    first, second = stated_units(headings, (axial[0], across[0]), file)
    if bool(first) != bool(second):
        log.warning("%s names the unit of one column only; the other is taken to share it.", file)
    measure = headings.measure(measures[across[0]], file)
    return Columns(axial[0], across[0], measure, (first or second or 1, second or first or 1))
