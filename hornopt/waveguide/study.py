"""The waveguide in a study: its nominal cost by LU, and all that a run hands over."""

import logging
from itertools import compress
from pathlib import Path
from typing import ClassVar, override

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.settings import REFERENCE, REFERENCE_SWEEP
from hornopt.optimize.run.status import refute
from hornopt.robust.run import RobustRun
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.simulation.model import Model
from hornopt.studies.inputs import read_sample_table
from hornopt.studies.study import Result, Study
from hornopt.studies.units import check_units
from hornopt.waveguide import exports
from hornopt.waveguide.axisymmetric.air import check_outline
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.case import WaveguideCase
from hornopt.waveguide.cost import sound_speed, wave_numbers
from hornopt.waveguide.definition import INPUT_UNITS
from hornopt.waveguide.model import WaveguideModel
from hornopt.waveguide.part.writing import Part, write_part
from hornopt.waveguide.profiles import OsSe
from hornopt.waveguide.reach import coverage_in_words, out_of_reach
from hornopt.waveguide.ripple import RIPPLES
from hornopt.waveguide.solving import (
    FILES,
    announce,
    dimension_keys,
    respond,
    ripples,
    write_sound,
)

log = logging.getLogger(__name__)

_BAND_SAMPLES = 8
_RIPPLE_FREQUENCIES, _FINER = 400, 4  # at least; and times as many as a search has
_AGAINST_RIPPLE = "Give the mouth a lip_radius, narrow the band, or increase target.ripple."
_FURTHER_IN = 0.25  # of the throat's radius, where the wall's angle is told again
_FIXED_SAMPLES = 2  # each is a whole band of solves


