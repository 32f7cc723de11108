"""The implicit equalities of a system of linear inequalities, by one linear programme."""

import numpy as np
from scipy import optimize, sparse

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError

_ROUNDING = 1e-14  # of the terms in a row: a smaller slack is taken to be 0
_BALANCING_ROUNDS = 10
EMPTY = "no point meets the constraints and the bounds together; loosen or remove one of them"


def find_tight_rows(matrix: Reals, limits: Reals, start: Reals) -> tuple[np.ndarray, Reals]:
    """Find the rows of A x ≤ b that every feasible x meets with equality.

    Parameters
    ----------
    matrix, limits
        A and b. A row with an infinite limit, or without entries, is never tight.
    start
        x₀, a point of the usual size. It need not be feasible.

    Returns
    -------
    tight
        For each row, whether it holds only as an equality.
    inside
        A feasible point with slack in all other rows.

    Raises
    ------
    InputError
        If no point is feasible.

    Notes
    -----
    With x = x₀ + y / t, the programme is

        maximise Σ sᵢ  subject to  A y - (b - A x₀) t + s ≤ 0,  t ≥ 1,  0 ≤ s ≤ 1.

    Scaling y and t up makes any slack as large as one likes. So at the optimum sᵢ is 1 in every
    row that can have slack, and 0 in the tight ones.
    """
    tight = np.zeros(len(matrix), bool)
    has_entries = matrix.any(axis=1)
    if (limits[~has_entries] < 0).any():
        raise InputError(EMPTY)
    used = np.isfinite(limits) & has_entries
    if not used.any():
        return tight, start

    excess = -(limits - matrix @ start)[used]
    rounding = _ROUNDING * (abs(limits) + abs(matrix) @ abs(start))[used]
    excess[abs(excess) <= rounding] = 0
    table = np.column_stack([matrix[used], excess])  # the coefficients of y and t
    column_factors = _balance(table)  # the solver's tolerances are absolute

    count, width = table.shape
    costs = np.append(np.zeros(width), -np.ones(count))  # of y, t and s
    bounds = [(None, None)] * start.size + [(1, None)] + [(0, 1)] * count
    rows = sparse.hstack([table, sparse.eye_array(count)])
    found = optimize.linprog(costs, rows, np.zeros(count), bounds=bounds)
    if found.x is None:
        raise InputError(EMPTY)
    unscaled = found.x[:width] * column_factors
    y, t, slacks = unscaled[:-1], unscaled[-1], found.x[width:]
    tight[used] = slacks < 0.5  # each is 0 or 1
    return tight, start + y / t


def _balance(table: Reals) -> Reals:
    """Scale the rows and columns in place, and return the columns' factors.

    Rows and columns are in turn given nonzero entries whose magnitudes have the geometric mean 1.
    """
    present = table != 0
    logs = np.log(abs(table), out=np.zeros_like(table), where=present)
    in_row = present.sum(axis=1)
    in_column = present.sum(axis=0).clip(1)
    row_logs, column_logs = np.zeros(len(table)), np.zeros(table.shape[1])
    for _ in range(_BALANCING_ROUNDS):
        row_logs = -((logs + column_logs) * present).sum(axis=1) / in_row
        column_logs = -((logs + row_logs[:, None]) * present).sum(axis=0) / in_column
    table *= np.exp(row_logs[:, None] + column_logs)
    return np.exp(column_logs)
