"""The linear system of a PDE, from which the unknowns of Dirichlet conditions are taken out."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.fem.linear.matrix import Matrix
from hornopt.fem.linear.option_scope import OptionScope
from hornopt.fem.linear.residual import allowed_residual
from hornopt.fem.linear.system import LinearSystem
from hornopt.fem.linear.traits import Operator
from hornopt.fem.ranks import anywhere
from hornopt.pde.forms.derivatives import NO_SLOPE, has_no_slope
from hornopt.pde.matrices.layout import MatrixLayout
from hornopt.pde.matrices.levels import Level, unheld_levels

SINGULAR = (
    "The matrix is singular, or nearly so. Check that the Dirichlet conditions prevent every rigid "
    "motion, and that no coefficient vanishes."
)
_FREE = (
    "the matrix is singular: {} is determined only up to a constant (or the term that fixes the "
    "constant is lost in rounding)"
)
_UNBALANCED = (
    f"{_FREE}, and the loads do not balance, as when more flows in than out. Balance the loads, or "
    "fix that field with a Dirichlet condition. If the equation is nonlinear and singular only at "
    "the initial guess, start from a different u."
)
_UNDETERMINED = (
    f"{_FREE}, and an output depends on that constant. Fix the field at one point with a Dirichlet "
    "condition, or subtract the field's mean in the output."
)
_MAKE_FINITE = (
    f"{NO_SLOPE} If the equation is nonlinear, a different initial guess for u may also help."
)


class Jacobian:
    """A matrix in a `layout`, with its solver. Vectors are as for that. Close it after use.

    Parameters
    ----------
    layout
        That of its entries.
    scope
        The solver that the user has chosen, and any PETSc options.
    rigid_motions, is_reused
        As for an `Operator`.

    Attributes
    ----------
    system
        In its matrix, the row of a fixed unknown holds the diagonal entry alone.
    """

    def __init__(
        self,
        layout: MatrixLayout,
        scope: OptionScope,
        rigid_motions: Sequence[Reals] = (),
        is_reused: bool = False,
    ) -> None:
        self._layout, space, is_complex = layout, layout.space, layout.blocks == 2
        operator = Operator(
            layout.pattern,
            space.mesh.topology.dim,
            SINGULAR,
            is_complex,
            is_one_field=layout.blocks == 1 and not space.ufl_element().is_mixed,
            is_reused=is_reused,
            rigid_motions=rigid_motions,
        )
        self.system = LinearSystem(operator, scope)
        self._coupling = Matrix(layout.pattern.part(layout.coupled), is_complex)
        self._levels = unheld_levels(layout)
        self._springs: dict[Level, float] = {}  # of the levels that this matrix leaves free

    def set(self, values: np.ndarray) -> None:
        """Take over the entries that `MatrixLayout.assemble` has given.

        Raises
        ------
        SolverError
            If one is not finite.
        """
        layout = self._layout
        if anywhere(layout.comm, has_no_slope(values)):
            raise SolverError(f"the matrix has entries that are not finite. {_MAKE_FINITE}")
        self._coupling.set(values[layout.coupled])
        values[layout.cleared] = 0
        values[layout.held[values[layout.held] == 0]] = 1
        self.system.set(values)
        springs = [(level, level.spring(self.system.matrix)) for level in self._levels]
        self._springs = {level: level.attach(size, values) for level, size in springs if size}
        if self._springs:
            self.system.set(values)

    @property
    def is_singular(self) -> bool:
        """Whether it is seen to be so. An iterative solver sees only a level that is free."""
        return bool(self._springs) or self.system.is_singular

    def solve(self, load: Reals, is_adjoint: bool = False, at: Reals | None = None) -> Reals:
        """The solution that is 0 at the fixed unknowns, for the load on the free ones.

        If the load is the residual `at` a state, its imbalance is judged against that state's load.

        Raises
        ------
        SolverError
            If the load is not finite, or there is no solution, or the solve fails.
        """
        layout = self._layout
        if anywhere(layout.comm, has_no_slope(free := np.where(layout.fixed, 0, load))):
            if is_adjoint:
                raise SolverError(
                    "the derivative of an output with respect to the state is not finite. "
                    f"{NO_SLOPE}"
                )
            raise SolverError(
                f"the right-hand side has entries that are not finite. {_MAKE_FINITE}"
            )
        solution = self._solved(packed := layout.pack(free), is_adjoint)
        if self._springs:
            # The load of the linear problem that the corrected state solves.
            state = 0 * solution if at is None else -layout.pack(np.where(layout.fixed, 0, at))
            times = partial(self._without_springs, is_adjoint=is_adjoint)
            whole, allowed = packed + times(state), allowed_residual(self.system.tolerance)
            for level in self._springs:
                if not level.is_balanced(times, state + solution, whole, allowed):
                    words = _UNDETERMINED if is_adjoint else _UNBALANCED
                    raise SolverError(words.format(level.name))
                solution = solution if is_adjoint else level.removed(solution)
        return np.where(layout.fixed, 0, layout.unpack(solution))

    def _solved(self, load: np.ndarray, is_adjoint: bool) -> np.ndarray:
        return self.system.solve(load, is_adjoint)

    def times(self, vector: Reals) -> Reals:
        """The product with a vector, as the matrix was assembled. Only the free rows count."""
        layout = self._layout
        return layout.unpack(self._without_springs(layout.pack(vector))) + self.from_fixed(vector)

    def _without_springs(self, vector: np.ndarray, is_adjoint: bool = False) -> np.ndarray:
        forces = (level.force(spring, vector) for level, spring in self._springs.items())
        return self.system.matrix.times(vector, is_adjoint) - sum(forces)

    def from_fixed(self, change: Reals) -> Reals:
        """What a change of the fixed unknowns adds to the free rows."""
        return self._layout.unpack(self._coupling.times(self._layout.pack(change)))

    def to_fixed(self, adjoint: Reals) -> Reals:
        """The transpose of `from_fixed`."""
        return self._layout.unpack(self._coupling.times(self._layout.pack(adjoint), True))

    def close(self) -> None:
        """Free PETSc's objects, the factors among them."""
        self.system.close()
        self._coupling.close()
