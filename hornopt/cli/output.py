"""What a command shows: progress and warnings on stderr, and its result on stdout."""

import ctypes
import json
import logging
import os
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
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
from hornopt.parallel.team import Team
from hornopt.studies.study import Context

DEFAULT_CASE = Path("case.toml")
_QUIET_SECONDS = 2.0  # a log mentions no task that ends sooner
# A log's lines grow rarer as a task goes on, so that a day's log stays short. The pause between
# them is a share of the task's time so far, up to a limit in seconds.
_PAUSE_SHARE, _LONGEST_PAUSE = 0.1, 600
_MINUTES_FROM = 120  # seconds; a longer time is shown in minutes


def aligned(rows: Iterable[Sequence[object]]) -> str:
    """Rows as lines of text in left-aligned columns. The rows may differ in length."""
    cells = [[str(cell) for cell in row] for row in rows]
    widths = [
        max(len(row[i]) for row in cells if i < len(row)) for i in range(max(map(len, cells)))
    ]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def listed(values: Iterable[float], digits: int = 6) -> str:
    """Numbers to so many significant digits, separated by commas."""
    return ", ".join(f"{value:.{digits}g}" for value in values)


def _progress_bars(console: Console) -> Progress:
    return Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        transient=True,
        redirect_stdout=False,
    )


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < _MINUTES_FROM else f"{seconds / 60:.0f} min"


class Output(logging.Handler):
    """A context that shows a command's log and progress, and prints its result at the end.

    Parameters
    ----------
    as_json
        Whether the result is one JSON object. If so, whatever else is written to stdout within the
        context, by PETSc or a compiler too, goes to stderr.
    is_root
        Whether this rank shows anything.

    Attributes
    ----------
    warnings
        Those that have been logged so far, each once.
    """

    def __init__(self, as_json: bool, is_root: bool = True) -> None:
        super().__init__(logging.INFO)
        self._as_json, self._is_root = as_json, is_root
        self.warnings: list[str] = []
        self._bars: Progress | None = None
        self._tasks: dict[str, TaskID] = {}
        self._task, self._first_share = "", 0.0
        self._began = self._printed = time.monotonic()
        self._result = self._last_word = ""

    def __enter__(self) -> Self:
        logger = logging.getLogger("hornopt")
        logger.addHandler(self)
        logger.setLevel(logging.INFO)
        self._stdout = os.dup(1)
        if self._as_json:
            os.dup2(2, 1)
        if self._is_root and (console := Console(stderr=True)).is_terminal and sys.stderr.isatty():
            self._bars = _progress_bars(console)
            self._bars.start()
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bars:
            self._bars.stop()
        logging.getLogger("hornopt").removeHandler(self)
        sys.stdout.flush()
        ctypes.CDLL(None).fflush(None)  # C's buffers too, before stdout is put back
        os.dup2(self._stdout, 1)
        os.close(self._stdout)
        if self._is_root and self._result:
            print(self._result, flush=True)
        if self._is_root and self._last_word:
            print(f"warning: {self._last_word}", file=sys.stderr, flush=True)

    def emit(self, record: logging.LogRecord) -> None:
        """Print a log record on stderr. A warning is printed once, and kept for the JSON result."""
        message = record.getMessage()
        if record.levelno >= logging.WARNING:
            if message in self.warnings:
                return
            self.warnings.append(message)
            message = f"warning: {message}"
        if self._is_root:
            print(message, file=sys.stderr, flush=True)

    def progress(self, task: str, done: float, total: float, note: str = "") -> None:
        """Show that `done` of a task's `total` is finished: as a bar on a terminal, else in lines.

        A `note` is shown beside it. With a note, a task's first and last lines are always printed.
        """
        share, now = done / total, time.monotonic()
        if task != self._task:
            self._task, self._first_share = task, share
            self._began = self._printed = now
        if self._bars:
            if task not in self._tasks:
                self._tasks[task] = self._bars.add_task(task, total=1, note=note)
            self._bars.update(self._tasks[task], completed=share, note=note, visible=share < 1)
            return
        pause = min(_PAUSE_SHARE * (now - self._began), _LONGEST_PAUSE)
        due = now - self._printed >= max(_QUIET_SECONDS, pause)
        if self._is_root and (due or (note and share in (self._first_share, 1))):
            self._printed = now
            line = f"{task}: {share:.0%}"
            if self._first_share < share < 1:
                left = (now - self._began) * (1 - share) / (share - self._first_share)
                line += f", about {_duration(left)} left"
            print(f"{line}; {note}" if note else line, file=sys.stderr, flush=True)

    def context(self, team: Team, workers: int, case: Path | None) -> Context:
        """What a study needs of a command that shows its work here, on the case in this file."""
        name = case.name if case else None
        if case and name == DEFAULT_CASE.name:  # which says less than its folder
            name = str(Path(case.resolve().parent.name, case.name))
        return Context(team, self.progress, workers, warnings=self.warnings, case_name=name)

    def finish(self, result: dict[str, Any], text: str, last_word: str = "") -> None:
        """Set what is printed at the end: `result` and the warnings as JSON, or else `text`.

        Any `last_word` is a warning that follows on stderr, so that it ends a job's log.
        """
        self._last_word = last_word
        self.warnings += [last_word] if last_word else []
        self._result = (
            json.dumps(plain(result | {"warnings": self.warnings})) if self._as_json else text
        )
