"""`hornopt evaluate`."""

import math
from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from hornopt.cli import flags
from hornopt.cli.models import load_any
from hornopt.cli.output import Output, aligned, listed
from hornopt.core.errors import InputError
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import world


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
        typer.Option("--exact", help="The horn's true objective, by quadrature (its default)."),
    ] = False,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="With samples, also give the gradient.")
    ] = False,
    solver: flags.Solver = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    workers: flags.Workers = 1,
    as_json: flags.Json = False,
) -> None:
    """The robust objective of a design."""
    team = world()
    from hornopt.studies.evaluation import evaluate_design
    from hornopt.studies.study import Context

    if samples_file:
        reason = "cannot be used with --samples-file; choose one"
        flags.refuse(reason, samples=samples, seed=seed, exact=exact)
    tables = {
        "objective": {"samples": samples},
        "optimizer": {"seed": seed},
        "solver": flags.solver_table(solver, rtol, petsc),
    }
    with Output(as_json, team.is_root) as output, StopRequests(team):
        settings, x = team.once(lambda: flags.case_and_design(case, design, load_any, **tables))
        if gradient and not settings.has_gradient:
            raise InputError("--gradient needs a model that gives one; set model.gradient = true")
        with closing(settings.open(Context(team, output.progress, workers))) as study:
            if exact and not study.is_exact:
                raise InputError("--exact is for the paper's horn alone; give --samples N")
            if exact := exact or (study.is_exact and not (samples or seed or samples_file)):
                reason = "cannot be used for the exact objective; give --samples N without --exact"
                flags.refuse(reason, samples=samples, seed=seed, gradient=gradient)
            result = evaluate_design(study, x, exact, samples_file, gradient)
        error = result["standard_error"]
        text = f"{result['objective']:.7g}" + f" ± {error:.2g} (standard error)" * math.isfinite(
            error
        )
        how = "by quadrature" if exact else f"on {result['samples']:,} samples"
        lines = [
            ("Objective", f"{text}: {result['risk']}, {how}"),
            ("Mean cost", f"{result['mean']:.7g}"),
            ("Std of the cost", f"{result['std']:.7g}"),
        ]
        if result["gradient"] is not None:
            lines.append(("Gradient", listed(result["gradient"])))
        output.finish(
            result, aligned(lines + [("Solver", result["solver"])] * bool(result["solver"]))
        )
