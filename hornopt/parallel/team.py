"""Ranks that run the same program and share its solves."""

import atexit
import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache
from typing import Any

from hornopt.acoustics.compat import require
from hornopt.errors import HornoptError, InstallationError
from hornopt.optimize.method import Stop
from hornopt.parallel import failure
from hornopt.parallel.launcher import check_launcher

_LEAVING = "leaving"


class Team:
    """Every exchange is one allgather, so a rank's error or exit reaches the others in the next.

    With no communicator, this process is a team of one.
    """

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = self._comm.rank if self._comm else 0
        self.size: int = self._comm.size if self._comm else 1
        self.poll: Callable[[], None] = lambda: None  # called between items; may raise Stop
        self._disbanded = False

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def map[T, R](
        self,
        function: Callable[[T], R],
        items: Sequence[T],
        tick: Callable[[float], None] | None = None,
    ) -> list[R]:
        """Each rank takes a run of the items; `tick` is told the finished share of its own."""
        start, end = (-(-len(items) * rank // self.size) for rank in (self.rank, self.rank + 1))

        def work() -> list[R]:
            results = []
            for item in items[start:end]:
                self.poll()
                results.append(function(item))
                if tick:
                    tick(len(results) / (end - start))
            return results

        return [result for share in self._exchange(work) for result in share]

    def once[R](self, function: Callable[[], R]) -> R:
        """Call `function` on the root alone, and give all ranks its result or its error."""
        result: R = self._exchange(function if self.is_root else lambda: None)[0]
        return result

    def check(self) -> None:
        """Let every rank poll, so that all stop if any has been told to."""
        self._exchange(self.poll)

    def _exchange(self, work: Callable[[], Any]) -> list[Any]:
        if self._comm is None:
            return [work()]
        try:
            mine: Any = (work(), None)
        except (HornoptError, Stop) as error:
            mine = (None, error)
        outcomes = self._comm.allgather(mine)
        if _LEAVING in outcomes:
            self._disbanded = True
            raise HornoptError(
                f"rank {outcomes.index(_LEAVING)} ended while others were still solving. Every "
                "rank must make the same calls on a HornProblem; for separate work on each, "
                "pass comm=MPI.COMM_SELF."
            )
        errors = [error for _, error in outcomes if error is not None]
        if errors:
            raise min(errors, key=lambda error: isinstance(error, Stop))
        return [result for result, _ in outcomes]

    def leave(self) -> None:
        if not (self._disbanded or failure.has_failed or require("mpi4py.MPI").Is_finalized()):
            self._comm.allgather(_LEAVING)  # type: ignore[union-attr]


@cache
def world() -> Team:
    """The team of all the job's ranks."""
    mpi = require("mpi4py.MPI")
    comm = mpi.COMM_WORLD
    check_launcher(
        comm.size, "{} {}".format(mpi.get_vendor()[0], ".".join(map(str, mpi.get_vendor()[1])))
    )
    if comm.size == 1:
        return Team()
    team = Team(comm.Dup())
    failure.meeting_place = comm.Dup()
    # Exit handlers run last to first, and PETSc's own waits for every rank: ours must follow it.
    with suppress(InstallationError):
        require("petsc4py.PETSc")
    atexit.register(team.leave)
    if not team.is_root:
        logging.getLogger("hornopt").setLevel(logging.CRITICAL)
    return team
