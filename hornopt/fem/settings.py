"""The settings of PETSc's solvers, which the cases of both horns share."""

from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import BeforeValidator

from hornopt.core.errors import InputError
from hornopt.fem.petsc_options import SolverChoice, parse_petsc_options
from hornopt.files.settings import Fraction, Settings


def _joined(value: Any) -> Any:
    """A table of PETSc options, as the string that PETSc itself would take."""
    if not isinstance(value, dict):
        return value
    return " ".join(f"-{name.lstrip('-')} {str(item).lower()}" for name, item in value.items())


class PetscSolver(Settings):
    rtol: Fraction = 1e-6
    petsc_options: Annotated[str, BeforeValidator(_joined)] = ""

    def choice(self, kind: str, rtol: float | None = None) -> SolverChoice:
        """The user's PETSc options do not reach "reference" and "smooth": LU and the sweep."""
        if kind in ("reference", "reference-sweep"):
            return SolverChoice("lu" if kind == "reference" else "sweep", options=None)
        stated = self.model_fields_set & {"kind", "rtol"} | (
            {"rtol"} if rtol not in (None, self.rtol) else set()
        )
        options = parse_petsc_options(self.petsc_options)
        return SolverChoice(kind, rtol or self.rtol, options, frozenset(stated))


def check_petsc(case: Any) -> Iterator[str]:
    try:
        parse_petsc_options(case.solver.petsc_options)
    except InputError as error:
        yield f"solver.petsc_options: {error}"
