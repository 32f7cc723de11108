"""The sparsity pattern that all matrices of an operator share."""

from functools import cached_property

import numpy as np
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices


class Pattern:
    """The places, in compressed sparse rows (CSR), at which an operator's matrices have entries.

    They are those of a finite element space, and a full block among the `coupled` unknowns.

    Parameters
    ----------
    row_starts, columns
        The space's own pattern, with the columns of each row in ascending order.
    coupled
        Unknowns that are all coupled with each other, as by a nonlocal boundary condition, in
        ascending order.

    Attributes
    ----------
    size
        The number of unknowns.
    row_starts, columns
        The whole pattern, with the block.
    of_elements
        Where the entries of the space's own pattern stand in the whole one.
    of_block
        Where the entries of the block stand, row by row. Present only if there is a block.
    """

    def __init__(
        self, row_starts: Indices, columns: Indices, coupled: Indices | None = None
    ) -> None:
        self.size = len(row_starts) - 1
        self._elements = columns, row_starts
        self.row_starts, self.columns = row_starts, columns
        self.coupled = np.zeros(0, np.int64) if coupled is None else coupled
        self.of_elements: Indices | slice = slice(None)
        if self.coupled.size:
            self._add_block()

    def _add_block(self) -> None:
        # Entry (i, j) has the key i * size + j, so that CSR order is the order of the keys.
        element_keys = self._rows() * self.size + self.columns
        block_keys = (self.coupled[:, None] * self.size + self.coupled).ravel()
        places = np.searchsorted(element_keys, block_keys)
        is_new = element_keys[places.clip(max=element_keys.size - 1)] != block_keys
        keys = np.insert(element_keys, places[is_new], block_keys[is_new])
        self.of_block = np.searchsorted(keys, block_keys)
        self.of_elements = np.delete(np.arange(keys.size), self.of_block[is_new])
        self.row_starts = np.searchsorted(keys, np.arange(self.size + 1) * self.size)
        self.columns = keys % self.size

    def _rows(self) -> Indices:
        """The row of each entry."""
        return np.repeat(np.arange(self.size), np.diff(self.row_starts))

    @cached_property
    def diagonal(self) -> Indices:
        """Where the diagonal entries stand among all entries."""
        return np.flatnonzero(self._rows() == self.columns)

    def piece(self, values: Complexes) -> sparse.csr_array:
        """The matrix with these values on the space's own pattern."""
        return sparse.csr_array((values, *self._elements), (self.size, self.size))
