"""`hornopt evaluate`."""

import math
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from hornopt.cli import flags
from hornopt.cli.models import load_any, study_type
from hornopt.cli.output import Output, aligned
from hornopt.core.errors import InputError
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import world
from hornopt.robust.checking.verdicts import MET
from hornopt.studies.designs import in_words
from hornopt.studies.evaluation import evaluate_by_quadrature, evaluate_on_samples
from hornopt.studies.report import interval_row, objective_name, requirement_rows
from hornopt.studies.study import Context, Result


def evaluate(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    samples: flags.Samples = None,
    seed: flags.Seed = None,
    samples_file: Annotated[
        Path | None, flags.option("FILE", "A table with a column for each random input.")
    ] = None,
    exact: Annotated[
        bool,
        typer.Option("--exact", help="By quadrature: the default, if the model has one."),
    ] = False,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="With samples, also give the gradient.")
    ] = False,
    solver: flags.SolverKind = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    strict: flags.Strict = False,
    workers: flags.Workers = 1,
    as_json: flags.Json = False,
) -> None:
    """The robust objective of a design."""
    team = world()
    if samples_file:
        reason = "cannot be used with --samples-file; choose one"
        flags.refuse(reason, samples=samples, seed=seed, exact=exact)
    tables = {
        "objective": {"samples": samples},
        "optimizer": {"seed": seed},
        "solver": flags.solver_table(solver, rtol, petsc),
    }
    with Output(as_json, team.is_root) as output, StopRequests(team):
        settings, x = flags.case_and_design(team, case, design, load_any, **tables)
        if gradient and not settings.has_gradient:
            raise InputError(f"--gradient needs a model that gives one{settings.gradient_advice}")
        context = Context(team, output.progress, workers)
        with closing(study_type(settings.model.kind)(settings, context)) as study:
            if exact and not study.quadrature:
                raise InputError(
                    "--exact needs a model with a quadrature; give --samples N instead"
                )
            if study.quadrature and (exact or not (samples or seed or samples_file)):
                reason = "cannot be used for the exact objective; give --samples N without --exact"
                flags.refuse(reason, samples=samples, seed=seed, gradient=gradient)
                result = evaluate_by_quadrature(study, study.quadrature, x)
            else:
                result = evaluate_on_samples(study, x, samples_file, gradient)
        output.finish(result, _describe(result))
    if strict and any(each["verdict"] != MET for each in result["requirements"]):
        flags.exit_with(flags.NO_SUCCESS, team)


def _describe(result: Result) -> str:
    value = f"{result['objective']:.7g}"
    if math.isfinite(error := result["standard_error"]):
        value += f" ± {error:.2g} (standard error)"
    count = result["samples"]
    how = {None: "by quadrature", 1: "by one simulation"}.get(count) or f"on {count:,} samples"
    rows = [
        ("Objective", f"{value}: {objective_name(result)}, {how}"),
        *interval_row(result),
        *requirement_rows(result),
    ]
    if len(result["outputs"]) > 1 or result["minimize"] is None:
        rows += [
            (name, "mean {mean:.7g}, std {std:.7g}".format(**each))
            for name, each in result["outputs"].items()
        ]
    else:
        rows += [
            ("Mean cost", f"{result['mean']:.7g}"),
            ("Std of the cost", f"{result['std']:.7g}"),
        ]
    if result["gradient"] is not None:
        rows.append(("Gradient", in_words(None, result["gradient"])))
    if result["solver"]:
        rows.append(("Solver", result["solver"]))
    return aligned(rows)
