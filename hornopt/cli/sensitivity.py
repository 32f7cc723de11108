"""`hornopt sensitivity`."""

from contextlib import closing
from typing import Annotated

from hornopt.cli import flags
from hornopt.cli.models import load_for_study, study_type
from hornopt.cli.output import Output, aligned
from hornopt.files.cells import to_number
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import world
from hornopt.robust.sensitivity.analysis import DEFAULT_BUDGET, as_budget
from hornopt.studies.result_words import cheap_rows
from hornopt.studies.sensitivity import sensitivity_of
from hornopt.studies.sensitivity_words import failure_rows, index_rows
from hornopt.studies.study_folder import Keeping


def sensitivity(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    budget: Annotated[
        str | None,
        flags.option("COUNT", f"The maximum number of new simulations. Default: {DEFAULT_BUDGET}."),
    ] = None,
    seed: flags.Seed = None,
    solver: flags.SolverKind = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    out: flags.Out = None,
    resume: flags.GoesOn = False,
    reuse: flags.Reuse = None,
    accept_changes: flags.AcceptChanges = False,
    workers: flags.Workers = 1,
    as_json: flags.Json = False,
) -> None:
    """Find which random inputs matter, by Sobol' indices."""
    team, count = world(), DEFAULT_BUDGET
    if budget is not None:
        count = (
            0 if to_number(budget.strip()) == 0 else as_budget(flags.positive(budget, "--budget"))
        )
    tables = {"optimizer": {"seed": seed}, "solver": flags.solver_table(solver, rtol, petsc)}
    with Output(as_json, team.is_root) as output, StopRequests(team):
        settings, x = flags.case_and_design(team, case, design, load_for_study, **tables)
        context = output.context(team, workers, case)
        with closing(study_type(settings.model.kind)(settings, context)) as study:
            result = sensitivity_of(
                study, x, count, Keeping(out, True, reuse or (), accept_changes)
            )
        work = "{simulations:,} new, and {reused:,} reused".format(**result)
        rest = [*failure_rows(result), ("Simulations", work), *cheap_rows(result)]
        rest.append(("Folder", result["out"]))
        output.finish(result, f"{aligned(index_rows(result))}\n\n{aligned(rest)}")
