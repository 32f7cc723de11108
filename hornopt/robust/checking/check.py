"""The check of a search's answer, on samples that the search has not seen."""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.digits import rounded
from hornopt.optimize.constraints.scaling import first_reach
from hornopt.optimize.run.evaluator import Evaluator
from hornopt.optimize.run.status import Status, refute
from hornopt.optimize.task import Task
from hornopt.robust.checking.sizes import Sizes
from hornopt.robust.checking.verdicts import MET, UNDECIDED, fault_of, warn_of_doubts, with_verdicts
from hornopt.robust.sampling.estimate import Estimate, Sampled, Sampler
from hornopt.robust.sampling.interval import jackknife_error, leaving_out
from hornopt.robust.sampling.streams import Stream
from hornopt.robust.statement.objective import Costs
from hornopt.robust.statement.requirements import outputs_of
from hornopt.robust.statement.risk import Risk

log = logging.getLogger(__name__)

_CONFIDENCE = 0.95  # with which the answer and the start must differ to be told apart
_LOST_DIGITS = 1e-3  # of the cost's std: changes so small, and of no clear sign, are rounding
_BOUNDING_A_VARIANCE = 16  # a risk's bounding samples, over about N Var(estimate) / Var(cost)
_OUTSIDE = 1e-4  # of a first move, by which a rounded design may break a bound or a constraint
_IMMATERIAL = 0.1  # of the answer's standard error: so small a loss is no reason to refute it
_ROUNDING = 1e-12  # of a cost or an output
_POLISH = 1e-3  # of a first move: so near the start, equal costs at both would say nothing
_PLATEAU = 0.5  # an output has one if more than this share of the samples give the same value

_NO_BETTER = (
    "The check finds the answer no better than the start: {answer} against {start}, a difference "
    "within the sampling error. Unless the start is already optimal, raise the budget."
)
_NO_YIELD = (
    "In the check of the answer, no sample meets all requirements. Loosen the limits or the "
    "bounds, start elsewhere, or raise the budget."
)
_UNCLEAR = " The check finds no significant difference between the answer and the start."
_FLAT = (
    "The cost is flat: two designs give the same costs on new samples. Check that the model reads "
    "the design and writes enough digits, or start where the design affects the cost."
)
_MAY_BE_FLAT = (
    "Two designs give the same outputs on all {count} samples that they share. Unless the design "
    "matters only in rare cases, check that the model reads the design."
)


class Checked(NamedTuple):
    """The objective at the answer and at the start, on new samples."""

    answer: Estimate
    start: Estimate


def with_cautious_error(checked: Checked, risk: Risk) -> Checked:
    """Where the start has too few samples for an interval, give it the error of random ones.

    So few scramblings often agree by chance, and may all miss a tail or the spread itself.
    """
    answer, start = checked
    if start is answer or start.samples >= risk.bounding_samples:
        return checked
    std = np.fmax(start.std, answer.std)
    least = std * math.sqrt(risk.bounding_samples / _BOUNDING_A_VARIANCE / start.samples)
    return Checked(answer, start._replace(standard_error=max(start.standard_error, float(least))))


def refute_if_worse(
    result: OptimizeResult, answer: float, start: float, margin: float, sign: float = 1.0
) -> None:
    """Refute a run whose objective at the answer is above the start's by more than `margin`.

    The user knows both with this `sign`.
    """
    if answer > start + margin:
        refute(
            result,
            f"The answer is worse than the start: {rounded(sign * answer, margin)} against "
            f"{rounded(sign * start, margin)}. Raise the budget or the number of samples, or check "
            "the model's gradient.",
        )


def refute_if_rounded_outside(result: OptimizeResult, task: Task, unrounded: Reals) -> None:
    """Refute a run whose answer has left the feasible set as the model has rounded it."""
    x = result.x
    slack = _OUTSIDE * first_reach(x, task.region)
    is_inside = (abs(task.region.project(x) - x) <= slack).all()
    if linear := task.constraints:
        rows, slack = linear.matrix @ x, abs(linear.matrix) @ slack
        is_inside &= ((linear.lower - slack <= rows) & (rows <= linear.upper + slack)).all()
    if not is_inside and not np.array_equal(x, unrounded):
        refute(
            result,
            "Rounded to the digits that the model reads, the answer breaks a bound or a "
            "constraint. Write the variables with more digits, or choose limits that their format "
            "can represent exactly.",
        )


