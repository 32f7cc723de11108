"""What a command shows: progress and warnings on stderr, and its result on stdout."""

import ctypes
import json
import logging
import os
import sys
import time
from collections.abc import Iterable, Sequence
from typing import Any, Self

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeRemainingColumn,
)

from hornopt.files.atomic import plain

_QUIET_SECONDS = 2.0  # a log mentions no task that ends sooner


def aligned(rows: Iterable[Sequence[object]]) -> str:
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [
        max(len(row[i]) for row in cells if i < len(row)) for i in range(max(map(len, cells)))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def listed(values: Iterable[float], digits: int = 6) -> str:
    return ", ".join(f"{value:.{digits}g}" for value in values)


class Output(logging.Handler):
    """While it is open, whatever PETSc or a compiler prints goes to stderr if JSON is wanted."""

    def __init__(self, as_json: bool, is_root: bool = True) -> None:
        super().__init__(logging.INFO)
        self._as_json, self._is_root = as_json, is_root
        self._warnings: list[str] = []
        self._bars: Progress | None = None
        self._tasks: dict[str, TaskID] = {}
        self._task, self._first_share = "", 0.0
        self._began = self._printed = time.monotonic()
        self._result = ""

    def __enter__(self) -> Self:
        logger = logging.getLogger("hornopt")
        logger.addHandler(self)
        logger.setLevel(logging.INFO)
        self._stdout = os.dup(1)
        if self._as_json:
            os.dup2(2, 1)
        if self._is_root and (console := Console(stderr=True)).is_terminal and sys.stderr.isatty():
            columns = (
                TextColumn("{task.description}", markup=False),
                BarColumn(),
                TaskProgressColumn(),
            )
            note = TextColumn("{task.fields[note]}", markup=False)
            self._bars = Progress(
                *columns,
                TimeRemainingColumn(),
                note,
                console=console,
                transient=True,
                redirect_stdout=False,
            )
            self._bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bars:
            self._bars.stop()
        logging.getLogger("hornopt").removeHandler(self)
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)
        os.dup2(self._stdout, 1)
        os.close(self._stdout)
        if self._is_root and self._result:
            print(self._result, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            if message in self._warnings:
                return
            self._warnings.append(message)
            message = f"warning: {message}"
        if self._is_root:
            print(message, file=sys.stderr, flush=True)

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        share, now = done / total, time.monotonic()
        if task != self._task:
            self._task, self._first_share, self._began, self._printed = task, share, now, now
        if self._bars:
            if task not in self._tasks:
                self._tasks[task] = self._bars.add_task(task, total=1, note=note)
            self._bars.update(self._tasks[task], completed=share, note=note, visible=share < 1)
            return
        # Lines grow rarer as a task goes on, so that a day's log stays short.
        due = now - self._printed >= max(_QUIET_SECONDS, min((now - self._began) / 10, 600))
        if self._is_root and (due or (note and share in (self._first_share, 1))):
            self._printed = now
            line = f"{task}: {share:.0%}"
            if self._first_share < share < 1:
                left = (now - self._began) * (1 - share) / (share - self._first_share)
                line += (
                    f", about {left:.0f} s left"
                    if left < 120
                    else f", about {left / 60:.0f} min left"
                )
            print(f"{line}; {note}" if note else line, file=sys.stderr, flush=True)

    def finish(self, result: dict[str, Any], text: str) -> None:
        """Set what is printed when the block ends."""
        self._result = (
            json.dumps(plain(result | {"warnings": self._warnings})) if self._as_json else text
        )
