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
# Before it aborts, a rank waits so many seconds for each of the first ranks below it, and a share
# of the spread that grows with its place in the job.
_STAGGER, _STAGGERED_RANKS, _SPREAD = 0.6, 4, 2.0
_DELIVERY = 0.2  # seconds for the launcher to pass a message on

# Set by the world's team: a communicator on which failing ranks meet.
meeting_place: Any = None
has_failed = False


def exit_status(error: BaseException) -> int:
    """The status that a command exits with: 2 for bad input, and 1 for any other failure."""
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
    """Report a failure once for the whole job, and leave no rank waiting.

    This returns only if the process is alone or every rank calls it in time. Otherwise it aborts.

    Parameters
    ----------
    report
        Prints the message. One rank calls it.
    status
        The job's exit status, if it has to be aborted.
    """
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
    """Call `report` and abort all ranks with `status`. MPI must be running."""
    world = sys.modules["mpi4py.MPI"].COMM_WORLD
    # Lower ranks go first, and their abort silences the rest.
    time.sleep(_STAGGER * min(world.rank, _STAGGERED_RANKS) + _SPREAD * world.rank / world.size)
    try:
        report()
        sys.stdout.flush()
        sys.stderr.flush()
        time.sleep(_DELIVERY)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)  # MPI's own notice would be a second message
    finally:
        world.Abort(status)


@cache
def install_excepthook() -> None:
    """Make an uncaught exception on any rank end the whole job.

    Otherwise that rank would wait in MPI_Finalize, and the others in their next exchange.
    """
    previous = sys.excepthook

    def hook(kind: type[BaseException], error: BaseException, trace: TracebackType | None) -> None:
        def report() -> None:
            if isinstance(error, HornoptError) and _world():
                print(f"hornopt: {kind.__name__}: {error}", file=sys.stderr)
            else:
                previous(kind, error, trace)

        end_job(report, 1)

    sys.excepthook = hook
