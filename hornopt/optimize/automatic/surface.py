"""The main stage of `auto`: evaluate where the regression is least sure, and step where it is."""

import numpy as np
from scipy.spatial.distance import cdist

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.optimize.automatic.fence import fenced
from hornopt.optimize.automatic.fitting import MANY_TERMS, refit, terms_of
from hornopt.optimize.automatic.planning import Planner
from hornopt.optimize.automatic.state import AutoState
from hornopt.optimize.automatic.variances import RELATIVE
from hornopt.optimize.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.methods.protocol import StepRecord

NUDGE = 1e-2  # of the radius: far enough to change deterministic noise
_GROWTH = 0.06  # a batch adds this share of the points being averaged, which keeps the fits few
_CAUTION = 0.5  # standard deviations by which a step's promise is discounted
_CLEAR_OF_NOISE = 4
_WALL = 100  # times the most that the model expects
_AFAR = 0.15
_PROBES = 8
_RECENT = 2000  # points that may bar a move by having failed


class SurfaceSearch:
    def __init__(self, f: Evaluator, state: AutoState) -> None:
        assert state.frame is not None
        self.f, self.state, self.frame, self.record = f, state, state.frame, state.record
        self.size = state.x.size
        self._probes = 0 if terms_of(self.frame).has_all_products else _PROBES
        self.calls_of_step = 3 + self._probes

    def batch_size(self) -> int:
        frame, calls = self.frame, len(self.record.values)
        least = (self.size + 1) / (4 if frame.on_course and self.size < 20 else 2)
        if self.f.has_gradient:
            least /= 2
        elif calls <= self.size:  # after a restart, when not even the slope is known
            least = self.size + 1 - calls
        growth = _GROWTH * (1 + (terms_of(frame).count > MANY_TERMS))
        return int(max(least, 2, growth * max(frame.averaged, 0.35 * calls)))

    def iterate(self, count: int) -> StepRecord:
        if self.f.remaining < count + self.calls_of_step:
            raise BudgetSpent
        self._explore(count)
        return self.step()

    def _plan(self, rounds: int) -> Planner:
        state, frame = self.state, self.frame
        surface, room = refit(state, frame, rounds), self.f.region.about(state.x, frame.scale)
        worked, fence = np.isfinite(self.record.values[-_RECENT:]), None
        if not worked.all():
            fence = fenced(room, (self.record.points[-_RECENT:] - state.x) / frame.scale, worked)
        return Planner(surface, frame.metric, room, frame.radius, fence)

    def _evaluate(self, moves: Reals, planner: Planner) -> Reals:
        """Values at these moves. One far above all expectation counts as a failure."""
        state, frame, record = self.state, self.frame, self.record
        region, room, surface = self.f.region, planner.room, planner.surface
        points = np.where(moves <= room.lower, region.lower, state.x + moves * frame.scale)
        values = record.evaluate(self.f, np.where(moves >= room.upper, region.upper, points))
        if record.discrete:
            return values
        change, spread = surface.change(moves @ frame.metric)
        expected = surface.level + surface.mean[0] + change
        noise = surface.error_parts(moves @ frame.metric, expected)[0]
        with np.errstate(over="ignore"):
            excess = (values / frame.unit - expected).clip(-1e50, 1e50)
        typical = np.sqrt(np.mean(change**2 + spread**2 + noise)) + 1e-9
        values[excess > _WALL * (abs(change) + spread + np.sqrt(noise) + typical)] = np.inf
        surprise = np.maximum(1, excess**2 / (spread**2 + noise + 1e-150) / _CLEAR_OF_NOISE**2)
        record.values[-len(values) :] = values
        record.outlying[-len(values) :] = np.where(noise > spread**2, surprise, 1)
        return values

    def _is_safe(self, moves: Reals) -> np.ndarray:
        """Whether the nearest point tried so far was one where the function did not fail."""
        worked = np.isfinite(self.record.values[-_RECENT:])
        if worked.all():
            return np.ones(len(moves), bool)
        known = (self.record.points[-_RECENT:] - self.state.x) / self.frame.scale
        return worked[cdist(moves, known, "sqeuclidean").argmin(axis=1)] | ~moves.any(axis=1)

    def _nudged(self, moves: Reals, planner: Planner, rng: np.random.Generator) -> Reals:
        """A repeated point would repeat deterministic noise too."""
        if not self.record.deterministic:
            return moves
        lengths = np.full(len(moves), NUDGE * planner.radius)
        stays = (moves == 0) & moves.any(axis=1, keepdims=True)
        shifts = planner.resized(rng.normal(size=moves.shape), lengths)
        return planner.room.project(moves + shifts * ~stays)

    def _explore(self, count: int) -> None:
        frame, rng, planner = self.frame, self.f.generator(), self._plan(rounds=1)
        count -= self._look_afar(count, rng)
        near = count // 2 if self.f.has_gradient else 0
        moves = self._nudged(planner.batch(count, near, self._is_safe, rng), planner, rng)
        succeeded = max(float(np.mean(np.isfinite(self._evaluate(moves, planner)))), 0.3)
        lengths = np.linalg.norm(moves[: count - near] @ frame.metric, axis=1)
        typical = max(float(np.median(lengths)), frame.radius / 4) * succeeded
        pace = 0.7 * min(1, count / (self.size + 1)) ** 0.5
        frame.radius = float(np.clip(frame.radius ** (1 - pace) * typical**pace, 1e-14, 1e10))
        frame.metric = planner.stretched_metric()

    def _look_afar(self, count: int, rng: np.random.Generator) -> int:
        """Once only averaging is left to do here, some of a batch looks for a lower valley."""
        if self.frame.averaged <= 3 * terms_of(self.frame).count:
            return 0
        calls = min(int(_AFAR * count + rng.random()), count - 1)
        moved = rng.random((calls, self.size)) < rng.random((calls, 1)) ** 2 + 1 / self.size
        moves = rng.normal(size=moved.shape) * moved * 10 ** rng.uniform(-1, 0, (calls, 1))
        self.record.evaluate(self.f, self.state.x + moves * self.frame.scale)
        return calls

    def step(self) -> StepRecord:
        state, frame, record, rng = self.state, self.frame, self.record, self.f.generator()
        self._check_determinism()
        planner = self._plan(rounds=2)
        surface, origin, frame.hessian = planner.surface, state.x, planner.hessian()
        moves = np.vstack([np.zeros(self.size), planner.steps()])
        moves = moves if planner.is_fenced else moves[self._is_safe(moves)]
        change, spread = (each * frame.unit for each in surface.change(moves @ frame.metric))
        best, noise = int(np.argmin(change + _CAUTION * spread)), state.noise or 0
        rounding = 16 * ROUNDOFF * max(abs(state.value), 1e-8 * frame.unit)
        is_exact = record.deterministic and noise <= max(1e3 * rounding, 1e-9 * frame.unit)
        is_quiet = is_exact and np.max(spread - change) <= rounding
        frame.quiet_iterations = frame.quiet_iterations + 1 if is_quiet else 0

        here, promised = (surface.level + surface.mean[0]) * frame.unit, -change[best]
        noise_matters = noise > 0.03 * promised
        point, values = self._try(moves[best], 1 + noise_matters, planner, rng)
        value = float(values.mean() if np.isfinite(values).all() else values[0])
        accepted = bool(np.isfinite(value) and values.min() <= here + _CLEAR_OF_NOISE * noise)
        if accepted and record.deterministic:
            state.x, state.value = point, float(values[0])
        elif accepted:
            trust = noise**2 / (noise**2 + len(values) * spread[best] ** 2 + 1e-300)
            state.x, state.value = point, value + trust * (here - promised - value)
        elif noise_matters and not record.deterministic:
            state.value = here
        frame.on_course = bool(accepted and not noise_matters and value < here - 0.3 * promised)
        modelled = here - promised * accepted if noise_matters else np.inf
        self._consider_lowest(min(state.value, modelled), planner, rng)
        frame.last_move = (state.x - origin) / frame.scale
        return StepRecord(float(accepted), int(not accepted), stationarity=promised)

    def _try(
        self, move: Reals, calls: int, planner: Planner, rng: np.random.Generator
    ) -> tuple[Reals, Reals]:
        """The point of a move and its values. A second call there measures the noise alone."""
        tried = np.vstack([move, self._nudged(move[None], planner, rng)][:calls])
        is_exact = np.array_equal(tried[0], tried[-1])
        if self._probes:  # the missing products are made up for along the last two moves
            weights = rng.uniform([0.3, 0], [2.5, 1.2], (self._probes, 2))
            tried = np.vstack([tried, planner.room.project(weights @ [move, self.frame.last_move])])
        values = self._evaluate(tried, planner)[:calls]
        self.record.note_repeats(values, is_exact)
        return self.record.points[-len(tried)], values

    def _check_determinism(self) -> None:
        """Noise in proportion to f does not show where f is zero."""
        state, record = self.state, self.record
        if record.deterministic and abs(state.value) > 10 * record.checked_level:
            values = np.append(record.value_at(state.x), record.evaluate(self.f, state.x[None]))
            record.note_repeats(values, exact=True)
            if not record.deterministic:
                share = record.repeats[-1, 1] / state.value**2
                self.frame.variances[RELATIVE] = np.log(share + 1e-100)

    def _consider_lowest(self, level: float, planner: Planner, rng: np.random.Generator) -> None:
        """Go to a point that lies clearly below the model's best, if a second call agrees."""
        state, frame, record = self.state, self.frame, self.record
        lowest = int(np.argmin(np.where(record.refuted, np.inf, record.values)))
        value, point = float(record.values[lowest]), record.points[lowest]
        noise = frame.unit * planner.surface.noise(max(abs(value), abs(level)) / frame.unit)
        if not value < level - _CLEAR_OF_NOISE * noise or np.array_equal(point, state.x):
            return
        if not record.deterministic or value > level - 5 * _CLEAR_OF_NOISE * noise:
            shift = self._nudged(np.zeros((1, self.size)), planner, rng) * frame.scale
            (again,) = record.evaluate(self.f, point + shift)
            if not again < level - _CLEAR_OF_NOISE / 2 * noise:
                record.refuted[[lowest, -1]] = True
                return
            value = value if record.deterministic else float(again)
        state.x, state.value = point, value
