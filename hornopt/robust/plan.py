"""The plan of a robust optimisation: its search, its sampling, and how its budget is split."""

import logging
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.checks import as_count
from hornopt.core.errors import InputError
from hornopt.optimize.arguments import parse_task
from hornopt.optimize.choose import SQP, Traits, choose
from hornopt.optimize.constraints.scaling import first_reach
from hornopt.optimize.run.options import Limits
from hornopt.optimize.run.search import Choice
from hornopt.optimize.task import Task
from hornopt.robust.checking.sizes import kept_for_check
from hornopt.robust.sampling.kinds import (
    ADAPTIVE,
    as_sample_count,
    choose_sampling,
    default_samples,
    power_of_two,
)
from hornopt.robust.search.schedule import first_batch
from hornopt.robust.search.surrogate_first import AMPLE_BATCH, affords
from hornopt.robust.statement.objective import RobustObjective

log = logging.getLogger(__name__)

DEFAULT_BUDGET = 2000
_LARGEST_BUDGET = 10**9  # if nothing else ends the run
_LEAST_CALLS = 64  # of a first batch that is enlarged to keep workers busy
_SIZE_RANGE = 3  # upper bound over lower
_TINY = 1e-100  # stands in for the scale of a fixed variable


@dataclass(frozen=True)
class Plan:
    """All that decides a run, given its objective.

    Attributes
    ----------
    task
        For the optimiser. Its `limits.max_evals` is the budget: it counts simulations, with those
        of the check. Its effort of a call is N.
    traits, choice
        What the problem offers, and the search of a new run.
    kept_for_check
        The part of the budget that checks the answer on new samples; 0 if nothing does.
    batch
        How many simulations to have under way at once, if the user has said.
    """

    task: Task
    traits: Traits
    choice: Choice
    kept_for_check: int
    batch: int | None = None

    @classmethod
    def parse(
        cls,
        objective: RobustObjective,
        x0: ArrayLike,
        keywords: dict[str, Any],
        uses_gradient: bool,
        is_checked: bool = True,
    ) -> "Plan":
        """The plan that the `keywords` of `RobustProblem.optimize` describe.

        They hold the `bounds` and `constraints` too. A case is turned into the same keywords.

        Raises
        ------
        InputError
            If a keyword is wrong, or the budget does not cover the first call and the check.
        """
        given = dict(keywords)
        sampling, samples = given.pop("sampling"), given.pop("samples")
        batch = None if given.get("batch") is None else as_count(given["batch"], "batch", 1)
        given.pop("batch", None)
        samples = None if samples is None else as_sample_count(samples)
        given.setdefault("max_evals", given.pop("budget"))
        given |= {"seed": as_count(given["seed"], "seed", 0), "jac": uses_gradient}
        if given.get("metric") is None:
            given["metric"] = objective.dispatcher.model.offers.metric
        task = parse_task(x0, given, None)
        if task.nonlinear:
            raise InputError("state a limit on an output as a Requirement, not as a constraint")
        task = _with_sampling(objective, task, sampling, samples)
        budget, is_adaptive = task.limits.max_evals, task.sampling == ADAPTIVE
        first = first_batch(objective) if is_adaptive else task.effort_per_call
        kept = kept_for_check(objective, budget) if is_checked else 0
        work = (budget or math.inf) - kept
        is_scarce = is_adaptive and not affords(objective, work, task.start.size, AMPLE_BATCH)
        has_tables = any(source.rows is not None for source in objective.inputs.sources)
        random, inputs = objective.random_requirements, objective.inputs.dimension
        traits = task.traits(
            calls=work / (1 if objective.requirements else first),
            has_kinks=bool(objective.kinked_outputs),
            has_limits=bool(objective.requirements),
            limits_have_gradients=uses_gradient,
            has_random_limits=objective.limits_a_spread or bool(random and inputs),
            has_probability=bool(objective.parts) or any(each.probability for each in random),
            inputs=inputs,
            scarce_simulations=work if is_scarce and not has_tables else 0,
        )
        is_batched = not objective.requirements or choose(traits).search == SQP
        _refuse_budget(task.limits, first if is_batched else 1, kept)
        if batch and task.sampling != ADAPTIVE:
            log.warning(
                "Only adaptive sampling uses batch, so it is ignored: the N samples of each call "
                "are simulated at once."
            )
        return cls(task, traits, task.checked_choice(traits), kept, batch)

    def first_samples(self, objective: RobustObjective) -> int:
        """The first N of adaptive sampling: the `batch`, if the budget affords enough of those."""
        affordable = (self.search_limits.max_evals or math.inf) / _LEAST_CALLS
        wanted = min(self.batch or 1, affordable, objective.inputs.outcomes or math.inf)
        larger = power_of_two(wanted) if objective.inputs.dimension else 1
        return max(first_batch(objective), larger)

    @property
    def is_checked(self) -> bool:
        """Whether the answer is checked on new samples."""
        return self.kept_for_check > 0

    @property
    def search_limits(self) -> Limits:
        """The limits of the search alone: the budget is less the check's share."""
        limits = self.task.limits
        budget = limits.max_evals and limits.max_evals - self.kept_for_check
        return replace(limits, max_evals=budget)

    def task_for(self, choice: Choice) -> Task:
        """The task as this search takes it under requirements.

        For a surrogate, a variable whose bounds are those of a size gets a logarithmic scale. A
        limited output is often near a power of such variables, which that makes linear.
        """
        task = self.task
        if not self.traits.has_limits:
            return task
        if choice.search == SQP and choice.is_earlier and not self.traits.is_large:
            task = replace(task, metric=1 / first_reach(task.start, task.region).clip(_TINY) ** 2)
        elif choice.search != SQP and not task.constraints:
            lower, upper = task.region.lower, task.region.upper
            sizes = (lower > 0) & np.isfinite(upper) & (upper >= _SIZE_RANGE * lower)
            stated = False if task.log_scale is None else task.log_scale
            task = replace(task, log_scale=sizes | stated)
        return replace(task, jac=choice.search == SQP)


