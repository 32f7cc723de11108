"""The errors that hornopt raises on purpose. Each message names the cause and the fix."""

import difflib
from collections.abc import Iterable

__all__ = ["HornoptError", "InputError", "InstallationError", "SimulationError", "SolverError"]


class HornoptError(Exception):
    """The base class of the errors that hornopt raises on purpose.

    It means that a job could not be done, and its message names the cause and the fix. The command
    line prints the message and exits with status 1, or with 2 for an `InputError`.
    """


class InputError(HornoptError, ValueError):
    """An argument or a file is wrong.

    It is also a `ValueError`. The command line exits with status 2.

    Examples
    --------
    >>> import hornopt
    >>> try:
    ...     hornopt.minimize(sum, [0.0], method="gp-lss")
    ... except hornopt.InputError as error:
    ...     print(error)
    there is no method 'gp-lss'; did you mean 'gp-ls'?
    """


class SolverError(HornoptError, RuntimeError):
    """A computation did not reach an answer that can be trusted.

    For example, a linear solver failed, or a shape could not be meshed. It is also a
    `RuntimeError`. The command line exits with status 1.
    """


class SimulationError(HornoptError, RuntimeError):
    """A user's model failed, and the job cannot continue without that simulation.

    For example, the model failed at the starting design. A failure at a trial design does not
    raise this error: the search only rejects that design. The error is also a `RuntimeError`. The
    command line exits with status 1.
    """


class InstallationError(HornoptError, RuntimeError):
    """Something that the job needs is missing from the environment, or is unusable.

    For example, solving a horn needs DOLFINx, and DOLFINx does not load. The error is also a
    `RuntimeError`. The command line exits with status 1.
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint for a misspelt `word`: the nearest of the `known` names, or else all of them."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names)}"
