"""A user's PDE as a model: solved stage by stage, and differentiated by its adjoint."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import NamedTuple, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.fem.linear.option_scope import OptionScope
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.ranks import anywhere
from hornopt.pde.build_warnings import recording_warnings
from hornopt.pde.definition import FACTOR_MEMORY, STATE_MEMORY
from hornopt.pde.meshing.meshes import PDEMeshes
from hornopt.pde.outputs.output import Measured
from hornopt.pde.simulation import Simulation
from hornopt.pde.solver_choice import is_reused, sweep_plan
from hornopt.pde.solving.solve import Solve
from hornopt.pde.trajectory import SWEPT_ACCURACY, Trajectory
from hornopt.robust.simulation.model import (
    SHARPNESS,
    Model,
    Offers,
    Outputs,
    Wanted,
    select,
    smoothed,
)

log = logging.getLogger(__name__)

_MATERIAL = 1e-3  # of an output: a larger error of the solver is warned of
_DIRECT_ACCURACY = 1e-8  # of an output, to which ranks agree in any case
_TOLERANCES = 100  # by so many an iterative solver's outputs may differ


class Memory(NamedTuple):
    """The megabytes on each rank for factorisations that are needed again, and for states."""

    factors: float = FACTOR_MEMORY
    states: float = STATE_MEMORY


class PDEModel(Model):
    """A `Simulation` on one linear solver.

    Parameters
    ----------
    meshes
        Several models may share them.
    choice
        The solver.
    timeout
        Seconds after which a simulation has failed. A linear solve is not interrupted.
    tests_gradient
        Whether a search begins with a Taylor test.
    memory
        What it may keep.
    simulation
        That of its mesh; by default the first. Designs that get another go to a model of that.
    """

    def __init__(
        self,
        meshes: PDEMeshes,
        choice: SolverChoice,
        timeout: float | None,
        tests_gradient: bool,
        memory: Memory,
        simulation: Simulation | None = None,
    ) -> None:
        simulation, self.meshes = simulation or meshes.first, meshes
        self._like = partial(PDEModel, meshes, choice, timeout, tests_gradient, memory)
        self._others: dict[Simulation, PDEModel] = {}
        self.simulation, self._choice, self._timeout = simulation, choice, timeout
        self._bytes = Memory(*(1e6 * each * simulation.comm.size for each in memory))
        self._memory, self._simulations, self._has_warned = memory, 0, False
        kinked = [name for name, each in simulation.outputs.items() if each.has_kinks]
        self._smoothed = {
            smoothed(name, each): (name, each) for name in kinked for each in SHARPNESS
        }
        with recording_warnings(simulation.warnings):
            self._sweeps = sweep_plan(simulation, choice)
        accuracy = SWEPT_ACCURACY if any(self._sweeps.operators) else _DIRECT_ACCURACY
        iterates = choice.method == "gmres" or choice.options
        self.offers = Offers(
            has_gradient=True,
            has_adjoint=True,
            is_repeatable=True,
            accuracy=max(accuracy, _TOLERANCES * choice.rtol if iterates else 0),
            tests_gradient=tests_gradient,
            fixed_outputs=simulation.fixed_outputs,
            without_gradient=simulation.without_gradient,
            kinked_outputs=kinked,
            metric=simulation.design.metric,
            meshes=meshes if simulation.design.moving else None,
            group=simulation.comm if simulation.comm.size > 1 else None,
        )

    def on(self, simulation: Simulation) -> "PDEModel":
        """The same model on the mesh of this simulation."""
        for gone in [each for each in self._others if each not in self.meshes.live]:
            self._others.pop(gone).close()
        if simulation is not self.simulation and simulation not in self._others:
            self._others[simulation] = self._like(simulation)
        return self._others.get(simulation, self)

    def on_meshes(self, meshes: PDEMeshes, timeout: float | None) -> "PDEModel":
        """Another PDE's model, with the same solver and memory."""
        return PDEModel(meshes, self._choice, timeout, False, self._memory)

    def at(self, design: Reals) -> "PDEModel":
        """The same model on the mesh that this design gets."""
        return self.on(self.meshes.at(design))

    @cached_property
    def _solves(self) -> list[Solve]:
        simulation, scope = self.simulation, OptionScope(self._choice)
        room = self._bytes.factors / len(simulation.equations)
        parts = zip(simulation.equations, simulation.keys, self._sweeps.operators, strict=True)
        return [
            Solve(equation, scope, room, is_reused(equation, keys, simulation.stages), affine)
            for equation, keys, affine in parts
        ]

    @override
    def batch_size(self, design: Reals, samples: Reals) -> int:
        return self._sweeps.batch_size

    @override
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        if (model := self.at(design)) is not self:
            return model.simulate(design, samples, wanted, number)
        values, gradients = (tuple(self._source(name)[0] for name in own) for own in wanted[:2])
        select(self.simulation.outputs, values, "output")
        self.simulation.compile(values, gradients)
        self._begin_batch()
        found = []
        for sample in samples:
            try:
                self.simulation.apply(design, sample)
                found.append(self._outputs(wanted))
            except SolverError as error:
                found.append(Outputs.failed(design, sample[None], wanted, str(error)))
        return Outputs.join(found)

    def measure(
        self, design: Reals | None, sample: Reals | None, visit: Callable[[int], None] | None = None
    ) -> Measured:
        """Simulate once, as for `Simulation.apply`. `visit` is called with each solved stage.

        Raises
        ------
        SolverError
            If the PDE has no solution that can be trusted.
        """
        self._begin_batch()
        self.simulation.apply(design, sample)
        with np.errstate(all="ignore"), self._trajectory(goes_back=False) as way:
            return way.forward(self.simulation.outputs.values(), visit)

    def values(self) -> dict[str, float]:
        """Every output, for what the user's objects hold. It raises as `measure` does."""
        self._begin_batch()
        self.simulation.apply(None, None)
        found = self._outputs(Wanted(tuple(self.simulation.outputs)))
        return {name: float(values[0]) for name, values in found.values.items()}

    def _source(self, name: str) -> tuple[str, int]:
        """The user's output that this one is, and the sharpness of its maxima if they are soft."""
        return self._smoothed.get(name, (name, 0))

    def _begin_batch(self) -> None:
        for solve in self._solves:
            solve.begin_batch()

    def _trajectory(self, goes_back: bool) -> Trajectory:
        room, poll = self._bytes.states, self._clock()
        return Trajectory(self.simulation, self._solves, poll, room, goes_back)

    @np.errstate(all="ignore")  # what is not finite fails the simulation
    def _outputs(self, wanted: Wanted) -> Outputs:
        simulation = self.simulation
        sources = {name: self._source(name) for name in wanted.values}
        outputs = {own: simulation.outputs[own] for own, _ in sources.values()}
        # Where a state is not unique, an output is so just if its adjoint has a solution.
        doubtful = [k for k in sources if k not in {*simulation.fixed_outputs, *wanted.gradients}]
        with self._trajectory(goes_back=bool(wanted.gradients)) as way:
            measured = way.forward(outputs.values(), watches_singular=bool(doubtful))
            plain = {name: each.value(measured) for name, each in outputs.items()}
            soft = {k: outputs[own].smoothed(measured, s) for k, (own, s) in sources.items() if s}
            names = [*wanted.gradients, *(doubtful if way.is_singular else ())]
            gradients = way.backward(
                {k: soft[k][1] if k in soft else outputs[k].weights(measured) for k in names}
            )
        self._simulations += 1
        if self._simulations.bit_count() == 1:  # now and then: at each power of two
            simulation.refuse_hidden_reads(tuple(outputs), measured)
            self._review_tolerance(plain)
        values = {name: soft[name][0] if name in soft else plain[name] for name in sources}
        return Outputs(
            {name: np.array([value]) for name, value in values.items()},
            {name: gradients[name][None] for name in wanted.gradients},
        )

    def _review_tolerance(self, values: dict[str, float]) -> None:
        """Warn if an iterative solver's error is a large part of an output.

        A small residual does not rule that out, as when u is a small rise on a large offset.
        """
        linear = [
            each.jacobian.system.tolerance for each in self._solves if each.equation.is_linear
        ]
        if self._has_warned or not (tolerance := max(filter(None, linear), default=None)):
            return
        outputs = {name: self.simulation.outputs[name] for name in values}
        with suppress(SolverError), self._trajectory(goes_back=False) as way:
            measured = way.forward(outputs.values(), refines=True)
            for name, value in values.items():
                if abs((better := outputs[name].value(measured)) - value) > _MATERIAL * abs(better):
                    self._has_warned = True
                    log.warning(
                        f"At a tolerance of {tolerance:g}, the iterative solver computes '{name}' "
                        f"as {value:.4g} on the mesh with {self.simulation.unknowns:,} unknowns, "
                        f"but a more accurate solve finds {better:.4g}. Tighten rtol, or use the "
                        "solver lu."
                    )

    def _clock(self) -> Callable[[], None]:
        """A function that fails the simulation on all of its ranks, once the time is up."""
        deadline = time.monotonic() + (self._timeout or math.inf)

        def poll() -> None:
            if self._timeout and anywhere(self.simulation.comm, time.monotonic() > deadline):
                raise SolverError(
                    f"the simulation took longer than the timeout of {self._timeout:g} s"
                )

        return poll

    def forget(self) -> None:
        """Drop the factors that are kept, since the user has changed a coefficient."""
        for solve in vars(self).get("_solves", ()):
            solve.forget()
        for other in self._others.values():
            other.forget()

    @override
    def close(self) -> None:
        for solve in vars(self).pop("_solves", ()):
            solve.close()
        for other in self._others.values():
            other.close()
