"""Finds a table's header and its first row of data. docs/reference/tables.md states the rules."""

import csv
import itertools
import re
from collections.abc import Iterator

from hornopt.core.names import BRACKETS
from hornopt.files.cells import COMMENT_MARK, Row, number_columns, split, to_number

# Between spaces, a unit in brackets or a lone # or % belongs to the name before it.
_HEADING = re.compile(rf'"[^"]*"|(?:{BRACKETS}|\S)+(?:\s+(?:{BRACKETS}|[#%](?!\S)))*')
_UNIT = re.compile(
    rf"{BRACKETS}|-|\S*[/°%²³^]\S*|[µμmcdhkMG]?(?:[mgsNJWVAKCΩ]|Pa|Hz|Nm|Wh|bar|rad)[23]?"
    r"|(?i:dB|deg\w*|ohms?|in|ft|h|min|sec\w*|lbf?s?|psi|rpm|mph|knots|ton\w*|\w*met(?:er|re)s?)"
)
# A number, or what stands where one was meant: a mark of failure, or digits with a typing error.
_VALUE = re.compile(
    r"(?i)na|n/a|null|none|nv|failed|#(?:N/A|NV|[A-Z/0]+[!?])"
    r"|(?!1/|\d+([-/.])\d\d?\1\d\d|.*[^\W\d_]{3})[-+.,*?<>~]*[\d*?].*"  # not 1/s, nor a date
)
_TITLE = re.compile(r"[^\W\d]{2}\D* \d+|\d+ \D+ \D+")  # such as 'Run,7' or '1 inch horn'
_LONE_VALUE = re.compile(r"(?i)err(?:or)?|[-+.]?\d[\d.]*[\s,;|].*")  # as in '1.5 first run'


def find_layout(rows: list[Row], written: list[str], delimiter: str) -> tuple[list[Row], int]:
    """The possible headers, upper ones first, and where data start in `rows`, which end in data."""
    columns, width = number_columns(rows[-1].cells), len(rows[-1].cells)
    if rows[0].cells == ["", *map(str, range(width - 1))] and rows[-1].cells[0]:
        return rows[:1], 1  # pandas numbers the columns that have no name

    def has_values(cells: list[str]) -> bool:
        own = [cells[i] for i in columns if i < len(cells)]
        is_faulty = own and all(map(_VALUE.fullmatch, own))
        is_lone = width == 1 and _LONE_VALUE.fullmatch(cells[0])
        return bool(number_columns(cells) or is_faulty or is_lone)

    # A row is surely data if it is laid out like the last one, or has nothing but numbers.
    shapes = [(number_columns(row.cells), len(row.cells)) for row in rows]
    is_data = [(own, n) == shapes[-1] or len(own) == n >= len(columns) for own, n in shapes]
    start = is_data.index(True)
    first = max((i + 1 for i in range(start) if not shapes[i][0]), default=0)
    widths = {count for own, count in shapes[first:] if own}
    widest = max((row.cells for row in rows[first:]), key=len)
    headers: list[Row] = []
    for number in range(rows[start].line - 1, 0, -1):
        is_comment = COMMENT_MARK.match((text := written[number - 1]).lstrip())
        if is_comment and not all(is_row_of_units(header.cells) for header in headers):
            continue
        for cells in _readings(text, delimiter, rows[start:], written):
            if delimiter != " " and text.endswith(delimiter) and to_number(widest[-1]) is None:
                # A spreadsheet's notes need no heading.
                cells.extend([""] * (min(len(widest), text.count(delimiter) + 1) - len(cells)))
            # Between commas, a row may leave out its last cells. Between spaces, columns shift.
            may_be_wider = delimiter != " " and not is_comment and all(cells[1:])
            fits = len(cells) in widths or (may_be_wider and len(cells) > min(widths))
            has_names = re.search(r"[^\W\d_]", re.sub(BRACKETS, "", "".join(cells)))
            if fits and has_names and not has_values(cells):
                headers.insert(0, Row(number, cells))
                if not (is_comment or is_row_of_units(cells)):
                    below = (i for i, row in enumerate(rows) if row.line > headers[-1].line)
                    return headers, next(i for i in below if has_values(rows[i].cells))
                break
    # A first row with a typing error or a gap is data all the same.
    for line, cells in reversed(rows[:start]):
        fits = line > headers[-1].line and len(cells) in widths if headers else len(cells) == width
        if not (fits and has_values(cells)) or _TITLE.fullmatch(" ".join(cells)):
            break
        start -= 1
    return headers, start


def is_row_of_units(cells: list[str]) -> bool:
    """Whether at least half of the cells that are not empty are units, such as m/s or [kg]."""
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in cells) >= sum(map(bool, cells))


def is_one_short(header: Row, rows: list[Row], written: list[str], delimiter: str) -> bool:
    """Whether the rows may begin with row names, which an empty cell hides from the count."""
    top, lines = written[header.line - 1], [written[row.line - 1] for row in rows]
    has_gap = top[0] == " " == delimiter or any(s.endswith((delimiter, '""')) for s in lines)
    if not has_gap or top.endswith(delimiter) or COMMENT_MARK.match(top) or not header.cells[0]:
        return False
    counts = {len(next(csv.reader([line[:100_000]], delimiter=delimiter))) for line in lines}
    names = {row.cells[0] for row in rows if not re.search(r"\d[.,]\d", row.cells[0])}
    return counts == {len(header.cells) + 1} and len(names) == len(rows)


def _readings(line: str, delimiter: str, rows: list[Row], lines: list[str]) -> Iterator[list[str]]:
    """The ways to split a line into headings for the `rows` of these `lines`, the best first."""
    top = lines[rows[0].line - 1]
    ends = [cell.end() for cell in re.finditer(r"\S+", top)]
    if mark := COMMENT_MARK.match(line.lstrip()):  # NumPy writes its header as a comment
        line = line.lstrip()[mark.end() :]
    elif delimiter == " " and len(ends) > 1 and re.search(r"\S  +\S|^   ", line):
        # pandas ends each heading where its cells end, and leaves the place above its index blank.
        ends[0] = f"{line} ".find(" ", ends[0] - 1)
        if set(ends[1:]) <= {word.end() for word in re.finditer(r"\S+", line)} - {ends[0]}:
            yield [line[left:right].strip() for left, right in itertools.pairwise([0, *ends])]
    for text in (COMMENT_MARK.split(line)[0], line):  # the second keeps 'Sample #' whole
        if delimiter == " ":
            yield [heading.strip("\"'") for heading in _HEADING.findall(text)]
        yield re.split(r"\s{2,}|\t", text.strip()) if delimiter == " " else split(text, delimiter)
    # R writes no heading above its row names. They are quoted where numbers are not, or they count.
    names = [row.cells[0] for row in rows if not mark and delimiter != ","]
    counts = names == [str(i + (names[:1] != ["0"])) for i in range(max(2, len(names)))]
    is_quoted = not mark and line.startswith('"') and re.match(r'"[^"]*".*[\s,;|]-?\d', top)
    if is_quoted or (counts and len(number_columns(rows[0].cells)) == len(rows[0].cells)):
        yield ["", *split(line, delimiter)]
