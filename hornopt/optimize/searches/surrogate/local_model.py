"""The goals about one design, as the present fit forecasts them; and where to simulate next."""

from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from hornopt.core.arrays import TINY, Indices, Reals
from hornopt.core.region import Region
from hornopt.optimize.constraints.failure_boundary import cut, failure_plane, is_parted
from hornopt.optimize.searches.surrogate import constants as c
from hornopt.optimize.searches.surrogate.goals import Forecast, Step, best_step, resampled
from hornopt.optimize.searches.surrogate.problem import SurrogateProblem
from hornopt.optimize.searches.surrogate.state import SurrogateState


class LocalModel:
    """Fits about a `centre` within the `region`, with so many `steps` of learning.

    The `accuracy` is that of `SurrogateProblem.goals`.

    Attributes
    ----------
    fit, forecasts
        The processes, and the goals on them.
    room, now
        The feasible moves from the centre, and the goals there.
    changes, units
        For each goal, how it changes on some random moves within the trust region; and the most.
    """

    def __init__(
        self,
        problem: SurrogateProblem,
        state: SurrogateState,
        region: Region,
        centre: Reals,
        steps: int,
        rng: np.random.Generator,
        accuracy: int = 1,
    ) -> None:
        self._problem, self._state, self._rng = problem, state, rng
        self._stay = np.zeros(centre.size)
        self.centre, self.fit = centre, state.fit(centre, steps, rng, problem.warp, problem.poll)
        goals = problem.goals(self.fit, rng, accuracy)
        self.forecasts = [Forecast(each, self.fit.processes) for each in goals]
        self._found: dict[bytes, tuple[Reals, Reals]] = {}
        self.room = region.about(centre, np.ones(centre.size))
        self.now = self.at(self._stay)
        moves = self._scattered(self._stay, c.SCALE_MOVES)
        self.changes = np.transpose([self.at(move) - self.now for move in moves])
        # A goal that the design hardly moves must not make its doubt or its violation look vast.
        least = np.maximum(c.LEAST_UNIT * abs(self.now), TINY)
        self.units = np.maximum(abs(self.changes).max(axis=1), least)

    def at(self, move: Reals) -> Reals:
        """The goals after a move from the centre."""
        return self._with_gradients(move)[0]

    def _with_gradients(self, move: Reals) -> tuple[Reals, Reals]:
        """The latest few are kept, since the step and the tests of it ask for the same moves."""
        if (key := move.tobytes()) not in self._found:
            self._problem.poll()
            values, gradients = zip(*(each(move) for each in self.forecasts), strict=True)
            self._found = dict(list(self._found.items())[-c.KEPT_MOVES :])
            self._found[key] = np.array(values), np.array(gradients)
        return self._found[key]

    @cached_property
    def doubts(self) -> Reals:
        """The standard deviation of each goal at the centre."""
        return np.array([each.deviation(self._stay) for each in self.forecasts])

    @cached_property
    def noises(self) -> Reals:
        """The effect on each goal of its outputs' noise."""
        return np.array([each.noise(self._stay) for each in self.forecasts])

    def merit(self, values: Reals, prices: Reals) -> float:
        """The objective plus a penalty on violations that outweighs these multipliers."""
        penalties = np.maximum(c.PENALTY_FACTOR * prices[1:], self.units[0] / self.units[1:])
        return float(values[0] + penalties @ values[1:].clip(0))

    def step(self, radius: float, is_final: bool = False) -> Step:
        """The best move within the radius. The final one keeps a little inside its limits."""
        margins, room, state = np.zeros(self.now.size), self.room, self._state
        if is_final:
            safety = c.LEAST_MARGIN * self.units / state.radius
            if not (self.fit.rehearsals and self._problem.is_rough(self.fit, self._rng)):
                safety += c.CAUTION * self.doubts  # or else real samples have set the margin
            margins[1:] = np.minimum(safety[1:], self._problem.bands / 2)
        if not state.worked.all():
            room = self._working_room(radius)
        return best_step(self._with_gradients, self.units, margins, room, radius)

    def _working_room(self, radius: float) -> Region:
        """The moves at which simulations are to fail only for inputs beyond the problem's index.

        If the iterate is not among them it is led there, unless the design has too little say.
        """
        size, state = self.centre.size, self._state
        origin = np.append(self.centre, np.zeros(self._problem.input_size))
        if self._problem.input_size and is_parted(state.points[:, size:], state.worked):
            return self.room  # the inputs alone explain the failures
        moves = state.points - origin
        if is_parted(moves[:, :size], state.worked):  # so the design alone does
            moves[:, size:] = 0
        if not (plane := failure_plane(moves, state.worked)):
            return self.room
        by_design, by_inputs = np.split(plane[0], [size])
        offset = plane[1] - self._problem.working_index * float(np.linalg.norm(by_inputs))
        if -offset >= c.LONGEST_RETREAT * np.linalg.norm(by_design):
            return self.room
        retreat = -radius * by_design / abs(by_design).max(initial=TINY) * bool(by_inputs.size)
        inside = self.room.project(retreat) if offset < 0 else self._stay
        return cut(self.room, by_design, offset, inside)

    def excesses(self, move: Reals) -> Reals:
        """By how much each constraint is clearly broken after a move; 0 where it is not."""
        per_reach, values = self.units / self._state.radius, self.at(move)
        is_clear = values > c.CLEAR_EXCESS * self.doubts + c.EXCESS_TOLERANCE * per_reach
        return np.where(is_clear, values, 0)[1:]

    def tolerances(self, move: Reals) -> Reals:
        """The error of each goal that counts as 1. It is larger for a constraint with slack."""
        return self.units + np.append(0, (-self.at(move)[1:]).clip(0))

    def in_doubt(self, move: Reals) -> Indices:
        """The objective, and the constraints with the most doubt beside their slack after a move.

        Learning and new simulations serve those alone, lest their time grow with all the others.
        """
        slacks = (-self.at(move)).clip(0) + c.AT_LIMIT * self.units
        order = 1 + np.argsort(-(self.doubts / slacks)[1:], kind="stable")
        return np.sort(np.append(0, order)[: c.MOST_IN_DOUBT])

    def outputs_in_doubt(self, move: Reals) -> list[int]:
        """The places of the outputs of those goals."""
        return sorted({k for i in self.in_doubt(move) for k in self.forecasts[i].goal.outputs})

    def batch(self, move: Reals, count: int, in_pairs: bool, further: int = 0) -> Reals:
        """So many points to simulate about a move, as the state records them; and `further` ones.

        Those `in_pairs` share their inputs. That shows the effect of the design, however much of
        the inputs' the fit misses.
        """
        distinct = count if self._problem.input_size else min(count, c.MOST_DISTINCT)
        chosen = self._most_informative(move, distinct + further)
        points = np.resize(chosen[:distinct], (count, chosen.shape[1]))
        if in_pairs:
            half = count // 2
            points[count - half :, move.size :] = points[:half, move.size :]
            points[count - half :, : move.size] = self._scattered(move, half)
        points = np.vstack([points, chosen[distinct:]])
        points[:, : move.size] += self.centre
        return points

    def _most_informative(self, move: Reals, count: int) -> Reals:
        """So many points, chosen greedily by the fall of a weighted sum of variances at targets.

        They most reduce the doubt about the goals near the move. The first is at the move itself.
        """
        goals, outputs, rng = self.in_doubt(move), self.outputs_in_doubt(move), self._rng
        forecasts, units = [self.forecasts[i] for i in goals], self.tolerances(move)[goals]
        processes = [self.fit.processes[k] for k in outputs]
        near = self._scattered(move, max(c.TARGETS, 2 * count) + len(forecasts))
        moves, each_has = np.vstack([move, near]), (len(near) + 1) // len(forecasts)
        normals, by_goal = [], np.zeros((len(processes), len(forecasts), each_has))
        for i, (forecast, unit) in enumerate(zip(forecasts, units, strict=True)):
            influences = forecast.influences(move)
            chances = influences @ [each.amplitude for each in forecast.processes]
            rows = resampled(chances + np.finfo(float).tiny, each_has, rng.random())
            normals.append(forecast.goal.normals[rng.permutation(rows)])
            own = np.searchsorted(outputs, forecast.goal.outputs)
            by_goal[own, i] = (influences.sum(axis=0)[:, None] / unit) ** 2
        places = np.arange(each_has * len(forecasts))
        is_central = places % (c.CENTRAL if normals[0].size else each_has) == 0
        targets = np.hstack(
            [np.where(is_central[:, None], move, moves[places]), np.vstack(normals)]
        )
        is_open, weights = self._is_safe(targets), by_goal.reshape(len(processes), -1)
        if not normals[0].size:  # all goals then share their targets
            weights[:] = weights.mean(axis=1, keepdims=True)

        covariances = np.array([each.covariance(targets) for each in processes])
        # In units of each amplitude, where rounding leaves an error of a known size.
        amplitudes = np.array([[each.amplitude or 1.0] for each in processes])
        covariances /= amplitudes[:, :, None] ** 2
        weights = weights * amplitudes**2
        noises = ([[each.noise] for each in processes] / amplitudes) ** 2 + c.ROUNDING
        picked: list[int] = []
        for _ in range(count):
            self._problem.poll()
            variances = np.einsum("kii->ki", covariances).clip(0)
            totals = variances + noises
            gains = np.sum(np.einsum("kt,ktc->kc", weights, covariances**2) / totals, axis=0)
            gains[~is_open], gains[picked] = 0, -1
            best = int(np.argmax(gains if picked else np.where(is_central, gains, -1)))
            picked.append(best)
            column = covariances[:, best] / np.sqrt(totals[:, [best]])
            column = column.clip(-np.sqrt(variances), np.sqrt(variances))  # against rounding
            covariances -= column[:, :, None] * column[:, None]
        return targets[picked]

    def surprising(self, simulated: Reals, values: Reals) -> Indices:
        """The few of these points, as the state records them, whose outputs the fit misses by far.

        A failure is a surprise too.
        """
        points = simulated - np.pad(self.centre, (0, self._problem.input_size))
        surprises = np.where(np.isfinite(values).all(axis=1), 0, np.inf)
        for process, found in zip(self.fit.processes, values.T, strict=True):
            spread = np.hypot(process.deviation(points), process.noise) + TINY
            misses = abs(found - process.mean_and_gradient(points)[0])
            surprises = np.fmax(surprises, misses / spread)
        rows = np.argsort(-surprises)[: c.MOST_SURPRISES]
        return rows[surprises[rows] > c.SURPRISE]

    def _scattered(self, move: Reals, count: int) -> Reals:
        spread = self._state.radius * self._rng.uniform(-1, 1, (count, move.size))
        return self.room.project(move + spread)

    def _is_safe(self, points: Reals) -> np.ndarray:
        """Whether the nearest simulation so far worked. A failure teaches the fit nothing."""
        state, size = self._state, self.centre.size
        if state.worked.all():
            return np.ones(len(points), bool)
        origin = np.append(self.centre, np.zeros(points.shape[1] - size))
        scale = np.where(np.arange(origin.size) < size, state.radius, 1)
        return state.worked[cdist(points / scale, (state.points - origin) / scale).argmin(axis=1)]
