"""The one reader of users' tables of numbers, and the writer of ours."""

import csv
import io
import logging
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.names import bare, matches
from hornopt.files.atomic import plain, write_text
from hornopt.files.cells import REMARK, Row, number_columns, split, split_rows, to_number
from hornopt.files.layout import find_layout, is_one_short, is_row_of_units
from hornopt.files.summaries import check_suspect, less_summaries
from hornopt.files.text import decode, display_name, read_bytes

log = logging.getLogger(__name__)

MAX_TABLE_BYTES = 200_000_000
MAX_ROWS = 2_000_000
_SPARE_ROWS = 1000  # allowed beyond the limit, for titles and headers with digits in them
_WIDEST_CELL = 100  # bytes
_LAYOUT_ROWS = 500  # at the top of a file, from which the layout of the data is found
_SPACING_TOLERANCE = 1e-3  # relative; an index may have been printed with few digits
_LINE_OF_DATA = re.compile(rb"(?<![^\r\n])[ \t\0]*+(?![%!/]|#\D)[^\r\n\d]*+\d[^\r\n]*+")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_FIXES = {  # for rows that do not fit their columns, by the delimiter
    ",": "If the numbers have decimal commas, separate the columns with semicolons.",
    " ": "If a cell is empty or has two words, separate the columns with commas.",
}


