"""Projected BFGS with controlled gradient differences (Shi, Xie, Byrd and Nocedal, 2022)."""

import math
from functools import cached_property
from typing import override

import numpy as np

from hornopt.core.arrays import Reals, norm
from hornopt.optimize.constraints.few_rows import rows_of
from hornopt.optimize.constraints.quadratic import minimise_quadratic
from hornopt.optimize.constraints.scaling import FIRST_SHARE, variable_scale
from hornopt.optimize.run.options import LineSearchOptions
from hornopt.optimize.run.search import StepRecord
from hornopt.optimize.searches.bfgs import inverse_curvature, updated, with_pair
from hornopt.optimize.searches.paper.methods import LineSearch, TrialPoint, step_to
from hornopt.optimize.searches.sqp.step import model_step

_FIRST_STEP = 0.2  # times α₀, in scaled variables, until there is a model
_NOISE_MARGIN = 0.5  # c₃

# Lengthening the interval of a curvature pair.
_MAX_LENGTHENINGS = 4
_BLIND_LENGTHENING = 4.0  # the factor where there is no model to predict one
_SAFETY = 1.5  # times the factor that the model predicts
_LENGTHENING_RANGE = (2, 100)
_LEAST_GAIN = 1.2  # an interval that the feasible set lets grow by less is not worth a gradient


class QuasiNewton(LineSearch[LineSearchOptions]):
    """GP-QN: GP-LS with the direction of a BFGS model of the Hessian, B.

    A pair of a step s and a change of the gradient y updates B only if yᵀs > 2 (1 + c₃) ε_g ‖s‖,
    so that noise cannot spoil it. A shorter s is lengthened for the update alone.
    """

    needs_gradient_noise = True  # ε_g decides which pairs update the model

    @cached_property
    def scale(self) -> Reals:
        """The unit of each variable, in which the first model is isotropic and norms are taken."""
        f = self.f
        if f.variables.basis is not None:
            return f.reach(f.start) / FIRST_SHARE
        return variable_scale(f.start, f.region, least=1.0)

    def iterate(self) -> StepRecord:
        """An iteration of GP-LS. If it stalls, the model is dropped before the run gives up."""
        record = super().iterate()
        if self.state.stalled and self.state.hessian is not None:
            self.state.hessian, self.state.stalled = None, False  # give plain descent a last try
        return record

    def direction(self, gradient: Reals) -> Reals:
        """The feasible p that minimises g̃ᵀp + pᵀBp/2; without a model, scaled steepest descent."""
        state, region = self.state, self.f.region
        if state.hessian is None:
            steepest = self.scale * gradient
            reach = self.options.initial_step * _FIRST_STEP / (abs(steepest).max() or 1)
            return self.scale * region.about(state.x, self.scale).project(-reach * steepest)
        room = region.about(state.x, np.ones(gradient.size))
        return minimise_quadratic(gradient, state.hessian, room)

    def accept(self, trial: TrialPoint, gradient: Reals) -> bool:
        """Move as GP-LS does, and update the model with the step that was taken."""
        state, x = self.state, self.state.x
        if trial.step == 0:
            return super().accept(trial, gradient)
        if self.f.consistent:  # both gradients of a pair must come from one sample
            self._update(x, gradient, trial.x - x, self._gradient_at(trial.x, trial.value))
            return super().accept(trial, gradient)
        if not super().accept(trial, gradient):
            return False
        if state.gradient is None:
            state.gradient = self._gradient_at(state.x, state.value)
        self._update(x, gradient, state.x - x, state.gradient)
        return True

    def _gradient_at(self, x: Reals, value: float | None = None) -> Reals | None:
        """g̃ at x, or None if it cannot be had. `value` spares differences a call at x."""
        if self.f.has_gradient:
            value, gradient = self.f.value_and_gradient(x)
            return gradient if math.isfinite(value) else None
        value = self.f(x) if value is None else value
        if not math.isfinite(value):
            return None
        gradient, amplification = self.differences(x, value)
        return gradient if np.isfinite(amplification).all() else None

    def _update(self, x: Reals, gradient: Reals, step: Reals, ahead: Reals | None) -> None:
        """Update the model, lengthening the step until its curvature stands clear of the noise.

        `gradient` is g̃ at x, and `ahead` is g̃ at x + `step`, or None if that is unknown.
        """
        assert self.state.gradient_noise is not None
        margin = 2 * (1 + _NOISE_MARGIN) * norm(self.state.gradient_noise * self.scale)
        for lengthenings in range(_MAX_LENGTHENINGS + 1):
            if ahead is None:
                return
            change = ahead - gradient
            signal = change @ step  # yᵀs
            needed = margin * self._length(step)  # 2 (1 + c₃) ε_g ‖s‖
            if signal > needed:
                self._bfgs(step, change)
                return
            if signal <= -needed or lengthenings == _MAX_LENGTHENINGS:
                return  # the curvature is clearly negative, or stays hidden
            # Projecting bends the interval along a bound, where a straight one would have to end.
            longer = step_to(self.f, x, self._lengthening(step, needed), step) - x
            if self._length(longer) < _LEAST_GAIN * self._length(step):
                return
            step, ahead = longer, self._gradient_at(x + longer)

    def _length(self, step: Reals) -> float:
        return norm(step / self.scale)

    def _lengthening(self, step: Reals, needed: float) -> float:
        """The factor at which the present model expects the test to pass."""
        if (expected := self._expected_curvature(step)) > 0:
            return float(np.clip(_SAFETY * needed / expected, *_LENGTHENING_RANGE))
        return _BLIND_LENGTHENING

    def _expected_curvature(self, step: Reals) -> float:
        """sᵀBs; 0 without a model."""
        hessian = self.state.hessian
        return 0.0 if hessian is None else float(step @ hessian @ step)

    def _bfgs(self, step: Reals, change: Reals) -> None:
        """Update B. The first one is yᵀs / sᵀs times the identity, in scaled variables."""
        if (hessian := self.state.hessian) is None:
            with np.errstate(all="ignore"):
                hessian = np.diag(change @ step / np.sum((step / self.scale) ** 2) / self.scale**2)
        if (new := updated(hessian, step, change)) is not None:
            self.state.hessian = (new + new.T) / 2


class LimitedMemoryQuasiNewton(QuasiNewton):
    """GP-QN for large designs: `state.hessian` is a list of curvature pairs, not the matrix."""

    @cached_property
    def scale(self) -> Reals:
        """1, since the evaluator has already chosen the units."""
        return np.ones(self.f.start.size)

    @override
    def direction(self, gradient: Reals) -> Reals:
        state, region = self.state, self.f.region
        pairs = state.hessian or []
        scale = inverse_curvature(*pairs[-1]) if pairs else state.initial_step
        step = model_step(state.x, gradient, region, rows_of(region), pairs, scale)
        return step.point - state.x if step else np.zeros(gradient.size)

    @override
    def _expected_curvature(self, step: Reals) -> float:
        if not self.state.hessian:
            return 0.0
        last, change = self.state.hessian[-1]
        return float((step @ step) * (last @ change) / (last @ last))

    @override
    def _bfgs(self, step: Reals, change: Reals) -> None:
        self.state.hessian = with_pair(self.state.hessian or [], step, change) or self.state.hessian
