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
from hornopt.pde.forms.twins import Twins

log = logging.getLogger(__name__)


class Copy(NamedTuple):
    """The state's degrees of freedom `dofs` take their values from these `places` of a twin."""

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

    def __init__(self, space: Any, bcs: Any, twins: Twins) -> None:
        bcs = [bcs] if isinstance(bcs, fem.DirichletBC) else bcs or ()
        if not (isinstance(bcs, Sequence) and all(isinstance(bc, fem.DirichletBC) for bc in bcs)):
            raise InputError(
                "bcs must be a list of boundary conditions from dolfinx.fem.dirichletbc"
            )
        self._bcs, self._dofs, self._comm = bcs, Dofs.of(space), space.mesh.comm
        self.fixed = np.zeros(self._dofs.owned, bool)
        self.links: dict[Any, Copy] = {}
        self._twins = twins
        for number, bc in enumerate(bcs, 1):
            theirs = getattr(bc.function_space, "_cpp_object", bc.function_space)
            if not space._cpp_object.contains(theirs):
                raise InputError(
                    f"boundary condition {number} of bcs is not on the state's space; for a mixed "
                    "space W, pass dirichletbc the subspace that it constrains, such as W.sub(0)"
                )
            dofs, owned = bc.dof_indices()
            self.fixed[dofs[:owned]] = True
            if not anywhere(self._comm, owned):
                log.warning(
                    f"Boundary condition {number} of bcs constrains no degree of freedom; check "
                    "its tag."
                )
        self.refresh()

    def refresh(self) -> None:
        """Read the values that the user's objects give now."""
        self._given = self._values_now()

    @property
    def given(self) -> list[Any]:
        """The function or constant of each condition."""
        return [bc.g for bc in self._bcs]

    @property
    def is_complex(self) -> bool:
        """Whether any value can have an imaginary part."""
        has_twin = any(self._twins.of(each).imaginary is not None for each in self.links)
        return has_twin or anywhere(self._comm, self._given.imag)

    def _values_now(self) -> np.ndarray:
        """Where conditions overlap the last one counts, as in DOLFINx."""
        values = np.zeros(self._dofs.size, complex)
        for bc in self._bcs:
            own = np.zeros(values.size, (bc.g.x.array if hasattr(bc.g, "x") else bc.g.value).dtype)
            bc.set(own)
            dofs = bc.dof_indices()[0]
            values[dofs] = own[dofs]
        return values[: self._dofs.owned]

    def follow(self, thing: Any) -> None:
        """Take from its twin the values that come from this function or constant, if any do."""
        held = entries(thing)
        before, marks = held.copy(), np.arange(held.size) + 1
        held[:] = 0
        without = self._values_now()
        held[:] = marks
        found = (self._values_now() - without).real.round().astype(int)
        held[:] = before
        if anywhere(self._comm, found):
            self.links[thing] = Copy(np.flatnonzero(found), found[found > 0] - 1)

    def followed(self, parts: int) -> list[tuple[Any, int, Copy]]:
        """Each real twin that is followed, with the part of a state of so many that it holds."""
        return [
            (twin, part, copy)
            for thing, copy in self.links.items()
            for part, twin in enumerate(self._twins.of(thing).parts[:parts])
        ]

    def values(self, parts: int) -> Reals:
        """Those that the twins give: the real part, and of two the imaginary one."""
        values = np.array([self._given.real, self._given.imag][:parts])
        for twin, part, (dofs, places) in self.followed(parts):
            values[part, dofs] = entries(twin)[places]
        return values
