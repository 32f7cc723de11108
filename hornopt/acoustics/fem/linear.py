"""PETSc's KSP on one sparsity pattern: the symbolic factorisation is done once."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from petsc4py import PETSc

from hornopt.acoustics.fem.space import Space
from hornopt.acoustics.seam import Complexes
from hornopt.errors import SolverError

_DIRECT_RESIDUAL = 1e-8
_PRECONDITIONED_SLACK = 1e3  # KSP tests a preconditioned residual; the true one may be larger
_PRIVATE_PREFIX = "hornopt_lu_"
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


def _default_options(method: str, rtol: float) -> dict[str, str]:
    if method == "gmres":
        return {
            "ksp_type": "gmres",
            "ksp_rtol": repr(rtol),
            "ksp_gmres_restart": "200",
            "ksp_max_it": "3000",
            "pc_type": "ilu",
            "pc_factor_levels": "4",
            "pc_factor_mat_ordering_type": "rcm",
        }
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return {"ksp_type": "preonly", "pc_type": "lu"}
    return {
        "ksp_type": "preonly",
        "pc_type": "cholesky",  # with a complex symmetric matrix, this is MUMPS's LDLᵀ
        "pc_factor_mat_solver_type": "mumps",
        # The analysis must not see values, or results would depend on the first matrix solved.
        "mat_mumps_icntl_6": "0",
        "mat_mumps_icntl_8": "0",
        "mat_mumps_icntl_12": "1",
        "mat_mumps_icntl_7": "2",
        "mat_mumps_icntl_14": "50",
    }


class LinearSolver:
    """`method` is "lu" or "gmres". With `options=None`, PETSC_OPTIONS is ignored as well."""

    def __init__(
        self, space: Space, method: str, rtol: float, options: Mapping[str, str] | None
    ) -> None:
        self._prefix = _PRIVATE_PREFIX if options is None else ""
        chosen = PETSc.Options(self._prefix).getAll() | dict(options or {})
        defaults = _default_options(method, rtol)
        if chosen.get("pc_type", "lu") not in ("lu", "cholesky"):
            defaults.pop("pc_factor_mat_solver_type", None)
        self._options = defaults | chosen
        self._values = np.zeros(len(space.columns), np.complex128)
        pattern = space.row_starts.astype(PETSc.IntType), space.columns.astype(PETSc.IntType)
        self._matrix = PETSc.Mat().createAIJWithArrays(
            space.size, (*pattern, self._values), comm=PETSc.COMM_SELF
        )
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        self._matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
        self._solution, self._rhs = self._matrix.createVecs()
        self._residual = self._rhs.duplicate()
        self._ksp = PETSc.KSP().create(PETSc.COMM_SELF)
        self._ksp.setOptionsPrefix(self._prefix or None)
        self._ksp.setOperators(self._matrix)
        with self._configured():
            self._ksp.setFromOptions()
        self.iterations = 0

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Lend our options to PETSc's global database, which the user's script may also use."""
        database = PETSc.Options(self._prefix)
        before = database.getAll()
        try:
            for name, value in self._options.items():
                database[name] = value or None
            yield
        except PETSc.Error as error:
            detail = [line for line in str(error).splitlines() if "() at " not in line]
            raise SolverError(
                f"PETSc failed ({' '.join(' '.join(detail).split())}). Check the PETSc options."
            ) from error
        finally:
            for name in self._options:
                if name in before:
                    database[name] = before[name] or None
                else:
                    del database[name]

    def solve(self, values: Complexes, rhs: Complexes) -> Complexes:
        self._values[:] = values
        self._matrix.assemble()  # tells PETSc that the values have changed
        self._rhs.array[:] = rhs
        self._solution.zeroEntries()  # a warm start would make results depend on history
        with self._configured():
            self._ksp.solve(self._rhs, self._solution)
        self.iterations = self._ksp.getIterationNumber()
        self._check_convergence()
        return np.array(self._solution.array_r)

    def _check_convergence(self) -> None:
        self._matrix.mult(self._solution, self._residual)
        self._residual.axpy(-1, self._rhs)
        residual = self._residual.norm() / self._rhs.norm()
        allowed = _DIRECT_RESIDUAL
        if self._ksp.getType() != "preonly":
            allowed = max(allowed, min(_PRECONDITIONED_SLACK * self._ksp.rtol, 0.9))
        reason = self._ksp.getConvergedReason()
        if reason <= 0 or not residual <= allowed:
            cause = _REASONS.get(reason, reason) if reason <= 0 else "the residual is too large"
            raise SolverError(
                f"the linear solve did not converge ({self._ksp.getType()}: {cause} after "
                f"{self.iterations} iterations, relative residual {residual:.1e}). Use "
                "--solver lu with no PETSc options, or a stronger preconditioner or looser --rtol."
            )

    def close(self) -> None:
        for item in (self._ksp, self._matrix, self._solution, self._rhs, self._residual):
            item.destroy()
