"""One optimisation of a robust objective, and its check on samples that it has not seen."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.driver import Run, Task
from hornopt.optimize.methods.options import Limits
from hornopt.optimize.status import Status
from hornopt.parallel.team import Progress, no_progress
from hornopt.robust.adaptive import AdaptiveOracle, Stage, first_batch
from hornopt.robust.batches import Tally
from hornopt.robust.objective import Estimate, Objective, SampledOracle, jackknife_error
from hornopt.robust.risk import Risk

DEFAULT_BUDGET = 2000
SAMPLINGS = ("adaptive", "consistent", "fresh")
_CHECK_SHARE = 1 / 12  # of the budget, at most


def default_samples(risk: Risk, is_random: bool) -> int:
    """N, for the kinds of sampling that need one."""
    if is_random:
        return max(32, 2 * risk.least_samples)
    return 1 if risk.least_samples == 1 else max(risk.least_samples, 4)


def refute(result: OptimizeResult, message: str) -> None:
    if result.status < Status.STALLED:
        result.update(success=False, status=Status.STALLED, message=message)


def refute_if_worse(result: OptimizeResult, final: float, start: float, margin: float) -> None:
    if final > start + margin:
        refute(
            result,
            f"The answer is worse than the start: {final:.6g} against {start:.6g}. Raise the "
            "budget or the number of samples, or check the model's gradient.",
        )


@dataclass(frozen=True)
class Plan:
    """`limits.max_evals` counts simulations, with those of the check if there is one."""

    task: Task
    limits: Limits
    sampling: str
    has_gradient: bool
    is_checked: bool = True

    @property
    def check_sizes(self) -> tuple[int, int]:
        """How many unseen samples go to the answer, and how many of those to the start too."""
        if not self.is_checked:
            return 0, 0
        budget = self.limits.max_evals or 3072
        final = 2 ** int(np.clip(math.log2(max(budget * _CHECK_SHARE, 1)), 2, 14))
        return final, final // 4 if final >= 64 else final // 2


def check_budget(objective: Objective, plan: Plan) -> None:
    budget, kept = plan.limits.max_evals, sum(plan.check_sizes)
    first = first_batch(objective) if plan.sampling == "adaptive" else plan.task.effort_per_call
    if budget is not None and budget < first + kept:
        check = f", and the check of the answer {kept}" if kept else ""
        raise InputError(
            f"the budget counts simulations, and one call takes N = {first} of them{check}; "
            f"raise it from {budget}"
        )


class Search:
    def __init__(self, objective: Objective, plan: Plan, snapshot: dict[str, Any] | None) -> None:
        self.objective, self.plan, task = objective, plan, plan.task
        budget, kept = plan.limits.max_evals, sum(plan.check_sizes)
        self.limits = replace(plan.limits, max_evals=budget and budget - kept)
        self.schedule = None
        self.oracle = SampledOracle(objective, task.effort_per_call, task.seed, plan.has_gradient)
        if plan.sampling == "adaptive":
            self.oracle = self.schedule = AdaptiveOracle(objective, task.seed, plan.has_gradient)
            if snapshot:
                self.schedule.restore(Stage(**snapshot["stage"]))
        task = replace(task, effort_per_call=self.oracle.samples)
        f = task.evaluator(self.oracle)
        f.measures = not (plan.is_checked or self.schedule)
        self.run = Run(f, task, snapshot, self.schedule)
        # Version 1 kept no tally, and had no failures.
        stored = (snapshot or {}).get("tally", {"simulations": f.counters.effort})
        objective.batches.tally = Tally(**stored)

    def snapshot(self) -> dict[str, Any]:
        stage = {"stage": asdict(self.schedule.state)} if self.schedule else {}
        return self.run.snapshot() | stage | {"tally": asdict(self.objective.batches.tally)}

    def solve(self, observe: Callable[[Run], None] = lambda run: None) -> OptimizeResult:
        def observed(run: Run) -> None:
            self.oracle.must_work = None
            observe(run)

        self.oracle.must_work = None if self.run.history else "at the start"
        result = self.run.solve(self.limits, observed)
        if result.status == Status.STATIONARY and self.schedule and not self.schedule.is_exhaustive:
            # It is that batch's minimum, and the budget allows no larger batch.
            result.update(status=Status.MAX_EVALS, message=Status.MAX_EVALS.message)
        result.update(effort=self.run.f.counters.effort, samples=self.oracle.samples)
        return result

    def check(
        self, result: OptimizeResult, progress: Progress = no_progress
    ) -> tuple[Estimate, Estimate]:
        """Estimates at the answer and at the start. A result that they belie is no success."""
        objective, (size, start_size) = self.objective, self.plan.check_sizes
        parts = objective.unseen(size, self.plan.task.seed)
        shared = [part[: max(len(part) * start_size // size, 1)] for part in parts]

        def estimate(x: Reals, samples: list[Reals], task: str) -> tuple[Estimate, str]:
            found, costs = objective.estimate(x, samples, tick=lambda s: progress(task, s, 1))
            return found, next(iter(costs.failures.values()), "")

        final, reason = estimate(result.x, parts, "Checking the answer on new samples")
        start, _ = estimate(result.history["x"][0], shared, "Checking the start")
        if math.isnan(final.objective):
            refute(
                result,
                f"At the answer, {final.failures} of {size} new simulations failed, so it has no "
                f"objective. Give failures a stand-in cost, or narrow the bounds. First, {reason}",
            )
        elif math.isfinite(start.objective):
            refute_if_worse(result, *self._paired(final, start, parts, shared))
        return final, start

    def _paired(
        self, final: Estimate, start: Estimate, parts: list[Reals], shared: list[Reals]
    ) -> tuple[float, float, float]:
        """Both objectives on the samples that they share, and the most that chance parts them."""
        sizes, objective = list(map(len, shared)), self.objective
        blocks = np.split(final.costs, np.cumsum(list(map(len, parts)))[:-1])
        paired = np.concatenate([block[:size] for block, size in zip(blocks, sizes, strict=True)])
        ours, theirs = (objective.risk(each, even=True).objective for each in (paired, start.costs))
        error = jackknife_error(
            objective.leaving_out(paired, sizes) - objective.leaving_out(start.costs, sizes)
        )
        margin = special.stdtrit(len(sizes) - 1, 0.99) * error + 1e-12 * abs(theirs)
        return ours, theirs, margin
