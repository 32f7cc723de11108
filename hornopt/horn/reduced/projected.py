"""The operator projected on a basis, and its dense solves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hornopt.core.arrays import Complexes, Reals
from hornopt.horn.reduced.weights import AffineWeights
from hornopt.horn.reflections import Reflections

PIECES = 5  # stiffness, mass, damping, lower wall, upper wall


def piece_factors(parameters: Reals) -> Complexes:
    """The factor of each piece of A, for rows (k, 1/z_lower, 1/z_upper)."""
    k, lower, upper = parameters.T
    return np.stack([np.ones_like(k), -(k**2), 1j * k, 1j * k * lower, 1j * k * upper], axis=-1)


def apply(stack: Reals, columns: Complexes) -> Complexes:
    """Multiply each real matrix of a stack by complex columns, in real arithmetic."""
    product = stack.reshape(-1, len(columns)) @ np.ascontiguousarray(columns).view(np.float64)
    return product.view(np.complex128).reshape(*stack.shape[:-1], -1)


class DesignOperator(NamedTuple):
    """The operator at one design: its five pieces, their derivatives on request, and the load.

    The load l is divided by the root of the inlet's length, so that with A w = l,
    r = 2ik lᵀw - 1 and dr/db = -2ik wᵀ (dA/db) w.
    """

    pieces: Reals
    derivatives: Reals | None
    load: Reals

    def factorise(self, factors: Complexes) -> Callable[[np.ndarray], Complexes]:
        """A solver for the A of one sample."""
        size = self.load.size
        matrix = apply(self.pieces.reshape(PIECES, -1).T, factors[:, None]).reshape(size, size)
        ldl, pivots, _ = lapack.zsytrf(matrix.T, lower=1, lwork=32 * size, overwrite_a=True)
        return lambda columns: lapack.zsytrs(ldl, pivots, columns, lower=1)[0]

    def fields(self, factors: Complexes) -> Complexes:
        """w for each sample, as columns."""
        return np.hstack([self.factorise(row)(self.load[:, None]) for row in factors])

    def reflect(self, parameters: Reals) -> Reflections:
        factors = piece_factors(parameters)
        fields, source = self.fields(factors), 2 * factors[:, 2]
        values = source * (self.load @ fields) - 1
        if self.derivatives is None:
            return Reflections(values)
        forms = np.einsum("pijs,js->spi", apply(self.derivatives, fields), fields)
        return Reflections(values, -source[:, None] * (factors[:, None] @ forms)[:, 0])


class ProjectedOperator:
    """`terms` holds the projected matrices in the order of `fem.affine.affine_terms`."""

    def __init__(self, weights: AffineWeights, terms: Reals, load: Reals) -> None:
        self.weights, self.terms, self.load = weights, terms, load
        self.size = load.size
        # Symmetry halves the memory that each design must read, which is what limits its speed.
        upper = np.triu_indices(self.size)
        packed = np.ascontiguousarray(terms[:, *upper])
        self._blocks = np.split(packed, np.cumsum(weights.counts)[:-1])
        self._place = np.empty((self.size, self.size), np.intp)
        self._place[upper] = self._place.T[upper] = np.arange(len(upper[0]))

    def truncate(self, size: int) -> "ProjectedOperator":
        return ProjectedOperator(self.weights, self.terms[:, :size, :size].copy(), self.load[:size])

    def rotate(self, modes: Reals) -> "ProjectedOperator":
        return ProjectedOperator(self.weights, modes.T @ self.terms @ modes, self.load @ modes)

    def at(self, design: Reals, gradient: bool = False) -> DesignOperator:
        pieces = self._combine(self.weights.at(design))
        derivatives = self._combine(self.weights.derivatives(design)) if gradient else None
        return DesignOperator(pieces, derivatives, self.load)

    def _combine(self, weights: tuple[Reals, ...]) -> Reals:
        packed = np.empty((PIECES, *weights[0].shape[:-1], self._blocks[0].shape[1]))
        for piece, weight, block in zip(packed, weights, self._blocks, strict=True):
            np.dot(weight, block, out=piece)
        return packed.take(self._place, axis=-1, mode="clip")
