"""Writes the pictures and the files for ParaView of one design."""

import re
import shutil
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem, io

from hornopt.core.arrays import Reals
from hornopt.files.atomic import writing
from hornopt.parallel.team import Team
from hornopt.pde.designs.field import FieldPart
from hornopt.pde.forms.dofs import is_symmetric, nodal_values
from hornopt.pde.simulation import Simulation
from hornopt.pde.views.pictures import FieldPanel, draw_panels
from hornopt.pde.views.slices import pieces
from hornopt.pde.views.state import named_function, state_statistics, viewing_space
from hornopt.robust.simulation.model import Model

PARAVIEW = "paraview"
_VTK_AXES = 3
_TITLES = {"mean": "mean of {}", "std": "standard deviation of {}"}
_IMAGINARY = re.compile(r"_imag(_mean|_std)?$")  # a real part and a modulus show a wave well enough


def write_views(
    simulation: Simulation, model: Model, team: Team, x: Reals, folder: Path, samples: Reals
) -> None:
    """Write design.png, if the design has a field or a shape; and state.png, from these samples.

    With none, nothing is simulated, and the state is left out. Every rank must call this.
    """
    states = state_statistics(simulation, model, team, x, samples) if len(samples) else {}
    simulation.design.apply(x)

    def make_folder() -> None:
        with writing(folder / PARAVIEW):
            shutil.rmtree(folder / PARAVIEW, ignore_errors=True)
            (folder / PARAVIEW).mkdir(parents=True, exist_ok=True)

    team.once(make_folder)
    pictures: dict[str, list[FieldPanel]] = {}

    def write_fields() -> None:
        designs, pictures["design.png"] = _design(simulation)
        drawn = (f for own in states.values() for f in own if not _IMAGINARY.search(f.name))
        pictures["state.png"] = [FieldPanel(_title(f), pieces(f)) for f in drawn]
        files = {f"design_{each.name}": [each] for each in designs}
        for name, functions in (files | {f"state_{k}": v for k, v in states.items()}).items():
            path = folder / PARAVIEW / f"{re.sub(r'\W', '_', name)}.pvd"
            with io.VTKFile(simulation.comm, path, "w") as file:
                file.write_function([part for each in functions for part in for_paraview(each)])

    team.everywhere(write_fields if team.rank < simulation.comm.size else lambda: None)

    def draw() -> None:
        for name, panels in pictures.items():
            if panels:
                draw_panels(folder / name, panels)

    team.once(draw)


def for_paraview(function: Any) -> list[Any]:
    """The function if VTK has vectors or tensors of its shape, and else each of its components."""
    shape, space = function.ufl_shape, function.function_space
    if not is_symmetric(function) and len(shape) <= 2 and max(shape, default=1) <= _VTK_AXES:
        return [function]
    scalars = fem.functionspace(space.mesh, space.ufl_element().sub_elements[0])
    return [
        named_function(scalars, "_".join(map(str, (function.name, *index))), values)
        for index, values in zip(np.ndindex(shape), nodal_values(function).T, strict=True)
    ]


def _design(simulation: Simulation) -> tuple[list[Any], list[FieldPanel]]:
    """A function and a panel for each field, and for the displacement of the mesh."""
    functions, panels = [], []
    for name, part in simulation.design.parts.items():
        if isinstance(part, FieldPart):
            field = fem.Function(viewing_space(part.twin), name=name, dtype=np.float64)
            field.interpolate(part.twin)
            functions.append(field)
            panels.append(FieldPanel(f"|{name}|" if field.ufl_shape else name, pieces(field)))
    if moving := simulation.design.moving:
        field = named_function(moving.space, "displacement", moving.displacement.ravel())
        with moving.as_built():
            before = pieces(field)
        functions.append(field)
        panels.append(
            FieldPanel("the shape, and how far each point has moved", pieces(field), before)
        )
    return functions, panels


def _title(function: Any) -> str:
    """Words for a function of the state, from the endings of its name."""
    stem, _, statistic = function.name.rpartition("_")
    name = stem if statistic in _TITLES else function.name
    name = f"|{name.removesuffix('_abs')}|" if name.endswith("_abs") else name
    name = f"Re {name.removesuffix('_real')}" if name.endswith("_real") else name
    words = _TITLES.get(statistic, "{}").format(name)
    return f"{words}, in magnitude" if function.ufl_shape else words
