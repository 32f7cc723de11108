"""Runs a program so that neither it nor its children outlive a timeout, a stop or this process."""

import math
import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

from hornopt.external import background

_POLL = 0.05  # seconds between calls of `poll`
_GRACE = 1.0  # seconds that a program gets to end after each signal
# A watchdog process. It reads the process group of each program, and 0 once that has ended. If its
# input ends in between, this process has been killed, and the watchdog kills the group.
_GUARD = """
import os, sys
group = 0
for line in sys.stdin:
    group = int(line)
if group:
    os.killpg(group, 9)
"""


@cache
def _guard(owner: int) -> subprocess.Popen[bytes]:
    """The watchdog, started on first use. The `owner`'s id gives a forked process its own."""
    return subprocess.Popen(
        [sys.executable, "-I", "-S", "-c", _GUARD],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _tell_guard(group: int) -> None:
    pipe = _guard(os.getpid()).stdin
    assert pipe is not None
    with suppress(BrokenPipeError):
        pipe.write(b"%d\n" % group)


@dataclass(frozen=True)
class Program:
    """One run of a program.

    Attributes
    ----------
    words
        The program and its arguments; no shell reads them.
    folder
        Its working directory. Its output goes to the files `stdout` and `stderr` there.
    environment
        Its environment variables.
    stdin
        The file that it reads as its standard input, if any.
    exit_codes
        Those with which it has worked.
    """

    words: list[str]
    folder: Path
    environment: Mapping[str, str]
    stdin: Path | None
    exit_codes: Sequence[int]

    def run(self, timeout: float | None, poll: Callable[[], None], result: Path) -> int | None:
        """Run it to its end, and to that of any work which it leaves in the background.

        Parameters
        ----------
        timeout
            In seconds, or None for no limit.
        poll
            Called again and again while it runs. An exception from this ends the program.
        result
            The file that must be complete.

        Returns
        -------
        status
            The exit status, negative for a signal, or None after the timeout.
        """
        _guard(os.getpid())
        deadline = time.monotonic() + (timeout or math.inf)
        earlier = set(psutil.pids())
        process = self._start()
        descendants = background.Descendants(process.pid, self.folder, earlier)
        is_over = False
        try:
            _tell_guard(process.pid)
            status = _wait(process, deadline, poll)
            is_over = status is not None and not descendants.find()
            if is_over or status not in self.exit_codes:
                return status
            return status if descendants.await_idle(result, deadline, poll) else None
        finally:
            if not is_over:
                _end(process, descendants.find())
            _tell_guard(0)

    def _start(self) -> subprocess.Popen[bytes]:
        with (
            (self.stdin or Path(os.devnull)).open("rb") as given,
            (self.folder / "stdout").open("wb") as out,
            (self.folder / "stderr").open("wb") as err,
        ):
            return subprocess.Popen(
                self.words,
                cwd=self.folder,
                env={**self.environment, background.MARK: str(self.folder)},
                stdin=given,
                stdout=out,
                stderr=err,
                start_new_session=True,
            )


def _wait(
    process: subprocess.Popen[bytes], deadline: float, poll: Callable[[], None]
) -> int | None:
    """The exit status, or None if the program still runs at the `deadline` of `time.monotonic`."""
    try:
        # This descriptor signals the end at once, where `wait` sleeps between its tests.
        ending = os.pidfd_open(process.pid)
    except (AttributeError, OSError):
        ending = None
    try:
        watch = select.poll()
        if ending is not None:
            watch.register(ending, select.POLLIN)
        while process.poll() is None and (left := deadline - time.monotonic()) > 0:
            poll()
            if ending is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(min(left, _POLL))
            else:
                watch.poll(1000 * min(left, _POLL))
        return process.returncode
    finally:
        if ending is not None:
            os.close(ending)


def _end(process: subprocess.Popen[bytes], children: list[psutil.Process]) -> None:
    """Terminate and then kill a program's process group, and its children that have left that."""
    if process.returncode is None:
        with suppress(psutil.Error):
            children += psutil.Process(process.pid).children(recursive=True)
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, number)
        for child in children:
            with suppress(psutil.Error):
                child.send_signal(number)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE)
