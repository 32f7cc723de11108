"""What the problems of users' scripts share: a team, and leaving it in good order."""

import sys
from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

from hornopt.parallel.failure import end_job
from hornopt.parallel.team import Team, world


class ParallelProblem:
    """The base of problems whose simulations are shared over MPI ranks; a context manager.

    Parameters
    ----------
    comm
        The mpi4py communicator of the ranks that work together, or None for all of the job's.
    """

    def __init__(self, comm: Any) -> None:
        self._team = world() if comm is None else Team(comm)
        self._resources = ExitStack()
        self._is_closed = False
        self._owns_team = comm is not None

    def close(self) -> None:
        """Release what the problem holds, such as its solvers and worker processes.

        The end of a `with` block does this too. Do not use the problem afterwards; closing it
        again does no harm.

        Notes
        -----
        If the problem was given a communicator, every rank of it must make this call, which may
        wait for them all. The communicator itself stays open, and is the caller's to free.
        """
        self._release()
        if self._owns_team:
            self._team.close()

    def _release(self) -> None:
        self._is_closed = True
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        if error:
            self._release()  # closing the team would wait for ranks that may never come
        else:
            self.close()
        if isinstance(error, SystemExit) and error.code and self._team.size > 1:
            notice = f"hornopt: a rank called sys.exit({error.code!r})"
            end_job(lambda: print(notice, file=sys.stderr), 1)
