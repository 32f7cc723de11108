"""A function as part of the design."""

from typing import Any, override

import numpy as np
import ufl
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_size
from hornopt.core.errors import InputError
from hornopt.pde.definition import Field
from hornopt.pde.designs.numbering import Numbering
from hornopt.pde.designs.part import DesignPart, Nodes, bound_for_each
from hornopt.pde.designs.smoothing import HelmholtzFilter
from hornopt.pde.forms.derivatives import derivative
from hornopt.pde.forms.dofs import entries, require_lagrange
from hornopt.pde.forms.real_parts import Form
from hornopt.pde.forms.twins import Twins
from hornopt.pde.matrices.layout import MatrixLayout


class FieldPart(DesignPart):
    """A variable for each nodal value of the function."""

    is_field = True

    def __init__(self, given: Field, twins: Twins) -> None:
        self._space = space = require_lagrange(given.function, "a Field")
        self.thing, self.twin = given.function, twins.of(given.function).real
        self._numbering = numbering = Numbering(space)
        self.start, self.local_size = self.held(), numbering.dofs.size
        self.lower = nodal_bound(given.lower, numbering, space, "lower")
        self.upper = nodal_bound(given.upper, numbering, space, "upper")
        masses = numbering.gather(_mass_diagonal(space))
        self.shares = masses / masses.sum()
        self._is_fixed = numbering.scatter(1.0 * (self.lower == self.upper)) > 0  # and not smoothed
        self._filter = None
        if given.smoothing is not None and as_size(given.smoothing, "smoothing", allow_zero=True):
            self._filter = HelmholtzFilter(space, given.smoothing)
            self.is_tied_to_the_mesh = True

    @override
    def apply(self, variables: Reals) -> None:
        local = self._numbering.scatter(variables)
        entries(self.twin)[:] = (
            np.where(self._is_fixed, local, self._filter(local)) if self._filter else local
        )

    @override
    def held(self) -> Reals:
        return self._numbering.gather(np.array(entries(self.thing).real, float))

    @override
    def derivative(self, form: Form) -> Form:
        return derivative(form, self.twin, ufl.TestFunction(self._space))

    @override
    def gradient(self, local: Reals) -> Reals:
        owned = self._numbering.dofs.summed(local)
        if self._filter:
            is_fixed = self._is_fixed[: owned.size]
            owned = owned * is_fixed + self._filter.transposed(owned * ~is_fixed)
        return self._numbering.gather(owned)

    @override
    def nodes(self) -> Nodes:
        assert self.shares is not None
        return Nodes.of(self._numbering, self.shares, self._space.mesh.topology.dim)

    @override
    def close(self) -> None:
        if self._filter:
            self._filter.close()


def nodal_bound(given: Any, numbering: Numbering, space: Any, what: str) -> Reals:
    """A bound for each variable: from numbers, a function of the coordinates, or a `Function`."""
    shape = len(numbering.points), space.dofmap.index_map_bs
    if isinstance(given, fem.Function):
        if given.function_space != space:
            raise InputError(f"the {what} bound must be in the same function space as the field")
        given = entries(given).real.reshape(shape)
    elif callable(given):
        given = np.atleast_2d(given(numbering.points.T.copy())).T
    elif np.size(given) not in (1, shape[1]):
        raise InputError(f"the {what} bound must be a number, or a function of the coordinates")
    return numbering.gather(bound_for_each(given, shape, what))


def _mass_diagonal(space: Any) -> Reals:
    """It is positive for any degree, unlike the sums of the rows, and equivalent to the matrix."""
    mass = ufl.inner(ufl.TrialFunction(space), ufl.TestFunction(space)) * ufl.dx
    layout = MatrixLayout(space, mass, "the mass matrix of a field")
    return layout.assemble([layout.compile(mass)])[layout.pattern.diagonal]
