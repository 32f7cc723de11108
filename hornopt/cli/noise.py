"""`hornopt noise`, for a case, and `hornopt ecnoise`, for values from any simulator."""

import math
from contextlib import closing
from pathlib import Path
from typing import Annotated, Any

import typer

from hornopt.cli import flags
from hornopt.cli.flags import option
from hornopt.cli.models import load_any, study_type
from hornopt.cli.output import Output, aligned, listed
from hornopt.core.digits import rounded
from hornopt.core.errors import InputError
from hornopt.files.lists import parse_list
from hornopt.files.tables import read_table
from hornopt.noise import table
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import world
from hornopt.studies.noise.computational import computational_noise
from hornopt.studies.noise.stochastic import stochastic_noise
from hornopt.studies.plan import about_one_output
from hornopt.studies.study import Context

_DEFAULT_REPEATS = 50
_SHOWN_ORDERS, _SHOWN_LEVELS = 6, 12
_FINDINGS = {
    table.FOUND: "noise found",
    table.SPACING_TOO_SMALL: "spacing too small",
    table.SPACING_TOO_LARGE: "spacing too large",
}
_ADVICE = {
    table.FOUND: "",
    table.SPACING_TOO_SMALL: (
        "Half or more of the neighbouring values are equal. Sample again with a spacing 100 times "
        "larger, and print the values with all their digits."
    ),
    table.SPACING_TOO_LARGE: (
        "The function's own change hides the noise. Sample again with a spacing 100 times smaller, "
        "and take seven or more values."
    ),
}
_NEAR_ZERO = " If the function is near zero here, no spacing passes: add --no-range-check."


def noise(
    case: flags.CaseFile = None,
    kind: Annotated[
        str,
        option(
            "stochastic|computational",
            "The noise of the random samples (the default), or of the solver.",
        ),
    ] = "stochastic",
    design: flags.Design = None,
    output_name: Annotated[
        str | None,
        typer.Option(
            "--output", metavar="NAME", help="The output to study. Default: the objective's."
        ),
    ] = None,
    solver: flags.SolverKind = None,
    samples: flags.Samples = None,
    seed: flags.Seed = None,
    repeats: Annotated[
        int | None,
        typer.Option(
            min=2,
            max=10**6,
            metavar="M",
            help="Stochastic: the number of calls at a design. Default: 50.",
        ),
    ] = None,
    points: Annotated[
        int | None,
        typer.Option(
            min=1, max=10**4, metavar="P", help="Stochastic: also measure at P random designs."
        ),
    ] = None,
    spacing: Annotated[str | None, option("H", "Computational: ECNoise's first spacing.")] = None,
    sweep: Annotated[
        str | None, option("T1,T2,...", "Computational: plot the solver at these tolerances.")
    ] = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    out: flags.Out = None,
    strict: flags.Strict = False,
    workers: flags.Workers = 1,
    as_json: flags.Json = False,
) -> None:
    """Measure the noise level, and derive a difference interval.

    Computational noise is measured on fixed samples. For a horn or a PDE, an iterative solver is
    compared with a direct one.
    """
    team = world()
    is_stochastic = flags.choice(kind, "--kind", ("stochastic", "computational")) == "stochastic"
    if is_stochastic:
        flags.refuse("must come with --kind computational", spacing=spacing, sweep=sweep, out=out)
    else:
        flags.refuse("must come with --kind stochastic", repeats=repeats, points=points)
        if sweep is None:
            flags.refuse("needs --sweep; without it no files are written", out=out)
    tolerances = [] if sweep is None else parse_list(sweep)
    if tolerances is None or not all(0 < each < 1 for each in tolerances):
        raise InputError(f"--sweep takes tolerances between 0 and 1, as in 1e-4,1e-6; not {sweep}")
    first = None if spacing is None else flags.positive(spacing, "--spacing")
    # Fixed samples are no estimate of the risk, so the flag need not pass as the case's N.
    fixed = None if is_stochastic or samples is None else flags.sample_count(samples)
    tables: dict[str, dict[str, Any]] = {
        "objective": {"samples": samples if is_stochastic else None},
        "optimizer": {"seed": seed},
        "solver": flags.solver_table(solver, rtol, petsc),
    }
    with Output(as_json, team.is_root) as output, StopRequests(team):
        settings, x = flags.case_and_design(team, case, design, load_any, **tables)
        settings.require_design()
        settings = about_one_output(settings, output_name)
        context = Context(team, output.progress, workers, wants_solver_noise=not is_stochastic)
        with closing(study_type(settings.model.kind)(settings, context)) as study:
            if not study.solvers:
                flags.refuse("is for a model whose solver has a tolerance", sweep=sweep)
            study.prepare(x)
            if is_stochastic:
                result = stochastic_noise(study, x, repeats or _DEFAULT_REPEATS, points)
            else:
                count = fixed or settings.objective.own_samples or study.fixed_samples
                result = computational_noise(study, x, count, first, tolerances, out)
            study.objective.warn_of_failures()
        describe = _describe_stochastic if is_stochastic else _describe_computational
        output.finish(result, describe(result))
    if strict and not is_stochastic and result["inform"] != table.FOUND:
        flags.exit_with(flags.NO_SUCCESS, team)


