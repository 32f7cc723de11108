"""The offline stage: greedy rounds of LU solves, then a check by LU at points never seen."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.horn.box import swap_admittance
from hornopt.horn.reduced.compress import compress
from hornopt.horn.reduced.model import ReducedModel, Specification
from hornopt.horn.reduced.projected import ProjectedOperator
from hornopt.horn.reduced.snapshots import SnapshotSpace
from hornopt.horn.reduced.weights import AffineWeights
from hornopt.horn.reflections import Reflections
from hornopt.parallel.team import Progress, Team

if TYPE_CHECKING:
    from hornopt.horn.full_order.solver import FullOrderSolver

ROUND = 32
CHECKS = 32
_RICH_ENOUGH = 0.5  # of the tolerance, at the worst points that the search could find
_MEMORY = 1.2e9  # bytes for the projected terms
_TYPICAL_ROUNDS = 4
_TASK = "Building the reduced model"

Point = tuple[Reals, Reals]  # a design, and one row of parameters


class Builder:
    """All ranks share the LU solves; the root alone keeps the basis and draws the points."""

    def __init__(
        self,
        full_order: Callable[[str], "FullOrderSolver"],
        spec: Specification,
        team: Team,
        progress: Progress,
    ) -> None:
        solver = full_order("reference")
        self._solver, self._spec, self._team, self._progress = solver, spec, team, progress
        self._weights = AffineWeights(solver.mesh)
        self._rng = np.random.default_rng(0)
        self._space: SnapshotSpace | None = None
        self._rich: ProjectedOperator | None = None
        self._solves = 0

    def build(self) -> dict[str, Any]:
        """The report, and the model's data or None if the tolerance is out of reach."""
        spec, once = self._spec, self._team.once
        # Each snapshot adds two modes to every term, of which about three copies are held.
        fitting = int((_MEMORY / (24 * sum(self._weights.counts))) ** 0.5 / 2)
        most = min(spec.max_snapshots, fitting)
        points, snapshots, history = once(lambda: self._draw(ROUND)), 0, []
        while True:
            self._progress(
                _TASK, self._solves, max(snapshots + ROUND, _TYPICAL_ROUNDS * ROUND) + 96
            )
            errors = self._learn(points)
            snapshots += len(points)
            history.append(spec.excess(errors))
            if history[-1] <= _RICH_ENOUGH:
                data = once(self._compressed)
                self._progress(_TASK, self._solves + 48, self._solves + 96)
                errors = self._check(data)
                if spec.excess(errors) <= 1:
                    return self._entry(data, errors, snapshots)
            if _is_hopeless(history, (most - snapshots) // ROUND):
                return self._entry(None, errors, snapshots)
            points = once(self._worst_points)

    def _entry(self, data: dict[str, Any] | None, errors: Reals, snapshots: int) -> dict[str, Any]:
        self._progress(_TASK, 1, 1)
        report = {
            "tolerance": self._spec.tolerance,
            "reached": data is not None,
            "error": float(errors[0]),
            "gradient_error": float(errors[1]),
            "checked_points": CHECKS if data else ROUND,
            "snapshots": snapshots,
            "size": data and data["load"].size,
        }
        return {"report": report, "model": data}

    def _draw(self, count: int) -> list[Point]:
        return self._spec.draw(self._rng, count, each=1)

    def _solve(self, points: list[Point]) -> tuple[list[np.ndarray], Reflections]:
        def solve(point: Point) -> tuple[np.ndarray, Reflections]:
            sample = swap_admittance(point[1][0])
            field = self._solver.field(point[0], sample)
            return field.astype(np.complex64), self._solver.reflection_of(field, sample)

        self._solves += len(points)
        fields, reflections = zip(*self._team.map(solve, points), strict=True)
        return list(fields), Reflections.join(reflections)

    def _learn(self, points: list[Point]) -> Reals:
        """Add the snapshots of these points, and return the errors there before doing so."""
        fields, exact = self._solve(points)

        def learn() -> Reals:
            from hornopt.horn.full_order.affine import affine_terms

            errors = np.full(2, np.inf)
            if self._rich:
                errors = _errors(ReducedModel(self._rich, None), points, exact)
            if self._space is None:
                terms = affine_terms(self._solver, self._weights.macros)
                self._space = SnapshotSpace(self._weights, terms, self._solver.operator.load)
            self._space.add(fields)
            self._rich = self._space.operator()
            return errors

        return self._team.once(learn)

    def _worst_points(self) -> list[Point]:
        """Where dropping the weakest modes changes r most, the basis is taken to be poorest."""
        assert self._rich is not None
        poorer = self._rich.truncate(max(1, int(0.8 * self._rich.size)))
        scored = []
        for design, rows in self._spec.draw(self._rng, 4 * ROUND, each=4):
            rich, poor = (model.at(design).reflect(rows).values for model in (self._rich, poorer))
            change = abs(rich - poor)
            scored.append((change.max(), (design, rows[[change.argmax()]])))
        return [point for _, point in sorted(scored, key=lambda pair: -pair[0])[:ROUND]]

    def _compressed(self) -> dict[str, Any]:
        assert self._rich is not None
        return compress(self._rich, self._spec, self._rng).to_data()

    def _check(self, data: dict[str, Any]) -> Reals:
        points = self._team.once(lambda: self._draw(CHECKS))
        exact = self._solve(points)[1]
        model = ReducedModel.from_data(data, self._weights, self._spec)
        return self._team.once(lambda: _errors(model, points, exact))


def _errors(model: ReducedModel, points: list[Point], exact: Reflections) -> Reals:
    return Reflections.join([model.reflect(*point, gradient=True) for point in points]).distance(
        exact
    )


def _is_hopeless(history: list[float], rounds_left: int) -> bool:
    """Whether the error would stay too large even if it fell twice as fast as it lately did."""
    if rounds_left <= 0:
        return True
    if len(history) < 4:
        return False
    return history[-1] * min(history[-1] / history[-3], 0.5) ** rounds_left > _RICH_ENOUGH
