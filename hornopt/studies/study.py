"""A case's model, opened for a study. Models differ only in what they add to this."""

from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.tables import read_table
from hornopt.parallel.team import Progress, Team, Tick, no_progress
from hornopt.parallel.threads import one_blas_thread
from hornopt.robust.batches import Batches, OnFailure
from hornopt.robust.inputs import Inputs
from hornopt.robust.model import Model
from hornopt.robust.objective import MAX_SAMPLES, Objective
from hornopt.robust.risk import Statistics
from hornopt.robust.search import Search
from hornopt.studies import pictures
from hornopt.studies.case import BaseCase


@dataclass(frozen=True)
class Context:
    """`solver` is the study's default, if it has one."""

    team: Team
    progress: Progress = no_progress
    workers: int = 1
    solver: str | None = None

    def tick(self, task: str) -> Tick:
        return lambda share: self.progress(task, share, 1)


class Study:
    is_exact = False  # whether `exact` gives the true objective, so that no samples need check it
    solver: str | None = None  # which of our solvers it runs on, if on any
    rtol = 0.0  # of GMRES

    def __init__(self, case: BaseCase, context: Context) -> None:
        self.case, self.context, self.team = case, context, context.team
        self.resources = ExitStack()
        self.resources.enter_context(one_blas_thread())
        self._costs: dict[str, Reals] = {}

    def attach(self, model: Model, inputs: Inputs, on_failure: OnFailure | None = None) -> None:
        self.objective = Objective(
            self._batches(model, on_failure), inputs, self.case.objective.measure
        )

    def _batches(self, model: Model, on_failure: OnFailure | None = None) -> Batches:
        batches = Batches(model, self.team, on_failure, self.context.workers)
        self.resources.callback(batches.close)
        return batches

    @property
    def fixed_samples(self) -> int:
        """How many a study of computational noise holds fixed: 10, as in section 3.4."""
        return 10 if self.objective.inputs.dimension or self.is_exact else 1

    def close(self) -> None:
        self.resources.close()

    def prepare(self, design: Reals) -> None:
        """Refuse a design that cannot be simulated, and do what every rank must do first."""

    def model_on(self, solver: str, rtol: float | None) -> Model:
        """The model on another solver; "smooth" is the quickest that has no noise of its own."""
        return self.objective.batches.model

    def on_solver(self, solver: str, rtol: float | None = None) -> Objective:
        model = self.model_on(solver, rtol)
        if model is self.objective.batches.model:
            return self.objective
        return replace(self.objective, batches=self._batches(model))

    def exact(self, design: Reals) -> Statistics:
        raise NotImplementedError

    def details(self) -> dict[str, Any]:
        """What a result says of the solver."""
        return {"solver": self.solver, "reduced_model": None}

    def read_samples(self, path: Path) -> Reals:
        """A table with a column for each random input; a fixed one may have a column too."""
        table, inputs = self.team.once(lambda: read_table(path)), self.objective.inputs
        if len(table.rows) > MAX_SAMPLES:
            raise InputError(f"{path} has more than the limit of {MAX_SAMPLES:,} samples; split it")
        random = {name for source in inputs.sources if source.dimension for name in source.names}
        given = [name for name in inputs.names if name in random or table.find(name) is not None]
        rows = np.tile(inputs.nominal, (len(table.rows), 1))
        rows[:, list(map(inputs.names.index, given))] = table.named(*([name] for name in given))
        return rows

    def score(self, search: Search, outcome: OptimizeResult, result: dict[str, Any]) -> None:
        """Add the objective of the answer and of the start to `result`."""
        final, start = search.check(outcome, self.context.progress)
        self._costs = {"start": start.costs, "optimised": final.costs}
        result.update({name: getattr(final, name) for name in ("objective", "mean", "std")})
        result.update(standard_error=final.standard_error, checked_samples=final.samples)
        result.update(start_objective=start.objective, start_standard_error=start.standard_error)

    def draw(self, outcome: OptimizeResult, result: dict[str, Any], folder: Path) -> None:
        """Every rank calls this. It starts no simulation for a run that has not been scored."""

        def draw() -> None:
            pictures.draw_convergence(
                folder / "convergence.png", outcome.history, self.case, result
            )
            pictures.draw_design(
                folder / "design.png", self.case, outcome.history["x"][0], outcome.x
            )
            self.draw_costs(result, folder)

        self.team.once(draw)

    def draw_costs(self, result: dict[str, Any], folder: Path) -> None:
        if self._costs:
            objectives = result["start_objective"], result["objective"]
            pictures.draw_costs(folder, self._costs, objectives, str(self.objective.risk))
