"""Writes the pictures and the files for ParaView of one design."""

import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.files.atomic import writing
from hornopt.parallel.team import Team
from hornopt.pde.meshing.export import write_shapes
from hornopt.pde.model import PDEModel
from hornopt.pde.simulation import Simulation
from hornopt.pde.views.paraview import write_functions, write_stages
from hornopt.pde.views.pictures import FieldPanel, draw_panels
from hornopt.pde.views.series import OutputCurves, design_series, write_series
from hornopt.pde.views.slices import pieces
from hornopt.pde.views.state import named_function, sampled, shown, state_fields

PARAVIEW = "paraview"
_TITLES = {"mean": "mean of {}", "std": "standard deviation of {}"}
_IMAGINARY = re.compile(r"_imag(_mean|_std)?$")  # a real part and a modulus show a wave well enough
_SHOWN_STEPS = 4  # of a field that is designed per step


def write_views(
    model: PDEModel,
    team: Team,
    x: Reals,
    folder: Path,
    samples: Reals,
    start: Reals | None = None,
) -> None:
    """Write design.png, if the design has a field or a shape; state.png; any series; and a mesh.

    The state and the series come from these `samples`; with none, nothing is simulated. The series
    show the design `start` too, if it is given. Every rank must call this.
    """
    first, model = model, model.at(x)
    simulation = model.simulation
    fields, curves = state_fields(simulation), OutputCurves(simulation)
    states, answers = sampled(model, team, x, samples, fields, curves) if len(samples) else ({}, [])

    def make_folder() -> None:
        with writing(folder / PARAVIEW):
            shutil.rmtree(folder / PARAVIEW, ignore_errors=True)
            (folder / PARAVIEW).mkdir(parents=True, exist_ok=True)

    team.once(make_folder)
    pictures: dict[str, list[FieldPanel]] = {}
    series = list(design_series(simulation, start, x))

    def write_fields() -> None:
        if any(answers):
            series.extend(curves.series(_at_start(first, start), answers))
        if answers and simulation.stages.count > 1:
            with suppress(SolverError):  # as at the middle of an input that has a gap there
                write_stages(simulation, model, fields, x, folder / PARAVIEW)
        simulation.design.apply(x)
        pictures["design.png"] = [
            *_fields(simulation, folder / PARAVIEW),
            *_shape(model, x, folder / PARAVIEW),
        ]
        last = "".join(
            f",\n{each}" for each in simulation.stages.words(simulation.stages.count - 1)
        )
        drawn = (f for own in states.values() for f in own if not _IMAGINARY.search(f.name))
        pictures["state.png"] = [FieldPanel(_title(f) + last, pieces(f)) for f in drawn]
        for name, functions in states.items():
            write_functions(folder / PARAVIEW, f"state_{name}", functions)

    team.everywhere(write_fields if team.rank < simulation.comm.size else lambda: None)

    def draw() -> None:
        if series:
            write_series(folder, series)
        for name, panels in pictures.items():
            if panels:
                draw_panels(folder / name, panels)

    team.once(draw)
    write_shapes(model.meshes, team, x, folder)


def _at_start(model: PDEModel, start: Reals | None) -> list[Reals] | None:
    if start is None:
        return None
    own = model.at(start)
    try:
        return OutputCurves(own.simulation)(
            own.measure(start, own.simulation.inputs.random.nominal)
        )
    except SolverError:
        return None


def _fields(simulation: Simulation, folder: Path) -> Iterator[FieldPanel]:
    """A panel for each field of the design, which it writes for ParaView."""
    design, stages = simulation.design, simulation.stages
    for name, part in design.parts.items():
        if not part.is_field or part.twin is None:
            continue
        title = f"|{name}|" if part.twin.ufl_shape else name
        if name not in design.per_step:
            write_functions(folder, f"design_{name}", [field := shown(part.twin, name)])
            yield FieldPanel(title, pieces(field))
            continue
        for step in np.unique(np.linspace(0, stages.steps - 1, _SHOWN_STEPS).astype(int)):
            design.per_step[name].enter(step)
            when = f", at t = {stages.times[step + 1]:.3g}"
            yield FieldPanel(title + when, pieces(shown(part.twin, name)))


def _shape(model: PDEModel, x: Reals, folder: Path) -> Iterator[FieldPanel]:
    """The same for the displacement of the mesh."""
    design, first = model.simulation.design, model.meshes.first.design
    if design.moving and first.moving:
        field = named_function(design.moving.space, "displacement", design.displacement(x))
        write_functions(folder, "design_displacement", [field])
        with first.moving.as_built():
            before = pieces(named_function(first.moving.space, "start", first.displacement(x)))
        title = "the shape, and how far each point has moved"
        panel = FieldPanel(title, pieces(field), before, pieces(field, most=0))
        if (whole := model.meshes.whole).dimension == 2:
            ends = whole.elements(1, whole.is_named & ~whole.is_outer)[1][:, :2]
            moved = whole.moved(whole.gathered(first.displacement(x)))
            panel = panel._replace(interfaces=(whole.points[ends], moved[ends]))
        yield panel


def _title(function: Any) -> str:
    """Words for a function of the state, from the endings of its name."""
    stem, _, statistic = function.name.rpartition("_")
    name = stem if statistic in _TITLES else function.name
    name = f"|{name.removesuffix('_abs')}|" if name.endswith("_abs") else name
    name = f"Re {name.removesuffix('_real')}" if name.endswith("_real") else name
    words = _TITLES.get(statistic, "{}").format(name)
    return f"{words} (magnitude)" if function.ufl_shape else words
