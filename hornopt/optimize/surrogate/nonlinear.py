"""SciPy's nonlinear constraints, as aims of the surrogate search."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, override

import numpy as np
from scipy import optimize, special
from scipy.optimize import OptimizeResult

from hornopt.core.arrays import Reals
from hornopt.core.calls import call_all
from hornopt.core.checks import as_scalar, unmasked
from hornopt.core.errors import InputError
from hornopt.optimize.evaluator import Evaluator
from hornopt.optimize.oracle import Call, UserOracle, as_pair
from hornopt.optimize.status import Status
from hornopt.optimize.surrogate.aims import Aims, Fit
from hornopt.optimize.surrogate.goals import Goal
from hornopt.optimize.surrogate.state import SurrogateState

_FINAL_SHARE, _FINAL_CALLS = 1 / 40, (3, 30)  # of the budget, to measure the answer
_LEAST_MEASURED_BUDGET = 8
_CONFIDENCE = 0.95
_CLEAR_VIOLATION = 0.999  # the confidence with which a noisy constraint must be broken to count
_NOISE_MARGIN = 3
_TOLERANCE = 1e-4  # of a constraint's spread over the first points


class Nonlinear(NamedTuple):
    """The constraints lower <= fun(x, *args) <= upper. The limits are broadcast to the values."""

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    lower: Reals
    upper: Reals


def split_constraints(given: Any) -> tuple[list[Any], list[Nonlinear]]:
    """A user's constraints: the others, and those that are nonlinear in either of SciPy's forms."""
    others, nonlinear = [], []
    for part in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        args: tuple[Any, ...] = ()
        if isinstance(part, Mapping) and part.get("type") in ("eq", "ineq") and "fun" in part:
            top, args = 0 if part["type"] == "eq" else np.inf, tuple(part.get("args", ()))
            part = optimize.NonlinearConstraint(part["fun"], 0, top)
        if not isinstance(part, optimize.NonlinearConstraint):
            others.append(part)
            continue
        if np.any(part.keep_feasible):
            raise InputError("a NonlinearConstraint cannot be kept feasible; remove keep_feasible")
        lower, upper = np.atleast_1d(unmasked(part.lb), unmasked(part.ub))
        sizes = {lower.size, upper.size} - {1}
        if len(sizes) > 1 or not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise InputError("no point meets a NonlinearConstraint; give lb <= ub in each entry")
        nonlinear.append(Nonlinear(part.fun, args, lower, upper))
    return others, nonlinear


@dataclass
class _Excess:
    """`sign` (output - `limit`), as a goal without random inputs."""

    outputs: Sequence[int]
    sign: float
    limit: float

    def __post_init__(self) -> None:
        self.normals = np.zeros((1, 0))

    def __call__(self, values: Reals, blur: Reals | float = 0.0) -> tuple[float, Reals]:
        return self.sign * (float(values[0, 0]) - self.limit), np.full((1, 1), self.sign)


@dataclass(frozen=True)
class _AllFunctions:
    """One call: the objective, and then the constraints' values unless that has failed."""

    objective: Call
    has_gradient: bool
    constraints: list[Nonlinear]

    def __call__(self, job: tuple[Reals, int]) -> list[Reals]:
        found = self.objective(job)
        value = as_scalar(as_pair(found)[0] if self.has_gradient else found)
        if not math.isfinite(value):
            return []
        results = (each.fun(job[0].copy(), *each.args) for each in self.constraints)
        return [np.array([value]), *(unmasked(each).ravel() for each in results)]


