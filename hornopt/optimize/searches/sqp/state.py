"""All that the SQP search remembers."""

import math
from dataclasses import dataclass, field

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.run.search import Iterate
from hornopt.optimize.searches.bfgs import Pairs
from hornopt.optimize.searches.sqp.readings import Reading


@dataclass
class SqpState(Iterate):
    """Checkpoints store these fields by name. The `noise` is that of one call.

    Attributes
    ----------
    here
        The reading at x.
    scales, penalties
        Of the nonlinear constraints, as in `Merit`.
    pairs, scale
        The model: its curvature pairs, and γ. That is 0 until the first step has set it.
    longest
        The length of the longest step so far.
    repeats
        The calls in a reading: 1 if calls repeat exactly, and 0 while that is not known.
    has_measured_noise
        Whether ECNoise has run since the last clear gain.
    steepest, flattest
        The largest first-order fall over one reach, since the start or since a probe has shown the
        function to be far less steep here; and the least fall since the last gain.
    idle, obstacle
        The iterations since the last gain, and the gravest `Obstacle` that they have met.
    has_stuck
        Whether the search has stopped gaining although its gradient is not small.
    is_blocked
        Whether the function fails all but at once along the model's step.
    votes
        For the objective and each constraint: the steps whose change agreed with its gradients, and
        in a second row those that contradicted them.
    is_stationary, fault
        Why it has ended, once it has.
    best, best_value
        The best point that met the nonlinear constraints, if x does not; and its objective.
    """

    here: Reading
    scales: Reals = field(default_factory=lambda: np.zeros(0))
    penalties: Reals = field(default_factory=lambda: np.zeros(0))
    pairs: Pairs = field(default_factory=list)
    scale: float = 0.0
    longest: float = 0.0
    repeats: int = 0
    has_measured_noise: bool = False
    steepest: float = 0.0
    flattest: float = math.inf
    idle: int = 0
    obstacle: int = 0
    has_stuck: bool = False
    is_blocked: bool = False
    votes: Reals | None = None
    is_stationary: bool = False
    fault: str | None = None
    best: Reals | None = None
    best_value: float = math.inf

    @property
    def is_stochastic(self) -> bool:
        """Whether two calls at one point have been seen to differ."""
        return self.repeats > 1

    def forget_shape(self) -> None:
        """Drop the model, so that the next step is one of steepest descent."""
        self.pairs, self.scale = [], 0.0

    def reopen(self) -> None:
        """Drop what was concluded of a function that has now changed."""
        self.idle, self.obstacle, self.flattest, self.has_stuck = 0, 0, math.inf, False
        self.is_stationary, self.fault, self.is_blocked = False, None, False
        self.best_value = math.inf  # but that point may well be feasible still
