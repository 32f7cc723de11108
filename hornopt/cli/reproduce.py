"""`hornopt reproduce`."""

import re
from typing import Annotated

import typer

from hornopt.cli import flags
from hornopt.cli.output import Output, aligned
from hornopt.core.errors import InputError
from hornopt.horn.case import load_case
from hornopt.paper.experiments import FIGURES
from hornopt.parallel.team import world
from hornopt.parallel.wall_time import seconds_allowed


def _figures(choices: list[str]) -> list[int]:
    numbers: set[int] = set()
    for word in re.split(r"[,\s]+", " ".join(choices).strip(", ")):
        match = re.fullmatch(r"(\d{1,2})(?:-(\d{1,2}))?", word)
        span = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not span or not set(span) <= FIGURES.keys():
            raise InputError(f"there is no figure '{word}'; choose from 1 to 11, as in 2,5-8")
        numbers.update(span)
    return sorted(numbers)


def reproduce(
    case: flags.CaseFile = None,
    figure: Annotated[
        list[str] | None, flags.option("N", "Figures, as in 5 or 2,5-8. Default: all.")
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(
            min=1, max=1000, metavar="COUNT", help="The number of runs behind each curve."
        ),
    ] = 1,
    seed: Annotated[str | None, flags.option("S", "The first seed. Default: 0.")] = None,
    quick: Annotated[
        bool, typer.Option("--quick", help="A small version, to try things out.")
    ] = False,
    solver: flags.SolverKind = None,
    out: flags.Out = None,
    wall_time: flags.WallTime = None,
    stopped_status: flags.StoppedStatus = None,
    strict: flags.Strict = False,
    as_json: flags.Json = False,
) -> None:
    """Redraw the paper's Figures 1 to 11, and test its claims.

    Finished runs in --out are kept, so the same command continues a stopped job.
    """
    team = world()
    from hornopt.paper import reproduce as paper

    stopped_status = flags.status_if_stopped(stopped_status, strict)
    with Output(as_json, team.is_root) as output, flags.stopping_with(stopped_status):
        tables = {"solver": {"kind": solver}, "optimizer": {"seed": seed}}
        settings = team.once(lambda: load_case(case, **tables))
        first, seconds = settings.optimizer.seed, team.once(lambda: seconds_allowed(wall_time))
        numbers = _figures(figure) if figure else list(FIGURES)
        job = paper.Reproduction(numbers, range(first, first + seeds), quick, out, seconds)
        result = paper.reproduce(settings, job, team, output.progress)
        rows = [
            (f"Fig. {each['figure']}", each["verdict"], "{claim} ({measured})".format(**each))
            for each in result["claims"]
        ]
        lines = [aligned(rows)] if rows else []
        if rows and quick:
            lines.append("These quick runs are too short to judge the paper by.")
        output.finish(result, "\n".join([*lines, f"The figures are on the page {result['page']}"]))
