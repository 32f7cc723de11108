"""Operators that are sums of fixed real pieces, whose weights alone depend on the sample."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from hornopt.acoustics.pattern import PencilPattern
from hornopt.core.arrays import Complexes, Indices, Reals

_SPARSE_SHARE = 0.25  # of the pattern; a piece that fills less, as a boundary's does, is indexed


def _support(piece: Reals) -> Indices | slice:
    """Where a piece is not zero if that is a small part of it, or else all of it."""
    nonzero = np.flatnonzero(piece)
    return nonzero if nonzero.size < _SPARSE_SHARE * piece.size else slice(None)


class Pencil:
    """A family of complex symmetric matrices, A = Σⱼ cⱼ Mⱼ + U diag(d) Uᵀ.

    A sample picks one of them by its weights: first c, and then d.

    Parameters
    ----------
    pattern
        Where A has entries.
    pieces
        The entries of each real symmetric Mⱼ, on the finite element space's own pattern.
    modes
        U, with a row for each of the pattern's coupled unknowns. By default there is no such term.
    """

    def __init__(
        self, pattern: PencilPattern, pieces: Sequence[Reals], modes: Reals | None = None
    ) -> None:
        self.pattern, self._pieces = pattern, pieces
        self.modes = np.zeros((0, 0)) if modes is None else modes
        self._supports = [_support(piece) for piece in pieces]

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
        """The entries of A for one sample's weights, in the order of the pattern."""
        pattern = self.pattern
        real, imaginary = np.zeros((2, self._pieces[0].size))
        for piece, support, weight in zip(self._pieces, self._supports, weights, strict=False):
            if weight.real:
                real[support] += weight.real * piece[support]
            if weight.imag:
                imaginary[support] += weight.imag * piece[support]
        values = np.zeros(pattern.columns.size, np.complex128)
        values.real[pattern.of_elements] = real
        values.imag[pattern.of_elements] = imaginary
        if self.modes.size:
            block = self.modes * weights[len(self._pieces) :] @ self.modes.T
            values[pattern.of_block] += block.ravel()
        return values
