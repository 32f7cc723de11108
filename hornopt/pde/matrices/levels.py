"""Fields whose level nothing fixes, such as the pressure in a closed cavity.

A constant in such a field solves A x = 0. So a spring σ is added to one diagonal entry e. Where
A x = b has a solution, the spring carries no force; otherwise σ xₑ is the imbalance of b.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.fem.linear.matrix import Matrix
from hornopt.fem.ranks import anywhere, norm, summed
from hornopt.pde.forms.dofs import Dofs
from hornopt.pde.matrices.layout import MatrixLayout

_ANNULLED = 3e-14  # of A times an arbitrary field: a smaller product with a constant is rounding
_ROUNDING = 1e-10  # of the terms in a field's equations: so is a smaller imbalance


class Level:
    """A constant in the unknowns `ones` of a layout. `name` is that of their field."""

    def __init__(self, name: str, ones: Reals, layout: MatrixLayout) -> None:
        self.name, self._ones, self._layout, self._comm = name, ones, layout, layout.comm
        self._count = summed(self._comm, ones.sum())
        self._random = np.random.default_rng(self._comm.rank).normal(size=ones.size)
        is_first = self._comm.allgather(ones.any()).index(True) == self._comm.rank
        self._row = np.flatnonzero(ones)[: int(is_first)]  # e, on one rank alone

    def spring(self, matrix: Matrix) -> float:
        """A σ of the size of the matrix's entries if that leaves this level free; or else 0."""
        usual = norm(self._comm, matrix.times(self._ones * self._random))
        is_free = norm(self._comm, matrix.times(self._ones)) < _ANNULLED * usual
        return usual / math.sqrt(self._count) if is_free else 0.0

    def attach(self, spring: float, values: np.ndarray) -> float:
        """Add it to the matrix's entries, with the sign of the diagonal. Returns what was added."""
        place = self._layout.pattern.diagonal[self._row]
        signed = math.copysign(spring, values[place].real.sum())
        values[place] += signed
        return signed

    def is_balanced(
        self,
        times: Callable[[np.ndarray], np.ndarray],
        solution: np.ndarray,
        load: np.ndarray,
        allowed: float,
    ) -> bool:
        """Whether the equations of this field add up, but for the `allowed` share of their `load`.

        `times` multiplies by the matrix without its springs. Other fields have no say.
        """
        imbalance = abs(summed(self._comm, self._ones @ (load - times(solution))))
        terms = norm(self._comm, self._ones * times(self._random * self.unstretched(solution)))
        return bool(
            imbalance <= allowed * summed(self._comm, self._ones @ abs(load)) + _ROUNDING * terms
        )

    def force(self, spring: float, vector: np.ndarray) -> np.ndarray:
        """That of the spring: its share in the matrix's product with a vector."""
        found = np.zeros_like(vector)
        found[self._row] = spring * vector[self._row]
        return found

    def removed(self, solution: np.ndarray) -> np.ndarray:
        """The solution whose nodal values in this field have the mean 0."""
        return solution - summed(self._comm, self._ones @ solution) / self._count * self._ones

    def unstretched(self, vector: np.ndarray) -> np.ndarray:
        """The vector less the constant that makes xₑ = 0."""
        return vector - summed(self._comm, vector[self._row].sum()) * self._ones


def unheld_levels(layout: MatrixLayout) -> list[Level]:
    """Those of the scalar fields and components that no Dirichlet condition touches."""
    found, dofs = [], Dofs.of(layout.space)
    for name, field in _scalars(layout.space, "u"):
        marks = np.zeros(dofs.size)
        marks[field.dofmap.list] = 1
        if not anywhere(layout.comm, (marks := marks[: dofs.owned]) * layout.fixed):
            parts = np.eye(2 if layout.blocks == 4 else 1)
            found += [Level(name, np.outer(marks, part).ravel(), layout) for part in parts]
    return found


def _scalars(space: Any, name: str) -> Iterator[tuple[str, Any]]:
    for number in range(space.num_sub_spaces):
        yield from _scalars(space.sub(number), f"{name}.sub({number})")
    if not space.num_sub_spaces:
        yield name, space
