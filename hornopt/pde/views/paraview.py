"""Files for ParaView: functions as they are, and the states of a simulation stage by stage."""

import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from dolfinx import fem, io

from hornopt.core.arrays import Reals
from hornopt.pde.forms.dofs import is_symmetric, nodal_values
from hornopt.pde.model import PDEModel
from hornopt.pde.simulation import Simulation
from hornopt.pde.views.series import axis_of
from hornopt.pde.views.state import StateField, named_function, shown

_VTK_AXES = 3
_MOST_FRAMES, _MOST_POINTS = 200, 10  # of a series; and the operating points that get one in time


def _opened(folder: Path, name: str, comm: Any) -> Any:
    return io.VTKFile(comm, folder / f"{re.sub(r'\W', '_', name)}.pvd", "w")


def write_functions(folder: Path, name: str, functions: list[Any]) -> None:
    """Write one .pvd file of functions in one space."""
    with _opened(folder, name, functions[0].function_space.mesh.comm) as file:
        file.write_function(_writable(functions))


def _writable(functions: list[Any]) -> list[Any]:
    """Each function if VTK has vectors or tensors of its shape, and else its components."""
    shape, space = functions[0].ufl_shape, functions[0].function_space
    if not is_symmetric(functions[0]) and len(shape) <= 2 and max(shape, default=1) <= _VTK_AXES:
        return functions
    scalars = fem.functionspace(space.mesh, space.ufl_element().sub_elements[0])
    return [
        named_function(scalars, "_".join(map(str, (each.name, *index))), values)
        for each in functions
        for index, values in zip(np.ndindex(shape), nodal_values(each).T, strict=True)
    ]


def write_stages(
    simulation: Simulation, model: PDEModel, fields: list[StateField], x: Reals, folder: Path
) -> None:
    """Simulate a design at the middle inputs, and write its states and fields per step as series.

    Raises
    ------
    SolverError
        If that fails.
    """
    stages, places = simulation.stages, axis_of(simulation)[1]
    frames = set(np.linspace(0, places.size - 1, _MOST_FRAMES).round().astype(int).tolist())
    designs = {name: part for name, part in simulation.design.per_step.items() if part.is_field}
    files: dict[str, Any] = {}
    with ExitStack() as stack:

        def write(stage: int) -> None:
            point, frame = divmod(stage, places.size)
            if frame not in frames or point >= _MOST_POINTS:
                return
            found = {each.name: each.functions(each.quantities(), None) for each in fields}
            found |= {name: [shown(part.twin, name)] for name, part in designs.items()}
            for name, functions in found.items():
                name = f"series_{name}" + f"_point_{point + 1}" * (len(stages.shape) > 1)
                if name not in files:
                    files[name] = stack.enter_context(_opened(folder, name, simulation.comm))
                files[name].write_function(_writable(functions), places[frame])

        model.measure(x, simulation.inputs.random.nominal, write)
