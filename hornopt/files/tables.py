"""The one reader of users' tables of numbers, and the writer of ours."""

import csv
import io
import logging
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hornopt.core.errors import InputError
from hornopt.files.atomic import plain, write_text
from hornopt.files.cells import Row, split_rows, to_number
from hornopt.files.summaries import is_called_total, summaries
from hornopt.files.text import decode, display_name, read_bytes

log = logging.getLogger(__name__)

MAX_TABLE_BYTES = 200_000_000
MAX_ROWS = 2_000_000
_SPARE_ROWS = 1000  # allowed beyond the limit, for titles and headers with digits in them
_WIDEST_CELL = 100  # bytes
_LAYOUT_ROWS = 500  # at the top of a file, from which the layout of the data is found
_SPACING_TOLERANCE = 1e-3  # relative; an index may have been printed with few digits
_LINE_OF_DATA = re.compile(rb"(?<![^\r\n])[ \t\0]*+(?![#%!/])[^\r\n\d]*+\d[^\r\n]*+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_USE_SEMICOLONS = "If the numbers have decimal commas, separate the columns with semicolons."
_FORMULA_SIGNS = ("=", "+", "-", "@", "\t", "\r")
_MISSING = {"na", "n/a", "null", "none", "nv", "err", "error", "failed"}


def column_key(heading: str) -> str:
    """A heading without case, units or punctuation: 'Z lower [-]' and 'z_lower' have one key."""
    return re.sub(r"\(.*\)|\[.*\]|[\W_]", "", heading.lower())


@dataclass(frozen=True)
class Table:
    """A user's table, split into cells that are still text.

    Attributes
    ----------
    name
        What messages call the file.
    header
        The columns' headings, if there are any.
    rows
        The rows of data; there is at least one.
    delimiter
        The character between cells.
    preamble
        Every line above the data, comments too.
    comment_lines
        The numbers of the lines that are comments.
    comments
        Each comment with its mark, by its line's number, wherever it stands.
    """

    name: str
    header: list[str] | None
    rows: list[Row]
    delimiter: str
    preamble: tuple[Row, ...] = ()
    comment_lines: frozenset[int] = frozenset()
    comments: dict[int, str] = field(default_factory=dict)

    @property
    def width(self) -> int:
        """The number of columns."""
        return len(self.header or self.rows[0].cells)

    def error(self, row: Row, cause: str) -> InputError:
        """An error to raise, whose message names the file and the line of `row`."""
        return InputError(f"{self.name}, line {row.line}: {cause}")

    def find(self, *headings: str) -> int | None:
        """The index of the column that has one of these headings, or None. Two are an error."""
        keys = set(map(column_key, headings))
        found = [i for i, cell in enumerate(self.header or []) if column_key(cell) in keys]
        if len(found) > 1:
            raise InputError(f"{self.name} has the column '{headings[0]}' twice; remove one")
        return found[0] if found else None

    def numbers(self, columns: Sequence[int], allow_infinite: bool = False) -> NDArray[np.float64]:
        """The values in the columns with these indices, with shape (rows, columns).

        Raises
        ------
        InputError
            If a cell is missing, no number, NaN, or infinite without `allow_infinite`; or if a
            comma may be either a decimal mark or a separator of thousands.
        """
        values = np.empty((len(self.rows), len(columns)))
        marks: dict[str, tuple[Row, str]] = {}  # the first cell with each decimal mark
        surely_decimal = self.delimiter == ";"
        for i, row in enumerate(self.rows):
            for j, column in enumerate(columns):
                cell = row.cells[column] if column < len(row.cells) else ""
                value = to_number(cell)
                if value is None or math.isnan(value) or (math.isinf(value) and not allow_infinite):
                    found = (
                        f"'{cell[:40]}' is not a finite number" if cell else "a value is missing"
                    )
                    raise self.error(row, f"{found} in column {column + 1}. Correct or remove it.")
                values[i, j] = value
                if "," in cell:
                    marks.setdefault(",", (row, cell))
                    surely_decimal = surely_decimal or not _THOUSANDS.fullmatch(cell)
                elif "." in cell:
                    marks.setdefault(".", (row, cell))
        if "," in marks and ("." in marks or not surely_decimal):
            row, cell = marks[","]
            other = f", as line {marks['.'][0].line} has a decimal point" if "." in marks else ""
            raise self.error(
                row,
                f"the comma in '{cell}' may be a decimal mark or may group thousands{other}. "
                "Write all numbers with a decimal point and no grouping.",
            )
        return values

    def named(self, *columns: Sequence[str]) -> NDArray[np.float64]:
        """The values in some columns, each given by its name and then its aliases.

        Infinite values are allowed. A column that is missing raises `InputError`.
        """
        for row in filter(is_called_total, self.rows):
            raise self.error(row, "this may be a total of other rows. Remove it, or rename it.")
        places = [self.find(*names) for names in columns]
        if missing := [names[0] for names, i in zip(columns, places, strict=True) if i is None]:
            if self.header is None and self.delimiter == "," and self.width > len(columns):
                raise self.error(
                    self.rows[0], f"{self.width} values, and no header that long. {_USE_SEMICOLONS}"
                )
            present = f"its header is {self.header}" if self.header else "it has no header"
            raise InputError(
                f"{self.name} has no column {', '.join(missing)}: above line {self.rows[0].line} "
                f"{present}. Name the columns {', '.join(names[0] for names in columns)}."
            )
        return self.numbers([i for i in places if i is not None], allow_infinite=True)

    def series(self, column: str | None = None) -> NDArray[np.float64]:
        """One list of values: the chosen column, the only row, or the only column but an index.

        `column` is a heading, or a column's number from 1.
        """
        if column is not None:
            place = self.find(column)
            if place is None and column.isdecimal() and 1 <= int(column) <= self.width:
                place = int(column) - 1
            if place is None:
                raise InputError(f"{self.name} has no column '{column}'; {self._choices()}")
            return self.numbers([place])[:, 0]
        if len(self.rows) == 1:
            return self.numbers(range(self.width))[0]
        numeric = [i for i in range(self.width) if self._holds_a_number(i)]
        values = self.numbers(numeric)
        is_index = [_is_evenly_spaced(each) for each in values.T]
        if len(numeric) == 1 and self.width > 1 and is_index[0]:
            cause = "the only column of numbers is evenly spaced, like an index. Check the others"
            raise self.error(self.rows[0], f"{cause}, or {self._choices()}")
        if len(numeric) == 1 or (len(numeric) == 2 and any(is_index)):
            return values[:, -1 if is_index[0] else 0]
        raise self.error(
            self.rows[0], f"{len(numeric)} columns hold numbers. Keep one, or {self._choices()}"
        )

    def _holds_a_number(self, column: int) -> bool:
        cells = (row.cells[column] for row in self.rows if column < len(row.cells))
        return any(to_number(cell) is not None for cell in cells)

    def _choices(self) -> str:
        return f"choose one with --column: {', '.join(self.header or [f'1 to {self.width}'])}"


def _is_evenly_spaced(values: NDArray[np.float64]) -> bool:
    steps = np.diff(values)
    return bool(steps[0] != 0 and np.allclose(steps, steps[0], rtol=_SPACING_TOLERANCE, atol=0))


def _pattern(row: Row) -> tuple[bool, ...]:
    """Which of a row's cells are numbers."""
    return tuple(to_number(cell) is not None for cell in row.cells)


def _find_data(rows: list[Row], delimiter: str, name: str) -> tuple[int, tuple[bool, ...]]:
    """The index of the first row of data, and the commonest `_pattern` that has a number."""
    patterns = [_pattern(row) for row in rows[:_LAYOUT_ROWS]]
    # On a tie the later shape wins, since titles come first.
    common = Counter(pattern for pattern in reversed(patterns) if any(pattern)).most_common(1)
    if not common:
        first = delimiter.join(rows[-1].cells)[:60]
        raise InputError(f"{name} holds no numbers; line {rows[-1].line} reads '{first}'")
    shape = common[0][0]
    start = patterns.index(shape)
    # A first row with a typing error or a gap is data all the same, and must not pass for a title.
    while start and _resembles_data(rows[start - 1], rows[: start - 1], shape):
        start -= 1
    return start, shape


def _find_header(above: list[Row], comments: list[Row], width: int) -> list[str] | None:
    """The last row of names among the lines `above` data that is `width` cells wide."""
    headings = [row for row in above if len(row.cells) >= width and not any(_pattern(row))]
    # NumPy writes its header as a comment, so comments count where nothing else does.
    comment_lines = {row.line for row in comments}
    headings = [row for row in headings if row.line not in comment_lines] or headings
    # A row of units in brackets may follow the names.
    headings = [row for row in headings if any(map(column_key, row.cells))]
    if not headings or (headings[-1].line in comment_lines and len(headings[-1].cells) != width):
        return None
    return headings[-1].cells


def parse_table(text: str, name: str, has_columns: bool = False) -> Table:
    """Find the delimiter, the header and the rows of data in a table's text.

    `has_columns` says that it must have more than one.

    Raises
    ------
    InputError
        If there are no numbers, text interrupts them, or a row has the wrong number of cells. The
        message begins with `name`.
    """
    rows, comment_rows, comments, delimiter = split_rows(text, name, has_columns)
    start, shape = _find_data(rows, delimiter, name)
    above = [row for row in rows[:start] + comment_rows if row.line < rows[start].line]
    header = _find_header(above, comment_rows, len(shape))
    data = _less_summaries(rows[start:], name)
    comment_lines = frozenset(row.line for row in comment_rows)
    table = Table(name, header, data, delimiter, tuple(sorted(above)), comment_lines, comments)
    for row in rows[:start]:
        if len(row.cells) == len(shape) and all(_pattern(row)):
            raise table.error(rows[start - 1], "text interrupts the numbers. Correct or remove it.")
    if start and re.search(r"\d[.,]\d", title := " ".join(rows[start - 1].cells)):
        log.warning("%s, line %d: '%s' is taken as a title.", name, rows[start - 1].line, title)
    for row in table.rows:
        if len(row.cells) > table.width or (len(row.cells) < table.width and header is None):
            fix = _USE_SEMICOLONS if delimiter == "," else "Give every row the same columns."
            raise table.error(
                row, f"{len(row.cells)} values where {table.width} are expected. {fix}"
            )
    return table


def _less_summaries(rows: list[Row], name: str) -> list[Row]:
    found = {row.line: row for row in summaries(rows)}
    for line, row in found.items():
        text = " ".join(row.cells)[:60]
        log.warning(f"{name}, line {line}: '{text}' sums up the rows above, and is left out.")
    return [row for row in rows if row.line not in found]


def _resembles_data(row: Row, above: list[Row], shape: tuple[bool, ...]) -> bool:
    """Whether a row just above the data is a faulty row of it, rather than a title or header."""
    text = " ".join(row.cells)
    if text.lower() in _MISSING or text.startswith("#"):
        return True
    has_a_word = re.search(r"[^\W\d_]{3}", text)
    if not has_a_word and re.match(r"\s*[-+.,*?<>~]*[\d*?]", text):
        return True
    numbers = [cell for cell, a, b in zip(row.cells, _pattern(row), shape, strict=False) if a and b]
    is_a_count = len(numbers) == 1 and numbers[0].isdecimal()  # as in the title "Run,7"
    is_headed = any(len(each.cells) == len(shape) and not any(_pattern(each)) for each in above)
    is_a_count &= not (_pattern(row)[0] or is_headed)
    return len(row.cells) == len(shape) and 2 * len(numbers) >= sum(shape) and not is_a_count


def read_table_text(path: Path, most: int = MAX_ROWS) -> str:
    """The text of a table's file, or of standard input for "-".

    A file with far more than `most` rows, or values in a row, is refused before it is parsed.
    """
    data, name = read_bytes(path, MAX_TABLE_BYTES), display_name(path)
    for count, line in enumerate(_LINE_OF_DATA.finditer(data)):
        if count > most + _SPARE_ROWS or line.end() - line.start() > _WIDEST_CELL * most:
            raise InputError(
                f"{name} has more than the limit of {most:,} rows of values; shorten it"
            )
    return decode(data, name)


def read_table(path: Path, most: int = MAX_ROWS, has_columns: bool = False) -> Table:
    """The table in a file, or on standard input for "-".

    `most` is as for `read_table_text`, and `has_columns` as for `parse_table`.
    """
    return parse_table(read_table_text(path, most), display_name(path), has_columns)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as comma-separated text. Numbers keep all digits; NaN and infinity are left empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, plain(list(row))) for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula. An apostrophe stops that."""
    is_formula = (
        isinstance(cell, str) and cell.startswith(_FORMULA_SIGNS) and to_number(cell) is None
    )
    return f"'{cell}" if is_formula else cell


def write_table(path: Path, columns: dict[str, Any]) -> None:
    """Write a CSV file atomically, from columns of one length under their headings."""
    write_text(path, csv_text([columns, *zip(*columns.values(), strict=True)]))
