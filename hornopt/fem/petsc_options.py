"""PETSc options: as users type them, and how they rank against the environment's."""

import logging
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

from hornopt.core.errors import InputError

log = logging.getLogger(__name__)

SOLVER_PREFIXES = ("ksp_", "pc_", "mat_")  # of the options that concern a linear solver
_NEWTON_PREFIXES = ("snes_", "npc_")  # of PETSc's nonlinear solvers, which we do not use
_DECISIVE_OPTIONS = ("ksp_type", "pc_type", "ksp_rtol", "ksp_atol")  # change method or accuracy


@dataclass(frozen=True)
class SolverChoice:
    """How linear systems are to be solved.

    Attributes
    ----------
    method
        "lu", "sweep" or "gmres".
    rtol
        The relative tolerance of GMRES.
    options
        The PETSc options that the user typed. None makes a reference solver, which the options
        in the environment do not reach either.
    stated
        Which of the settings "kind" and "rtol" the user chose. These overrule the environment.
    """

    method: str = "lu"
    rtol: float = 1e-6
    options: Mapping[str, str] | None = field(default_factory=dict)
    stated: frozenset[str] = frozenset()

    def over(self, environment: Mapping[str, str | None]) -> dict[str, str]:
        """The user's options laid over those of the `environment`, without our own defaults.

        It warns of options in the environment that are overruled, or that change the solver.
        """
        typed = dict(self.options or {})
        found = {name.lower(): value or "" for name, value in environment.items()}
        found = {name: value for name, value in found.items() if name not in typed}
        overruled = [name for name, value in found.items() if self._overrules(name, value.lower())]
        for name in overruled:
            value = found.pop(name)
            log.warning(
                "PETSC_OPTIONS has -%s %s, which is ignored: your own choice wins.", name, value
            )
        changed = [f"-{name} {found[name]}" for name in _DECISIVE_OPTIONS if name in found]
        if changed:
            log.warning("PETSC_OPTIONS changes the solver: %s.", " ".join(changed))
        if "ksp_rtol" in typed and "rtol" in self.stated:
            log.warning("The PETSc option -ksp_rtol %s overrides rtol.", typed["ksp_rtol"])
        return found | typed

    def _overrules(self, name: str, value: str) -> bool:
        """Whether this option of the environment contradicts a setting that the user stated."""
        if name in ("ksp_rtol", "ksp_atol"):
            return "rtol" in self.stated
        if "kind" not in self.stated:
            return False
        if name == "ksp_type":
            expected = "gmres" if self.method == "gmres" else "preonly"
            return expected not in value
        if name == "pc_type":
            return self.method != "gmres" and value not in ("lu", "cholesky")
        return False


def option_value(name: str, value: object) -> str:
    """The value of an option as PETSc takes it; '' for a flag."""
    # PETSc knows its types in lower case alone. Other values, such as paths, keep their capitals.
    is_type = name.lower().endswith("_type") and "python" not in name.lower()
    if isinstance(value, bool) or is_type:
        return str(value).lower()
    return "" if value is None else str(value)


def linear_options(text: str) -> dict[str, str]:
    """`parse_petsc_options`, less those of PETSc's nonlinear solvers, which get a warning."""
    options = parse_petsc_options(text)
    if idle := [name for name in options if name.startswith(_NEWTON_PREFIXES)]:
        listed = ", ".join(f"-{name}" for name in idle)
        log.warning("hornopt uses its own Newton solver, so %s will have no effect.", listed)
    return {name: value for name, value in options.items() if name not in idle}


def parse_petsc_options(text: str) -> dict[str, str]:
    """Options such as '-ksp_monitor -pc_factor_levels 6' as a mapping; a flag's value is ''.

    Raises
    ------
    InputError
        If a quote is left open, or a value follows no option.
    """
    options: dict[str, str] = {}
    name = None
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"{str(error).lower()}; close the quotes") from None
    for word in words:
        if re.match(r"-[A-Za-z]", word):
            name = word[1:].lower()
            options[name] = ""
        elif name is None:
            raise InputError(
                f"'{word}' follows no option name; write PETSc options as in '-pc_factor_levels 6'"
            )
        else:
            options[name] = option_value(name, word)
            name = None
    return options
