"""Where the matrices of an operator have entries. Each of them is then just an array of values."""

from functools import cached_property

import numpy as np
from mpi4py import MPI

from hornopt.core.arrays import Indices, Reals


class Pattern:
    """One rank's rows of a square matrix, in compressed sparse rows (CSR).

    Parameters
    ----------
    row_starts, columns
        The columns are numbered over all ranks. On a single rank they ascend in each row.
    comm
        The ranks that share the rows, in their order.
    block_size
        So many unknowns that follow each other belong to one node.

    Attributes
    ----------
    owned, size
        The number of this rank's rows, and of all.
    """

    def __init__(
        self,
        row_starts: Indices,
        columns: Indices,
        comm: MPI.Intracomm = MPI.COMM_SELF,
        block_size: int = 1,
    ) -> None:
        self.row_starts, self.columns = row_starts, columns
        self.comm, self.block_size, self.owned = comm, block_size, len(row_starts) - 1
        counts = comm.allgather(self.owned)
        self.size: int = sum(counts)
        self._first_row: int = sum(counts[: comm.rank])

    def rows(self) -> Indices:
        """The row of each entry, among this rank's."""
        return np.repeat(np.arange(self.owned), np.diff(self.row_starts))

    @cached_property
    def diagonal(self) -> Indices:
        """Where the diagonal entries stand among all entries."""
        return np.flatnonzero(self.rows() + self._first_row == self.columns)

    def row_sizes(self, values: np.ndarray) -> Reals:
        """The largest modulus among each row's entries; 1 for a row of zeros. None may be empty."""
        largest = np.maximum.reduceat(abs(values), self.row_starts[:-1])
        return np.where(largest, largest, 1.0)

    def part(self, places: Indices) -> "Pattern":
        """The pattern of the entries at these ascending places alone."""
        starts = np.searchsorted(places, self.row_starts)
        return Pattern(starts, self.columns[places], self.comm, self.block_size)

    def blocked(self, width: int) -> tuple["Pattern", Indices]:
        """Replace each unknown by `width` of them, and so each entry by a full block.

        Returns
        -------
        pattern
            The larger one.
        slots
            Of shape (width, entries). Row i of the block of entry e has the place ``slots[i, e]``
            in ``values.reshape(-1, width)``.
        """
        starts, lengths, rows = self.row_starts[:-1], np.diff(self.row_starts), self.rows()
        within = np.arange(width)
        slots = (width - 1) * starts[rows] + within[:, None] * lengths[rows] + np.arange(rows.size)
        columns = np.empty((slots.size, width), self.columns.dtype)
        columns[slots] = width * self.columns[:, None] + within
        row_starts = np.append(0, np.cumsum(width * lengths.repeat(width)))
        return Pattern(row_starts, columns.ravel(), self.comm, width * self.block_size), slots
