"""Auto without a gradient: evaluate where the regression is least sure, and step where it is."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from hornopt.noise import ecnoise
from hornopt.noise.inputs import ROUNDOFF, Region, Vector
from hornopt.noise.levels import line_through
from hornopt.optimize.automatic.answer import final_calls, measure
from hornopt.optimize.automatic.monomials import Monomials
from hornopt.optimize.automatic.planning import Planner
from hornopt.optimize.automatic.regression import first_variances, fit
from hornopt.optimize.differences import along_axes
from hornopt.optimize.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.method import Iterate, Status, StepRecord
from hornopt.optimize.options import Options
from hornopt.optimize.projection import finite_start
from hornopt.optimize.scaling import variable_scale

MAX_VARIABLES = 40
_FIRST_RADIUS = 0.2  # of the variables' scale
_GROWTH = 0.06  # a batch adds this share of the points so far, which keeps the fits few
_CAUTION = 0.5  # standard deviations by which a step's promise is discounted
_CLEAR_OF_NOISE = 4
_NUDGE = 1e-2  # of the radius, or of the scale: far enough to change deterministic noise


@dataclass
class SurfaceState(Iterate):
    scale: Vector
    points: Vector
    values: Vector  # +inf where the function failed
    metric: Vector
    radius: float
    unit: float = 1.0  # of the values, so that the regression works near 1
    variances: Vector | None = None
    deterministic: bool = False
    noise: float | None = None
    quiet_iterations: int = 0


class SurfaceSearch:
    state: SurfaceState

    def __init__(self, f: Evaluator, options: Options) -> None:
        self.f, self.options = f, options
        self.size = f.region.lower.size
        self.terms = Monomials(self.size)

    def start(self, x: Vector) -> None:
        value = finite_start(self.f(x))
        scale = variable_scale(x, self.f.region)
        self.state = SurfaceState(
            x, value, scale, x[None], np.array([value]), np.eye(x.size), _FIRST_RADIUS
        )

    def restore(self, state: dict[str, Any]) -> None:
        self.state = SurfaceState(**state)

    def _batch_size(self) -> int:
        return int(max(self.size + 1, 3, _GROWTH * len(self.state.values)))

    def iterate(self) -> StepRecord:
        with self.f.reserving(final_calls(self.f.budget)):
            if self.state.variances is None:
                self._survey()
            else:
                if self.f.remaining <= self._batch_size():
                    raise BudgetSpent
                self._explore(self._batch_size())
            return self._step()

    def _evaluate(self, points: Vector) -> Vector:
        state, points = self.state, self.f.region.project(points)
        values = self.f.batch(points)
        state.points = np.vstack([state.points, points])
        state.values = np.append(state.values, values)
        return values

    def _along_axes(self, axes: np.ndarray) -> Vector:
        """The change of f at two points on each axis, one row for each side."""
        state = self.state
        x, reach = state.x, state.radius * state.scale
        centre = self.f.region.centre_for(x, reach)
        one_sided = abs(centre - x) > reach / 2
        ends = np.where(one_sided, [centre, 2 * centre - x], [x + reach, x - reach])[:, axes]
        values = self._evaluate(along_axes(x, np.tile(axes, 2), ends.ravel()))
        return abs(values - state.value).reshape(2, -1)

    def _survey(self) -> None:
        """The start twice more, to see whether the noise is random, and a look along each axis."""
        state = self.state
        self._evaluate(np.tile(state.x, (2, 1)))
        changes = self._along_axes(np.arange(self.size))
        # With no bounds to go by, a start near 0 may say nothing of a variable's scale.
        larger = variable_scale(state.x, self.f.region, least=1.0)
        while True:
            seen = np.where(np.isfinite(changes), changes, 0)
            faint = changes.max(axis=0) < max(1e-2 * seen.max(), 1e-3 * abs(state.value))
            if not (axes := np.flatnonzero(faint & (state.scale < larger))).size:
                break
            state.scale[axes] = np.minimum(100 * state.scale, larger)[axes]
            changes[:, axes] = self._along_axes(axes)
        repeats = state.values[:3][np.isfinite(state.values[:3])]
        state.deterministic = bool((state.values[:3] == state.value).all())
        state.unit = float(np.median(seen[seen > 0])) if seen.any() else abs(state.value) or 1.0
        noise = self.options.noise
        if noise is None:
            noise = (
                self._roughness() if state.deterministic else np.std(repeats) * 1.3 or state.unit
            )
        state.variances = first_variances(max(noise / state.unit, 1e-12), state.value / state.unit)
        if state.deterministic:
            state.points, state.values = state.points[2:], state.values[2:]

    def _roughness(self) -> float:
        """ECNoise's level on a short line. The line stays in the data, to tell noise from shape."""
        state, region = self.state, self.f.region
        signs = self.f.generator().choice([-1, 1], self.size)
        step = _NUDGE * state.scale * signs / self.size**0.5
        values = self._evaluate(line_through(state.x, step, 6, region))
        if not np.isfinite(values).all():
            return 1e-2 * state.unit
        table = ecnoise(values, check_range=False)
        return table.noise or float(table.levels.min())

    def _plan(self, rounds: int) -> Planner:
        state, region = self.state, self.f.region
        assert state.variances is not None
        good = abs(state.values - state.value) < 1e50 * state.unit
        steps = (state.points[good] - state.x) / state.scale @ state.metric
        values, level = state.values[good] / state.unit, state.value / state.unit
        surface, state.variances = fit(self.terms, steps, values, level, state.variances, rounds)
        state.noise = surface.noise(level) * state.unit
        room = Region(
            (region.lower - state.x) / state.scale, (region.upper - state.x) / state.scale
        )
        return Planner(surface, state.metric, room, state.radius)

    def _points(self, moves: Vector, room: Region) -> Vector:
        state, region = self.state, self.f.region
        points = region.project(state.x + moves * state.scale)
        return np.where(
            moves <= room.lower, region.lower, np.where(moves >= room.upper, region.upper, points)
        )

    def _is_safe(self, moves: Vector) -> np.ndarray:
        """Whether the nearest point tried so far was one where the function did not fail."""
        state = self.state
        if np.isfinite(state.values).all():
            return np.ones(len(moves), bool)
        nearest = cdist(moves, (state.points - state.x) / state.scale, "sqeuclidean").argmin(axis=1)
        return np.isfinite(state.values[nearest]) | ~moves.any(axis=1)

    def _explore(self, count: int) -> None:
        state, rng = self.state, self.f.generator()
        planner = self._plan(rounds=1)
        rivals = planner.rivals(rng)
        candidates = planner.candidates(rivals, rng)
        candidates = candidates[self._is_safe(candidates)]
        moves = planner.most_telling(candidates, rivals, state.value / state.unit, count)
        if state.deterministic:  # a repeated point would repeat its noise too
            nudge, project = _NUDGE * state.radius, planner.room.project
            moves += nudge * (moves != 0) * rng.normal(size=moves.shape) / np.sqrt(self.size)
            moves = project(moves)
            moves[~moves.any(axis=1)] = project(nudge * rng.normal(size=self.size))
        values = self._evaluate(self._points(moves, planner.room))
        lengths = np.linalg.norm(moves @ state.metric, axis=1)
        succeeded = max(float(np.mean(np.isfinite(values))), 0.3)
        typical = max(float(np.median(lengths)), state.radius / 4) * succeeded
        state.radius = float(np.clip(state.radius**0.3 * typical**0.7, 1e-14, 1e14))
        self._reshape(planner)

    def _reshape(self, planner: Planner) -> None:
        """Stretch the metric part of the way to the Hessian's: flat valleys also bend slowly."""
        curvatures, axes = np.linalg.eigh(planner.hessian())
        if curvatures.max() > 0:
            logs = np.log(abs(curvatures) / curvatures.max() + 1e-4)
            old, old_axes = np.linalg.eigh(self.state.metric)
            blend = 0.7 * old_axes * np.log(old) @ old_axes.T
            blend += 0.3 * 0.25 * axes * (logs - logs.mean()) @ axes.T
            logs, axes = np.linalg.eigh(blend)
            self.state.metric = axes * np.exp(logs) @ axes.T

    def _step(self) -> StepRecord:
        state = self.state
        planner = self._plan(rounds=2)
        moves = np.vstack([np.zeros(self.size), planner.steps()])
        moves = moves[self._is_safe(moves)]
        change, spread = planner.surface.change(moves @ state.metric)
        best = int(np.argmin(change + _CAUTION * spread))
        hope = np.max(spread - change) * state.unit
        rounding = 16 * ROUNDOFF * max(abs(state.value), 1e-8 * state.unit)
        quiet = state.deterministic and hope <= rounding
        state.quiet_iterations = state.quiet_iterations + 1 if quiet else 0

        point = self._points(moves[best], planner.room)
        (value,) = self._evaluate(point[None])
        here = state.value + planner.surface.mean[0] * state.unit
        margin = _CLEAR_OF_NOISE * planner.surface.noise(here / state.unit) * state.unit
        promised = change[best] * state.unit
        accepted = value <= max(here, state.value) + margin
        if accepted:
            state.x, state.value = point, float(value)
        lowest = int(np.argmin(state.values))
        if state.values[lowest] < min(here + promised * accepted, state.value) - margin:
            state.x, state.value = state.points[lowest], float(state.values[lowest])
        return StepRecord(float(accepted), int(not accepted), stationarity=-promised)

    def verdict(self) -> Status | None:
        return Status.STATIONARY if self.state.quiet_iterations >= 3 else None

    def conclude(self, status: Status) -> dict[str, Any]:
        state, error = self.state, math.nan
        if status < Status.CALLBACK:
            calls = final_calls(self.f.budget)
            left = int(min(self.f.remaining - calls - 1, self._batch_size()))
            if status == Status.MAX_EVALS and state.variances is not None and left > 0:
                self._explore(left)
                self._step()
            value, error = measure(self.f, state.x, calls)
            state.value = state.value if math.isnan(value) else value
        kind = "deterministic" if state.deterministic else "stochastic"
        return {"noise": state.noise, "noise_kind": kind, "standard_error": error}
