"""Splits the lines of a table into cells, and reads a cell as a number."""

import csv
import itertools
import re
from typing import NamedTuple

from hornopt.core.errors import InputError

# Fortran drops the letter from three-digit exponents: 1.0-100.
_NUMBER = re.compile(
    r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:[eEdDqQ]([+-]?\d+)|(?<=[.,]\d{2}|\d{3})([+-]\d{3}))?",
    re.ASCII,
)
_NOT_FINITE = re.compile(r"[+-]?(?:nan|inf|infinity)", re.IGNORECASE)
# A spreadsheet's #N/A or #DIV/0! is a bad value, not a comment.
_COMMENT = re.compile(
    r"#(?!N/A|NV|[A-Z/0]+[!?])|^\s*(?:[%!]|//)|\s(?:!|//|%(?=\s*[^\W\d]))|^\"#(?=\s)"
)
# A quoted cell, which stands between separators and may hold line breaks.
_CELL = r'(?<![^\n,;\t| ])"(?:[^"]|""){0,100000}+"(?![^\n,;\t| ])'
_QUOTED = re.compile(_CELL)
_ROW_WITH_QUOTES = re.compile(rf'^(?![ \t]*[#%!])(?:[^"\n]*+{_CELL})+[^\n]*', re.MULTILINE)
_DELIMITERS = ("\t", ";", "|", ",", " ")  # on a tie the earlier one wins
_SAMPLE = 200  # lines at each end of a file, from which the delimiter is chosen
_WORD_LETTER = re.compile(r"[^\W\dDEde]")  # one that cannot mark an exponent


class Row(NamedTuple):
    """The cells of one line, and that line's number in the file, from 1."""

    line: int
    cells: list[str]


class SplitText(NamedTuple):
    """A table's text, split into cells.

    Attributes
    ----------
    rows
        The lines that hold anything but comments and rules.
    comment_rows
        The lines that are only a comment, split likewise, since one may be the header.
    comments
        Each comment with its mark, by its line's number; those that follow cells too.
    delimiter
        The character between cells.
    """

    rows: list[Row]
    comment_rows: list[Row]
    comments: dict[int, str]
    delimiter: str


def to_number(cell: str) -> float | None:
    """The number in a cell, or None if it holds anything else.

    Fortran's exponents, NaN and infinity are read. So is either decimal mark; `Table.numbers`
    checks that a file keeps to one.
    """
    if match := _NUMBER.fullmatch(cell):
        return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")
    return float(cell) if _NOT_FINITE.fullmatch(cell) else None


def split(text: str, delimiter: str) -> list[str]:
    """The cells of a line, without quotes, padding or empty cells at its end.

    The delimiter " " stands for any run of white space.
    """
    if delimiter == " ":
        text = " ".join(text.split())
    if '"' in text:
        try:
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            cells = [text]
    else:
        cells = text.split(delimiter)
    cells = [cell.strip(" \t'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _digits_read(lines: list[str], delimiter: str) -> int:
    """How many digits lie in cells that are numbers, if the lines are split at `delimiter`."""
    cells = itertools.chain.from_iterable(split(line, delimiter) for line in lines)
    return sum(sum(map(str.isdigit, cell)) for cell in cells if to_number(cell) is not None)


def _choose_delimiter(lines: list[tuple[int, str]], name: str, has_columns: bool) -> str:
    """The delimiter that makes numbers of the most digits. `lines` are (number, text)."""
    texts = [text for _, text in lines[:_SAMPLE] + lines[_SAMPLE:][-_SAMPLE:]]
    numeric = [text for text in texts if not _WORD_LETTER.search(text)] or texts
    scores = {delimiter: _digits_read(numeric, delimiter) for delimiter in _DELIMITERS}
    tied = [delimiter for delimiter, score in scores.items() if score == max(scores.values())]
    if all("\t\t" in text.strip() for text in numeric) and " " in tied:
        return " "  # columns lined up with tabs
    present = [delimiter for delimiter in tied if any(delimiter in text for text in numeric)]
    if max(scores.values()) and present[:1] == [","] and "\t" in tied:
        return "," if has_columns else _comma_or_tab(lines, texts, numeric, name)
    return (present or tied)[0]


def _comma_or_tab(
    lines: list[tuple[int, str]], texts: list[str], numeric: list[str], name: str
) -> str:
    """The delimiter of rows that read both as two whole numbers and as one with a decimal comma.

    A tab, which those rows lack, leaves them whole. `texts` is the sample of `lines`, and
    `numeric` its part without words.
    """
    if all(text.lstrip().startswith('"') for text in numeric if "," in text):
        return "\t"
    pairs = [split(text, ",") for text in numeric]
    heading = [text for text in texts if text not in numeric]
    if heading:
        return "," if len(split(heading[-1], ",")) == 2 else "\t"
    firsts = [to_number(pair[0]) or 0 for pair in pairs if pair]
    steps = {later - earlier for earlier, later in itertools.pairwise(firsts)}
    if len(steps) <= 1 and steps != {0}:  # evenly spaced, so they may be a column of indices
        line, text = next((line, text) for line, text in lines if "," in text)
        raise InputError(
            f"{name}, line {line}: '{text.strip()}' may be one number with a decimal comma, or two "
            "columns. Add a header line that names the columns, or use decimal points."
        )
    return "\t"


def _one_line_a_row(text: str) -> str:
    """Blank out line breaks and comment marks within quoted cells. Later lines keep their place."""
    if '"' not in text:
        return text

    def joined(row: re.Match[str]) -> str:
        flat = _QUOTED.sub(lambda cell: _blanked(cell, row[0]), row[0])
        return flat + "\n" * row[0].count("\n")

    return _ROW_WITH_QUOTES.sub(joined, text)


def _blanked(cell: re.Match[str], row: str) -> str:
    """A quoted cell on one line, with "_" for the marks that would start a comment in it."""
    is_comment = cell.start() == 0 and row.startswith('"#')
    text = cell[0].replace("\n", " ")
    return text if is_comment else re.sub(r"#(?![A-Z])|(?<=\s)(?:!|//|%(?=\s*\w))", "_", text)


def split_rows(text: str, name: str, has_columns: bool) -> SplitText:
    """Split a table's text into cells, at the delimiter that it declares or that suits it best.

    In a table that `has_columns`, '90,130' is two numbers, and cannot be one with a decimal comma.

    Raises
    ------
    InputError
        If there are no rows, or the delimiter is in doubt. The message begins with `name`.
    """
    lines: list[tuple[int, str]] = []
    comment_lines, comments, delimiter = [], {}, None
    for number, line in enumerate(_one_line_a_row(text).split("\n"), 1):
        if mark := _COMMENT.search(line):
            comments[number] = line[mark.start() :].strip()
            line, comment = line[: mark.start()], line[mark.end() :]
            if not line.strip():
                comment_lines.append((number, comment))
        if not lines and (declared := re.fullmatch(r'"?sep=(.)"?[,;\s]*', line, re.IGNORECASE)):
            delimiter = declared[1]
        elif line.strip(' \t,;|"-=_+:') or line.strip() == "-":
            lines.append((number, line))
    if not lines:
        raise InputError(f"{name} holds no values")
    delimiter = delimiter or _choose_delimiter(lines, name, has_columns)
    rows = [Row(number, split(line, delimiter)) for number, line in lines]
    comment_rows = [Row(number, split(line, delimiter)) for number, line in comment_lines]
    return SplitText(rows, comment_rows, comments, delimiter)
