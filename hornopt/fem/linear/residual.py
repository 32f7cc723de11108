"""Checks a solution by its true residual, and corrects it where that is too large."""

from collections.abc import Callable, Sequence
from typing import Any

from hornopt.fem.linear.matrix import Matrix
from hornopt.fem.ranks import norm

# Relative residuals of a direct solve: beyond the first it is refined, beyond the second it fails.
_REFINED, _DIRECT_RESIDUAL = 1e-9, 1e-6
_SLACK = 1e3  # on a tolerance, since KSP may have tested a preconditioned residual
_LOOSEST_RESIDUAL = 0.9  # the slack must not admit u = 0, whose relative residual is 1
_MOST_RESTARTS = 3


def allowed_residual(tolerance: float | None) -> float:
    """The largest that counts as solved, relative to the load; None is for a direct solver."""
    if tolerance:
        return max(min(_SLACK * tolerance, _LOOSEST_RESIDUAL), _REFINED)
    return _DIRECT_RESIDUAL


class Residual:
    """That of a solution with a `matrix`, or with its transpose.

    Parameters
    ----------
    matrix, is_transposed
        The system.
    vectors
        PETSc's: the load, the solution, and two to work in.
    solve
        Solves for its first argument, into the second.

    Attributes
    ----------
    size
        Relative to the load.
    """

    def __init__(
        self,
        matrix: Matrix,
        is_transposed: bool,
        vectors: Sequence[Any],
        solve: Callable[[Any, Any], None],
    ) -> None:
        self._matrix, self._solve, self._is_transposed = matrix, solve, is_transposed
        self._load, self._solution, self._residual, self._correction = vectors
        self._measure()

    def _measure(self) -> None:
        mat = self._matrix.mat
        (mat.multTranspose if self._is_transposed else mat.mult)(self._solution, self._residual)
        self._residual.aypx(-1, self._load)
        self.size = float(self._residual.norm() / self._load.norm())

    def _size_by_rows(self) -> float:
        """With each row scaled to the same size, since a few heavy ones may make up the load."""
        comm, sizes = self._matrix.stored_pattern.comm, self._matrix.row_sizes
        residual, load = (norm(comm, each.array_r / sizes) for each in (self._residual, self._load))
        return residual / load

    def _correct(self) -> None:
        self._solve(self._residual, self._correction)
        self._solution.axpy(1, self._correction)
        self._measure()

    def after_restarts(self, allowed: float) -> float:
        """The size, once an iterative solver has gone on until the scaled rows are solved too."""
        for _ in range(_MOST_RESTARTS):
            if self.size > allowed or self._size_by_rows() <= allowed:
                break
            self._correct()
        return self.size

    def after_refinement(self, passes_null_pivots: bool, has_even_rows: bool) -> float:
        """The size, once a direct solution has been refined if need be.

        A small correction shows as much, unless the solver does not correct what it cannot solve.
        """
        if self.size <= _REFINED and (has_even_rows or self._size_by_rows() <= _REFINED):
            return self.size
        self._correct()
        if passes_null_pivots:
            return self.size
        size = self.size if self._is_transposed else max(self.size, self._size_by_rows())
        return min(size, float(self._correction.norm() / self._solution.norm()))
