"""The step that minimises a convex quadratic within bounds."""

import numpy as np
from scipy.optimize import lsq_linear

from hornopt.noise.inputs import Vector

_CONDITION = 1e14


def minimise_quadratic(gradient: Vector, hessian: Vector, lower: Vector, upper: Vector) -> Vector:
    """min gᵀp + pᵀHp/2 for lower <= p <= upper, where H is positive definite up to rounding."""
    # In units of each variable's own curvature, the solver's tolerances mean the same for all.
    unit = 1 / np.sqrt(np.maximum(np.diag(hessian), np.finfo(float).tiny))
    curvatures, axes = np.linalg.eigh(hessian * unit[:, None] * unit)
    roots = np.sqrt(np.maximum(curvatures, 1 / _CONDITION))
    target = -(axes.T @ (gradient * unit)) / roots
    step = unit * (axes @ (target / roots))
    if ((lower <= step) & (step <= upper)).all():
        return step
    size = abs(target).max()
    unit = unit * size
    with np.errstate(all="ignore"):
        ends = lower / unit, upper / unit
        if not (ends[0] < ends[1]).all():
            return np.clip(step, lower, upper)
        found = lsq_linear(roots[:, None] * axes.T, target / size, ends, method="bvls", tol=1e-14)
    step = np.clip(found.x * unit, lower, upper)
    return np.where(found.active_mask < 0, lower, np.where(found.active_mask > 0, upper, step))
