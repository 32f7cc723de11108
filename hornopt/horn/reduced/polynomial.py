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
from hornopt.horn.reduced.projected import (
    DAMPING,
    MASS,
    PIECES,
    WALLS,
    DesignOperator,
    apply,
    piece_factors,
)
from hornopt.horn.reflections import Reflections

_BLEND_CUTOFF = 1e-7  # relative singular value below which the anchors' fields count as dependent


def anchor_fields(operator: DesignOperator, anchors: Reals) -> tuple[Complexes, Complexes]:
    """The field and its three slopes at each anchor, and each piece of A applied to them.

    Only their span matters, so the slopes are left without their constant factors.

    Returns
    -------
    basis
        Of shape (size, 4 * anchors): all the fields, and then the slopes of each anchor in turn.
    applied
        Of shape (pieces, size, 4 * anchors).
    """
    solvers = [operator.factorise(factors) for factors in piece_factors(anchors)]
    fields = np.hstack([solve(operator.load[:, None]) for solve in solvers])
    applied = apply(operator.pieces, fields)
    # dA/dk, less its walls' part: those two slopes are in the span already.
    by_k = 1j * applied[DAMPING] - 2 * anchors[:, 0] * applied[MASS]
    sources = np.stack([by_k, *applied[WALLS]])
    slopes = np.hstack([solve(sources[..., j].T) for j, solve in enumerate(solvers)])
    return np.hstack([fields, slopes]), np.dstack([applied, apply(operator.pieces, slopes)])


def fit_blend(
    operators: Sequence[DesignOperator], fields: Sequence[Complexes], anchors: Reals
) -> Complexes:
    """The least-squares weights by which the anchors' fields give those at the nodes.

    Parameters
    ----------
    operators
        The operator at each of the training designs.
    fields
        For each of them the fields at the interpolation nodes, of shape (size, nodes).
    anchors
        Rows of parameters.

    Returns
    -------
    blend
        Of shape (4 * anchors, nodes), and the same for all designs.
    """
    known = np.vstack([anchor_fields(operator, anchors)[0] for operator in operators])
    norms = np.linalg.norm(known, axis=0)
    norms[norms == 0] = 1  # a wall with no lining has no slope
    scaled = np.linalg.lstsq(known / norms, np.vstack(fields), rcond=_BLEND_CUTOFF)[0]
    return scaled / norms[:, None]


class ParameterPolynomial:
    """The form of r as a polynomial in the parameters; each design gives it its own coefficients.

    Parameters
    ----------
    box
        The range of (k, 1/z_lower, 1/z_upper).
    degrees
        The terms, of shape (terms, 3). Each has one interpolation node.
    anchors
        The rows of parameters at which A is factorised.
    blend
        The weights of the anchors' fields in the field at each node, from `fit_blend`.
    """

    def __init__(self, box: Box, degrees: Indices, anchors: Reals, blend: Complexes) -> None:
        self.box, self.degrees, self.anchors, self.blend = box, degrees, anchors, blend
        factors = piece_factors(nodes_of(box, degrees))
        self._source = 2 * factors[:, DAMPING]  # 2ik at each node
        # For each node, 2ik times the factor of each piece times the blend's weights.
        self._weighted = (self._source * factors.T[:, None] * blend).reshape(-1, len(degrees)).T
        # Coefficients go on a grid (walls' degrees, k's degree): k is then one matrix product.
        self._wall_degrees, row = group_rows(degrees[:, 1:])
        self._k_terms = degrees[:, 0].max() + 1
        self._top = int(degrees.max())
        self._to_grid = np.zeros((len(self._wall_degrees) * self._k_terms, len(degrees)))
        self._to_grid[row * self._k_terms + degrees[:, 0]] = chebyshev_coefficients(
            degrees, np.eye(len(degrees))
        )

    def coefficients(self, operator: DesignOperator) -> Reals:
        """The Chebyshev coefficients of r, then of dr/db if `operator` has derivatives.

        Returns
        -------
        coefficients
            A column for each degree in k. The rows run over the outputs (r, and each entry of
            dr/db), within those over the real and the imaginary part, and within those over the
            pairs of degrees in the two walls.
        """
        basis, applied = anchor_fields(operator, self.anchors)
        width = basis.shape[1]
        # Each piece and its derivatives on that basis, indexed [piece, output, row, column].
        projected = (basis.T @ applied)[:, None]
        if operator.derivatives is not None:
            projected = np.hstack([projected, basis.T @ apply(operator.derivatives, basis)])

        # At each node, r = 2ik (2 lᵀw - wᵀA w) - 1 and dr/db = -2ik wᵀ (dA/db) w.
        left = self._weighted @ projected.transpose(0, 2, 1, 3).reshape(PIECES * width, -1)
        at_nodes = -np.einsum("noj,jn->no", left.reshape(len(left), -1, width), self.blend)
        at_nodes[:, 0] += 2 * self._source * (operator.load @ basis @ self.blend) - 1

        grid = self._to_grid @ np.ascontiguousarray(at_nodes).view(np.float64)
        return np.ascontiguousarray(grid.T).reshape(-1, self._k_terms)

    def evaluate(self, coefficients: Reals, parameters: Reals) -> Reflections:
        """The reflections for rows of parameters, with gradients if `coefficients` has theirs."""
        table = chebyshev_table(self.box.to_unit(parameters), self._top)
        walls = table[self._wall_degrees[:, 0], 1] * table[self._wall_degrees[:, 1], 2]
        summed_over_k = (coefficients @ table[: self._k_terms, 0]).reshape(-1, *walls.shape)
        parts = np.einsum("ows,ws->os", summed_over_k, walls)  # real and imaginary in turn
        outputs = np.ascontiguousarray(parts.T).view(np.complex128)
        return Reflections(outputs[:, 0], outputs[:, 1:] if outputs.shape[1] > 1 else None)
