"""A user's PDE, built and compiled on one communicator.

Our forms read *twins*: real copies of the user's functions and constants. So a simulation leaves
the user's own objects as they are.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.fem.ranks import anywhere, summed
from hornopt.pde import checks
from hornopt.pde.definition import PDE
from hornopt.pde.designs.design import Design, blaming
from hornopt.pde.designs.shape import ShapePart, refuse_unseen_geometry
from hornopt.pde.forms.derivatives import NO_SLOPE, has_no_slope
from hornopt.pde.forms.dofs import Dofs, entries
from hornopt.pde.forms.real_parts import lowered, read_by
from hornopt.pde.forms.twins import Twins
from hornopt.pde.inputs import Inputs
from hornopt.pde.outputs import Integral, PDEOutput
from hornopt.pde.solving.continuation import path_of
from hornopt.pde.solving.dirichlet import Dirichlet
from hornopt.pde.solving.equation import Equation
from hornopt.pde.solving.jacobian import Jacobian

log = logging.getLogger(__name__)


class Simulation:
    """All of a PDE that does not depend on the linear solver. Its ranks make the same calls.

    Attributes
    ----------
    pde, comm
        What the user has stated, and the ranks that share its mesh.
    design, inputs, equation, outputs
        Our forms of its parts. The outputs go by their names.
    fixed_outputs
        The names of those that depend on the design alone.
    without_gradient
        Why, for each output that has no gradient to go by.

    Raises
    ------
    InputError
        If the statement is faulty.
    """

    def __init__(self, pde: PDE, comm: Any) -> None:
        checks.check_statement(pde, comm)
        self.pde, self.comm, state = pde, comm, pde.state
        stated = {
            name: checks.forms_of_output(name, pde.outputs[name], state) for name in pde.outputs
        }
        residual = lowered(pde.residual)
        forms = {name: list(map(lowered, own)) for name, (_, own) in stated.items()}
        self._twins = twins = Twins(state.function_space.mesh)
        self.design, self.inputs = Design(pde.design, twins), Inputs(pde.inputs or {}, twins)
        dirichlet = Dirichlet(state.function_space, pde.bcs)
        self._check_reach([residual, *(form for own in forms.values() for form in own)], dirichlet)
        self._unreached = self._unreached_in_words(residual, dirichlet)
        if self._unreached:
            log.warning(self._unreached)
        self._nodes = np.array(twins.mesh.geometry.x)
        self._with_functions = {name for name, (function, _) in stated.items() if function}

        path = path_of(pde.continuation, residual, dirichlet, twins)
        self.equation = equation = Equation(residual, state, dirichlet, twins, path)
        self._weighted = Integral(equation.weighted, equation, self.design, "the residual")
        self.outputs = {
            name: PDEOutput(name, function, forms[name], equation, self.design)
            for name, (function, _) in stated.items()
        }
        varying = {*equation.state, *(part.twin for part in self.inputs.parts.values())}
        self.fixed_outputs = {
            name for name, each in self.outputs.items() if not each.reads & varying
        }
        self.without_gradient = self._steps(residual, forms)
        self._design_in_operator = [
            self.design.places[name]
            for name, part in self.design.parts.items()
            if isinstance(part, ShapePart) or part.twin in equation.operator_reads
        ]
        self._inputs_in_operator = [
            part.columns
            for part in self.inputs.parts.values()
            if part.twin in equation.operator_reads
        ]

    @property
    def unknowns(self) -> int:
        """The state's degrees of freedom, on all ranks together."""
        dofmap = self.equation.space.dofmap
        return int(dofmap.index_map.size_global * dofmap.index_map_bs)

    def fingerprint(self) -> Reals:
        """Sums over the mesh, the coefficients and the conditions, however those are shared out."""
        mesh, dirichlet = self._twins.mesh, self.equation.dirichlet
        nodes = mesh.geometry.x[: mesh.geometry.index_map().size_local]
        arrays = [nodes, dirichlet.values(2) * dirichlet.fixed, self.equation.guess]
        designed = {
            part.twin for part in self.design.parts.values()
        }  # the first rank's start counts
        constants = []
        for twin in self._twins.all():
            if isinstance(twin, fem.Function) and twin not in designed:
                arrays.append(entries(twin)[: Dofs.of(twin.function_space).owned])
            elif twin not in designed:
                constants += entries(twin).tolist()
        squares = summed(self.comm, np.array([np.sum(each**2) for each in arrays]))
        return np.array([self.design.start.size, *squares, *constants])

    @property
    def _design_parts(self) -> dict[str, Any]:
        """By words for each."""
        return {f"the design '{name}'": part for name, part in self.design.parts.items()}

    @property
    def _parts(self) -> dict[str, Any]:
        """Those, and the inputs."""
        inputs = {f"the input '{name}'": part for name, part in self.inputs.parts.items()}
        return self._design_parts | inputs

    def _check_reach(self, forms: list[Any], dirichlet: Dirichlet) -> None:
        """See that the adjoint sees every way in which the design and the inputs act."""
        read = read_by(*forms)
        checks.refuse_aliases({"the state": self.pde.state} | _things(self._parts), read, self.comm)
        for what, part in self._parts.items():
            if isinstance(part, ShapePart):
                with blaming(what):
                    for form in forms:
                        refuse_unseen_geometry(form)
                continue
            dirichlet.follow(part.thing, part.twin)
            if part.thing not in dirichlet.links and not any(each is part.thing for each in read):
                raise InputError(
                    f"{what} is not in the residual or an output, nor the value of a Dirichlet "
                    "condition. Use that very object there: the adjoint cannot see a copy of its "
                    "values, or a function that was interpolated from it"
                )

    def _unreached_in_words(self, residual: Any, dirichlet: Dirichlet) -> str:
        """A warning of designs that cannot change the state; but a constant may serve an output."""
        parts, read = self.design.parts, {*read_by(residual), *dirichlet.links}
        idle = [name for name, part in parts.items() if part.thing not in {*read, None}]
        if len(idle) < len(parts):
            idle = [name for name in idle if isinstance(parts[name].thing, fem.Function)]
        return bool(idle) * (
            f"The state does not depend on the design {' or '.join(map(repr, idle))}, which occurs "
            "only in outputs. What build computes from a design, as by a solve of its own, stays "
            "as it was built: state that dependence in the forms."
        )

    def remarks(self, x: Reals) -> str:
        """The sentences to add to the message of a run that ends at this design."""
        return f" {self._unreached}".rstrip() + self.design.distortion_in_words(x)

    def _steps(self, residual: Any, forms: dict[str, list[Any]]) -> dict[str, str]:
        """The outputs whose gradient is 0 merely because a form is a step; with words for that."""
        designed, found = _things(self._design_parts), {}
        in_residual = checks.step_in([residual], "the residual", designed)
        for name, own in forms.items():
            step = checks.step_in(own, f"the output '{name}'", designed | {"u": self.pde.state})
            if step := step or (None if name in self.fixed_outputs else in_residual):
                found[name] = step
        return found

    def refuse_hidden_reads(self, measured: dict[str, Reals]) -> None:
        """See that no output's function reads the user's objects, at these values of its forms."""
        things = {"the state": self.pde.state} | _things(self._parts)
        for name in filter(self._with_functions.__contains__, measured):
            value = partial(self.outputs[name].value, measured[name])
            checks.refuse_hidden_reads(value, f"the output '{name}'", things, self.comm)

    @contextmanager
    def borrowing(self) -> Iterator[bool]:
        """A block of simulations: it reads the user's objects first, and leaves them unchanged.

        Only the mesh has no twin: a shape moves it in place, and it is put back at the end.
        The block is told whether the user has changed the operator since the last.
        """
        varying = {part.twin for part in self.design.parts.values()}
        varying |= {part.twin for part in self.inputs.parts.values()}
        changed = (self._twins.refresh() - varying) | self.inputs.refresh()
        self.equation.dirichlet.refresh()
        if len(self.equation.state) == 1 and self.equation.dirichlet.is_complex:
            raise InputError("a Dirichlet value has become complex; make a new problem")
        nodes = self._twins.mesh.geometry.x
        has_moved = anywhere(self.comm, nodes != self._nodes)
        if has_moved and (tied := self._tied_to_the_mesh()):
            raise InputError(
                f"the mesh's nodes have been moved, and {tied} was set up on the mesh as it was "
                "built; move them within build, and make a new problem"
            )
        try:
            yield has_moved or bool(changed & self.equation.operator_reads)
        finally:
            self.design.give_back()
            self._nodes[:] = nodes

    def _tied_to_the_mesh(self) -> str | None:
        """Words for a shape, a smoothed field or a random field, if there is one."""
        tied = [what for what, part in self._design_parts.items() if part.is_tied_to_the_mesh]
        tied += [f"the random field '{name}'" for name in self.inputs.fields]
        return next(iter(tied), None)

    def operator_key(self, design: Reals, sample: Reals) -> tuple[bytes, bool]:
        """What tells the first Jacobian from others, and whether it holds for all designs."""
        read = [design[place] for place in self._design_in_operator]
        read += [sample[columns] for columns in self._inputs_in_operator]
        return b"".join(each.tobytes() for each in read), not self._design_in_operator

    def compile(self, values: tuple[str, ...], gradients: tuple[str, ...]) -> None:
        """Compile what these outputs and gradients need, unless that has been done."""
        for name in filter(self.without_gradient.__contains__, gradients):
            raise InputError(self.without_gradient[name])
        for name in values:
            self.outputs[name].compile(name in gradients)
        if set(gradients) - self.fixed_outputs:
            _ = self._weighted.by_design

    def sensitivity(self, name: str, weights: list[float]) -> Reals:
        """The derivative of an output by the state, given those by its integrals."""
        terms = zip(weights, self.outputs[name].integrals, strict=True)
        vectors = (w * self.equation.vector(each.by_state) for w, each in terms if w and each.form)
        return sum(vectors, np.zeros(self.equation.guess.shape))

    def gradient(self, name: str, weights: list[float], system: Jacobian) -> Reals:
        """The gradient of an output in the design, at the state that has been solved for.

        With j = ∂J/∂u and the adjoint Aᵀλ = j, it is ∂J/∂x - ∂F(u; λ)/∂x. A Dirichlet value g adds
        (j - Aᵀλ)·∂g/∂x, in the rows that it holds. `system` has A.
        """
        output, equation, parts = self.outputs[name], self.equation, self.design.parts.values()
        local = [np.zeros(part.local_size) for part in parts]
        for weight, integral in zip(weights, output.integrals, strict=True):
            if weight:
                integral.add_gradients(weight, local)
        if output.reads & set(equation.state):
            by_state = self.sensitivity(name, weights)
            adjoint = system.solve(by_state, is_adjoint=True)
            equation.put(adjoint, equation.adjoint)
            self._weighted.add_gradients(-1, local)
            if equation.dirichlet.links:
                by_values = by_state - system.to_fixed(adjoint)
                for part, own in zip(parts, local, strict=True):
                    equation.dirichlet.add_derivative(part.thing, by_values, own)
        for what, own in zip(self._design_parts, local, strict=True):
            if anywhere(self.comm, has_no_slope(own)):
                raise SolverError(
                    f"'{name}' has no finite gradient by {what}. {NO_SLOPE}: keep its argument "
                    "away from 0 by a bound, or add a small number to it."
                )
        return np.concatenate([part.gradient(own) for part, own in zip(parts, local, strict=True)])

    def hand_over_state(self) -> None:
        """Put the solution into the user's function u."""
        held, (real, *imaginary) = entries(self.pde.state), map(entries, self.equation.state)
        if imaginary and held.dtype.kind != "c":
            raise InputError("the solution is complex; make u with dtype=numpy.complex128")
        held[:] = real + 1j * imaginary[0] if imaginary else real


def _things(parts: dict[str, Any]) -> dict[str, Any]:
    """The user's function or constant of each part that has one."""
    return {what: part.thing for what, part in parts.items() if part.thing is not None}
