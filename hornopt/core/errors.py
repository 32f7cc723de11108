"""The errors that hornopt raises on purpose. Each message names the cause and the fix."""

import difflib
from collections.abc import Iterable

__all__ = ["HornoptError", "InputError", "InstallationError", "SimulationError", "SolverError"]


class HornoptError(Exception):
    """A job could not be done; the command line exits with status 1."""


class InputError(HornoptError, ValueError):
    """An argument or a file is wrong; the command line exits with status 2."""


class SolverError(HornoptError, RuntimeError):
    """A computation did not reach an answer that can be trusted."""


class SimulationError(HornoptError, RuntimeError):
    """A user's model failed where the job cannot go on without it."""


class InstallationError(HornoptError, RuntimeError):
    """Something that the job needs is missing from the environment, or unfit."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """Point from an unknown name to the nearest known one, or else list them all."""
    names = list(known)
    close = difflib.get_close_matches(word.lower(), names, n=1)
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(names)}"
