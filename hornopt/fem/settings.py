"""The table [solver] of a finite element model's case, and the solvers that it then offers."""

import shlex
from collections.abc import Callable, Iterator, Mapping
from typing import Annotated, Any, ClassVar

from pydantic import BeforeValidator

from hornopt.core.errors import InputError
from hornopt.fem.petsc_options import (
    SolverChoice,
    linear_options,
    option_value,
    parse_petsc_options,
)
from hornopt.files.settings import Fraction, Settings
from hornopt.robust.simulation.model import Model
from hornopt.robust.simulation.solvers import Solver, Solvers

# Besides the kinds that users choose: LU and the sweep, which no PETSc option reaches.
REFERENCE, REFERENCE_SWEEP = "reference", "reference-sweep"
_REFERENCE_METHODS = {REFERENCE: "lu", REFERENCE_SWEEP: "sweep"}


def as_option_text(value: Any) -> Any:
    """A table of PETSc options, as the string that PETSc itself would take."""
    if not isinstance(value, Mapping):
        return value
    words = {str(name).lstrip("-"): option_value(str(name), item) for name, item in value.items()}
    return " ".join(f"-{name} {word and shlex.quote(word)}" for name, word in words.items())


class SolverTable(Settings):
    """[solver]. A model narrows `kind` to those that it has.

    Attributes
    ----------
    default_kind
        The one that a study takes where the case names none.
    labels
        The name of each kind in a sentence.
    """

    default_kind: ClassVar[str] = "lu"
    labels: ClassVar[dict[str, str]] = {"lu": "LU", "gmres": "GMRES", "sweep": "the sweep"}

    rtol: Fraction = 1e-6
    petsc_options: Annotated[str, BeforeValidator(as_option_text)] = ""
    kind: str | None = None

    def chosen(self, for_its_noise: bool = False) -> str:
        """The stated kind; or else the default, or GMRES if the solver's noise is to be studied."""
        return self.kind or ("gmres" if for_its_noise else self.default_kind)

    def choice(self, kind: str, rtol: float | None = None) -> SolverChoice:
        """What PETSc is told for this kind. `rtol` replaces the table's own."""
        if kind in _REFERENCE_METHODS:
            return SolverChoice(_REFERENCE_METHODS[kind], options=None)
        stated = self.model_fields_set & {"kind", "rtol"}
        if rtol not in (None, self.rtol):
            stated.add("rtol")
        options = linear_options(self.petsc_options)
        return SolverChoice(kind, rtol or self.rtol, options, frozenset(stated))

    def offered(
        self, kind: str, model_on: Callable[[str, float | None], Model], noise_free: str = REFERENCE
    ) -> Solvers:
        """The solvers of a model that runs on `kind`, given as ``model_on(kind, rtol)``."""

        def solver(kind: str, rtol: float | None) -> Solver:
            return Solver(kind, self.labels[kind], model_on(kind, rtol), rtol)

        return Solvers(
            chosen=solver(kind, self.rtol if kind == "gmres" else None),
            reference=Solver("lu", self.labels["lu"], model_on(REFERENCE, None)),
            noise_free=model_on(noise_free, None),
            iterative=lambda rtol: solver("gmres", rtol),
        )

    def problems(self) -> Iterator[str]:
        """What is wrong with the PETSc options."""
        try:
            parse_petsc_options(self.petsc_options)
        except InputError as error:
            yield f"solver.petsc_options: {error}"
