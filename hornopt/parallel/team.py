"""Ranks that run the same program and share its simulations."""

import atexit
import logging
import sys
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial
from typing import Any

from hornopt.core.errors import HornoptError, InputError
from hornopt.optimize.run.status import Stop
from hornopt.parallel import failure
from hornopt.parallel.launcher import check_launcher, may_have_ranks, start_mpi
from hornopt.parallel.waiting import wait_for
from hornopt.parallel.work_counter import WorkCounter

# Told what is being done, how much of it is finished, and how much there is in all.
Progress = Callable[[str, float, float], None]
# Told the share of one task that is finished, from 0 to 1.
Tick = Callable[[float], None]

_LEAVING = "leaving"  # what a rank that exits sends in place of a result
_CHUNK_SECONDS = 0.005  # quick items are claimed in chunks that take about this long
_CHUNKS_LEFT = 4  # for each group at least, so that all finish at about the same time
_SAME_CALLS = (
    "Every rank must make the same calls; to let each rank work alone, pass comm=MPI.COMM_SELF."
)
_DIVERGED = (
    f"the MPI ranks are out of step. {_SAME_CALLS} If the ranks do make the same calls, run them "
    "all on one kind of processor, because rounding in linear algebra depends on the processor."
)


def no_progress(task: str, done: float, total: float) -> None:
    """A `Progress` that shows nothing."""


