"""The platforms on which jobs run."""

import signal
import sys

from hornopt.core.errors import InstallationError


def require_posix() -> None:
    """Raise an `InstallationError` on Windows, which lacks the signals, locks and forks of jobs."""
    if sys.platform.startswith("win") or not hasattr(signal, "SIGUSR1"):
        raise InstallationError(
            "the commands, hornopt.robust and hornopt.horn need Linux or macOS; on Windows, "
            "install hornopt within WSL. Only `minimize` and the noise estimators run without WSL."
        )
