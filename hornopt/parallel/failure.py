"""Ends a whole MPI job when any rank fails, with one message."""

import os
import sys
import time
from collections.abc import Callable
from functools import cache
from types import TracebackType
from typing import Any

from hornopt.core.errors import HornoptError, InputError
from hornopt.parallel.launcher import works_alone
from hornopt.parallel.waiting import wait_for

_GRACE = 1.5  # seconds that a failing rank waits for the others to fail too

# Set by the world's team: a communicator on which failing ranks meet.
meeting_place: Any = None
has_failed = False


def exit_status(error: BaseException) -> int:
    return 2 if isinstance(error, InputError) else 1


def _world() -> Any:
    """COMM_WORLD, if MPI is running with more than one rank."""
    mpi = sys.modules.get("mpi4py.MPI")
    if (
        not works_alone()
        and mpi
        and mpi.Is_initialized()
        and not mpi.Is_finalized()
        and mpi.COMM_WORLD.size > 1
    ):
        return mpi.COMM_WORLD
    return None


def end_job(report: Callable[[], None], status: int) -> None:
    """Have one rank call `report`. Returns only if every rank is here; otherwise aborts the job."""
    global has_failed
    has_failed = True
    world = _world()
    if world is None:
        report()
        return
    if meeting_place is not None and wait_for(meeting_place.Ibarrier(), _GRACE):
        if world.rank == 0:
            report()
        meeting_place.Barrier()  # a launcher may kill rank 0 as soon as another exits
        return
    abort_job(report, status)


def abort_job(report: Callable[[], None], status: int) -> None:
    world = sys.modules["mpi4py.MPI"].COMM_WORLD
    # Lower ranks go first, and their abort silences the rest.
    time.sleep(0.6 * min(world.rank, 4) + 2.0 * world.rank / world.size)
    try:
        report()
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(0.2)  # for the launcher to pass the message on
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own notice would be a second message
    finally:
        world.Abort(status)


@cache
def install_excepthook() -> None:
    """An uncaught exception would leave its rank in MPI_Finalize, and the others waiting."""
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        def report() -> None:
            if isinstance(error, HornoptError) and _world():
                print(f"hornopt: {kind.__name__}: {error}", file=sys.stderr)
            else:
                previous(kind, error, trace)

        end_job(report, 1)

    sys.excepthook = hook
