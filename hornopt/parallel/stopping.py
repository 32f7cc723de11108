"""Turns signals and a wall-time limit into a clean stop of all ranks."""

import math
import re
import signal
import time
from types import FrameType
from typing import Self

from hornopt.errors import InputError
from hornopt.optimize.method import Status, Stop
from hornopt.parallel.team import Team

_SIGNALS = (signal.SIGTERM, signal.SIGUSR1, signal.SIGINT)
_ECHO = 2.0  # seconds within which one signal may arrive twice: directly, and through mpirun


def parse_duration(text: str) -> float:
    """Seconds, from '90', '45m', '1.5h', '02:30:00' or '1-12:00:00'."""
    seconds = 0.0
    if match := re.fullmatch(r"(\d+\.?\d*)\s*(s|m|min|h|d)?", text.strip().lower()):
        seconds = float(match[1]) * {"s": 1, "m": 60, "h": 3600, "d": 86400}[(match[2] or "s")[0]]
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", text.strip()):
        days, hours, minutes, rest = (int(part or 0) for part in match.groups())
        seconds = ((days * 24 + hours) * 60 + minutes) * 60 + rest
    if seconds <= 0:
        raise InputError(f"'{text}' is not a duration; write it as 90s, 45m, 1.5h or 02:30:00")
    return seconds


class StopRequests:
    """A handler only takes note. Ranks look between solves, and tell each other."""

    def __init__(self, team: Team, wall_time: float | None = None) -> None:
        self._team = team
        self._deadline = time.monotonic() + (wall_time or math.inf)
        self._pending = False
        self._last_signal = -math.inf

    def __enter__(self) -> Self:
        self._handlers = {number: signal.signal(number, self._note) for number in _SIGNALS}
        self._poll_before, self._team.poll = self._team.poll, self._poll
        return self

    def __exit__(self, *exception: object) -> None:
        self._team.poll = self._poll_before
        for number, handler in self._handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def _note(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() - self._last_signal > _ECHO:
            self._pending, self._last_signal = True, time.monotonic()

    def _poll(self) -> None:
        if self._pending:
            raise Stop(Status.INTERRUPTED)
        if time.monotonic() >= self._deadline:
            raise Stop(Status.MAX_TIME)

    def acknowledge(self) -> None:
        """Let the job wind up. Only a further signal stops that too."""
        self._pending, self._deadline = False, math.inf
        self._last_signal = time.monotonic()  # this rank's copy of the first may still be coming