def _with_sampling(
    objective: RobustObjective, task: Task, stated: str | None, samples: int | None
) -> Task:
    """The task with the kind of sampling and N, from what the user has stated of those."""
    if objective.requirements:
        if task.method != "auto":
            raise InputError(
                f"method '{task.method}' takes no requirements; choose the method auto"
            )
        if samples is not None or stated not in (None, ADAPTIVE):
            raise InputError(
                "with requirements, the search chooses its own samples; remove samples and sampling"
            )
        return replace(task, sampling=ADAPTIVE)
    sampling = choose_sampling(task.method, bool(task.jac), stated, samples)
    if samples is None or sampling == ADAPTIVE:
        usual = default_samples(objective.risk, objective.inputs.dimension > 0)
        samples = 1 if objective.is_exact else usual
    elif samples < (least := objective.risk.least_samples) and not objective.is_exact:
        log.warning(
            f"The {objective.risk} needs {least} samples or more, but N is {samples}. Raise "
            "samples."
        )
    return replace(task, sampling=sampling, effort_per_call=samples)


def _refuse_budget(limits: Limits, first_call: int, kept: int) -> None:
    if (budget := limits.max_evals) is None:
        return
    if budget > _LARGEST_BUDGET and limits == Limits(budget):
        raise InputError(
            f"the budget counts simulations, and may be at most {_LARGEST_BUDGET:,}, not "
            f"{budget:.3g}; lower it, or limit the iterations instead"
        )
    if budget < first_call + kept:
        check = f", and the check of the answer takes {kept}" if kept else ""
        raise InputError(
            f"a budget of {budget} is too small; raise it. The budget counts simulations: one call "
            f"takes N = {first_call} of them{check}"
        )
