"""All that `auto` has learnt of the function: every point, and what repeats tell of the noise."""

from dataclasses import dataclass, field

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.noise.levels import DISCRETE_REPEATS
from hornopt.optimize.evaluator import Evaluator

_FEW_VALUES = 4
_TIES_A_BATCH = 8


@dataclass
class Record:
    """One row a call. `smoothed` is the value less its noise, as far as the fit can tell."""

    points: Reals
    values: Reals  # +inf where the function failed
    gradients: Reals  # no columns without `jac`
    smoothed: Reals
    outlying: Reals  # the factor by which a wild value's variance is raised
    refuted: np.ndarray  # low values that a second call did not bear out
    # Rows of (value, half the squared difference) for two calls at one point, or very near.
    repeats: Reals = field(default_factory=lambda: np.zeros((0, 2)))
    deterministic: bool = True
    discrete: bool = False
    checked_values: int = 0  # how many different values there were when ties were last checked
    checked_level: float = 0.0  # the largest value that has been repeated exactly

    @classmethod
    def of(cls, points: Reals, values: Reals, gradients: Reals) -> "Record":
        count = len(values)
        return cls(points, values, gradients, values.copy(), np.ones(count), np.zeros(count, bool))

    def evaluate(self, f: Evaluator, points: Reals) -> Reals:
        points = f.region.project(points)
        new = Record.of(points, *f.evaluate(points, f.has_gradient))
        for name in ("points", "values", "gradients", "smoothed", "outlying", "refuted"):
            setattr(self, name, np.concatenate([getattr(self, name), getattr(new, name)]))
        return new.values

    def value_at(self, x: Reals) -> Reals:
        """The first value found at x, if there is any."""
        return self.values[(self.points == x).all(axis=1)][:1]

    def note_repeats(self, values: Reals, exact: bool) -> None:
        """These values are of one point; or, if not `exact`, of points too near to differ much."""
        values = values[np.isfinite(values)]
        if values.size < 2:
            return
        # Helmert's contrasts are independent, and each has the variance of one value.
        counts, offsets = np.arange(1, values.size), values - values[0]
        gaps = offsets[1:] - np.cumsum(offsets)[:-1] / counts
        with np.errstate(over="ignore"):
            squares = gaps**2 * counts / (counts + 1)
        rows = np.column_stack([np.full(counts.size, values.mean()), squares])
        self.repeats = np.vstack([self.repeats, rows])
        if exact:
            self.checked_level = max(self.checked_level, abs(float(values[0])))
            self.deterministic &= not offsets.any()
            self.discrete |= not self.deterministic and np.unique(values).size < values.size

    def check_ties(self, f: Evaluator) -> bool:
        """A count or a yes/no outcome can repeat by chance. Returns whether it has done so."""
        worked = np.flatnonzero(np.isfinite(self.values))
        kinds, first = np.unique(self.values[worked], return_index=True)
        if kinds.size > _FEW_VALUES or len(np.unique(self.points[worked], axis=0)) <= kinds.size:
            return False
        if not self.deterministic:
            self.discrete |= kinds.size < len(worked) / 2
            return False
        if kinds.size == self.checked_values:
            return False
        # Of several values the rare one is soon refuted. With one, another must first turn up.
        tried = worked[np.resize(first, _TIES_A_BATCH)]
        for _ in range(DISCRETE_REPEATS // _TIES_A_BATCH if kinds.size == 1 else 1):
            for pair in np.column_stack([self.values[tried], self.evaluate(f, self.points[tried])]):
                self.note_repeats(pair, exact=True)
            if not self.deterministic:
                self.discrete = True
                return True
        self.checked_values = kinds.size
        return False
