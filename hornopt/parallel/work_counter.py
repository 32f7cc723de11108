"""A counter that all ranks draw from to take their next piece of work."""

import sys
import threading
from typing import Any

import numpy as np


class WorkCounter:
    """One-sided atomics on the root, which therefore simulates like any other rank.

    Where the MPI has none for this network they do not `work`, and items go round in turn.
    """

    def __init__(self, comm: Any) -> None:
        self._mpi = mpi = sys.modules["mpi4py.MPI"]
        self._comm, self._round, self._closed = comm, 0, threading.Event()
        try:
            self._window = mpi.Win.Allocate(16 if comm.rank == 0 else 0, 8, comm=comm)
            self._window.Lock_all()
        except mpi.Exception:
            self._window = None
        self.work = all(comm.allgather(self._window is not None))
        if self.work and comm.rank == 0:
            for slot in range(2):
                self._apply(0, slot, mpi.REPLACE)
        self._helper = None
        spans_nodes = len(set(comm.allgather(mpi.Get_processor_name()))) > 1
        may_help = self.work and mpi.Query_thread() == mpi.THREAD_MULTIPLE
        if comm.rank == 0 and may_help and (spans_nodes or "Open" in mpi.get_vendor()[0]):
            self._helper = threading.Thread(target=self._keep_answering, daemon=True)
            self._helper.start()

    def _keep_answering(self) -> None:
        """Over most networks an atomic is answered only while its target is inside MPI."""
        while not self._closed.wait(0.001) and threading.main_thread().is_alive():
            self._comm.Iprobe()

    def _apply(self, amount: int, slot: int, operation: Any) -> int:
        found = np.zeros(1, np.int64)
        self._window.Fetch_and_op(np.array([amount], np.int64), found, 0, slot, operation)
        self._window.Flush(0)
        return int(found[0])

    def take(self, count: int) -> int:
        """The first of so many tickets of this round."""
        return self._apply(count, self._round % 2, self._mpi.SUM)

    def next_round(self) -> None:
        """After an exchange. Two counters take turns, so the root resets the one not in use."""
        if self.work and self._comm.rank == 0:
            self._apply(0, self._round % 2, self._mpi.REPLACE)
        self._round += 1

    def close(self) -> None:
        self._closed.set()
        if self._helper:
            self._helper.join()
        if self.work:
            self._window.Unlock_all()
            self._window.Free()
