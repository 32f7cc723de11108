"""A user's PDE, built and compiled on one communicator.

Our forms read *twins*: real copies of the user's functions and constants. So a simulation leaves
the user's own objects as they are.
"""

import logging
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere, summed
from hornopt.pde import checks
from hornopt.pde.definition import PDE, RandomField, Shape
from hornopt.pde.designs.design import Carry, Design
from hornopt.pde.forms.dofs import Dofs, entries
from hornopt.pde.forms.linear_terms import Changes
from hornopt.pde.forms.twins import Twins
from hornopt.pde.inputs import Inputs
from hornopt.pde.outputs.output import Measured, PDEOutput
from hornopt.pde.outputs.statement import StatedOutput
from hornopt.pde.outputs.terms import Probes, Terms
from hornopt.pde.reach import Reach
from hornopt.pde.solving.adjoint import Targets
from hornopt.pde.solving.chain import chain_of, check_order, settle_complex_states
from hornopt.pde.solving.continuation import path_of
from hornopt.pde.solving.equation import DiscreteEquation
from hornopt.pde.solving.keys import OperatorKeys
from hornopt.pde.stages import Stages

log = logging.getLogger(__name__)

_PASS_AS_FORM = (
    "Pass the value as an extra form of the output: for a constant c, pass c * dx and 1 * dx, and "
    "divide the first by the second."
)
_PUT_INTO_FORM = (
    "Make the function depend only on its arguments, and move the other dependence into the form."
)


