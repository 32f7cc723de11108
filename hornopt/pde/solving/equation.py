"""A user's residual in real arithmetic, with its Jacobian and its share of the Lagrangian."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from hornopt.core.arrays import Indices, Reals
from hornopt.core.errors import InputError
from hornopt.fem.ranks import summed
from hornopt.pde.forms.derivatives import derivative
from hornopt.pde.forms.dofs import Dofs, entries, is_lagrange
from hornopt.pde.forms.real_parts import branches_on, is_holomorphic, read_by, total
from hornopt.pde.matrices.layout import MatrixLayout
from hornopt.pde.solving.adjoint import Integral, Targets
from hornopt.pde.solving.chain import Link


class DiscreteEquation:
    """F(u; v) = 0, for one `link` of the chain. Vectors are as for a `MatrixLayout`.

    Attributes
    ----------
    name, dirichlet, continuation
        Those of the link.
    state, adjoint
        Our own functions for u and λ: the real part, and the imaginary one of a complex problem.
    previous
        Those of each earlier state, the latest first.
    history
        For each of these twins, that whose entries it takes after a step.
    guess
        What u held at first, as a vector.
    weighted
        F(u; λ), which the Lagrangian subtracts from an output.
    is_linear
        Whether F is, in u.
    blocks, operator_reads
        The forms of the Jacobian, and the twins on which it depends.
    held_by
        Each twin that is a Dirichlet value and a target; the part of u that it holds, and where.
    """

    def __init__(self, link: Link, targets: Targets) -> None:
        self.name, self.dirichlet, self.continuation = link.name, link.dirichlet, link.continuation
        twins, residual, what = targets.twins, link.residual, link.words("the residual")
        self.space = link.state.function_space
        self.comm, self.dofs = self.space.mesh.comm, Dofs.of(self.space)
        self.state, *self.previous = (twins.of(e).parts for e in (link.state, *link.previous))
        self.history = {
            twin: source
            for own, later in zip(self.previous, [self.state, *self.previous], strict=False)
            for twin, source in zip(own, later, strict=True)
        }
        self.guess, count = self.solution, len(self.state)
        self.adjoint = [fem.Function(self.space, dtype=np.float64) for _ in self.state]
        targets.changes.twins.update(self.adjoint)
        parts, (test,) = twins.parts_of(residual, count == 2)[:count], residual.arguments()
        pairs = zip(parts, self.adjoint, strict=True)
        weighted = total([part and ufl.replace(part, {test: each}) for part, each in pairs])
        self.weighted = Integral(weighted, targets, what, but=self.state)
        others = targets.all - set(self.state)
        self._adjoint_product = Integral(weighted, targets, what, but=others)
        self.held_by = [each for each in self.dirichlet.followed(count) if each[0] in targets.all]

        # A holomorphic residual has a complex Jacobian, which its first column of blocks gives.
        columns = self.state[: 1 if is_holomorphic(residual, link.state) else 2]
        trial = ufl.TrialFunction(self.space)
        self.blocks = [derivative(part, each, trial) for part in parts for each in columns]
        if not any(self.blocks):
            raise InputError(
                f"{what} does not depend on the state; write it in terms of the state u and the "
                "test function v"
            )
        self.operator_reads = set(read_by(*self.blocks))
        is_nonlinear = self.operator_reads & set(self.state) or branches_on(residual, link.state)
        self.is_linear = not is_nonlinear
        if self.is_linear:  # only its value at u = 0 is needed, which is the quicker to assemble
            parts = twins.parts_of(residual, count == 2, without=link.state)[:count]
        self._residuals = [part and targets.changes.linear(part, what) for part in parts]
        fixed, sparsity = self.dirichlet.fixed, total(self.blocks)
        self.layout = MatrixLayout(self.space, sparsity, what, fixed, len(self.blocks))
        self._blocks = list(map(self.layout.compile, self.blocks))

    @property
    def unknowns(self) -> int:
        """The state's degrees of freedom, on all ranks together."""
        return int(self.space.dofmap.index_map.size_global * self.space.dofmap.index_map_bs)

    @property
    def state_bytes(self) -> int:
        """Those of one state, on all ranks together."""
        return self.unknowns * len(self.state) * self.guess.itemsize

    def put(self, vector: Reals, functions: list[Any] | None = None) -> None:
        """Set the state, or these functions."""
        for function, part in zip(functions or self.state, vector, strict=True):
            entries(function)[:] = self.dofs.with_ghosts(part)

    def _vector_of(self, functions: list[Any]) -> Reals:
        return np.array([entries(part)[: self.dofs.owned] for part in functions])

    @property
    def solution(self) -> Reals:
        """The state as a vector."""
        return self._vector_of(self.state)

    def start(self) -> Reals:
        """Where Newton's method starts: at the last step's state, or else at the `guess`."""
        return self._vector_of(self.previous[0]) if self.previous else self.guess

    def residual(self) -> Reals:
        """F at the state; if it is linear, at u = 0."""
        zeros = np.zeros(self.dofs.owned)
        return np.array([self.dofs.summed(form()) if form else zeros for form in self._residuals])

    def jacobian(self) -> np.ndarray:
        """The entries of the Jacobian at the state."""
        return self.layout.assemble(self._blocks)

    def transposed_product(self) -> Reals:
        """The Jacobian at the state, transposed, times the `adjoint`; with no matrix."""
        slopes, zeros = self._adjoint_product.slopes, np.zeros(self.dofs.owned)
        return np.array(
            [self.dofs.summed(slopes[p]()) if p in slopes else zeros for p in self.state]
        )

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
