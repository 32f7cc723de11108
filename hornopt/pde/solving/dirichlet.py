"""A user's Dirichlet conditions, whose values may be part of the design or random."""

import logging
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere
from hornopt.pde.forms.dofs import Dofs, entries

log = logging.getLogger(__name__)


class Link(NamedTuple):
    """The state's degrees of freedom `dofs` take their values from these `places` of a twin."""

    twin: Any
    dofs: Indices
    places: Indices


class Dirichlet:
    """The conditions `bcs` on a function `space`.

    Attributes
    ----------
    fixed
        Marks the owned degrees of freedom that they hold.
    links
        For each function or constant that varies and is a condition's value, where it goes.
    """

    def __init__(self, space: Any, bcs: Any) -> None:
        bcs = [bcs] if isinstance(bcs, fem.DirichletBC) else bcs or ()
        if not (isinstance(bcs, Sequence) and all(isinstance(bc, fem.DirichletBC) for bc in bcs)):
            raise InputError("bcs must be a list of what dolfinx.fem.dirichletbc returns")
        self._bcs, self._dofs, self._comm = bcs, Dofs.of(space), space.mesh.comm
        self.fixed = np.zeros(self._dofs.owned, bool)
        self.links: dict[Any, Link] = {}
        for number, bc in enumerate(bcs, 1):
            theirs = getattr(bc.function_space, "_cpp_object", bc.function_space)
            if not space._cpp_object.contains(theirs):
                raise InputError(
                    f"condition {number} of bcs is not on the state's space; for a mixed space W, "
                    "give dirichletbc the part that it holds, such as W.sub(0)"
                )
            dofs, owned = bc.dof_indices()
            self.fixed[dofs[:owned]] = True
            if not anywhere(self._comm, owned):
                log.warning(f"Condition {number} of bcs holds no degree of freedom; check its tag.")
        self.refresh()

    def refresh(self) -> None:
        """Read the values that the user's objects give now."""
        self._given = self._values_now()

    @property
    def is_complex(self) -> bool:
        """Whether any of those has an imaginary part."""
        return anywhere(self._comm, self._given.imag)

    def _values_now(self) -> np.ndarray:
        """Where conditions overlap the last one counts, as in DOLFINx."""
        values = np.zeros(self._dofs.size, complex)
        for bc in self._bcs:
            own = np.zeros(values.size, (bc.g.x.array if hasattr(bc.g, "x") else bc.g.value).dtype)
            bc.set(own)
            dofs = bc.dof_indices()[0]
            values[dofs] = own[dofs]
        return values[: self._dofs.owned]

    def follow(self, thing: Any, twin: Any) -> None:
        """Take from the `twin` the values that come from this function or constant, if any do."""
        held = entries(thing)
        before, marks = held.copy(), np.arange(held.size) + 1
        held[:] = 0
        without = self._values_now()
        held[:] = marks
        found = (self._values_now() - without).real.round().astype(int)
        held[:] = before
        if anywhere(self._comm, found):
            self.links[thing] = Link(twin, np.flatnonzero(found), found[found > 0] - 1)

    def values(self, parts: int) -> Reals:
        """Those of the present design and sample: the real part, and of two the imaginary one."""
        values = np.array([self._given.real, self._given.imag][:parts])
        for twin, dofs, places in self.links.values():
            values[0, dofs] = entries(twin)[places]
        return values

    def add_derivative(self, thing: Any, by_values: Reals, gradient: Reals) -> None:
        """Add to a local `gradient` by the entries of `thing`, from that `by_values`."""
        if link := self.links.get(thing):
            np.add.at(gradient, link.places, by_values[0, link.dofs])
