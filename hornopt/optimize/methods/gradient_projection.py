"""What all gradient projection methods share: their state, set-up, gradients and stopping test."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.core.errors import InputError
from hornopt.noise import estimate_noise
from hornopt.noise.levels import NoValuesError, line_through
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.feasible.projections import projected_gradient
from hornopt.optimize.gradients.chords import chords, nearby
from hornopt.optimize.gradients.differences import Gradient, difference_gradient
from hornopt.optimize.gradients.intervals import (
    estimate_curvature,
    optimal_interval,
    search_interval,
)
from hornopt.optimize.methods.options import ProjectionOptions
from hornopt.optimize.methods.protocol import Fault, Iterate, Standing, finite_start
from hornopt.optimize.methods.scales import estimate_scales
from hornopt.optimize.status import Status

_RELATIVE_GTOL = 1e-12
_USUAL = 1e-3, 1e6  # the curvatures at which α₀ keeps the paper's value
_PATIENCE = 3  # iterations in a row with a gradient lost in the noise


@dataclass
class ProjectionState(Iterate):
    gradient: Reals | None = None  # at x, if it came with the value
    prepared: bool = False
    noise: float | None = None
    noise_kind: str | None = None
    gradient_noise: Reals | None = None  # of each entry; ε_g is its norm
    value_at_setup: float = 0.0
    curvature: Reals | None = None
    interval: Reals | None = None
    relaxation: float = math.nan
    initial_step: float = math.nan
    first_gradient: float = 0.0
    quiet_iterations: int = 0
    stalled: bool = False
    recent_backtracks: list[int] = field(default_factory=list)
    hessian: Reals | None = None
    step_unit: float = 1.0  # α₀ is the option's value times this


class GradientProjection[O: ProjectionOptions]:
    state: ProjectionState
    knows_scales = False

    def __init__(self, f: Evaluator, options: O) -> None:
        self.f, self.options, size = f, options, f.variables.free.size
        if isinstance(options.interval, tuple) and len(options.interval) not in (1, size):
            raise InputError(f"interval must be one number or {size}, one for each variable")

    def start(self, x: Reals) -> None:
        value, gradient = self.visit(x)
        self.state = ProjectionState(x, finite_start(value), gradient)

    def restore(self, state: dict[str, Any]) -> None:
        self.state = ProjectionState(**state)

    @property
    def is_deterministic(self) -> bool:
        """Whether it is known that a second call at the same point would tell nothing new."""
        return self.state.noise_kind == "deterministic" and not self.f.consistent

    def needs_noise(self) -> bool:
        by_formula = not self.f.has_gradient and not isinstance(self.options.interval, tuple)
        return by_formula or bool(self.options.stop_at_noise)

    def needs_gradient_noise(self) -> bool:
        return bool(self.options.stop_at_noise)

    def prepare(self) -> None:
        """Estimate, at the start, whatever the options leave open and the method needs."""
        f, state, options = self.f, self.state, self.options
        state.noise, state.initial_step = options.noise, options.initial_step * state.step_unit
        if options.noise == 0:
            state.noise_kind = "deterministic"
        elif options.noise is None and self.needs_noise():
            near = nearby(f, state.x)
            try:
                estimate = estimate_noise(near, near.start, near.inner, seed=f.generator())
                state.noise, state.noise_kind = estimate.noise, estimate.kind
            except NoValuesError:  # the search will fail too, and the audit then says why
                state.noise, state.noise_kind = 0.0, "deterministic"
        if not f.has_gradient:
            self.choose_interval()
        state.gradient_noise = np.full(
            state.x.size, (options.gradient_noise or 0) / state.x.size**0.5
        )
        unknown = options.gradient_noise is None and options.noise != 0
        if unknown and f.has_gradient and self.needs_gradient_noise():
            state.gradient_noise = self._measure_gradient_noise()
        state.prepared, state.value_at_setup = True, state.value

    @property
    def noise_or_roundoff(self) -> float:
        return max(self.state.noise or 0, ROUNDOFF * abs(self.state.value)) or ROUNDOFF

    def choose_interval(self) -> None:
        f, state, options, noise = self.f, self.state, self.options, self.noise_or_roundoff
        if isinstance(options.interval, tuple):
            given = np.broadcast_to(options.interval, f.variables.free.size)
            state.interval = f.variables.sizes(given)
            return
        near = nearby(f, state.x)
        if options.interval == "adaptive":
            central = options.differences == "central"
            state.interval = near.on_axes(search_interval(near, state.value, noise, central))
        else:
            if options.curvature is None:
                state.curvature = near.on_axes(estimate_curvature(near, state.value, noise))
            else:
                state.curvature = np.full(state.x.size, options.curvature)
            state.interval = optimal_interval(noise, state.curvature)

    def _measure_gradient_noise(self) -> Reals:
        """ε_g as ECNoise would read it at order 3, for stochastic and deterministic noise alike."""
        f, x = self.f, self.state.x
        step = 1e-6 * f.region.local_scale(x) * f.generator().uniform(-1, 1, x.size)
        line = line_through(x, step, 8, f.region)
        if not f.region.is_box:
            line = np.linspace(x, x + chords(f.region, x, 7 * abs(step)).mean(axis=0), 8)
        results = [f.value_and_gradient(point) for point in line]
        gradients = [gradient for value, gradient in results if math.isfinite(value)]
        if len(gradients) < 4:
            return np.zeros(x.size)
        return np.sqrt(np.mean(np.diff(gradients, 3, axis=0) ** 2, axis=0) / 20)

    def visit(self, x: Reals) -> tuple[float, Reals | None]:
        """Evaluate a new iterate, on a new sample."""
        self.f.next_sample()
        return self.f.value_and_gradient(x) if self.f.has_gradient else (self.f(x), None)

    def move_to(self, x: Reals) -> bool:
        """Make x the iterate, unless the function fails there."""
        held = self.f.counters.held_draw
        value, gradient = self.visit(x)
        if math.isfinite(value):
            self.state.x, self.state.value, self.state.gradient = x, value, gradient
        else:
            self.f.counters.held_draw = held
        return math.isfinite(value)

    def differences(self, x: Reals, value: float) -> Gradient:
        assert self.state.interval is not None
        central = self.options.differences == "central"
        return difference_gradient(self.f, x, value, self.state.interval, central)

    def current_gradient(self) -> Reals:
        """g̃ at the iterate; it also feeds the stationarity test."""
        state, options = self.state, self.options
        if not state.prepared:
            self.prepare()
            if options.chooses_step and not state.first_gradient and self._is_oddly_scaled():
                self._fit_step_to_scale()
        if state.gradient is None:
            state.gradient, amplification = self.differences(state.x, state.value)
            if np.isinf(amplification).any():
                state.quiet_iterations = 0  # an unknown slope is no sign of a minimum
                return state.gradient
            if options.gradient_noise is None:
                state.gradient_noise = self.noise_or_roundoff * amplification
        self._test_stationarity(state.gradient)
        return state.gradient

    def _is_oddly_scaled(self) -> bool:
        """Whether the paper's α₀, which suits f and x of size 1, may be far too short or long."""
        state, scale = self.state, self.f.region.local_scale(self.state.x)
        if state.curvature is not None:
            is_hidden = (state.curvature * scale**2 < 100 * self.noise_or_roundoff).all()
            return bool(is_hidden) or not _USUAL[0] < state.curvature.max() < _USUAL[1]
        size = abs(state.value) if state.gradient is None else abs(state.gradient / scale).max()
        return not _USUAL[0] < size < _USUAL[1]

    def _fit_step_to_scale(self) -> None:
        f, state, noise = self.f, self.state, self.state.noise or 0
        survey = estimate_scales(f.batch, f.region, state.x, f.reach(state.x), state.value, noise)
        curvature = np.maximum(2 * abs(survey.bend), survey.change / 2) / survey.reach**2
        curvature[survey.change <= 5 * self.noise_or_roundoff] = 0
        if survey.fall and not _USUAL[0] < curvature.max() < _USUAL[1]:
            state.step_unit = 1 / curvature.max()
            state.initial_step *= state.step_unit
            if state.curvature is not None and self.options.curvature is None:
                state.curvature = np.where(curvature > 0, curvature, curvature.max())
                state.interval = optimal_interval(self.noise_or_roundoff, state.curvature)

    def _test_stationarity(self, gradient: Reals) -> None:
        state, options = self.state, self.options
        assert state.gradient_noise is not None
        slopes = abs(projected_gradient(self.f.region, state.x, gradient))
        size = math.hypot(*slopes)
        state.first_gradient = state.first_gradient or size
        tolerance = options.gtol
        if tolerance is None and self.is_deterministic and self.f.has_gradient:
            tolerance = _RELATIVE_GTOL * state.first_gradient
        at_noise = self.is_deterministic if options.stop_at_noise is None else options.stop_at_noise
        quiet = (tolerance is not None and size <= tolerance) or (
            at_noise and (slopes <= 3 * state.gradient_noise).all()
        )
        state.quiet_iterations = state.quiet_iterations + 1 if quiet else 0

    def note_stall(self, stalled: bool) -> None:
        """Rounding errors shrink with f: before stopping at the start's noise, look at it again."""
        state = self.state
        state.stalled = stalled and self.is_deterministic
        has_shrunk = abs(state.value) < 1e-3 * abs(state.value_at_setup)
        if self.is_deterministic and has_shrunk and GradientProjection.verdict(self) is not None:
            state.prepared, state.stalled, state.quiet_iterations = False, False, 0
            state.gradient = state.gradient if self.f.has_gradient else None

    def direction(self, gradient: Reals) -> Reals:
        """p̃ = P[x - α₀ g̃] - x, line 6 of Algorithm 1."""
        x = self.state.x
        return self.f.region.project(x - self.state.initial_step * gradient) - x

    def restart(self, x: Reals) -> bool:
        state = self.state
        state.stalled, state.quiet_iterations = False, 0
        state.prepared &= state.noise_kind != "stochastic"
        return self.move_to(x)

    def standing(self) -> Standing:
        return Standing(self.verdict() is not None, self.state.noise_kind != "stochastic")

    def verdict(self) -> Status | None:
        state = self.state
        if state.quiet_iterations >= _PATIENCE or (state.stalled and state.quiet_iterations):
            return Status.STATIONARY
        return Status.STALLED if state.stalled else None

    def conclude(self) -> None:
        """The answer is the last iterate."""

    def fault(self) -> Fault | None:
        return None

    def fall_back(self, value: float) -> None:
        """It stays the last iterate, so that a study of the method sees where it went."""

    def report(self) -> dict[str, Any]:
        state = self.state
        return {
            "noise": state.noise,
            "noise_kind": state.noise_kind,
            "interval": state.interval,
            "curvature": state.curvature,
            "relaxation": None if math.isnan(state.relaxation) else state.relaxation,
        }
