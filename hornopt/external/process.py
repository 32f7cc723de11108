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

_POLL = 0.05  # seconds
_GRACE = 1.0
# Told the process group of each program, and 0 once that has ended. If its input ends first, we
# have been killed.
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
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    words = [sys.executable, "-I", "-S", "-c", _GUARD]
    return subprocess.Popen(words, 0, stdin=subprocess.PIPE, start_new_session=True, **silent)  # type: ignore[call-overload]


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
    """The exit status, or None after the timeout. Its output goes to files in `folder`."""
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
    try:
        ending = os.pidfd_open(process.pid)  # tells of the end at once, where `wait` would doze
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
    """Its whole group, and those of its children that have left the group."""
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
