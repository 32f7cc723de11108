"""`hornopt evaluate`."""

from contextlib import closing
from pathlib import Path
from typing import Annotated

import typer

from hornopt.cli import flags
from hornopt.cli.output import Output, aligned, listed
from hornopt.errors import InputError
from hornopt.horn.case_checks import too_few_samples
from hornopt.horn.objective import sample_statistics
from hornopt.horn.simulator import Simulator
from hornopt.horn.tables import read_samples
from hornopt.optimize.oracle import sample_generator
from hornopt.parallel.team import world


def evaluate(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    samples: flags.Samples = None,
    seed: flags.Seed = None,
    samples_file: Annotated[
        Path | None, flags.option("FILE", "A table with columns k, z_lower, z_upper.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="The true objective, by quadrature (the default).")
    ] = False,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="With samples, also give the gradient.")
    ] = False,
    solver: flags.Solver = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    as_json: flags.Json = False,
) -> None:
    """The robust objective of a design, by the reduced model unless told otherwise."""
    team = world()
    if samples_file:
        flags.refuse(
            "cannot be used with --samples-file; choose one",
            samples=samples,
            seed=seed,
            exact=exact,
        )
    elif exact or (samples is None and seed is None):
        exact = True
        flags.refuse(
            "cannot be used for the exact objective; give --samples N without --exact",
            samples=samples,
            seed=seed,
            gradient=gradient,
        )
    tables = {
        "objective": {"samples": samples},
        "optimizer": {"seed": seed},
        "solver": flags.solver_table(solver, rtol, petsc),
    }
    settings, widths = team.once(lambda: flags.case_and_design(case, design, **tables))
    weight, kind = settings.objective.std_weight, settings.solver.kind or "reduced"
    rows = team.once(lambda: read_samples(samples_file)) if samples_file else None
    if rows is not None and (problem := too_few_samples(len(rows), weight)):
        raise InputError(f"{samples_file}: {problem}")
    with (
        Output(as_json, team.is_root) as output,
        closing(Simulator(settings, kind, team, output.progress)) as simulator,
    ):
        simulator.mesh.points(widths)
        if exact:
            found, how = simulator.exact(widths), "by quadrature"
        else:
            if rows is None:
                rng = sample_generator(settings.optimizer.seed, 0)
                rows = simulator.draw(settings.objective.samples, rng)
            found = sample_statistics(simulator.reflect_given(widths, rows, gradient), weight)
            how = f"on {len(rows):,} samples"
        result = found._asdict() | {
            "design": widths,
            "samples": None if rows is None else len(rows),
            "solver": kind,
            "reduced_model": simulator.reduced().report if kind == "reduced" else None,
        }
        lines = [
            ("Objective", f"{found.objective:.6f} = mean + {weight:g} std, {how}; solver {kind}"),
            ("Mean of s", f"{found.mean:.6f}"),
            ("Std of s", f"{found.std:.6f}"),
        ]
        if found.gradient is not None:
            lines.append(("Gradient", listed(found.gradient)))
        output.finish(result, aligned(lines))
