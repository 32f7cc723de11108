"""Arrays of nodal values, of which each rank owns a part and holds copies of its neighbours'."""

import math
from typing import Any

import numpy as np
from dolfinx import fem, la

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError


def entries(thing: Any) -> np.ndarray:
    """A flat view of the numbers that a `Function` or a `Constant` holds on this rank."""
    found: np.ndarray = thing.x.array if isinstance(thing, fem.Function) else thing.value
    return found.reshape(-1)


def require_lagrange(function: Any, what: str) -> Any:
    """The function's space. An `InputError` begins with `what` unless its entries are values."""
    if not isinstance(function, fem.Function):
        raise InputError(f"{what} needs a dolfinx.fem.Function, not {type(function).__name__}")
    space = function.function_space
    element = space.ufl_element()
    if len(space.component()) or element.is_mixed or not is_lagrange(element):
        raise InputError(
            f"{what} needs a function in a Lagrange or DG space that is neither mixed nor a "
            "subspace"
        )
    return space


def is_lagrange(element: Any) -> bool:
    """Whether a UFL element's degrees of freedom are the values at its nodes."""
    return element.family_name == "P" and bool(element.basix_element.interpolation_is_identity)


def is_symmetric(function: Any) -> bool | None:
    """True if a function or an argument stores a symmetric tensor by half; None, as Basix wants."""
    return 1 < function.ufl_element().block_size < math.prod(function.ufl_shape) or None


def nodal_values(function: Any) -> Reals:
    """Those of a function in a Lagrange space, a row a node; with both halves of a tensor."""
    values = entries(function).reshape(-1, function.function_space.dofmap.index_map_bs)
    if not is_symmetric(function):
        return values
    stored = function.ufl_element().pullback._symmetry  # the component of each entry
    return values[:, [stored[each] for each in np.ndindex(function.ufl_shape)]]


class Dofs:
    """The degrees of freedom of an index map, with `block` numbers at each index.

    Attributes
    ----------
    owned
        So many entries come first in a local array, and belong to this rank.
    size
        Those with the ghosts, which other ranks own.
    """

    def __init__(self, index_map: Any, block: int) -> None:
        self.owned: int = index_map.size_local * block
        self.size: int = self.owned + index_map.num_ghosts * block
        is_shared = index_map.comm.size > 1
        self._vector = la.vector(index_map, block, dtype=np.float64) if is_shared else None

    @classmethod
    def of(cls, space: Any) -> "Dofs":
        """Those of a function space."""
        return cls(space.dofmap.index_map, space.dofmap.index_map_bs)

    def summed(self, local: Reals) -> Reals:
        """The owned entries, with what other ranks have added to their ghosts."""
        if self._vector is None:
            return local
        self._vector.array[:] = local
        self._vector.scatter_reverse(la.InsertMode.add)
        return np.array(self._vector.array[: self.owned])

    def with_ghosts(self, owned: Reals) -> Reals:
        """The local array whose owned entries are these."""
        if self._vector is None:
            return owned
        self._vector.array[: self.owned] = owned
        self._vector.scatter_forward()
        return np.array(self._vector.array)
