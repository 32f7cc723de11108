"""Sees that the adjoint can follow every way in which the design and the inputs act."""

import logging
from collections.abc import Collection, Mapping
from typing import Any

from dolfinx import fem

from hornopt.core.errors import InputError
from hornopt.pde import checks
from hornopt.pde.designs.design import Design
from hornopt.pde.designs.shape import refuse_unseen_geometry
from hornopt.pde.forms.real_parts import Form, read_by
from hornopt.pde.inputs import Inputs
from hornopt.pde.solving.chain import Link
from hornopt.pde.stages import DT, TIME, Stages

log = logging.getLogger(__name__)


class Reach:
    """The user's functions and constants whose twins a simulation changes.

    Attributes
    ----------
    designed, states, starts, things
        The objects of the design; the states; the initial states that are neither designed nor
        random; and all of them. Each by words for it.
    """

    def __init__(self, links: list[Link], design: Design, inputs: Inputs, stages: Stages) -> None:
        self._links, self._design = links, design
        parts = ((name, part.thing) for name, part in design.parts.items())
        self.designed = {f"the design '{name}'": own for name, own in parts if own is not None}
        self.states = {link.words("the state"): link.state for link in links}
        self._given = self.designed | {f"the input '{k}'": v.thing for k, v in inputs.parts.items()}
        self._earlier = {
            link.words(f"previous[{number}]"): each
            for link in links
            for number, each in enumerate(link.previous)
        }
        self._scheduled = {what: each.thing for what, each in stages.schedules.items()}
        self._has_steps, dt = stages.steps > 1, stages.schedules.get(DT)
        self._has_uneven_steps = dt is not None and dt.varies
        # A design or an input may be the initial state, and so one of the earlier ones.
        given = set(self._given.values())
        self.starts = {k: v for k, v in self._earlier.items() if v not in given}
        self.things = self.states | self.starts | self._given | self._scheduled

    def check(self, outputs: Collection[Form]) -> None:
        """Follow the Dirichlet values. Refuse what has two roles, or is read by no form."""
        forms = [*(link.residual for link in self._links), *outputs]
        read, comm = read_by(*forms), self._links[0].state.function_space.mesh.comm
        checks.refuse_aliases(self.states | self._earlier, read, comm)
        checks.refuse_aliases(self.things, read, comm)
        for name, part in self._design.per_step.items():
            if part.thing in set(self._earlier.values()):
                raise InputError(
                    f"the design '{name}' is the initial state, and cannot be per_step"
                )
        checks.refuse_complex(self._given, comm)
        for link in self._links:
            for thing in self.things.values():
                link.dirichlet.follow(thing)
        used = {*read, *(thing for link in self._links for thing in link.dirichlet.links)}
        points = {k: v for k, v in self._scheduled.items() if k not in (TIME, DT)}
        firsts = {k: v for k, v in self._earlier.items() if "[0]" in k and len(self._earlier) == 1}
        for what, thing in (self._given | points | firsts).items():
            if thing not in used:
                raise InputError(
                    f"{what} is not in the residual or an output, and is not the value of a "
                    "Dirichlet condition. Use the object itself there: the adjoint cannot "
                    "differentiate through a copy of its values, or through a function that was "
                    "interpolated from it"
                )
        if (time := self._scheduled.get(TIME)) is not None and time not in used:
            log.warning(
                "No form uses the time constant of Steps. Anything that build() computes from its "
                "value is not updated in later time steps; pass time-dependent data as "
                "Steps(data=...)."
            )
        if self._has_uneven_steps and self._scheduled[DT] not in used:
            raise InputError(
                "the time steps differ in length, but no form uses the dt of Steps; use that "
                "constant as the step length in the residual"
            )
        if self._has_steps and not self._earlier:
            log.warning(
                "No previous states are given, so no time step depends on the earlier steps. Pass "
                "them as Steps(previous=[...])."
            )
        for name in self._design.shapes:
            with checks.blaming(f"the design '{name}'"):
                for form in forms:
                    refuse_unseen_geometry(form)

    def unreached_in_words(self) -> str:
        """A warning of designs that cannot change a state; but a constant may serve an output."""
        parts, read = self._design.parts, {each for link in self._links for each in link.reads}
        idle = [name for name, part in parts.items() if part.thing not in {*read, None}]
        if len(idle) < len(parts):
            idle = [name for name in idle if isinstance(parts[name].thing, fem.Function)]
        if not idle:
            return ""
        return (
            f"The state does not depend on the design {' or '.join(map(repr, idle))}, which occurs "
            "only in outputs. Anything that build() computes from a design, for example by a "
            "separate solve, is not updated when the design changes; write that dependence into "
            "the forms."
        )

    def steps_in(self, outputs: Mapping[str, list[Any]], fixed: Collection[str]) -> dict[str, str]:
        """The outputs whose gradient is 0 merely because a form is a step; with words for that."""
        in_residual, found = None, {}
        for link in self._links:
            others = {k: v for k, v in (self.states | self._earlier).items() if v is not link.state}
            what = link.words("the residual")
            in_residual = in_residual or checks.step_in(
                [link.residual], what, self.designed | others
            )
        varying = self.designed | self.states | self._earlier
        for name, forms in outputs.items():
            step = checks.step_in(forms, f"the output '{name}'", varying)
            if step := step or (None if name in fixed else in_residual):
                found[name] = step
        return found
