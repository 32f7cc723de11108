"""The horn in a study: its solvers, its quadrature, its check by LU, and its pictures."""

import logging
from functools import partial
from pathlib import Path
from typing import ClassVar, override

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.fem.settings import REFERENCE
from hornopt.horn.case import Case
from hornopt.horn.samples import read_samples
from hornopt.horn.simulator import REDUCED, Simulator
from hornopt.optimize.oracle import sample_generator
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.simulation.model import Model
from hornopt.studies.study import FIXED_SAMPLES, Quadrature, Result, Study

log = logging.getLogger(__name__)

_CHECKED_SAMPLES = 12


class HornStudy(Study[Case]):
    """The paper's horn. It offers four solvers and a quadrature."""

    case_type = Case
    files: ClassVar[dict[str, str]] = {
        "convergence.png": "Convergence",
        "flare.png": "The flare before and after",
        "pressure.png": "The pressure field",
        "reflection.png": "Reflection against wave number",
        "reflection.csv": "",
        "field.vtu": "",
    }
    curvature_samples = 100  # the reduced model makes them free

    @override
    def make_model(self) -> Model:
        settings, context = self.case.solver, self.context
        kind = settings.chosen(context.wants_solver_noise)
        self.simulator = simulator = Simulator(self.case, kind, context.team, context.progress)
        self.resources.callback(simulator.close)
        self.solvers = settings.offered(kind, simulator.model, simulator.noise_free_kind)
        self.quadrature = simulator.exact
        return self.solvers.chosen.model

    @override
    def prepare(self, design: Reals) -> None:
        self.simulator.mesh.check(design)  # before a reduced model is built for nothing
        self.simulator.solver()

    @property
    @override
    def fixed_samples(self) -> int:
        return FIXED_SAMPLES

    @override
    def evaluation_samples(self) -> Reals:
        """One call of the paper's noisy objective (3.4): the first that this seed gives."""
        rng = sample_generator(self.case.optimizer.seed, 0)
        return self.objective.inputs.draw(self.case.samples, rng)

    @override
    def read_samples(self, path: Path) -> Reals:
        rows = self.team.once(lambda: read_samples(path))
        self.simulator.warn_if_coarse(rows)
        return rows

    @override
    def details(self) -> Result:
        is_reduced = self.simulator.kind == REDUCED
        return {"reduced_model": self.simulator.reduced().report if is_reduced else None}

    @override
    def scoring_quadrature(self, answer: Reals, result: Result) -> Quadrature:
        """Compare the solver with LU at the answer first, and score by LU if it is not accurate."""
        simulator, kind = self.simulator, self.simulator.scoring_kind
        result["dofs"] = simulator.mesh.triangles.count_unknowns(self.case.mesh.degree)
        result["lu_check"] = self._check_by_lu(answer)
        error = result["lu_check"]["reflection_difference"]
        if kind == REDUCED and error > self.case.solver.reduced_tolerance:
            kind = REFERENCE
            log.warning(
                f"At the final design the reduced model differs from LU by {error:.1e}, which is "
                "above its tolerance. The objective is therefore computed by LU."
            )
        return partial(simulator.exact, kind=kind)

    def _check_by_lu(self, design: Reals) -> Result:
        tick, risk = self.context.tick("Checking the design by LU"), self.objective.risk
        rng = Stream.STUDY.generator(self.case.optimizer.seed)
        samples = self.objective.inputs.draw(_CHECKED_SAMPLES, rng)
        tick(0)
        found = self.simulator.reflection(design, samples)
        expected = self.simulator.reflection(design, samples, REFERENCE)
        tick(1)
        return {
            "samples": _CHECKED_SAMPLES,
            "reflection_difference": float(abs(found - expected).max()),
            "objective_difference": risk(np.abs(found)).objective
            - risk(np.abs(expected)).objective,
        }

    @override
    def draw(self, outcome: OptimizeResult, result: Result, folder: Path) -> None:
        from hornopt.horn.pictures import draw_run  # matplotlib is slow to load

        draw_run(self.simulator, outcome, result, folder)

    @classmethod
    @override
    def describe(cls, result: Result) -> list[tuple[str, str]]:
        rows = []
        if check := result["lu_check"]:
            text = (
                "the reflection r differs by at most {reflection_difference:.1e} on {samples} "
                "samples"
            )
            rows.append(("Check by LU", text.format(**check)))
        if (model := result["reduced_model"]) and model["reached"]:
            text = (
                "size {size}; error {error:.1e} in the reflection r at {checked_points} test points"
            )
            rows.append(("Reduced model", text.format(**model)))
        return rows
