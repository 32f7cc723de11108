"""Two decisions taken from the regression: where to step, and where to evaluate next."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.region import Region
from hornopt.optimize.automatic.regression import Surface
from hornopt.optimize.feasible.quadratic import minimise_quadratic

_RIVALS = 24
_CANDIDATES = 200
_DISTINCT_POINTS = 48
_LONGEST_MOVE = 3.0  # radii


class Recipes(NamedTuple):
    """How to draw each of some random moves."""

    shape: np.ndarray  # 0 round, 1 and 2 along the valleys, 3 along a few axes
    on_face: np.ndarray
    length: Reals


class Planner:
    """Moves are in scaled variables, within `room`; the model's own steps are `move @ metric`."""

    def __init__(
        self, surface: Surface, metric: Reals, room: Region, radius: float, fence: Region | None
    ) -> None:
        self.is_fenced, self._ground = fence is not None, fence or room
        self.surface, self.metric, self.room, self.radius = surface, metric, room, radius
        terms = surface.terms
        self._gradient = metric @ terms.gradient(surface.mean)
        self._curvatures, axes = np.linalg.eigh(terms.hessian(surface.mean))
        self._axes = metric @ axes
        self._inverse = np.linalg.inv(metric)
        self._face = self._find_face()

    def _find_face(self) -> Reals:
        """The projector on the moves that keep to the constraints which hold the iterate back."""
        room, near = self.room, 1e-9 * self.radius
        held = np.where(self._gradient > 0, room.lower >= -near, room.upper <= near)
        face = np.diag(1.0 * ~held)
        matrix, limits = room.inequalities
        normals = matrix[(limits <= near * abs(matrix).sum(axis=1)) & (matrix @ self._gradient < 0)]
        return face - np.linalg.pinv(normals @ face) @ normals @ face if len(normals) else face

    def hessian(self, damping: float = 0.0) -> Reals:
        """The model's Hessian made convex, in scaled variables."""
        return self._axes * (abs(self._curvatures) + damping) @ self._axes.T

    def stretched_metric(self) -> Reals:
        """The metric, taken part of the way to the Hessian's: flat valleys also bend slowly."""
        # With many variables not all terms are there, and only the axes keep the needed ones few.
        hessian, turning = self.hessian(), np.clip((30 - len(self.metric)) / 20, 0, 1)
        curvatures, axes = np.linalg.eigh(
            turning * hessian + (1 - turning) * np.diag(np.diag(hessian))
        )
        if not curvatures.max() > 0:
            return self.metric
        logs = np.log(abs(curvatures) / curvatures.max() + 1e-6)
        old, old_axes = np.linalg.eigh(self.metric)
        blend = 0.7 * old_axes * np.log(old) @ old_axes.T
        blend += 0.3 * 0.4 * axes * (logs - logs.mean()) @ axes.T
        logs, axes = np.linalg.eigh(blend)
        return axes * np.exp(logs) @ axes.T

    def _damped_moves(self, gradients: Reals, dampings: list[float]) -> Reals:
        slope = np.linalg.norm(gradients @ self._face @ self._inverse) / np.sqrt(len(gradients))
        least = 1e-9 * abs(self._curvatures).max() + 1e-150
        hessians = (self.hessian(least + slope / self.radius * each) for each in dampings)
        return np.array(
            [minimise_quadratic(gradients, hessian, self._ground) for hessian in hessians]
        )

    def steps(self) -> Reals:
        """Damped Newton moves, long and short."""
        dampings = [0, 1 / 256, 1 / 16, 1 / 4, 0.5, 1, 2, 4, 16, 64]
        moves = self._damped_moves(self._gradient[None], dampings)[:, 0]
        return self._shortened(np.vstack([moves, moves[:5] / 2]))

    def _shortened(self, moves: Reals) -> Reals:
        lengths = np.linalg.norm(moves @ self.metric, axis=-1, keepdims=True)
        return moves / np.maximum(1, lengths / (_LONGEST_MOVE * self.radius))

    def rivals(self, rng: np.random.Generator) -> Reals:
        """The best moves of models drawn from the posterior: places where the minimum may be."""
        surface = self.surface
        models = surface.mean + rng.normal(size=(_RIVALS, surface.mean.size)) @ surface.root.T
        gradients = surface.terms.gradient(models) @ self.metric
        moves = self._shortened(self._damped_moves(gradients, [0, 1 / 8, 0.5, 2, 12]))
        rows = surface.terms(np.concatenate(moves) @ self.metric).reshape(len(moves), _RIVALS, -1)
        scores = np.einsum("drt,rt->dr", rows[..., 1:], models[:, 1:])
        return moves[scores.argmin(axis=0), np.arange(_RIVALS)]

    def recipes(self, rng: np.random.Generator) -> Recipes:
        count = _CANDIDATES + 4 * min(len(self.metric), 40)
        lengths = self.radius * 3 ** rng.uniform(-1.3, 1, count)
        return Recipes(rng.integers(4, size=count), rng.random(count) < 0.6, lengths)

    def random_moves(self, recipes: Recipes, rng: np.random.Generator) -> Reals:
        """Not yet within the room."""
        normal = rng.normal(size=(len(recipes.length), len(self.metric)))
        curvatures = abs(self._curvatures) + 1e-3 * abs(self._curvatures).max() + 1e-150
        shaped = normal / np.sqrt(curvatures) @ (self._inverse @ self._inverse @ self._axes).T
        share = rng.uniform(0.7, 1.3, (len(normal), 1)).clip(max=1)
        sparse = normal * (abs(normal) >= share * abs(normal).max(axis=1, keepdims=True))
        moves = np.choose(recipes.shape[:, None], [normal @ self._inverse, shaped, shaped, sparse])
        if np.trace(self._face) > 0.5:
            moves = np.where(recipes.on_face[:, None], moves @ self._face, moves)
        return self.resized(moves, recipes.length)

    def resized(self, moves: Reals, lengths: Reals) -> Reals:
        present = np.linalg.norm(moves @ self.metric, axis=1)
        return moves * (lengths / np.maximum(present, 1e-150))[:, None]

    def most_telling(self, candidates: Reals, rivals: Reals, count: int) -> np.ndarray:
        """Greedily, the candidates whose values would best tell the rivals from the iterate."""
        surface, steps = self.surface, candidates @ self.metric
        rows = surface.terms(steps)
        noise, remainder = surface.error_parts(steps, surface.level + rows @ surface.mean)
        copies = -(-count // _DISTINCT_POINTS)
        at_candidates = rows @ surface.root
        at_rivals = surface.terms(rivals @ self.metric)[:, 1:] @ surface.root[1:]
        shared = at_candidates @ at_rivals.T
        variances = np.sum(at_candidates**2, axis=1)
        if len(self.metric) > _DISTINCT_POINTS / 4:  # the copies will be new draws
            noise = noise * copies
        errors = noise / copies + surface.crowding * remainder + 1e-12 * variances + 1e-300
        picked: list[int] = []
        updates = np.zeros((0, len(candidates)))
        for _ in range(min(-(-count // copies), len(candidates))):
            totals = np.maximum(variances, 0) + errors
            gains = np.einsum("ij,ij->i", shared, shared) / totals
            gains[picked] = -1
            best = int(np.argmax(gains))
            picked.append(best)
            update = at_candidates @ at_candidates[best] - updates[:, best] @ updates
            update /= np.sqrt(totals[best])
            shared -= np.outer(update, shared[best] / np.sqrt(totals[best]))
            variances -= update**2
            updates = np.vstack([updates, update])
        return np.array(picked)

    def batch(
        self,
        count: int,
        near: int,
        is_safe: Callable[[Reals], np.ndarray],
        rng: np.random.Generator,
    ) -> Reals:
        """Moves to evaluate. The last `near` of them go where the minimum may be."""
        size, rivals, recipes = len(self.metric), self.rivals(rng), self.recipes(rng)
        random = self.random_moves(recipes, rng)
        if not rivals.any():  # every model stays in this corner, so look further afield
            rivals = self.room.project(random[np.argsort(-recipes.length)[:_RIVALS]])
        along = self.resized(np.vstack([rivals, -rivals]), recipes.length[: 2 * _RIVALS])
        candidates = self.room.project(np.vstack([random, along, rivals, np.zeros(size)]))
        safe = np.flatnonzero(is_safe(candidates))
        picked = safe[self.most_telling(candidates[safe], rivals, count - near)]
        moves = candidates[np.resize(picked, count - near)]
        drawn = picked[picked < len(random)]
        if size > _DISTINCT_POINTS / 4 and drawn.size and (more := len(moves) - len(picked)):
            again = Recipes(*(each[np.resize(drawn, more)] for each in recipes))
            fresh = self.random_moves(again, rng)
            moves[len(picked) :] = self.room.project(fresh)
        return np.vstack([moves, rivals[np.arange(near) % _RIVALS]])
