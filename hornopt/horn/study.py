"""The horn in a study: its true objective by quadrature, its check by LU, and its pictures."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.horn.case import Case
from hornopt.horn.model import HornInputs, HornModel
from hornopt.horn.samples import read_samples
from hornopt.horn.simulator import Simulator
from hornopt.robust.model import Model
from hornopt.robust.risk import Statistics
from hornopt.robust.search import Search, refute_if_worse
from hornopt.studies.study import Context, Study

log = logging.getLogger(__name__)

_CHECKED_SAMPLES = 12
_CHECKING = "Checking the design by LU"


class HornStudy(Study):
    is_exact = True
    case: Case

    def __init__(self, case: Case, context: Context) -> None:
        self.solver, self.rtol = case.solver.kind or context.solver or "reduced", case.solver.rtol
        self.simulator = Simulator(case, self.solver, context.team, context.progress)
        super().__init__(case, context)
        self.resources.callback(self.simulator.close)
        self.attach(HornModel(self.simulator.solver), HornInputs(case.distributions))

    def prepare(self, design: Reals) -> None:
        self.simulator.mesh.points(design)  # before a reduced model is built for nothing
        self.simulator.solver()

    def model_on(self, solver: str, rtol: float | None) -> Model:
        if solver == "smooth":
            return HornModel(self.simulator.smooth_solver)
        return HornModel(partial(self.simulator.solver, solver, rtol))

    def exact(self, design: Reals) -> Statistics:
        return self.simulator.exact(design)

    def details(self) -> dict[str, Any]:
        report = self.simulator.reduced().report if self.solver == "reduced" else None
        return {"solver": self.solver, "reduced_model": report}

    def read_samples(self, path: Path) -> Reals:
        rows = self.team.once(lambda: read_samples(path))
        self.simulator.warn_if_coarse(rows)
        return rows

    def score(self, search: Search, outcome: OptimizeResult, result: dict[str, Any]) -> None:
        """The check by LU and the true objective are both outside the effort count."""
        case, simulator, progress = self.case, self.simulator, self.context.progress
        progress(_CHECKING, 0, 3)
        rng, risk = np.random.default_rng((case.optimizer.seed, 2)), self.objective.risk
        samples, direct = (
            self.objective.inputs.draw(_CHECKED_SAMPLES, rng),
            simulator.solver("reference"),
        )
        found, expected = (
            simulator.reflect(outcome.x, samples, solver=s).values for s in (None, direct)
        )
        error = float(abs(found - expected).max())
        result.update(
            self.details(), dofs=simulator.mesh.triangles.count_unknowns(case.mesh.degree)
        )
        result["lu_check"] = {
            "samples": _CHECKED_SAMPLES,
            "reflection_difference": error,
            "objective_difference": risk(np.abs(found)).objective
            - risk(np.abs(expected)).objective,
        }
        scorer = simulator.scoring_solver()
        if self.solver == "reduced" and error > case.solver.reduced_tolerance:
            scorer = direct
            log.warning(
                f"At the final design the reduced model is {error:.1e} from LU, above its "
                "tolerance. The objective is therefore computed by LU."
            )
        try:
            progress(_CHECKING, 1, 3)
            final = simulator.exact(outcome.x, scorer)
            result.update(objective=final.objective, mean=final.mean, std=final.std)
            progress(_CHECKING, 2, 3)
            result["start_objective"] = simulator.exact(outcome.history["x"][0], scorer).objective
            refute_if_worse(outcome, final.objective, result["start_objective"], 1e-5)
        except SolverError as failure:
            log.warning("The true objective is not known: %s", failure)
        progress(_CHECKING, 3, 3)

    def draw(self, outcome: OptimizeResult, result: dict[str, Any], folder: Path) -> None:
        from hornopt.horn.pictures import draw_run

        draw_run(self.simulator, outcome, result, folder)
