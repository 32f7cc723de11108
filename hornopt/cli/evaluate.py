"""`hornopt evaluate`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from hornopt.cli import flags
from hornopt.cli.models import load_for_study, study_type
from hornopt.cli.output import Output, aligned
from hornopt.core.errors import InputError
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import world
from hornopt.robust.checking.verdicts import MET
from hornopt.studies.evaluation import evaluate_by_quadrature, evaluate_on_samples, unseen_seed
from hornopt.studies.evaluation_words import described
from hornopt.studies.study_folder import Keeping


def evaluate(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    samples: flags.Samples = None,
    seed: flags.Seed = None,
    samples_file: Annotated[
        Path | None,
        flags.option("FILE", "Use the samples of this table, with a column for each random input."),
    ] = None,
    exact: Annotated[
        bool,
        typer.Option("--exact", help="Integrate by quadrature: the default for the paper's horn."),
    ] = False,
    gradient: Annotated[
        bool,
        typer.Option(
            "--gradient", help="Also estimate the gradient of the objective on the samples."
        ),
    ] = False,
    solver: flags.SolverKind = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    out: Annotated[
        Path | None,
        flags.option("DIR", "Keep the simulations and pictures here. A later job can extend them."),
    ] = None,
    resume: flags.GoesOn = False,
    reuse: flags.Reuse = None,
    accept_changes: flags.AcceptChanges = False,
    strict: flags.Strict = False,
    workers: flags.Workers = 1,
    as_json: flags.Json = False,
) -> None:
    """Estimate one design's objective, requirements and outputs."""
    team = world()
    if resume and out is None:
        raise InputError("--resume needs the study's folder; add --out DIR")
    if samples_file:
        reason = "cannot be used with --samples-file; choose one"
        flags.refuse(reason, samples=samples, seed=seed, exact=exact)
    tables: dict[str, dict[str, Any]] = {
        "objective": {"samples": samples},
        "optimizer": {"seed": seed or team.once(lambda: unseen_seed(design))},
        "solver": flags.solver_table(solver, rtol, petsc),
    }
    with Output(as_json, team.is_root) as output, StopRequests(team):
        settings, x = flags.case_and_design(team, case, design, load_for_study, **tables)
        if gradient and not settings.has_gradient:
            raise InputError(f"--gradient needs a model that gives one{settings.gradient_advice}")
        context = output.context(team, workers, case)
        with closing(study_type(settings.model.kind)(settings, context)) as study:
            if exact and not study.quadrature:
                raise InputError(
                    "--exact needs a model with a quadrature; give --samples N instead"
                )
            if study.quadrature and (
                exact or not (samples or seed or samples_file or out or reuse)
            ):
                reason = "cannot be used for the exact objective; give --samples N without --exact"
                flags.refuse(
                    reason, samples=samples, seed=seed, gradient=gradient, out=out, reuse=reuse
                )
                result = evaluate_by_quadrature(study, study.quadrature, x)
            else:
                asked = Keeping(out, out is not None, reuse or (), accept_changes)
                result = evaluate_on_samples(study, x, samples_file, gradient, asked)
        output.finish(result, aligned(described(result)))
    if strict and any(each["verdict"] != MET for each in result["requirements"]):
        flags.exit_with(flags.NO_SUCCESS, team)
