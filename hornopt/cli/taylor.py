"""`hornopt taylor`."""

from contextlib import closing

import typer

from hornopt.cli import flags
from hornopt.cli.models import load_any, study_type
from hornopt.cli.output import Output
from hornopt.core.errors import InputError
from hornopt.core.region import Region
from hornopt.parallel.stopping import StopRequests
from hornopt.parallel.team import world
from hornopt.robust.checking.taylor import taylor_test
from hornopt.studies.study import Context

_HEADING = "The remainder |f(x + hd) - f(x) - h g'd| of each output, which must fall as h^2:"


def taylor(
    case: flags.CaseFile = None,
    design: flags.Design = None,
    seed: flags.Seed = None,
    solver: flags.SolverKind = None,
    rtol: flags.Rtol = None,
    petsc: flags.Petsc = None,
    as_json: flags.Json = False,
) -> None:
    """Test a model's gradients by a Taylor test.

    The exit status is 1 if a gradient is wrong.
    """
    team = world()
    tables = {"optimizer": {"seed": seed}, "solver": flags.solver_table(solver, rtol, petsc)}
    with Output(as_json, team.is_root) as output, StopRequests(team):
        settings, x = flags.case_and_design(team, case, design, load_any, **tables)
        settings.require_design()
        if not settings.has_gradient:
            raise InputError(f"the model gives no gradient to test{settings.gradient_advice}")
        context = Context(team, output.progress)
        with closing(study_type(settings.model.kind)(settings, context)) as study:
            study.prepare(x)
            objective, box = study.objective, Region(*settings.bounds)
            names = settings.output_names if objective.dispatcher.model.offers.has_adjoint else None
            test = taylor_test(objective, x, box, settings.optimizer.seed, names)
        outputs = {
            name: found._asdict() | {"passed": found.passed} for name, found in test.outputs.items()
        }
        result = {"passed": test.passed, "order": test.order, "steps": test.steps}
        output.finish(result | {"outputs": outputs}, f"{_HEADING}\n{test}")
    if not test.passed:
        team.once(lambda: None)  # a launcher may kill the root as soon as another rank exits
        raise typer.Exit(1)