class WaveguideStudy(Study[WaveguideCase]):
    """An axisymmetric waveguide. It offers three solvers, and ends with a part to print."""

    case_type = WaveguideCase
    files: ClassVar[dict[str, str]] = {
        **FILES,
        **{name: title for name, title in Study.files.items() if name != "design.png"},
    }

    @override
    def make_model(self) -> Model:
        case = self.case
        self._models: dict[tuple[str, float], WaveguideModel] = {}
        self._k = wave_numbers(case.frequencies, sound_speed(case.random_inputs.nominal[0]))
        self._nominal: list[Response] = []  # of the start and the answer, once they are scored
        if case.geometry.table:
            announce(case, case.shape)
        kind = case.solver.chosen(self.context.wants_solver_noise)
        self.solvers = case.solver.offered(kind, self._model)
        return self.solvers.chosen.model

    def _model(self, kind: str, rtol: float | None = None) -> WaveguideModel:
        key = kind, rtol or self.case.solver.rtol
        if key not in self._models:
            self._models[key] = WaveguideModel(self.case, self.case.solver.choice(kind, rtol))
            self.resources.callback(self._models[key].close)
        return self._models[key]

    @property
    @override
    def fixed_samples(self) -> int:
        return _FIXED_SAMPLES if self.case.is_random else 1

    @override
    def read_samples(self, path: Path) -> Reals:
        table, inputs = self.team.once(lambda: read_sample_table(path)), self.objective.inputs
        columns = [[name] for name in inputs.names]
        check_units(table, columns, INPUT_UNITS)
        is_given = [True] * len(columns)  # only the temperature may be fixed, and have no column
        is_given[0] = bool(inputs.sources[0].dimension) or table.places(*columns)[0] is not None
        rows = np.tile(inputs.nominal, (len(table.rows), 1))
        rows[:, is_given] = table.named(*compress(columns, is_given))
        return rows

    @override
    def prepare(self, design: Reals) -> None:
        check_outline(self.case.shape.outline(design), self.case.geometry.dome_height)
        for sentence in out_of_reach(self.case):
            log.warning("%s", sentence)

    @classmethod
    @override
    def headline(cls, result: Result) -> list[tuple[str, str]]:
        return [(heading, line) for heading, line in result.get("headline", ())]

    @classmethod
    @override
    def describe(cls, result: Result) -> list[tuple[str, str]]:
        return [(heading, line) for heading, line in result.get("notes", ())]

    def _respond(self, outcome: OptimizeResult) -> int:
        """Solve the start and the answer without errors, by LU. Returns the answer's unknowns."""
        choice, tick = self.case.solver.choice(REFERENCE), self.context.tick("Checking by LU")
        outlines = map(self.case.shape.outline, (outcome.history["x"][0], outcome.x))
        dome = self.case.geometry.dome_height
        found = [respond(outline, self._k, choice, self.team, tick, dome) for outline in outlines]
        self._nominal = [response for response, _ in found]
        return found[-1][1]

    @override
    def score(self, run: RobustRun, outcome: OptimizeResult, result: Result) -> None:
        """Add the nominal cost, its terms, and `notes` that put them into words."""
        super().score(run, outcome, result)
        result["dofs"] = self._respond(outcome)
        cost, profile = self.case.cost, self.case.shape.profile
        start, final = map(cost, self._nominal)
        pattern, reflection = cost.terms(self._nominal[1])
        result.update(nominal_cost=final, start_nominal_cost=start)
        result.update(pattern_term=pattern, mean_square_reflection=reflection)
        text = f"{final:.4g} by LU on {self._k.size} frequencies; {start:.4g} at the start"
        notes = result["notes"] = [
            ("Nominal cost", text),
            ("Cost terms", f"pattern {pattern:.4g} dB², mean |R|² {reflection:.4g}"),
        ]
        if self.case.is_random and np.isfinite(result["mean"]):
            change = f"{result['mean'] / final - 1:+.1%}"
            notes.append(("Tolerances", f"change the mean cost by {change}"))
        if self.case.own_requirements():
            notes.insert(
                0,
                (
                    "Ripple limit",
                    ("is imposed on a smooth upper bound, a few per cent above the ripple itself"),
                ),
            )
        if isinstance(profile, OsSe):
            notes.append(("OS-SE", f"s = {profile.s(outcome.x):.4g}, q = {profile.q:g}"))
        self._add_headline(outcome.x, result)
        self._refute_if_rippled(outcome, result)

    def _refute_if_rippled(self, outcome: OptimizeResult, result: Result) -> None:
        """Hold every limit on a ripple to the one that was found on finer frequencies."""
        for each in self.case.stated_requirements:
            if each.output in RIPPLES and (ripple := result[each.output] or 0) > each.limits[1]:
                refute(
                    outcome,
                    f"The {each.output} is {ripple:.3g} dB, which is above its limit. "
                    f"{_AGAINST_RIPPLE}",
                )

    def _add_headline(self, answer: Reals, result: Result) -> None:
        """What a designer asks first."""
        case, shape, dome = self.case, self.case.shape, self.case.geometry.dome_height
        angle, reasons = shape.profile.throat_angle(answer), list(out_of_reach(case))
        result.update(dimension_keys(shape, dome), throat_angle=angle, out_of_reach=reasons)
        result.update(self._ripples(answer))
        size = shape.dimensions + f", dome {dome:g} mm" * bool(dome)
        size += f", lip radius {case.lip_radius:g} mm" * bool(case.lip_radius)
        wanted = None if case.target.table else case.target.coverage
        rows = result["headline"] = [
            ("Dimensions", f"{size}; {'standing free' if shape.is_free else 'in a baffle'}"),
            (
                "Throat angle",
                f"{angle:.3g}° (half-angle); {_further_in(shape.outline(answer))}",
            ),
            ("Coverage", coverage_in_words(case.frequencies, self._nominal[1].beamwidth, wanted)),
        ]
        if result["ripple"] is not None:
            text = (
                "{axis_ripple:.2f} dB on the axis, {index_ripple:.2f} dB in the directivity index"
            )
            rows.append(("Ripple", text.format(**result)))
        rows += [("Out of reach", sentence) for sentence in reasons]

    def _ripples(self, design: Reals) -> dict[str, float | None]:
        """Those of the perfect wall, on a new mesh and on frequencies that no search has seen."""
        case = self.case
        if not case.ripple:
            return dict.fromkeys(RIPPLES)
        count = max(_RIPPLE_FREQUENCIES, _FINER * case.ripple.frequencies.size)
        frequencies = np.geomspace(case.band.low, case.band.high, count)
        k, outline = frequencies * self._k[0] / case.band.low, case.shape.outline(design)
        choice, tick = case.solver.choice(REFERENCE_SWEEP), self.context.tick("Finding the ripple")
        response, _ = respond(outline, k, choice, self.team, tick, case.geometry.dome_height)
        return ripples(frequencies, response)

    def _varied(self, design: Reals) -> list[Response]:
        """The design's responses at a few samples, for the pictures' tolerance bands."""

        def at(sample: Reals) -> Response | None:
            try:
                return self._model(REFERENCE_SWEEP).respond(design, sample)
            except InputError:  # the check of the answer has reported such failures
                return None

        if not self.case.is_random:
            return []
        rng = Stream.STUDY.generator(self.case.optimizer.seed)
        samples = self.objective.inputs.even(_BAND_SAMPLES, rng)
        found = self.team.map(at, list(samples), self.context.tick("Finding the tolerance bands"))
        return [response for response in found if response]

    @override
    def draw(self, outcome: OptimizeResult, result: Result, folder: Path) -> None:
        from hornopt.studies.pictures import draw_convergence  # matplotlib is slow to load
        from hornopt.waveguide.pictures import Shown, draw_all

        case, shape, designs = self.case, self.case.shape, (outcome.history["x"][0], outcome.x)
        (before, after), dome = map(shape.outline, designs), case.geometry.dome_height

        def write_shape() -> Part:
            draw_convergence(folder / "convergence.png", outcome.history, case, result)
            exports.write_outline(folder / "profile.csv", after)
            flange = case.flange(shape.profile.throat)
            return write_part(folder, shape.printed(outcome.x), shape.thickness, flange)

        def write_responses() -> None:
            response, angles = self._nominal[1], exports.default_angles(self._nominal[1])
            write_sound(folder, after, dome, case.frequencies, angles, response)
            horns = [
                Shown("start", before, self._nominal[0], varied[0]),
                Shown("optimised", after, response, varied[1], section, dome),
            ]
            half = None if case.target.table else case.target.coverage / 2
            draw_all(folder, case.frequencies, horns, half)
            self.draw_costs(folder)

        section, result["part_volume"], faults = self.team.once(write_shape)
        result["headline"] = [*result.get("headline", ()), *(("Part", each) for each in faults)]
        if self._nominal:
            varied = list(map(self._varied, designs))
            self.team.once(write_responses)


def _further_in(outline: Reals) -> str:
    """The wall's angle a little way from the throat, in words: it may bend sharply there."""
    x, distance = outline[:, 0], min(_FURTHER_IN * outline[0, 1], outline[:, 0].max() / 2)
    row = int(np.argmax(x >= distance))
    along, across = outline[row] - outline[row - 1]
    return f"{np.degrees(np.arctan2(across, along)):.0f}° at {distance:.2g} mm from the throat"
