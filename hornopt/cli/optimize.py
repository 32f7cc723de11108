"""`hornopt optimize`."""

from typing import Annotated, Any

import typer

from hornopt.cli import flags
from hornopt.cli.flags import option
from hornopt.cli.output import Output, aligned
from hornopt.errors import InputError
from hornopt.files.atomic import plain
from hornopt.horn.case_file import load_case
from hornopt.horn.tables import read_design
from hornopt.optimize.driver import Run
from hornopt.parallel.team import world


def optimize(
    case: flags.CaseFile = None,
    method: Annotated[
        str | None, option("gp-ls|gp-ls-cal|gp-f|gp-qn|auto", "Default: gp-ls.")
    ] = None,
    gradient: Annotated[str | None, option("adjoint|forward|central", "Default: adjoint.")] = None,
    sampling: Annotated[
        str | None,
        option("consistent|fresh", "One batch an iteration (the default), or one a call (auto's)."),
    ] = None,
    solver: flags.Solver = None,
    samples: flags.Samples = None,
    iterations: Annotated[str | None, option("K", "The most iterations. Default: 100.")] = None,
    budget: Annotated[str | None, option("EFFORT", "The most effort: N times the calls.")] = None,
    seed: flags.Seed = None,
    start: Annotated[str | None, option("B1,B2,...", "The start, or a file or run folder.")] = None,
    initial_step: Annotated[str | None, option("ALPHA", "The step length alpha_0.")] = None,
    relaxation: Annotated[str | None, option("EPS", "The line search's epsilon_A.")] = None,
    interval: Annotated[str | None, option("H|adaptive", "The difference interval.")] = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    out: flags.Out = None,
    resume: Annotated[
        bool,
        typer.Option("--resume", help="Continue the run in --out, or start it if there is none."),
    ] = False,
    wall_time: flags.WallTime = None,
    as_json: flags.Json = False,
) -> None:
    """Optimise the horn, and write a run folder. The default solver is the reduced model."""
    team = world()
    from hornopt.studies.optimization import Job, optimize_horn
    from hornopt.studies.report import describe
    from hornopt.studies.run_folder import RunFolder

    if resume and out is None:
        raise InputError("--resume needs the run's folder; add --out DIR")
    job = Job(out, resume, flags.seconds(wall_time))
    tables: dict[str, dict[str, Any]] = {
        "design": {"start": start and team.once(lambda: read_design(start).tolist())},
        "objective": {"samples": samples, "sampling": sampling},
        "solver": flags.solver_table(solver, rtol, petsc),
        "optimizer": {
            "method": method,
            "gradient": gradient,
            "seed": seed,
            "iterations": iterations,
            "budget": budget,
            "initial_step": initial_step,
            "relaxation": relaxation,
            "interval": interval,
        },
    }

    def settle_case() -> Any:
        stored = RunFolder(out).stored_case(tables) if out and resume and not case else None
        return stored or load_case(case, **tables)

    with Output(as_json, team.is_root) as output:

        def watch(run: Run, share: float) -> None:
            f, effort = run.history.last("f"), run.history.last("effort")
            note = f"iteration {run.iterations}, f = {f:.5f}, effort {effort:,.0f}"
            output.progress("Optimising", share, 1, note)

        result = plain(optimize_horn(team.once(settle_case), job, team, output.progress, watch))
        output.finish(result, aligned([*describe(result), ("Folder", result["out"])]))
