"""The matrix of a linearised PDE, from DOLFINx's real blocks to PETSc.

A vector here is a real array with a row for each part of the state, the real and any imaginary one,
and a column for each degree of freedom that this rank owns.
"""

from typing import Any

import numpy as np
from dolfinx import fem, la
from petsc4py import PETSc

from hornopt.core.arrays import Indices, Reals
from hornopt.pde.forms.assembly import Compiled
from hornopt.pde.forms.dofs import Dofs

HAS_COMPLEX_PETSC = np.dtype(PETSc.ScalarType).kind == "c"


class MatrixLayout:
    """Where the entries of such matrices stand.

    Parameters
    ----------
    space, form
        A function space, and a bilinear form on it with the sparsity of all blocks together.
    fixed
        Marks the owned degrees of freedom that a Dirichlet condition holds.
    blocks
        1 for a real matrix. 2 for the real and imaginary part of a complex one. 4 for the blocks
        of a real system, row by row, in which each degree of freedom has two unknowns.

    Attributes
    ----------
    row_starts, columns
        This rank's rows in compressed form, with global columns.
    diagonal, is_fixed
        For each row: the place of its diagonal entry, and whether a condition holds it.
    cleared
        The places of the other entries in fixed rows or columns.
    coupled, coupling_starts
        Those among them in free rows, and where each row's begin.
    """

    def __init__(self, space: Any, form: Compiled, fixed: np.ndarray, blocks: int) -> None:
        self.space, self.comm, self.blocks = space, space.mesh.comm, blocks
        self.fixed, self._width = fixed, 2 if blocks == 4 else 1
        index_map, block = self.space.dofmap.index_map, self.space.dofmap.index_map_bs
        self.block_size: int = block * self._width
        self.size: int = index_map.size_global * self.block_size
        pattern = fem.create_sparsity_pattern(form)
        pattern.insert_diagonal(np.arange(index_map.size_local, dtype=np.int32))
        pattern.finalize()
        self._scratch = la.matrix_csr(pattern, la.BlockMode.expanded, np.float64)

        starts = np.array(self._scratch.indptr[: fixed.size + 1])
        rows = np.repeat(np.arange(fixed.size, dtype=np.int32), np.diff(starts))
        local = self._scratch.indices[: rows.size]
        column_dofs = Dofs(self._scratch.index_map(1), 1)
        first = index_map.local_range[0] * block
        columns = column_dofs.with_ghosts(first + np.arange(fixed.size, dtype=float))[local]
        in_fixed_column = column_dofs.with_ghosts(fixed.astype(float))[local] > 0
        self._count, self._order = rows.size, None
        if self._width == 2:
            rows = np.concatenate([2 * rows + part for part in (0, 0, 1, 1)])
            self._order = np.argsort(rows, kind="stable")
            columns = np.concatenate([2 * columns + part for part in (0, 1, 0, 1)])[self._order]
            rows, in_fixed_column = rows[self._order], np.tile(in_fixed_column, 4)[self._order]
        self.columns = columns.astype(PETSc.IntType)
        self.is_fixed = np.repeat(fixed, self._width)
        on_diagonal, in_fixed_row = columns == rows + first * self._width, self.is_fixed[rows]
        self.diagonal = np.flatnonzero(on_diagonal)
        self.cleared = np.flatnonzero((in_fixed_row | in_fixed_column) & ~on_diagonal)
        self.coupled = np.flatnonzero(in_fixed_column & ~in_fixed_row)
        self.row_starts, self.coupling_starts = self._starts(rows), self._starts(rows[self.coupled])

    def _starts(self, rows: np.ndarray) -> Indices:
        return np.searchsorted(rows, np.arange(self.is_fixed.size + 1)).astype(PETSc.IntType)

    def assemble(self, blocks: list[Compiled]) -> np.ndarray:
        """The entries of the matrix with these blocks, before any condition is imposed."""
        found = [self._block(form) for form in blocks]
        if self.blocks == 2:
            return found[0] + 1j * found[1]
        return found[0] if self._order is None else np.concatenate(found)[self._order]

    def _block(self, form: Compiled) -> Reals:
        self._scratch.data[:] = 0
        if form:
            fem.assemble_matrix(self._scratch, form)
            self._scratch.scatter_reverse()
        return np.array(self._scratch.data[: self._count])

    def pack(self, vector: Reals) -> np.ndarray:
        """A vector's entries as PETSc holds them."""
        return vector[0] + 1j * vector[1] if self.blocks == 2 else vector.T.ravel()

    def unpack(self, array: np.ndarray) -> Reals:
        """The inverse of `pack`, as a copy."""
        if self.blocks == 2:
            return np.array([array.real, array.imag])
        return np.array(array.real.reshape(-1, self._width).T)


class AIJ:
    """A PETSc matrix with a fixed pattern, which is made when it is first given its entries."""

    def __init__(self, layout: MatrixLayout, row_starts: Indices, columns: Indices) -> None:
        self._layout, self._pattern = layout, (row_starts, columns)
        self.mat: Any = None

    def set(self, values: np.ndarray) -> None:
        """Take the entries, in the order of the pattern."""
        layout, csr = self._layout, (*self._pattern, values.astype(PETSc.ScalarType, copy=False))
        if self.mat is None:
            sizes = ((layout.is_fixed.size, layout.size),) * 2
            self.mat = PETSc.Mat().createAIJ(sizes, layout.block_size, csr=csr, comm=layout.comm)
        else:
            self.mat.setValuesCSR(*csr)
        self.mat.assemble()

    def close(self) -> None:
        """Free it."""
        if self.mat is not None:
            self.mat.destroy()


class Matrix:
    """A matrix in a `layout`, from which the rows and columns of fixed unknowns are taken out.

    Attributes
    ----------
    mat
        PETSc's matrix. The row of a fixed unknown holds its diagonal entry alone.
    values
        Its entries.
    """

    def __init__(self, layout: MatrixLayout) -> None:
        self.layout = layout
        self._own = AIJ(layout, layout.row_starts, layout.columns)
        self._coupling = AIJ(layout, layout.coupling_starts, layout.columns[layout.coupled])
        self._vectors: tuple[Any, ...] = ()

    def set(self, values: np.ndarray) -> None:
        """Take over the entries that `MatrixLayout.assemble` has given."""
        layout = self.layout
        self._coupling.set(values[layout.coupled])
        values[layout.cleared] = 0
        held = layout.diagonal[layout.is_fixed]
        values[held[values[held] == 0]] = 1
        self._own.set(values)
        self.mat, self.values = self._own.mat, values
        self._vectors = self._vectors or self.mat.createVecs()

    def times(self, vector: Reals) -> Reals:
        """The product with a vector, as the matrix was assembled. Only the free rows count."""
        return self._times(self.mat.mult, vector) + self.from_fixed(vector)

    def from_fixed(self, change: Reals) -> Reals:
        """What a change of the fixed unknowns adds to the free rows."""
        return self._times(self._coupling.mat.mult, change)

    def to_fixed(self, adjoint: Reals) -> Reals:
        """The transpose of `from_fixed`."""
        return self._times(self._coupling.mat.multHermitian, adjoint)

    def _times(self, multiply: Any, vector: Reals) -> Reals:
        given, found = self._vectors
        given.array[:] = self.layout.pack(vector)
        multiply(given, found)
        return self.layout.unpack(found.array_r)

    def close(self) -> None:
        """Free PETSc's objects."""
        self._own.close()
        self._coupling.close()
        for vector in self._vectors:
            vector.destroy()
