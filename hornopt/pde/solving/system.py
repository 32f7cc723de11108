"""A linear system that is factorised once, and then solved for the state and for each adjoint."""

import math
from typing import Any

import numpy as np
from petsc4py import PETSc

from hornopt.core.arrays import Reals
from hornopt.core.errors import SolverError
from hornopt.fem.option_scope import OptionScope, reason_in_words
from hornopt.pde.forms.assembly import summed
from hornopt.pde.forms.dofs import anywhere
from hornopt.pde.solving.matrix import AIJ, Matrix, MatrixLayout
from hornopt.pde.solving.methods import LinearMethod, Traits, methods

_SYMMETRIC = 1e-13  # the relative difference of A x and Aᵀx, up to which it is rounding
# Relative residuals of a direct solve: beyond the first it is refined, beyond the second it fails.
_REFINED, _DIRECT_RESIDUAL = 1e-9, 1e-6
_SLACK = 1e3  # on a tolerance, since KSP may have tested a preconditioned residual
_LOOSEST_RESIDUAL = 0.9  # the slack must not admit u = 0, whose relative residual is 1
_FILL = 3  # the size of a preconditioner, in matrices, where PETSc does not say
_BYTES_AN_ENTRY = np.dtype(PETSc.ScalarType).itemsize + 4
_NOT_FINITE = (
    "A root, a logarithm or a quotient in a form may have no value or no derivative there, as at "
    "u = 0: start u elsewhere, or add a small number under it."
)
_MOST_RESTARTS = 3
_SINGULAR = (
    "Its matrix is singular, or nearly so. See that Dirichlet conditions hold every field, as at "
    "one point of a pressure, and that no coefficient vanishes."
)


