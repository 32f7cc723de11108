"""The same PDE on a coarser mesh, or on fewer steps, as a cheap model."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from hornopt.core.errors import InputError
from hornopt.parallel.team import Team
from hornopt.pde.build_warnings import cheap_warnings
from hornopt.pde.building import build_simulation
from hornopt.robust.simulation.cheap import COST_ADVICE, Cheap, blaming_cheap

if TYPE_CHECKING:
    from hornopt.pde.model import PDEModel
    from hornopt.pde.simulation import Simulation

log = logging.getLogger(__name__)

_OVERHEAD = 500  # unknowns: what any solve costs beside its own


class CheapPDE:
    """What `build` gives on groups of so many `ranks`, as the cheap model of the `true` one.

    It keeps its first mesh. Every rank must make one, and close it.

    Raises
    ------
    InputError
        If it cannot be built, or has other inputs, or fewer outputs.
    """

    def __init__(
        self, build: Callable[[Any], Any], true: "Simulation", team: Team, ranks: int
    ) -> None:
        from hornopt.pde.meshing.meshes import PDEMeshes

        with blaming_cheap():
            with cheap_warnings(true.warnings):
                self._simulation = simulation = build_simulation(build, team, ranks)
            self._meshes = PDEMeshes(simulation, team)
            _refuse_other_statement(true, simulation)
        self._team = team
        self._model: PDEModel | None = None

    def beside(self, true: "PDEModel", cost: float | None, timeout: float | None) -> Cheap:
        """The model, on the solver of the `true` one. By default its unknowns tell its `cost`."""
        from hornopt.pde.designs.transfer import layouts_of, transfer

        ours, theirs = true.simulation, self._simulation
        with blaming_cheap():
            if not ours.design.has_slides:
                theirs.design.drop_slides()
            layouts = [layouts_of(each.design) for each in (ours, theirs)]
            matrix = self._team.once(lambda: transfer(*layouts))
            if (cost := cost or _work(theirs) / _work(ours)) >= 1:
                raise InputError(
                    f"it has {theirs.unknowns:,} unknowns and the true model has "
                    f"{ours.unknowns:,}, so it does not seem to be cheaper. Use a coarser mesh, or "
                    f"give its cost: {COST_ADVICE}"
                )
            with cheap_warnings(ours.warnings):
                self._model = true.on_meshes(self._meshes, timeout)
        return Cheap(self._model, cost, matrix)

    @contextmanager
    def borrowing(self) -> Iterator[None]:
        """A block of simulations, which read the user's objects as they are now."""
        with self._meshes.borrowing() as has_changed:
            if has_changed and self._model:
                self._model.forget()
            yield

    def close(self) -> None:
        """Free its solvers."""
        if self._model:
            self._model.close()
        self._meshes.close()


def _work(simulation: "Simulation") -> int:
    return (simulation.unknowns + _OVERHEAD) * simulation.stages.count


def _refuse_other_statement(true: "Simulation", cheap: "Simulation") -> None:
    ours, theirs = true.inputs, cheap.inputs
    if list(ours.parts) != list(theirs.parts):
        raise InputError(
            f"its inputs are {', '.join(theirs.parts) or 'none'}, but the true model's inputs are "
            f"{', '.join(ours.parts) or 'none'}; give both models the same inputs, in the same "
            "order"
        )
    if ours.random.fingerprint() != theirs.random.fingerprint():
        constants = ", ".join(name for name in ours.parts if name not in ours.fields)
        raise InputError(
            f"one of the inputs {constants} has a different distribution than in the true model; "
            "give both models the same distributions"
        )
    for name in (name for name in ours.fields if ours.fields[name] != theirs.fields.get(name)):
        log.warning(
            f"The random field '{name}' has a different std, length or smoothness in the cheap "
            "model than in the true model."
        )
    if missing := [name for name in true.outputs if name not in cheap.outputs]:
        raise InputError(
            f"it lacks the output '{missing[0]}'; give it every output that the true model has"
        )
