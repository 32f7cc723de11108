"""The commands, and the one place where errors become a message and an exit status."""

import io
import json
import os
import sys
import time
import traceback
from typing import Annotated

import typer

from hornopt._version import __version__
from hornopt.cli import (
    evaluate,
    flags,
    noise,
    optimize,
    project,
    reproduce,
    sensitivity,
    solve,
    taylor,
    tradeoff,
)
from hornopt.core.errors import HornoptError
from hornopt.optimize.run.status import Stop
from hornopt.parallel.failure import end_job, exit_status
from hornopt.parallel.launcher import ForeignLauncherError, launched_as

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
for command in (
    optimize.optimize,
    solve.solve,
    evaluate.evaluate,
    sensitivity.sensitivity,
    tradeoff.tradeoff,
    taylor.taylor,
    noise.noise,
    noise.ecnoise,
    reproduce.reproduce,
    project.report,
    project.init,
    project.mesh,
    project.doctor,
):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _top(
    context: typer.Context,
    version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    """Optimise a PDE or a simulator under noise and uncertainty.

    `hornopt init` writes a case, a TOML file that states the problem, and `hornopt optimize` runs
    it. Without a case, the commands work on the acoustic horn of Lou, Sun and Nocedal's paper.
    """
    if version or context.invoked_subcommand is None:
        print(f"hornopt {__version__}" if version else context.get_help())
        raise typer.Exit


def _explain(error: BaseException) -> tuple[str, int]:
    if hasattr(error, "format_message"):  # Typer's complaints about the command line
        return f"{error.format_message()} See `hornopt --help`, or a command's --help.", 2
    if isinstance(error, flags.Stopped):
        return str(error), error.status
    if isinstance(error, HornoptError):
        return str(error), exit_status(error)
    if isinstance(error, Stop):
        return "stopped before there was a result.", 1
    if isinstance(error, MemoryError):
        return "out of memory. Use fewer ranks per node, fewer samples, or a coarser model.", 1
    if isinstance(error, OSError):
        return f"{error}. Check the path, its permissions and the free space.", 1
    return f"unexpected {type(error).__name__}: {error}. HORNOPT_DEBUG=1 shows a traceback.", 1


def _fail(error: BaseException) -> int:
    message, status = _explain(error)

    def report() -> None:
        if os.environ.get("HORNOPT_DEBUG"):
            traceback.print_exception(error)
        print(f"hornopt: error: {message}", file=sys.stderr, flush=True)
        if "--json" in sys.argv:
            print(json.dumps({"error": message, "exit_status": status}), flush=True)

    # Without MPI, only the launcher's variables tell which process should speak for all.
    is_everyones = isinstance(error, ForeignLauncherError) or hasattr(error, "format_message")
    if is_everyones and launched_as()[0] > 0:
        time.sleep(3)  # a launcher may kill the first process as soon as another fails
    else:
        end_job(report, status)
    return status


def main() -> None:
    """Run the command line, and exit with 0 if done, 1 if failed, or 2 for bad input."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # batch jobs often run in the C locale
    try:
        status = app(prog_name="hornopt", standalone_mode=False) or 0
    except (KeyboardInterrupt, typer.Abort):
        status = 130
    except (Exception, Stop) as error:
        status = _fail(error)
    if status == 130:  # Typer's own answer to Ctrl-C
        status = _fail(HornoptError("interrupted"))
    sys.exit(status)
