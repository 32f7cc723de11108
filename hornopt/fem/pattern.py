"""The sparsity pattern that all matrices of an operator share."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices


class Pattern:
    """The rows and columns that every matrix of an operator has.

    That is the pattern of a finite element space, and a full block among the `coupled` unknowns.
    """

    def __init__(
        self, row_starts: Indices, columns: Indices, coupled: Indices | None = None
    ) -> None:
        self.size, self._elements = len(row_starts) - 1, (columns, row_starts)
        self.row_starts, self.columns = row_starts, columns
        self.coupled = np.zeros(0, np.int64) if coupled is None else coupled
        self.of_elements: Indices | slice = slice(None)
        if self.coupled.size:
            rows = np.repeat(np.arange(self.size), np.diff(row_starts))
            own = rows * self.size + columns
            block = (self.coupled[:, None] * self.size + self.coupled).ravel()
            places = np.searchsorted(own, block)
            is_new = own[places.clip(max=own.size - 1)] != block
            keys = np.insert(own, places[is_new], block[is_new])
            self.of_block = np.searchsorted(keys, block)
            self.of_elements = np.delete(np.arange(keys.size), self.of_block[is_new])
            self.row_starts = np.searchsorted(keys, np.arange(self.size + 1) * self.size)
            self.columns = keys % self.size

    @cached_property
    def diagonal(self) -> Indices:
        rows = np.repeat(np.arange(self.size), np.diff(self.row_starts))
        return np.flatnonzero(rows == self.columns)

    def piece(self, values: Complexes) -> sparse.csr_array:
        """The matrix with these values on the space's own pattern."""
        return sparse.csr_array((values, *self._elements), (self.size, self.size))
