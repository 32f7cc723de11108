"""The `hornopt` command: parse, call, print."""

import sys

from hornopt.core.errors import InstallationError
from hornopt.core.platforms import require_posix

__all__ = ["main"]


def main() -> None:
    """Run the command line, and exit with 0 if done, 1 if failed, or 2 for bad input."""
    try:
        require_posix()
    except InstallationError as error:
        sys.exit(f"hornopt: error: {error}")
    from hornopt.cli import app  # which would not load there

    app.main()
