"""What all solvers of the paper's horn share: (design, samples) -> reflections."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hornopt.core.arrays import Complexes, Reals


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

    def is_instant(self, design: Reals, samples: Reals) -> bool:
        """Whether they take less time than dealing them out would."""

    def close(self) -> None: ...
