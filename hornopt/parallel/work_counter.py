"""A counter that all ranks draw from to take their next piece of work."""

import sys
import threading
from typing import Any

import numpy as np

_SLOTS, _SLOT_BYTES = 2, 8  # two 64-bit counts, which serve alternate rounds
_PROBE_INTERVAL = 0.001  # seconds


class WorkCounter:
    """The number of items handed out so far in a round, which any rank can advance.

    The count lies on the root and is changed by one-sided atomic operations, so the root is free
    to simulate like any other rank. All ranks must create and close the counter together.

    Parameters
    ----------
    comm
        The communicator of the ranks that share the items.

    Attributes
    ----------
    is_available
        Whether this MPI has one-sided operations on this network. If not, `take` must not be used.
    """

    def __init__(self, comm: Any) -> None:
        self._mpi = mpi = sys.modules["mpi4py.MPI"]
        self._comm = comm
        self._round = 0
        self._closed = threading.Event()
        is_root = comm.rank == 0
        try:
            size = _SLOTS * _SLOT_BYTES if is_root else 0
            self._window = mpi.Win.Allocate(size, _SLOT_BYTES, comm=comm)
            self._window.Lock_all()
        except mpi.Exception:
            self._window = None
        self.is_available = all(comm.allgather(self._window is not None))
        if self.is_available and is_root:
            for slot in range(_SLOTS):
                self._apply(0, slot, mpi.REPLACE)

        self._prober = None
        spans_nodes = len(set(comm.allgather(mpi.Get_processor_name()))) > 1
        may_probe = self.is_available and mpi.Query_thread() == mpi.THREAD_MULTIPLE
        if is_root and may_probe and (spans_nodes or "Open" in mpi.get_vendor()[0]):
            self._prober = threading.Thread(target=self._keep_answering, daemon=True)
            self._prober.start()

    def _keep_answering(self) -> None:
        """Keep calling MPI on the root: over most networks, atomics are answered only then."""
        while not self._closed.wait(_PROBE_INTERVAL) and threading.main_thread().is_alive():
            self._comm.Iprobe()

    def _apply(self, amount: int, slot: int, operation: Any) -> int:
        """Combine a slot with `amount` by an MPI operation, atomically; return its old value."""
        found = np.zeros(1, np.int64)
        self._window.Fetch_and_op(np.array([amount], np.int64), found, 0, slot, operation)
        self._window.Flush(0)
        return int(found[0])

    def take(self, count: int) -> int:
        """Claim the next `count` items of this round, and return the number of the first."""
        return self._apply(count, self._round % _SLOTS, self._mpi.SUM)

    def next_round(self) -> None:
        """Count from zero again. Every rank calls this, after the exchange that ends a round.

        Rounds alternate between two slots, so the root resets one while others use the other.
        """
        if self.is_available and self._comm.rank == 0:
            self._apply(0, self._round % _SLOTS, self._mpi.REPLACE)
        self._round += 1

    def close(self) -> None:
        """Free the MPI window, which waits for every rank."""
        self._closed.set()
        if self._prober:
            self._prober.join()
        if self.is_available:
            self._window.Unlock_all()
            self._window.Free()
