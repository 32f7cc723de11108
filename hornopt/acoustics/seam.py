"""The one seam between the physics and the rest: (design, samples) -> reflections."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]

# Told what is being done, how much of it is finished, and how much there is in all.
Progress = Callable[[str, float, float], None]


def no_progress(task: str, done: float, total: float) -> None:
    """The `Progress` of those who do not watch."""


class Reflections(NamedTuple):
    """r for each sample and, on request, dr/db with one row a sample."""

    values: Complexes
    gradients: Complexes | None = None

    @classmethod
    def join(cls, parts: Sequence["Reflections"]) -> "Reflections":
        if len(parts) == 1:
            return parts[0]
        gradients = [part.gradients for part in parts if part.gradients is not None]
        values = np.concatenate([part.values for part in parts])
        return cls(values, np.concatenate(gradients) if gradients else None)

    def distance(self, other: "Reflections") -> Reals:
        """The largest differences in r and in dr/db."""
        assert self.gradients is not None and other.gradients is not None
        differences = self.values - other.values, self.gradients - other.gradients
        return np.array([abs(difference).max() for difference in differences])


class ReflectionSolver(Protocol):
    """Each row of `samples` is (k, z_lower, z_upper); an infinite z is a rigid wall."""

    def reflect(self, design: Reals, samples: Reals, gradient: bool = False) -> Reflections: ...

    def batch_size(self, design: Reals, samples: Reals) -> int:
        """How many of these samples make one piece of work for a rank."""

    def close(self) -> None: ...


class Team(Protocol):
    """Ranks that run the same program, and all get the same results."""

    poll: Callable[[], None]  # raises if the job has been told to stop

    @property
    def is_root(self) -> bool: ...

    def map[T, R](self, function: Callable[[T], R], items: Sequence[T]) -> list[R]:
        """Deal the items out, and gather the results in order."""

    def once[R](self, function: Callable[[], R]) -> R:
        """Call `function` on the root alone."""
