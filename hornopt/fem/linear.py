"""PETSc's KSP on one sparsity pattern: the symbolic factorisation is done once."""

import zlib
from collections.abc import Mapping

import numpy as np
from petsc4py import PETSc

from hornopt.core.arrays import Complexes
from hornopt.core.errors import SolverError
from hornopt.fem.option_scope import OptionScope, reason_in_words
from hornopt.fem.pattern import Pattern
from hornopt.fem.petsc_options import SolverChoice

_DIRECT_RESIDUAL = 1e-8  # a relative residual up to this is always accepted
_PRECONDITIONED_SLACK = 1e3  # KSP tests a preconditioned residual; the true one may be larger
_LOOSEST_RESIDUAL = 0.9  # the slack must not admit u = 0, whose relative residual is 1

# The rounded matrix keeps one bit for so many entries of a mean row, within these limits.
_ENTRIES_A_BIT = 3.4
_LEAST_BITS, _MOST_BITS = 4, 24
_DOUBLE_BITS = 53  # in the significand of a float64


def _default_options(method: str, rtol: float, chosen: Mapping[str, str]) -> dict[str, str]:
    """Our PETSc options for a method, to suit those that the user has `chosen`."""
    krylov = {"ksp_type": "preonly"}
    if method == "gmres":
        krylov = {
            "ksp_type": "gmres",
            "ksp_rtol": repr(rtol),
            "ksp_gmres_restart": "200",
            "ksp_max_it": "3000",
        }
        if _has_own_preconditioner(chosen):
            return krylov | {
                "pc_type": "ilu",
                "pc_factor_levels": "4",
                "pc_factor_mat_ordering_type": "rcm",
            }
    if method == "shift":  # factorises as fast as MUMPS, and solves three times as fast
        ordering = "metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd"
        return krylov | {"pc_type": "cholesky", "pc_factor_mat_ordering_type": ordering}
    is_complete = chosen.get("pc_type", "lu").lower() in ("lu", "cholesky")
    if not (is_complete and PETSc.Sys.hasExternalPackage("mumps")):
        return krylov | {"pc_type": "lu"}
    return krylov | {
        "pc_type": "cholesky",  # with a complex symmetric matrix, this is MUMPS's LDLᵀ
        "pc_factor_mat_solver_type": "mumps",
        # The analysis must not see values, or results would depend on the first matrix solved.
        "mat_mumps_icntl_6": "0",  # no permutation to a heavy diagonal
        "mat_mumps_icntl_8": "0",  # no scaling
        "mat_mumps_icntl_12": "1",  # order the plain graph
        "mat_mumps_icntl_7": "2",  # by approximate minimum fill
        "mat_mumps_icntl_14": "50",  # per cent of extra workspace, for pivoting
    }


def _has_own_preconditioner(chosen: Mapping[str, str]) -> bool:
    return "pc_type" in chosen or "pc_factor_levels" in chosen


def rounded(values: Complexes, pattern: Pattern) -> Complexes:
    """The entries cut to a few bits, with each row's sum restored on its diagonal.

    Without the sums, rounding the stiffness would swamp the mass term on a fine mesh, and the
    iterations would grow. Elements of a higher degree have longer rows, in which more cancels, and
    so keep more bits. A checksum of the matrix shifts the grid of rounded values, or GMRES's error
    would be smooth until an entry crossed a step.
    """
    bits = round(values.size / pattern.size / _ENTRIES_A_BIT)
    bits = min(max(bits, _LEAST_BITS), _MOST_BITS)
    diagonal = values[pattern.diagonal]
    dither = 1 + zlib.crc32(diagonal.tobytes()) / 2**32  # in [1, 2)
    parts = dither * values.view(np.float64)
    # Adding and subtracting a large multiple of a number drops its low bits. That multiple is
    # capped at a typical entry's, so that the large entries of slivers keep more bits.
    typical = np.median(abs(diagonal)) * dither / 4
    large = parts.clip(-typical, typical) * 2.0 ** (_DOUBLE_BITS - bits)
    result = ((parts + large - large) / dither).view(np.complex128)
    lost_by_row = np.add.reduceat(values - result, pattern.row_starts[:-1])
    result[pattern.diagonal] += lost_by_row
    return result


