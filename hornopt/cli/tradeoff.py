"""`hornopt tradeoff`."""

import math
from typing import Annotated

import numpy as np
import typer

from hornopt.cli import flags
from hornopt.cli.models import load_any, study_type
from hornopt.cli.optimize import progress_note
from hornopt.cli.output import Output, aligned
from hornopt.core.errors import InputError
from hornopt.files.lists import parse_list_or_range
from hornopt.optimize.run.driver import Run
from hornopt.parallel.team import world
from hornopt.parallel.wall_time import seconds_allowed
from hornopt.studies.optimization import Job
from hornopt.studies.tradeoff import MOST_LIMITS, described, find_limit, trace_curve, verdict


def tradeoff(
    limits: Annotated[
        str,
        flags.option(
            "LOW:HIGH:COUNT", "The values of the limit: a range, or a list such as 120,150."
        ),
    ],
    case: flags.CaseFile = None,
    output: Annotated[str | None, flags.option("NAME", "The output whose limit varies.")] = None,
    which: Annotated[
        int | None,
        typer.Option(
            min=1, metavar="N", help="If the output has several limits: which one, counted from 1."
        ),
    ] = None,
    budget: Annotated[
        str | None, flags.option("COUNT", "The maximum number of simulations at each limit.")
    ] = None,
    seed: flags.Seed = None,
    solver: flags.SolverKind = None,
    out: flags.Out = None,
    resume: flags.GoesOn = False,
    reuse: flags.Reuse = None,
    batch: flags.Batch = None,
    accept_changes: flags.AcceptChanges = False,
    wall_time: flags.WallTime = None,
    stopped_status: flags.StoppedStatus = None,
    strict: flags.Strict = False,
    workers: flags.Workers = 1,
    as_json: flags.Json = False,
) -> None:
    """Trace the best objective as one limit varies.

    Each value of the limit gets its own run and check. The runs share their simulations.
    """
    team = world()
    if (
        values := parse_list_or_range(limits, math.isfinite, np.linspace, MOST_LIMITS)
    ) is None or values.size > MOST_LIMITS:
        raise InputError(
            f"--limits must be LOW:HIGH:COUNT, as in 120:180:7, or numbers such as 120,150; with "
            f"at most {MOST_LIMITS} values"
        )
    distinct = sorted({float(f"{value:.12g}") for value in values})
    optimizer = {"seed": seed, "budget": budget, "batch": batch}
    tables = {"optimizer": optimizer, "solver": flags.solver_table(solver)}
    stopped_status = flags.status_if_stopped(stopped_status, strict)
    with Output(as_json, team.is_root) as shown, flags.stopping_with(stopped_status):

        def watch(limit: float, run: Run, share: float) -> None:
            shown.progress(f"At the limit {limit:g}", share, 1, progress_note(run))

        settings = team.once(lambda: load_any(case, **tables))
        limit = team.once(lambda: find_limit(settings, output, which))
        job = Job(
            out, True, team.once(lambda: seconds_allowed(wall_time)), accept_changes, reuse or ()
        )
        context = shown.context(team, workers, case)
        model = study_type(settings.model.kind)
        result = trace_curve(
            model, lambda: settings.opened(team), limit, distinct, job, context, watch
        )
        last_word = "" if result["success"] else verdict(result)
        shown.finish(result, f"{aligned(described(result))}\nFolder  {result['out']}", last_word)
    if not result["finished"]:
        flags.exit_with(stopped_status, team)
    elif strict and not result["success"]:
        flags.exit_with(flags.NO_SUCCESS, team)