class NonlinearAims(Aims):
    """A user's function under nonlinear constraints. Their sizes are known from the first call."""

    input_size = 0

    def __init__(self, oracle: UserOracle, constraints: list[Nonlinear]) -> None:
        objective = Call(oracle.fun, oracle.args, oracle.sample_seed)
        self._call = _AllFunctions(objective, oracle.jac is True, constraints)
        self._workers, self._constraints = oracle.workers, constraints
        self.sizes: list[int] | None = None

    def learn_sizes(self, sizes: list[int]) -> None:
        """Take note of how many values each constraint has."""
        try:
            limits = [
                [np.broadcast_to(end, size) for end in (each.lower, each.upper)]
                for each, size in zip(self._constraints, sizes, strict=True)
            ]
        except ValueError:
            raise InputError(
                f"the NonlinearConstraints return {sizes} values; give each as many in lb and ub"
            ) from None
        self.sizes, (self.lower, self.upper) = sizes, np.hstack(limits)
        self._excesses = [
            _Excess([k], sign, limit)
            for k, ends in enumerate(zip(self.lower, self.upper, strict=True), 1)
            for sign, limit in zip((-1.0, 1.0), ends, strict=True)
            if math.isfinite(limit)
        ]
        self.bands = (self.upper - self.lower)[[each.outputs[0] - 1 for each in self._excesses]]

    @override
    def simulate(self, designs: Reals, normals: Reals, draws: Sequence[int]) -> Reals:
        results = call_all(self._call, list(zip(designs, draws, strict=True)), self._workers)
        for parts in filter(None, results):
            sizes = [part.size for part in parts[1:]]
            if self.sizes is None:
                self.learn_sizes(sizes)
            if sizes != self.sizes and all(np.isfinite(part).all() for part in parts):
                raise InputError(f"the constraints returned {self.sizes} values, and now {sizes}")
        width = 1 + sum(self.sizes or ())
        rows = (np.hstack(parts or [()]) for parts in results)
        return np.array([row if row.size == width else np.full(width, np.nan) for row in rows])

    @override
    def goals(self, fit: Fit, rng: np.random.Generator, accuracy: int = 1) -> list[Goal]:
        return [_Excess([0], 1.0, 0.0), *self._excesses]

    @override
    def conflict(self, excesses: Reals, binding: np.ndarray) -> str:
        broken = [
            f"entry {goal.outputs[0] - 1} by {excess:.3g}"
            for goal, excess in zip(self._excesses, excesses, strict=True)
            if excess > 0
        ]
        return (
            "No point that was found meets the nonlinear constraints. The nearest is returned, "
            f"which breaks {', '.join(broken)}. Loosen them, start elsewhere, or raise the budget."
        )


def final_calls(budget: float) -> int:
    """How many calls of a budget are kept to measure the answer."""
    return int(np.clip(_FINAL_SHARE * budget, *_FINAL_CALLS)) * (budget >= _LEAST_MEASURED_BUDGET)


def measure_answer(
    aims: NonlinearAims, f: Evaluator, result: OptimizeResult, state: SurrogateState
) -> None:
    """Put what new calls find at the answer into the `result`, and refute it if they belie it."""
    calls, f.withheld = f.withheld, 0
    result.update(constr=None, maxcv=math.nan, standard_error=math.nan)
    result.update(confidence_interval=(math.nan, math.nan))
    if not 2 <= calls <= f.remaining:
        return
    rows = aims.simulate(
        np.tile(result.x, (calls, 1)), np.zeros((calls, 0)), f.spend(calls).tolist()
    )
    rows = rows[np.isfinite(rows).all(axis=1)]
    result.update(nfev=f.counters.evaluations)
    if len(rows) < 2:
        result.update(fun=math.nan, success=False, status=Status.STALLED)
        result.message = "The functions fail at the answer. Narrow the bounds, or raise the budget."
        return
    means = rows[0] + (rows - rows[0]).mean(axis=0)  # keeps equal values exact
    errors = (rows - rows[0]).std(axis=0, ddof=1) / math.sqrt(len(rows))
    margin = special.stdtrit(len(rows) - 1, (1 + _CONFIDENCE) / 2) * errors[0]
    violations = np.maximum(aims.lower - means[1:], means[1:] - aims.upper).clip(0)
    result.update(fun=float(means[0]), standard_error=float(errors[0]))
    result.update(confidence_interval=(float(means[0] - margin), float(means[0] + margin)))
    assert aims.sizes is not None
    result.update(constr=np.split(means[1:], np.cumsum(aims.sizes)[:-1]))
    result.update(maxcv=float(violations.max(initial=0)))
    by_chance = special.stdtrit(len(rows) - 1, _CLEAR_VIOLATION) * errors[1:]
    first = state.values[state.worked][: 2 * state.centre.size + 2]
    # Noise that is deterministic does not show in repeats, but in the fit.
    rough = np.array([each.noise for each in state.fit(state.centre, 0, f.generator()).processes])
    allowed = np.maximum(by_chance, _NOISE_MARGIN * rough[1:] * (errors[1:] == 0))
    allowed += _TOLERANCE * first.std(axis=0)[1:]
    if (violations > allowed).any() and result.status < Status.STALLED:
        entry = int(np.argmax(violations > allowed))
        result.update(success=False, status=Status.STALLED)
        result.message = (
            f"New calls show the answer to break entry {entry} of the nonlinear constraints, by "
            f"{violations[entry]:.3g}. Raise the budget."
        )
