"""From a case to the optimiser's task, with the horn's defaults filled in."""

import logging
from typing import Any

from hornopt.errors import InputError
from hornopt.horn.case import Case
from hornopt.horn.case_file import load_case
from hornopt.noise.inputs import Region
from hornopt.optimize.driver import Task, parse_options
from hornopt.optimize.options import Limits

log = logging.getLogger(__name__)

DEFAULT_ITERATIONS = 100
DEFAULT_BUDGET = 30_000
LIMITS = ("iterations", "budget")
_CALIBRATION_CAP = 0.1  # of (5.4)


def _initial_step(method: str, sampling: str, samples: int) -> float:
    """α₀ shrinks as the noise grows: sections 5.1 to 5.4 and appendix C."""
    if method == "gp-f":
        return 0.01
    if sampling == "consistent":
        step = 0.25 if samples >= 50 else 0.1
    else:
        step = 1.0 if samples >= 100 else 0.25 if samples >= 50 else 0.025
    return min(step, _CALIBRATION_CAP) if method == "gp-ls-cal" else step


def resolve(case: Case) -> Case:
    """The case with each default that depends on other settings made explicit."""
    stated, samples = case.optimizer, case.objective.samples
    is_auto = stated.method == "auto"
    sampling = case.objective.sampling or ("fresh" if is_auto else "consistent")
    if is_auto and stated.gradient != "adjoint" and sampling == "consistent":
        log.warning("Without gradients auto averages over all its calls, so samples are fresh.")
        sampling = "fresh"
    chosen: dict[str, Any] = {}
    if stated.iterations is None and stated.budget is None:
        budget = max(DEFAULT_BUDGET, 300 * samples)
        chosen = {"budget": budget} if is_auto else {"iterations": DEFAULT_ITERATIONS}
    if stated.initial_step is None and stated.method not in ("auto", "gp-qn"):
        chosen["initial_step"] = _initial_step(stated.method, sampling, samples)
    if stated.method == "gp-ls-cal" and stated.max_initial_step is None:
        chosen["max_initial_step"] = max(_CALIBRATION_CAP, stated.initial_step or 0)
    if stated.budget is not None and stated.budget < samples:
        raise InputError(
            f"the budget counts solves, and one call takes N = {samples} of them; "
            f"raise it from {stated.budget}"
        )
    lower, upper = case.bounds
    return load_case(
        case,
        geometry={"stations": lower.size},
        design={"start": case.start, "lower": lower, "upper": upper},
        objective={"sampling": sampling},
        solver={"kind": case.solver.kind or "reduced"},
        optimizer=chosen,
    )


def task_of(case: Case) -> Task:
    settings = case.optimizer
    options = settings.method_options
    if settings.gradient != "adjoint" and settings.method != "auto":
        options["differences"] = settings.gradient
    return Task(
        settings.method,
        parse_options(settings.method, options),
        case.start,
        Region(*case.bounds),
        settings.seed,
        consistent=case.objective.sampling == "consistent",
        cost=case.objective.samples,
    )


def limits_of(case: Case) -> Limits:
    budget = case.optimizer.budget
    calls = None if budget is None else budget // case.objective.samples
    return Limits(max_evals=calls, max_iterations=case.optimizer.iterations)


def fixed_settings(case: Case) -> dict[str, Any]:
    """All that a resumed run must keep: everything but its limits."""
    return case.model_dump(exclude={"optimizer": set(LIMITS)})