@dataclass
class Table:
    """A user's table, split into cells that are still text. It has at least one row of data."""

    name: str  # what messages call the file
    delimiter: str
    headers: list[Row]  # the lines that may name the columns; the one with the most names does
    rows: list[Row]
    titles: list[Row]  # the lines above the data that are not comments
    comments: dict[int, str]  # with their marks, by line; those that follow cells too
    left_out: list[Row]  # titles and comments, which must not have the numbers asked for
    suspects: dict[int, str]  # see `less_summaries`
    unshifted: int | None = None  # if the header may be one short, a column that rules that out

    @property
    def width(self) -> int:
        """The number of columns."""
        return max(len(row.cells) for row in self.headers or self.rows[:1])

    def only(self, is_kept: np.ndarray) -> "Table":
        """With just the rows that are marked."""
        places = np.cumsum(is_kept) - 1
        suspects = {int(places[i]): label for i, label in self.suspects.items() if is_kept[i]}
        return replace(self, rows=[*compress(self.rows, is_kept)], suspects=suspects)

    def error(self, row: Row, cause: str) -> InputError:
        """An error to raise, whose message names the file and the line of `row`."""
        return InputError(f"{self.name}, line {row.line}: {cause}")

    def header(self, *columns: Sequence[str]) -> Row:
        """The line above the data that names the most of these columns."""
        options = self.headers or [Row(0, [])]
        if not any(matches(re.split(r"[\W_]+", " ".join(options[0].cells)), columns)):
            above = (row for row in self.titles[::-1] if not number_columns(row.cells))
            options = options + [row for row in above if len(row.cells) == len(options[0].cells)]
        return max(options, key=lambda row: sum(map(bool, matches(row.cells, columns))))

    def places(self, *columns: Sequence[str]) -> list[int | None]:
        """The index of each column, given by its name and its aliases; None if it is missing."""
        header = self.header(*columns)
        found = matches(header.cells, columns)
        for names, own in zip(columns, found, strict=True):
            if len(own) > 1:
                raise self.error(header, f"the column '{names[0]}' is there twice; remove one.")
        return [own[0] if own else None for own in found]

    def numbers(self, columns: Sequence[int], allow_infinite: bool = False) -> Reals:
        """The values in these columns, by row. A bad cell, or any doubt, is an `InputError`."""
        for row in self.left_out:
            if set(columns) <= set(number_columns(row.cells)):
                cause = (
                    "this title or comment may be data. Delete the line, or write it like the "
                    "other data rows."
                )
                raise self.error(row, cause)
        if self.unshifted is not None and self.unshifted not in columns:
            cause = (
                "the rows have one more cell than the header: either there is a stray empty cell, "
                "or the rows begin with"
            )
            fix = "Give the column of row names a heading, or remove the extra separators."
            raise self.error(self.rows[0], f"{cause} row names. {fix}")
        for i, label in self.suspects.items():
            check_suspect(self.rows[i], self.rows[:i], label, columns, self.name)
        values = np.empty((len(self.rows), len(columns)))
        marks: dict[str, tuple[Row, str]] = {}  # the first cell with each decimal mark
        surely_decimal = self.delimiter == ";"
        for i, row in enumerate(self.rows):
            for j, column in enumerate(columns):
                cell = row.cells[column] if column < len(row.cells) else ""
                value = to_number(cell)
                if value is None or math.isnan(value) or (math.isinf(value) and not allow_infinite):
                    fault = f"'{cell:.40}' is not a finite number" if cell else "a value is missing"
                    raise self.error(row, f"{fault} in column {column + 1}. Correct or remove it.")
                values[i, j] = value
                marks.setdefault("," if "," in cell else "." if "." in cell else "", (row, cell))
                surely_decimal = surely_decimal or ("," in cell and not _THOUSANDS.fullmatch(cell))
        if "," in marks and ("." in marks or not surely_decimal):
            row, cell = marks[","]
            other = f" (line {marks['.'][0].line} has a decimal point)" if "." in marks else ""
            cause = f"the comma in '{cell}' may be a decimal mark or a thousands separator{other}"
            raise self.error(
                row, f"{cause}. Write numbers with a decimal point and no thousands separators."
            )
        return values

    def named(self, *columns: Sequence[str]) -> Reals:
        """The values, which may be infinite, in columns given by their names and their aliases."""
        places, header = self.places(*columns), self.header(*columns)
        if missing := [names[0] for names, i in zip(columns, places, strict=True) if i is None]:
            fix = f"Name every column, with {', '.join(names[0] for names in columns)} among them."
            if self.headers:
                raise self.error(header, f"there is no column {', '.join(missing)}. {fix}")
            cause = f"this row has {self.width} values, but no header has a heading for each"
            raise self.error(self.rows[0], f"{cause}. {fix} {_FIXES.get(self.delimiter, '')}")
        if header not in self.headers and self.headers:
            log.warning(f"{self.name}, line {self.headers[0].line} is taken as a row of units.")
        return self.numbers([i for i in places if i is not None], allow_infinite=True)

    def series(self, column: str | None = None) -> Reals:
        """One list of values: the `column` of this heading or number, or the only row or column."""
        headings = self.headers[0].cells if self.headers else [f"1 to {self.width}"]
        choose = f"choose one with --column: {', '.join(headings)}"
        if column is not None:
            (place,) = self.places([column])
            if place is None and column.isdecimal() and 1 <= int(column) <= self.width:
                place = int(column) - 1
            if place is None:
                raise InputError(f"{self.name} has no column '{column}'; {choose}")
            return self.numbers([place])[:, 0]
        if len(self.rows) == 1:
            return self.numbers(range(self.width))[0]
        numeric = sorted({i for row in self.rows[:_LAYOUT_ROWS] for i in number_columns(row.cells)})
        values = self.numbers(numeric).T
        steps = np.diff(values)  # those of an index are equal, and not zero
        is_index = [s[0] != 0 and np.allclose(s, s[0], _SPACING_TOLERANCE, atol=0) for s in steps]
        if is_index == [True] and self.width > 1:
            cause = (
                "the only column of numbers is evenly spaced, like an index. Check the other "
                "columns"
            )
            raise self.error(self.rows[0], f"{cause}, or {choose}")
        if len(values) == 1 or (len(values) == 2 and any(is_index)):
            return values[-1 if is_index[0] else 0]
        raise self.error(self.rows[0], f"{len(values)} columns hold numbers. Keep one, or {choose}")


