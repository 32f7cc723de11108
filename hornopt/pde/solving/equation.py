"""A user's residual in real arithmetic, with its Jacobian and its share of the Lagrangian."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.ranks import anywhere, summed
from hornopt.pde.forms import assembly
from hornopt.pde.forms.derivatives import derivative
from hornopt.pde.forms.dofs import Dofs, entries, is_lagrange
from hornopt.pde.forms.real_parts import (
    Form,
    branches_on,
    is_holomorphic,
    read_by,
    real_parts,
    total,
)
from hornopt.pde.forms.twins import Twin, Twins
from hornopt.pde.solving.dirichlet import Dirichlet
from hornopt.pde.solving.layout import MatrixLayout

_WHAT = "the residual"


class Equation:
    """F(u; v) = 0, for a `lowered` residual, the user's function u, and its conditions.

    Vectors are as for a `MatrixLayout`.

    Attributes
    ----------
    state, adjoint
        Our own functions for u and λ: the real part, and the imaginary one of a complex problem.
    guess
        What u held at first, as a vector.
    weighted
        F(u; λ), which the Lagrangian subtracts from an output.
    is_linear
        Whether F is, in u.
    continuation
        None, "load", or the twin of a constant and its easy value.
    operator_reads
        The twins on which the Jacobian depends.
    """

    def __init__(
        self, residual: Form, u: Any, dirichlet: Dirichlet, twins: Twins, continuation: Any
    ) -> None:
        self.space, self.dirichlet, self._u, self._twins = u.function_space, dirichlet, u, twins
        self.continuation = continuation
        self.comm, self.dofs = self.space.mesh.comm, Dofs.of(self.space)
        self.state = [fem.Function(self.space, dtype=np.float64)]
        held = entries(u)[: self.dofs.owned]
        if self.parts_of(residual)[1] or dirichlet.is_complex or anywhere(self.comm, held.imag):
            self.state.append(fem.Function(self.space, dtype=np.float64))
        count = len(self.state)
        self.guess = np.array([held.real, held.imag][:count])
        self.adjoint = [fem.Function(self.space, dtype=np.float64) for _ in self.state]
        parts, (test,) = self.parts_of(residual)[:count], residual.arguments()
        pairs = zip(parts, self.adjoint, strict=True)
        self.weighted = total([part and ufl.replace(part, {test: each}) for part, each in pairs])

        # A holomorphic residual has a complex Jacobian, which its first column of blocks gives.
        is_complex = is_holomorphic(residual, u)
        trial, columns = ufl.TrialFunction(self.space), self.state[: 1 if is_complex else 2]
        blocks = [derivative(part, each, trial) for part in parts for each in columns]
        if not any(blocks):
            raise InputError("the residual does not depend on the state; write it in u and v")
        self.operator_reads = set(read_by(*blocks))
        self.is_linear = not (self.operator_reads & set(self.state) or branches_on(residual, u))
        if self.is_linear:  # only its value at u = 0 is needed, which is the quicker to assemble
            parts = self.parts_of(residual, Twin(None, None))[:count]
        self._residuals = [assembly.linear(part, _WHAT) for part in parts]
        self.layout = MatrixLayout(self.space, total(blocks), _WHAT, dirichlet.fixed, len(blocks))
        self._blocks = list(map(self.layout.compile, blocks))

    def parts_of(
        self, form: Form, state: Twin | None = None, has_roots: bool = True
    ) -> tuple[Form, Form]:
        """The real and imaginary part of a `lowered` form, in our state or in this one.

        In a complex problem negative numbers have roots, unless `has_roots` is false.
        """
        twins = {each: self._twins.of(each) for each in read_by(form) if each is not self._u}
        twins[self._u] = state or Twin(*[*self.state, None][:2])
        return real_parts(form, twins, has_roots and len(self.state) == 2)

    def put(self, vector: Reals, functions: list[Any] | None = None) -> None:
        """Set the state, or these functions."""
        for function, part in zip(functions or self.state, vector, strict=True):
            entries(function)[:] = self.dofs.with_ghosts(part)

    @property
    def solution(self) -> Reals:
        """The state as a vector."""
        return np.array([entries(part)[: self.dofs.owned] for part in self.state])

    def vector(self, forms: list[assembly.LinearForm | None]) -> Reals:
        """That of a linear form for each part."""
        zeros = np.zeros(self.dofs.owned)
        return np.array([self.dofs.summed(form()) if form else zeros for form in forms])

    def residual(self) -> Reals:
        """F at the state; if it is linear, at u = 0."""
        return self.vector(self._residuals)

    def jacobian(self) -> np.ndarray:
        """The entries of the Jacobian at the state."""
        return self.layout.assemble(self._blocks)

    def norms(self, vector: Reals) -> Reals:
        """The Euclidean norm of each field of a mixed state, over all ranks."""
        return np.sqrt(self._sums((vector**2).sum(axis=0)))

    def spreads(self, vector: Reals) -> Reals:
        """Those norms, of each field less its mean."""
        means = np.array(list(map(self._sums, vector))) / self._sums(np.ones(self.dofs.owned))
        return self.norms(vector - means[:, self._field_of])

    def _sums(self, values: Reals) -> Reals:
        sums = np.bincount(self._field_of, values, len(self._fields)).astype(float)
        return summed(self.comm, sums)

    @cached_property
    def _fields(self) -> list[Any]:
        return list(_leaves(self.space))

    @cached_property
    def _field_of(self) -> Indices:
        """For each owned degree of freedom."""
        numbers = np.zeros(self.dofs.size, int)
        for number, field in list(enumerate(self._fields))[1:]:
            numbers[field.dofmap.list] = number
        return numbers[: self.dofs.owned]

    def rigid_motions(self) -> list[Reals]:
        """The translations and rotations, if the state may be a displacement."""
        element, dimension = self.space.ufl_element(), self.space.mesh.geometry.dim
        is_vector = self.layout.pattern.block_size == dimension > 1 and self.layout.blocks == 1
        if not (is_vector and is_lagrange(element)):
            return []
        x = self.space.tabulate_dof_coordinates()[: self.dofs.owned // dimension]
        motions = [np.tile(axis, (len(x), 1)) for axis in np.eye(3)[:dimension]]
        motions += [np.cross(axis, x) for axis in np.eye(3)[0 if dimension == 3 else 2 :]]
        return [each[:, :dimension].ravel() for each in motions]


def _leaves(space: Any) -> Iterator[Any]:
    """The spaces of the fields in a mixed one; or else the space itself."""
    if space.ufl_element().is_mixed:
        for number in range(space.num_sub_spaces):
            yield from _leaves(space.sub(number))
    else:
        yield space
