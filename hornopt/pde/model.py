"""A user's PDE as a model: solved by Newton's method, and differentiated by its adjoint."""

import logging
import math
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.fem.linear.option_scope import OptionScope
from hornopt.fem.petsc_options import SolverChoice
from hornopt.fem.ranks import anywhere
from hornopt.pde.definition import FACTOR_MEMORY
from hornopt.pde.simulation import Simulation
from hornopt.pde.solving.continuation import continued
from hornopt.pde.solving.jacobian import Jacobian
from hornopt.pde.solving.kept import KeptSystems
from hornopt.pde.solving.newton import correction, newton
from hornopt.robust.simulation.model import Model, Offers, Outputs, Wanted, select

log = logging.getLogger(__name__)

_MATERIAL = 1e-3  # of an output: a larger error of the solver is warned of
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

    def __init__(
        self,
        simulation: Simulation,
        choice: SolverChoice,
        timeout: float | None = None,
        tests_gradient: bool = False,
        factor_memory: float = FACTOR_MEMORY,
    ) -> None:
        self._simulation, self._choice, self._timeout = simulation, choice, timeout
        self._factor_memory, self._solves, self._has_warned = factor_memory, 0, False
        iterates = choice.method == "gmres" or choice.options
        self.offers = Offers(
            has_gradient=True,
            has_adjoint=True,
            is_repeatable=True,
            accuracy=max(_DIRECT_ACCURACY, _TOLERANCES * choice.rtol if iterates else 0),
            tests_gradient=tests_gradient,
            fixed_outputs=simulation.fixed_outputs,
            without_gradient=simulation.without_gradient,
            metric=simulation.design.metric,
            group=simulation.comm if simulation.comm.size > 1 else None,
        )

    @cached_property
    def _systems(self) -> KeptSystems:
        equation, scope = self._simulation.equation, OptionScope(self._choice)
        may_iterate = self._choice.method == "gmres" or scope.has_options
        motions = equation.rigid_motions() if may_iterate else []
        room = 1e6 * self._factor_memory * equation.comm.size
        return KeptSystems(lambda: Jacobian(equation.layout, scope, motions), room)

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
        with np.errstate(all="ignore"):  # what is not finite fails the simulation
            system = self._solve(key, recurs, poll)
            measured = {name: simulation.outputs[name].measure() for name in wanted.values}
            for name, own in measured.items():
                found.values[name] = np.array([simulation.outputs[name].value(own)])
            self._solves += 1
            if self._solves.bit_count() == 1:  # now and then: at each power of two
                simulation.refuse_hidden_reads(measured)
                self._review_tolerance(system, found)
            # Where the state is not unique, an output is so just if its adjoint has a solution.
            varying = [name for name in wanted.values if name not in simulation.fixed_outputs]
            doubtful = [name for name in varying if name not in wanted.gradients]
            doubtful = doubtful if doubtful and system.is_singular else []
            if not simulation.equation.is_linear and {*varying} & {*wanted.gradients, *doubtful}:
                system = self._systems.get(simulation.equation.jacobian)
            for name in (*wanted.gradients, *doubtful):
                weights = simulation.outputs[name].weights(measured[name])
                found.gradients[name] = simulation.gradient(name, weights, system)[None]
            poll()
        return found

    def _solve(self, key: bytes | None, recurs: bool, poll: Callable[[], None]) -> Jacobian:
        """Set the equation's state to the solution, and return the last linear system."""
        equation = self._simulation.equation
        if equation.is_linear:
            system = self._systems.get(equation.jacobian, key, recurs)
            equation.put(correction(equation, system, np.zeros(equation.guess.shape)))
            return system
        linearise = partial(self._systems.get, equation.jacobian)
        if equation.continuation:
            return continued(equation, equation.guess, linearise, poll)
        equation.put(equation.guess)
        first = self._systems.get(equation.jacobian, key, recurs)
        return newton(equation, equation.guess, linearise, poll, first=first)

    def _review_tolerance(self, system: Jacobian, found: Outputs) -> None:
        """Warn if an iterative solver's error is a large part of an output.

        A small residual does not rule that out, as when u is a small rise on a large offset.
        """
        simulation, equation = self._simulation, self._simulation.equation
        if self._has_warned or not ((tolerance := system.system.tolerance) and equation.is_linear):
            return
        state = equation.solution
        with suppress(SolverError):
            equation.put(state - system.solve(equation.residual() + system.times(state), at=state))
            for name, (value,) in found.values.items():
                output = simulation.outputs[name]
                better = output.value(output.measure())
                if abs(better - value) > _MATERIAL * abs(better):
                    self._has_warned = True
                    log.warning(
                        f"At a tolerance of {tolerance:g}, the solver gives '{name}' as "
                        f"{value:.4g} where it is {better:.4g}. Tighten rtol, or use the solver lu."
                    )
        equation.put(state)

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
