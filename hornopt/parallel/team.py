"""Ranks that run the same program and share its simulations."""

import atexit
import logging
import sys
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import cache, partial
from typing import Any

from hornopt.core.errors import HornoptError, InputError
from hornopt.optimize.status import Stop
from hornopt.parallel import failure
from hornopt.parallel.launcher import check_launcher, may_have_ranks, start_mpi
from hornopt.parallel.waiting import wait_for
from hornopt.parallel.work_counter import WorkCounter

# Told what is being done, how much of it is finished, and how much there is in all.
Progress = Callable[[str, float, float], None]
Tick = Callable[[float], None]

_LEAVING = "leaving"
_TICKET_SECONDS = 0.005  # quick items go out several to a ticket
_SAME_CALLS = "Every rank must make the same calls; for separate work pass comm=MPI.COMM_SELF."


def no_progress(task: str, done: float, total: float) -> None:
    """The `Progress` of those who do not watch."""


class Team:
    """Every exchange is one allgather, so a rank's error or exit reaches the others in the next.

    With no communicator, this process is a team of one.
    """

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = self._comm.rank if self._comm else 0
        self.size: int = self._comm.size if self._comm else 1
        self.poll: Callable[[], None] = lambda: None  # called between items; may raise Stop
        self._tickets: WorkCounter | None = None
        self._disbanded, self._guards_exit, self._modules = False, False, 0

    @property
    def is_root(self) -> bool:
        return self.rank == 0

    def split(self, ranks: int) -> Any:
        """This rank's group, of so many neighbours."""
        if self.size % ranks:
            raise InputError(
                f"a simulation takes {ranks} ranks, and the job has {self.size}; start it with "
                f"`mpirun -n {ranks}`, or a multiple of that"
            )
        comm = self._comm or start_mpi().COMM_SELF
        return comm.Split(self.rank // ranks, self.rank)

    def map[T, R](
        self,
        function: Callable[[T], R],
        items: Sequence[T],
        tick: Tick | None = None,
        token: Hashable = None,
        group: Any = None,
    ) -> list[R]:
        """Items are dealt out as ranks fall free. All ranks must agree on the `token`.

        The ranks of a `group` work on each item together, and its first gives the result.
        """

        def work() -> tuple[Hashable, dict[int, R]]:
            results = {}
            for index in self._deal(len(items), group):
                _together(group, self.poll)
                results[index] = _together(group, partial(function, items[index]))
                if tick:
                    tick(index / len(items))
            return (len(items), token), {} if group and group.rank else results

        if self._comm and self._tickets is None and len(items) > 1:
            self.check()  # opening them blocks, so first see that every rank is still here
            self._tickets = WorkCounter(self._comm)
        try:
            tokens, shares = zip(*self._exchange(work), strict=True)
        finally:
            if self._tickets:
                self._tickets.next_round()
        if len(set(tokens)) > 1:
            raise HornoptError(
                f"the ranks have come to different points. {_SAME_CALLS} If they do, run all on "
                "one kind of processor, since the rounding of linear algebra depends on it."
            )
        if tick:
            tick(1)
        merged = {index: result for share in shares for index, result in share.items()}
        return [merged[index] for index in range(len(items))]

    def _deal(self, count: int, group: Any) -> Iterator[int]:
        """Each group starts on the item of its own number, and then takes the next one left."""
        tickets = self._tickets
        width = group.size if group else 1
        groups, first, taken = self.size // width, self.rank // width, 1
        if groups == 1 or count <= groups or not (tickets and tickets.work):
            yield from range(first, count, groups)
            return
        try:
            while first < count:
                began = time.perf_counter()
                yield from range(first, min(first + taken, count))
                each = (time.perf_counter() - began) / taken + 1e-9
                taken = int(max(1, min(_TICKET_SECONDS / each, (count - first) / (4 * groups))))
                if not (group and group.rank):
                    first = groups + tickets.take(taken)
                if group:
                    first, taken = group.bcast((first, taken))
        finally:
            if first < count:  # this rank has failed or is stopping, so the others need not go on
                tickets.take(count)

    def once[R](self, function: Callable[[], R]) -> R:
        """Call `function` on the root alone, and give all ranks its result or its error."""
        result: R = self._exchange(function if self.is_root else lambda: None)[0]
        return result

    def everywhere[R](self, function: Callable[[], R]) -> R:
        """Call `function` on every rank; if it fails on any, it fails on all."""
        kept: list[R] = []
        self._exchange(lambda: kept.append(function()))
        return kept[0]

    def check(self) -> None:
        """Let every rank poll, so that all stop if any has been told to."""
        self._exchange(self.poll)

    def _gather(self, mine: Any) -> list[Any]:
        assert self._comm is not None
        wait_for(self._comm.Ibarrier())
        outcomes: list[Any] = self._comm.allgather(mine)
        return outcomes

    def _exchange(self, work: Callable[[], Any]) -> list[Any]:
        if self._comm is None:
            return [work()]
        mine = _attempt(work)
        if self._guards_exit and self._modules != len(sys.modules):
            # Exit handlers run last to first, and PETSc's waits for every rank: ours must be later.
            self._modules = len(sys.modules)
            self.guard_exit()
        outcomes = self._gather(mine)
        if _LEAVING in outcomes:
            self._disbanded = True
            raise HornoptError(
                f"rank {outcomes.index(_LEAVING)} ended while others were still solving. "
                + _SAME_CALLS
            )
        errors = [error for _, error in outcomes if error is not None]
        if errors:
            raise min(errors, key=lambda error: isinstance(error, Stop))
        return [result for result, _ in outcomes]

    def guard_exit(self) -> None:
        """Have a rank that exits tell the others, so that none waits for it."""
        self._guards_exit = True
        atexit.unregister(self._leave)
        atexit.register(self._leave)

    def _leave(self) -> None:
        if self._disbanded or sys.modules["mpi4py.MPI"].Is_finalized():
            return
        if failure.has_failed or set(map(str, self._gather(_LEAVING))) == {_LEAVING}:
            self.close()

    def close(self) -> None:
        """Every rank must call this, or none."""
        if self._tickets:
            self._tickets.close()
            self._tickets = None


def _attempt(work: Callable[[], Any]) -> tuple[Any, BaseException | None]:
    try:
        return work(), None
    except (HornoptError, Stop) as error:
        return None, error


def _together[R](group: Any, work: Callable[[], R]) -> R:
    """The ranks of a group go on or give up as one."""
    if group is None or group.size == 1:
        return work()
    result, error = _attempt(work)
    wait_for(group.Ibarrier())
    for found in group.allgather(error):
        if found is not None:
            raise found
    return result


@cache
def world() -> Team:
    """The team of all the job's ranks. Without a launcher, it starts no MPI."""
    if not may_have_ranks():
        return Team()
    mpi = start_mpi()
    check_launcher(mpi)
    if mpi.COMM_WORLD.size == 1:
        return Team()
    team = Team(mpi.COMM_WORLD.Dup())
    failure.meeting_place = mpi.COMM_WORLD.Dup()
    team.guard_exit()
    if not team.is_root:
        logging.getLogger("hornopt").setLevel(logging.CRITICAL)
    return team
