"""Rows that sum up a table, as a spreadsheet's "Total" does. They are no data."""

import math
import re
import statistics
from collections.abc import Callable, Sequence

from hornopt.files.cells import Row, to_number

_TOTAL = re.compile(r"(?i)(?:(?:grand |sub ?-?)?totale?s?|sum|summe|gesamt|somme|Σ)(?: .*)?")
_STATISTICS: dict[str, Callable[[list[float]], float]] = {
    r"mean|average|avg|mittel(?:wert)?|moyenne": statistics.fmean,
    r"median": statistics.median,
    r"min(?:imum)?": min,
    r"max(?:imum)?": max,
    r"count": len,
}
# No sample is called so, and there are too many kinds to check their numbers.
_SPREAD = re.compile(r"(?i)(?:std?\.? ?dev|std|standard (?:deviation|error)|variance|var\.[ps])\D*")
_DIGITS_SHOWN = 0.01  # the share by which a summary may have been rounded
_LEAST_ROWS = 2  # that a summary is of
_LEAST_ROWS_UNNAMED = 4  # for a sum under any other label; fewer may add up by chance
_MOST_AT_THE_END = 10


def is_called_total(row: Row) -> bool:
    """Whether a cell of the row says that it is one."""
    return any(_TOTAL.fullmatch(cell.strip(" :.")) for cell in row.cells)


def summaries(rows: Sequence[Row]) -> list[Row]:
    """The rows whose label and numbers both show them to sum up those above."""
    found: list[Row] = []
    data: list[Row] = []
    since = 0  # the start of the rows that no subtotal has covered
    for i, row in enumerate(rows):
        is_near_end = i >= len(rows) - _MOST_AT_THE_END
        if is_called_total(row):
            is_summary = _gives(row, data, math.fsum) or _gives(row, data[since:], math.fsum)
        elif i == len(rows) - 1 and _is_unnamed_total(row, data):
            is_summary = True
        else:
            is_summary = is_near_end and _is_statistic(row, data)
        (found if is_summary else data).append(row)
        since = len(data) if is_summary else since
    return found


def _is_statistic(row: Row, data: Sequence[Row]) -> bool:
    if len(data) >= _LEAST_ROWS and any(map(_SPREAD.fullmatch, row.cells)):
        return True
    return any(
        re.fullmatch(rf"(?i)(?:{label})(?: .*)?", cell.strip(" :")) and _gives(row, data, statistic)
        for label, statistic in _STATISTICS.items()
        for cell in row.cells
    )


def _is_unnamed_total(row: Row, data: Sequence[Row]) -> bool:
    """Its label is blank or a word, where the rows above have a numbered one."""
    if len(data) < _LEAST_ROWS_UNNAMED or re.search(r"\d", row.cells[0]):
        return False
    is_set_apart = not row.cells[0] or all(re.search(r"\d", each.cells[0]) for each in data)
    return is_set_apart and _gives(row, data, math.fsum)


def _gives(row: Row, data: Sequence[Row], statistic: Callable[[list[float]], float]) -> bool:
    """Whether each number of the row is this statistic of its column, and there is one."""
    fits = []
    for column, cell in enumerate(row.cells):
        above = (to_number(each.cells[column]) for each in data if column < len(each.cells))
        values = [value for value in above if value is not None and math.isfinite(value)]
        if (stated := to_number(cell)) is not None and len(values) >= _LEAST_ROWS:
            fits.append(math.isclose(stated, statistic(values), rel_tol=_DIGITS_SHOWN))
    return bool(fits) and all(fits)
