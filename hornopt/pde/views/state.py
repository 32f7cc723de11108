"""The mean and the spread of a PDE's state, in spaces that can be drawn."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.core.errors import SimulationError
from hornopt.parallel.team import Team
from hornopt.pde.designs.numbering import Numbering
from hornopt.pde.forms.dofs import entries, is_lagrange
from hornopt.pde.simulation import Simulation
from hornopt.robust.model import Model, Wanted

_CHUNKS = 8  # of the samples, which are dealt out to the ranks


def viewing_space(function: Any) -> Any:
    """A Lagrange space that holds the function, continuous if the function is."""
    element, mesh = function.function_space.ufl_element(), function.function_space.mesh
    family = "Lagrange" if is_lagrange(element) and not element.discontinuous else "DG"
    return fem.functionspace(mesh, (family, element.embedded_superdegree, function.ufl_shape))


def named_function(space: Any, name: str, local: Reals) -> Any:
    """A real function with these local entries."""
    function = fem.Function(space, name=name, dtype=np.float64)
    entries(function)[:] = local
    return function


def _fields(function: Any) -> Iterator[Any]:
    if function.function_space.ufl_element().is_mixed:
        for number in range(function.function_space.num_sub_spaces):
            yield from _fields(function.sub(number))
    else:
        yield function


class StateField:
    """One field of the state: the whole of it, or a part of a mixed one.

    Its quantities are the field itself; or if it is complex, "real", "imag" and "abs".
    """

    def __init__(self, name: str, parts: tuple[Any, ...]) -> None:
        self.name, self._parts, self.space = name, parts, viewing_space(parts[0])
        self._numbering, self.is_complex = Numbering(self.space), len(parts) > 1
        self._copy = fem.Function(self.space, dtype=np.float64)

    def quantities(self) -> Reals:
        """Those of the present state, one a row, in an order that any number of ranks share."""
        rows = []
        for part in self._parts:
            self._copy.interpolate(part)
            rows.append(self._numbering.gather(entries(self._copy)))
        return np.array([*rows, np.hypot(*rows)] if self.is_complex else rows)

    def functions(self, mean: Reals, std: Reals | None) -> list[Any]:
        """One for each quantity's mean and any `std`. The last quantity's are to be drawn."""
        names = ["_real", "_imag", "_abs"] if self.is_complex else [""]
        arrays: dict[str, Reals] = {}
        for row, name in enumerate(names):
            arrays |= {name: mean[row]} if std is None else {f"{name}_mean": mean[row]}
            arrays |= {} if std is None else {f"{name}_std": std[row]}
        return [
            named_function(self.space, f"{self.name}{suffix}", self._numbering.scatter(values))
            for suffix, values in arrays.items()
        ]


def state_statistics(
    simulation: Simulation, model: Model, team: Team, design: Reals, samples: Reals
) -> dict[str, list[Any]]:
    """For each field of the state, the `functions` from these samples of the inputs.

    Raises
    ------
    SimulationError
        If every simulation fails. Otherwise those that do are left out.
    """
    parts = list(zip(*map(_fields, simulation.equation.state), strict=True))
    stem = (
        "u" if simulation.pde.state.name == "f" else simulation.pde.state.name
    )  # DOLFINx's default
    names = [stem] if len(parts) == 1 else [f"{stem}.sub({i})" for i in range(len(parts))]
    fields = list(map(StateField, names, parts))

    def moments(chunk: Reals) -> tuple[int, list[Any], str]:
        sums: list[Any] = [0.0] * len(fields)
        worked, failure = 0, ""
        for sample in chunk:
            if failures := model.simulate(design, sample[None], Wanted(()), 0).failures:
                failure = failures[0]
                continue
            worked += 1
            for i, values in enumerate(field.quantities() for field in fields):
                sums[i] = sums[i] + np.array([values, values**2])
        return worked, sums, failure

    chunks = np.array_split(samples, min(_CHUNKS, len(samples)))
    counts, sums, failures = zip(*team.map(moments, chunks, group=model.group), strict=True)
    if not (worked := sum(counts)):
        raise SimulationError(f"the state cannot be drawn: {failures[0]}")
    found = {}
    for field, own in zip(fields, zip(*sums, strict=True), strict=True):
        mean, square = sum(own) / worked
        std = np.sqrt((square - mean**2).clip(0) * worked / (worked - 1)) if worked > 1 else None
        found[field.name] = field.functions(mean, std)
    return found
