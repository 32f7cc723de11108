"""Keeps the factors of operators that will come again."""

from collections.abc import Callable, Hashable
from typing import NamedTuple

import numpy as np

from hornopt.pde.matrices.jacobian import Jacobian

_MOST_KEPT = 256  # each may hold an MPI communicator, of which there are some 2,000
_MOST_SEEN = 100_000


class Key(NamedTuple):
    """What tells an operator from all others, and whether it `recurs` at other designs.

    A `name` of None is for one that is surely new.
    """

    name: Hashable = None
    recurs: bool = False


_NEW = Key()


class KeptSystems:
    """The latest Jacobian, and others as far as the memory allows.

    Those of a simulation's stages are kept for its backward steps. And a search asks for the same
    samples at each design: if the operator depends on the sample alone, as in the control of a
    source, each is factorised twice in the whole run.

    Parameters
    ----------
    new_jacobian
        Makes one without entries.
    room
        The bytes that those which are kept may take, on all their ranks together.
    """

    def __init__(self, new_jacobian: Callable[[], Jacobian], room: float) -> None:
        self._new_jacobian, self._room = new_jacobian, room
        self._spare: dict[Hashable, Jacobian] = {}  # the latest last; each may be overwritten
        self._needed: dict[Hashable, Jacobian] = {}  # by the backward steps of this simulation
        self._lasting: dict[Hashable, Jacobian] = {}
        self._seen: set[Hashable] = set()
        self._bytes = 0.0  # of one

    def get(
        self, assemble: Callable[[], np.ndarray], key: Key = _NEW, is_needed_again: bool = False
    ) -> Jacobian:
        """The Jacobian of an operator, which is assembled unless it is known.

        Parameters
        ----------
        assemble
            Gives its entries.
        key
            Its own.
        is_needed_again
            Whether this simulation will ask for it again, after others.
        """
        name = object() if key.name is None else key.name
        if found := self._lasting.get(name) or self._needed.get(name):
            return found
        lasts = name in self._seen and name not in self._spare
        if name not in self._spare:
            found = self._spare.popitem()[1] if self._spare else self._new_jacobian()
            self._spare[object()] = found  # it stays spare if this fails
            found.set(assemble())
            self._spare[name] = self._spare.popitem()[1]
            if key.recurs and len(self._seen) < _MOST_SEEN:
                self._seen.add(name)
        found = self._spare[name]
        if (lasts or is_needed_again) and self._has_room(found):
            (self._lasting if lasts else self._needed)[name] = self._spare.pop(name)
        return found

    def _has_room(self, jacobian: Jacobian) -> bool:
        """For one more. The size is that of one which has been solved, if there is any."""
        kept = [*self._lasting.values(), *self._needed.values()]
        if kept and not self._bytes:
            self._bytes = kept[0].system.bytes
        size = self._bytes or jacobian.system.bytes
        return len(kept) < _MOST_KEPT and (len(kept) + 1) * size <= self._room

    def release(self) -> None:
        """A new simulation begins."""
        self._spare, self._needed = self._spare | self._needed, {}

    def forget(self) -> None:
        """The operators have changed."""
        self.release()
        for each in self._lasting.values():
            each.close()
        self._spare = {object(): each for each in self._spare.values()}
        self._lasting, self._seen = {}, set()

    def close(self) -> None:
        """Free them all."""
        self.forget()
        while self._spare:
            self._spare.popitem()[1].close()
