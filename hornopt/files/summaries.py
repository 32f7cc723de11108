"""Rows that sum up a table, as a spreadsheet's "Total" does. They are no data."""

import logging
import re
from collections.abc import Callable, Sequence

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.names import bare
from hornopt.files.cells import Row, last_digit, number_columns, to_number

log = logging.getLogger(__name__)

_SUM, _ALL = r"(?:grand |sub ?-?)?totale?s?|sum|summe|gesamt|somme|Σ", r"(?:over)?all(?! )"
_STATISTICS: dict[str, Callable[[Reals], object]] = {  # the values that each label may stand for
    _SUM: np.sum,
    _ALL: lambda x: [x.sum(), x.mean()],
    r"mean|average|avg|mittel(?:wert)?|moyenne": np.mean,
    r"median": np.median,
    r"min(?:imum)?": np.min,
    r"max(?:imum)?": np.max,
    r"count": len,
    r"(?:standard|std\.?) ?error|sem": lambda x: x.std(ddof=1) / np.sqrt(x.size),
    r"(?:standard|std?\.?) ?dev[a-z.]*|std|s\.?d": lambda x: [x.std(), x.std(ddof=1)],
    r"variance|var(?:\.[ps])?": lambda x: [x.var(), x.var(ddof=1)],
}
_WORDS = f"(?:({')|('.join(_STATISTICS)}))"
_LABEL = re.compile(rf"(?i)\n(?![-\d]){_WORDS}[.:]?(?![^ \n])")  # each cell follows a line break
_WITHIN = re.compile(rf"(?i)(?<![^\W_]){_WORDS}(?![^\W_])")  # as in 'Overall mean'
_NEAR, _MOST_ROUNDING = 0.01, 0.05  # relative differences between a summary and its true value
_CLOSING_ROWS, _LEAST_ROWS = 3, 4  # where a summary with any label may stand; and the rows above it
_TELLING = 50  # units of the last digit; within a narrower column, a row may agree by chance
_DOUBT = (
    "this row may be a summary of the rows above, or may be data. Remove it if it is a summary; if "
    "it is data, give it a label such as A1."
)


def less_summaries(rows: list[Row], name: str, keys: set[str]) -> tuple[list[Row], dict[int, str]]:
    """The rows less sure summaries; and by index, the label of each that may yet be one, or ""."""
    data: list[Row] = []
    suspects: dict[int, str] = {}
    since, closing = 0, None  # the first row after a summary; a summary that no data may follow
    for left, row in zip(range(len(rows), 0, -1), rows, strict=True):
        first, leads = row.cells[0], _LABEL.search("\n" + "\n".join(row.cells))
        found = leads or (_WITHIN.search(first) if first[-1:] > "9" else None)
        label = list(_STATISTICS)[found.lastindex - 1] if found and found.lastindex else ""
        is_odd = left <= _CLOSING_ROWS and not re.search(r"\d", first)
        is_grade = label in suspects.values() and left > _CLOSING_ROWS  # it may label many rows
        if (label or is_odd) and not is_grade and keys.isdisjoint(map(bare, row.cells)):
            is_apart = is_odd and left == 1 and len(data) >= _LEAST_ROWS and not label
            is_apart &= not first or all(re.search(r"\d", each.cells[0]) for each in data)
            sure = label if leads else _SUM * is_apart
            fit = max(_fit(row, data[top:], sure) for top in {0, since}) if sure else 0
            if fit and (sure == _SUM or (fit > 1 and not any(suspects.values()))):
                log.warning(
                    f"{name}, line {row.line} is a summary of the rows above, and is left out."
                )
                since, closing = len(data), None if sure == _SUM else row
                continue
            closing = row if fit else closing
            if label or all(each.cells[0] != first for each in data):
                suspects[len(data)] = _ALL if label == _SUM and not leads else label
        if closing:
            raise InputError(f"{name}, line {closing.line}: {_DOUBT}")
        data.append(row)
    return data, suspects


def check_suspect(row: Row, data: list[Row], label: str, columns: Sequence[int], name: str) -> None:
    """Refuse a row if it may sum up the `data` in these columns, or else warn of a likeness."""
    if label == _SUM:
        raise InputError(
            f"{name}, line {row.line}: this row may be a total. Remove it, or change its label if "
            "it is data."
        )
    least = 0 if label or not row.cells[0] else _TELLING if len(data) >= _LEAST_ROWS else np.inf
    if _fit(row, data, label or _ALL, columns, least):
        raise InputError(f"{name}, line {row.line}: {_DOUBT}")
    if label or _fit(row, data, _ALL, columns, 0):
        log.warning(f"{name}, line {row.line} resembles a summary, but is read as data.")


def _fit(row: Row, data: list[Row], label: str, asked: Sequence[int] = (), span: float = -1) -> int:
    """2 if it has the label's statistic, 1 if it may; 0 too if no column is wider than `span`."""
    if data and len(row.cells) == len(data[0].cells) + 1 and to_number(row.cells[1]) is None:
        row = Row(row.line, row.cells[1:])  # 'Std dev' is two cells between spaces
    fits, is_telling = [], False
    for i in (i for i in number_columns(row.cells) if i in asked or not asked):
        cells = [each.cells[i] for each in [*data, row] if i < len(each.cells)]
        above, (stated,) = np.split(np.array(list(map(to_number, cells)), float), [-1])
        if len(values := above[np.isfinite(above)]) > 1 and np.isfinite(stated):
            miss = abs(np.array(_STATISTICS[label](values)) - stated).min() - 1e-12 * abs(stated)
            step = last_digit(cells[-1])
            is_sure = 2 * miss <= step and (step < 1 or miss <= _MOST_ROUNDING * abs(stated))
            is_near = 2 * miss <= step or (not asked and miss <= _NEAR * abs(stated))
            fits.append(2 if is_sure else int(is_near))
            is_telling |= np.ptp(values) > span * step
    return min(fits) if is_telling else 0
