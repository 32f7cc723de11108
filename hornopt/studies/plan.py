"""From a case to the plan of its optimisation, through the keywords that a script would give."""

import logging
from typing import Any

from scipy.optimize import LinearConstraint

from hornopt.core.region import Region
from hornopt.robust.objective import RobustObjective
from hornopt.robust.plan import Plan
from hornopt.robust.sampling import ADAPTIVE, choose_sampling
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import amended

log = logging.getLogger(__name__)


def resolve[C: BaseCase](case: C) -> C:
    """The case with each default that depends on other settings made explicit."""
    case.require_design()
    objective, optimizer = case.objective, case.optimizer
    gradient = optimizer.gradient or ("adjoint" if case.has_gradient else "forward")
    if optimizer.method == "auto" and gradient == "central":
        log.warning("auto takes no differences, so gradient = central only means function values.")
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
        "method": optimizer.method,
        "seed": optimizer.seed,
        "budget": optimizer.budget,
        "max_iterations": optimizer.iterations,
        "sampling": sampling,
        "samples": None if sampling == ADAPTIVE else case.samples,
    }
    uses_gradient = optimizer.gradient == "adjoint"
    if not uses_gradient and optimizer.method != "auto":
        keywords["differences"] = optimizer.gradient
    return Plan.parse(objective, case.start, keywords, uses_gradient, is_checked)
