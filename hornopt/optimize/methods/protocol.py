"""What the driver asks of every method."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.optimize.status import Status


@dataclass
class Iterate:
    """The current point and its value. Each method adds the rest of what a checkpoint needs."""

    x: Reals
    value: float


def finite_start(value: float) -> float:
    if not math.isfinite(value):
        raise InputError(
            "the function or its gradient is not finite at the start; "
            "choose an x0 at which it can be evaluated"
        )
    return value


class StepRecord(NamedTuple):
    """An iteration's β, backtracks, ε_A, α₀ and -pᵀg; NaN where the method has none."""

    step: float = math.nan
    backtracks: int = 0
    relaxation: float = math.nan
    initial_step: float = math.nan
    stationarity: float = math.nan


class Fault(NamedTuple):
    """Why a run is no success. `start_value` is set if the start is the better point."""

    message: str
    start_value: float | None = None


class Standing(NamedTuple):
    """What decides whether this is the time to give a method a more accurate function."""

    finished: bool
    repeatable: bool  # no two calls at one point have differed
    busy: bool = False


class Method(Protocol):
    """`state` is a dataclass of numbers and arrays, and all that `iterate` remembers.

    Besides `x` and `value` it has the `noise` level, which is None while that is unknown.
    """

    state: Any
    knows_scales: bool  # whether its test of stationarity holds in any units

    def start(self, x: Reals) -> None:
        """Evaluate the start, and nothing more."""

    def restore(self, state: dict[str, Any]) -> None: ...

    def iterate(self) -> StepRecord: ...

    def restart(self, x: Reals) -> bool:
        """f has changed a little: go on from x with what still holds. False if f fails there."""

    def standing(self) -> Standing: ...

    def verdict(self) -> Status | None:
        """A reason of the method's own to stop."""

    def conclude(self) -> None:
        """Settle the answer in `state`, with what is left of the budget."""

    def fault(self) -> Fault | None:
        """What the method itself has found to be wrong with the function."""

    def fall_back(self, value: float) -> None:
        """The start, which has this value, has proved better than the answer."""

    def report(self) -> dict[str, Any]:
        """What was chosen on the user's behalf."""
