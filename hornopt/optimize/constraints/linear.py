"""Linear constraints: reading SciPy's, and the variables that are left free by the equalities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.region import Region
from hornopt.optimize.constraints.few_rows import FewRows, Rows
from hornopt.optimize.constraints.projections import Polytope
from hornopt.optimize.constraints.tight_rows import find_tight_rows

_NEGLIGIBLE = 1e-11  # of a row's size: a smaller row is a zero that rounding has spoilt
_MOST_ENTRIES = 50_000_000  # of the constraints' matrix, which is held densely


@dataclass(frozen=True)
class Constraints:
    """The linear constraints `lower` ≤ `matrix` @ x ≤ `upper`; equal limits make an equality."""

    matrix: Reals
    lower: Reals
    upper: Reals

    @classmethod
    def parse(cls, given: Any, size: int) -> "Constraints | None":
        """Read a `scipy.optimize.LinearConstraint` on `size` variables, or a list of them.

        The result is None if there is no row. Another kind of constraint, a wrong shape, or a row
        whose limits hold no value raises an `InputError`.
        """
        if given is None:
            return None
        parts = given if isinstance(given, list | tuple) else [given]
        if not all(isinstance(part, optimize.LinearConstraint) for part in parts):
            raise InputError(
                "constraints must be scipy.optimize.LinearConstraint(A, lower, upper), or a list "
                "of them. For a nonlinear constraint, pass a NonlinearConstraint to `minimize`, or "
                "state a requirement on an output of your model"
            )
        if (count := sum(part.A.shape[0] for part in parts)) * size > _MOST_ENTRIES:
            raise InputError(
                f"{count:,} linear constraints are too many for {size:,} variables; state limits "
                "on single variables as bounds, and combine the other constraints"
            )
        matrices = [part.A.toarray() if sparse.issparse(part.A) else part.A for part in parts]
        for matrix in matrices:
            if matrix.shape[1] != size or not np.isfinite(matrix).all():
                raise InputError(
                    f"the matrix of the constraints needs {size} columns of finite numbers, one "
                    f"for each variable; its shape is {matrix.shape}"
                )
        if all(len(matrix) == 0 for matrix in matrices):
            return None
        lower = np.hstack([part.lb for part in parts])
        upper = np.hstack([part.ub for part in parts])
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise InputError("no point meets the constraints; give lower <= upper in each row")
        return cls(np.vstack(matrices).astype(float), lower.astype(float), upper.astype(float))


@dataclass(frozen=True)
class FreeVariables:
    """The variables z that bounds and equalities leave free: x = origin + basis @ z.

    Attributes
    ----------
    region
        The feasible set of z. A `Polytope` has an interior.
    origin
        A point that meets the equalities, and holds the value of each fixed variable.
    free
        For each entry of x, whether it can move.
    basis
        Of shape (size of x, size of z). It is None if no equality ties free variables together;
        z is then x[free].
    """

    region: Region
    origin: Reals
    free: np.ndarray
    basis: Reals | None = None

    def expand(self, z: Reals) -> Reals:
        """The x of one z, or of each row."""
        if self.basis is not None:
            return self.origin + z @ self.basis.T
        if z.shape[-1] == self.origin.size:
            return z
        full = np.broadcast_to(self.origin, (*z.shape[:-1], self.origin.size)).copy()
        full[..., self.free] = z
        return full

    def locate(self, x: Reals) -> Reals:
        """The z of the feasible point nearest to x."""
        if self.basis is None:
            return self.region.project(x[self.free])
        return self.region.project(np.linalg.lstsq(self.basis, x - self.origin)[0])

    def gradient(self, full: Reals) -> Reals:
        """The gradient with respect to z, from that with respect to x."""
        if self.basis is not None:
            return full @ self.basis
        return full if self.region.lower.size == self.origin.size else full[..., self.free]

    def sizes(self, full: Reals) -> Reals:
        """A size for each entry of z, such as a difference interval, from one for each of x."""
        return full[self.free] if self.basis is None else _blended(self.basis.T, full)

    def lengths(self, full: Reals) -> Reals:
        """How far each entry of z may move for x to move by about `full`."""
        if self.basis is None:
            return full[self.free]
        return 1 / np.linalg.norm(self.basis[self.free] / full[self.free, None], axis=0)

    def full_sizes(self, sizes: Reals) -> Reals:
        """The reverse of `sizes`; NaN for a fixed variable."""
        full = np.full(self.free.size, np.nan)
        full[self.free] = sizes if self.basis is None else _blended(self.basis[self.free], sizes)
        return full


def _blended(directions: Reals, sizes: Reals) -> Reals:
    """For each row, the mean of `sizes` weighted by the squares of its entries."""
    return directions**2 @ sizes / np.sum(directions**2, axis=1)


def free_variables(
    start: Reals, box: Region, constraints: Constraints | None, unit: Reals | None = None
) -> FreeVariables:
    """Eliminate the equalities, stated or implied, from a feasible set.

    A variable is *fixed* if an equality holds it alone, *tied* if it is in another equality, and
    else *untied*. z consists of the untied variables as they are, and then of coordinates in the
    null space of the equalities among the tied ones.

    Parameters
    ----------
    start
        A point of the usual size. It need not be feasible.
    box
        The bounds. Without `constraints` it may be any convex set.
    constraints
        The linear constraints, if any.
    unit
        A length for each variable. The basis of the null space is orthonormal in x / `unit`, or
        in x itself if this is None.

    Returns
    -------
    FreeVariables
        The map from z to x, and the feasible set of z.

    Raises
    ------
    InputError
        If no point is feasible.
    """
    if constraints is None:
        free = box.lower < box.upper
        region = Region(box.lower[free], box.upper[free]) if box.is_box else box
        return FreeVariables(region, box.project(start), free)
    size = start.size
    unit = np.ones(size) if unit is None else unit

    # Write constraints and bounds as one system A x ≤ b, and find its equalities.
    matrix = np.vstack([constraints.matrix, -constraints.matrix, np.eye(size), -np.eye(size)])
    limits = np.hstack([constraints.upper, -constraints.lower, box.upper, -box.lower])
    is_bound = np.arange(len(matrix)) >= 2 * len(constraints.matrix)
    tight, inside = find_tight_rows(matrix, limits, start)
    equalities = matrix[tight]

    fixed = equalities[np.count_nonzero(equalities, axis=1) == 1].any(axis=0)
    tied = equalities.any(axis=0) & ~fixed
    untied = ~tied & ~fixed

    null_space = _null_space(equalities[:, tied] * unit[tied])
    untied_count, null_count = untied.sum(), null_space.shape[1]
    basis = np.zeros((size, untied_count + null_count))
    basis[untied, :untied_count] = np.eye(untied_count)
    basis[tied, untied_count:] = unit[tied, None] * null_space

    # The origin is the start, moved on to the equalities, so a feasible start keeps its digits.
    origin = np.where(fixed, box.project(inside), start)
    if tight.any():
        for moving in (fixed, tied):
            # Use the equalities that involve no variables but these and the fixed ones.
            rows = equalities.any(axis=1) & ~equalities[:, ~(fixed | moving)].any(axis=1)
            residuals = (limits[tight] - equalities @ origin)[rows]
            scaled = equalities[rows][:, moving] * unit[moving]
            origin[moving] += unit[moving] * _shortest_solution(scaled, residuals)
    origin[untied] = 0

    # The untied variables keep their bounds. All other inequalities become rows in z.
    lower = np.append(box.lower[untied], np.full(null_count, -np.inf))
    upper = np.append(box.upper[untied], np.full(null_count, np.inf))
    region = Region(lower, upper)
    in_box = is_bound & matrix[:, untied].any(axis=1)
    kept = ~tight & np.isfinite(limits) & ~in_box & _varies_along(matrix, basis)
    if kept.any():
        centre = region.project(np.linalg.lstsq(basis, inside - origin)[0])
        slack = limits - matrix @ origin
        region = Polytope(lower, upper, (matrix @ basis)[kept], slack[kept], centre)
    return FreeVariables(region, origin, basis.any(axis=1), basis if null_space.size else None)


def unfixed_variables(start: Reals, box: Region, constraints: Constraints | None) -> FreeVariables:
    """Like `free_variables`, in time and memory that grow as n: equalities stay in the set."""
    variables = free_variables(start, box, None)
    if constraints is None:
        return variables
    free, region = variables.free, variables.region
    fixed_part = constraints.matrix[:, ~free] @ variables.origin[~free]
    rows = Rows.between(
        constraints.matrix[:, free], constraints.lower - fixed_part, constraints.upper - fixed_part
    )
    region = FewRows(region.lower, region.upper, rows)
    region.project(start[free])  # or refuses
    return FreeVariables(region, variables.origin, free)


def _null_space(matrix: Reals) -> Reals:
    """An orthonormal basis of the null space, with exact zeros for a variable that cannot move."""
    if not matrix.shape[1]:
        return np.zeros((0, 0))
    rows = matrix[matrix.any(axis=1)]
    basis = linalg.null_space(rows / np.linalg.norm(rows, axis=1, keepdims=True))
    basis[abs(basis).max(axis=1, initial=0) < _NEGLIGIBLE] = 0
    return basis


def _shortest_solution(matrix: Reals, right_side: Reals) -> Reals:
    """The least-squares solution of least norm, with rows scaled to length 1 and zero rows cut."""
    lengths = np.maximum(np.linalg.norm(matrix, axis=1), np.finfo(float).tiny)
    keep = matrix.any(axis=1)
    return np.linalg.lstsq(matrix[keep] / lengths[keep, None], (right_side / lengths)[keep])[0]


def _varies_along(matrix: Reals, basis: Reals) -> np.ndarray:
    """For each row, whether its product with some column of `basis` is more than rounding."""
    largest = abs(matrix @ basis).max(axis=1, initial=0)
    without_cancellation = (abs(matrix) @ abs(basis)).max(axis=1, initial=0)
    return largest > _NEGLIGIBLE * without_cancellation
