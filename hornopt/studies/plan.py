"""From a case to the plan of its search."""

import logging

from hornopt.core.region import Region
from hornopt.optimize.driver import Task, parse_options
from hornopt.optimize.methods.options import Limits
from hornopt.robust.search import Plan
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import amended

log = logging.getLogger(__name__)


def resolve[C: BaseCase](case: C) -> C:
    """The case with each default that depends on other settings made explicit."""
    case = amended(case, **case.defaults())
    settings, sampling = case.optimizer, case.objective.sampling
    if settings.method == "auto" and settings.gradient != "adjoint" and sampling == "consistent":
        log.warning("Without gradients auto averages over all its calls, so samples are fresh.")
        sampling = "fresh"
    samples = None if sampling == "adaptive" else case.samples
    return amended(case, objective={"sampling": sampling, "samples": samples})


def plan_of(case: BaseCase, is_checked: bool) -> Plan:
    """For a case that is resolved."""
    settings, sampling = case.optimizer, case.objective.sampling or "adaptive"
    options = settings.method_options
    if settings.gradient != "adjoint" and settings.method != "auto":
        options["differences"] = settings.gradient
    task = Task(
        settings.method,
        parse_options(settings.method, options),
        case.start,
        Region(*case.bounds),
        settings.seed,
        consistent=sampling == "consistent",
        effort_per_call=case.samples,
        constraints=case.linear_constraints,
    )
    limits = Limits(max_evals=settings.budget, max_iterations=settings.iterations)
    return Plan(task, limits, sampling, settings.gradient == "adjoint", is_checked)
