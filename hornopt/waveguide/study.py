"""The waveguide in a study: its nominal cost by LU, and all that a run hands over."""

import logging
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.robust.model import Model
from hornopt.robust.search import Search
from hornopt.studies.pictures import draw_convergence
from hornopt.studies.study import Context, Study
from hornopt.waveguide import exports
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.axisymmetric.solids import revolved_volume, write_step, write_stl
from hornopt.waveguide.case import Case
from hornopt.waveguide.cost import sound_speed, wave_numbers
from hornopt.waveguide.model import WaveguideModel
from hornopt.waveguide.profiles import OsSe
from hornopt.waveguide.shape import Horn
from hornopt.waveguide.solving import respond, write_pressure

log = logging.getLogger(__name__)

_BAND_SAMPLES = 8


class WaveguideStudy(Study):
    case: Case

    def __init__(self, case: Case, context: Context) -> None:
        super().__init__(case, context)
        self.solver, self.rtol = case.solver.kind or context.solver or "sweep", case.solver.rtol
        self._models: dict[tuple[str, float], WaveguideModel] = {}
        self.attach(self._model(self.solver), case.random_inputs)
        self._k = wave_numbers(case.frequencies, sound_speed(self.objective.inputs.nominal[0]))
        self._nominal: list[Response] = []

    @property
    def fixed_samples(self) -> int:
        """Each is a whole band of solves."""
        return 2 if self.case.is_random else 1

    def _model(self, solver: str, rtol: float | None = None) -> WaveguideModel:
        key = solver, rtol or self.rtol
        if key not in self._models:
            self._models[key] = WaveguideModel(self.case, self.case.solver.choice(solver, rtol))
            self.resources.callback(self._models[key].close)
        return self._models[key]

    def model_on(self, solver: str, rtol: float | None) -> Model:
        # The sweep stops at a tolerance, which makes a little noise.
        return self._model("reference" if solver == "smooth" else solver, rtol)

    def prepare(self, design: Reals) -> None:
        check_outline(self.case.shape.outline(design))

    def _respond(self, outcome: OptimizeResult) -> int:
        """The start and the answer without errors: by LU, each on a mesh of its own."""
        choice, tick = self.case.solver.choice("reference"), self.context.tick("Checking by LU")
        outlines = map(self.case.shape.outline, (outcome.history["x"][0], outcome.x))
        found = [respond(outline, self._k, choice, self.team, tick) for outline in outlines]
        self._nominal = [response for response, _ in found]
        return found[-1][1]

    def score(self, search: Search, outcome: OptimizeResult, result: dict[str, Any]) -> None:
        super().score(search, outcome, result)
        cost, profile, result["dofs"] = (
            self.case.cost,
            self.case.shape.profile,
            self._respond(outcome),
        )
        start, final = map(cost, self._nominal)
        pattern, reflection = cost.terms(self._nominal[1])
        result.update(nominal_cost=final, start_nominal_cost=start)
        result.update(pattern_term=pattern, mean_square_reflection=reflection)
        text = f"{final:.4g} by LU on {self._k.size} frequencies, from {start:.4g} at the start"
        notes = result["notes"] = [
            ("Nominal cost", text),
            ("Its terms", f"pattern {pattern:.4g} dB², mean |R|² {reflection:.4g}"),
        ]
        if self.case.is_random and np.isfinite(result["mean"]):
            change = f"{result['mean'] / final - 1:+.1%}"
            notes.append(("Tolerances", f"change the mean cost by {change}"))
        if isinstance(profile, OsSe):
            notes.append(("OS-SE", f"s = {profile.s(outcome.x):.4g}, q = {profile.q:g}"))

    def _varied(self, design: Reals) -> list[Response]:
        def at(sample: Reals) -> Response | None:
            try:
                return self._model("smooth").respond(design, sample)
            except InputError:  # the check of the answer has reported such failures
                return None

        rng = np.random.default_rng((self.case.optimizer.seed, 2))
        samples = self.objective.inputs.even(_BAND_SAMPLES, rng)[
            : _BAND_SAMPLES * self.case.is_random
        ]
        found = self.team.map(at, list(samples), self.context.tick("Finding the tolerance bands"))
        return [response for response in found if response]

    def draw(self, outcome: OptimizeResult, result: dict[str, Any], folder: Path) -> None:
        from hornopt.waveguide.pictures import Shown, draw_all

        case, shape, designs = self.case, self.case.shape, (outcome.history["x"][0], outcome.x)
        assert isinstance(shape, Horn)
        before, after = map(shape.outline, designs)
        section = shape.section(outcome.x, *case.flange)
        result["part_volume"] = revolved_volume(section)

        def write_part() -> None:
            draw_convergence(folder / "convergence.png", outcome.history, case, result)
            exports.write_outline(folder / "profile.csv", after)
            write_stl(section, folder / "waveguide.stl")
            try:
                write_step(section, folder / "waveguide.step")
            except SolverError as error:
                log.warning("%s", error)

        def write_sound() -> None:
            response, angles = self._nominal[1], exports.default_angles(self._nominal[1])
            exports.write_sweep(folder / "sweep.csv", case.frequencies, angles, response)
            exports.write_frd(folder, case.frequencies, angles, response)
            write_pressure(folder / "field.vtu", after, self._k[self._k.size // 2])
            horns = [
                Shown("start", before, self._nominal[0], varied[0]),
                Shown("optimised", after, response, varied[1], section),
            ]
            half = None if case.target.table else case.target.coverage / 2
            draw_all(folder, case.frequencies, horns, half)
            self.draw_costs(result, folder)

        self.team.once(write_part)
        if self._nominal:
            varied = list(map(self._varied, designs))
            self.team.once(write_sound)
