"""Solves a batch of samples of one operator, by LU, GMRES or a sweep."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hornopt.acoustics.pencil import Pencil
from hornopt.acoustics.sweep import Fields, Sweep
from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.linear import LinearSolver
from hornopt.fem.pattern import Pattern
from hornopt.fem.petsc_options import SolverChoice

# (sources, amplitudes, tolerance): a sample's load is its row of amplitudes times the sources.
Solve = Callable[[Reals, np.ndarray, float], Fields]
_LEFT_TO_LU = 2  # so few samples do not repay a shift


class BatchSolver:
    def __init__(self, pattern: Pattern, choice: SolverChoice, far: bool = False) -> None:
        self._far = far
        self._pattern, self.is_swept = pattern, choice.method == "sweep"
        self.linear = LinearSolver(pattern, choice)

    @cached_property
    def _shifted(self) -> LinearSolver:
        return LinearSolver(self._pattern, SolverChoice("shift", options=None))

    def shifts(
        self, pencil: Pencil, weights: Complexes, groups: list[Indices]
    ) -> Iterator[tuple[Indices, Solve]]:
        """Rows of `weights` that share a factorisation, and a solver for them until the next."""
        sweep = None
        for rows in groups:
            if self.is_swept and rows.size > _LEFT_TO_LU:
                sweep = sweep or Sweep(pencil, self._shifted, self.linear, self._far)
                sweep.shift(weights[rows])
                yield rows, sweep.solve
                continue
            for row in rows:
                self.linear.set(pencil.values(weights[row]))
                yield np.array([row]), self._solve_one

    def _solve_one(self, sources: Reals, amplitudes: Complexes, tolerance: float) -> Fields:
        load = sources @ amplitudes[0]
        return Fields.of(self.linear.solve(load) if load.any() else load)

    def close(self) -> None:
        self.linear.close()
        if "_shifted" in vars(self):
            self._shifted.close()
