"""What all gradient projection methods share: their state, set-up, gradients and stopping test."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals, norm
from hornopt.core.errors import InputError
from hornopt.noise import estimate_noise
from hornopt.noise.levels import NoValuesError
from hornopt.optimize.constraints.projections import projected_gradient
from hornopt.optimize.probes.chords import nearby
from hornopt.optimize.probes.differences import Gradient, difference_gradient
from hornopt.optimize.probes.gradient import (
    WRONG_GRADIENT,
    curvature_along_gradient,
    has_wrong_gradient,
    measure_gradient_noise,
)
from hornopt.optimize.probes.intervals import estimate_curvature, optimal_interval, search_interval
from hornopt.optimize.probes.scales import ScaleSearch
from hornopt.optimize.run.comparison import Candidate
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.options import ProjectionOptions
from hornopt.optimize.run.search import REPORTED, Course, Iterate, Search, Standing
from hornopt.optimize.run.start import refuse_failed_start
from hornopt.optimize.run.status import Status
from hornopt.optimize.run.verdict import Findings
from hornopt.optimize.searches.paper import audit

# The stopping test.
_RELATIVE_GTOL = 1e-12  # of the first gradient: the default `gtol` with jac and no random noise
_LEVEL = 1e-6  # of |f|, or of 1: for that default, f changes by less over the variables' own sizes
_LOST_IN_NOISE = 3  # standard deviations: a smaller entry of the gradient may be noise
_PATIENCE = 3  # iterations in a row that must pass the test
_SHRUNK = 1e-3  # of |f| at the set-up: below it, the noise is estimated anew before stopping

# Fitting α₀ to the scale of f.
_USUAL_CURVATURES = (1e-3, 1e6)  # between these, α₀ keeps the paper's value
_VISIBLE_CURVATURE = 100  # noise levels, of L times the square of a variable's scale
_SIGNIFICANT_CHANGE = 5  # noise levels
_LONG_STEP = 4  # over the first gradient's curvature: later ones have less, and β cannot exceed 1

# The end.
_COMPARING_CALLS = 7  # at each of the answer and the start, if the gain is in doubt
_BUDGET_PER_AUDIT = 10  # at most one part in so many of the budget is kept for the end


@dataclass
class ProjectionState(Iterate):
    """All that a gradient projection method remembers. Checkpoints store these fields by name.

    Attributes
    ----------
    gradient
        g̃ at x, or None until it is computed.
    prepared, value_at_setup
        Whether `GradientProjection.prepare` has run, and f at that time.
    noise_kind
        "stochastic" or "deterministic"; None while unknown.
    gradient_noise
        The noise level of each entry of g̃; ε_g is its norm.
    curvature, interval
        L and h of (4.3), for each variable.
    relaxation, initial_step
        ε_A and α₀.
    first_gradient
        The first nonzero norm of the projected gradient.
    quiet_iterations
        How many iterations in a row have passed the test of stationarity.
    stalled
        Whether the last iteration found no step, and another would find none either.
    recent_backtracks
        For GP-LS-cal, the backtracks of each iteration since the last calibration.
    hessian
        For GP-QN, the BFGS model: a matrix, or for a large design its curvature pairs.
    step_unit
        The factor by which the option `initial_step` was fitted to the scale of f.
    """

    gradient: Reals | None = None
    prepared: bool = False
    noise_kind: str | None = None
    gradient_noise: Reals | None = None
    value_at_setup: float = 0.0
    curvature: Reals | None = None
    interval: Reals | None = None
    relaxation: float = math.nan
    initial_step: float = math.nan
    first_gradient: float = 0.0
    quiet_iterations: int = 0
    stalled: bool = False
    recent_backtracks: list[int] = field(default_factory=list)
    hessian: Any = None
    step_unit: float = 1.0


class GradientProjection[O: ProjectionOptions](Search):
    """The base of the gradient projection methods. A subclass adds `iterate`."""

    state: ProjectionState
    needs_gradient_noise = False  # the ε_g of a user's gradient, other than to stop at the noise

    def __init__(self, f: Evaluator, options: O) -> None:
        self.f, self.options = f, options
        size = f.variables.free.size  # all variables, the fixed ones included
        if isinstance(options.interval, tuple) and len(options.interval) not in (1, size):
            raise InputError(
                f"interval must be one number, or {size} numbers, one for each variable"
            )

    def start(self, x: Reals) -> None:
        """Evaluate the start. The set-up waits for the first gradient."""
        value, gradient = self.visit(x)
        refuse_failed_start(self.f, x, value)
        self.state = ProjectionState(x, value, gradient)

    @property
    def is_deterministic(self) -> bool:
        """Whether it is known that a second call at the same point would tell nothing new."""
        return self.state.noise_kind == "deterministic" and not self.f.consistent

    def needs_noise(self) -> bool:
        """Whether the method needs ε_f: to choose h, or to stop at the noise."""
        chooses_interval = not self.f.has_gradient and not isinstance(self.options.interval, tuple)
        return chooses_interval or bool(self.options.stop_at_noise)

    def prepare(self) -> None:
        """Estimate at the iterate what the options leave open and the method needs: ε_f, h, ε_g."""
        state = self.state
        state.initial_step = self.options.initial_step * state.step_unit
        self._choose_noise()
        if not self.f.has_gradient:
            self.choose_interval()
        self._choose_gradient_noise()
        state.prepared, state.value_at_setup = True, state.value

    def _choose_noise(self) -> None:
        f, state, given = self.f, self.state, self.options.noise
        state.noise = given
        if given == 0:
            state.noise_kind = "deterministic"
        elif given is None and self.needs_noise():
            near = nearby(f, state.x)
            try:
                estimate = estimate_noise(near, near.start, near.inner, seed=f.generator())
                state.noise, state.noise_kind = estimate.noise, estimate.kind
            except NoValuesError:  # the search will fail too, and the audit then says why
                state.noise, state.noise_kind = 0.0, "deterministic"

    def _choose_gradient_noise(self) -> None:
        """Spread a given ε_g evenly over the entries, or measure that of a user's gradient."""
        f, state, options = self.f, self.state, self.options
        size = state.x.size
        state.gradient_noise = np.full(size, (options.gradient_noise or 0) / size**0.5)
        is_unknown = options.gradient_noise is None and options.noise != 0
        if is_unknown and f.has_gradient and (self.needs_gradient_noise or options.stop_at_noise):
            state.gradient_noise = measure_gradient_noise(f, state.x)

    @property
    def noise_or_roundoff(self) -> float:
        """ε_f, but at least the rounding error of f, and never 0."""
        return max(self.state.noise or 0, ROUNDOFF * abs(self.state.value)) or ROUNDOFF

    def choose_interval(self) -> None:
        """Set h for each variable: as given, by the adaptive search, or by (4.3)."""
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

    def visit(self, x: Reals) -> tuple[float, Reals | None]:
        """Evaluate a new iterate on a new sample: its value, and the user's gradient if any."""
        self.f.next_sample()
        return self.f.value_and_gradient(x) if self.f.has_gradient else (self.f(x), None)

    def move_to(self, x: Reals) -> bool:
        """Make x the iterate. If the function fails there, keep the old one and return False."""
        held = self.f.counters.held_draw
        value, gradient = self.visit(x)
        if math.isfinite(value):
            self.state.x, self.state.value, self.state.gradient = x, value, gradient
        else:
            self.f.counters.held_draw = held
        return math.isfinite(value)

    def differences(self, x: Reals, value: float) -> Gradient:
        """The finite-difference gradient at x, where f is `value`, with the chosen interval."""
        assert self.state.interval is not None
        central = self.options.differences == "central"
        return difference_gradient(self.f, x, value, self.state.interval, central)

    def current_gradient(self) -> Reals:
        """g̃ at the iterate, line 5 of Algorithm 1.

        It runs the set-up first if that is due, and applies the test of stationarity.
        """
        state, options = self.state, self.options
        if not state.prepared:
            self.prepare()
            if options.chooses_step and not state.first_gradient:
                if self.f.is_large:
                    self._fit_step_to_gradient()
                elif self._is_oddly_scaled():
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
            is_hidden = state.curvature * scale**2 < _VISIBLE_CURVATURE * self.noise_or_roundoff
            return bool(is_hidden.all()) or not _is_usual(state.curvature.max())
        # Without an estimate of the curvature, the gradient or the value hints at its size.
        size = abs(state.value) if state.gradient is None else abs(state.gradient / scale).max()
        return not _is_usual(size)

    def _fit_step_to_scale(self) -> None:
        """Divide α₀ by the largest curvature, if f falls and that curvature is unusual.

        Over each variable's own length r, the curvature is max(2 |bend|, change / 2) / r². The
        second term gives a linear function a step of about 2r.
        """
        f, state, noise = self.f, self.state, self.state.noise or 0
        scales = ScaleSearch.begin(state.x, state.value, f.reach(state.x))
        scales.finish(f.batch, f.region, noise)
        curvature = np.maximum(2 * abs(scales.bend), scales.change / 2) / scales.reach**2
        curvature[scales.change <= _SIGNIFICANT_CHANGE * self.noise_or_roundoff] = 0
        largest = curvature.max()
        if not scales.fall or _is_usual(largest):
            return
        state.step_unit = 1 / largest
        state.initial_step *= state.step_unit
        if state.curvature is not None and self.options.curvature is None:
            state.curvature = np.where(curvature > 0, curvature, largest)
            state.interval = optimal_interval(self.noise_or_roundoff, state.curvature)

    def _fit_step_to_gradient(self) -> None:
        """Divide α₀ by the curvature along the gradient, which takes a few calls whatever n is."""
        state = self.state
        assert state.gradient is not None
        if curvature := curvature_along_gradient(self.f, state.x, state.gradient):
            state.step_unit = _LONG_STEP / curvature
            state.initial_step *= state.step_unit

    def _test_stationarity(self, gradient: Reals) -> None:
        """Count the iteration as quiet if the projected gradient is within `gtol` or the noise."""
        state, options = self.state, self.options
        assert state.gradient_noise is not None
        slopes = abs(projected_gradient(self.f.region, state.x, gradient))
        size = norm(slopes if self.f.units is None else slopes / self.f.units)
        state.first_gradient = state.first_gradient or size
        tolerance = options.gtol
        # Beside the first gradient any other is small, if the start was on a cliff.
        is_level = slopes @ abs(state.x) <= _LEVEL * max(abs(state.value), 1)
        if tolerance is None and self.is_deterministic and self.f.has_gradient and is_level:
            tolerance = _RELATIVE_GTOL * state.first_gradient
        at_noise = self.is_deterministic if options.stop_at_noise is None else options.stop_at_noise
        is_small = tolerance is not None and size <= tolerance
        is_lost = at_noise and (slopes <= _LOST_IN_NOISE * state.gradient_noise).all()
        state.quiet_iterations = state.quiet_iterations + 1 if is_small or is_lost else 0

    def note_stall(self, stalled: bool) -> None:
        """Record whether the iteration found no step. Under random noise the next one still may.

        Rounding errors shrink with f. So if the run is about to stop, and |f| has fallen far since
        the set-up, it goes on with a new set-up instead.
        """
        state = self.state
        state.stalled = stalled and self.is_deterministic
        has_shrunk = abs(state.value) < _SHRUNK * abs(state.value_at_setup)
        would_stop = GradientProjection.reason_to_stop(self) is not None
        if self.is_deterministic and has_shrunk and would_stop:
            state.prepared, state.stalled, state.quiet_iterations = False, False, 0
            if not self.f.has_gradient:
                state.gradient = None  # it was taken with the old interval

    def direction(self, gradient: Reals) -> Reals:
        """p̃ = P[x - α₀ g̃] - x, line 6 of Algorithm 1."""
        x = self.state.x
        return self.f.region.project(x - self.state.initial_step * gradient) - x

    def restart(self, x: Reals) -> bool:
        """Go on from x. Random noise changes with the function, so it calls for a new set-up."""
        state = self.state
        state.stalled, state.quiet_iterations = False, 0
        if state.noise_kind == "stochastic":
            state.prepared = False
        return self.move_to(x)

    def distrust(self) -> None:
        """Drop the curvature, and go back to the start if that is lower now."""
        self.state.hessian = None
        if self.f(self.f.start) < self.state.value:
            self.move_to(self.f.start)

    def standing(self) -> Standing:
        """Finished once there is a verdict, and never busy."""
        return Standing(self.reason_to_stop() is not None, self.state.noise_kind != "stochastic")

    def reason_to_stop(self) -> Status | None:
        """Stationary after three quiet iterations or a quiet stall; stalled after any other."""
        state = self.state
        if state.quiet_iterations >= _PATIENCE or (state.stalled and state.quiet_iterations):
            return Status.STATIONARY
        return Status.STALLED if state.stalled else None

    def kept_calls(self, course: Course) -> int:
        """Those that `conclude` needs, if there is anything to examine."""
        f, calls = self.f, 2 * _COMPARING_CALLS * audit.is_in_doubt(self.f, self.state, course)
        calls += audit.calls_for_stationary(f) * audit.is_stuck(f, self.state, course, self.options)
        return int(min(calls, f.budget / f.effort_per_call / _BUDGET_PER_AUDIT))

    def conclude(self, course: Course) -> Findings:
        """The answer is the last iterate. Only a run that gives reason for doubt is examined."""
        f, state, first = self.f, self.state, course.values[0]
        found = Findings(Candidate(state.x), Candidate(f.start), noise=state.noise or 0)
        found.is_final = True
        if not (course.values.size > 1 and f.start.size):
            return found
        found.has_clear_gain, f.counters.held_draw = not audit.is_in_doubt(f, state, course), None
        if not found.has_clear_gain:
            if f.has_gradient and has_wrong_gradient(f, f.start, found.noise):
                return replace(found, fault=WRONG_GRADIENT)
            calls = int(min(f.remaining / 2, _COMPARING_CALLS))
            if calls < 2:  # the values that the run has seen must do
                found.answer.values, found.start.values = np.array([[state.value], [first]])
            elif not np.array_equal(state.x, f.start):
                found.calls = calls, calls
        is_own_test = self.reason_to_stop() is Status.STATIONARY and self.options.gtol is None
        if is_own_test or audit.is_stuck(f, state, course, self.options):
            with f.reserving(sum(found.calls)):
                found.fault = audit.examine_stationary(f, state.x, first, state.value, found.noise)
        return found

    def report(self) -> dict[str, Any]:
        """ε_f and its kind, h, L and ε_A; None for those that the run did without."""
        found = {name: getattr(self.state, name) for name in REPORTED}
        return found | ({"relaxation": None} if math.isnan(self.state.relaxation) else {})


def _is_usual(curvature: float) -> bool:
    least, most = _USUAL_CURVATURES
    return least < curvature < most
