"""Keeps the factors of operators that will come again."""

from collections.abc import Callable

import numpy as np

from hornopt.pde.solving.jacobian import Jacobian

_MOST_KEPT = 256  # each may hold an MPI communicator, of which there are some 2,000
_MOST_SEEN = 100_000


class KeptSystems:
    """The latest linear system, and others as far as the memory allows.

    A search asks for the same samples at each design. If the operator depends on the sample alone,
    as in the control of a source, each is thus factorised twice in the whole run.

    Parameters
    ----------
    new_system
        Makes one without entries.
    room
        The bytes that those which are kept may take, on all their ranks together.
    """

    def __init__(self, new_system: Callable[[], Jacobian], room: float) -> None:
        self._new_system, self._room = new_system, room
        self._latest = new_system()
        self._latest_key: bytes | None = None
        self._is_worth_keeping = False
        self._kept: dict[bytes, Jacobian] = {}
        self._seen: set[bytes] = set()
        self._bytes = 0.0

    def get(
        self, assemble: Callable[[], np.ndarray], key: bytes | None = None, recurs: bool = False
    ) -> Jacobian:
        """The system of an operator, which is assembled unless it is known.

        Parameters
        ----------
        assemble
            Gives its entries.
        key
            Tells it from all others. None is for one that is surely new.
        recurs
            Whether it may be asked for again after others.
        """
        if key in self._kept:
            return self._kept[key]
        if key is None or key != self._latest_key:
            self._put_aside()
            self._latest_key = None
            self._latest.set(assemble())
            self._latest_key, self._is_worth_keeping = key, key in self._seen
            if key is not None and recurs and len(self._seen) < _MOST_SEEN:
                self._seen.add(key)
        return self._latest

    def _put_aside(self) -> None:
        has_room = len(self._kept) < _MOST_KEPT and self._bytes < self._room
        if self._latest_key is not None and self._is_worth_keeping and has_room:
            self._bytes += self._latest.system.bytes
            if self._bytes <= self._room:
                self._kept[self._latest_key], self._latest = self._latest, self._new_system()

    def forget(self) -> None:
        """Free those that are kept. The operators have changed, or are not needed any more."""
        for system in self._kept.values():
            system.close()
        self._kept, self._seen, self._latest_key, self._bytes = {}, set(), None, 0.0

    def close(self) -> None:
        """Free them all."""
        self.forget()
        self._latest.close()
