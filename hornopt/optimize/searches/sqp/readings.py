"""What the search learns at a point: the objective and any constraints, with their gradients."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.run.evaluator import BudgetSpent, Evaluator
from hornopt.optimize.searches.sqp import constants as c


class Constrained(Protocol):
    """The nonlinear constraints of an oracle, which finds them along with each gradient.

    Each is an excess over its entry of `limits`. It must be at most 0, or where `is_equality`
    exactly 0. Those two are known once a call has worked.
    """

    is_equality: np.ndarray
    limits: Reals

    def latest(self, row: int) -> tuple[Reals, Reals]:
        """The excesses at one point of the latest `gradients`, and their gradients as rows."""

    def conflict(self, excesses: Reals) -> str:
        """Words for an answer that has these excesses, which are 0 where a limit holds."""


@dataclass
class Reading:
    """The mean of one or more calls at a point. Checkpoints store these fields by name.

    Attributes
    ----------
    x
        The point.
    values, gradients
        Of the objective, and then of each constraint's excess.
    errors
        The standard errors of the `values`; 0 from a single call.
    gradient_error
        A vector that is distributed like the error of the objective's gradient; None from one call.
    """

    x: Reals
    values: Reals
    gradients: Reals
    errors: Reals
    gradient_error: Reals | None = None

    def agrees_with(self, other: "Reading") -> bool:
        """Whether the two differ by no more than the rounding of a long computation."""
        pairs = zip([*self.values, *self.gradients], [*other.values, *other.gradients], strict=True)
        return all(np.linalg.norm(a - b) <= c.REPEATABLE * np.linalg.norm(a) for a, b in pairs)


Reader = Callable[[Reals], Reading | None]  # `read`, with all but the point chosen


def read(
    f: Evaluator, constraints: Constrained | None, x: Reals, draws: Sequence[int | None] = (None,)
) -> Reading | None:
    """Call the function at x once for each of the `draws`, of which None is a new sample.

    The result is None if most calls fail. `BudgetSpent` is raised before the first call.
    """
    if len(draws) > f.remaining:
        raise BudgetSpent
    values: list[Reals] = []
    halves: list[Reals] = []  # the sums of the gradients of the even calls, and of the odd ones
    for number, found in enumerate(_calls(f, constraints, x, draws), 1):
        if found is None:
            if 2 * (number - len(values)) > len(draws):
                return None
        elif len(halves) < 2:
            values.append(found[0])
            halves.append(found[1])
        else:
            halves[len(values) % 2] += found[1]
            values.append(found[0])
    count = len(values)
    if count == 1:
        return Reading(x, values[0], halves[0], np.zeros(values[0].size))
    offsets = np.array(values) - values[0]  # keeps equal values exact
    errors = offsets.std(axis=0, ddof=1) / np.sqrt(count)
    gradient_error = (halves[0][0] / (count - count // 2) - halves[1][0] / (count // 2)) / 2
    mean = values[0] + offsets.mean(axis=0)
    return Reading(x, mean, (halves[0] + halves[1]) / count, errors, gradient_error)


def _calls(
    f: Evaluator, constraints: Constrained | None, x: Reals, draws: Sequence[int | None]
) -> Iterator[tuple[Reals, Reals] | None]:
    """The values and gradients of each call, or None for a failure. Calls go out in batches."""
    for batch in itertools.batched(draws, max(c.LARGEST_BATCH // max(x.size, 1), 1)):
        held = None if batch[0] is None else np.array(batch)
        values, gradients = f.evaluate(np.broadcast_to(x, (len(batch), x.size)), True, held)
        for row, (value, gradient) in enumerate(zip(values, gradients, strict=True)):
            if not np.isfinite(value):
                yield None
            elif constraints is None:
                yield value[None], gradient[None].copy()
            else:
                excesses, full = constraints.latest(row)
                own = f.variables.gradient(full) * f.slopes(x)
                yield np.append(value, excesses), np.vstack([gradient, own])
