"""The settings of a run, how its evaluator and its search are made, and what its user is told."""

import inspect
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, override

import numpy as np
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.digits import rounded
from hornopt.core.region import Region
from hornopt.optimize.choose import (
    MOST_CONSTRAINTS,
    MOST_ROWS,
    REGRESSION,
    SQP,
    Traits,
    choose,
    refuse_if_too_large,
)
from hornopt.optimize.constraints.linear import Constraints, free_variables, unfixed_variables
from hornopt.optimize.constraints.nonlinear import ConstrainedOracle, Nonlinear
from hornopt.optimize.constraints.scaling import first_reach, gross_units
from hornopt.optimize.oracle import Oracle, UserOracle
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.optimize.run.driver import Run
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.run.options import PAPER_METHODS, Limits, Options
from hornopt.optimize.run.search import Choice, Search, StepRecord
from hornopt.optimize.run.status import Status, Stop
from hornopt.optimize.searches.paper.methods import CalibratedLineSearch, FixedStep, LineSearch
from hornopt.optimize.searches.paper.quasi_newton import LimitedMemoryQuasiNewton, QuasiNewton
from hornopt.optimize.searches.regression.search import RegressionSearch
from hornopt.optimize.searches.regression.state import Phase
from hornopt.optimize.searches.sqp.search import SqpSearch
from hornopt.optimize.searches.surrogate.problem import ConstrainedSurrogate
from hornopt.optimize.searches.surrogate.search import SurrogateSearch

log = logging.getLogger(__name__)

_LONGEST_IN_HISTORY = 1000  # variables, unless they are a field, which a metric suggests
_WORTH_A_TURN = (4, 0.1)  # calls, and a share of the budget, that must be left for another search


def refuse_if_empty(start: Reals, box: Region, constraints: Constraints | None) -> None:
    """Raise an `InputError` if no point meets the bounds and the constraints, at any size."""
    problem = Traits("auto", start.size, len(constraints.matrix) if constraints else 0, False, True)
    if problem.rows > MOST_ROWS:
        refuse_if_too_large(problem, choose(problem), start.size, warns=False)
    (unfixed_variables if problem.is_large else free_variables)(start, box, constraints)


class _RegressionFirst(RegressionSearch):
    """With a gradient, SQP takes over if the budget does not cover the search for scales."""

    @override
    def iterate(self) -> StepRecord:
        f, x, (least, share) = self.f, self.state.x, _WORTH_A_TURN
        try:
            return super().iterate()
        except BudgetSpent:
            is_worth_it = f.remaining >= max(least, share * f.budget / f.effort_per_call)
            has_few_rows = len(f.region.inequalities[1]) <= MOST_ROWS
            can_turn = f.has_gradient and has_few_rows and not f.is_large
            has_converged = self.state.descent and not self.state.record.has_differed
            if self.state.phase != Phase.SCALES or has_converged or not (is_worth_it and can_turn):
                raise
        (search := SqpSearch(f, self.options)).start(x)
        reason = "Too few calls were left for the regression search to continue."
        self.successor = search, Choice(SQP, reason)
        return StepRecord()


class _SqpFirst(SqpSearch):
    """On a small design, the regression takes over where failures block the way: it can slide."""

    @override
    def iterate(self) -> StepRecord:
        step, f = super().iterate(), self.f
        can_turn = f.is_large and f.start.size <= MOST_SMALL and f.region.is_box and not f.stretch
        can_turn &= f.counters.has_true_failures  # a mesh is no border to slide on
        if can_turn and self.state.is_blocked and f.counters.successes:
            (search := _RegressionFirst(f, self.options)).start(f.start)
            search.restart(self.state.x)
            reason = "Failed evaluations blocked the SQP search."
            self.successor = search, Choice(REGRESSION, reason, True)
        return step


_SEARCHES: dict[str, Callable[[Evaluator, Any], Search]] = {
    REGRESSION: _RegressionFirst,
    SQP: _SqpFirst,
    "gp-ls": LineSearch,
    "gp-ls-cal": CalibratedLineSearch,
    "gp-f": FixedStep,
    "gp-qn": QuasiNewton,
}