class Simulation:
    """All of a PDE that does not depend on the linear solver. Its ranks make the same calls.

    On a new mesh, `carry` gives the shapes.

    Attributes
    ----------
    pde, comm
        What the user has stated, and the ranks that share its mesh.
    twins, stages, design, inputs, outputs
        Our forms of its parts. The outputs go by their names.
    equations, keys
        In the order in which they are solved; and the keys of their operators.
    states
        The user's function of each.
    forms
        The residuals and those of the outputs.
    fixed_outputs
        The names of those that depend on the design alone.
    without_gradient
        Why, for each output that has no gradient to go by.

    Raises
    ------
    InputError
        If the statement is faulty.
    """

    def __init__(self, pde: PDE, comm: Any, carry: Carry | None = None) -> None:
        checks.check_statement(pde, comm)
        self.pde, self.comm, mesh = pde, comm, pde.state.function_space.mesh
        self.twins = twins = Twins(mesh)
        self.stages = Stages(pde.operating_points, pde.steps, twins)
        links = chain_of(pde, twins)
        stated = {name: StatedOutput(name, given, mesh) for name, given in pde.outputs.items()}
        self.design = Design(_as_designed(pde), twins, self.stages.shares, carry)
        self.inputs = Inputs(pde.inputs or {}, twins)
        self._reach = reach = Reach(links, self.design, self.inputs, self.stages)
        reach.check([form for each in stated.values() for form in each.forms])
        for what, values in self.stages.functions.items():
            checks.refuse_hidden_reads(values, what, reach.things, comm, _PUT_INTO_FORM)
        check_order(links)
        if unreached := reach.unreached_in_words():
            log.warning(unreached)
        settle_complex_states(links, twins)
        links = [link._replace(continuation=path_of(link, twins)) for link in links]

        self.states = [link.state for link in links]
        evolving = (each for link in links for each in (link.state, *link.previous))
        self._evolving = [part for each in evolving for part in twins.of(each).parts]
        is_complex = any(twins.of(each).imaginary is not None for each in self.states)
        targets = Targets(twins, self.design, self._evolving, self._changes(), is_complex)
        self.equations = [DiscreteEquation(link, targets) for link in links]
        parts = self.design, self.inputs, self.stages, twins, set(self._evolving)
        self.keys = [OperatorKeys(equation, *parts) for equation in self.equations]
        self._terms = Terms(targets, self._changing(is_by_step=None))
        self.outputs = {k: PDEOutput(v, self._terms, self.stages) for k, v in stated.items()}
        varying = {*self._evolving, *(part.twin for part in self.inputs.parts.values())}
        self.fixed_outputs = {k for k, each in self.outputs.items() if not each.reads & varying}
        forms = {name: each.forms for name, each in stated.items()}
        self.forms = [link.residual for link in links] + [f for own in forms.values() for f in own]
        self.without_gradient = reach.steps_in(forms, self.fixed_outputs)
        self._nodes = np.array(mesh.geometry.x)
        self.warnings: set[str] = set()  # logged while it was built; a cheap model omits them

    def _changing(self, is_by_step: bool | None) -> set[Any]:
        """The twins that change from stage to stage; with `is_by_step`, from step to step."""
        schedules = [each for each in self.stages.schedules.values() if each.varies]
        things = [each.thing for each in schedules if is_by_step in (None, each.is_by_step)]
        found = {*self._evolving, *(part.twin for part in self.design.per_step.values())}
        return found | {part for thing in things for part in self.twins.of(thing).parts}

    def _changes(self) -> Changes:
        """Matrices are kept over the steps if there are any, and else over the operating points."""
        stages = self.stages
        has_steps = stages.steps > 1
        return Changes(
            self._changing(has_steps or None), stages.steps if has_steps else stages.count
        )

    @property
    def unknowns(self) -> int:
        """The degrees of freedom of all states, on all ranks together."""
        return sum(each.unknowns for each in self.equations)

    def fingerprint(self) -> Reals:
        """Sums over the mesh, the coefficients and the conditions, however those are shared out."""
        mesh, stages = self.twins.mesh, self.stages
        arrays = [mesh.geometry.x[: mesh.geometry.index_map().size_local]]
        arrays += [each.dirichlet.values(2) * each.dirichlet.fixed for each in self.equations]
        designed = {part.twin for part in self.design.parts.values()}  # the first rank's counts
        constants = [*stages.times, *(abs(table).sum() for table in stages.tables.values())]
        constants += [each.fingerprint for each in self.outputs.values()]
        for twin in self.twins.all():
            if isinstance(twin, fem.Function) and twin not in designed:
                arrays.append(entries(twin)[: Dofs.of(twin.function_space).owned])
            elif twin not in designed:
                constants += entries(twin).tolist()
        squares = summed(self.comm, np.array([np.sum(each**2) for each in arrays]))
        return np.array([self.design.start.size, *squares, *constants])

    def remarks(self, x: Reals) -> str:
        """The sentences to add to the message of a run that ends at this design."""
        stretches = self.design.stretches_in_words(x, [*self.inputs.fields])
        return f" {self._reach.unreached_in_words()}".rstrip() + stretches

    def refuse_hidden_reads(self, names: tuple[str, ...], measured: Measured) -> None:
        """See that no output's function reads the user's objects, at these values of its forms."""
        for name in (name for name in names if self.outputs[name].has_function):
            value, what = partial(self.outputs[name].value, measured), f"the output '{name}'"
            checks.refuse_hidden_reads(value, what, self._reach.things, self.comm, _PASS_AS_FORM)

    def borrow(self) -> bool:
        """Read the user's objects for simulations, which leave them unchanged; then `give_back`.

        Returns whether the user has changed an operator since the last time.
        """
        ours = {part for each in self._reach.things.values() for part in self.twins.of(each).parts}
        changed = (self.twins.refresh() - ours) | self.inputs.refresh()
        for equation in self.equations:
            equation.dirichlet.refresh()
            if len(equation.state) == 1 and equation.dirichlet.is_complex:
                raise InputError("a Dirichlet value has become complex; create a new PDEProblem")
        nodes = self.twins.mesh.geometry.x
        has_moved = anywhere(self.comm, nodes != self._nodes)
        if has_moved and (tied := self._tied_to_the_mesh()):
            raise InputError(
                f"the mesh's nodes have been moved, but {tied} was set up on the original mesh; "
                "move the nodes inside build(), and create a new PDEProblem"
            )
        return has_moved or any(changed & each.operator_reads for each in self.equations)

    def give_back(self) -> None:
        """Put the mesh back. It alone has no twin, so a shape moves it in place."""
        self.design.give_back()
        self._nodes[:] = self.twins.mesh.geometry.x

    def fixed_functions(self) -> list[Any]:
        """Those in the forms that no simulation changes."""
        ours = {each for what, each in self._reach.things.items() if what not in self._reach.starts}
        things = self.twins.things()
        return [each for each in things if isinstance(each, fem.Function) and each not in ours]

    def data(self) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """The arrays of the user's constants; and of the functions that only the user changes."""
        given = [value for each in self.equations for value in each.dirichlet.given]
        constants = [
            each.value for each in (*self.twins.things(), *given) if not hasattr(each, "x")
        ]
        varying = [*map(entries, self._reach.things.values())]
        functions = [*map(entries, self.fixed_functions())]
        functions += [part.mean for part in self.inputs.parts.values()]
        for array in (each.x.array for each in given if hasattr(each, "x")):
            functions += [] if any(np.shares_memory(array, each) for each in varying) else [array]
        return constants, functions

    def _tied_to_the_mesh(self) -> str | None:
        """Words for something that has taken note of where the nodes are, if anything has."""
        parts, schedules = self.design.parts.items(), self.stages.schedules.items()
        tied = [f"the design '{name}'" for name, part in parts if part.is_tied_to_the_mesh]
        tied += [f"the random field '{name}'" for name in self.inputs.fields]
        tied += [what for what, each in schedules if each.is_function]
        tied += ["At" for each in self._terms.made.values() if isinstance(each, Probes)]
        return next(iter(tied), None)

    def apply(self, design: Reals | None, sample: Reals | None) -> None:
        """Let the forms read a design and a sample; with None, what the user's objects hold.

        Raises
        ------
        SolverError
            If the design tangles the mesh.
        """
        if design is None:
            self.design.apply_per_step(self.design.held())
        else:
            self.design.apply(design)
        if sample is not None:
            self.inputs.apply(sample)
        for keys in self.keys:
            keys.begin(design, sample)

    def enter(self, stage: int) -> None:
        """Let the forms read the values of this stage's operating point and step."""
        self.stages.enter(stage)
        for part in self.design.per_step.values():
            part.enter(stage % self.stages.steps)

    def compile(self, values: tuple[str, ...], gradients: tuple[str, ...]) -> None:
        """Compile what these outputs and gradients need, unless that has been done."""
        for name in filter(self.without_gradient.__contains__, gradients):
            raise InputError(self.without_gradient[name])
        for name in values:
            self.outputs[name].compile(name in gradients)
        if set(gradients) - self.fixed_outputs:
            _ = [each.weighted.slopes for each in self.equations]

    def hand_over_states(self) -> None:
        """Put the last solution of each equation into the user's function."""
        for state, equation in zip(self.states, self.equations, strict=True):
            held, (real, *imaginary) = entries(state), map(entries, equation.state)
            if imaginary and held.dtype.kind != "c":
                raise InputError("the solution is complex; create u with dtype=numpy.complex128")
            held[:] = real + 1j * imaginary[0] if imaginary else real


def _as_designed(pde: PDE) -> dict[str, Any]:
    """A random field moves with the nodes, and slides would fit its samples: none by default."""
    has_field = any(isinstance(each, RandomField) for each in (pde.inputs or {}).values())
    return {
        name: replace(each, slides=False)
        if has_field and isinstance(each, Shape) and each.modes is None and each.slides is None
        else each
        for name, each in pde.design.items()
    }
