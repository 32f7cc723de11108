"""A user's PDE as a model: solved by Newton's method, and differentiated by its adjoint."""

import math
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.fem.option_scope import OptionScope
from hornopt.fem.petsc_options import SolverChoice
from hornopt.pde.definition import FACTOR_MEMORY
from hornopt.pde.forms.dofs import anywhere
from hornopt.pde.simulation import Simulation
from hornopt.pde.solving.kept import KeptSystems
from hornopt.pde.solving.newton import correction, newton
from hornopt.pde.solving.system import LinearSystem
from hornopt.robust.model import Model, Outputs, Wanted, select

_DIRECT_ACCURACY = 1e-8  # of an output, to which ranks agree in any case
_TOLERANCES = 100  # by so many an iterative solver's outputs may differ


class PDEModel(Model):
    """A `Simulation` on one linear solver.

    Parameters
    ----------
    simulation
        Several models may share it.
    choice
        The solver.
    timeout
        Seconds after which a simulation has failed. A linear solve is not interrupted.
    tests_gradient
        Whether a search begins with a Taylor test.
    factor_memory
        The megabytes on each rank for factorisations that will be needed again.
    """

    has_gradient = has_adjoint = is_repeatable = True

    def __init__(
        self,
        simulation: Simulation,
        choice: SolverChoice,
        timeout: float | None = None,
        tests_gradient: bool = False,
        factor_memory: float = FACTOR_MEMORY,
    ) -> None:
        self._simulation, self._choice, self._timeout = simulation, choice, timeout
        self.fixed_outputs, self.metric = simulation.fixed_outputs, simulation.design.metric
        self.group = simulation.comm if simulation.comm.size > 1 else None
        self.tests_gradient, self._factor_memory = tests_gradient, factor_memory
        iterates = choice.method == "gmres" or choice.options
        self.accuracy = max(_DIRECT_ACCURACY, _TOLERANCES * choice.rtol if iterates else 0)

    @cached_property
    def _systems(self) -> KeptSystems:
        equation, scope = self._simulation.equation, OptionScope(self._choice)
        may_iterate = self._choice.method == "gmres" or scope.has_options
        motions = equation.rigid_motions() if may_iterate else []
        room = 1e6 * self._factor_memory * equation.comm.size
        return KeptSystems(lambda: LinearSystem(equation.layout, scope, motions), room)

    @override
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        simulation = self._simulation
        select(simulation.outputs, wanted.values, "output")
        simulation.compile(wanted.values, wanted.gradients)
        try:
            simulation.design.apply(design)
            simulation.inputs.apply(samples[0])
            return self.outputs(wanted, *simulation.operator_key(design, samples[0]))
        except SolverError as error:
            return Outputs.failed(design, samples, wanted, str(error))

    def outputs(self, wanted: Wanted, key: bytes | None = None, recurs: bool = False) -> Outputs:
        """Those of what the twins hold. The `key` and whether it `recurs` are as for `KeptSystems`.

        Raises
        ------
        SolverError
            If the PDE has no solution that can be trusted.
        """
        simulation, found, poll = self._simulation, Outputs({}), self._clock()
        needs_adjoint = any(name not in self.fixed_outputs for name in wanted.gradients)
        with np.errstate(all="ignore"):  # what is not finite fails the simulation
            system = self._solve(key, recurs, poll, needs_adjoint)
            for name in wanted.values:
                output = simulation.outputs[name]
                measured = output.measure()
                found.values[name] = np.array([output.value(measured)])
                if name in wanted.gradients:
                    gradient = simulation.gradient(name, output.weights(measured), system)
                    found.gradients[name] = gradient[None]
                elif name not in self.fixed_outputs and system.is_singular:
                    # The state is not unique. The output is, just if its adjoint has a solution.
                    system.solve(simulation.sensitivity(name, output.weights(measured)), True)
            poll()
        return found

    def _solve(
        self, key: bytes | None, recurs: bool, poll: Callable[[], None], for_adjoint: bool
    ) -> LinearSystem:
        """Set the equation's state to the solution, and return the last linear system."""
        equation = self._simulation.equation
        if equation.is_linear:
            system = self._systems.get(equation.jacobian, key, recurs)
            equation.put(correction(equation, system, np.zeros(equation.guess.shape)))
            return system
        equation.put(equation.guess)
        first = self._systems.get(equation.jacobian, key, recurs)
        linearise = partial(self._systems.get, equation.jacobian)
        return newton(equation, first, linearise, poll, for_adjoint)

    def _clock(self) -> Callable[[], None]:
        """A function that fails the simulation on all of its ranks, once the time is up."""
        deadline = time.monotonic() + (self._timeout or math.inf)

        def poll() -> None:
            if self._timeout and anywhere(self._simulation.comm, time.monotonic() > deadline):
                raise SolverError(f"it took longer than the timeout of {self._timeout:g} s")

        return poll

    def forget(self) -> None:
        """Drop the factors that are kept, since the user has changed a coefficient."""
        if "_systems" in vars(self):
            self._systems.forget()

    @override
    def close(self) -> None:
        if "_systems" in vars(self):
            vars(self).pop("_systems").close()
