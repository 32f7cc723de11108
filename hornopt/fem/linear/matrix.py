"""A real or complex matrix as PETSc holds it, whichever numbers PETSc was built for.

A real build gets a complex A = R + iI as a real matrix of twice the size. Each entry becomes

    [ R  -I ]                                      [  R  -I ]
    [ I   R ],   or with its second row negated    [ -I  -R ].

The second form is symmetric if A is, and can then be factorised as LDLᵀ. The first keeps A's
eigenvalues, with their conjugates, which matters to preconditioners other than factorisations.
"""

from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from hornopt.core.arrays import Reals
from hornopt.fem.linear.pattern import Pattern

HAS_COMPLEX_PETSC = np.dtype(PETSc.ScalarType).kind == "c"


class Matrix:
    """The matrices of one pattern, one at a time. Close it after use.

    Vectors are arrays of this rank's rows.

    Parameters
    ----------
    pattern
        Where they have entries.
    is_complex
        Whether they and their vectors are.
    keeps_symmetry
        Whether a real build takes the second of the forms above.

    Attributes
    ----------
    mat
        PETSc's matrix, from the first call of `set` on.
    stored_pattern, stored
        Its own pattern and entries.
    """

    def __init__(self, pattern: Pattern, is_complex: bool, keeps_symmetry: bool = False) -> None:
        self._is_complex, self.is_doubled = is_complex, is_complex and not HAS_COMPLEX_PETSC
        self._is_negated = self.is_doubled and keeps_symmetry
        self.stored_pattern = pattern
        if self.is_doubled:
            self.stored_pattern, self._slots = pattern.blocked(2)
        self.stored = np.zeros(self.stored_pattern.columns.size, PETSc.ScalarType)
        self.mat: Any = None
        self._vectors: tuple[Any, ...] = ()

    def set(self, values: np.ndarray) -> None:
        """Copy the entries, which are in the order of the pattern."""
        if self.is_doubled:
            pairs, upper = self.stored.view(np.complex128), values.conj()
            pairs[self._slots[0]] = upper
            pairs[self._slots[1]] = upper * (-1j if self._is_negated else 1j)
        else:
            self.stored[:] = values
        vars(self).pop("row_sizes", None)
        pattern = self.stored_pattern
        if self.mat is None:
            places = (pattern.row_starts, pattern.columns)
            self._csr = *(each.astype(PETSc.IntType, copy=False) for each in places), self.stored
            # On a single rank PETSc reads our array itself, which saves a slow copy at each call.
            create = PETSc.Mat().createAIJ if self._is_shared else PETSc.Mat().createAIJWithArrays
            sizes = ((pattern.owned, pattern.size),) * 2
            self.mat = create(sizes, bsize=pattern.block_size, csr=self._csr, comm=pattern.comm)
        elif self._is_shared:
            self.mat.setValuesCSR(*self._csr)
        self.mat.assemble()  # tells PETSc that the values have changed

    @cached_property
    def row_sizes(self) -> Reals:
        """Those of `mat`."""
        return self.stored_pattern.row_sizes(self.stored)

    @property
    def _is_shared(self) -> bool:
        return self.stored_pattern.comm.size > 1

    def write(self, values: np.ndarray, vector: Any, conjugate: bool = False) -> None:
        """Put values, or their conjugates, into one of PETSc's vectors."""
        values = values.conj() if conjugate else values
        if self.is_doubled:
            values = np.ascontiguousarray(values, np.complex128).view(np.float64)
        vector.array_w[:] = values

    def read(self, vector: Any, conjugate: bool = False) -> np.ndarray:
        """The inverse of `write`, as a new array."""
        values: Reals = vector.array_r
        values = values.view(np.complex128) if self._is_complex else values.real
        return np.conjugate(values) if conjugate else values.copy()

    def conjugates(self, is_adjoint: bool) -> tuple[bool, bool]:
        """Whether x and y go conjugated, for `mat` x = y to be Ax = y; or `mat`ᵀx = y, Aᴴx = y."""
        if self.is_doubled:
            return self._is_negated and is_adjoint, self._is_negated and not is_adjoint
        return (self._is_complex and is_adjoint,) * 2

    def times(self, values: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        """The product of the matrix, or of its conjugate transpose, with a vector."""
        given, found = self._vectors = self._vectors or self.mat.createVecs()
        conjugates_factor, conjugates_product = self.conjugates(is_adjoint)
        self.write(values, given, conjugates_factor)
        (self.mat.multTranspose if is_adjoint else self.mat.mult)(given, found)
        return self.read(found, conjugates_product)

    def close(self) -> None:
        """Free PETSc's objects."""
        for each in (self.mat, *self._vectors):
            if each is not None:
                each.destroy()
