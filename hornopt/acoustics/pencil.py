"""Operators that are sums of fixed real pieces, whose weights alone depend on the sample."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.pattern import Pattern


class Pencil:
    """A = Σⱼ cⱼ Mⱼ + U diag(d) Uᵀ, complex symmetric. A row of `weights` holds c and then d.

    The columns of U, the `modes`, are given on the pattern's coupled unknowns.
    """

    def __init__(
        self, pattern: Pattern, pieces: Sequence[Reals], modes: Reals | None = None
    ) -> None:
        self.pattern, self._pieces = pattern, pieces
        self.modes = np.zeros((0, 0)) if modes is None else modes
        # Those of a boundary are nearly all zeros.
        self._supports = [
            np.flatnonzero(used) if 4 * np.count_nonzero(used) < used.size else slice(None)
            for used in (piece != 0 for piece in pieces)
        ]

    @cached_property
    def matrices(self) -> list[tuple[Indices | slice, sparse.csr_array]]:
        """Each piece as the rows that it touches, and its part in those."""
        matrices: list[tuple[Indices | slice, sparse.csr_array]] = []
        for piece, support in zip(self._pieces, self._supports, strict=True):
            matrix = self.pattern.piece(piece.astype(np.complex128))  # multiplies twice as fast
            if isinstance(support, slice):
                matrices.append((support, matrix))
            else:
                rows = np.unique(matrix.indices[support])
                matrices.append((rows, matrix[rows]))
        return matrices

    def values(self, weights: Complexes) -> Complexes:
        """The entries of A, in the order of the pattern."""
        pattern, parts = self.pattern, np.zeros((2, self._pieces[0].size))
        for piece, support, weight in zip(self._pieces, self._supports, weights, strict=False):
            for part, factor in zip(parts, (weight.real, weight.imag), strict=True):
                if factor:
                    part[support] += factor * piece[support]
        values = np.zeros(pattern.columns.size, np.complex128)
        values.real[pattern.of_elements], values.imag[pattern.of_elements] = parts
        if self.modes.size:
            block = self.modes * weights[len(self._pieces) :] @ self.modes.T
            values[pattern.of_block] += block.ravel()
        return values
