"""Arguments that several commands share. Numbers stay text here: the case reads and checks them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from hornopt.core.arrays import Reals
from hornopt.core.errors import HornoptError, InputError, suggestion
from hornopt.files.cells import to_number
from hornopt.optimize.run.status import Stop
from hornopt.parallel.team import Team
from hornopt.robust.sampling.kinds import as_sample_count
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import amended
from hornopt.studies.designs import read_design


def option(metavar: str, text: str, *names: str) -> Any:
    """A flag for Typer. Its default is told in the `text`, since a case may change it."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


CaseFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[CASE.toml]",
        help="The case file, as `hornopt init` writes it. Flags override its settings.",
        show_default=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Design = Annotated[
    str | None,
    option("X1,X2,...", "The design: numbers, a file or a run folder. Default: the case's start."),
]
SolverKind = Annotated[
    str | None,
    option(
        "lu|gmres|sweep|reduced", "The linear solver of a horn or a PDE. A PDE has no `reduced`."
    ),
]
Rtol = Annotated[str | None, option("T", "The relative tolerance of GMRES. Default: 1e-6.")]
Petsc = Annotated[str | None, option("OPTIONS", "PETSc options, as in '-pc_factor_levels 6'.")]
Samples = Annotated[
    str | None, option("N", "The number of samples on which the objective is estimated.")
]
Seed = Annotated[str | None, option("S", "The seed of all random draws. Default: 0.")]
Out = Annotated[Path | None, option("DIR", "The folder to write. Default: a new one in runs/.")]
Workers = Annotated[
    int,
    typer.Option(
        min=1, max=4096, metavar="N", help="Share the simulations over N processes, without MPI."
    ),
]
WallTime = Annotated[
    str | None,
    option(
        "TIME",
        "Save and stop after this time, such as 45m, 1.5h or 02:30:00. Default: SLURM's limit.",
    ),
]
StoppedStatus = Annotated[
    int | None,
    typer.Option(
        min=0, max=255, metavar="N", help="Exit with this status if the job is stopped early."
    ),
]
Strict = Annotated[
    bool, typer.Option("--strict", help="Exit with status 3 if the job ends without success.")
]
Reuse = Annotated[
    list[Path] | None,
    option(
        "DIR|TABLE",
        "Use the simulations of an earlier run or study, or of a table. May be repeated.",
    ),
]
AcceptChanges = Annotated[
    bool,
    typer.Option("--accept-changes", help="Resume or reuse although the model's files changed."),
]
GoesOn = Annotated[
    bool, typer.Option("--resume", help="Has no effect: a job always continues the work in --out.")
]
Batch = Annotated[
    str | None, option("N", "Ask for N simulations at a time, such as twice the number of workers.")
]
NO_SUCCESS = 3  # the exit status under --strict


def solver_table(
    solver: str | None, rtol: str | None = None, petsc: str | None = None
) -> dict[str, Any]:
    """The keys of [solver] that three flags override."""
    return {"kind": solver, "rtol": rtol, "petsc_options": petsc}


def case_and_design[C: BaseCase](
    team: Team,
    path: Path | None,
    design: str | None,
    load: Callable[..., C],
    **tables: dict[str, Any],
) -> tuple[C, Reals]:
    """The case that `load` reads under these overrides, and the design of --design or its start.

    Every rank calls this, and the root alone reads the two.
    """
    case = team.once(lambda: load(path, **tables)).opened(team)
    if design is None:
        return case, case.start
    x = team.once(lambda: read_design(design, case))
    fitted = team.everywhere(lambda: amended(case, **case.fitted_to(x)))
    fitted.check_design(x)
    return fitted, x


def positive(text: str, flag: str, infinite: str = "") -> float:
    """A flag's positive number. `infinite` says what inf means, where that is allowed."""
    value = None if "," in text else to_number(text.strip())
    if value is None or not value > 0 or (np.isinf(value) and not infinite):
        other = f", or inf for {infinite}" if infinite else ""
        raise InputError(f"{flag} must be a positive number{other}, not '{text}'")
    return value


def sample_count(text: str) -> int:
    """The number of --samples, where it overrides no key."""
    return as_sample_count(positive(text, "--samples"))


def choice(text: str, flag: str, known: tuple[str, ...]) -> str:
    """A flag's word in lower case, which must be one of those `known`."""
    if text.lower() not in known:
        raise InputError(f"{flag} cannot be '{text}'; {suggestion(text, known)}")
    return text.lower()


def refuse(reason: str, **flags: object) -> None:
    """Raise if any of these flags is given: its user expects an effect that it cannot have."""
    given = [
        f"--{name.replace('_', '-')}"
        for name, value in flags.items()
        if value not in (None, False, [])
    ]
    if given:
        raise InputError(f"{', '.join(given)} {reason}")


class Stopped(HornoptError):
    """A stop before there was a result, with the exit status that was asked for."""

    def __init__(self, status: int | None) -> None:
        super().__init__(
            "stopped before there was a result. Finished work is kept; run it again to continue."
        )
        self.status = 1 if status is None else status


@contextmanager
def stopping_with(status: int | None) -> Iterator[None]:
    """Turn a stop that comes before any result into the exit status of --stopped-status."""
    try:
        yield
    except Stop:
        raise Stopped(status) from None


def status_if_stopped(stopped_status: int | None, strict: bool) -> int | None:
    """The exit status of a job that is stopped, if a flag sets one. --stopped-status goes first."""
    return NO_SUCCESS if strict and stopped_status is None else stopped_status


def exit_with(status: int | None, team: Team) -> None:
    """End a job that has printed its result with this exit status, unless that is 0 or None."""
    if status:
        team.once(lambda: None)  # a launcher may kill the root as soon as another rank exits
        raise typer.Exit(status)
