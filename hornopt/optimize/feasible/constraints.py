"""Linear constraints: reading SciPy's, and the variables that are left free by the equalities."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, optimize, sparse

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.core.region import Region
from hornopt.optimize.feasible.projections import Polytope

_NEGLIGIBLE = 1e-11  # of a row's size
_EMPTY = "no point meets the constraints and the bounds together; loosen or remove one of them"


@dataclass(frozen=True)
class Constraints:
    """lower <= matrix @ x <= upper."""

    matrix: Reals
    lower: Reals
    upper: Reals

    @classmethod
    def parse(cls, given: Any, size: int) -> "Constraints | None":
        """From a `scipy.optimize.LinearConstraint`, or a list of them."""
        parts = [] if given is None else given if isinstance(given, list | tuple) else [given]
        if not all(isinstance(part, optimize.LinearConstraint) for part in parts):
            raise InputError(
                "constraints must be scipy.optimize.LinearConstraint(A, lower, upper), or a list "
                "of them. For another convex set give method='gp-ls' and a projection"
            )
        matrices = [part.A.toarray() if sparse.issparse(part.A) else part.A for part in parts]
        for matrix in matrices:
            if matrix.shape[1] != size or not np.isfinite(matrix).all():
                raise InputError(
                    f"the matrix of the constraints needs {size} columns of finite numbers, one "
                    f"for each variable; its shape is {matrix.shape}"
                )
        if not any(map(len, matrices)):
            return None
        lower, upper = (np.hstack([getattr(part, end) for part in parts]) for end in ("lb", "ub"))
        if not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise InputError("no point meets the constraints; give lower <= upper in each row")
        return cls(np.vstack(matrices).astype(float), lower.astype(float), upper.astype(float))


@dataclass(frozen=True)
class FreeVariables:
    """x = origin + basis @ z for z in `region`, which has an interior.

    A variable that no equality ties to another is an entry of z. With no such ties there is no
    `basis`, and z is x less the variables that are not `free`.
    """

    region: Region
    origin: Reals
    free: np.ndarray
    basis: Reals | None = None

    def expand(self, z: Reals) -> Reals:
        if self.basis is not None:
            return self.origin + z @ self.basis.T
        full = np.broadcast_to(self.origin, (*z.shape[:-1], self.origin.size)).copy()
        full[..., self.free] = z
        return full

    def locate(self, x: Reals) -> Reals:
        """The z of the feasible point nearest to x."""
        if self.basis is None:
            return self.region.project(x[self.free])
        return self.region.project(np.linalg.lstsq(self.basis, x - self.origin)[0])

    def gradient(self, full: Reals) -> Reals:
        return full[self.free] if self.basis is None else full @ self.basis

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
    return directions**2 @ sizes / np.sum(directions**2, axis=1)


def free_variables(
    start: Reals, box: Region, constraints: Constraints | None, unit: Reals | None = None
) -> FreeVariables:
    """Distances in z are those in x, or in x / `unit`. An empty set is refused."""
    free = box.lower < box.upper
    if constraints is None:
        region = Region(box.lower[free], box.upper[free]) if box.is_box else box
        return FreeVariables(region, box.project(start), free)
    size, general = start.size, 2 * len(constraints.matrix)
    matrix = np.vstack([constraints.matrix, -constraints.matrix, np.eye(size), -np.eye(size)])
    limits = np.hstack([constraints.upper, -constraints.lower, box.upper, -box.lower])
    tight, inside = _tight_rows(matrix, limits, start)

    equalities = matrix[tight]
    alone = equalities[np.count_nonzero(equalities, axis=1) == 1].any(axis=0)
    tied = equalities.any(axis=0) & ~alone
    own = ~tied & ~alone
    unit = np.ones(size) if unit is None else unit
    ties = equalities[:, tied] * unit[tied]
    ties = ties[ties.any(axis=1)]
    inner = np.zeros((0, 0))
    if tied.any():
        inner = linalg.null_space(ties / np.linalg.norm(ties, axis=1, keepdims=True))
        inner[abs(inner).max(axis=1, initial=0) < _NEGLIGIBLE] = 0
    basis = np.zeros((size, own.sum() + inner.shape[1]))
    basis[own, : own.sum()] = np.eye(own.sum())
    basis[tied, own.sum() :] = unit[tied, None] * inner

    # The start, where it is feasible, keeps its digits as the origin.
    origin = np.where(alone, box.project(inside), start)
    if tight.any():
        for part in (alone, tied):
            rows = equalities.any(axis=1) & ~equalities[:, ~(alone | part)].any(axis=1)
            misses = (limits[tight] - equalities @ origin)[rows]
            steps = equalities[rows][:, part] * unit[part]
            lengths = np.maximum(np.linalg.norm(steps, axis=1), np.finfo(float).tiny)
            keep = steps.any(axis=1)
            change = np.linalg.lstsq(steps[keep] / lengths[keep, None], (misses / lengths)[keep])[0]
            origin[part] += unit[part] * change
    origin[own] = 0

    is_bound = np.arange(len(matrix)) >= general
    rows = matrix @ basis
    kept = ~tight & np.isfinite(limits) & ~(is_bound & matrix[:, own].any(axis=1))
    kept &= abs(rows).max(axis=1, initial=0) > _NEGLIGIBLE * (abs(matrix) @ abs(basis)).max(
        axis=1, initial=0
    )
    lower, upper = (np.append(end[own], np.full(inner.shape[1], far)) for end, far in _ends(box))
    region = Region(lower, upper)
    if kept.any():
        centre = region.project(np.linalg.lstsq(basis, inside - origin)[0])
        region = Polytope(lower, upper, rows[kept], (limits - matrix @ origin)[kept], centre)
    return FreeVariables(region, origin, basis.any(axis=1), basis if inner.size else None)


def _ends(box: Region) -> tuple[tuple[Reals, float], ...]:
    return (box.lower, -np.inf), (box.upper, np.inf)


def _tight_rows(matrix: Reals, limits: Reals, start: Reals) -> tuple[np.ndarray, Reals]:
    """Which of `matrix @ x <= limits` hold only as equalities, and a point inside all others.

    One linear programme finds both: it scales the set up until
    every row that can have slack has a slack of 1.
    """
    tight = np.zeros(len(matrix), bool)
    if (limits[~matrix.any(axis=1)] < 0).any():
        raise InputError(_EMPTY)
    used = np.isfinite(limits) & matrix.any(axis=1)
    if not used.any():
        return tight, start
    # Rows and columns are balanced, since the solver's tolerances are absolute.
    table = np.column_stack([matrix[used], -(limits - matrix @ start)[used]])
    rounding = 1e-14 * (abs(limits) + abs(matrix) @ abs(start))[used]
    table[abs(table[:, -1]) <= rounding, -1] = 0
    columns = _balance(table)
    count, width = table.shape
    found = optimize.linprog(
        np.append(np.zeros(width), -np.ones(count)),
        sparse.hstack([table, sparse.eye_array(count)]),
        np.zeros(count),
        bounds=[(None, None)] * (width - 1) + [(1, None)] + [(0, 1)] * count,
    )
    if found.x is None:
        raise InputError(_EMPTY)
    point = found.x[:width] * columns
    tight[used] = found.x[width:] < 0.5
    return tight, start + point[:-1] / point[-1]


def _balance(table: Reals) -> Reals:
    """Scale the rows and columns in place, to entries near 1; returns the columns' factors."""
    present = table != 0
    logs = np.log(abs(table), out=np.zeros_like(table), where=present)
    rows, columns = np.zeros(len(table)), np.zeros(table.shape[1])
    for _ in range(10):
        rows = -((logs + columns) * present).sum(axis=1) / present.sum(axis=1)
        columns = -((logs + rows[:, None]) * present).sum(axis=0) / present.sum(axis=0).clip(1)
    table *= np.exp(rows[:, None] + columns)
    return np.exp(columns)