class LinearSolver:
    """A direct or iterative solver, on one rank, for complex symmetric matrices of one pattern.

    Unless options say otherwise, the factors of the `rounded` matrix precondition GMRES. Call
    `close` to free PETSc's objects.

    Parameters
    ----------
    pattern
        Where the matrices have entries.
    choice
        The method, and the user's PETSc options.

    Attributes
    ----------
    iterations
        KSP's count for the last solve that was checked.
    """

    def __init__(self, pattern: Pattern, choice: SolverChoice) -> None:
        self._pattern = pattern
        self._scope = OptionScope(choice)
        chosen = self._scope.chosen
        self._options = _default_options(choice.method, choice.rtol, chosen) | chosen

        self._values, self._matrix = self._new_matrix()
        # The preconditioner is made from this matrix: the operator itself, or a rounded copy.
        self._pc_values, self._pc_matrix = self._values, self._matrix
        iterates = choice.method == "gmres" and self._options["ksp_type"].lower() != "preonly"
        self._is_rounded = iterates and not _has_own_preconditioner(chosen)
        if self._is_rounded:
            self._pc_values, self._pc_matrix = self._new_matrix()
        self._solution, self._rhs = self._matrix.createVecs()
        self._residual = self._rhs.duplicate()
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix(self._scope.prefix or None)
        self._ksp.setOperators(self._matrix, self._pc_matrix)
        with self._scope.applied(self._options):
            self._ksp.setFromOptions()
        self._is_checked = False  # whether a solve with this matrix has passed the residual check
        self.iterations = 0

    def _new_matrix(self) -> tuple[Complexes, PETSc.Mat]:
        """A matrix, and the array that it reads its entries from."""
        pattern = self._pattern
        values = np.zeros(len(pattern.columns), np.complex128)
        places = pattern.row_starts.astype(PETSc.IntType), pattern.columns.astype(PETSc.IntType)
        matrix = PETSc.Mat().createAIJWithArrays(
            pattern.size, (*places, values), comm=PETSc.COMM_SELF
        )
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        return values, matrix

    def set(self, values: Complexes) -> None:
        """Take the entries of the matrix, in the pattern's order. The next solve factorises it."""
        self._values[:] = values
        self._matrix.assemble()  # tells PETSc that the values have changed
        if self._is_rounded:
            self._pc_values[:] = rounded(values, self._pattern)
            self._pc_matrix.assemble()
        self._is_checked = False

    def solve(self, rhs: Complexes, check: bool = True) -> Complexes:
        """The solution for one right-hand side.

        Parameters
        ----------
        rhs
            The right-hand side, which must not be zero.
        check
            Whether to check the true residual. It is checked in any case until one solve with this
            matrix has passed.

        Raises
        ------
        SolverError
            If PETSc fails, or a checked solve has not converged.
        """
        self._rhs.array[:] = rhs
        self._solution.zeroEntries()  # a warm start would make results depend on history
        if self._is_checked and not check:
            self._ksp.solve(self._rhs, self._solution)
            return np.array(self._solution.array_r)
        with self._scope.applied(self._options):
            self._ksp.solve(self._rhs, self._solution)
        self.iterations = self._ksp.getIterationNumber()
        self._scope.warn_of_unused()
        self._check_convergence()
        self._is_checked = True
        return np.array(self._solution.array_r)

    def _check_convergence(self) -> None:
        """Raise a `SolverError` unless KSP has converged and the true residual is small."""
        self._matrix.mult(self._solution, self._residual)
        self._residual.axpy(-1, self._rhs)
        residual = self._residual.norm() / self._rhs.norm()
        allowed = self._allowed_residual()
        reason = self._ksp.getConvergedReason()
        if reason <= 0 or not residual <= allowed:
            cause = reason_in_words(reason) if reason <= 0 else "the residual is too large"
            raise SolverError(
                f"the linear solve did not converge ({self._ksp.getType()}: {cause} after "
                f"{self.iterations} iterations, relative residual {residual:.1e}). {self._advice()}"
            )

    def _allowed_residual(self) -> float:
        """The largest residual of the last solve, relative to its load, that counts as solved."""
        allowed = _DIRECT_RESIDUAL
        if self._ksp.getType() != "preonly":
            allowed = max(allowed, min(_PRECONDITIONED_SLACK * self._ksp.rtol, _LOOSEST_RESIDUAL))
        if self._is_rounded:
            # KSP has then tested nearly the error itself. Where the terms of A u almost cancel,
            # an accurate solution leaves a residual that is large beside the load.
            terms = abs(self._values[self._pattern.diagonal] * self._solution.array_r)
            allowed = max(allowed, self._ksp.rtol * np.linalg.norm(terms) / self._rhs.norm())
        return allowed

    def _advice(self) -> str:
        if self._ksp.getType() != "preonly":
            other = "leave out the PETSc options" if self._scope.has_options else "loosen --rtol"
            return f"Use --solver lu, or {other}."
        if self._scope.has_options:
            return "Leave out the PETSc options, those in PETSC_OPTIONS too."
        return (
            "The matrix is singular or overflows, or memory ran out. Check k and the impedances, "
            "and that the mesh is in the same unit of length as k."
        )

    def close(self) -> None:
        """Free PETSc's objects, the factors among them."""
        for item in (
            self._ksp,
            self._matrix,
            self._pc_matrix,
            self._solution,
            self._rhs,
            self._residual,
        ):
            item.destroy()
