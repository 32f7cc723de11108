"""The function being minimised, as the methods call it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from hornopt.errors import InputError
from hornopt.noise.inputs import Vector, Workers, as_scalar, evaluate_all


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

    def values(self, points: Vector, draws: Sequence[int]) -> Vector: ...

    def value_and_gradient(self, x: Vector, draw: int) -> tuple[float, Vector]: ...


@dataclass(frozen=True)
class _Call:
    """One call of the user's function, in a form that can be sent to another process."""

    function: Callable[..., Any]
    args: tuple[Any, ...]
    seed: int | None  # None: the function takes no `rng`

    def __call__(self, job: tuple[Vector, int]) -> Any:
        x, draw = job
        if self.seed is None:
            return self.function(x.copy(), *self.args)
        return self.function(x.copy(), *self.args, rng=sample_generator(self.seed, draw))


@dataclass(frozen=True)
class UserOracle:
    fun: Callable[..., Any]
    jac: Callable[..., Any] | bool
    args: tuple[Any, ...]
    workers: Workers | None
    sample_seed: int | None

    @property
    def has_gradient(self) -> bool:
        return self.jac is not False

    def values(self, points: Vector, draws: Sequence[int]) -> Vector:
        if not (self.workers or self.args or self.jac is True or self.sample_seed is not None):
            return evaluate_all(self.fun, points)
        call = _Call(self.fun, self.args, self.sample_seed)
        results = (self.workers or map)(call, list(zip(points, draws, strict=True)))
        return np.array([as_scalar(_pair(y)[0] if self.jac is True else y) for y in results])

    def value_and_gradient(self, x: Vector, draw: int) -> tuple[float, Vector]:
        result = _Call(self.fun, self.args, self.sample_seed)((x, draw))
        value, gradient = (result, None) if callable(self.jac) else _pair(result)
        value = as_scalar(value)
        if not np.isfinite(value):
            return value, np.full(x.size, np.nan)
        if callable(self.jac):
            gradient = _Call(self.jac, self.args, self.sample_seed)((x, draw))
        entries = np.asarray(gradient)
        if entries.size != x.size or entries.dtype.kind not in "fiu":
            raise InputError(f"the gradient must be {x.size} real numbers, not {gradient!r}")
        return value, entries.astype(float).ravel()


def _pair(result: Any) -> tuple[Any, Any]:
    try:
        value, gradient = result
    except (TypeError, ValueError):
        raise InputError("with jac=True the function must return (value, gradient)") from None
    return value, gradient
