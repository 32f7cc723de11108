"""The step of a limited-memory model, within bounds and a few linear rows.

A projected gradient step, the Cauchy point, tells which bounds and rows hold. The model moves the
other variables along those rows, and the result is projected. This is Bertsekas's two-metric
projection (1982), with rows.
"""

from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.region import Region
from hornopt.optimize.constraints.few_rows import Rows, nearest_point
from hornopt.optimize.searches.bfgs import InverseHessian, Pairs
from hornopt.optimize.searches.sqp import constants as c
from hornopt.optimize.searches.sqp.readings import Merit
from hornopt.optimize.searches.sqp.state import SqpState


class ModelStep(NamedTuple):
    """Where the model would go from x.

    Attributes
    ----------
    point
        The end of the step.
    multipliers
        Those of the rows.
    projected_gradient
        The part of the gradient that no bound or row holds back.
    inverse_hessian
        The model that was used.
    """

    point: Reals
    multipliers: Reals
    projected_gradient: Reals
    inverse_hessian: InverseHessian


def proposed_step(state: SqpState, merit: Merit, reach: Reals) -> ModelStep:
    """The model's step. It removes as much of any violation as the linearisation allows."""
    x, gradient = state.here.x, state.here.gradients[0]
    if not state.scale:  # the first step moves no variable by more than its reach
        state.scale = 1 / (abs(gradient / reach).max() or 1.0)
    for share in c.RESTORATIONS:
        rows = merit.rows(state.here, share)
        if step := model_step(x, gradient, merit.region, rows, state.pairs, state.scale):
            return step
    held = InverseHessian([], 0.0, np.zeros(x.size, bool))  # the rows hold every variable
    return ModelStep(x, np.zeros(rows.limits.size), np.zeros(x.size), held)


def model_step(
    x: Reals, gradient: Reals, box: Region, rows: Rows, pairs: Pairs, scale: float
) -> ModelStep | None:
    """About the minimum of gᵀp + pᵀH⁻¹p/2 over the feasible x + p; None if no point is feasible.

    `pairs` and `scale` make H, as for `InverseHessian`. x is in the box, but may break the rows.
    """
    if (cauchy := nearest_point(x - scale * gradient, box, rows)) is None:
        return None
    multipliers = cauchy.multipliers / scale
    reduced = gradient + multipliers @ rows.matrix if multipliers.any() else gradient
    rises, falls = reduced > 0, reduced < 0
    is_held = (rises & (cauchy.point == box.lower)) | (falls & (cauchy.point == box.upper))
    projected = reduced * ~(is_held & (cauchy.point == x))
    inverse = InverseHessian(pairs, scale, ~is_held)
    plain = ModelStep(cauchy.point, multipliers, projected, inverse)
    if not pairs:
        return plain

    target = x - inverse(reduced)
    np.copyto(target, cauchy.point, where=is_held)
    if (holds := rows.is_equality | (multipliers != 0)).any():
        holding = Rows(*(part[holds] for part in rows))
        along = np.array([inverse(row) for row in holding.matrix])
        excess, hessian = holding.matrix @ target - holding.limits, holding.matrix @ along.T
        if not (np.isfinite(hessian + excess).all() and (np.diag(hessian) > 0).all()):
            return plain
        unit = 1 / np.sqrt(np.diag(hessian))
        hessian *= unit * unit[:, None]
        change = unit * holding.multiplier_step(multipliers[holds] / unit, unit * excess, hessian)
        target -= change @ along
        multipliers = multipliers.copy()
        multipliers[holds] += change

    # Projecting may turn the step uphill. It does not once the step is short enough.
    by_cauchy = gradient @ (cauchy.point - x)
    enough = by_cauchy - (1 - c.LEAST_DESCENT) * (reduced @ (cauchy.point - x))
    for share in c.SHORTENINGS if np.isfinite(target).all() else ():
        shortened = target if share == 1 else cauchy.point + share * (target - cauchy.point)
        found = nearest_point(shortened, box, rows)
        if found and gradient @ (found.point - x) <= enough:
            return ModelStep(found.point, multipliers, projected, inverse)
    return plain
