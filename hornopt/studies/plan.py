"""From a case to the plan of its optimisation, through the keywords that a script would give."""

import logging
from typing import Any

from scipy.optimize import LinearConstraint

from hornopt.core.errors import InputError
from hornopt.core.region import Region
from hornopt.robust.plan import Plan
from hornopt.robust.sampling.kinds import ADAPTIVE, choose_sampling
from hornopt.robust.statement.objective import RobustObjective
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import amended, reloaded

log = logging.getLogger(__name__)


def resolve[C: BaseCase](case: C) -> C:
    """The case with each default that depends on other settings made explicit."""
    case.require_design()
    objective, optimizer = case.objective, case.optimizer
    gradient = optimizer.gradient or ("adjoint" if case.has_gradient else "forward")
    samples_itself = not objective.samples and objective.sampling in (None, ADAPTIVE)
    if (own := case.own_requirements()) and not (optimizer.method == "auto" and samples_itself):
        log.warning(
            f"The search does not enforce {', '.join(map(str, own))}. Only the method auto with "
            "adaptive sampling can enforce such a limit."
        )
        case = amended(case, **case.without_own_requirements())
    if case.stated_requirements:  # whose search has one way of sampling
        case = amended(case, optimizer={"gradient": gradient})
        case = (
            case
            if objective.samples or objective.sampling
            else amended(case, objective={"sampling": ADAPTIVE})
        )
        return amended(case, **case.defaults())
    if optimizer.method == "auto" and gradient == "central":
        log.warning(
            "auto takes no finite differences. With gradient = central it uses values alone."
        )
    # A model's own default N counts as stated, unless adaptive sampling is asked for.
    samples = None if objective.has_unused_default else objective.samples
    sampling = choose_sampling(optimizer.method, gradient == "adjoint", objective.sampling, samples)
    case = amended(
        case,
        objective={"sampling": sampling, "samples": None if sampling == ADAPTIVE else case.samples},
        optimizer={"gradient": gradient},
    )
    return amended(case, **case.defaults())


def plan_of(case: BaseCase, objective: RobustObjective, is_checked: bool) -> Plan:
    """The plan for a case that `resolve` has returned."""
    optimizer, sampling, linear = case.optimizer, case.objective.sampling, case.linear_constraints
    keywords: dict[str, Any] = optimizer.method_options | {
        "bounds": Region(*case.bounds),
        "constraints": linear and LinearConstraint(linear.matrix, linear.lower, linear.upper),
        "log_scale": case.log_scale,
        "method": optimizer.method,
        "seed": optimizer.seed,
        "budget": optimizer.budget,
        "batch": optimizer.batch,
        "max_iterations": optimizer.iterations,
        "sampling": sampling,
        "samples": None if sampling == ADAPTIVE else case.samples,
    }
    uses_gradient = optimizer.gradient == "adjoint"
    if not uses_gradient and optimizer.method != "auto":
        keywords["differences"] = optimizer.gradient
    return Plan.parse(objective, case.start, keywords, uses_gradient, is_checked)


def about_one_output[C: BaseCase](case: C, output: str | None) -> C:
    """The case for a noise study: this output, or that of the objective, with no requirements."""
    case = amended(case, **case.without_own_requirements())
    table = case.objective
    if output is None and table.risk == "yield":
        names = ", ".join(
            dict.fromkeys(n for each in case.requirements or () for n in each.outputs)
        )
        raise InputError(f"a yield is made of several outputs; choose one with --output: {names}")
    if output is None and not (case.requirements or table.maximize):
        return case
    data = case.model_dump(
        exclude={"requirements": True, "objective": {"maximize"}},
        exclude_none=True,
        exclude_unset=True,
    )
    risk = "mean" if table.risk == "yield" else None
    return reloaded(case, data, objective={"minimize": output or table.output, "risk": risk})
