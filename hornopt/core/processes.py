"""Processes that share the simulations where there is no MPI."""

import itertools
import multiprocessing
import os
import random
import signal
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import numpy as np

from hornopt.core.errors import HornoptError
from hornopt.optimize.status import Status, Stop
from hornopt.parallel.team import Team, Tick

_CHUNK_SECONDS = 0.01
_work: Callable[[list[Any]], tuple[list[Any], float]]  # of this worker


class Workers:
    """Forked copies of this process, so `function` may be anything, and need not be pickled."""

    def __init__(self, function: Callable[[Any], Any], count: int, team: Team) -> None:
        context = multiprocessing.get_context("fork")
        self._count, self._team, self._stopping = count, team, context.Event()
        self._pool = ProcessPoolExecutor(count, context, _begin, (function, team, self._stopping))
        self._seconds_each = _CHUNK_SECONDS

    def map(self, items: Sequence[Any], tick: Tick | None = None) -> list[Any]:
        most = max(1, len(items) // (4 * self._count))
        size = int(np.clip(_CHUNK_SECONDS / self._seconds_each, 1, most))
        chunks = enumerate(itertools.batched(items, size))
        running: dict[Future[Any], int] = {}
        finished: dict[int, list[Any]] = {}
        try:
            while True:
                for number, chunk in itertools.islice(chunks, 2 * self._count - len(running)):
                    running[self._pool.submit(_call, list(chunk))] = number
                if not running:
                    return [result for number in sorted(finished) for result in finished[number]]
                self._team.poll()
                for future in wait(running, 0.05, FIRST_COMPLETED).done:
                    finished[running.pop(future)], self._seconds_each = future.result()
                    if tick:
                        tick(min(len(finished) * size / len(items), 1))
        except BrokenProcessPool:
            raise HornoptError(
                "a worker process died: the model crashed, or ran out of memory. Try it without "
                "workers, or as a command, where a crash only fails one simulation."
            ) from None
        finally:
            if running:
                self._stopping.set()
                wait(running)
                self._stopping.clear()

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)


def _begin(function: Callable[[Any], Any], team: Team, stopping: Any) -> None:
    def poll() -> None:
        if stopping.is_set():
            raise Stop(Status.INTERRUPTED)

    def work(items: list[Any]) -> tuple[list[Any], float]:
        began, results = time.perf_counter(), []
        for item in items:
            poll()
            results.append(function(item))
        return results, (time.perf_counter() - began) / len(items) + 1e-9

    def end_with_parent() -> None:
        parent = os.getppid()
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    global _work
    _work, team.poll = work, poll
    signal.signal(signal.SIGINT, lambda *_: None)  # the parent decides when to stop
    np.random.seed()  # noqa: NPY002 - or every worker would draw the same noise from it
    random.seed()
    threading.Thread(target=end_with_parent, daemon=True).start()


def _call(items: list[Any]) -> tuple[list[Any], float]:
    return _work(items)