def shared_rows(sizes: Sequence[int], count: int, jointly: bool) -> list[np.ndarray]:
    """The rows of `count` evenly spread samples, among scramblings of these `sizes`.

    They are the first of each scrambling, or the first of all if those are `jointly` one sequence.
    Other choices are skewed: every fourth Sobol point lies in one half of an input's range.
    """
    parts = np.array_split(np.arange(count), len(sizes))
    if jointly:
        return parts
    firsts = np.cumsum(sizes) - sizes
    rows = [first + np.arange(len(part)) for first, part in zip(firsts, parts, strict=True)]
    return [each for each in rows if each.size]


def _are_alike(values: Reals, others: Reals) -> bool:
    """Whether each row of the two differs by rounding at most; never if a simulation has failed."""
    return bool((abs(values - others).max(axis=1) <= _ROUNDING * abs(values).max(axis=1)).all())


class Check:
    """Estimates the objective at the answer and at the start, and may refute the `result`.

    It tells a model that ignores the design too: that gives the same outputs at two designs, on the
    same samples.

    Parameters
    ----------
    sampler
        Draws the samples of the run's objective.
    task, f, result
        What the search was given, and what it returned.
    """

    def __init__(self, sampler: Sampler, task: Task, f: Evaluator, result: OptimizeResult) -> None:
        self.sampler, self.task, self.f, self.result = sampler, task, f, result
        self.objective = sampler.objective

    def run(self, attempts: Sequence[Sizes]) -> Checked:
        """Check the answer on the first of these sizes; on the next, while it stays undecided."""
        objective, result = self.objective, self.result
        for sizes in attempts:
            if objective.dispatcher.recall:
                objective.dispatcher.recall.begin()
            sampler = replace(self.sampler, is_controlled=sizes.is_controlled)
            sampled = sampler(result.x, sizes.plain, sizes.shifted)
            answer = with_verdicts(objective, sampled)
            if {each.verdict for each in answer.requirements} - {MET} != {UNDECIDED}:
                break
        warn_of_doubts(objective, answer, sampled.total)
        self._judge_failures(answer, sampled.costs)
        if objective.parts and not answer.objective:
            refute(result, _NO_YIELD)
        start = self._start(answer, sampled, min(sizes.start, sizes.plain))
        if fault := fault_of(objective, answer.requirements, sampled.total):
            refute(result, fault)
        return with_cautious_error(Checked(answer, start), objective.risk)

    def _judge_failures(self, answer: Estimate, costs: Costs) -> None:
        """A failure leaves the answer without an objective, unless it is allowed for."""
        objective, result = self.objective, self.result
        failed = f"At the answer, {answer.failures} of {answer.samples} new simulations failed"
        first = f"First, {next(iter(costs.failures.values()), '')}"
        if not answer.failures or objective.parts:
            return
        if math.isnan(answer.objective):
            advice = "Give failures a stand-in cost, or narrow the bounds."
            refute(result, f"{failed}, so the answer has no objective. {advice} {first}")
        elif objective.leaves_out_failures:
            effect = (
                "They count against each required probability, and the objective is estimated from "
                "the other simulations."
            )
            result.message += f" {failed}. {effect}"
        elif 2 * answer.failures > answer.samples:
            advice = "Raise stand_in above the cost of any design that you would accept."
            refute(
                result, f"{failed}, so the answer's cost is mostly the stand-in. {advice} {first}"
            )
        else:
            result.message += f" {failed}, and were given the stand-in cost."

    def _start(self, answer: Estimate, sampled: Sampled, count: int) -> Estimate:
        """The objective at the start, on so many of the answer's samples, to compare in pairs."""
        objective, x0 = self.objective, self.result.history["x"][0]
        if np.array_equal(self.result.x, x0):
            self._probe(sampled, count)
            return answer
        rows = shared_rows(sampled.sizes, count, self.sampler.jointly)
        blocks = [sampled.samples[each] for each in rows]
        sampler = replace(self.sampler, known=())  # those costs are the answer's
        start, costs, _, sizes, *_ = sampler.on(x0, blocks, "Checking the start")
        ours = self._outputs(sampled.costs)[:, np.hstack(rows)]
        is_flat, paired = _are_alike(ours, self._outputs(costs)), ours[0]
        if np.isfinite([*paired, *start.costs, answer.objective]).all():
            risk = objective.risk
            differences = leaving_out(risk, paired, sizes) - leaving_out(risk, start.costs, sizes)
            error = jackknife_error(differences)
            start = self._corrected(start, answer, paired, error)
            by_chance = special.stdtrit(differences.size - 1, _CONFIDENCE) * error
            if not objective.requirements and abs(answer.objective - start.objective) <= by_chance:
                is_flat |= bool(abs(paired - start.costs).max() < _LOST_DIGITS * answer.std)
            # An answer that meets limits may well cost more than a start that breaks them.
            if not (is_flat or objective.limits):
                self._compare(answer, start, by_chance)
        # A gradient or a limit may lead next to nowhere, as from the answer of an earlier run.
        may_stay, task = self.f.has_gradient or objective.requirements, self.task
        is_near = abs(self.result.x - task.start) <= _POLISH * first_reach(task.start, task.region)
        if is_flat and not (may_stay and is_near.all()):
            self._judge_as_flat(sampled.costs, count)
        return start

    def _outputs(self, *costs: Costs) -> Reals:
        """A row of the costs, and one for each required output, of these batches in turn."""
        names = outputs_of(*self.objective.requirements)
        return np.hstack([[each.values, *(each.outputs[name] for name in names)] for each in costs])

    def _probe(self, sampled: Sampled, count: int) -> None:
        """See at its neighbours whether a search that stayed at its start had anything to go by."""
        f, rng = self.f, Stream.PROBE.generator(self.task.seed)
        step = f.reach(f.start) * rng.uniform(-1, 1, f.start.size)
        near = [f.expand(f.start + side * step) for side in (1, -1)]
        if self.result.nit and (near := [x for x in near if (x != f.expand(f.start)).any()]):
            shares = np.array_split(sampled.samples[:count], len(near))
            beside = self.objective.costs_of_each([*zip(near, shares, strict=True)], False)
            if _are_alike(self._outputs(*beside), self._outputs(sampled.costs)[:, :count]):
                self._judge_as_flat(sampled.costs, count)

    def _judge_as_flat(self, answer: Costs, shared: int) -> None:
        """Refute a run whose answer gives the same outputs as another design on `shared` samples.

        Requirements are about rare cases, which so few samples may lack. So where an input is
        discrete or a required output has a plateau, such as pass or fail, there is only a warning.
        """
        objective, result = self.objective, self.result
        ties = [np.unique(each, return_counts=True)[1].max() for each in self._outputs(answer)[1:]]
        has_plateau = max(ties, default=0) > max(_PLATEAU * answer.values.size, 1)
        if has_plateau or (objective.requirements and objective.inputs.is_discrete.any()):
            log.warning(_MAY_BE_FLAT.format(count=shared))
        elif result.status <= Status.STALLED and not objective.dispatcher.tally.failures:
            result.update(status=Status.STALLED, success=False, message=_FLAT)  # explains a stall
        else:
            refute(result, _FLAT)

    def _corrected(
        self, start: Estimate, answer: Estimate, paired: Reals, error: float
    ) -> Estimate:
        """The start's estimate less the luck of its fewer samples, where the answer shows that.

        It is then the answer's estimate plus the difference of the two, which has this `error`.
        """
        if np.var(start.costs - paired) >= np.var(start.costs):
            return start
        risk, is_even = self.objective.risk, self.objective.inputs.dimension > 0
        luck = risk(paired, even=is_even).objective - answer.objective
        error = float(np.fmax(start.standard_error, math.hypot(answer.standard_error, error)))
        return start._replace(objective=start.objective - luck, standard_error=error)

    def _compare(self, answer: Estimate, start: Estimate, by_chance: float) -> None:
        """Student's one-sided test: on the same samples, the two may differ `by_chance`."""
        result, sign, loss = self.result, self.objective.sign, answer.objective - start.objective
        material = _IMMATERIAL * answer.standard_error + _ROUNDING * abs(start.objective)
        if self.objective.parts:  # a few samples of a yield often agree by chance
            material = answer.objective - answer.confidence_interval[0]
            material += start.confidence_interval[1] - start.objective
        refute_if_worse(result, answer.objective, start.objective, max(by_chance, material), sign)
        if loss > material:
            ours, first = (rounded(sign * each.objective, by_chance) for each in (answer, start))
            refute(result, _NO_BETTER.format(answer=ours, start=first))
        elif loss >= -by_chance and result.success:
            result.message += _UNCLEAR