def parse_table(text: str, name: str, has_columns: bool = False, keep: Iterable[str] = ()) -> Table:
    """The table in the file `name`; see `split_rows`. Rows with a label in `keep` are data."""
    rows, comments, written, delimiter = split_rows(text, name, has_columns)
    top = rows[:_LAYOUT_ROWS]
    while top and not number_columns(top[-1].cells):
        top.pop()
    if not top:
        last = written[rows[-1].line - 1].strip()
        raise InputError(f"{name} holds no numbers; line {rows[-1].line} reads '{last:.60}'")
    headers, start = find_layout(top, written, delimiter)
    upper, lower = (headers[0].line, headers[-1].line) if headers else (0, 0)
    columns, width = number_columns(top[-1].cells), len(top[-1].cells)
    left_out = [  # the lines that are all comment, as rows, less any remark after their numbers
        Row(line, split(REMARK.sub("", written[line - 1]), delimiter))
        for line, comment in comments.items()
        if line > upper and comment == written[line - 1].strip()
    ]
    left_out += [row for row in rows[:start] if row.line > upper]
    for row in (row for row in rows[:start] if row not in headers or row.cells[0]):
        numbers, title = number_columns(row.cells), " ".join(row.cells)
        is_last = row == rows[start - 1] and (len(row.cells) == 1 or not headers)
        has_digits = numbers == columns or (is_last and (numbers or re.search(r"\d[.,]\d", title)))
        if has_digits or (0 < lower < row.line and not is_row_of_units(row.cells)):
            log.warning(f"{name}, line {row.line}: '{title:.60}' is taken as a title.")
    if delimiter == " " and columns[0]:  # a label such as '% load' moves the numbers to the right
        shifted = [row for row in left_out if len(columns) > 1 or len(row.cells) == width + 1]
        left_out += [Row(n, cells[-width:]) for n, cells in shifted if upper or n not in comments]
    if width == 1 and '""' in (lines := written[lower : rows[-1].line]):  # as pandas writes NaN
        line = lower + lines.index('""') + 1
        raise InputError(f"{name}, line {line}: a value is missing. Correct or remove it.")
    data, suspects = less_summaries(rows[start:], name, set(map(bare, keep)))
    marked = [row for row in data if re.match(r"[ \t]*#\d", written[row.line - 1])]
    if 0 < len(marked) < len(data):  # '#5' is a label only if all rows have such a one
        return parse_table(re.sub(r"(?m)^[ \t]*#(?=\d)", "##", text), name, has_columns, keep)
    table = Table(name, delimiter, headers, data, rows[:start], comments, left_out, suspects)
    if headers and is_one_short(headers[0], data[:_LAYOUT_ROWS], written, delimiter):
        if all(written[n - 1][0] + written[n - 1][-1] == '""' for n in (upper, data[0].line)):
            headers[0].cells.insert(0, "")  # R quotes its row names, and its empty notes
        else:
            table.unshifted = -1 if written[upper - 1][0] == " " else table.width - 1
    _check_widths(table)
    return table


def _check_widths(table: Table) -> None:
    """Between spaces, a gap or a label of two words would shift the columns unnoticed."""
    full = next((row for row in table.rows if len(row.cells) == table.width), table.rows[0])
    columns = number_columns(full.cells)
    for row in table.rows:
        count = len(row.cells)
        is_wrong = count > table.width or (count < table.width and not table.headers)
        if table.delimiter == " " and (count < table.width or columns != list(range(len(columns)))):
            is_wrong |= number_columns(row.cells) != columns
        if is_wrong:
            has_note = table.delimiter != " " and to_number(row.cells[-1]) is None
            fix = _FIXES.get("" if has_note else table.delimiter, "Give every column a heading.")
            raise table.error(
                row, f"the {count} values of this row do not fit {table.width} columns. {fix}"
            )


def read_table_text(path: Path, most: int = MAX_ROWS) -> str:
    """The text of a file or of "-". Far more than `most` rows or columns are refused unparsed."""
    data, name = read_bytes(path, MAX_TABLE_BYTES), display_name(path)
    for count, line in enumerate(_LINE_OF_DATA.finditer(data)):
        if count > most + _SPARE_ROWS or line.end() - line.start() > _WIDEST_CELL * most:
            raise InputError(f"{name} exceeds the limit of {most:,} rows of values; shorten it")
    return decode(data, name)


def read_table(path: Path, most: int = MAX_ROWS, has_columns: bool = False) -> Table:
    """The table in a file, as `read_table_text` reads it and `parse_table` splits it."""
    return parse_table(read_table_text(path, most), display_name(path), has_columns)


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """Rows as comma-separated text. Numbers keep all digits; NaN and infinity are left empty."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(_inert, plain(list(row))) for row in rows)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    """A spreadsheet would run text that begins like a formula. An apostrophe stops that."""
    is_formula = isinstance(cell, str) and cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if is_formula and to_number(cell) is None else cell


def write_table(path: Path, columns: dict[str, Any]) -> None:
    """Write a CSV file atomically, from columns of one length under their headings."""
    write_text(path, csv_text([columns, *zip(*columns.values(), strict=True)]))
