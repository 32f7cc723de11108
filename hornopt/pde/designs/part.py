"""What each kind of design fills."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.pde.designs.numbering import Numbering
from hornopt.pde.forms.real_parts import Form


class Nodes(NamedTuple):
    """Where the variables of a field or a boundary lie, in their order.

    Attributes
    ----------
    points, shares
        A row of coordinates for each node, and its share of the whole measure.
    components, dimension
        The number of variables at each; and the dimension of the space that they fill.
    """

    points: Reals
    shares: Reals
    components: int
    dimension: int

    @classmethod
    def of(cls, numbering: Numbering, shares: Reals, dimension: int) -> "Nodes":
        """From the `shares` of the variables."""
        block = numbering.block
        points = np.column_stack([numbering.gather(x.repeat(block)) for x in numbering.points.T])
        return cls(points[::block], shares[::block] / shares[::block].sum(), block, dimension)


class DesignPart(ABC):
    """One entry of a PDE's design. Every rank holds all of its variables, in one order.

    A *local gradient* is one rank's share of a derivative by what the forms read.

    Attributes
    ----------
    start, lower, upper
        For each variable.
    shares
        Of the part's norm, for each variable of a field; they add up to 1. Else None.
    thing, twin
        The user's function or constant, and the copy that the forms read. None for a shape.
    local_size
        The length of a local gradient.
    is_field
        Whether its variables are of one kind, and so share one scale.
    is_tied_to_the_mesh
        Whether what the forms read depends on where the nodes were when it was made.
    """

    start: Reals
    lower: Reals
    upper: Reals
    local_size: int
    shares: Reals | None = None
    thing: Any = None
    twin: Any = None
    is_tied_to_the_mesh = False
    is_field = False

    @property
    def target(self) -> Any:
        """What a local gradient is a derivative by."""
        return self.twin

    @abstractmethod
    def apply(self, variables: Reals) -> None:
        """Let the forms read this design."""

    @abstractmethod
    def held(self) -> Reals:
        """The variables that the user's object holds now."""

    @abstractmethod
    def derivative(self, form: Form) -> Form:
        """The linear form whose vector gives the local gradient of a form without arguments."""

    def local_gradient(self, assembled: Reals) -> Reals:
        """The local gradient, from the vector of such a form."""
        return assembled

    @abstractmethod
    def gradient(self, local: Reals) -> Reals:
        """The gradient by the variables, from each rank's local one."""

    def nodes(self) -> Nodes | None:
        """Those of its variables, if they belong to places in the mesh."""
        return None

    def close(self) -> None:  # noqa: B027 - most parts have no solver
        """Free any solver."""


def bound_for_each(given: Any, shape: tuple[int, ...], what: str) -> Reals:
    """A bound for each of the variables, which have this shape. `what` names it."""
    try:
        bounds = np.broadcast_to(np.asarray(given, float), shape).ravel()
    except (TypeError, ValueError):
        bounds = np.array([np.nan])
    if np.isnan(bounds).any():
        raise InputError(
            f"the {what} bound must be a number, or a list of length {shape[-1] if shape else 1}"
        )
    return bounds
