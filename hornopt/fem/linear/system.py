"""A linear system that is factorised once, and then solved for any loads and their adjoints."""

import math
from functools import cached_property
from typing import Any

import numpy as np
from petsc4py import PETSc

from hornopt.core.errors import SolverError
from hornopt.fem.linear.matrix import Matrix
from hornopt.fem.linear.methods import FACTORISATIONS, LinearMethod, methods
from hornopt.fem.linear.option_scope import OptionScope, reason_in_words
from hornopt.fem.linear.residual import Residual, allowed_residual
from hornopt.fem.linear.rounding import rounded
from hornopt.fem.linear.traits import Operator, Traits
from hornopt.fem.ranks import anywhere, norm

_SYMMETRIC = 1e-12  # of each row's size: a smaller difference of A x and Aᵀx is rounding
_FILL = 3  # the size of a preconditioner, in matrices, where PETSc does not say
_BYTES_AN_ENTRY = np.dtype(PETSc.ScalarType).itemsize + 4


class LinearSystem:
    """A matrix with its solver. All ranks of the pattern make the same calls. Close it after use.

    The symbolic factorisation is done once. No result depends on earlier matrices or loads.

    Parameters
    ----------
    operator
        What its matrices have in common.
    scope
        The solver that the user has chosen, and any PETSc options.

    Attributes
    ----------
    matrix
        The one that was last set.
    iterations
        KSP's count for the last solve.
    """

    def __init__(self, operator: Operator, scope: OptionScope) -> None:
        self._operator, self._scope, self._comm = operator, scope, operator.pattern.comm
        self._factorises = scope.chosen.get("pc_type", "lu") in FACTORISATIONS
        self.matrix = Matrix(operator.pattern, operator.is_complex, self._factorises)
        self._solvers: dict[tuple[str, bool], Any] = {}  # by method, and whether on the transpose
        self._vectors: list[Any] = []
        self._transpose: Any = None
        self.iterations = 0

    @cached_property
    def _rounded(self) -> Matrix:
        return Matrix(self._operator.pattern, self._operator.is_complex, self._factorises)

    def set(self, values: np.ndarray) -> None:
        """Take the entries, in the order of the pattern. The next solve factorises them."""
        self.matrix.set(values)
        if not self._vectors:
            self._vectors = [self.matrix.mat.createVecRight() for _ in range(4)]
            self._set_rigid_motions()
        self._traits = self._examine()
        self._methods = methods(self._scope.choice, self._scope.chosen, self._traits)
        # Only a rounded preconditioner needs the entries again.
        self._values = values if any(each.bits for each in self._methods) else values[:0].copy()
        self._working = 0  # the first method that has not failed on this matrix
        self._ready: dict[tuple[int, bool], Any] = {}  # the solvers that have been set up for it
        self._is_singular: bool | None = None

    def _set_rigid_motions(self) -> None:
        basis: list[Any] = []
        for motion in self._operator.rigid_motions:
            self.matrix.write(motion, vector := self._vectors[0].duplicate())
            for earlier in basis:
                vector.axpy(-vector.dot(earlier), earlier)
            vector.normalize()
            basis.append(vector)
        if basis:
            space = PETSc.NullSpace().create(vectors=basis, comm=self._comm)
            self.matrix.mat.setNearNullSpace(space)
            for each in (space, *basis):
                each.destroy()

    def _make_arbitrary(self, vector: Any) -> None:
        """Give it entries that bear no relation to the matrix."""
        vector.array_w[:] = np.random.default_rng(self._comm.rank).random(vector.local_size)

    def _examine(self) -> Traits:
        operator, matrix, comm = self._operator, self.matrix, self._comm
        if operator.is_helmholtz:
            return Traits(operator, is_symmetric=self._factorises or not matrix.is_doubled)
        given, plain, transposed, _ = self._vectors
        self._make_arbitrary(given)
        matrix.mat.mult(given, plain)
        matrix.mat.multTranspose(given, transposed)
        transposed.axpy(-1, plain)
        diagonal = matrix.stored[matrix.stored_pattern.diagonal]
        has_diagonal = not anywhere(comm, diagonal == 0)
        has_both_signs = anywhere(comm, diagonal.real > 0) and anywhere(comm, diagonal.real < 0)
        is_one_real_field = operator.is_one_field and not operator.is_complex
        is_symmetric = not anywhere(comm, abs(transposed.array_r) > _SYMMETRIC * matrix.row_sizes)
        may_be_elliptic = has_diagonal and is_one_real_field and not has_both_signs
        return Traits(operator, is_symmetric, has_diagonal, may_be_elliptic)

    @property
    def tolerance(self) -> float | None:
        """That of the iterative solver, or None for a direct one."""
        options = self._methods[0].options | self._scope.chosen
        return None if options["ksp_type"] == "preonly" else float(options["ksp_rtol"])

    @property
    def is_singular(self) -> bool:
        """Whether a direct solver finds that an arbitrary load has no solution."""
        if self._is_singular is None:
            self._make_arbitrary(self._vectors[0])
            self._is_singular = self.tolerance is None and bool(self._attempt(self._working, False))
        return self._is_singular

    @property
    def bytes(self) -> float:
        """About how much memory it takes on all ranks together, once it has been solved."""
        entries = self.matrix.mat.getInfo()["nz_used"]
        factors = _FILL * entries
        for solver in self._ready.values():
            if solver.getPC().getType() in (*FACTORISATIONS, "ilu"):
                factors = solver.getPC().getFactorMatrix().getInfo()["nz_used"]
        return float(_BYTES_AN_ENTRY * (2 * entries + factors))

    def solve(self, load: np.ndarray, is_adjoint: bool = False, check: bool = True) -> np.ndarray:
        """The x with A x = load, as a new array.

        Parameters
        ----------
        load
            This rank's rows of it.
        is_adjoint
            Whether to solve with the conjugate transpose of A instead.
        check
            Whether to check the true residual. The first solve with a matrix is always checked.

        Raises
        ------
        SolverError
            If PETSc fails, or no method leaves a small residual.
        """
        rhs, solution, *_ = self._vectors
        conjugates_solution, conjugates_load = self.matrix.conjugates(is_adjoint)
        self.matrix.write(load, rhs, conjugates_load)
        if (size := rhs.norm(PETSc.NormType.INFINITY)) < np.finfo(float).tiny:
            return 0 * self.matrix.read(rhs)
        scale = 2.0 ** math.frexp(size)[1]  # changes no digit, and keeps norms from underflow
        rhs.scale(1 / scale)
        for number in range(self._working, len(self._methods)):
            if not (failure := self._attempt(number, is_adjoint, check)):
                self._working = number
                self._scope.warn_of_unused()
                return scale * self.matrix.read(solution, conjugates_solution)
            self._discard(number)
        advice = self._operator.if_singular
        if self._scope.has_options:
            advice = (
                "Leave out the PETSc options, including any in the environment variable "
                "PETSC_OPTIONS."
            )
        elif self.tolerance:
            advice = f"Loosen rtol, or use the solver lu. Another possible cause: {advice}"
        raise SolverError(f"the linear solve did not converge ({failure}). {advice}")

    def _attempt(self, number: int, is_adjoint: bool, check: bool = True) -> str | None:
        """Solve for the first of the vectors into the second. Returns what went wrong, if any."""
        method, (rhs, solution, *_) = self._methods[number], self._vectors
        is_transposed = is_adjoint and not self._traits.is_symmetric
        key = number, is_transposed and not method.transposes
        is_new = key not in self._ready
        # PETSc reads options as it sets a solver up. Laying them out is as slow as a small solve.
        with self._scope.applied(method.options if is_new or self._scope.has_options else None):
            solver = self._ready[key] = self._solver(method, key[1]) if is_new else self._ready[key]
            solve = solver.solveTranspose if is_transposed and method.transposes else solver.solve
            solve(rhs, solution)  # from zero: a warm start would make results depend on history
            self.iterations = solver.getIterationNumber()
            if not (check or is_new):
                return None
            if (reason := solver.getConvergedReason()) <= 0:
                return f"{reason_in_words(reason)} after {self.iterations} iterations"
            return self._verdict(method, Residual(self.matrix, is_adjoint, self._vectors, solve))

    def _verdict(self, method: LinearMethod, residual: Residual) -> str | None:
        tolerance, is_helmholtz = self.tolerance, self._operator.is_helmholtz
        allowed = allowed_residual(tolerance)
        if tolerance is None:
            size = residual.after_refinement(method.passes_null_pivots, has_even_rows=is_helmholtz)
        elif is_helmholtz and method.bits:
            # KSP has then tested nearly the error itself. Where the terms of A u almost cancel, an
            # accurate solution leaves a residual that is large beside the load.
            rhs, solution, *_ = self._vectors
            terms = self._values[self._operator.pattern.diagonal] * self.matrix.read(solution)
            size, allowed = (
                residual.size,
                max(allowed, tolerance * norm(self._comm, terms) / rhs.norm()),
            )
        else:
            size = residual.after_restarts(allowed)
        return None if size <= allowed else f"its relative residual is {size:.1e}"

    def _solver(self, method: LinearMethod, is_transposed: bool) -> Any:
        """A method's KSP for the present matrix, or for a copy of its transpose."""
        mat = preconditioned = self.matrix.mat
        if is_transposed:
            earlier, self._transpose = self._transpose, mat.transpose(PETSc.Mat())
            mat = preconditioned = self._transpose
            if earlier:
                earlier.destroy()
        elif method.bits:
            self._rounded.set(rounded(self._values, self._operator.pattern, method.bits))
            preconditioned = self._rounded.mat
        if is_new := (key := (str(method), is_transposed)) not in self._solvers:
            self._solvers[key] = PETSc.KSP().create(self._comm)
            self._solvers[key].setOptionsPrefix(self._scope.prefix or None)
        self._solvers[key].setOperators(mat, preconditioned)
        if is_new:
            self._solvers[key].setFromOptions()
        return self._solvers[key]

    def _discard(self, number: int) -> None:
        """Free the solvers of a method that has failed, since PETSc would remember that."""
        for is_transposed in (False, True):
            self._ready.pop((number, is_transposed), None)
            if solver := self._solvers.pop((str(self._methods[number]), is_transposed), None):
                solver.destroy()

    def close(self) -> None:
        """Free PETSc's objects, the factors among them."""
        for each in filter(None, (*self._solvers.values(), *self._vectors, self._transpose)):
            each.destroy()
        self.matrix.close()
        if "_rounded" in vars(self):
            self._rounded.close()
