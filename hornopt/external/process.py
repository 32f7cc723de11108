"""Runs a program so that neither it nor its children outlive a timeout, a stop or this process."""

import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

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


def run_program(
    words: list[str],
    folder: Path,
    environment: Mapping[str, str],
    timeout: float | None,
    poll: Callable[[], None],
) -> int | None:
    """Run a program to its end. Unless it succeeds, its process group is then killed.

    Parameters
    ----------
    words
        The program and its arguments; no shell reads them.
    folder
        Its working directory. Its output goes to the files `stdout` and `stderr` there.
    environment
        All of its environment variables.
    timeout
        In seconds, or None for no limit.
    poll
        Called again and again while it runs. An exception from this ends the program.

    Returns
    -------
    status
        The exit status, negative for a signal, or None after the timeout.
    """
    _guard(os.getpid())
    with (folder / "stdout").open("wb") as out, (folder / "stderr").open("wb") as err:
        process = subprocess.Popen(
            words,
            cwd=folder,
            env=environment,
            stdin=subprocess.DEVNULL,
            stdout=out,
            stderr=err,
            start_new_session=True,
        )
    try:
        _tell_guard(process.pid)
        return _wait(process, time.monotonic() + (timeout or float("inf")), poll)
    finally:
        if process.returncode != 0:
            _end(process)
        _tell_guard(0)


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


def _end(process: subprocess.Popen[bytes]) -> None:
    """Terminate and then kill a program's process group, and its children that have left that."""
    children: list[psutil.Process] = []
    if process.returncode is None:
        with suppress(psutil.Error):
            children = psutil.Process(process.pid).children(recursive=True)
    for number in (signal.SIGTERM, signal.SIGKILL):
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, number)
        for child in children:
            with suppress(psutil.Error):
                child.send_signal(number)
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE)
