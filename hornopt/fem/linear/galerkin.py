"""A small space in which the matrices of a pencil are solved: the basis that a sweep shares."""

import numpy as np

from hornopt.core.arrays import Complexes
from hornopt.fem.linear.pencil import Pencil


class GalerkinSpace:
    """The span of some vectors, with the pieces of a `pencil` projected onto it.

    It is never orthogonalised: the correction of a Galerkin residual is nearly A-orthogonal to it.

    Parameters
    ----------
    pencil
        The operator A.
    most
        The vectors that it has room for.
    conjugates
        Whether the test functions are the conjugates of the basis vectors, or those themselves.

    Attributes
    ----------
    count
        The vectors that it has.
    """

    def __init__(self, pencil: Pencil, most: int, conjugates: bool) -> None:
        self.pencil, self.most, self._conjugates, self.count = pencil, most, conjugates, 0
        self._pieces = len(pencil.matrices)
        self._basis = np.empty((most, pencil.pattern.size), pencil.dtype)
        self._projected = np.zeros((self._pieces, most, most), pencil.dtype)
        self._on_modes = np.zeros((most, pencil.modes.shape[1]), pencil.dtype)  # Uᵀ v

    @property
    def basis(self) -> Complexes:
        """A row for each vector."""
        return self._basis[: self.count]

    @property
    def on_modes(self) -> Complexes:
        """The product of each with the pencil's modes."""
        return self._on_modes[: self.count]

    def _test(self, values: Complexes) -> Complexes:
        """Turn what is linear in the basis vectors into the same of the test functions."""
        return values.conj() if self._conjugates else values

    def tested(self, loads: np.ndarray) -> Complexes:
        """The products of the test functions with a load, or with several as columns."""
        support = np.flatnonzero(loads if loads.ndim == 1 else loads.any(axis=1))
        rows = support if 2 * support.size < len(loads) else slice(None)
        return self._test(self.basis[:, rows] @ self._test(loads[rows]))

    def coefficients(self, weights: Complexes, tested: Complexes) -> Complexes:
        """Those of the Galerkin solutions, given the weights and `tested` load of each as a row."""
        m, (piece_weights, mode_weights) = self.count, np.split(weights, [self._pieces], axis=1)
        matrices = piece_weights @ self._projected[:, :m, :m].reshape(self._pieces, -1)
        matrices = matrices.reshape(len(weights), m, m)
        if mode_weights.size:
            matrices += (self._test(self.on_modes) * mode_weights[:, None]) @ self.on_modes.T
        try:
            return np.linalg.solve(matrices, tested[..., None])[..., 0]
        except np.linalg.LinAlgError:  # an indefinite projection can be singular by chance
            return np.zeros_like(tested)

    def extend(self, vector: Complexes) -> list[Complexes]:
        """Add a vector. Returns each piece's product with it, in the rows that it touches."""
        m, pencil, products = self.count, self.pencil, []
        self._basis[m], self.count = vector, m + 1
        for i, (rows, matrix) in enumerate(pencil.matrices):
            products.append(matrix @ vector)
            row = column = self.basis[:, rows] @ self._test(products[-1])
            if pencil.transposed is not pencil:
                row = self.basis[:, rows] @ self._test(pencil.transposed.matrices[i][1] @ vector)
            self._projected[i, m, : m + 1], self._projected[i, : m + 1, m] = row, self._test(column)
        self._on_modes[m] = vector[pencil.pattern.coupled] @ pencil.modes
        return products

    def condense(self, solutions: list[Complexes], least: float, most: int) -> Complexes:
        """Keep only the leading singular vectors of solutions, given by rows of coefficients.

        Those are at most `most`, with singular values above `least`. Returns their coefficients.
        """
        m = self.count
        rows = np.vstack([np.pad(y, ((0, 0), (0, m - y.shape[1]))) for y in solutions])
        _, singular_values, directions = np.linalg.svd(rows, full_matrices=False)
        kept: Complexes = directions[singular_values > least][:most]
        self.count = n = len(kept)
        self._basis[:n] = kept @ self._basis[:m]
        self._projected[:, :n, :n] = self._test(kept) @ self._projected[:, :m, :m] @ kept.T
        self._on_modes[:n] = kept @ self._on_modes[:m]
        return kept
