"""Calling a function at many points: one by one, through a map, or as one batch."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_scalar, unmasked
from hornopt.core.errors import InputError

Function = Callable[[Reals], Any]  # from a point to one real number
Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]  # like the built-in `map`


@dataclass(frozen=True)
class _Guarded:
    """A function that returns its StopIteration, which a map would take for its own end."""

    function: Callable[[Any], Any]

    def __call__(self, item: Any) -> Any:
        try:
            return self.function(item)
        except StopIteration as error:
            return error


def call_all(function: Callable[[Any], Any], items: list[Any], workers: Map | None) -> list[Any]:
    """The result of `function` for each item, in order: through `workers`, or else one by one.

    A StopIteration from `function` reaches the caller like any other exception.
    """
    if workers is None:
        return [function(item) for item in items]
    results = list(workers(_Guarded(function), items))
    for result in results:
        if isinstance(result, StopIteration):
            raise result
    if len(results) != len(items):
        raise InputError(
            f"workers returned {len(results)} results for {len(items)} points; it must work like "
            "map(function, points), and return one result for each point"
        )
    return results


class Batched(ABC):
    """A function of this package that takes many points at once.

    Only subclasses count: a user's object that happens to have a `batch` is called point by point.
    """

    @abstractmethod
    def batch(self, points: Reals, /) -> Reals:
        """The function at several points.

        Parameters
        ----------
        points
            One point a row, of shape (m, n).

        Returns
        -------
        values
            Of shape (m,), in the order of the rows.
        """


def evaluate_all(fun: Function, points: Reals, workers: Map | None = None) -> Reals:
    """`fun` at a copy of each row of `points`: through `workers`, as one batch, or one by one."""
    if workers is None and isinstance(fun, Batched):
        return unmasked(fun.batch(points.copy()))
    return np.array([as_scalar(y) for y in call_all(fun, [x.copy() for x in points], workers)])
