"""Solves a batch of samples of one operator, by LU, GMRES or a sweep."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from hornopt.acoustics.sweep import Fields, Sweep
from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.linear.option_scope import OptionScope
from hornopt.fem.linear.pencil import Pencil, PencilPattern
from hornopt.fem.linear.system import LinearSystem
from hornopt.fem.linear.traits import Operator
from hornopt.fem.petsc_options import SolverChoice

# (sources, amplitudes, tolerance) -> fields, with the arguments of `Sweep.solve`.
Solve = Callable[[Reals, np.ndarray, float], Fields]
_LEFT_TO_LU = 2  # for a group of so few samples, LU is quicker than a sweep
_SINGULAR = (
    "The matrix is singular or overflows, or memory ran out. Check k and the impedances, and that "
    "the mesh and k use the same unit of length."
)


class BatchSolver:
    """Solves the samples of a pencil with the chosen method, behind one interface.

    Parameters
    ----------
    pattern
        The pattern of every pencil that it will be given.
    choice
        The method, and the user's PETSc options.
    far
        Whether the far field is wanted, rather than the field at the source; see `Sweep`.

    Attributes
    ----------
    is_swept
        Whether the method is the sweep.
    linear
        The solver for single samples, which include those that a sweep leaves over.
    """

    def __init__(self, pattern: PencilPattern, choice: SolverChoice, far: bool = False) -> None:
        self._far = far
        self._operator = Operator(pattern, 2, _SINGULAR, is_complex=True, is_helmholtz=True)
        self.is_swept = choice.method == "sweep"
        self.linear = LinearSystem(self._operator, OptionScope(choice))

    @cached_property
    def _shifted(self) -> LinearSystem:
        reused = self._operator._replace(is_reused=True)
        return LinearSystem(reused, OptionScope(SolverChoice(options=None)))

    def shifts(
        self, pencil: Pencil, weights: Complexes, groups: list[Indices]
    ) -> Iterator[tuple[Indices, Solve]]:
        """Go through the samples, one factorisation at a time.

        Parameters
        ----------
        pencil
            The operator.
        weights
            The pencil's weights, with a row for each sample.
        groups
            The rows that may share a factorisation, as `sweep.groups` gives them.

        Yields
        ------
        rows
            The samples of this factorisation: a group, or just one where there is no sweep.
        solve
            Their solver. It and the fields that it returns are valid until the next step.
        """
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
        return Fields.of(self.linear.solve(sources @ amplitudes[0]))

    def close(self) -> None:
        """Free the factorisations."""
        self.linear.close()
        if "_shifted" in vars(self):
            self._shifted.close()
