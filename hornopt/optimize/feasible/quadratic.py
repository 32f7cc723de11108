"""The steps that minimise convex quadratics within bounds and linear inequalities, by DAQP."""

import daqp
import numpy as np
from scipy.linalg import cho_solve, lapack

from hornopt.core.arrays import Reals
from hornopt.core.region import Region

_TOLERANCE = 1e-13


def minimise_quadratic(gradients: Reals, hessian: Reals, room: Region) -> Reals:
    """min gᵀp + pᵀHp/2 for p in `room`, for one g or for each row of them.

    H is positive definite up to rounding. The result may miss an inequality by rounding.
    """
    # In units of each variable's own curvature, the solver's tolerances mean the same for all.
    unit = 1 / np.sqrt(np.maximum(np.diag(hessian), np.finfo(float).tiny))
    hessian, slopes = hessian * unit[:, None] * unit, np.atleast_2d(gradients) * unit
    for jitter in 10.0 ** np.arange(-14, 3, 2):
        definite = hessian + jitter * np.eye(unit.size)
        factor, failed = lapack.dpotrf(definite)
        if not failed:
            break
    steps = -cho_solve((factor, False), slopes.T, check_finite=False).T * unit
    outside = np.flatnonzero(~room.contains(steps) & np.isfinite(steps).all(axis=1))
    if outside.size:
        size = abs(slopes).max() or 1.0
        steps[outside] = _constrained(slopes[outside] / size, definite, room, unit * size)
    return steps.reshape(np.shape(gradients))


def _constrained(slopes: Reals, hessian: Reals, room: Region, unit: Reals) -> Reals:
    matrix, limits = room.inequalities
    matrix = matrix * unit
    lengths = np.maximum(np.linalg.norm(matrix, axis=1), np.finfo(float).tiny)
    with np.errstate(over="ignore"):
        upper = np.append(room.upper / unit, limits / lengths).clip(-1e30, 1e30)
        lower = np.append(room.lower / unit, np.full(limits.size, -np.inf)).clip(-1e30, 1e30)
    solver = daqp.Model()
    solver.settings = {"primal_tol": _TOLERANCE, "progress_tol": 0.0, "cycle_tol": 100}
    steps = np.zeros_like(slopes)  # where the solver fails, the step is to stay
    if solver.setup(hessian, slopes[0].copy(), matrix / lengths[:, None], upper, lower)[0] < 0:
        return steps
    for step, slope in zip(steps, slopes, strict=True):
        solver.update(f=slope.copy())
        found, _, flag, details = solver.solve()
        if flag > 0:
            pull = details["lam"][: unit.size]
            step[:] = np.where(pull > 0, room.upper, np.where(pull < 0, room.lower, found * unit))
    return np.clip(steps, room.lower, room.upper)
