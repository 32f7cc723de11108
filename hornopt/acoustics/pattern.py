"""The sparsity pattern that all matrices of a pencil share."""

import numpy as np
from scipy import sparse

from hornopt.core.arrays import Complexes, Indices
from hornopt.fem.linear.pattern import Pattern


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

    def piece(self, values: Complexes) -> sparse.csr_array:
        """The matrix with these values on the space's own pattern."""
        return sparse.csr_array((values, *self._elements), (self.size, self.size))
