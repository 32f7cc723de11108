"""PETSc options: as users type them, and how they rank against the environment's."""

import logging
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field

from hornopt.core.errors import InputError

log = logging.getLogger(__name__)

SOLVER_PREFIXES = ("ksp_", "pc_", "mat_")


@dataclass(frozen=True)
class SolverChoice:
    """`method` is "lu", "sweep" or "gmres". `stated` is what the user chose: "kind", "rtol".

    With `options=None` it is the yardstick, which the environment does not reach either.
    """

    method: str = "lu"
    rtol: float = 1e-6
    options: Mapping[str, str] | None = field(default_factory=dict)
    stated: frozenset[str] = frozenset()

    def over(self, environment: Mapping[str, str | None]) -> dict[str, str]:
        """The options that are not ours. What the user has typed wins over the environment."""
        typed = dict(self.options or {})
        found = {name.lower(): value or "" for name, value in environment.items()}
        found = {name: value for name, value in found.items() if name not in typed}
        for name in [name for name, value in found.items() if self._overrules(name, value.lower())]:
            log.warning(
                "PETSC_OPTIONS has -%s %s, and your own choice wins.", name, found.pop(name)
            )
        changed = [
            f"-{n} {found[n]}"
            for n in ("ksp_type", "pc_type", "ksp_rtol", "ksp_atol")
            if n in found
        ]
        if changed:
            log.warning("PETSC_OPTIONS changes the solver: %s.", " ".join(changed))
        if "ksp_rtol" in typed and "rtol" in self.stated:
            log.warning("The PETSc option -ksp_rtol %s takes the place of rtol.", typed["ksp_rtol"])
        return found | typed

    def _overrules(self, name: str, value: str) -> bool:
        if name in ("ksp_rtol", "ksp_atol"):
            return "rtol" in self.stated
        if "kind" in self.stated and name == "ksp_type":
            return ("gmres" if self.method == "gmres" else "preonly") not in value
        is_direct = value in ("lu", "cholesky")
        return (
            "kind" in self.stated and name == "pc_type" and self.method != "gmres" and not is_direct
        )


def parse_petsc_options(text: str) -> dict[str, str]:
    """'-ksp_monitor -pc_factor_levels 6' as a mapping; a flag's value is ''."""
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
            raise InputError(f"'{word}' follows no option; write them as in '-pc_factor_levels 6'")
        else:
            options[name], name = word, None
    return options
