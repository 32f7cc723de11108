"""Two decisions taken from the regression: where to step, and where to evaluate next."""

import numpy as np

from hornopt.noise.inputs import Region, Vector
from hornopt.optimize.automatic.regression import Surface
from hornopt.optimize.box_qp import minimise_quadratic

_RIVALS = 24
_CANDIDATES = 200
_DISTINCT_POINTS = 48
_LONGEST_MOVE = 3.0  # radii


class Planner:
    """Moves are in scaled variables, within `room`; the model's own steps are `move @ metric`."""

    def __init__(self, surface: Surface, metric: Vector, room: Region, radius: float) -> None:
        self.surface, self.metric, self.room, self.radius = surface, metric, room, radius
        terms = surface.terms
        self._gradient = metric @ terms.gradient(surface.mean)
        self._curvatures, axes = np.linalg.eigh(terms.hessian(surface.mean))
        self._axes = metric @ axes
        self._inverse = np.linalg.inv(metric)
        self._held = np.where(self._gradient > 0, room.lower == 0, room.upper == 0)

    def hessian(self, damping: float = 0.0) -> Vector:
        """The model's Hessian made convex, in scaled variables."""
        return self._axes * (abs(self._curvatures) + damping) @ self._axes.T

    def _dampings(self, slope: float) -> Vector:
        least = 1e-9 * abs(self._curvatures).max() + 1e-150
        return least + slope / self.radius * np.array([0, 1 / 16, 1 / 4, 0.5, 1, 2, 4, 16, 64])

    def steps(self) -> Vector:
        """Damped Newton moves, long and short."""
        slope = np.linalg.norm(self._inverse @ np.where(self._held, 0, self._gradient))
        moves = np.array(
            [
                minimise_quadratic(
                    self._gradient, self.hessian(damping), self.room.lower, self.room.upper
                )
                for damping in self._dampings(slope)
            ]
        )
        return self._shortened(np.vstack([moves, moves[:4] / 2]))

    def _shortened(self, moves: Vector) -> Vector:
        lengths = np.linalg.norm(moves @ self.metric, axis=-1, keepdims=True)
        return moves / np.maximum(1, lengths / (_LONGEST_MOVE * self.radius))

    def rivals(self, rng: np.random.Generator) -> Vector:
        """The best moves of models drawn from the posterior: places where the minimum may be."""
        surface, size = self.surface, len(self.metric)
        models = surface.mean + rng.normal(size=(_RIVALS, surface.mean.size)) @ surface.root.T
        gradients = surface.terms.gradient(models) @ self.metric
        free = ~self._held
        slope = np.linalg.norm((gradients * free) @ self._inverse) / np.sqrt(_RIVALS)
        moves = []
        for damping in self._dampings(slope)[:-1]:
            hessian = self.hessian(damping)
            move = np.zeros((_RIVALS, size))
            move[:, free] = -np.linalg.solve(hessian[np.ix_(free, free)], gradients[:, free].T).T
            pulls = (gradients + move @ hessian)[:, ~free]
            move[:, ~free] = -pulls / np.diag(hessian)[~free]
            moves.append(self.room.project(self._shortened(move)))
        rows = surface.terms(np.concatenate(moves) @ self.metric).reshape(len(moves), _RIVALS, -1)
        scores = np.einsum("drt,rt->dr", rows[..., 1:], models[:, 1:])
        return np.array(moves)[scores.argmin(axis=0), np.arange(_RIVALS)]

    def candidates(self, rivals: Vector, rng: np.random.Generator) -> Vector:
        """Random moves of many lengths and shapes, some along the active bounds and the rivals."""
        size = len(self.metric)
        count = _CANDIDATES + 4 * size
        normal = rng.normal(size=(count, size))
        curvatures = abs(self._curvatures) + 1e-3 * abs(self._curvatures).max() + 1e-150
        shaped = normal / np.sqrt(curvatures) @ (self._inverse @ self._inverse @ self._axes).T
        kind = rng.integers(4, size=(count, 1))
        share = rng.uniform(0.7, 1.3, (count, 1)).clip(max=1)
        sparse = normal * (abs(normal) >= share * abs(normal).max(axis=1, keepdims=True))
        moves = np.choose(kind, [normal @ self._inverse, shaped, shaped, sparse])
        on_face = (rng.random((count, 1)) < 0.6) & self._held & ~self._held.all()
        moves = np.vstack([np.where(on_face, 0, moves), rivals, -rivals])
        lengths = np.linalg.norm(moves @ self.metric, axis=1, keepdims=True)
        wanted = self.radius * 3 ** rng.uniform(-1.3, 1, lengths.shape)
        moves = moves / np.maximum(lengths, 1e-300) * wanted
        return self.room.project(np.vstack([moves, rivals, np.zeros(size)]))

    def most_telling(self, candidates: Vector, rivals: Vector, level: float, count: int) -> Vector:
        """Greedily, the candidates whose values would best tell the rivals from the iterate."""
        surface, steps = self.surface, candidates @ self.metric
        rows = surface.terms(steps)
        noise, remainder = surface.error_parts(steps, level + rows @ surface.mean)
        copies = -(-count // _DISTINCT_POINTS)
        at_candidates = rows @ surface.root
        at_rivals = surface.terms(rivals @ self.metric)[:, 1:] @ surface.root[1:]
        shared = at_candidates @ at_rivals.T
        variances = np.sum(at_candidates**2, axis=1)
        errors = noise / copies + remainder + 1e-12 * variances + 1e-300
        picked: list[int] = []
        updates = np.zeros((0, len(candidates)))
        for _ in range(-(-count // copies)):
            totals = np.maximum(variances, 0) + errors
            gains = np.sum(shared**2, axis=1) / totals
            gains[picked] = -1
            best = int(np.argmax(gains))
            picked.append(best)
            update = at_candidates @ at_candidates[best] - updates[:, best] @ updates
            update /= np.sqrt(totals[best])
            shared -= np.outer(update, shared[best] / np.sqrt(totals[best]))
            variances -= update**2
            updates = np.vstack([updates, update])
        return candidates[np.resize(picked, count)]
