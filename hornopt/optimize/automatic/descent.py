"""The opening of `auto` with a gradient: BFGS, for as long as the values show that it descends."""

import math

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.optimize.automatic.state import AutoState, DescentState
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.feasible.quadratic import minimise_quadratic
from hornopt.optimize.methods.protocol import StepRecord

_TRIALS, _FIRST_TRIALS = 3, 6
_SUFFICIENT = 1e-4
_LEAST_CURVATURE = 0.2  # Powell's damping


def descend(f: Evaluator, state: AutoState) -> StepRecord:
    """One step. Its length is 0 if none was found."""
    descent, record = state.descent, state.record
    assert descent is not None
    if f.consistent:
        f.next_sample()
        state.value, descent.gradient = f.value_and_gradient(state.x)
    move = _direction(f, state.x, descent)
    slope = float(descent.gradient @ (move * descent.scale))
    step, trials = 1.0, _FIRST_TRIALS if descent.hessian is None else _TRIALS
    for backtracks in range(trials if -slope > 4 * ROUNDOFF * abs(state.value) else 0):
        (value,) = record.evaluate(f, (state.x + step * move * descent.scale)[None])
        if value <= state.value + _SUFFICIENT * step * slope:
            _update(descent, (record.points[-1] - state.x) / descent.scale, record.gradients[-1])
            reached = step * abs(move).max()
            descent.longest = max(3 * reached, descent.longest if step == 1 else 0)
            state.x, state.value = record.points[-1], float(value)
            return StepRecord(step, backtracks, stationarity=-slope)
        excess = value - state.value - step * slope
        least = 0.1 if descent.hessian is not None or math.isinf(value) else 0.01
        step *= float(np.clip(-step * slope / (2 * excess), least, 0.5))
    return StepRecord(0.0, trials, stationarity=-slope)


def _direction(f: Evaluator, x: Reals, descent: DescentState) -> Reals:
    gradient, room = descent.gradient * descent.scale, f.region.about(x, descent.scale)
    if descent.hessian is None:
        return room.project(-gradient * (descent.longest / (abs(gradient).max() or 1)))
    move = minimise_quadratic(gradient, descent.hessian, room)
    return move / max(1, abs(move).max() / descent.longest)


def _update(descent: DescentState, step: Reals, gradient: Reals) -> None:
    change, hessian = (gradient - descent.gradient) * descent.scale, descent.hessian
    with np.errstate(all="ignore"):
        if hessian is None:
            least = 0.1 * np.linalg.norm(gradient * descent.scale) / np.linalg.norm(step)
            size = change @ step / (step @ step)
            hessian = (size if size > 0 else least) * np.eye(step.size)
        pushed = hessian @ step
        expected, found = step @ pushed, step @ change
        if not found > 1e-3 * expected:
            share = (1 - _LEAST_CURVATURE) * expected / (expected - found)
            change = share * change + (1 - share) * pushed
        hessian = hessian - np.outer(pushed, pushed / expected)
        hessian += np.outer(change, change / (step @ change))
    descent.gradient = gradient
    if np.isfinite(hessian).all() and (np.diag(hessian) > 0).all():
        descent.hessian = hessian
