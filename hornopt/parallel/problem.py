"""What the problems of users' scripts share: a team, and leaving it in good order."""

import sys
from contextlib import ExitStack
from types import TracebackType
from typing import Any, Self

from hornopt.parallel.failure import end_job
from hornopt.parallel.team import Team, world


class ParallelProblem:
    """`comm` holds the ranks that work together; None is all of the job's."""

    def __init__(self, comm: Any) -> None:
        self._team = world() if comm is None else Team(comm)
        self._resources, self._is_closed = ExitStack(), False
        self._owns_team = comm is not None

    def close(self) -> None:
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
        self._release() if error else self.close()  # closing the team waits for every rank
        if isinstance(error, SystemExit) and error.code and self._team.size > 1:
            notice = f"hornopt: a rank called sys.exit({error.code!r})"
            end_job(lambda: print(notice, file=sys.stderr), 1)
