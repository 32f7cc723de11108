"""`hornopt optimize`."""

import math
from typing import Annotated, Any

import typer

from hornopt.cli import flags
from hornopt.cli.flags import option
from hornopt.cli.models import load_any, study_type
from hornopt.cli.output import Output, aligned
from hornopt.core.errors import InputError
from hornopt.files.atomic import plain
from hornopt.optimize.run.driver import Run
from hornopt.parallel.team import world
from hornopt.parallel.wall_time import seconds_allowed
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import amended
from hornopt.studies.designs import read_design
from hornopt.studies.optimization import Job, optimize_case
from hornopt.studies.result_words import describe, verdict
from hornopt.studies.run_folder import RunFolder


def progress_note(run: Run) -> str:
    """Where a run stands."""
    f, effort, holds = run.history.last("f"), run.history.last("effort"), run.history.holds[-1]
    objective = "" if math.isnan(f) else f" rough objective {f:.4g},"  # a yield has none at first
    limits = {0.0: " requirements do not hold yet,", 1.0: " requirements hold,"}.get(holds, "")
    return f"iteration {run.iterations},{objective}{limits} {effort:,.0f} simulations"


def optimize(
    case: flags.CaseFile = None,
    method: Annotated[
        str | None,
        option(
            "gp-ls|gp-ls-cal|gp-f|gp-qn|auto",
            "The optimiser. Default: gp-ls for the paper's horn, and auto for other models.",
        ),
    ] = None,
    gradient: Annotated[
        str | None,
        option(
            "adjoint|forward|central",
            "The model's own gradient, or finite differences. Default: adjoint, if there is one.",
        ),
    ] = None,
    sampling: Annotated[
        str | None,
        option(
            "adaptive|consistent|fresh",
            "adaptive: one batch of samples that grows. consistent: a new batch in each iteration. "
            "fresh: a new batch in each call.",
        ),
    ] = None,
    solver: flags.SolverKind = None,
    samples: Annotated[
        str | None,
        option("N", "The samples in each batch of the search. It ends adaptive sampling."),
    ] = None,
    iterations: Annotated[str | None, option("K", "The maximum number of iterations.")] = None,
    budget: Annotated[
        str | None,
        option("COUNT", "The maximum number of simulations, including the check of the answer."),
    ] = None,
    seed: flags.Seed = None,
    start: Annotated[
        str | None, option("X1,X2,...", "The starting design: numbers, a file or a run folder.")
    ] = None,
    initial_step: Annotated[
        str | None, option("ALPHA", "For gp-*: the first trial step length, alpha_0.")
    ] = None,
    relaxation: Annotated[
        str | None, option("EPS", "For gp-*: the relaxation of the line search, epsilon_A.")
    ] = None,
    interval: Annotated[
        str | None, option("H|adaptive", "For gp-*: the finite difference interval.")
    ] = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    out: flags.Out = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Continue the run in --out, or start it if there is none."),
    ] = False,
    reuse: flags.Reuse = None,
    batch: flags.Batch = None,
    accept_changes: flags.AcceptChanges = False,
    wall_time: flags.WallTime = None,
    stopped_status: flags.StoppedStatus = None,
    strict: flags.Strict = False,
    workers: flags.Workers = 1,
    as_json: flags.Json = False,
) -> None:
    """Optimise a case, and write a run folder."""
    team = world()
    if resume and out is None:
        raise InputError("--resume needs the run's folder; add --out DIR")
    if accept_changes and not (resume or reuse):
        raise InputError("--accept-changes needs an earlier run; add --resume or --reuse")
    tables: dict[str, dict[str, Any]] = {
        "objective": {"samples": samples, "sampling": sampling},
        "solver": flags.solver_table(solver, rtol, petsc),
        "optimizer": {
            "method": method,
            "gradient": gradient,
            "seed": seed,
            "iterations": iterations,
            "budget": budget,
            "batch": batch,
            "initial_step": initial_step,
            "relaxation": relaxation,
            "interval": interval,
        },
    }

    def settle_case() -> BaseCase:
        """The case under the flags. A run that is resumed without one has its own."""
        folder = RunFolder(out) if out and resume and not case else None
        stored = load_any(folder.case) if folder and folder.has_case else None
        return folder.continued(stored, tables) if folder and stored else load_any(case, **tables)

    stopped_status = flags.status_if_stopped(stopped_status, strict)
    with Output(as_json, team.is_root) as output, flags.stopping_with(stopped_status):

        def watch(run: Run, share: float) -> None:
            output.progress("Optimising", share, 1, progress_note(run))

        seconds = team.once(lambda: seconds_allowed(wall_time))
        job = Job(out, resume, seconds, accept_changes, reuse or ())
        context = output.context(team, workers, case)
        settings = team.once(settle_case).opened(team)
        if start:
            design = {"start": team.once(lambda: read_design(start, settings)).tolist()}
            settings = team.everywhere(lambda: amended(settings, design=design))
        model = study_type(settings.model.kind)
        result = plain(optimize_case(model, settings, job, context, watch))
        text = aligned([*describe(result, model), ("Folder", result["out"])])
        is_done = result["success"] and result["finished"]
        output.finish(result, text, "" if is_done else verdict(result))
    if not result["finished"]:
        flags.exit_with(stopped_status, team)
    elif strict and not result["success"]:
        flags.exit_with(flags.NO_SUCCESS, team)
