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

ROUND = 32  # snapshots that are added at a time
CHECKS = 32  # unseen points at which the finished model is compared with LU
_RICH_ENOUGH = 0.5  # of the tolerance, at the worst points that the search could find

# The search for the next round's points compares the basis with its leading part.
_CANDIDATE_DESIGNS, _ROWS_A_CANDIDATE = 4 * ROUND, 4
_LEADING_SHARE = 0.8

_MEMORY = 1.2e9  # bytes for the projected terms
_BYTES_AN_ENTRY = 3 * 8  # about three copies of the terms are held

# For the progress bar, which counts in LU solves.
_TASK = "Building the reduced model"
_TYPICAL_ROUNDS = 4
_COMPRESSION_WORK, _CHECK_WORK = 48, 48

Point = tuple[Reals, Reals]  # a design, and one row of parameters


class Builder:
    """Builds one reduced model.

    All ranks share the LU solves; the root alone keeps the basis and draws the points.

    Parameters
    ----------
    full_order
        Gives the solver of a kind; the kind "reference", which is LU, makes the snapshots.
    spec
        Where the model must hold, and how well.
    team
        The ranks, all of which must call `build`.
    progress
        Is told how far the build has come.
    """

    def __init__(
        self,
        full_order: Callable[[str], "FullOrderSolver"],
        spec: Specification,
        team: Team,
        progress: Progress,
    ) -> None:
        self._solver = full_order("reference")
        self._spec, self._team, self._progress = spec, team, progress
        self._weights = AffineWeights(self._solver.mesh)
        self._rng = np.random.default_rng(0)
        self._space: SnapshotSpace | None = None
        self._rich: ProjectedOperator | None = None  # on the whole basis, before compression
        self._solves = 0

    def build(self) -> dict[str, Any]:
        """Add rounds of snapshots until a compressed model passes its check, or none will.

        Returns
        -------
        entry
            Under "report", the errors and sizes. Under "model", `ReducedModel.to_data`, or None
            if the tolerance is out of reach.
        """
        spec, once = self._spec, self._team.once
        most = min(spec.max_snapshots, self._snapshots_in_memory())
        final_work = _COMPRESSION_WORK + _CHECK_WORK
        points = once(lambda: self._draw(ROUND))
        snapshots = 0
        history = []  # each round's error, as a share of the tolerance
        while True:
            expected = max(snapshots + ROUND, _TYPICAL_ROUNDS * ROUND)
            self._progress(_TASK, self._solves, expected + final_work)
            errors = self._add_snapshots(points)
            snapshots += len(points)
            history.append(spec.excess(errors))
            if history[-1] <= _RICH_ENOUGH:
                data = once(self._compressed)
                self._progress(_TASK, self._solves + _COMPRESSION_WORK, self._solves + final_work)
                errors = self._check(data)
                if spec.excess(errors) <= 1:
                    return self._entry(data, errors, snapshots)
            if _is_hopeless(history, (most - snapshots) // ROUND):
                return self._entry(None, errors, snapshots)
            points = once(self._worst_points)

    def _snapshots_in_memory(self) -> int:
        """How many snapshots the projected terms have room for; each adds two modes."""
        entries_a_term = _MEMORY / (_BYTES_AN_ENTRY * sum(self._weights.counts))
        return int(entries_a_term**0.5 / 2)

    def _entry(self, data: dict[str, Any] | None, errors: Reals, snapshots: int) -> dict[str, Any]:
        self._progress(_TASK, 1, 1)
        report = {
            "tolerance": self._spec.tolerance,
            "reached": data is not None,
            "error": float(errors[0]),
            "gradient_error": float(errors[1]),
            "checked_points": CHECKS if data else ROUND,
            "snapshots": snapshots,
            "size": data["load"].size if data else None,
        }
        return {"report": report, "model": data}

    def _draw(self, count: int) -> list[Point]:
        return self._spec.draw(self._rng, count, each=1)

    def _solve(self, points: list[Point]) -> tuple[list[np.ndarray], Reflections]:
        """The fields in single precision, and the reflections with gradients, by LU."""

        def solve(point: Point) -> tuple[np.ndarray, Reflections]:
            design, parameters = point
            sample = swap_admittance(parameters[0])
            field = self._solver.field(design, sample)
            return field.astype(np.complex64), self._solver.reflection_of(field, sample)

        self._solves += len(points)
        fields, reflections = zip(*self._team.map(solve, points), strict=True)
        return list(fields), Reflections.join(reflections)

    def _add_snapshots(self, points: list[Point]) -> Reals:
        """Add the snapshots of these points, and return the errors there before doing so."""
        fields, exact = self._solve(points)

        def add() -> Reals:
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

        return self._team.once(add)

    def _worst_points(self) -> list[Point]:
        """Where dropping the weakest modes changes r most, the basis is taken to be poorest."""
        assert self._rich is not None
        poorer = self._rich.truncate(max(1, int(_LEADING_SHARE * self._rich.size)))
        scored = []
        for design, rows in self._spec.draw(self._rng, _CANDIDATE_DESIGNS, _ROWS_A_CANDIDATE):
            rich, poor = (model.at(design).reflect(rows).values for model in (self._rich, poorer))
            change = abs(rich - poor)
            scored.append((change.max(), (design, rows[[change.argmax()]])))
        return [point for _, point in sorted(scored, key=lambda pair: -pair[0])[:ROUND]]

    def _compressed(self) -> dict[str, Any]:
        assert self._rich is not None
        return compress(self._rich, self._spec, self._rng).to_data()

    def _check(self, data: dict[str, Any]) -> Reals:
        """The stored model's errors against LU, at new points."""
        points = self._team.once(lambda: self._draw(CHECKS))
        exact = self._solve(points)[1]
        model = ReducedModel.from_data(data, self._weights, self._spec)
        return self._team.once(lambda: _errors(model, points, exact))


def _errors(model: ReducedModel, points: list[Point], exact: Reflections) -> Reals:
    """The largest errors in r and in dr/db at these points."""
    found = [model.reflect(design, parameters, gradient=True) for design, parameters in points]
    return Reflections.join(found).distance(exact)


def _is_hopeless(history: list[float], rounds_left: int) -> bool:
    """Whether the error would stay too large even if it fell twice as fast as it lately did."""
    if rounds_left <= 0:
        return True
    if len(history) < 4:  # the first round has no model, and so no finite error
        return False
    # Each round to come is credited with the last two rounds' fall, and at least a halving.
    factor = min(history[-1] / history[-3], 0.5)
    return history[-1] * factor**rounds_left > _RICH_ENOUGH
