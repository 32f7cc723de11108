"""SciPy's nonlinear constraints: reading them, and calling them along with the function."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from hornopt.core.arrays import Reals
from hornopt.core.calls import call_all
from hornopt.core.checks import unmasked
from hornopt.core.errors import InputError
from hornopt.optimize.oracle import (
    Call,
    Job,
    UserOracle,
    as_gradients,
    as_jobs,
    failure_ceiling,
)

_REMEMBERED_POINTS = 256


class Nonlinear(NamedTuple):
    """The constraints lower <= fun(x, *args) <= upper. The limits are broadcast to the values.

    `jac` gives their Jacobian, if there is one.
    """

    fun: Callable[..., Any]
    args: tuple[Any, ...]
    lower: Reals
    upper: Reals
    jac: Callable[..., Any] | None = None


def split_constraints(given: Any) -> tuple[list[Any], list[Nonlinear]]:
    """A user's constraints: the others, and those that are nonlinear in either of SciPy's forms."""
    others, nonlinear = [], []
    for part in given if isinstance(given, list | tuple) else [] if given is None else [given]:
        args: tuple[Any, ...] = ()
        if isinstance(part, Mapping) and part.get("type") in ("eq", "ineq") and "fun" in part:
            top, args = 0 if part["type"] == "eq" else np.inf, tuple(part.get("args", ()))
            part = optimize.NonlinearConstraint(part["fun"], 0, top, part.get("jac", "2-point"))
        if not isinstance(part, optimize.NonlinearConstraint):
            others.append(part)
            continue
        if np.any(part.keep_feasible):
            raise InputError("keep_feasible is not supported for a NonlinearConstraint; remove it")
        lower, upper = np.atleast_1d(unmasked(part.lb), unmasked(part.ub))
        sizes = {lower.size, upper.size} - {1}
        if len(sizes) > 1 or not ((lower <= upper) & (lower < np.inf) & (upper > -np.inf)).all():
            raise InputError("no point meets a NonlinearConstraint; give lb <= ub in each entry")
        jac = part.jac if callable(part.jac) else None
        nonlinear.append(Nonlinear(part.fun, args, lower, upper, jac))
    return others, nonlinear


def _call_with(
    constraints: Sequence[Nonlinear], objective: Call, job: Job
) -> tuple[tuple[float, Any], list[Reals], list[Reals]]:
    """The objective's result, and each constraint's values and Jacobian; none if one fails."""
    (x, _, with_jacobians), found = job, objective(job)
    if not math.isfinite(found[0]):
        return found, [], []
    parts = [unmasked(each.fun(x.copy(), *each.args)).ravel() for each in constraints]
    if not all(np.isfinite(part).all() for part in parts):
        return found, [], []
    pairs = zip(constraints, parts, strict=True) if with_jacobians else ()
    return found, parts, [_jacobian(each, x, part.size) for each, part in pairs]


def _jacobian(constraint: Nonlinear, x: Reals, rows: int) -> Reals:
    assert constraint.jac is not None
    given = constraint.jac(x.copy(), *constraint.args)
    found = np.atleast_2d(unmasked(given.toarray() if sparse.issparse(given) else given))
    if found.shape != (rows, x.size):
        raise InputError(
            f"the jac of a NonlinearConstraint must have the shape ({rows}, {x.size}), one row for "
            f"each of its values, not {found.shape}"
        )
    return found


class ConstrainedOracle:
    """A user's function with at `most` so many constraint values. A call fails if any part does.

    Attributes
    ----------
    sizes
        How many values each constraint has. It and the others are known once a call has worked.
    lower, upper
        The limits of all values.
    ceilings
        For each value, the size from which it is a mark of failure.
    limits, is_equality
        For each excess, which is sign (value - limit): its limit, and whether it must be 0.
    """

    def __init__(self, oracle: UserOracle, constraints: Sequence[Nonlinear], most: int) -> None:
        self._oracle, self._constraints, self._most = oracle, constraints, most
        self.has_gradient = oracle.has_gradient
        self.sizes: list[int] | None = None
        self.ceilings: Reals | None = None
        self._seen: dict[int, Reals] = {}

    def learn_sizes(self, sizes: list[int]) -> None:
        """Take note of how many values each constraint has."""
        if sum(sizes) > self._most:
            raise InputError(
                f"this search takes at most {self._most:,} nonlinear constraints, not "
                f"{sum(sizes):,}; combine them, for example with a p-norm"
            )
        try:
            ends = [
                [np.broadcast_to(end, size) for end in (each.lower, each.upper)]
                for each, size in zip(self._constraints, sizes, strict=True)
            ]
        except ValueError:
            raise InputError(
                f"the NonlinearConstraints return {sizes} values; lb and ub of each constraint "
                "must have one entry for each of its values"
            ) from None
        self.sizes, (self.lower, self.upper) = sizes, np.hstack(ends)
        uppers = np.flatnonzero(np.isfinite(self.upper))
        lowers = np.flatnonzero(np.isfinite(self.lower) & (self.lower < self.upper))
        self._entries = np.append(uppers, lowers)
        self._signs = np.repeat([1.0, -1.0], [uppers.size, lowers.size])
        self.limits = np.append(self.upper[uppers], self.lower[lowers])
        self.is_equality = (self.lower == self.upper)[self._entries]

    @property
    def width(self) -> int:
        """The length of a row of `outputs`."""
        return 1 + sum(self.sizes or ())

    def _call(self, points: Reals, draws: Sequence[int], gradient: bool) -> tuple[Reals, list[Any]]:
        """The `outputs`, and the result of each call."""
        call = partial(_call_with, self._constraints, self._oracle.call)
        results = call_all(call, as_jobs(points, draws, gradient), self._oracle.workers)
        for sizes in ([part.size for part in parts] for _, parts, _ in results if parts):
            if self.sizes is None:
                self.learn_sizes(sizes)
            if sizes != self.sizes:
                raise InputError(
                    f"the constraints returned {self.sizes} values at first, and now {sizes}; each "
                    "constraint must return the same number of values at every call"
                )
        rows = np.full((len(points), self.width), np.nan)
        for x, row, (found, parts, _) in zip(points, rows, results, strict=True):
            if not parts:
                continue
            if self.ceilings is None:
                self.ceilings = failure_ceiling(np.hstack(parts))
            if (abs(np.hstack(parts)) < self.ceilings).all():
                row[:] = np.hstack([found[0], *parts])
                self._seen[hash(x.tobytes())] = row
        self._seen = dict(list(self._seen.items())[-_REMEMBERED_POINTS:])
        return rows, results

    def outputs(self, points: Reals, draws: Sequence[int]) -> Reals:
        """For each point the objective and then the constraints' values; NaN where it failed."""
        return self._call(points, draws, gradient=False)[0]

    def outputs_at(self, x: Reals) -> Reals | None:
        """The row that the last call at x gave, if that was a recent one."""
        return self._seen.get(hash(x.tobytes()))

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        """The objective at each point."""
        return self.outputs(points, draws)[:, 0]

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        """The objective and its gradient at each point. `latest` then has the constraints."""
        rows, results = self._call(points, draws, gradient=True)
        gradients = as_gradients([found for found, _, _ in results], points.shape[1])[1]
        self._latest = rows, [np.vstack(each) if each else np.nan for _, _, each in results]
        worked = [np.isfinite(each).all() for each in self._latest[1]]
        return np.where(worked, rows[:, 0], np.nan), gradients

    def latest(self, row: int) -> tuple[Reals, Reals]:
        """The excesses at one point of the latest `gradients`, and a row of each one's gradient."""
        values, jacobian = self._latest[0][row, 1:], np.asarray(self._latest[1][row])
        excesses = self._signs * (values[self._entries] - self.limits)
        return excesses, self._signs[:, None] * jacobian[self._entries]

    def violations(self, outputs: Reals) -> Reals:
        """Those of each constraint's value, for one row of `outputs` or several."""
        return np.maximum(self.lower - outputs[..., 1:], outputs[..., 1:] - self.upper).clip(0)

    def conflict(self, excesses: Reals) -> str:
        """Words for an answer that has these excesses, which are 0 where a limit holds."""
        return self.conflict_by_entry(np.bincount(self._entries, excesses, self.width - 1))

    def conflict_by_entry(self, violations: Reals, has_feasible: bool = False) -> str:
        """Words for these `violations`. With `has_feasible`, another point is returned instead."""
        broken = ", ".join(f"entry {i} by {violations[i]:.3g}" for i in np.flatnonzero(violations))
        if has_feasible:
            return (
                f"The search ended at a point that violates the nonlinear constraints ({broken}). "
                "The best feasible point seen is returned instead, and may be far from the "
                "minimum. Raise the budget."
            )
        return (
            "No point was found that meets the nonlinear constraints. The point closest to meeting "
            f"them is returned; it violates {broken}. Loosen the constraints, start elsewhere, or "
            "raise the budget."
        )

    def fields(self, outputs: Reals | None) -> dict[str, Any]:
        """The `constr` and `maxcv` of a result whose answer has these outputs, if it has any."""
        if outputs is None or self.sizes is None:
            return {"constr": None, "maxcv": math.nan}
        constr = np.split(outputs[1:], np.cumsum(self.sizes)[:-1])
        return {"constr": constr, "maxcv": float(self.violations(outputs).max(initial=0))}
