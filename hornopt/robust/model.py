"""The one seam between a model and the rest: (design, samples) -> one cost a sample."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals


@dataclass
class Costs:
    """One cost a sample, and on request a row of its gradient. A cost that failed is NaN."""

    values: Reals
    gradients: Reals | None = None
    failures: dict[int, str] = field(default_factory=dict)  # row -> what went wrong

    @classmethod
    def failed(cls, count: int, size: int | None, reason: str) -> "Costs":
        gradients = None if size is None else np.full((count, size), np.nan)
        return cls(np.full(count, np.nan), gradients, dict.fromkeys(range(count), reason))


class Model:
    has_gradient = False
    group: Any = None  # the communicator of the ranks that run each simulation together

    def simulate(self, design: Reals, samples: Reals, gradient: bool, number: int) -> Costs:
        """`number` is that of the first of these simulations within the whole job."""
        raise NotImplementedError

    def batch_size(self, design: Reals, samples: Reals) -> int:
        """How many of these samples make one piece of work. It must not depend on the ranks."""
        return 1

    def is_instant(self, design: Reals, samples: Reals) -> bool:
        """Whether they are so quick and repeatable that every rank had best do them itself."""
        return False

    def work_in(self, folder: Path) -> None:
        """Keep the files of simulations here, if they have any."""

    def discard(self, number: int) -> None:
        """Remove whatever this failed simulation has left behind."""

    def close(self) -> None:
        """Release what it holds."""


class Toleranced(Model):
    """A model whose design is made with errors: the last columns of each sample."""

    def __init__(self, model: Model, variables: list[int]) -> None:
        self._model, self._variables, self.has_gradient = model, variables, model.has_gradient
        self.group = model.group

    def simulate(self, design: Reals, samples: Reals, gradient: bool, number: int) -> Costs:
        inputs, errors = np.split(samples, [-len(self._variables)], axis=1)
        made = design.copy()
        made[self._variables] += errors[0]
        return self._model.simulate(made, inputs, gradient, number)

    def work_in(self, folder: Path) -> None:
        self._model.work_in(folder)

    def discard(self, number: int) -> None:
        self._model.discard(number)
