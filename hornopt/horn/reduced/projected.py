"""The operator projected on a basis, and its dense solves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from hornopt.core.arrays import Complexes, Reals
from hornopt.horn.reduced.weights import AffineWeights
from hornopt.horn.reflections import Reflections

PIECES = 5  # stiffness, mass, damping, lower wall, upper wall
MASS, DAMPING, WALLS = 1, 2, slice(3, 5)  # their places among the pieces
_LAPACK_BLOCK = 32  # columns of workspace, which let LDLᵀ work in blocks


def piece_factors(parameters: Reals) -> Complexes:
    """The factor of each piece of A, for rows (k, 1/z_lower, 1/z_upper)."""
    k, lower, upper = parameters.T
    return np.stack([np.ones_like(k), -(k**2), 1j * k, 1j * k * lower, 1j * k * upper], axis=-1)


def apply(stack: Reals, columns: Complexes) -> Complexes:
    """Multiply each real matrix of a stack by complex columns, in real arithmetic."""
    product = stack.reshape(-1, len(columns)) @ np.ascontiguousarray(columns).view(np.float64)
    return product.view(np.complex128).reshape(*stack.shape[:-1], -1)


class DesignOperator(NamedTuple):
    """The reduced operator at one design.

    With A w = l, the reflection is r = 2ik lᵀw - 1 and dr/db = -2ik wᵀ (dA/db) w.

    Attributes
    ----------
    pieces
        The real symmetric pieces of A, of shape (pieces, size, size).
    derivatives
        Theirs by the design, of shape (pieces, stations, size, size), or None.
    load
        l, divided by the root of the inlet's length.
    """

    pieces: Reals
    derivatives: Reals | None
    load: Reals

    def factorise(self, factors: Complexes) -> Callable[[np.ndarray], Complexes]:
        """A solver, by LDLᵀ, for the A of one row of `piece_factors`. It takes columns."""
        size = self.load.size
        matrix = apply(self.pieces.reshape(PIECES, -1).T, factors[:, None]).reshape(size, size)
        ldl, pivots, _ = lapack.zsytrf(
            matrix.T, lower=1, lwork=_LAPACK_BLOCK * size, overwrite_a=True
        )
        return lambda columns: lapack.zsytrs(ldl, pivots, columns, lower=1)[0]

    def fields(self, factors: Complexes) -> Complexes:
        """The solution w for each row of `piece_factors`, as columns."""
        return np.hstack([self.factorise(row)(self.load[:, None]) for row in factors])

    def reflect(self, parameters: Reals) -> Reflections:
        """The reflections by one solve a row of parameters; with derivatives, their gradients."""
        factors = piece_factors(parameters)
        fields = self.fields(factors)
        source = 2 * factors[:, DAMPING]  # 2ik
        values = source * (self.load @ fields) - 1
        if self.derivatives is None:
            return Reflections(values)
        # wᵀ (dM/db) w for each piece M, indexed [sample, piece, station].
        forms = np.einsum("pijs,js->spi", apply(self.derivatives, fields), fields)
        return Reflections(values, -source[:, None] * (factors[:, None] @ forms)[:, 0])


class ProjectedOperator:
    """The operator on a real basis, for all designs.

    Parameters
    ----------
    weights
        The weight of each term, as a function of the design.
    terms
        The projections of `full_order.affine.affine_terms`, of shape (terms, size, size).
    load
        The projected load, scaled as in `DesignOperator`.

    Attributes
    ----------
    size
        The number of basis vectors.
    """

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
        """The operator on the first `size` basis vectors."""
        return ProjectedOperator(self.weights, self.terms[:, :size, :size].copy(), self.load[:size])

    def rotate(self, modes: Reals) -> "ProjectedOperator":
        """The operator on another basis, given as columns of coordinates in this one."""
        return ProjectedOperator(self.weights, modes.T @ self.terms @ modes, self.load @ modes)

    def at(self, design: Reals, gradient: bool = False) -> DesignOperator:
        """The pieces of A at one design, and their derivatives if a `gradient` is wanted."""
        pieces = self._combine(self.weights.at(design))
        derivatives = self._combine(self.weights.derivatives(design)) if gradient else None
        return DesignOperator(pieces, derivatives, self.load)

    def _combine(self, weights: tuple[Reals, ...]) -> Reals:
        """The weighted sum of each piece's terms, unpacked from upper triangles to matrices."""
        packed = np.empty((PIECES, *weights[0].shape[:-1], self._blocks[0].shape[1]))
        for piece, weight, block in zip(packed, weights, self._blocks, strict=True):
            np.dot(weight, block, out=piece)
        return packed.take(self._place, axis=-1, mode="clip")
