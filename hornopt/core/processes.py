"""The pool of worker processes that shares out calls where there is no MPI."""

import itertools
import multiprocessing
import os
import pickle
import random
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from hornopt.core.checks import as_count
from hornopt.core.errors import HornoptError

Poll = Callable[[], None]  # raises if the work is to stop

_CHUNK_SECONDS = 0.01  # quick items go out several at a time, to hide the cost of sending them
_CHUNKS_A_WORKER = 4  # at least, so that the workers end at about the same time
_POLL_SECONDS = 0.05
_OMP_PAUSE_SOFT = 1
_ORPHAN_SECONDS = 0.2  # how often a worker looks whether its parent is still there


def process_count(workers: Any, name: str = "workers") -> int:
    """The number of processes that a user asks for; -1 is one for each processor."""
    return (os.cpu_count() or 1) if workers == -1 else as_count(workers, name, 1)


class ProcessPool:
    """Processes that call one function on many items.

    Where the platform can fork, they are copies of this process, so the function may be anything.
    Only items and results are pickled.

    Parameters
    ----------
    function
        Takes one item.
    count
        The number of processes.
    on_start
        Called once in each process, with a function that raises once the pool has given up on the
        present `map`. Long calls should poll that.
    """

    def __init__(
        self,
        function: Callable[[Any], Any],
        count: int,
        on_start: Callable[[Poll], None] | None = None,
    ) -> None:
        can_fork = "fork" in multiprocessing.get_all_start_methods()
        context = multiprocessing.get_context("fork" if can_fork else None)
        self._count, self._given_up, self._has_started = count, context.Event(), False
        worker = _Worker(function, self._given_up, on_start)
        self._executor = ProcessPoolExecutor(count, context, _start_worker, (worker,))
        self._seconds_an_item = _CHUNK_SECONDS

    def map(
        self,
        items: Sequence[Any],
        poll: Poll | None = None,
        tick: Callable[[float], None] | None = None,
    ) -> list[Any]:
        """The function's result for each item, in order.

        `poll` is called while we wait, and `tick` is told the share that is done. An exception
        from `poll` or from the function ends the other calls too, and is raised here.
        """
        if not self._has_started:
            self._has_started = True
            _end_openmp_threads()
        largest = max(1, len(items) // (_CHUNKS_A_WORKER * self._count))
        size = int(np.clip(_CHUNK_SECONDS / self._seconds_an_item, 1, largest))
        chunks = enumerate(itertools.batched(items, size))
        running: dict[Future[Any], int] = {}
        finished: dict[int, list[Any]] = {}
        try:
            while True:
                for number, chunk in itertools.islice(chunks, 2 * self._count - len(running)):
                    running[self._executor.submit(_work_on, chunk)] = number
                if not running:
                    return [result for number in sorted(finished) for result in finished[number]]
                if poll:
                    poll()
                for future in wait(running, _POLL_SECONDS, FIRST_COMPLETED).done:
                    finished[running.pop(future)], self._seconds_an_item = future.result()
                    if tick:
                        tick(min(len(finished) * size / len(items), 1))
        except BrokenProcessPool:
            raise HornoptError(
                "a worker process died: the model crashed, or ran out of memory. Run without "
                "workers, or run the model as an external command, so that a crash fails only one "
                "simulation."
            ) from None
        finally:
            if running:
                self._given_up.set()
                wait(running)
                self._given_up.clear()

    def close(self) -> None:
        """End the processes."""
        self._executor.shutdown(cancel_futures=True)


def _end_openmp_threads() -> None:
    """A forked copy of GNU's OpenMP waits for ever for threads that the fork has left behind."""
    for library in ThreadpoolController().select(user_api="openmp").lib_controllers:
        if pause := getattr(library.dynlib, "omp_pause_resource_all", None):
            pause(_OMP_PAUSE_SOFT)  # they start again when they are needed


class _GivenUp(BaseException):
    """Ends a call whose result nobody waits for. A model's own handlers let it through."""


@dataclass
class _Worker:
    function: Callable[[Any], Any]
    given_up: Any  # a multiprocessing.Event
    on_start: Callable[[Poll], None] | None

    def poll(self) -> None:
        if self.given_up.is_set():
            raise _GivenUp


_worker: _Worker  # of this process


def _start_worker(worker: _Worker) -> None:
    global _worker
    _worker = worker
    if worker.on_start:
        worker.on_start(worker.poll)
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent decides when to stop
    np.random.seed()  # noqa: NPY002 - or every worker would draw the same noise from it
    random.seed()
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    parent = os.getppid()
    while os.getppid() == parent:
        time.sleep(_ORPHAN_SECONDS)
    os._exit(1)


def _work_on(items: Sequence[Any]) -> tuple[list[Any], float]:
    """The results, and the seconds that one took."""
    began, results = time.perf_counter(), []
    for item in items:
        _worker.poll()
        try:
            results.append(_worker.function(item))
        except Exception as error:
            raise _sendable(error) from error.__cause__
    return results, (time.perf_counter() - began) / len(items) + 1e-9


def _sendable(error: Exception) -> Exception:
    """The error; or its words, if it cannot be unpickled, which would break the whole pool."""
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"in a worker process, {type(error).__name__}: {error}")
    return error
