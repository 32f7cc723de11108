"""What a program leaves running when it exits. That may still be writing the result."""

import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import psutil

from hornopt.external.dakota import Unreadable

log = logging.getLogger(__name__)

MARK = "HORNOPT_SIMULATION"  # a variable of the environment: the simulation's folder
_POLL = 0.02  # seconds
_IDLE = 3.0  # seconds without work, after which processes are taken to have none left


@dataclass(frozen=True)
class Descendants:
    """Those of a program that leads this process `group`, and was started in this `folder`.

    The `earlier` processes were there before it, and need not be looked at.
    """

    group: int
    folder: Path
    earlier: set[int]

    def find(self) -> list[psutil.Process]:
        """The live processes of the group, and those that have left it but bear its mark."""
        found = []
        for number in set(psutil.pids()) - self.earlier:
            with suppress(psutil.Error, OSError):
                process = psutil.Process(number)
                is_ours = os.getpgid(number) == self.group
                is_ours = is_ours or process.environ().get(MARK) == str(self.folder)
                if is_ours and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
        return found

    def await_idle(self, result: Path, deadline: float, poll: Callable[[], None]) -> bool:
        """Wait while those processes compute or write. False if the `deadline` comes first.

        Raises
        ------
        Unreadable
            If they fall idle, and one of them may yet add to the `result`.
        """
        activity, active = None, time.monotonic()
        while (left := self.find()) and time.monotonic() < active + _IDLE:
            if time.monotonic() > deadline:
                return False
            poll()
            if (now := _activity(left, self.folder)) != activity:
                activity, active = now, time.monotonic()
            time.sleep(_POLL)
        for process in left:
            with suppress(psutil.Error):
                is_open = result.resolve() in (Path(each.path) for each in process.open_files())
                if is_open or process.children():  # a script that waits has more to do
                    raise Unreadable(
                        f"the program left {process.name()} running, which may still write to the "
                        "result file; make the command wait for the processes that it starts, or "
                        "end them"
                    )
                _warn_once(process.name())
        return True


def _activity(processes: list[psutil.Process], folder: Path) -> list[object]:
    """Something that changes whenever the processes compute, or a file of the folder grows."""
    signs: list[object] = []
    with suppress(psutil.Error, OSError):
        signs += [(each.pid, sum(each.cpu_times()[:2])) for each in processes]
        signs += [path.stat().st_mtime_ns for path in folder.iterdir()]
    return signs


@cache
def _warn_once(name: str) -> None:
    log.warning(
        f"The command leaves {name} running. hornopt ends that process once it has been idle for "
        f"{_IDLE:g} s."
    )
