"""Why a run ends."""

import enum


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
