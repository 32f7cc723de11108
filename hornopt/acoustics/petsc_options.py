"""PETSc options as users type them."""

import re
import shlex

from hornopt.errors import InputError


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
