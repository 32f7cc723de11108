"""The function being minimised, as the methods call it."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.calls import Map, call_all, evaluate_all
from hornopt.core.checks import as_scalar
from hornopt.core.errors import InputError

# A value marks a failed simulation if it reaches both HUGE and HUGE_RATIO |f(x₀)|.
HUGE = 1e20
HUGE_RATIO = 1e12

Job = tuple[Reals, int, bool]  # a point, the number of its draw, and whether its gradient is wanted


def failure_ceiling(first: Reals) -> Reals:
    """The value that marks a failed simulation, given the first that was found."""
    with np.errstate(over="ignore"):
        return np.maximum(HUGE, HUGE_RATIO * abs(first))


def sample_generator(seed: int, draw: int) -> np.random.Generator:
    """The random numbers of one call of the function.

    They depend on the run's `seed` and the number of the `draw` alone, and so not on the process
    that makes the call.
    """
    return np.random.default_rng((seed, 0, draw))


class Oracle(Protocol):
    """The function being minimised, evaluated a batch of points at a time.

    Each point comes with the number of a draw. Calls with the same number use the same random
    sample, where the function allows that. An oracle sees all variables, and feasible points only.
    It may raise `Stop` to end the run. `gradients` may be called only if it `has_gradient`; if not,
    methods work from values alone.
    """

    has_gradient: bool

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        """The function at each point.

        Parameters
        ----------
        points
            One point a row, of shape (m, n).
        draws
            For each point, the number of its random sample; see `sample_generator`.

        Returns
        -------
        values
            Of shape (m,). NaN or infinity marks a call that failed.
        """

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        """The function and its gradient at each point, both on the same sample.

        Parameters
        ----------
        points
            One point a row, of shape (m, n).
        draws
            For each point, the number of its random sample; see `sample_generator`.

        Returns
        -------
        values
            Of shape (m,). NaN or infinity marks a call that failed.
        gradients
            Of shape (m, n). A row that is not finite marks a failure too.
        """


@dataclass(frozen=True)
class Call:
    """What a user gave to `minimize`, in a form that another process can run.

    Attributes
    ----------
    fun, args
        It is called as ``fun(x, *args)``, on a copy of x. It is None if users call it themselves.
    jac
        A like function for the gradient, True if `fun` returns (value, gradient), or False.
    seed
        With the number of the draw, it gives the keyword `rng`. None passes no such keyword.
    """

    fun: Any
    args: tuple[Any, ...]
    jac: Callable[..., Any] | bool
    seed: int | None

    def __call__(self, job: Job) -> tuple[float, Any]:
        """The value, and the gradient if there is one."""
        return self.completed(self._apply(self.fun, job), job)

    def completed(self, result: Any, job: Job) -> tuple[float, Any]:
        """The same, from the `result` of `fun`. Where the value failed, `jac` is not called."""
        value, gradient = as_pair(result) if self.jac is True else (result, None)
        if math.isfinite(value := as_scalar(value)) and callable(self.jac) and job[2]:
            gradient = self._apply(self.jac, job)
        return value, gradient

    def _apply(self, function: Callable[..., Any], job: Job) -> Any:
        keywords = {} if self.seed is None else {"rng": sample_generator(self.seed, job[1])}
        return function(job[0].copy(), *self.args, **keywords)


def as_jobs(points: Reals, draws: Sequence[int], gradient: bool) -> list[Job]:
    """One for each point of a batch."""
    return [(x, draw, gradient) for x, draw in zip(points, draws, strict=True)]


class UserOracle:
    """The `Oracle` of a user's `call`, made through a map of `workers`, or here if that is None."""

    def __init__(self, call: Call, workers: Map | None) -> None:
        self.call, self.workers, self.has_gradient = call, workers, call.jac is not False

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        """The values alone; a gradient that comes with them is dropped."""
        call = self.call
        if not (self.workers or call.args or call.jac is True or call.seed is not None):
            return evaluate_all(call.fun, points)  # as one batch, if `fun` is `Batched`
        results = call_all(call, as_jobs(points, draws, False), self.workers)
        return np.array([value for value, _ in results])

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        """The values and the gradients; one worker computes both for a point."""
        results = call_all(self.call, as_jobs(points, draws, True), self.workers)
        return as_gradients(results, points.shape[1])


def as_gradients(results: Iterable[Any], size: int) -> tuple[Reals, Reals]:
    """Arrays of shapes (m,) and (m, `size`), from a user's m pairs (value, gradient).

    A gradient is NaN where it is masked, or where its value is not finite.
    """
    values, gradients = [], []
    for result in results:
        value, gradient = as_pair(result)
        values.append(as_scalar(value))
        entries = np.ma.asarray(gradient if np.isfinite(values[-1]) else np.full(size, np.nan))
        if entries.size != size or entries.dtype.kind not in "fiu":
            found = f"{gradient!r:.200}" if entries.size in (1, size) else f"{entries.size:,}"
            raise InputError(f"the gradient must be {size} real numbers, not {found}")
        gradients.append(np.ma.filled(entries.astype(float), np.nan).ravel())
    return np.array(values), np.array(gradients)


def as_pair(result: Any) -> tuple[Any, Any]:
    """The value and the gradient in a result, which for a failure may be a bare NaN."""
    try:
        value, gradient = [] if isinstance(result, Mapping) else result
    except (TypeError, ValueError):
        if np.ma.is_masked(result) or (isinstance(result, float) and not np.isfinite(result)):
            return np.nan, None  # a failed simulation has no gradient to give
        raise InputError("with jac=True the function must return (value, gradient)") from None
    return value, gradient
