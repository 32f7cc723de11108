"""Arguments that several commands share. Numbers stay text here: the case reads and checks them."""

from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

from hornopt.acoustics.seam import Reals
from hornopt.errors import InputError, suggestion
from hornopt.files.cells import to_number
from hornopt.horn.case import Case
from hornopt.horn.case_file import load_case
from hornopt.horn.tables import as_design, read_design
from hornopt.parallel.stopping import parse_duration


def option(metavar: str, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


CaseFile = Annotated[
    Path | None,
    typer.Argument(
        metavar="[CASE.toml]",
        help="A case, as `hornopt init` writes; flags override it.",
        show_default=False,
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object, and nothing else.")]
Design = Annotated[
    str | None,
    option(
        "B1,B2,...", "Half-widths, or a file or run folder that holds them. Default: the start."
    ),
]
Solver = Annotated[str | None, option("lu|gmres|reduced", "The solver.")]
Rtol = Annotated[str | None, option("T", "The relative tolerance of GMRES. Default: 1e-6.")]
Petsc = Annotated[str | None, option("OPTIONS", "PETSc options, as in '-pc_factor_levels 6'.")]
Samples = Annotated[str | None, option("N", "Samples in one call of the objective.")]
Seed = Annotated[str | None, option("S", "The seed of all random draws. Default: 0.")]
Out = Annotated[Path | None, option("DIR", "The folder to write. Default: a new one in runs/.")]
WallTime = Annotated[
    str | None, option("TIME", "Stop cleanly after this long: 45m, 1.5h, 02:30:00.")
]


def solver_table(
    solver: str | None, rtol: str | None = None, petsc: str | None = None
) -> dict[str, Any]:
    return {"kind": solver, "rtol": rtol, "petsc_options": petsc}


def case_and_design(
    path: Path | None, design: str | None, **tables: dict[str, Any]
) -> tuple[Case, Reals]:
    """The length of the design sets the number of stations where the case does not."""
    case = load_case(path, **tables)
    if design is None:
        return case, case.start
    widths = read_design(design)
    if case.stated_stations is None:
        case = load_case(case, geometry={"stations": widths.size})
    return case, as_design(widths, case.shape.stations)


def positive(text: str, flag: str, infinite: str = "") -> float:
    """`infinite` says what inf means, where it is allowed."""
    value = None if "," in text else to_number(text.strip())
    if value is None or not value > 0 or (np.isinf(value) and not infinite):
        other = f", or inf for {infinite}" if infinite else ""
        raise InputError(f"{flag} must be a positive number{other}, not '{text}'")
    return value


def choice(text: str, flag: str, known: tuple[str, ...]) -> str:
    if text.lower() not in known:
        raise InputError(f"{flag} cannot be '{text}'; {suggestion(text, known)}")
    return text.lower()


def refuse(reason: str, **flags: object) -> None:
    """A flag that would have no effect is an error, since its user expects one."""
    given = [
        f"--{name.replace('_', '-')}"
        for name, value in flags.items()
        if value not in (None, False, [])
    ]
    if given:
        raise InputError(f"{', '.join(given)} {reason}")


def seconds(wall_time: str | None) -> float | None:
    return None if wall_time is None else parse_duration(wall_time)
