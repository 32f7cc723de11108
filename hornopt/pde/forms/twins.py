"""Real copies of the functions and constants in a user's forms, which our own forms read."""

from typing import Any

import numpy as np
from dolfinx import fem

from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere
from hornopt.pde.forms.dofs import Dofs, entries
from hornopt.pde.forms.real_parts import Form, Twin, read_by, real_parts


class Twins:
    """The twin of each function and constant on a mesh. Simulations change only these."""

    def __init__(self, mesh: Any) -> None:
        self.mesh = mesh
        self._twins: dict[Any, Twin] = {}
        self._places: dict[Any, Any] = {}  # of each one's entries, within the array that it reads

    def all(self) -> list[Any]:
        """Every real and imaginary part, in the order in which they were made."""
        return [part for twin in self._twins.values() for part in twin.parts]

    def things(self) -> list[Any]:
        """The user's functions and constants, in that order."""
        return list(self._twins)

    def of(self, thing: Any, is_complex: bool = False) -> Twin:
        """The twin, which is made at the first call. That must be on all ranks together.

        It has an imaginary part if the thing holds one, or once it is said to be complex.
        """
        if thing not in self._twins:
            self._twins[thing] = Twin(self._make(thing), None)
            is_complex |= anywhere(self.mesh.comm, entries(thing).imag)
        elif not is_complex:
            return self._twins[thing]
        if is_complex and self._twins[thing].imaginary is None:
            self._twins[thing] = self._twins[thing]._replace(imaginary=self._make(thing))
        self._copy(thing)
        return self._twins[thing]

    def parts_of(
        self, form: Form, has_roots: bool = False, without: Any = None
    ) -> tuple[Form, Form]:
        """The `real_parts` of a user's `lowered` form, in which the function `without` is 0."""
        twins = {each: self.of(each) for each in read_by(form)}
        return real_parts(form, twins | {without: Twin(None, None)}, has_roots)

    def refresh(self) -> set[Any]:
        """Copy what the user's objects hold now, and return the twins that this has changed."""
        changed = set()
        for thing, twin in self._twins.items():
            if twin.imaginary is None and anywhere(self.mesh.comm, entries(thing).imag):
                raise InputError(
                    "a function or constant that was real has become complex; create a new "
                    "PDEProblem"
                )
            before = {each: entries(each).copy() for each in twin if each is not None}
            self._copy(thing)
            comm = self.mesh.comm
            changed |= {
                each for each, old in before.items() if anywhere(comm, entries(each) != old)
            }
        return changed

    def _make(self, thing: Any) -> Any:
        """A real function or constant of its kind."""
        if not isinstance(thing, fem.Function | fem.Constant):
            raise InputError(
                f"the forms contain {thing}, which is not a DOLFINx Function or Constant"
            )
        self._places[thing] = slice(None)
        if isinstance(thing, fem.Constant):
            return fem.Constant(self.mesh, np.zeros(thing.ufl_shape))
        space = thing.function_space
        if len(space.component()):  # it reads a part of another function's array
            space, places = space.collapse()
            self._places[thing] = np.ravel(places)
        return fem.Function(space, dtype=np.float64)

    def _copy(self, thing: Any) -> None:
        values = entries(thing)[self._places[thing]]
        for twin, part in zip(self._twins[thing], (values.real, values.imag), strict=True):
            if isinstance(twin, fem.Function):  # whose ghosts the user may have left stale
                dofs = Dofs.of(twin.function_space)
                entries(twin)[:] = dofs.with_ghosts(part[: dofs.owned])
            elif twin is not None:
                entries(twin)[:] = part
