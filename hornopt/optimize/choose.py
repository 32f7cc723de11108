"""Which search runs, and why. docs/methods/auto.md draws this tree."""

import logging
import math
from dataclasses import dataclass

from hornopt.core.errors import InputError
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.optimize.run.search import Choice

log = logging.getLogger(__name__)

REGRESSION, SURROGATE, SQP = "regression", "surrogate", "sqp"

MOST_ROWS = 100  # of linear constraints, for a search whose time grows as n
MOST_CONSTRAINTS = {SQP: 100, SURROGATE: 1000}  # nonlinear ones
_MOST_WITH_MANY_ROWS = 2000  # variables: beyond this, their dense projection takes minutes
_MOST_WITHOUT_GRADIENT = 20_000  # variables: one batch of differences then takes 3 GB
_LEAST_GRADIENTS = 2  # by differences, which a budget must afford
_MOST_FOR_SURROGATE = 2000  # variables and inputs together; a fit takes the cube of that in time
_FEW = 20  # variables or inputs, over which a surrogate is accurate from few simulations
_LEAST_FOR_SURROGATE = 6  # simulations for each variable and input
_LEAST_FOR_BATCHES = 1000  # simulations, for SQP on batches to place a random limit within 1%
_MOST_CALLS_FOR_SQP = 20  # for each variable; with more, the regression was measured to be ahead
_FEWER_ROWS = "state limits on single variables as bounds, and combine the other constraints"


@dataclass(frozen=True)
class Traits:
    """What a problem offers, as far as that decides its search.

    Attributes
    ----------
    method
        The one that the user has asked for.
    variables, rows
        The number of variables, and of linear constraints.
    has_metric
        Whether the design has a norm of its own, as a field does.
    has_gradient, has_kinks
        Whether the objective has one; and whether an output is the worst of several values.
    calls
        How many calls of the objective the budget affords; under requirements, simulations.
    has_limits, limits_have_gradients
        Whether there are requirements or nonlinear constraints, and each has a gradient.
    has_random_limits, has_probability
        Whether one of those is on a random output; and whether one is a probability or a yield.
    inputs
        The number of random inputs that the search may set.
    scarce_simulations
        The budget, if it is too small for large batches of those inputs, and none is a table;
        else 0.
    """

    method: str
    variables: int
    rows: int = 0
    has_metric: bool = False
    has_gradient: bool = False
    has_kinks: bool = False
    calls: float = math.inf
    has_limits: bool = False
    limits_have_gradients: bool = False
    has_random_limits: bool = False
    has_probability: bool = False
    inputs: int = 0
    scarce_simulations: float = 0

    @property
    def is_large(self) -> bool:
        """Whether the design is one for which nothing may cost n calls, and that can be so."""
        return (self.variables > MOST_SMALL or self.has_metric) and self.rows <= MOST_ROWS


def choose(problem: Traits) -> Choice:
    """The search for a problem, and the reason for it."""
    if problem.method != "auto":
        is_large = problem.has_gradient and problem.is_large
        return Choice(problem.method, "You chose this method.", is_large)
    if problem.has_kinks and problem.has_gradient and problem.rows <= MOST_ROWS:
        return Choice(SQP, "An output is a maximum or minimum, which a fit cannot follow.", True)
    if problem.has_limits:
        return _with_limits(problem)
    if problem.has_gradient:
        return _with_gradient(problem)
    size = problem.variables + problem.inputs
    if problem.inputs and size <= min(_FEW, problem.scarce_simulations / _LEAST_FOR_SURROGATE):
        return Choice(
            SURROGATE, "The budget is small, and there are few variables and random inputs."
        )
    return Choice(REGRESSION, "The objective has no gradient, so only its values can be used.")


def _with_limits(problem: Traits) -> Choice:
    if not (problem.has_gradient and problem.limits_have_gradients):
        return Choice(
            SURROGATE, "There are requirements or nonlinear constraints, and a gradient is missing."
        )
    if problem.rows > MOST_ROWS:
        return Choice(SURROGATE, f"There are over {MOST_ROWS} linear constraints.")
    is_scarce = problem.has_random_limits and problem.calls < _LEAST_FOR_BATCHES
    most = _FEW * (problem.has_probability + is_scarce)  # variables; each reason allows so many
    if max(problem.variables, 1) <= most and problem.inputs <= _FEW and not problem.has_metric:
        reason = "With so few variables and inputs, a surrogate needs fewer simulations than SQP."
        return Choice(SURROGATE, reason)
    return Choice(
        SQP, "There are requirements or nonlinear constraints, and all have gradients.", True
    )


def _with_gradient(problem: Traits) -> Choice:
    size = problem.variables
    if problem.is_large:
        return Choice(SQP, "There is a gradient, and the design is large or has a metric.", True)
    for_hessian = (size + 1) * min(size / 2, _MOST_CALLS_FOR_SQP)
    if size > _FEW and problem.rows <= MOST_ROWS and problem.calls < for_hessian:
        return Choice(
            SQP, "There is a gradient, and the budget is too small to fit a Hessian.", True
        )
    return Choice(
        REGRESSION, "There are few enough variables to fit a model to both values and gradients."
    )


def refuse_if_too_large(problem: Traits, choice: Choice, free: int, warns: bool = True) -> None:
    """Raise an `InputError` if the search cannot take a design with so many `free` variables.

    If it merely would be slow for want of a gradient that it can use, this `warns` of that.
    """
    if choice.is_large:
        return
    if problem.has_gradient and problem.rows > MOST_ROWS and free > _MOST_WITH_MANY_ROWS:
        raise InputError(
            f"a design of {free:,} variables can have at most {MOST_ROWS} linear constraints, not "
            f"{problem.rows:,}; {_FEWER_ROWS}"
        )
    lacks_gradient = not problem.has_gradient
    lacks_gradient |= problem.has_limits and not problem.limits_have_gradients
    what = "a jac for each NonlinearConstraint"
    what = what if problem.has_gradient else "the gradient (for example, from an adjoint solve)"
    remedy = f"Provide {what}, or use fewer variables"
    if lacks_gradient and free > _MOST_WITHOUT_GRADIENT:
        raise InputError(f"{free:,} variables are too many for a derivative-free search. {remedy}.")
    if lacks_gradient and free > MOST_SMALL and problem.calls < _LEAST_GRADIENTS * (free + 1):
        raise InputError(
            f"without a gradient, one step in {free:,} variables takes {free + 1:,} calls, and the "
            f"budget allows only {int(problem.calls):,}. {remedy}, or use a much larger budget."
        )
    if choice.search == SURROGATE and free + problem.inputs > _MOST_FOR_SURROGATE:
        raise InputError(
            "without gradients, a problem with constraints on outputs can have at most "
            f"{_MOST_FOR_SURROGATE:,} variables and random inputs together, not "
            f"{free + problem.inputs:,}. {remedy} and inputs."
        )
    if warns and problem.has_gradient and free > MOST_SMALL:
        cause, remedy = f"There are over {MOST_ROWS} linear constraints", _FEWER_ROWS.capitalize()
        if lacks_gradient:
            cause, remedy = "A NonlinearConstraint has no jac", "Provide a jac for each constraint"
        log.warning(
            f"{cause}, so the search for small designs is used on these {free:,} variables. Its "
            f"overhead may be minutes per iteration. {remedy}."
        )
