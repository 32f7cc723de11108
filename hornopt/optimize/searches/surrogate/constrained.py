"""A user's function under nonlinear constraints, as a problem for the surrogate search."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.constraints.nonlinear import ConstrainedOracle
from hornopt.optimize.searches.surrogate.goals import Goal
from hornopt.optimize.searches.surrogate.problem import Fit, SurrogateProblem


@dataclass
class _Excess:
    """`sign` (output - `limit`), as a goal without random inputs."""

    outputs: Sequence[int]
    sign: float
    limit: float
    normals = np.zeros((1, 0))

    def __call__(self, values: Reals, blur: Reals | float = 0.0) -> tuple[float, Reals]:
        return self.sign * (float(values[0, 0]) - self.limit), np.full((1, 1), self.sign)


class ConstrainedSurrogate(SurrogateProblem):
    """The outputs are those of the `oracle`, and each finite limit is a goal."""

    input_size = 0

    def __init__(self, oracle: ConstrainedOracle) -> None:
        self._oracle = oracle

    @cached_property
    def _excesses(self) -> list[_Excess]:
        return [
            _Excess([k], sign, limit)
            for k, ends in enumerate(zip(self._oracle.lower, self._oracle.upper, strict=True), 1)
            for sign, limit in zip((-1.0, 1.0), ends, strict=True)
            if math.isfinite(limit)
        ]

    @property
    def _entries(self) -> list[int]:
        return [each.outputs[0] - 1 for each in self._excesses]

    @cached_property
    def bands(self) -> Reals:  # type: ignore[override]
        """They are known only once a call has worked."""
        return (self._oracle.upper - self._oracle.lower)[self._entries]

    @override
    def simulate(self, designs: Reals, normals: Reals, draws: Sequence[int]) -> Reals:
        return self._oracle.outputs(designs, draws)

    @override
    def goals(self, fit: Fit, rng: np.random.Generator, accuracy: int = 1) -> list[Goal]:
        return [_Excess([0], 1.0, 0.0), *self._excesses]

    @override
    def conflict(self, excesses: Reals, binding: np.ndarray) -> str:
        return self._oracle.conflict_by_entry(np.bincount(self._entries, excesses))

    @override
    def are_feasible(self, outputs: Reals) -> np.ndarray:
        return ~self._oracle.violations(outputs).any(axis=1)
