"""The equations of a PDE, in the order in which they are solved at each stage."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from hornopt.core.errors import InputError
from hornopt.pde import checks
from hornopt.pde.definition import PDE, Equation, Steps
from hornopt.pde.forms.real_parts import Form, lowered, read_by
from hornopt.pde.forms.twins import Twins
from hornopt.pde.solving.dirichlet import Dirichlet


class Link(NamedTuple):
    """One equation as the user has stated it, checked.

    Attributes
    ----------
    name
        Words for it, if it is one of `before`; else empty.
    residual
        Its `lowered` form.
    state, previous, continuation
        The user's.
    dirichlet
        Its conditions.
    """

    name: str
    residual: Form
    state: Any
    previous: list[Any]
    continuation: Any
    dirichlet: Dirichlet

    def words(self, part: str) -> str:
        """For a part of it, such as 'the state'."""
        return f"{part} of {self.name}" if self.name else part

    @property
    def reads(self) -> set[Any]:
        """The user's objects that its form reads, and those of its conditions that are followed."""
        return {*read_by(self.residual), *self.dirichlet.links}


def chain_of(pde: PDE, twins: Twins) -> list[Link]:
    """Those of `before`, and then the PDE's own."""
    before = [pde.before] if isinstance(pde.before, Equation) else pde.before or ()
    if not (isinstance(before, Sequence) and all(isinstance(e, Equation) for e in before)):
        raise InputError("before must be a list of hornopt.pde.Equation")
    previous = pde.steps.previous if isinstance(pde.steps, Steps) else ()
    own = Equation(
        pde.residual, pde.state, pde.bcs, previous=previous, continuation=pde.continuation
    )
    named = {f"equation {number} of `before`": each for number, each in enumerate(before, 1)}
    links = []
    for name, given in (named | {"": own}).items():
        with checks.blaming(name):
            checks.check_equation(given.residual, given.state, twins.mesh)
            earlier = _previous(given, pde.steps is not None)
            dirichlet = Dirichlet(given.state.function_space, given.bcs, twins)
            residual = lowered(given.residual)
        links.append(Link(name, residual, given.state, earlier, given.continuation, dirichlet))
    return links


def _previous(given: Equation, has_steps: bool) -> list[Any]:
    found: list[Any] = (
        [*given.previous] if isinstance(given.previous, Sequence) else [given.previous]
    )
    space = given.state.function_space
    if found and not has_steps:
        raise InputError(
            "previous states require a time-dependent PDE; give the PDE steps=Steps(times)"
        )
    for each in found:
        is_whole = isinstance(each, fem.Function) and not len(each.function_space.component())
        if not (is_whole and each.ufl_element() == space.ufl_element()) or not np.array_equal(
            each.function_space.dofmap.list, space.dofmap.list
        ):
            raise InputError(
                "previous must be a list of Functions in the space of the state. For an equation "
                "in `before`, pass its previous states to its own Equation(..., previous=[...])"
            )
    return found


def check_order(links: list[Link]) -> None:
    """Refuse an equation that reads a state which is solved for after it."""
    for number, link in enumerate(links):
        for later in links[number + 1 :]:
            if later.state in link.reads:
                raise InputError(
                    f"{link.name} depends on {later.words('the state')}, which is solved for "
                    "later. Use that state's value at the previous time step (see previous=), or "
                    "solve both equations together in one mixed space"
                )


def settle_complex_states(links: list[Link], twins: Twins) -> None:
    """Give an imaginary twin to each state that can be complex, and to its earlier ones."""

    def is_complex(link: Link) -> bool:
        has_part = any(
            twins.of(each).imaginary is not None for each in (link.state, *link.previous)
        )
        return has_part or bool(twins.parts_of(link.residual)[1]) or link.dirichlet.is_complex

    for _ in links:  # an equation may read the earlier state of a later one
        for link in filter(is_complex, links):
            for each in (link.state, *link.previous):
                twins.of(each, is_complex=True)
