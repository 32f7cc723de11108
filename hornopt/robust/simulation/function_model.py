"""A Python function as a model."""

import logging
import math
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_scalar, unmasked
from hornopt.core.errors import InputError
from hornopt.core.names import known_name
from hornopt.optimize.oracle import as_gradients, as_pair
from hornopt.parallel.failure import abort_job
from hornopt.parallel.launcher import hidden, wiring
from hornopt.parallel.waiting import wait_for
from hornopt.robust.simulation.model import COST, Model, Offers, Outputs, Wanted, select

log = logging.getLogger(__name__)

_LARGEST_BATCH = 65_536
_LATE, _LATE_SECONDS = 1.5, 0.2  # times the timeout and seconds more: it has not interrupted
_GROUP_GRACE = 10  # seconds, and as long again as the simulation has taken


class _TimedOut(BaseException):
    """Not an Exception, so that the function's own handlers let it through."""


@dataclass
class FunctionModel(Model):
    """A user's ``function(x, inputs)``, which returns its outputs by name, or a bare cost.

    Attributes
    ----------
    function
        It fails by raising, or by returning NaN or None.
    names
        Of the inputs, in the order of a sample's columns.
    jac
        True if the function returns the pair (outputs, gradients), or a function with the same
        arguments for the gradients. Those are named like the outputs.
    vectorized
        It gets an array for each input, and gives each output for all samples.
    timeout
        Seconds after which a call has failed.
    group
        If there is one, the function gets it as the keyword `comm`.
    """

    function: Callable[..., Any]
    names: Sequence[str]
    jac: Callable[..., Any] | bool = False
    vectorized: bool = False
    timeout: float | None = None
    group: Any = None

    def __post_init__(self) -> None:
        self.offers = Offers(has_gradient=bool(self.jac), group=self.group)
        self._meeting = self.group and self.group.Dup()  # apart from the function's own messages
        # With these, an MPI program that the function starts would try to join our job.
        self._wiring = wiring()

    @override
    def batch_size(self, design: Reals, samples: Reals) -> int:
        return _LARGEST_BATCH if self.vectorized else 1

    @override
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        began, reason = time.monotonic(), None
        try:
            with hidden(self._wiring), _time_limit(self.timeout):
                result = self._call(self.function, design, samples)
                if wanted.gradients and callable(self.jac):
                    result = result, self._call(self.jac, design, samples)
        except _TimedOut:
            reason = f"it took longer than the timeout of {self.timeout:g} s"
            if self.timeout and time.monotonic() - began > _LATE * self.timeout + _LATE_SECONDS:
                _warn_of_compiled_code()
        except (Exception, SystemExit) as error:
            reason = described(error)
        if self._meeting and self._meeting.size > 1:
            reason = self._groups_failure(reason, time.monotonic() - began)
        if reason or (self.group and self.group.rank):  # only the group's first rank is heard
            return Outputs.failed(design, samples, wanted, reason or "")

        values, gradients = result, None
        if (self.jac is True or wanted.gradients) and not _is_failure(result):
            values, gradients = as_pair(result)
        is_named = self.vectorized and isinstance(values, Mapping)
        if is_named and not all(map(_is_number, values.values())):
            # Beside those that vary, an output of the design alone may be one number.
            values = {k: [v] * len(samples) if _is_number(v) else v for k, v in values.items()}
        outputs = Outputs({})
        if not _is_failure(values):
            for name, given in select(_by_name(values), wanted.values, "output").items():
                outputs.values[name] = self._values(given, name, len(samples))
        if all(map(_is_failure, outputs.values.values())):  # so it need have no gradients
            return Outputs.failed(design, samples, wanted, f"it gave no finite {wanted.values[0]}")
        for name, given in select(_by_name(gradients), wanted.gradients, "gradient of").items():
            outputs.gradients[name] = self._gradients(outputs.values[name], given, design.size)
        others = {str(k): v for k, v in _by_name(values).items()} if wanted.others else {}
        taken = {known_name(name, others) for name in wanted.values}
        for name in (name for name in others if name not in taken):
            with suppress(InputError, TypeError, ValueError):  # it is no number
                outputs.values[name] = self._values(others[name], name, len(samples))
        return outputs

    def _call(self, function: Callable[..., Any], design: Reals, samples: Reals) -> Any:
        columns = samples.T.copy() if self.vectorized else samples[0].tolist()
        keywords = {"comm": self.group} if self.group else {}
        return function(design.copy(), dict(zip(self.names, columns, strict=True)), **keywords)

    def _values(self, given: Any, name: str, count: int) -> Reals:
        if given is None:
            return np.full(count, np.nan)
        if not self.vectorized:
            if isinstance(given, tuple) and len(given) == 2:
                raise InputError(
                    "the model returns a pair; if that is its cost and gradient, say so with "
                    "jac=True, or in a case with gradient = true"
                )
            return np.array([as_scalar(given)])
        values = np.ma.asarray(given)
        if values.size != count or values.dtype.kind not in "fiub":
            raise InputError(
                f"a vectorized model must return {count} values of '{name}', one for each sample, "
                f"not {given!r:.80}"
            )
        return unmasked(values).ravel()

    def _gradients(self, values: Reals, given: Any, size: int) -> Reals:
        if not self.vectorized:
            return as_gradients([(float(values[0]), given)], size)[1]
        if np.shape(given) != (values.size, size):
            raise InputError(
                f"a vectorized model with a gradient must return {values.size} costs, and "
                f"gradients of shape ({values.size}, {size}): one row for each sample"
            )
        return unmasked(given)

    def _groups_failure(self, reason: str | None, seconds: float) -> str | None:
        """A failure on any rank. If the others hang on in the model, the job has to end."""
        if not wait_for(self._meeting.Ibarrier(), _GROUP_GRACE + seconds if reason else np.inf):
            message = (
                "hornopt: error: a simulation failed on one of its ranks, and the other ranks are "
                "still waiting for that rank. Make the model fail on all of its ranks together. "
                f"The cause: {reason}"
            )
            abort_job(lambda: print(message, file=sys.stderr), 1)
        return next(filter(None, self._meeting.allgather(reason)), None)


