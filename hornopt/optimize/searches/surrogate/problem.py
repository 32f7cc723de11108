"""What the surrogate search needs to know of a problem; and that of `minimize`."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.constraints.nonlinear import ConstrainedOracle
from hornopt.optimize.searches.surrogate.goals import Goal
from hornopt.optimize.searches.surrogate.process import Process
from hornopt.optimize.searches.surrogate.warp import Warp


class Rehearsal(NamedTuple):
    """Real samples at one design: what they say of each constraint, and their standard errors."""

    design: Reals
    levels: Reals
    errors: Reals


class Fit(NamedTuple):
    """All that is known about the iterate, whose design is the origin.

    Attributes
    ----------
    processes
        One for each output.
    size
        The number of design variables.
    rehearsals
        Those so far.
    has_failures
        Whether a simulation near the iterate has failed.
    learners
        The outputs of the goals that were last in doubt, or None for all.
    """

    processes: Sequence[Process]
    size: int
    rehearsals: Sequence[Rehearsal]
    has_failures: bool
    learners: Sequence[int] | None = None


class Known(NamedTuple):
    """Earlier simulations, a row each: in all variables, with their normals and their outputs."""

    designs: Reals
    normals: Reals
    outputs: Reals


class SurrogateProblem(ABC):
    """An objective and constraints on a model's outputs, and the way to simulate those.

    Attributes
    ----------
    input_size
        How many standard normals make a sample of the random inputs.
    bands
        For each constraint, the distance to the opposite limit of its output, or infinity.
    stops_early
        Whether a search may end once its fit has settled.
    working_index
        Simulations are to work for normals up to this length.
    known, known_cheap
        The simulations to begin with, if there are any; and those of a cheap model.
    warp
        From the normals to the inputs' own values, if any is not normal.
    """

    input_size: int
    bands: Reals
    stops_early = True
    working_index = 0.0
    known: Known | None = None
    known_cheap: Known | None = None
    warp: Warp | None = None

    @abstractmethod
    def simulate(self, designs: Reals, normals: Reals, draws: Sequence[int]) -> Reals:
        """A row of outputs for each design and its sample; NaN where the simulation failed."""

    @abstractmethod
    def goals(self, fit: Fit, rng: np.random.Generator, accuracy: int = 1) -> list[Goal]:
        """The objective and then the constraints, with samples that suit the iterate.

        Those on the fit's `learners` have `accuracy` times the usual number of samples.
        """

    @abstractmethod
    def conflict(self, excesses: Reals, binding: np.ndarray) -> str:
        """Words for constraints that are exceeded by so much, or else `binding`."""

    @property
    def cheap_cost(self) -> float:
        """That of a cheap model's simulation, in true ones; 0 if none is in use."""
        return 0.0

    def simulate_cheap(self, designs: Reals, normals: Reals, true: Reals) -> Reals:
        """As `simulate`, on the cheap model. The first few have the `true` outputs beside them."""
        raise NotImplementedError

    def drop_cheap(self, processes: Sequence[Process]) -> None:  # noqa: B027
        """Do without the cheap model, if these fits have no use for it."""

    def poll(self) -> None:  # noqa: B027
        """Raise `Stop` if the job is to end. The search calls it often in its own long work."""

    def are_feasible(self, outputs: Reals) -> np.ndarray:
        """Marks the simulations that by themselves show their design to meet the constraints."""
        return np.zeros(len(outputs), bool)

    def at_start(self, outputs: Reals) -> float:
        """What the history shows for the one simulation of the start."""
        return float(outputs[0])

    def centred(self, normals: Reals) -> Reals:
        """The places at which the fit is to have these samples. Equal samples share one."""
        return normals

    def first_normals(self, count: int, rng: np.random.Generator) -> Reals:
        """Samples that span the inputs which may matter."""
        return np.zeros((count, 0))

    def extreme_normals(self, most: int) -> Reals:
        """Each input at both ends of its range that matters; discrete ones together too.

        There are no more than `most`.
        """
        return np.zeros((0, 0))

    def is_rough(self, fit: Fit, rng: np.random.Generator) -> bool:
        """Whether the fit misses so much that real samples must set the constraints right."""
        return False

    def rehearse(
        self, fit: Fit, simulate: Callable[[Reals], Reals], count: int, rng: np.random.Generator
    ) -> tuple[Reals, Reals] | None:
        """Measure the constraints at the iterate, on so many real samples.

        Returns the levels and errors of a `Rehearsal`, or None if so few would tell nothing.
        """
        return None


@dataclass
class _Excess:
    """`sign` (output - `limit`), as a goal without random inputs."""

    outputs: Sequence[int]
    sign: float
    limit: float
    normals = np.zeros((1, 0))

    def __call__(self, values: Reals, blur: Reals | float = 0.0) -> tuple[float, Reals]:
        return self.sign * (float(values[0, 0]) - self.limit), np.full((1, 1), self.sign)


class ConstrainedSurrogate(SurrogateProblem):
    """A user's function under the `oracle`'s nonlinear constraints. Each finite limit is a goal."""

    input_size = 0

    def __init__(self, oracle: ConstrainedOracle) -> None:
        self._oracle = oracle

    @cached_property
    def _excesses(self) -> list[_Excess]:
        return [
            _Excess([k], sign, limit)
            for k, ends in enumerate(zip(self._oracle.lower, self._oracle.upper, strict=True), 1)
            for sign, limit in zip((-1.0, 1.0), ends, strict=True)
            if math.isfinite(limit)
        ]

    @property
    def _entries(self) -> list[int]:
        return [each.outputs[0] - 1 for each in self._excesses]

    @cached_property
    def bands(self) -> Reals:  # type: ignore[override]
        """They are known only once a call has worked."""
        return (self._oracle.upper - self._oracle.lower)[self._entries]

    @override
    def simulate(self, designs: Reals, normals: Reals, draws: Sequence[int]) -> Reals:
        return self._oracle.outputs(designs, draws)

    @override
    def goals(self, fit: Fit, rng: np.random.Generator, accuracy: int = 1) -> list[Goal]:
        return [_Excess([0], 1.0, 0.0), *self._excesses]

    @override
    def conflict(self, excesses: Reals, binding: np.ndarray) -> str:
        return self._oracle.conflict_by_entry(np.bincount(self._entries, excesses))

    @override
    def are_feasible(self, outputs: Reals) -> np.ndarray:
        return ~self._oracle.violations(outputs).any(axis=1)
