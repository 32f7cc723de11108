"""A constant as part of the design."""

from typing import override

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives
from ufl.classes import Zero

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.fem.ranks import summed
from hornopt.pde.definition import Parameter
from hornopt.pde.designs.part import DesignPart, bound_for_each
from hornopt.pde.forms.derivatives import differentiable
from hornopt.pde.forms.dofs import entries
from hornopt.pde.forms.real_parts import Form
from hornopt.pde.forms.twins import Twins


class ConstantPart(DesignPart):
    """A variable for each entry of the constant. Its bounds may have a row for each of `steps`."""

    def __init__(self, given: Parameter, twins: Twins, steps: int | None = None) -> None:
        if not isinstance(given.constant, fem.Constant):
            raise InputError(
                f"a Parameter needs a dolfinx.fem.Constant, not {type(given.constant).__name__}"
            )
        self.thing, self.twin = given.constant, twins.of(given.constant).real
        self._mesh, shape = twins.mesh, self.twin.ufl_shape
        self.start = self.held()
        shape = shape if steps is None else (steps, *shape)
        self.lower = bound_for_each(given.lower, shape, "lower")
        self.upper = bound_for_each(given.upper, shape, "upper")
        self.local_size = self.start.size

    @override
    def apply(self, variables: Reals) -> None:
        entries(self.twin)[:] = variables

    @override
    def held(self) -> Reals:
        return np.array(entries(self.thing).real, float)

    @override
    def derivative(self, form: Form) -> Form:
        """UFL has none by a constant. This one shares it out over functions that add up to 1."""
        if self.twin not in form.constants():
            return None
        # Those of DG0 are the quickest, but have no value at the vertex of a point load.
        element = ("Lagrange", 1) if form.integrals_by_type("vertex") else ("DG", 0)
        shares = ufl.TestFunction(fem.functionspace(self._mesh, (*element, (self.local_size,))))
        variable, integrals = ufl.variable(self.twin), []
        for integral in differentiable(form).integrals():
            marked = ufl.replace(integral.integrand(), {self.twin: variable})
            slopes = expand_derivatives(ufl.diff(marked, variable))
            if not isinstance(slopes, Zero):
                own = shares("+") if integral.integral_type() == "interior_facet" else shares
                places = enumerate(np.ndindex(self.twin.ufl_shape))
                terms = (own[i] * (slopes[place] if place else slopes) for i, place in places)
                integrals.append(integral.reconstruct(integrand=sum(terms)))
        return ufl.Form(integrals) if integrals else None

    @override
    def local_gradient(self, assembled: Reals) -> Reals:
        return assembled.reshape(-1, self.local_size).sum(axis=0)

    @override
    def gradient(self, local: Reals) -> Reals:
        return summed(self._mesh.comm, local)