@dataclass(frozen=True)
class Task:
    """The checked keywords of `minimize`: all that decides a run, given its function.

    Attributes
    ----------
    start
        x₀, in all variables.
    region
        The bounds, or the convex set of a user's projection.
    constraints, nonlinear
        The linear constraints, if any; and the others.
    log_scale
        Marks the variables to search on a logarithmic scale, if any.
    metric
        The weights w of the norm in which steps are measured, ‖x‖² = Σ wᵢ xᵢ², if they are stated.
    method, options
        A key of `METHODS`, and the options of that method.
    seed
        Fixes the random numbers of the method and of the samples.
    sampling
        If it is "consistent", the calls of an iteration share one sample (appendix C).
    effort_per_call
        What a call takes from the budget: N for a function of N samples.
    """

    start: Reals
    region: Region
    constraints: Constraints | None
    nonlinear: Sequence[Nonlinear]
    log_scale: np.ndarray | None
    metric: Reals | None
    jac: Callable[..., Any] | bool
    method: str
    options: Options
    limits: Limits
    seed: int
    sampling: str | None
    callback: Callable[..., Any] | None
    disp: bool
    effort_per_call: int = 1

    @property
    def sample_seed(self) -> int | None:
        """The seed of the `rng` that the user's function gets, or None if it takes none."""
        return self.seed if self.sampling else None

    @property
    def settings(self) -> dict[str, Any]:
        """All that a run continued from a checkpoint must keep."""
        return {
            "method": self.method,
            "options": asdict(self.options),
            "start": self.start,
            "region": {"lower": self.region.lower, "upper": self.region.upper},
            "constraints": self.constraints and asdict(self.constraints),
            "projection": not self.region.is_box,
            "seed": self.seed,
            "consistent": self.sampling == "consistent",
            "cost": self.effort_per_call,
            "jac": bool(self.jac),
            "sampling": self.sampling,
            "log_scale": self.log_scale,
            "metric": self.metric,
            "nonlinear": [(each.lower, each.upper) for each in self.nonlinear] or None,
        }

    def traits(self, **others: Any) -> Traits:
        """What the choice of a search needs to know of this task, with the `others`."""
        rows = len(self.constraints.matrix) if self.constraints else 0
        has_metric, has_gradient = self.metric is not None, bool(self.jac)
        return Traits(self.method, self.start.size, rows, has_metric, has_gradient, **others)

    def checked_choice(self, problem: Traits) -> Choice:
        """The search for this task with these traits, unless it is too large for that."""
        choice = choose(problem)
        refuse_if_too_large(problem, choice, int(np.sum(self.region.lower < self.region.upper)))
        return choice

    @cached_property
    def _new_choice(self) -> Choice:
        """The search of a new run on a user's function."""
        calls, limited = self.limits.max_evals or math.inf, bool(self.nonlinear)
        have_jac = all(each.jac for each in self.nonlinear)
        traits = self.traits(calls=calls, has_limits=limited, limits_have_gradients=have_jac)
        return self.checked_choice(traits)

    def stored_choice(self, snapshot: Mapping[str, Any]) -> Choice:
        """The search that a snapshot is of. A run goes on with it, whatever would be chosen now."""
        choice = Choice(**snapshot["choice"])
        return choice if self.method == "auto" else choice._replace(search=self.method)

    def keeps_iterates(self, choice: Choice) -> bool:
        """Whether the history has every iterate, and not just the first and the last."""
        longest = _LONGEST_IN_HISTORY if self.metric is None else MOST_SMALL
        return not choice.is_large or self.start.size <= longest

    def evaluator(self, oracle: Oracle, choice: Choice) -> Evaluator:
        """The oracle as a function of this task's free variables, in the search's coordinates."""
        start, region, is_large = self.start, self.region, choice.is_large
        reach = first_reach(start, region)
        # The paper's methods project in the user's own units. The others are free to choose.
        unit = None if self.method in PAPER_METHODS else np.where(reach > 0, reach, 1.0)
        is_consistent = self.sampling == "consistent"
        f = Evaluator(
            oracle, start, region, self.seed, is_consistent, self.constraints, unit, is_large
        )
        f.use_logarithms(self.log_scale, guesses=self.method == "auto" and not is_large)
        f.effort_per_call, free = self.effort_per_call, f.variables.free
        if is_large and self.metric is not None:
            units = 1 / np.sqrt(self.metric[free])
            if f.stretch and not choice.is_earlier:  # a unit stays the same share of the reach
                units *= np.where(f.stretch.marked, f.reach(f.start) / reach[free], 1)
            f.use_units(units)
        elif is_large and unit is not None and f.start.size:
            is_small = start.size <= MOST_SMALL
            units = f.reach(f.start) if is_small else gross_units(f.reach(f.start))
            if (units != 1).any():
                f.use_units(units)
        return f

    def search_on(self, f: Evaluator, choice: Choice) -> Search:
        """The chosen search on that function, with any nonlinear constraints of its oracle."""
        if isinstance(f.oracle, ConstrainedOracle):
            if choice.search == SQP:
                return SqpSearch(f, self.options, f.oracle)
            return SurrogateSearch(f, ConstrainedSurrogate(f.oracle), self.options)
        searches = _SEARCHES | ({"gp-qn": LimitedMemoryQuasiNewton} if choice.is_large else {})
        return searches[choice.search](f, self.options)

    def new_run(self, oracle: Oracle, snapshot: dict[str, Any] | None = None) -> Run:
        """A run on the user's function, or one that goes on from a snapshot."""
        choice = self.stored_choice(snapshot) if snapshot else self._new_choice
        if isinstance(oracle, UserOracle) and self.nonlinear:
            oracle = ConstrainedOracle(oracle, self.nonlinear, MOST_CONSTRAINTS[choice.search])
        f = self.evaluator(oracle, choice)
        return Run(f, self.search_on(f, choice), choice, snapshot, self.keeps_iterates(choice))

    def notify(self, run: Run) -> None:
        """Tell the user of an iteration."""
        result = run.progress()
        if self.disp:
            line = f"iteration {result.nit}: f = {result.fun:.8g} after {result.nfev} calls"
            print(line, flush=True)
        if self.callback is None or not run.iterations:
            return
        try:
            if _wants_result(self.callback):
                self.callback(intermediate_result=result)
            else:
                self.callback(result.x)
        except StopIteration:
            raise Stop(Status.CALLBACK) from None

    def announce(self, result: OptimizeResult) -> OptimizeResult:
        """Tell the user of the end, and pass the result on. Only a stop on request is silent."""
        result.method = self.method
        if self.disp:
            print(f"The search was {result.search}. {result.search_reason}")
            value = rounded(result.fun, result.standard_error)
            print(f"{result.message} f = {value} after {result.nfev} calls.", flush=True)
        if not result.success and result.status != Status.CALLBACK:
            log.warning("The run did not succeed. %s", result.message)
        return result


def _wants_result(callback: Callable[..., Any]) -> bool:
    try:
        return set(inspect.signature(callback).parameters) == {"intermediate_result"}
    except ValueError:  # some built-in functions have no signature
        return False
