"""An orthonormal basis that grows with each round of snapshots, with the operator on it."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from hornopt.core.arrays import Reals
from hornopt.horn.reduced.projected import ProjectedOperator
from hornopt.horn.reduced.weights import AffineWeights

_NEGLIGIBLE = 1e-6  # of a snapshot's norm; single precision keeps nothing smaller


class SnapshotSpace:
    """A real basis, orthonormal in H¹, of the snapshots' real and imaginary parts.

    A complex basis would be smaller, but its projection is not passive: it has spurious
    resonances, whose rare large errors no check at finitely many points would find.

    Single precision halves the memory and costs no accuracy: any basis gives a Galerkin model,
    as long as the projection itself is done in double.

    Parameters
    ----------
    weights
        The weight of each term, as a function of the design.
    terms
        The full-order matrices, from `full_order.affine.affine_terms`.
    load
        The full-order load, whose sum is the inlet's length.
    """

    def __init__(
        self, weights: AffineWeights, terms: Iterable[sparse.csr_array], load: Reals
    ) -> None:
        matrices = list(terms)
        self._weights, self._load = weights, load / np.sqrt(load.sum())
        stiffness, mass = matrices[0], matrices[weights.counts[0]]
        self._product = stiffness + mass
        # Most terms touch one macro-triangle: only their own rows take part.
        supports = [np.flatnonzero(np.diff(term.indptr)) for term in matrices]
        self._terms = [(rows, term[rows]) for rows, term in zip(supports, matrices, strict=True)]
        self._blocks: list[np.ndarray] = []  # of basis vectors as columns, one block a round
        self._projected = np.zeros((len(matrices), 0, 0))
        self._coordinates = np.zeros((0, 0))  # of every snapshot's two parts, as columns

    def _inner(self, fields: Reals) -> list[Reals]:
        """The H¹ products of each block of the basis with these columns."""
        weighted = self._product @ fields
        return [block.T @ weighted for block in self._blocks]

    def _orthogonalise(self, fields: Reals) -> None:
        """Subtract from these columns, in place, their projection on the basis."""
        for block, overlap in zip(self._blocks, self._inner(fields), strict=True):
            fields -= block @ overlap

    def add(self, fields: list[np.ndarray]) -> None:
        """Extend the basis by the directions of these complex fields that it does not yet span."""
        snapshots = np.column_stack([part for field in fields for part in (field.real, field.imag)])
        rest = snapshots.astype(np.float64)
        scale = rest[:, 0] @ self._product @ rest[:, 0]
        self._orthogonalise(rest)
        energies, directions = np.linalg.eigh(rest.T @ (self._product @ rest))
        keep = energies > _NEGLIGIBLE**2 * scale
        rest = rest @ (directions[:, keep] / np.sqrt(energies[keep]))
        self._orthogonalise(rest)  # a second pass removes what normalising magnified
        self._extend(rest.astype(np.float32))
        grown = np.pad(self._coordinates, ((0, keep.sum()), (0, 0)))
        self._coordinates = np.hstack([grown, np.vstack(self._inner(snapshots))])

    def _extend(self, new: np.ndarray) -> None:
        """Append a block of basis vectors, and border each projected term with it."""
        self._blocks.append(new)
        old, added = self._projected.shape[1], new.shape[1]
        self._projected = np.pad(self._projected, ((0, 0), (0, added), (0, added)))
        precise = new.astype(np.float64)
        for projected, (rows, term) in zip(self._projected, self._terms, strict=True):
            applied = term @ precise
            projected[:, old:] = np.vstack([block[rows].T @ applied for block in self._blocks])
            projected[old:, :old] = projected[:old, old:].T

    def operator(self) -> ProjectedOperator:
        """The operator on the POD modes of the snapshots, the most energetic first."""
        modes = np.linalg.svd(self._coordinates, full_matrices=False)[0]
        load = np.concatenate([self._load @ block for block in self._blocks])
        return ProjectedOperator(self._weights, modes.T @ self._projected @ modes, load @ modes)
