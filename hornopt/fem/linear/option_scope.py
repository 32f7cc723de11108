"""Lends PETSc's global options to one solver, and restores them for the user's script."""

import ctypes
import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext

from petsc4py import PETSc

from hornopt.core.errors import SolverError
from hornopt.fem.petsc_options import SOLVER_PREFIXES, SolverChoice

log = logging.getLogger(__name__)

_PRIVATE_PREFIX = "hornopt_lu_"  # keeps users' options from a solver that must not see them
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


def reason_in_words(reason: int) -> str:
    """PETSc's name for the reason why a solve has ended."""
    return str(_REASONS.get(reason, reason))


def _was_used(database: PETSc.Options, name: str) -> bool:
    if hasattr(database, "used"):
        return bool(database.used(name))
    used = ctypes.c_int(0)  # older petsc4py does not wrap it
    ctypes.CDLL(PETSc.__file__).PetscOptionsUsed(None, name.encode(), ctypes.byref(used))
    return bool(used.value)


class OptionScope:
    """The options of a `choice` of solver, laid over those of the environment.

    Attributes
    ----------
    prefix
        That of the solver's options.
    chosen
        The user's options, from both places.
    has_options
        Whether any of them concerns a solver.
    """

    def __init__(self, choice: SolverChoice) -> None:
        self.choice, self.prefix = choice, _PRIVATE_PREFIX if choice.options is None else ""
        self._environment = PETSc.Options(self.prefix).getAll()
        self.chosen = choice.over(self._environment)
        if self.chosen and "options_left" not in self.chosen:
            PETSc.Options()["options_left"] = 0  # it would speak at exit, and on stdout
        # The environment may hold options for other parts of a user's script.
        ours = {name for name in self.chosen if name.startswith(SOLVER_PREFIXES)}
        self._unused = ours | set(choice.options or ())
        self.has_options = bool(ours or choice.options)

    @contextmanager
    def applied(self, defaults: Mapping[str, str] | None) -> Iterator[None]:
        """Within the block PETSc reads these options, or the user's in their place; None for none.

        Raises
        ------
        SolverError
            If PETSc fails there.
        """
        try:
            with nullcontext() if defaults is None else self._laid_out({**defaults, **self.chosen}):
                yield
        except PETSc.Error as error:
            lines = [line for line in str(error).splitlines() if "() at " not in line]  # no stack
            detail = " ".join(" ".join(lines).split())
            raise SolverError(f"PETSc failed ({detail}). Check the PETSc options.") from error

    @contextmanager
    def _laid_out(self, options: Mapping[str, str]) -> Iterator[None]:
        database = PETSc.Options(self.prefix)
        before = {name.lower(): value for name, value in database.getAll().items()}
        overruled = {name.lower() for name in self._environment} - options.keys()
        try:
            for name in overruled:
                del database[name]
            for name, value in options.items():
                database[name] = value or None
            yield
            self._unused -= {name for name in self._unused if _was_used(database, name)}
        finally:
            for name in {*options, *overruled}:
                if name in before:
                    database[name] = before[name] or None
                else:
                    del database[name]

    def warn_of_unused(self) -> None:
        """After a solve: log each of the user's options that PETSc has not read, once."""
        for name in sorted(self._unused):
            log.warning(
                "PETSc has not used -%s: it is misspelt, or does not apply to this solver.", name
            )
        self._unused.clear()
