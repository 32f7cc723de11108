"""The check of a search's answer, on samples that the search has not seen."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.optimize.status import Status
from hornopt.parallel.team import Progress
from hornopt.robust.objective import Costs, Estimate, RobustObjective, jackknife_error
from hornopt.robust.plan import Plan
from hornopt.robust.streams import Stream

_CONFIDENCE = 0.99  # with which the answer must be worse than the start to be called so
_ROUNDING = 1e-12  # of the objective


class Checked(NamedTuple):
    """The objective at the answer and at the start, on new samples."""

    answer: Estimate
    start: Estimate


def refute(result: OptimizeResult, message: str) -> None:
    """Make a run no success, for this reason, unless it has ended badly or early anyway."""
    if result.status < Status.STALLED:
        result.update(success=False, status=Status.STALLED, message=message)


def refute_if_worse(result: OptimizeResult, answer: float, start: float, margin: float) -> None:
    """Refute a run whose objective at the answer is above the start's by more than `margin`."""
    if answer > start + margin:
        refute(
            result,
            f"The answer is worse than the start: {answer:.6g} against {start:.6g}. Raise the "
            "budget or the number of samples, or check the model's gradient.",
        )


def check_answer(
    objective: RobustObjective, plan: Plan, result: OptimizeResult, progress: Progress
) -> Checked:
    """Estimate the objective at the answer and at the start. A `result` that they belie is refuted.

    The start gets the first samples of each of the answer's scramblings, so that the two can be
    compared in pairs.
    """
    size, start_size = plan.check_sizes
    scramblings = objective.scramblings(size, plan.arguments.task.seed, Stream.CHECK)
    shared = [each[: max(len(each) * start_size // size, 1)] for each in scramblings]

    def estimate(x: Reals, samples: list[Reals], task: str) -> tuple[Estimate, Costs]:
        return objective.estimate(x, samples, tick=lambda share: progress(task, share, 1))

    answer, costs = estimate(result.x, scramblings, "Checking the answer on new samples")
    start, _ = estimate(result.history["x"][0], shared, "Checking the start")
    if math.isnan(answer.objective):
        reason = next(iter(costs.failures.values()), "")
        refute(
            result,
            f"At the answer, {answer.failures} of {size} new simulations failed, so it has no "
            f"objective. Give failures a stand-in cost, or narrow the bounds. First, {reason}",
        )
    elif math.isfinite(start.objective):
        sizes = list(map(len, shared))
        blocks = np.split(answer.costs, np.cumsum(list(map(len, scramblings)))[:-1])
        paired = np.hstack([block[:size] for block, size in zip(blocks, sizes, strict=True)])
        _compare(objective, result, paired, start.costs, sizes)
    return Checked(answer, start)


def _compare(
    objective: RobustObjective,
    result: OptimizeResult,
    at_answer: Reals,
    at_start: Reals,
    sizes: list[int],
) -> None:
    """Student's one-sided test on costs at the same samples, which come in blocks of `sizes`."""
    answer = objective.risk(at_answer, even=True).objective
    start = objective.risk(at_start, even=True).objective
    differences = objective.leaving_out(at_answer, sizes) - objective.leaving_out(at_start, sizes)
    by_chance = special.stdtrit(len(sizes) - 1, _CONFIDENCE) * jackknife_error(differences)
    refute_if_worse(result, answer, start, by_chance + _ROUNDING * abs(start))
