"""Projected BFGS with controlled gradient differences (Shi, Xie, Byrd and Nocedal, 2022)."""

import math
from functools import cached_property

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.feasible.quadratic import minimise_quadratic
from hornopt.optimize.feasible.scaling import FIRST_SHARE, variable_scale
from hornopt.optimize.methods.line_search import Trial, step_to
from hornopt.optimize.methods.options import LineSearchOptions
from hornopt.optimize.methods.paper import LineSearch
from hornopt.optimize.methods.protocol import StepRecord

_NOISE_MARGIN = 0.5  # c₃
_MAX_LENGTHENINGS = 4
_FIRST_STEP = 0.2  # times α₀, in scaled variables, until there is a model


class QuasiNewton(LineSearch[LineSearchOptions]):
    """GP-LS with the direction of a BFGS model."""

    @cached_property
    def scale(self) -> Reals:
        """The model starts, and norms are taken, in variables divided by this."""
        f = self.f
        if f.variables.basis is not None:
            return f.reach(f.start) / FIRST_SHARE
        return variable_scale(f.start, f.region, least=1.0)

    def needs_gradient_noise(self) -> bool:
        return True

    def iterate(self) -> StepRecord:
        record = super().iterate()
        if self.state.stalled and self.state.hessian is not None:
            self.state.hessian, self.state.stalled = None, False  # give plain descent a last try
        return record

    def direction(self, gradient: Reals) -> Reals:
        state, region = self.state, self.f.region
        if state.hessian is None:
            steepest = self.scale * gradient
            reach = self.options.initial_step * _FIRST_STEP / (abs(steepest).max() or 1)
            return self.scale * region.about(state.x, self.scale).project(-reach * steepest)
        room = region.about(state.x, np.ones(gradient.size))
        return minimise_quadratic(gradient, state.hessian, room)

    def accept(self, trial: Trial, gradient: Reals) -> bool:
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
        """None where the function fails."""
        if self.f.has_gradient:
            value, gradient = self.f.value_and_gradient(x)
            return gradient if math.isfinite(value) else None
        value = self.f(x) if value is None else value
        if not math.isfinite(value):
            return None
        gradient, amplification = self.differences(x, value)
        return gradient if np.isfinite(amplification).all() else None

    def _update(self, x: Reals, gradient: Reals, step: Reals, ahead: Reals | None) -> None:
        """Lengthen the pair's interval until its curvature stands clear of the gradient's noise."""
        assert self.state.gradient_noise is not None
        margin = 2 * (1 + _NOISE_MARGIN) * math.hypot(*self.state.gradient_noise * self.scale)
        for lengthenings in range(_MAX_LENGTHENINGS + 1):
            if ahead is None:
                return
            change = ahead - gradient
            signal, needed = change @ step, margin * self._length(step)
            if signal > needed:
                self._bfgs(step, change)
                return
            if signal <= -needed or lengthenings == _MAX_LENGTHENINGS:
                return  # the curvature is clearly negative, or stays hidden
            # Projecting bends the interval along a bound, where a straight one would have to end.
            longer = step_to(self.f, x, self._lengthening(step, needed), step) - x
            if self._length(longer) < 1.2 * self._length(step):
                return
            step, ahead = longer, self._gradient_at(x + longer)

    def _length(self, step: Reals) -> float:
        return math.hypot(*step / self.scale)

    def _lengthening(self, step: Reals, needed: float) -> float:
        """The factor at which the present model expects the test to pass."""
        hessian = self.state.hessian
        expected = 0.0 if hessian is None else step @ hessian @ step
        return float(np.clip(1.5 * needed / expected, 2, 100)) if expected > 0 else 4.0

    def _bfgs(self, step: Reals, change: Reals) -> None:
        hessian, curvature = self.state.hessian, change @ step
        with np.errstate(all="ignore"):
            if hessian is None:
                hessian = np.diag(curvature / np.sum((step / self.scale) ** 2) / self.scale**2)
            pushed = hessian @ step
            hessian = hessian - np.outer(pushed, pushed / (step @ pushed))
            hessian += np.outer(change, change / curvature)
        if np.isfinite(hessian).all() and (np.diag(hessian) > 0).all():
            self.state.hessian = (hessian + hessian.T) / 2
