"""Adaptive sparse polynomial interpolation on a box (Chkifa, Cohen and Schwab, 2014).

Each term of the polynomial has one node, on a grid of nested Leja points. Terms are added next to
those whose coefficients are large, so an analytic function needs far fewer than a full grid.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.horn.box import Box

MAX_DEGREE = 80  # in any one coordinate
_LEJA_CANDIDATES = 4001  # Chebyshev points, among which each Leja point is sought
_CHUNK = 512  # points that are evaluated at a time, which bounds the memory


class _LejaRule(NamedTuple):
    """Interpolation on [-1, 1]. Both maps are triangular, so leading blocks serve lower degrees."""

    nodes: Reals
    to_newton: Reals  # from values at the nodes to coefficients in the Newton basis
    to_chebyshev: Reals  # from those to Chebyshev coefficients


@cache
def _leja() -> _LejaRule:
    """Leja points from 0: each maximises the product of its distances from those before it."""
    candidates = np.cos(np.linspace(0, np.pi, _LEJA_CANDIDATES))
    # Each Newton polynomial is scaled to 1 at its own node, and kept as a Chebyshev series.
    nodes, newton = [0.0], [np.ones(1)]
    product = np.ones_like(candidates)
    for _ in range(MAX_DEGREE):
        product *= candidates - nodes[-1]
        peak = np.argmax(np.round(abs(product) / abs(product).max(), 9))  # ties go to the right
        newton.append(chebyshev.chebmul(newton[-1], [-nodes[-1], 1]) / product[peak])
        nodes.append(candidates[peak])
        product /= product[peak]
    to_chebyshev = np.array([np.pad(row, (0, len(nodes) - len(row))) for row in newton]).T
    at_nodes = np.tril(chebyshev.chebvander(nodes, MAX_DEGREE) @ to_chebyshev)
    return _LejaRule(np.array(nodes), np.tril(np.linalg.inv(at_nodes)), to_chebyshev)


def group_rows(rows: np.ndarray) -> tuple[np.ndarray, Indices]:
    """The distinct rows in lexicographic order, and which of them each row is."""
    order = np.lexsort(rows.T[::-1]) if rows.shape[1] else np.arange(len(rows))
    starts = np.append(True, (rows[order[1:]] != rows[order[:-1]]).any(axis=1))
    groups = np.empty(len(rows), np.int64)
    groups[order] = np.cumsum(starts) - 1
    return rows[order[starts]], groups


def _along_each_axis(matrix: Reals, degrees: Indices, data: np.ndarray) -> np.ndarray:
    """Apply a triangular one-dimensional map along every axis of a downward-closed set."""
    for axis, along in enumerate(degrees.T):
        # Terms that differ in this axis alone form one line of a table, padded with zeros.
        others, line = group_rows(np.delete(degrees, axis, axis=1))
        table = np.zeros((len(others), along.max() + 1, *data.shape[1:]), data.dtype)
        table[line, along] = data
        square = matrix[: table.shape[1], : table.shape[1]]
        data = np.moveaxis(np.tensordot(square, table, (1, 1)), 0, 1)[line, along]
    return data


def nodes_of(box: Box, degrees: Indices) -> Reals:
    """The node of each term, for terms given as rows of their degrees in each coordinate."""
    return box.from_unit(_leja().nodes[degrees])


def chebyshev_coefficients(degrees: Indices, values: np.ndarray) -> np.ndarray:
    """The interpolant, as coefficients of products of Chebyshev polynomials.

    Parameters
    ----------
    degrees
        The terms, of shape (terms, coordinates). The set must be downward closed: with a term it
        holds all those of lower degrees.
    values
        The values at `nodes_of(box, degrees)`, along the first axis.

    Returns
    -------
    coefficients
        One for each term, in the shape of `values`.
    """
    rule = _leja()
    newton = _along_each_axis(rule.to_newton, degrees, values)
    return _along_each_axis(rule.to_chebyshev, degrees, newton)


def chebyshev_table(unit: Reals, top: int) -> Reals:
    """Chebyshev polynomials of each coordinate of points in [-1, 1]ⁿ.

    The table is indexed [degree, coordinate, point], and goes up to degree `top`, or at least 1.
    """
    table = np.empty((max(top, 1) + 1, *unit.T.shape))
    table[0], table[1] = 1, unit.T
    twice = 2 * table[1]
    for before, last, row in zip(table, table[1:], table[2:], strict=False):
        np.subtract(twice * last, before, out=row)
    return table


class Interpolation:
    """A polynomial interpolant that `refine` improves, and that is evaluated by calling it.

    Parameters
    ----------
    function
        Takes points as rows, and returns their values along the first axis. Each value may be an
        array, but only an interpolant of scalars can be called.
    box
        Where to interpolate. Coordinates of no width keep the degree 0.

    Attributes
    ----------
    degrees
        The terms found so far, of shape (terms, coordinates).
    values
        The function at the node of each term.
    """

    def __init__(self, function: Callable[[Reals], Complexes], box: Box) -> None:
        self._function, self.box = function, box
        self._steps = np.eye(box.lower.size, dtype=np.int64)[box.upper > box.lower]
        # Degree 2 from the outset, since a function may be even about the centre.
        self.degrees = np.vstack([np.zeros((1, box.lower.size), int), self._steps, 2 * self._steps])
        self.values = function(nodes_of(box, self.degrees))

    def refine(self, threshold: float, max_nodes: int) -> bool:
        """Add the neighbours of every term whose Newton coefficient exceeds `threshold`.

        Returns
        -------
        converged
            True once no such neighbour is left to add. False if that would take more than
            `max_nodes` terms, or a degree above `MAX_DEGREE`.
        """
        while True:
            sizes = abs(_along_each_axis(_leja().to_newton, self.degrees, self.values))
            is_large = sizes.reshape(len(sizes), -1).max(axis=1) > threshold
            new = self._missing(self._children(self.degrees[is_large]))
            if not len(new):
                return True
            if len(new) + len(self.degrees) > max_nodes or new.max() > MAX_DEGREE:
                return False
            self.values = np.concatenate([self.values, self._function(nodes_of(self.box, new))])
            self.degrees = np.vstack([self.degrees, new])

    def _children(self, parents: Indices) -> Indices:
        """The terms that are one degree higher than a parent in one coordinate."""
        return (parents[:, None] + self._steps).reshape(-1, self.box.lower.size)

    def _missing(self, wanted: Indices) -> Indices:
        """Those of `wanted` that are new and whose own parents are all there."""
        known = set(map(tuple, self.degrees.tolist()))
        ready = [
            term
            for term in sorted(set(map(tuple, wanted.tolist())) - known)
            if all(
                (*term[:axis], degree - 1, *term[axis + 1 :]) in known
                for axis, degree in enumerate(term)
                if degree
            )
        ]
        return np.array(ready, np.int64)

    def __call__(self, points: Reals) -> Complexes:
        """The interpolant at each row of `points`."""
        coefficients = chebyshev_coefficients(self.degrees, self.values)
        axes = np.arange(points.shape[1])
        results = []
        for start in range(0, len(points), _CHUNK):
            unit = self.box.to_unit(points[start : start + _CHUNK])
            table = chebyshev_table(unit, self.degrees.max())
            results.append(coefficients @ table[self.degrees, axes].prod(axis=1))
        return np.concatenate(results)
