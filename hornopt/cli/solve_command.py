"""What a model fills to offer `hornopt solve`."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

from hornopt.studies.study import Context, Result


@dataclass(frozen=True)
class SolveCommand(ABC):
    """The flags that a model takes, as the fields of a dataclass. Any others are refused.

    These are the ones that all take. Each holds what was typed, or None.
    """

    case: Path | None
    design: str | None
    solver: str | None
    rtol: str | None
    petsc: str | None
    out: Path | None

    @abstractmethod
    def run(self, context: Context) -> tuple[Result, str]:
        """Check the flags, and solve. Every rank calls this.

        Parameters
        ----------
        context
            The ranks, and where to show progress.

        Returns
        -------
        dict
            The JSON keys.
        str
            The same for the terminal.

        Raises
        ------
        InputError
            If a flag or the case is wrong.
        """
