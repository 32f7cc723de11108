"""One row of numbers for each iteration, the start included."""

from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.methods.protocol import StepRecord

COLUMNS = ("iteration", "f", *StepRecord._fields, "effort", "time")
WHOLE_COLUMNS = ("iteration", "backtracks", "effort")


class History:
    """`rows` holds `COLUMNS` and then x."""

    def __init__(self, rows: Reals) -> None:
        self._buffer, self._count = rows, len(rows)

    @property
    def rows(self) -> Reals:
        return self._buffer[: self._count]

    def __len__(self) -> int:
        return self._count

    def append(self, x: Reals, value: float, record: StepRecord, effort: int, time: float) -> None:
        if self._count == len(self._buffer):
            self._buffer = np.pad(self._buffer, ((0, self._count + 16), (0, 0)))
        self._buffer[self._count] = (self._count, value, *record, effort, time, *x)
        self._count += 1

    def column(self, name: str) -> Reals:
        return self.rows[:, COLUMNS.index(name)]

    def last(self, column: str) -> float:
        return float(self.column(column)[-1])

    def columns(self) -> dict[str, Any]:
        named = {
            name: column.astype(int if name in WHOLE_COLUMNS else float)
            for name, column in zip(COLUMNS, self.rows.T, strict=False)
        }
        return named | {"x": self.rows[:, len(COLUMNS) :].copy()}
