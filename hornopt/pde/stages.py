"""The stages of one simulation: each operating point, and within it each step in time."""

import hashlib
import logging
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from dolfinx import fem

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, SolverError
from hornopt.fem.ranks import anywhere
from hornopt.pde.checks import blaming
from hornopt.pde.definition import Steps
from hornopt.pde.forms.dofs import entries, require_lagrange
from hornopt.pde.forms.twins import Twins
from hornopt.robust.simulation.function_model import described

log = logging.getLogger(__name__)

TIME, DT = "the time of Steps", "the dt of Steps"
_MOST_STAGES = 1_000_000
_EQUAL_STEPS = 1e-9  # of a step: lengths that differ by less differ by rounding


class Schedule(NamedTuple):
    """A constant or function `thing` whose entries are ``values(number)`` at each point or step."""

    thing: Any
    values: Callable[[int], np.ndarray]
    is_by_step: bool
    varies: bool = True

    @property
    def is_function(self) -> bool:
        """Whether the thing is one, and no constant."""
        return isinstance(self.thing, fem.Function)


class Stages:
    """A user's `operating_points` and `steps`. Stages are numbered from 0, by point and then step.

    Attributes
    ----------
    shape
        The axes that an output's arrays begin with: over any points, and over any steps.
    points, steps, count
        How many there are, at least one of each; and their product.
    times
        Those at which the steps end, with the start before them. Empty for a steady problem.
    tables
        The values of each operating point's constant, by its name, a row a point.
    schedules
        What changes from stage to stage, by words for each: `TIME`, `DT`, and the user's own.
    functions
        For each f(t) or f(x, t) among those, a call that gives a digest of some of its values.
    """

    def __init__(self, operating_points: Any, steps: Any, twins: Twins) -> None:
        self._twins, self.times = twins, np.zeros(0)
        self.schedules: dict[str, Schedule] = {}
        self.tables: dict[str, np.ndarray] = {}
        self.functions: dict[str, Callable[[], bytes]] = {}
        for name, given in _named(operating_points, "operating_points").items():
            with blaming(what := f"the operating point '{name}'"):
                constant, values = _pair(given, fem.Constant, "a dolfinx.fem.Constant")
                self.tables[name] = self._add_table(what, constant, values, False)
        if len(counts := {len(table) for table in self.tables.values()}) > 1:
            listed = ", ".join(f"'{name}' has {len(own)}" for name, own in self.tables.items())
            raise InputError(
                "the entries of operating_points vary together, so each needs the same number of "
                f"values: {listed}. To solve every combination, ravel the arrays of numpy.meshgrid"
            )
        self.shape: tuple[int, ...] = tuple(counts)
        if steps is not None:
            self._add_steps(steps)
            self.shape += (self.times.size - 1,)
        self.points, self.steps = max(counts, default=1), max(self.times.size - 1, 1)
        if (count := self.points * self.steps) > _MOST_STAGES:
            raise InputError(
                f"a simulation may have at most {_MOST_STAGES:,} solves, not {count:,}; use fewer "
                "operating points or time steps"
            )
        self.count = count

    def _add_steps(self, steps: Any) -> None:
        if not isinstance(steps, Steps):
            raise InputError(f"steps must be a hornopt.pde.Steps, not {type(steps).__name__}")
        times = _numbers(steps.times, "the times of Steps")
        if times.ndim != 1 or times.size < 2 or times.imag.any() or (np.diff(times) <= 0).any():
            raise InputError(
                "the times of Steps must increase, from the initial time to the end of the last "
                "step, as in numpy.linspace(0, end, steps + 1)"
            )
        self.times, lengths = times.real, np.diff(times.real)
        if np.ptp(lengths) <= _EQUAL_STEPS * lengths[0]:  # so that one factorisation serves all
            lengths[:] = np.ptp(self.times) / lengths.size
        elif steps.dt is None:
            log.warning(
                "The time steps differ in length; pass the constant that your forms use for the "
                "step length as Steps(dt=...)."
            )
        for what, constant, values in ((TIME, steps.time, self.times[1:]), (DT, steps.dt, lengths)):
            if constant is not None:
                if not (isinstance(constant, fem.Constant) and not constant.ufl_shape):
                    raise InputError(f"{what} must be a scalar dolfinx.fem.Constant")
                self._add_table(what, constant, values, True)
        for name, given in _named(steps.data, "the data of Steps").items():
            with blaming(what := f"the data '{name}'"):
                thing, values = _pair(given, fem.Constant | fem.Function, "a Constant or Function")
                if isinstance(thing, fem.Function):
                    self._add_function(what, thing, values)
                elif callable(values):
                    rows = partial(_called, values, self.times[1:])
                    self._add_table(what, thing, rows(), True)
                    self.functions[what] = partial(_digest, rows)
                else:
                    self._check_length(self._add_table(what, thing, values, True))

    def _check_length(self, table: np.ndarray) -> None:
        if len(table) != self.times.size - 1:
            raise InputError(
                f"it has {len(table):,} values, but needs one for each of the "
                f"{self.times.size - 1:,} time steps, that is, for times[1:]"
            )

    def _add_table(self, what: str, constant: Any, values: Any, is_by_step: bool) -> np.ndarray:
        table, shape = _numbers(values, "its values"), constant.ufl_shape
        if not table.ndim or not len(table) or table.size != len(table) * math.prod(shape):
            each = f"an array of the constant's shape {shape}" if shape else "a single number"
            raise InputError(f"its values must be a list in which each item is {each}")
        table = table.reshape(len(table), -1)
        self._twins.of(constant, is_complex=bool(table.imag.any()))
        varies = bool((table != table[0]).any())
        self.schedules[what] = Schedule(constant, table.__getitem__, is_by_step, varies)
        return table

    def _add_function(self, what: str, function: Any, given: Any) -> None:
        space = require_lagrange(function, "it")
        if not callable(given):
            raise InputError("a Function's values must be given as a function f(x, t)")
        points, block = space.tabulate_dof_coordinates().T.copy(), space.dofmap.index_map_bs

        def values(step: int) -> np.ndarray:
            (found,) = _called(lambda time: given(points, time), self.times[[step + 1]])
            try:
                rows = [np.broadcast_to(row, points.shape[1]) for row in _rows(found, block)]
                return np.array(rows, complex).reshape(block, points.shape[1]).T.ravel()
            except (TypeError, ValueError):
                raise InputError(
                    f"f(x, t) must return {block} value(s) at each point, like a function for "
                    "`interpolate`"
                ) from None

        def tried() -> np.ndarray:
            return np.hstack([*map(values, {0, self.times.size // 3, self.times.size - 2})])

        self._twins.of(function, is_complex=anywhere(space.mesh.comm, tried().imag))
        self.functions[what] = partial(_digest, tried)
        self.schedules[what] = Schedule(function, values, True)

    def enter(self, stage: int) -> None:
        """Let the forms read this stage's values.

        Raises
        ------
        SolverError
            If a function that was real at the times that were tried is complex here.
        """
        point, step = divmod(stage, self.steps)
        for what, (thing, values_at, is_by_step, _) in self.schedules.items():
            values, twin = values_at(step if is_by_step else point), self._twins.of(thing)
            entries(twin.real)[:] = values.real
            if twin.imaginary is not None:
                entries(twin.imaginary)[:] = values.imag
            elif isinstance(thing, fem.Function) and anywhere(self._twins.mesh.comm, values.imag):
                raise SolverError(
                    f"{what} is complex at this time step, but was real at the first and the last "
                    "step"
                )

    def words(self, stage: int) -> list[str]:
        """Which point and step this is."""
        point, step = divmod(stage, self.steps)
        found = []
        if self.tables:
            found.append(f"operating point {point + 1} of {self.points} ({self.label(point)})")
        if self.times.size:
            found.append(f"step {step + 1} of {self.steps} (t = {self.times[step + 1]:g})")
        return found

    def label(self, point: int) -> str:
        """The values of an operating point, such as 'k = 1.5'."""
        rows = {name: np.real_if_close(table[point]) for name, table in self.tables.items()}
        return ", ".join(
            f"{name} = {' '.join(f'{each:.4g}' for each in row)}" for name, row in rows.items()
        )

    @property
    def shares(self) -> Reals:
        """Each step's, of the whole time."""
        return np.diff(self.times) / np.diff(self.times).sum()


def _named(given: Any, what: str) -> Mapping[str, Any]:
    if not (given is None or isinstance(given, Mapping)):
        raise InputError(f"{what} must be a dict, with a name for each entry")
    return given or {}


def _pair(given: Any, kind: Any, words: str) -> tuple[Any, Any]:
    if not (isinstance(given, tuple | list) and len(given) == 2 and isinstance(given[0], kind)):
        raise InputError(f"give a pair of {words} and its values")
    return given[0], given[1]


def _numbers(given: Any, what: str) -> np.ndarray:
    try:
        numbers = np.array(given, complex)
    except (TypeError, ValueError):
        numbers = np.array(np.nan)
    if not np.isfinite(numbers).all():
        raise InputError(f"{what} must be finite numbers, in a list or an array")
    return numbers


def _called(function: Callable[[float], Any], times: Reals) -> list[Any]:
    try:
        return [function(time) for time in times.tolist()]
    except Exception as error:
        raise InputError(f"a function of time failed: {described(error)}") from error


def _digest(values: Callable[[], Any]) -> bytes:
    return hashlib.sha256(np.array(values(), complex).tobytes()).digest()


def _rows(found: Any, block: int) -> Any:
    """A row for each component."""
    return found if block > 1 else [np.squeeze(found)]
