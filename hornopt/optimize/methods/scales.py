"""The length over which each variable matters, whatever its units, start and bounds.

f is looked at on both sides of a point along each axis. A length grows while the change is lost in
the noise or shows no bend, and shrinks while f fails or rises by far more than it falls anywhere.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.core.region import Region

_CLEAR = 5  # noise levels
_STEEP = 10  # times the largest fall
_STRAIGHT = 0.03
_MOST_ROUNDS = 10


@dataclass
class ScaleSearch:
    """Arrays have an entry for each axis; `change` and `bend` are those of f at `reach`."""

    centre: Reals
    value: float
    fall: float  # the most that f is known to fall
    reach: Reals
    first: Reals
    too_short: Reals
    too_long: Reals
    change: Reals
    bend: Reals
    pending: np.ndarray
    rounds: int = 0

    @classmethod
    def begin(cls, x: Reals, value: float, reach: Reals, fall: float = 0.0) -> "ScaleSearch":
        too_short, change, bend = np.zeros((3, x.size))
        too_long, pending = np.full(x.size, np.inf), np.ones(x.size, bool)
        return cls(x, value, fall, reach.copy(), reach, too_short, too_long, change, bend, pending)

    @property
    def is_done(self) -> bool:
        return not self.pending.any()

    def advance(self, f: Callable[[Reals], Reals], region: Region, noise: float) -> None:
        """One batch: two points on each axis whose length is still open."""
        axes, x = np.flatnonzero(self.pending), self.centre
        points, offsets = _pairs(x, axes, self.reach[axes], region)
        changes = f(points.reshape(-1, x.size)).reshape(2, -1) - self.value
        self.rounds += 1
        clear = _CLEAR * max(noise, 1e3 * ROUNDOFF * abs(self.value))
        falls = np.where(changes.min(axis=0) < -clear, -changes.min(axis=0), 0)
        self.fall = max(self.fall, falls.max())

        reach, span = self.reach[axes], abs(offsets).max(axis=0)
        with np.errstate(all="ignore"):
            first, second = offsets / reach
            bend = (changes[0] / first - changes[1] / second) / (first - second)
            slope = abs(changes[0] / first - bend * first)
            rise, change = changes.max(axis=0), abs(changes).max(axis=0)
            to_minimum = np.nan_to_num(slope / (2 * abs(bend)), nan=0)
            bearable = max(self.fall, clear / 2)
            shrinking = np.maximum(np.sqrt(2 * bearable / change), to_minimum).clip(0.01, 0.25)
        shrinking[np.isinf(rise)] = 0.2 if self.rounds == 1 else 0.03
        at_minimum = (self.fall == 0) & (to_minimum < 1e-3) & (change < 1e-3 * self.change[axes])
        faint = change <= clear
        straight = (falls > 0) & (abs(bend) < _STRAIGHT * slope + noise) & np.isfinite(rise)
        shrink = ((rise > _STEEP * bearable) & ~at_minimum) | np.isinf(rise)
        has_room = (reach < 0.2 * region.width[axes] * 0.999) & (span > reach / 2)
        grow = (faint | straight) & ~shrink & has_room & (self.too_long[axes] > 5 * reach)
        growing = np.where(faint, 4.0**self.rounds, (to_minimum / 2).clip(4, 10.0**self.rounds))

        self.too_short[axes[grow]], self.too_long[axes[shrink]] = reach[grow], reach[shrink]
        low, high = self.too_short[axes], self.too_long[axes]
        wanted = np.minimum(reach * np.where(grow, growing, shrinking), 0.2 * region.width[axes])
        bracketed = (low > 0) & np.isfinite(high)
        wanted[bracketed] = np.sqrt(low[bracketed]) * np.sqrt(high[bracketed])
        is_narrow = high <= 5 * low
        goes_on = (grow | shrink) & ~is_narrow & (self.rounds < _MOST_ROUNDS)
        goes_on &= wanted > 64 * np.spacing(abs(x[axes]))
        goes_on &= wanted < 1e15 * np.maximum(self.first[axes], 1)
        settled = np.where(shrink & is_narrow, wanted, np.minimum(reach, span))
        unseen = faint & np.isinf(high) & has_room  # as good as no effect, however far we look
        settled = np.where(unseen | (span == 0), self.first[axes], settled)

        self.reach[axes], self.pending[axes] = np.where(goes_on, wanted, settled), goes_on
        known = np.isfinite(change) & np.isfinite(bend)
        self.change[axes] = np.where(known, change, 0)
        self.bend[axes] = np.where(known, bend, 0)


def estimate_scales(
    f: Callable[[Reals], Reals],
    region: Region,
    x: Reals,
    reach: Reals,
    value: float,
    noise: float,
) -> ScaleSearch:
    survey = ScaleSearch.begin(x, value, reach)
    while not survey.is_done:
        survey.advance(f, region, noise)
    return survey


def _pairs(x: Reals, axes: np.ndarray, reach: Reals, region: Region) -> tuple[Reals, Reals]:
    """Two points for each axis, and their signed distances: on one side, if the other is shut."""
    steps = np.eye(x.size)[axes] * reach[:, None]
    points = np.array([region.project(x + steps), region.project(x - steps)])
    rows = np.arange(axes.size)
    ahead, behind = abs((points - x)[:, rows, axes])
    shut = np.minimum(ahead, behind) < reach / 2
    far = region.project(x + 2 * (np.where(ahead >= behind, 1, -1)[:, None] * steps)[shut])
    points[:, shut] = (x + far) / 2, far
    return points, (points - x)[:, rows, axes]