def _is_failure(result: Any) -> bool:
    """Whether this is None, or holds no finite number, in the place of outputs or their values."""
    if isinstance(result, float | np.floating):
        return not math.isfinite(result)
    if isinstance(result, np.ndarray) and result.size and result.dtype.kind == "f":
        return not np.ma.filled(np.isfinite(result), False).any()
    return result is None


def _is_number(given: Any) -> bool:
    return isinstance(given, int | float | np.integer | np.floating)


def _by_name(result: Any) -> Mapping[str, Any]:
    return result if isinstance(result, Mapping) else {COST: result}


def described(error: BaseException) -> str:
    """An exception from a user's code in one line, with the place in that code."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = str(Path(__file__).parents[2]), "<frozen"
    theirs = [frame for frame in frames if not frame.filename.startswith(ours)]
    if not theirs:
        return f"it raised {type(error).__name__}: {error}"
    own = [frame for frame in theirs if frame.filename == theirs[0].filename][-1]
    place = f"{Path(own.filename).name}, line {own.lineno}"
    return f"it raised {type(error).__name__}: {error} ({place})"


@cache
def _warn_of_compiled_code() -> None:
    log.warning(
        "The function ran well past its timeout, because a timeout cannot interrupt compiled code. "
        "If that code may hang, run the model as a command, where a timeout ends any program."
    )


@contextmanager
def _time_limit(seconds: float | None) -> Iterator[None]:
    if seconds is None:
        yield
        return
    if threading.current_thread() is not threading.main_thread():
        raise RuntimeError("a timeout works in the main thread only")

    def ring(*_: object) -> None:
        raise _TimedOut

    before = signal.signal(signal.SIGALRM, ring)
    signal.setitimer(signal.ITIMER_REAL, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)
