"""The shape as part of the design, and that by the user's own modes."""

from abc import abstractmethod
from typing import Any, override

import numpy as np
from scipy import sparse
from ufl import classes
from ufl.algorithms import extract_type

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere, summed
from hornopt.pde.definition import Shape
from hornopt.pde.designs.moving_mesh import MovingMesh
from hornopt.pde.designs.part import DesignPart, bound_for_each
from hornopt.pde.forms.real_parts import Form

# UFL's shape derivative takes these for constants.
_UNSEEN = (
    classes.CellDiameter,
    classes.Circumradius,
    classes.MinCellEdgeLength,
    classes.MaxCellEdgeLength,
    classes.MinFacetEdgeLength,
    classes.MaxFacetEdgeLength,
)


def refuse_unseen_geometry(form: Form) -> None:
    """Raise an `InputError` if a form reads a size of its cells that has no shape derivative."""
    for found in extract_type(form, classes.GeometricQuantity):
        if isinstance(found, _UNSEEN):
            raise InputError(
                f"UFL has no shape derivative of {type(found).__name__}. Store the cell sizes of "
                "the initial mesh in a DG0 function, or use a power of CellVolume if the cells are "
                "straight"
            )


class ShapePart(DesignPart):
    """Variables that displace the nodes of a `MovingMesh`.

    Attributes
    ----------
    assigned
        The variables of the shape that the user's mesh has between simulations.
    anchor
        Those of the shape that was meshed: 0, unless that was done anew.
    """

    is_tied_to_the_mesh = True

    def __init__(self, moving: MovingMesh, size: int) -> None:
        self._moving, self.local_size = moving, moving.dofs.size
        self.start = self.assigned = self.anchor = np.zeros(size)

    @abstractmethod
    def displacement(self, variables: Reals) -> Reals:
        """The local array of the mesh's `space`. It is linear in the variables."""

    @override
    def apply(self, variables: Reals) -> None:
        moved = self.displacement(variables - self.anchor).reshape(-1, self._moving.dimension)
        self._moving.displace(self, moved)

    @override
    def held(self) -> Reals:
        return self.assigned

    @override
    def derivative(self, form: Form) -> Form:
        return self._moving.derivative(form)

    @property
    @override
    def target(self) -> Any:
        return self._moving


class ModeShape(ShapePart):
    """The nodes move by Σ xⱼ modeⱼ."""

    def __init__(self, given: Shape, moving: MovingMesh) -> None:
        modes = [given.modes] if callable(given.modes) else list(given.modes or ())
        if not (modes and all(map(callable, modes))):
            raise InputError("a Shape needs either modes (a list of functions) or a boundary")
        for name in ("boundary", "sliding", "fixed", "inside", "slides", "smoothing"):
            if getattr(given, name) is not None:
                raise InputError(f"a Shape with modes takes no {name}; leave out one of the two")
        super().__init__(moving, len(modes))
        rows = [
            self._row(number, mode(moving.points.T.copy())) for number, mode in enumerate(modes)
        ]
        self._modes = sparse.vstack(rows, "csr")
        moving.allow(np.unique(self._modes.indices // moving.dimension))
        self.lower = bound_for_each(given.lower, (len(modes),), "lower")
        self.upper = bound_for_each(given.upper, (len(modes),), "upper")

    def _row(self, number: int, components: Reals) -> sparse.csr_array:
        moving, nodes = self._moving, len(self._moving.points)
        try:
            values = np.array([np.broadcast_to(np.real(each), nodes) for each in components], float)
        except (TypeError, ValueError):
            values = np.zeros((0, nodes))
        is_wrong = len(values) not in (moving.dimension, 3) or not np.isfinite(values).all()
        if anywhere(moving.mesh.comm, is_wrong or values[moving.dimension :].any()):
            raise InputError(
                f"mode {number + 1} must return {moving.dimension} finite components at each "
                "point, like a function for `interpolate`"
            )
        if not anywhere(moving.mesh.comm, values):
            raise InputError(f"mode {number + 1} moves no node; widen the mode, or refine the mesh")
        return sparse.csr_array(values[: moving.dimension].T.reshape(1, -1))

    @override
    def displacement(self, variables: Reals) -> Reals:
        return np.asarray(variables @ self._modes)

    @override
    def gradient(self, local: Reals) -> Reals:
        return summed(self._moving.mesh.comm, self._modes @ local)