def _short(value: float | None) -> str:
    return "-" if value is None else f"{value:.1e}"  # a noise level is known to a digit or two


def _describe_stochastic(result: dict[str, Any]) -> str:
    calls = f"{len(result['values'])} calls with N = {result['samples']}"
    bounds = "Chebyshev {chebyshev:.1e}, largest error {maximum:.1e}, range {range:.1e}"
    rows = [
        ("Noise level", f"{result['noise']:.1e}, from {calls}"),
        (
            "True objective" if result["exact"] else "Objective on all samples",
            rounded(result["objective"], result["noise"] / math.sqrt(len(result["values"]))),
        ),
        ("Noise bounds", bounds.format(**result["bounds"])),
        ("Relaxation", f"{result['relaxation']:.1e} for the line search, equal to the noise level"),
        (
            "Difference interval",
            f"{_short(result['interval'])}, for forward differences at a curvature of "
            + _short(result["curvature"]),
        ),
    ]
    if spread := result["global"]:
        rows.insert(
            1, ("Over the bounds", "mean {mean:.1e}, min {min:.1e}, max {max:.1e}".format(**spread))
        )
    return aligned(rows)


def _difference_table(entry: dict[str, Any]) -> str:
    columns = entry["differences"][:_SHOWN_ORDERS]
    rows = [["f", *(f"order {i + 1}" for i in range(len(columns)))]]
    for i, value in enumerate(entry["values"]):
        rows.append([f"{value:.15g}", *(f"{each[i]: .2e}" for each in columns if i < each.size)])
    return aligned(rows)


def _describe_computational(result: dict[str, Any]) -> str:
    parts = [
        f"{entry['name']}, at a spacing of {entry['spacing']:.1e}:\n"
        f"{_difference_table(entry)}\nLevels: {listed(entry['levels'], 2)}"
        for entry in result["solvers"].values()
    ]
    entries = {entry["name"]: entry for entry in (*result["solvers"].values(), *result["sweep"])}
    reference = next(iter(entries))
    columns = {
        "noise": "Noise",
        "bias": f"Bias against {reference}",
        "interval": "Difference interval",
    }
    keys = [key for key in columns if key != "bias" or result["solver"]]
    rows = [["", *(columns[key] for key in keys), "ECNoise"]]
    for name, entry in entries.items():
        rows.append([name, *(_short(entry[key]) for key in keys), _FINDINGS[entry["inform"]]])
    heading = (
        f"On {result['samples']} fixed samples, at a curvature of {_short(result['curvature'])}:"
    )
    parts.append(f"{heading}\n{aligned(rows)}")
    if result["out"]:
        parts.append(f"Folder: {result['out']}")
    if result["interval"] is not None and len(result["names"]) > MOST_SMALL:
        parts.append(f"For a forward difference along a line, use h = {result['interval']:.1e}.")
    elif result["interval"] is not None:
        each = zip(result["names"], result["intervals"], strict=True)
        own = ", ".join(f"{name} {h:.1e}" for name, h in each if math.isfinite(h))
        parts.append(
            f"The forward difference interval of each variable: {own}.\n"
            f"If you need one interval for all variables, use h = {result['interval']:.1e}."
        )
    return "\n\n".join(parts)


def ecnoise(
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help="Function values at equally spaced points on a line; - is stdin.",
            show_default=False,
        ),
    ],
    column: Annotated[
        str | None, option("NAME|NUMBER", "The column that holds the values.")
    ] = None,
    no_range_check: Annotated[
        bool, typer.Option("--no-range-check", help="For values near zero: allow a wide range.")
    ] = False,
    strict: flags.Strict = False,
    as_json: flags.Json = False,
) -> None:
    """Estimate any function's noise from its values on a line.

    The method is More and Wild's ECNoise.
    """
    with Output(as_json) as output:
        values = read_table(file, table.MAX_VALUES).series(column)
        found = table.ecnoise(values, check_range=not no_range_check)
        advice = _ADVICE[found.inform]
        if (
            found.inform == table.SPACING_TOO_LARGE
            and table.ecnoise(values, check_range=False).noise
        ):
            advice += _NEAR_ZERO
        rows = [
            ("Noise level", f"{found.noise:.1e}" if found.noise else "not found"),
            ("Inform", f"{found.inform}: {_FINDINGS[found.inform]}, from {values.size} values"),
            ("Levels", listed(found.levels[:_SHOWN_LEVELS], 2)),
        ]
        if advice:
            rows.append(("What to do", advice))
        output.finish(vars(found) | {"count": values.size, "advice": advice}, aligned(rows))
    if strict and found.inform != table.FOUND:
        raise typer.Exit(flags.NO_SUCCESS)
