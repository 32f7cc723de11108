"""The function being minimised, as the methods call it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.calls import Map, call_all, evaluate_all
from hornopt.core.checks import as_scalar
from hornopt.core.errors import InputError


def sample_generator(seed: int, draw: int) -> np.random.Generator:
    """The random numbers of a call. They depend on nothing else, such as the rank that makes it."""
    return np.random.default_rng((seed, 0, draw))


def method_generator(seed: int, draw: int) -> np.random.Generator:
    """The method's own random numbers, independent of the function's."""
    return np.random.default_rng((seed, 1, draw))


class Oracle(Protocol):
    """Calls with the same `draw` use the same random sample, where the function allows that."""

    @property
    def has_gradient(self) -> bool: ...

    def values(self, points: Reals, draws: Sequence[int]) -> Reals: ...

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        """The values, and a row of the gradient for each."""


@dataclass(frozen=True)
class Call:
    """One call of the user's function, in a form that can be sent to another process."""

    fun: Callable[..., Any]
    jac: Callable[..., Any] | None
    args: tuple[Any, ...]
    seed: int | None  # None: the function takes no `rng`

    def __call__(self, job: tuple[Reals, int]) -> Any:
        value = self._of(self.fun, *job)
        if self.jac is None:
            return value
        return value, self._of(self.jac, *job) if np.isfinite(as_scalar(value)) else None

    def _of(self, function: Callable[..., Any], x: Reals, draw: int) -> Any:
        if self.seed is None:
            return function(x.copy(), *self.args)
        return function(x.copy(), *self.args, rng=sample_generator(self.seed, draw))


@dataclass(frozen=True)
class UserOracle:
    fun: Callable[..., Any]
    jac: Callable[..., Any] | bool
    args: tuple[Any, ...]
    workers: Map | None
    sample_seed: int | None

    @property
    def has_gradient(self) -> bool:
        return self.jac is not False

    def _results(self, points: Reals, draws: Sequence[int], jac: Any) -> list[Any]:
        call = Call(self.fun, jac if callable(jac) else None, self.args, self.sample_seed)
        return call_all(call, list(zip(points, draws, strict=True)), self.workers)

    def values(self, points: Reals, draws: Sequence[int]) -> Reals:
        if not (self.workers or self.args or self.jac is True or self.sample_seed is not None):
            return evaluate_all(self.fun, points)
        results = self._results(points, draws, None)
        return np.array([as_scalar(_pair(y)[0] if self.jac is True else y) for y in results])

    def gradients(self, points: Reals, draws: Sequence[int]) -> tuple[Reals, Reals]:
        return as_gradients(self._results(points, draws, self.jac), points.shape[1])


def as_gradients(results: Iterable[Any], size: int) -> tuple[Reals, Reals]:
    """Values and gradients from the user's pairs; NaN where either is missing."""
    values, gradients = [], []
    for result in results:
        value, gradient = _pair(result)
        values.append(as_scalar(value))
        entries = np.ma.asarray(gradient if np.isfinite(values[-1]) else np.full(size, np.nan))
        if entries.size != size or entries.dtype.kind not in "fiu":
            raise InputError(f"the gradient must be {size} real numbers, not {gradient!r}")
        gradients.append(np.ma.filled(entries.astype(float), np.nan).ravel())
    return np.array(values), np.array(gradients)


def _pair(result: Any) -> tuple[Any, Any]:
    try:
        value, gradient = result
    except (TypeError, ValueError):
        if np.ma.is_masked(result) or (isinstance(result, float) and not np.isfinite(result)):
            return np.nan, None  # a failed simulation has no gradient to give
        raise InputError("with jac=True the function must return (value, gradient)") from None
    return value, gradient