class Team:
    """Ranks that run the same program, and share out its simulations.

    Every rank must make the same calls of `map`, `once`, `everywhere` and `poll_together`, in the
    same order. Each ends in an exchange: one allgather of every rank's result or error. So a
    `HornoptError` or `Stop` on one rank is raised on all; where there are several, an error goes
    before a `Stop`. Other exceptions are for `failure.end_job`, unless within `sharing_errors`.

    Parameters
    ----------
    comm
        An mpi4py communicator. With None, this process is a team of one, and needs no MPI.

    Attributes
    ----------
    rank
        This process's number in the team, from 0.
    size
        The number of ranks.
    poll
        Called before each item of `map`, and by `poll_together`. It may raise `Stop`. By
        default it does nothing; `StopRequests` replaces it.
    """

    def __init__(self, comm: Any = None) -> None:
        self._comm = comm if comm is not None and comm.size > 1 else None
        self.rank: int = self._comm.rank if self._comm else 0
        self.size: int = self._comm.size if self._comm else 1
        self.poll: Callable[[], None] = lambda: None
        self._counter: WorkCounter | None = None
        self._disbanded = False  # a rank has exited, so no further exchange can complete
        self._guards_exit = False
        self._shared: type[Exception] = HornoptError  # the errors that are raised on every rank
        self._module_count = 0  # of those imported when the exit handler was last registered

    @property
    def is_root(self) -> bool:
        """Whether this is rank 0, which alone prints and writes."""
        return self.rank == 0

    def split(self, ranks: int) -> Any:
        """Divide the team into groups of consecutive ranks. Every rank must call this.

        Parameters
        ----------
        ranks
            The size of each group.

        Returns
        -------
        group
            A new communicator of this rank's group. A team of one starts MPI to make it.

        Raises
        ------
        InputError
            If the team's size is not a multiple of `ranks`.
        """
        if self.size % ranks:
            raise InputError(
                f"a simulation takes {ranks} ranks, and the job has {self.size}; start the job "
                f"with `mpirun -n {ranks}`, or with a multiple of {ranks} ranks"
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
        """Apply a function to each item on one of the ranks, and give all ranks all results.

        Items are dealt out as ranks fall free, so a result must not depend on who computes it.

        Parameters
        ----------
        function
            Takes one item. Its result must be picklable.
        items
            The same on every rank.
        tick
            Told after each of this rank's items about what share is done, and 1 at the end.
        token
            A value that identifies this call. Ranks compare theirs, to find out if they diverged.
        group
            A communicator from `split`. Its ranks call `function` on each item together, and the
            first of them gives the result.

        Returns
        -------
        results
            In the order of `items`.

        Raises
        ------
        HornoptError
            If `function` raises one on any rank, if the ranks differ in their token or number of
            items, or if a rank has exited.
        Stop
            If `poll` or `function` raises it on any rank.
        """

        def work() -> tuple[Hashable, dict[int, R]]:
            results = {}
            for index in self._deal(len(items), group):
                _together(group, self.poll)
                results[index] = _together(group, partial(function, items[index]))
                if tick:
                    tick(index / len(items))
            gives_results = not group or group.rank == 0
            return (len(items), token), results if gives_results else {}

        if self._comm and self._counter is None and len(items) > 1:
            # Creating the counter blocks, so first see that every rank is still here.
            self.poll_together()
            self._counter = WorkCounter(self._comm)
        try:
            outcomes = self._exchange(work)
        finally:
            if self._counter:
                self._counter.next_round()
        if None in outcomes or len({token for token, _ in outcomes}) > 1:  # None is of a poll
            raise HornoptError(_DIVERGED)
        if tick:
            tick(1)
        merged = {index: result for _, share in outcomes for index, result in share.items()}
        return [merged[index] for index in range(len(items))]

    def _deal(self, count: int, group: Any) -> Iterator[int]:
        """The indices of the items that this rank is to work on.

        Each group starts on the item of its own number, and then claims the next ones left.
        Without a counter, the groups take the items in turn.
        """
        counter = self._counter
        group_size = group.size if group else 1
        groups, first = self.size // group_size, self.rank // group_size
        if groups == 1 or count <= groups or not (counter and counter.is_available):
            yield from range(first, count, groups)
            return
        chunk = 1
        try:
            while first < count:
                began = time.perf_counter()
                yield from range(first, min(first + chunk, count))
                seconds_each = (time.perf_counter() - began) / chunk + 1e-9  # never zero
                largest_chunk = (count - first) / (_CHUNKS_LEFT * groups)
                chunk = int(max(1, min(_CHUNK_SECONDS / seconds_each, largest_chunk)))
                if not group or group.rank == 0:
                    first = groups + counter.take(chunk)
                if group:
                    first, chunk = group.bcast((first, chunk))
        finally:
            if first < count:  # this rank has failed or is stopping, so the others need not go on
                counter.take(count)

    def once[R](self, function: Callable[[], R]) -> R:
        """Call a function on the root alone, and give all ranks its result.

        Parameters
        ----------
        function
            Takes no arguments. Its result must be picklable.

        Returns
        -------
        result
            What it returned on the root.

        Raises
        ------
        HornoptError, Stop
            On every rank, if `function` raises one.
        """
        result: R = self._exchange(function if self.is_root else lambda: None)[0]
        return result

    def everywhere[R](self, function: Callable[[], R]) -> R:
        """Call a function on every rank, so that it fails on all if it fails on any.

        Parameters
        ----------
        function
            Takes no arguments. Its result is not sent, and so need not be picklable.

        Returns
        -------
        result
            What it returned on this rank.

        Raises
        ------
        HornoptError, Stop
            On every rank, if `function` raises one on any.
        """
        kept: list[R] = []
        self._exchange(lambda: kept.append(function()))
        return kept[0]

    def poll_together(self) -> None:
        """Call `poll` on every rank, so that all stop if any has been told to.

        Raises
        ------
        Stop
            On every rank, if `poll` raises it on any.
        HornoptError
            If a rank has exited, or is in `map`.
        """
        if any(each is not None for each in self._exchange(self.poll)):
            raise HornoptError(_DIVERGED)

    @contextmanager
    def sharing_errors(self) -> Iterator[None]:
        """Within the block any exception in an exchange is raised on every rank, to be caught."""
        self._shared = Exception
        try:
            yield
        finally:
            self._shared = HornoptError

    def _gather(self, mine: Any) -> list[Any]:
        """An allgather that sleeps until every rank has arrived."""
        assert self._comm is not None
        wait_for(self._comm.Ibarrier())
        outcomes: list[Any] = self._comm.allgather(mine)
        return outcomes

    def _exchange(self, work: Callable[[], Any]) -> list[Any]:
        """Every rank's result of `work`, in the order of the ranks; or the same error on all."""
        if self._comm is None:
            return [work()]
        mine = _attempt(work, self._shared)
        if self._guards_exit and self._module_count != len(sys.modules):
            # A new import may have added PETSc's exit handler, which waits for every rank. Ours
            # must run before it, and handlers run last to first, so register ours again.
            self._module_count = len(sys.modules)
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
            failures = [error for error in errors if not isinstance(error, Stop)]
            raise (failures or errors)[0]
        return [result for result, _ in outcomes]

    def guard_exit(self) -> None:
        """Have this rank tell the others when it exits, so that none waits for it.

        An exchange that they are in, or come to, then raises `HornoptError`.
        """
        self._guards_exit = True
        atexit.unregister(self._leave)
        atexit.register(self._leave)

    def _leave(self) -> None:
        """The exit handler: announce the exit, and close the team if all ranks are exiting."""
        if self._disbanded or sys.modules["mpi4py.MPI"].Is_finalized():
            return
        if failure.has_failed or set(map(str, self._gather(_LEAVING))) == {_LEAVING}:
            self.close()

    def close(self) -> None:
        """Free the work counter. Every rank must call this, or none.

        The communicator stays open, and a later `map` makes a new counter.
        """
        if self._counter:
            self._counter.close()
            self._counter = None


def _attempt(
    work: Callable[[], Any], shared: type[Exception] = HornoptError
) -> tuple[Any, BaseException | None]:
    """The result of `work` and None, or None and an error that other ranks are to raise too."""
    try:
        return work(), None
    except (HornoptError, Stop) as error:
        return None, error
    except shared as error:
        return None, RuntimeError(str(error))  # which, unlike any error, can surely be sent


def _together[R](group: Any, work: Callable[[], R]) -> R:
    """Call `work` on every rank of a group, and raise on all of them if it fails on any."""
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
    """The team of all the job's ranks; every call returns the same one.

    Without a launcher it starts no MPI. With several ranks it silences the log of all but the root.

    Raises
    ------
    InstallationError
        If MPI is needed and does not load, or the launcher belongs to another MPI.
    """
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
