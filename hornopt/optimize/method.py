"""What the driver asks of every method."""

import enum
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

from hornopt.noise.inputs import Vector


class Status(enum.IntEnum):
    """Why a run ended."""

    STATIONARY = 0
    MAX_EVALS = 1
    MAX_ITERATIONS = 2
    MAX_TIME = 3
    STALLED = 4
    CALLBACK = 5
    INTERRUPTED = 6

    @property
    def message(self) -> str:
        return (
            "The point is stationary, as far as the noise lets one tell.",
            "The budget of evaluations is spent.",
            "The iteration limit is reached.",
            "The time limit is reached.",
            "No acceptable step was found. Check the gradient, or give a larger noise level.",
            "The callback raised StopIteration.",
            "The run was interrupted.",
        )[self]


class Stop(BaseException):
    """Raised from inside an evaluation to end the run at its last whole iteration."""

    def __init__(self, status: Status) -> None:
        super().__init__(status)
        self.status = status


@dataclass
class Iterate:
    """The current point and its value. Each method adds the rest of what a checkpoint needs."""

    x: Vector
    value: float


class StepRecord(NamedTuple):
    """An iteration's β, backtracks, ε_A, α₀ and -pᵀg; NaN where the method has none."""

    step: float = math.nan
    backtracks: int = 0
    relaxation: float = math.nan
    initial_step: float = math.nan
    stationarity: float = math.nan


class Method(Protocol):
    """`state` is a dataclass of numbers and arrays, and all that `iterate` remembers."""

    state: Any

    def start(self, x: Vector) -> None:
        """Evaluate the start, and nothing more."""

    def restore(self, state: dict[str, Any]) -> None: ...

    def iterate(self) -> StepRecord: ...

    def verdict(self) -> Status | None:
        """A reason of the method's own to stop."""

    def conclude(self, status: Status) -> dict[str, Any]:
        """Settle the answer in `state`, and report what was chosen on the user's behalf."""
