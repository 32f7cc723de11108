"""The ways of solving one linear system, from the quickest that may suit it to the surest."""

from collections.abc import Mapping
from typing import NamedTuple

from petsc4py import PETSc

from hornopt.fem.petsc_options import SolverChoice

_MOST_NATIVE = {1: 10**7, 2: 6000, 3: 1000}  # unknowns, by dimension; beyond them MUMPS is faster
_FILL_LEVELS = {1: 0, 2: 4, 3: 1}  # of an incomplete factorisation, by dimension
_RESTART = 200
_MOST_ITERATIONS = {"multigrid": 200, "incomplete": 1000, "last": 3000}

# The analysis must not see values, or results would depend on the first matrix that was solved.
_MUMPS = {
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_6": "0",  # no permutation to a heavy diagonal
    "mat_mumps_icntl_8": "7",  # scale each matrix as it is factorised
    "mat_mumps_icntl_12": "1",  # order the plain graph
    "mat_mumps_icntl_14": "60",  # per cent of extra workspace, for pivoting
}
_PATIENT_MUMPS = {"mat_mumps_icntl_14": "600", "mat_mumps_icntl_24": "1"}  # it passes null pivots
_MUMPS_MINIMUM_FILL, _MUMPS_METIS, _MUMPS_OWN_CHOICE = "2", "5", "7"


class Traits(NamedTuple):
    """What is known of a matrix.

    Attributes
    ----------
    size, dimension, ranks
        Its rows, the dimension of its mesh, and the ranks that share it.
    is_symmetric
        Whether it equals its transpose, without conjugation.
    has_diagonal
        Whether no diagonal entry is 0, as some are in a saddle-point problem.
    may_be_elliptic
        Whether it is real and of one field, with a diagonal of one sign.
    """

    size: int
    dimension: int
    ranks: int
    is_symmetric: bool
    has_diagonal: bool
    may_be_elliptic: bool


class LinearMethod(NamedTuple):
    """PETSc's options. If it `rounds`, the preconditioner gets the matrix in single precision."""

    options: dict[str, str]
    rounds: bool = False

    @property
    def passes_null_pivots(self) -> bool:
        """Whether it gives some solution even for a singular matrix."""
        return self.options.items() >= _PATIENT_MUMPS.items()


def methods(choice: SolverChoice, chosen: Mapping[str, str], traits: Traits) -> list[LinearMethod]:
    """Those to try in turn, before the options that the user has `chosen` are laid over each."""
    is_direct = choice.method != "gmres" and chosen.get("ksp_type", "preonly") == "preonly"
    krylov = {"ksp_type": "preonly"} if is_direct else _krylov(choice.rtol, chosen)
    if (own := chosen.get("pc_type", "").lower()) in ("lu", "cholesky"):
        return [LinearMethod(krylov | _factorisations(traits._replace(has_diagonal=False))[-1])]
    if own:  # whose options alone count
        krylov = krylov if "ksp_type" in chosen else _krylov(choice.rtol, chosen)
        return [LinearMethod(krylov | {"pc_gamg_reuse_interpolation": "false"})]
    if "pc_factor_mat_solver_type" in chosen:
        return [LinearMethod(krylov | {"pc_type": "lu"})]
    if is_direct:
        return [LinearMethod(krylov | each) for each in _factorisations(traits)]
    found = []
    if traits.may_be_elliptic and "pc_factor_levels" not in chosen:
        found.append(LinearMethod(krylov | _multigrid()))
    if traits.has_diagonal:
        found.append(LinearMethod(krylov | _incomplete(traits)))
    return [*found, LinearMethod(krylov | _factorisations(traits)[-1], rounds=True)]


def _krylov(rtol: float, chosen: Mapping[str, str]) -> dict[str, str]:
    options = {
        "ksp_type": "gmres",
        "ksp_rtol": repr(rtol),
        "ksp_atol": "0",
        "ksp_gmres_restart": str(_RESTART),
        "ksp_max_it": str(_MOST_ITERATIONS["last"]),
    }
    if chosen.get("ksp_type", "gmres") == "gmres":  # so that the tolerance is of the true residual
        options["ksp_pc_side"] = "right"
    return options


def _multigrid() -> dict[str, str]:
    return {
        "pc_type": "gamg",
        "pc_gamg_reuse_interpolation": "false",  # or results would depend on earlier matrices
        "ksp_max_it": str(_MOST_ITERATIONS["multigrid"]),
    }


def _incomplete(traits: Traits) -> dict[str, str]:
    options = {
        "pc_type": "ilu",
        "pc_factor_levels": str(_FILL_LEVELS[traits.dimension]),
        "pc_factor_mat_ordering_type": "rcm",
    }
    if traits.ranks > 1:
        options = {f"sub_{name}": value for name, value in options.items()} | {"pc_type": "asm"}
    return options | {"ksp_max_it": str(_MOST_ITERATIONS["incomplete"])}


def _factorisations(traits: Traits) -> list[dict[str, str]]:
    """PETSc's own does not pivot, but is the quicker for a small matrix."""
    kind = "cholesky" if traits.is_symmetric else "lu"
    native = {"pc_type": kind, "pc_factor_mat_ordering_type": "nd"}
    is_small = traits.ranks == 1 and traits.size <= _MOST_NATIVE[traits.dimension]
    found = [native] if is_small and traits.has_diagonal else []
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return [*found, {"pc_type": "lu", "pc_factor_nonzeros_along_diagonal": ""}]
    solid = _MUMPS_METIS if PETSc.Sys.hasExternalPackage("metis") else _MUMPS_OWN_CHOICE
    mumps = _MUMPS | {"mat_mumps_icntl_7": solid if traits.dimension == 3 else _MUMPS_MINIMUM_FILL}
    return [*found, mumps | {"pc_type": kind}, mumps | _PATIENT_MUMPS | {"pc_type": "lu"}]