class LinearSystem:
    """A `Matrix` with its solver. Every rank of the mesh makes the same calls. Close it after use.

    Parameters
    ----------
    layout
        That of the matrices.
    scope
        The solver that the user has chosen, and any PETSc options.
    rigid_motions
        Vectors that the operator nearly annuls, which multigrid needs for elasticity; or none.
    """

    def __init__(
        self, layout: MatrixLayout, scope: OptionScope, rigid_motions: list[Reals]
    ) -> None:
        self.matrix, self._layout, self._scope = Matrix(layout), layout, scope
        self._rigid_motions = rigid_motions
        self._rounded = AIJ(layout, layout.row_starts, layout.columns)
        self._solvers: dict[str, Any] = {}  # by their options; each keeps its symbolic factors
        self._vectors: list[Any] = []

    def set(self, values: np.ndarray) -> None:
        """Take the entries from `MatrixLayout.assemble`. The next solve factorises them."""
        if anywhere(self._layout.comm, ~np.isfinite(values)):
            raise SolverError(f"the matrix has entries that are not finite. {_NOT_FINITE}")
        self.matrix.set(values)
        if not self._vectors:
            self._vectors = [self.matrix.mat.createVecRight() for _ in range(4)]
            self._set_rigid_motions()
        self._traits = self._examine()
        self._methods = methods(self._scope.choice, self._scope.chosen, self._traits)
        self._working = 0  # the first method that has not failed on this matrix
        self._is_rounded = False
        self._is_singular: bool | None = None

    def _set_rigid_motions(self) -> None:
        basis: list[Any] = []
        for motion in self._rigid_motions:
            vector = self._vectors[0].duplicate()
            vector.array[:] = motion
            for earlier in basis:
                vector.axpy(-vector.dot(earlier), earlier)
            vector.normalize()
            basis.append(vector)
        if basis:
            space = PETSc.NullSpace().create(vectors=basis, comm=self._layout.comm)
            self.matrix.mat.setNearNullSpace(space)
            for each in (space, *basis):
                each.destroy()

    def _arbitrary(self) -> Reals:
        """Entries that bear no relation to the matrix."""
        return np.random.default_rng(self._layout.comm.rank).random(self._layout.is_fixed.size)

    def _examine(self) -> Traits:
        layout, mat, (given, plain, transposed, _) = self._layout, self.matrix.mat, self._vectors
        given.array[:] = self._arbitrary()
        mat.mult(given, plain)
        mat.multTranspose(given, transposed)
        transposed.axpy(-1, plain)
        comm, diagonal = layout.comm, self.matrix.values[layout.diagonal[~layout.is_fixed]]
        has_diagonal = not anywhere(comm, diagonal == 0)
        has_both_signs = anywhere(comm, diagonal.real > 0) and anywhere(comm, diagonal.real < 0)
        is_one_real_field = layout.blocks == 1 and not layout.space.ufl_element().is_mixed
        return Traits(
            layout.size,
            layout.space.mesh.topology.dim,
            comm.size,
            transposed.norm() <= _SYMMETRIC * plain.norm(),
            has_diagonal,
            has_diagonal and is_one_real_field and not has_both_signs,
        )

    @property
    def tolerance(self) -> float | None:
        """That of the iterative solver, or None for a direct one."""
        options = self._methods[0].options | self._scope.chosen
        return None if options["ksp_type"] == "preonly" else float(options["ksp_rtol"])

    @property
    def is_singular(self) -> bool:
        """Whether a direct solver finds that an arbitrary load has no solution."""
        if self._is_singular is None:
            self._is_singular = False
            if self.tolerance is None:
                self._vectors[0].array[:] = self._arbitrary() * ~self._layout.is_fixed
                self._is_singular = self._attempt(self._methods[self._working], False) is not None
        return self._is_singular

    @property
    def bytes(self) -> float:
        """About how much memory it takes on all ranks together, once it has been solved."""
        entries = self.matrix.mat.getInfo()["nz_used"]
        factors = _FILL * entries
        for solver in self._solvers.values():
            if solver.getPC().getType() in ("lu", "cholesky", "ilu"):
                factors = solver.getPC().getFactorMatrix().getInfo()["nz_used"]
        return float(_BYTES_AN_ENTRY * (2 * entries + factors))

    def solve(self, load: Reals, is_adjoint: bool = False) -> Reals:
        """The solution that is 0 at the fixed unknowns, for the load on the free ones.

        Raises
        ------
        SolverError
            If no method leaves a small residual.
        """
        layout, (rhs, solution, *_) = self._layout, self._vectors
        # Aᴴx = b is Aᵀ conj(x) = conj(b), which the same factors solve.
        signs = np.array([[1], [-1]]) if is_adjoint and layout.blocks == 2 else 1
        rhs.array[:] = layout.pack(signs * np.where(layout.fixed, 0, load))
        if not math.isfinite(size := rhs.norm()):
            raise SolverError(f"the load has entries that are not finite. {_NOT_FINITE}")
        if not size:
            return np.zeros(load.shape)
        for number in range(self._working, len(self._methods)):
            if not (failure := self._attempt(self._methods[number], is_adjoint)):
                self._working = number
                self._scope.warn_of_unused()
                return signs * np.where(layout.fixed, 0, layout.unpack(solution.array_r))
            self._solvers.pop(str(self._methods[number])).destroy()
        advice = _SINGULAR
        if self._scope.has_options:
            advice = "Try it without the PETSc options."
        elif self.tolerance:
            advice = f"Loosen rtol, or use the solver lu. Or: {_SINGULAR}"
        raise SolverError(f"the linear solve did not converge ({failure}). {advice}")

    def _attempt(self, method: LinearMethod, is_transposed: bool) -> str | None:
        """Solve for the first of the vectors into the second. Returns what went wrong, if any."""
        rhs, solution, residual, correction = self._vectors
        mat = self.matrix.mat
        multiply = mat.multTranspose if is_transposed else mat.mult

        def relative_residual() -> float:
            multiply(solution, residual)
            residual.aypx(-1, rhs)
            return float(residual.norm() / rhs.norm())

        with self._scope.applied(method.options):
            solver = self._solver(method)
            differs = is_transposed and not self._traits.is_symmetric
            solve = solver.solveTranspose if differs else solver.solve
            solution.zeroEntries()  # a warm start would make results depend on history
            solve(rhs, solution)
            if (reason := solver.getConvergedReason()) <= 0:
                return f"{reason_in_words(reason)} after {solver.getIterationNumber()} iterations"
            left, allowed = relative_residual(), _DIRECT_RESIDUAL
            if tolerance := self.tolerance:
                allowed = max(min(_SLACK * tolerance, _LOOSEST_RESIDUAL), _REFINED)
                for _ in range(_MOST_RESTARTS):  # if a few heavy rows have made up the load
                    if left > allowed or self._by_rows(residual) <= allowed * self._by_rows(rhs):
                        break
                    solve(residual, correction)
                    solution.axpy(1, correction)
                    left = relative_residual()
            elif left > _REFINED:
                solve(residual, correction)
                solution.axpy(1, correction)
                left = relative_residual()
                if not method.passes_null_pivots:  # or it would not correct what it cannot solve
                    left = min(left, correction.norm() / solution.norm())
        return None if left <= allowed else f"its relative residual is {left:.1e}"

    def _by_rows(self, vector: Any) -> float:
        """The norm of a residual, with each row divided by its largest entry."""
        largest = np.maximum.reduceat(abs(self.matrix.values), self._layout.row_starts[:-1])
        scaled = abs(vector.array_r) / np.where(largest, largest, 1)
        return math.sqrt(summed(self._layout.comm, scaled @ scaled))

    def _solver(self, method: LinearMethod) -> Any:
        if method.rounds and not self._is_rounded:
            values = self.matrix.values
            scale = self.matrix.mat.norm(PETSc.NormType.INFINITY)  # lest single precision overflow
            single = np.complex64 if values.dtype.kind == "c" else np.float32
            self._rounded.set((values / scale).astype(single))
            self._is_rounded = True
        if str(method) not in self._solvers:
            solver = self._solvers[str(method)] = PETSc.KSP().create(self._layout.comm)
            solver.setOptionsPrefix(self._scope.prefix or None)
            solver.setOperators(self.matrix.mat, self._rounded.mat if method.rounds else None)
            solver.setFromOptions()
        return self._solvers[str(method)]

    def close(self) -> None:
        """Free PETSc's objects, the factors among them."""
        for each in (*self._solvers.values(), *self._vectors):
            each.destroy()
        self.matrix.close()
        self._rounded.close()
