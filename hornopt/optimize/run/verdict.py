"""The final calls of any search. They measure its answer, and decide whether it is a success."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from hornopt.core.arrays import Reals
from hornopt.optimize.constraints.nonlinear import ConstrainedOracle
from hornopt.optimize.run import constants as c
from hornopt.optimize.run.comparison import Candidate, Outcome, compare, noise_skew
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.run.measurement import Measurement, measurement
from hornopt.optimize.run.repeats import Repeats

_WORSE = (
    "New evaluations show that the search ended at a point worse than its start. Raise the "
    "budget, reduce the noise, or check jac and the method's options."
)
UNPROVEN = (
    "New evaluations cannot confirm that the answer is better than the start: the noise is too "
    "heavy-tailed, or is much larger at the answer. Raise the budget, or make each call return the "
    "mean of several simulations."
)
_UNCHECKED = (
    "The constraints could not be checked: the objective or a constraint fails at the answer, or "
    "no calls were left. Narrow the bounds, or raise the budget."
)
UNDEFINED = (
    "The function failed (NaN, infinity or a huge value) at {failures} of the {calls} points tried "
    "around the start, and no other point was better than the start. Check the function near the "
    "start, or choose another start or narrower bounds."
)


@dataclass
class Findings:
    """What a search hands in at its end.

    Attributes
    ----------
    answer, start
        Each with the values that may count in measuring it.
    calls
        The new calls that each of the two is to get; see `final_calls`.
    has_clear_gain
        Whether the search has seen the answer far below the start.
    repeats, noise
        What it has learnt of the noise, and its level.
    runner_up
        A point to take instead, if new calls show the answer to break a constraint. Its values are
        one row of their oracle's `outputs`.
    fault, remark
        Why the search itself knows that it has not succeeded; and what else to tell the user.
    is_final
        Whether the answer is returned even if it is worse than the start, as in the paper.
    """

    answer: Candidate
    start: Candidate
    calls: tuple[int, int] = (0, 0)
    has_clear_gain: bool = True
    repeats: Repeats = field(default_factory=Repeats)
    noise: float = 0.0
    runner_up: Candidate | None = None
    fault: str | None = None
    remark: str = ""
    is_final: bool = False


class Verdict(NamedTuple):
    """The point to return, f there, any reason why the run failed, and further result fields."""

    x: Reals
    measured: Measurement
    fault: str | None
    fields: dict[str, Any] | None = None


def usual_calls(f: Evaluator) -> int:
    """How many calls of the budget measure an answer with noise, whose gain is clear."""
    budget = f.budget / f.effort_per_call
    if budget < c.LEAST_MEASURED_BUDGET or not f.measures:
        return 0
    return int(np.clip(c.FINAL_SHARE * budget, *c.FINAL_CALLS))


def final_calls(f: Evaluator, has_clear_gain: bool, known: int = 0) -> tuple[int, int]:
    """The calls at the answer of a noisy function; and at its start, which has `known` values."""
    calls = usual_calls(f)
    at_start = min(calls, c.LEAST_SAMPLE)
    if not has_clear_gain:
        at_start = int(min(c.DOUBT_FACTOR * calls, f.budget / f.effort_per_call / c.DOUBT_LIMIT))
        calls = max(calls, at_start)
    return calls, max(at_start - known, 0)


def judge(f: Evaluator, found: Findings, constraints: ConstrainedOracle | None) -> Verdict:
    """Spend the final calls, as far as the budget goes.

    Under nonlinear `constraints` the answer must meet those. Otherwise it must be no worse than the
    start.
    """
    f.counters.held_draw = None
    if constraints:
        return _judge_constraints(f, found, constraints)
    failures, successes = f.counters.failures, f.counters.successes
    if failures > successes and not (found.has_clear_gain or found.fault):
        fault = UNDEFINED.format(failures=failures, calls=failures + successes)
        return Verdict(found.answer.x, Measurement(), fault)
    answer, start, repeats = found.answer, found.start, found.repeats
    with suppress(BudgetSpent):
        if calls := int(min(found.calls[0], f.remaining)):
            answer.measure(f, repeats, calls)
        if more := int(min(found.calls[1], f.remaining)):
            start.measure(f, repeats, start.values.size + more)
    if not answer.values.size:
        return Verdict(answer.x, Measurement(), found.fault)
    measured = measurement(answer, [start], repeats, found.noise)
    if found.fault or not start.values.size:
        return Verdict(answer.x, measured, found.fault)
    if np.array_equal(answer.x, start.x):
        is_unproven = noise_skew(repeats, answer, start) > c.SKEWED
    elif compare(answer, start, repeats, found.noise, c.SIGNIFICANCE) is Outcome.LOSS:
        if found.is_final:
            return Verdict(answer.x, measured, _WORSE)
        return Verdict(start.x, measurement(start, [], repeats, found.noise), _WORSE)
    else:
        is_unproven = _may_hide_a_loss(found, measured)
    return Verdict(answer.x, measured, UNPROVEN if is_unproven else None)


def _may_hide_a_loss(found: Findings, measured: Measurement) -> bool:
    """Whether the answer could be far worse than the start, for all that its calls show."""
    answer, start, repeats = found.answer, found.start, found.repeats
    spread = measured.standard_error * math.sqrt(answer.worked.size)
    if start.worked.size >= c.LEAST_SAMPLE and spread > c.UNBOUNDED * np.ptp(start.worked):
        return measured.interval[1] > start.level(repeats)
    skew = max(noise_skew(repeats, answer), noise_skew(repeats, answer, start))
    outcome = compare(answer, start, repeats, found.noise, c.FINAL_SIGNIFICANCE)
    return skew > c.SKEWED and outcome is not Outcome.WIN


def _judge_constraints(f: Evaluator, found: Findings, constraints: ConstrainedOracle) -> Verdict:
    """A constraint with random noise may be broken within its error.

    An exact one may be broken by three times what a nudge of the answer changes it, which allows
    for deterministic noise.
    """
    x, calls = found.answer.x, int(min(found.calls[0], f.remaining))
    if found.answer.values.size:  # the search has found it exactly, and judged it
        if (row := constraints.outputs_at(f.expand(x))) is None:
            row = next(iter(_call(f, constraints, x[None], Repeats())), None)
        measured = measurement(found.answer, [], found.repeats, found.noise)
        return Verdict(x, measured, found.fault, constraints.fields(row))
    rows = _call(f, constraints, np.tile(x, (calls, 1)), found.repeats)
    if len(rows) < 2:
        return Verdict(x, Measurement(), found.fault or _UNCHECKED, constraints.fields(None))
    offsets = rows - rows[0]  # keeps equal values exact
    means, is_exact = rows[0] + offsets.mean(axis=0), ~offsets.any(axis=0)
    errors = offsets.std(axis=0, ddof=1) / math.sqrt(len(rows))
    allowed, fault = special.stdtrit(len(rows) - 1, c.CLEAR_VIOLATION) * errors, found.fault
    if (constraints.violations(means) * is_exact[1:]).any():
        sizes = np.maximum(abs(x), c.LEAST_SIZE * f.reach(f.start))
        nudged = x + c.NUDGE * sizes * f.generator().normal(size=(c.NUDGES, x.size))
        effects = abs(_call(f, constraints, nudged, Repeats()) - means).max(axis=0, initial=0)
        allowed = np.where(is_exact, c.NOISE_MARGIN * effects, allowed)
    violations = constraints.violations(means)
    if (violations := violations * (violations > allowed[1:])).any():
        fault = constraints.conflict_by_entry(violations)
        if is_exact.all() and found.runner_up:
            x, means = found.runner_up.x, found.runner_up.values
            rows, fault = means[None], constraints.conflict_by_entry(violations, True)
    measured = measurement(Candidate(x, rows[:, 0]), [], found.repeats, found.noise)
    return Verdict(x, measured, fault, constraints.fields(means))


def _call(f: Evaluator, constraints: ConstrainedOracle, points: Reals, repeats: Repeats) -> Reals:
    """The objective and the constraints at those of the points that work; none past the budget."""
    rows = np.zeros((0, constraints.width))
    with suppress(BudgetSpent):
        rows = constraints.outputs(f.expand(points), f.spend(len(points)).tolist())
    rows = rows[np.isfinite(rows).all(axis=1)]
    repeats.note_repeats(rows[:, 0])
    return rows
