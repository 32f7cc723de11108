"""The mean and the spread of a PDE's state, in spaces that can be drawn."""

from collections.abc import Callable, Iterator
from functools import reduce
from typing import Any, NamedTuple

import basix.ufl
import numpy as np
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.core.errors import SimulationError, SolverError
from hornopt.parallel.team import Team
from hornopt.pde.designs.numbering import Numbering
from hornopt.pde.forms.dofs import entries, is_lagrange, is_symmetric
from hornopt.pde.model import PDEModel
from hornopt.pde.outputs.output import Measured
from hornopt.pde.simulation import Simulation

_CHUNKS = 8  # of the samples, which are dealt out to the ranks
_UNNAMED = "f"  # what DOLFINx calls a function without a name


def viewing_space(function: Any) -> Any:
    """A Lagrange space that holds the function, continuous if the function is."""
    element, mesh = function.function_space.ufl_element(), function.function_space.mesh
    family = "Lagrange" if is_lagrange(element) and not element.discontinuous else "DG"
    scalar = basix.ufl.element(family, mesh.basix_cell(), element.embedded_superdegree)
    if not (shape := function.ufl_shape):
        return fem.functionspace(mesh, scalar)
    return fem.functionspace(mesh, basix.ufl.blocked_element(scalar, shape, is_symmetric(function)))


def named_function(space: Any, name: str, local: Reals) -> Any:
    """A real function with these local entries."""
    function = fem.Function(space, name=name, dtype=np.float64)
    entries(function)[:] = local
    return function


def shown(function: Any, name: str) -> Any:
    """A real function's copy under this name, in its `viewing_space`."""
    copy = fem.Function(viewing_space(function), name=name, dtype=np.float64)
    copy.interpolate(function)
    return copy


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
        """One for each quantity's mean and any `std`."""
        names = ["_real", "_imag", "_abs"] if self.is_complex else [""]
        arrays: dict[str, Reals] = {}
        for row, name in enumerate(names):
            arrays |= {name: mean[row]} if std is None else {f"{name}_mean": mean[row]}
            arrays |= {} if std is None else {f"{name}_std": std[row]}
        return [
            named_function(self.space, f"{self.name}{suffix}", self._numbering.scatter(values))
            for suffix, values in arrays.items()
        ]


class Moments(NamedTuple):
    """Of so many samples: their mean, and the sum of their squared deviations from it."""

    samples: int = 0
    mean: Any = 0.0
    squares: Any = 0.0

    def joined(self, other: "Moments") -> "Moments":
        """Those of both, by Chan's update, in which a large offset does not swamp the spread."""
        share, gap = other.samples / max(self.samples + other.samples, 1), other.mean - self.mean
        squares = self.squares + other.squares + self.samples * share * gap**2
        return Moments(self.samples + other.samples, self.mean + share * gap, squares)


def _has_basis(function: Any) -> bool:
    """Values at quadrature points have none, and cannot be drawn."""
    return bool(function.function_space.ufl_element().family_name != "quadrature")


def state_fields(simulation: Simulation) -> list[StateField]:
    """Those of every equation's state. One without a name is u, or u1, u2, … of `before`."""
    found: list[StateField] = []
    for number, (state, equation) in enumerate(
        zip(simulation.states, simulation.equations, strict=True), 1
    ):
        stem = "u" if state.name == _UNNAMED else state.name
        is_taken = any(each.name in (stem, state.name) for each in simulation.states[number:])
        stem += str(number) * (is_taken or (state.name == _UNNAMED and bool(equation.name)))
        parts = list(zip(*map(_fields, equation.state), strict=True))
        names = [stem] if len(parts) == 1 else [f"{stem}.sub({i})" for i in range(len(parts))]
        pairs = zip(names, parts, strict=True)
        found += [StateField(*pair) for pair in pairs if _has_basis(pair[1][0])]
    return found


def sampled[T](
    model: PDEModel,
    team: Team,
    design: Reals,
    samples: Reals,
    fields: list[StateField],
    keep: Callable[[Measured], T],
) -> tuple[dict[str, list[Any]], list[T]]:
    """Simulate these samples of the inputs.

    Returns
    -------
    functions
        For each of the `fields`, the mean and the spread at the last stage.
    kept
        What `keep` makes of each simulation's values.

    Raises
    ------
    SimulationError
        If every simulation fails. Otherwise those that do are left out.
    """

    def moments(chunk: Reals) -> tuple[list[Moments], list[T], str]:
        found, kept, failure = [Moments()] * len(fields), [], ""
        for sample in chunk:
            try:
                kept.append(keep(model.measure(design, sample)))
            except SolverError as error:
                failure = str(error)
                continue
            pairs = zip(found, fields, strict=True)
            found = [own.joined(Moments(1, field.quantities())) for own, field in pairs]
        return found, kept, failure

    chunks = np.array_split(samples, min(_CHUNKS, len(samples)))
    by_chunk, kept, failures = zip(
        *team.map(moments, chunks, group=model.offers.group), strict=True
    )
    found = {}
    for field, own in zip(fields, zip(*by_chunk, strict=True), strict=True):
        worked, mean, squares = reduce(Moments.joined, own)
        if not worked:
            raise SimulationError(f"the state cannot be drawn: {failures[0]}")
        std = np.sqrt(squares / (worked - 1)) if worked > 1 else None
        found[field.name] = field.functions(mean, std)
    return found, [each for own in kept for each in own]
