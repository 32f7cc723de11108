"""From the reduced operator at one design to r as a polynomial in (k, 1/z_lower, 1/z_upper).

A few factorisations, at the anchors, give the field and its slopes there. The field at every
interpolation node is a fixed blend of those, fitted once over many designs. The functional
2 lᵀw - wᵀA w is stationary at the solution, so the blend's error enters r squared.
"""

from collections.abc import Sequence

import numpy as np

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.horn.box import Box
from hornopt.horn.interpolation import chebyshev_coefficients, chebyshev_table, group_rows, nodes_of
from hornopt.horn.reduced.projected import PIECES, DesignOperator, apply, piece_factors
from hornopt.horn.reflections import Reflections


def anchor_fields(operator: DesignOperator, anchors: Reals) -> tuple[Complexes, Complexes]:
    """The field and its three slopes at each anchor, and each piece of A applied to them."""
    solvers = [operator.factorise(factors) for factors in piece_factors(anchors)]
    fields = np.hstack([solve(operator.load[:, None]) for solve in solvers])
    applied = apply(operator.pieces, fields)
    # dA/dk, less its walls' part: those two slopes are in the span already.
    sources = np.stack([1j * applied[2] - 2 * anchors[:, 0] * applied[1], *applied[3:]])
    slopes = np.hstack([solve(sources[..., j].T) for j, solve in enumerate(solvers)])
    return np.hstack([fields, slopes]), np.dstack([applied, apply(operator.pieces, slopes)])


def fit_blend(
    operators: Sequence[DesignOperator], fields: Sequence[Complexes], anchors: Reals
) -> Complexes:
    """The least-squares weights of the anchors' fields that give `fields` at these designs."""
    known = np.vstack([anchor_fields(operator, anchors)[0] for operator in operators])
    norms = np.linalg.norm(known, axis=0)
    norms[norms == 0] = 1  # a wall with no lining has no slope
    return np.linalg.lstsq(known / norms, np.vstack(fields), rcond=1e-7)[0] / norms[:, None]


class ParameterPolynomial:
    def __init__(self, box: Box, degrees: Indices, anchors: Reals, blend: Complexes) -> None:
        self.box, self.degrees, self.anchors, self.blend = box, degrees, anchors, blend
        factors = piece_factors(nodes_of(box, degrees))
        self._source = 2 * factors[:, 2]
        self._weighted = (self._source * factors.T[:, None] * blend).reshape(-1, len(degrees)).T
        # Coefficients go on a grid (walls' degrees, k's degree): k is then one matrix product.
        self._wall_degrees, row = group_rows(degrees[:, 1:])
        self._k_terms = degrees[:, 0].max() + 1
        self._top = int(degrees.max())
        self._to_grid = np.zeros((len(self._wall_degrees) * self._k_terms, len(degrees)))
        self._to_grid[row * self._k_terms + degrees[:, 0]] = chebyshev_coefficients(
            degrees, np.eye(len(degrees))
        )

    def polynomial(self, operator: DesignOperator) -> Reals:
        """The coefficients of r, then of dr/db if `operator` has derivatives."""
        basis, applied = anchor_fields(operator, self.anchors)
        small = (basis.T @ applied)[:, None]
        if operator.derivatives is not None:
            small = np.hstack([small, basis.T @ apply(operator.derivatives, basis)])
        width = basis.shape[1]
        half = self._weighted @ small.transpose(0, 2, 1, 3).reshape(PIECES * width, -1)
        at_nodes = -np.einsum("noj,jn->no", half.reshape(len(half), -1, width), self.blend)
        at_nodes[:, 0] += 2 * self._source * (operator.load @ basis @ self.blend) - 1
        grid = self._to_grid @ np.ascontiguousarray(at_nodes).view(np.float64)
        return np.ascontiguousarray(grid.T).reshape(-1, self._k_terms)

    def evaluate(self, polynomial: Reals, parameters: Reals) -> Reflections:
        table = chebyshev_table(self.box.to_unit(parameters), self._top)
        walls = table[self._wall_degrees[:, 0], 1] * table[self._wall_degrees[:, 1], 2]
        in_k = (polynomial @ table[: self._k_terms, 0]).reshape(-1, *walls.shape)
        results = np.ascontiguousarray(np.einsum("ows,ws->os", in_k, walls).T).view(np.complex128)
        return Reflections(results[:, 0], results[:, 1:] if results.shape[1] > 1 else None)
