"""Calling a function at many points: one by one, through a map, or as one batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_scalar
from hornopt.core.errors import InputError

Function = Callable[[Reals], Any]


Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]


@dataclass(frozen=True)
class _Guarded:
    """A map would take the function's StopIteration for its own end, so it travels as a result."""

    function: Callable[[Any], Any]

    def __call__(self, item: Any) -> Any:
        try:
            return self.function(item)
        except StopIteration as error:
            return error


def call_all(function: Callable[[Any], Any], items: list[Any], workers: Map | None) -> list[Any]:
    if workers is None:
        return [function(item) for item in items]
    results = list(workers(_Guarded(function), items))
    for result in results:
        if isinstance(result, StopIteration):
            raise result
    if len(results) != len(items):
        raise InputError(f"workers gave {len(results)} results for {len(items)} points; use a map")
    return results


class Batched(ABC):
    """A function of ours that takes many points at once. A user's `batch` is never called."""

    @abstractmethod
    def batch(self, points: Reals, /) -> Reals: ...


def evaluate_all(fun: Function, points: Reals, workers: Map | None = None) -> Reals:
    """`fun` at copies of the rows: through `workers`, as one batch, or one by one."""
    if workers is None and isinstance(fun, Batched):
        return np.asarray(fun.batch(points.copy()), float)
    return np.array([as_scalar(y) for y in call_all(fun, [x.copy() for x in points], workers)])
