"""Operators that are sums of fixed real pieces, whose weights alone depend on the sample."""

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.fem.linear.pattern import Pattern

_SPARSE_SHARE = 0.25  # of the pattern; a piece that fills less, as a boundary's does, is indexed
_SYMMETRIC = 1e-12  # of a row's size: a smaller difference from the transpose is rounding


class PencilPattern(Pattern):
    """That of a finite element space on one rank, with a full block among the `coupled` unknowns.

    Parameters
    ----------
    row_starts, columns
        The space's own pattern, with the columns of each row in ascending order.
    coupled
        Unknowns that are all coupled with each other, as by a nonlocal boundary condition, in
        ascending order.

    Attributes
    ----------
    of_elements
        Where the entries of the space's own pattern stand in the whole one.
    of_block
        Where the entries of the block stand, row by row. Present only if there is a block.
    """

    def __init__(
        self, row_starts: Indices, columns: Indices, coupled: Indices | None = None
    ) -> None:
        super().__init__(row_starts, columns)
        self._elements = columns, row_starts
        self.coupled = np.zeros(0, np.int64) if coupled is None else coupled
        self.of_elements: Indices | slice = slice(None)
        if self.coupled.size:
            self._add_block()

    def _add_block(self) -> None:
        # Entry (i, j) has the key i * size + j, so that CSR order is the order of the keys.
        element_keys = self.rows() * self.size + self.columns
        block_keys = (self.coupled[:, None] * self.size + self.coupled).ravel()
        places = np.searchsorted(element_keys, block_keys)
        is_new = element_keys[places.clip(max=element_keys.size - 1)] != block_keys
        keys = np.insert(element_keys, places[is_new], block_keys[is_new])
        self.of_block = np.searchsorted(keys, block_keys)
        self.of_elements = np.delete(np.arange(keys.size), self.of_block[is_new])
        self.row_starts = np.searchsorted(keys, np.arange(self.size + 1) * self.size)
        self.columns = keys % self.size

    def piece(self, values: np.ndarray) -> sparse.csr_array:
        """The matrix with these values on the space's own pattern."""
        return sparse.csr_array((values, *self._elements), (self.size, self.size))


def _support(piece: Reals) -> Indices | slice:
    """Where a piece is not zero if that is a small part of it, or else all of it."""
    nonzero = np.flatnonzero(piece)
    return nonzero if nonzero.size < _SPARSE_SHARE * piece.size else slice(None)


class Pencil:
    """A family of matrices on one rank, A = Σⱼ cⱼ Mⱼ + U diag(d) Uᵀ.

    A sample picks one of them by its weights: first c, and then d.

    Parameters
    ----------
    pattern
        Where A has entries.
    pieces
        The entries of each real Mⱼ, on the finite element space's own pattern.
    modes
        U, with a row for each of the pattern's coupled unknowns. By default there is no such term.
    dtype
        That of the weights and the vectors.
    is_symmetric
        True if every Mⱼ is known to be so; with None, that is found out.
    """

    def __init__(
        self,
        pattern: PencilPattern,
        pieces: Sequence[Reals],
        modes: Reals | None = None,
        dtype: DTypeLike = np.complex128,
        is_symmetric: bool | None = True,
    ) -> None:
        self.pattern, self._pieces, self.dtype = pattern, pieces, np.dtype(dtype)
        self._is_symmetric = is_symmetric
        self.modes = np.zeros((0, 0)) if modes is None else modes
        self._supports = [_support(piece) for piece in pieces]

    @cached_property
    def matrices(self) -> list[tuple[Indices | slice, sparse.csr_array]]:
        """Each piece as the rows that it or its transpose touches, and its part in those."""
        matrices: list[tuple[Indices | slice, sparse.csr_array]] = []
        for piece, support in zip(self._pieces, self._supports, strict=True):
            matrix = self.pattern.piece(piece.astype(self.dtype))  # of one type with the vectors
            if isinstance(support, slice):
                matrices.append((support, matrix))
            else:
                own_rows = np.searchsorted(matrix.indptr, support, side="right") - 1
                rows = np.union1d(own_rows, matrix.indices[support])
                matrices.append((rows, matrix[rows]))
        return matrices

    @property
    def transposed(self) -> "Pencil":
        """That of the transposed matrices, which is itself if they are symmetric."""
        return self._other or self

    @cached_property
    def _other(self) -> "Pencil | None":
        """Never itself, since a cycle would keep its matrices alive long after their design."""
        if self._is_symmetric:
            return None
        order = self.pattern.piece(np.arange(self._pieces[0].size)).T.tocsr().data
        pieces = [each[order] for each in self._pieces]
        rows, pairs = self.pattern.rows(), zip(pieces, self._pieces, strict=True)
        gaps = (abs(new - old) / self.pattern.row_sizes(old)[rows] for new, old in pairs)
        if all(each.max() <= _SYMMETRIC for each in gaps):
            return None
        found = Pencil(self.pattern, pieces, self.modes, self.dtype)
        found._other = copy.copy(self)
        return found

    def residual(self, weights: Complexes, field: Complexes, load: Complexes) -> Complexes:
        """The load less the product of A, for one sample's weights, with a field."""
        found, coupled = load.astype(self.dtype), self.pattern.coupled
        for (rows, matrix), weight in zip(self.matrices, weights, strict=False):
            found[rows] -= weight * (matrix @ field)
        if self.modes.size:
            found[coupled] -= self.modes @ (
                weights[len(self._pieces) :] * (field[coupled] @ self.modes)
            )
        return found

    def values(self, weights: Complexes) -> np.ndarray:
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
        return values if self.dtype.kind == "c" else values.real.copy()
