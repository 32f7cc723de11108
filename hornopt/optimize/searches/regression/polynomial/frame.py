"""The units of the regression, and the way from a record of calls to a fitted surface."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from hornopt.core.arrays import Indices, Reals
from hornopt.optimize.constraints.scaling import FIRST_SHARE
from hornopt.optimize.run.repeats import NoiseKind
from hornopt.optimize.searches.regression import constants as c
from hornopt.optimize.searches.regression.polynomial import variances
from hornopt.optimize.searches.regression.polynomial.fit import Data, Slopes, Surface, fit
from hornopt.optimize.searches.regression.polynomial.monomials import Monomials
from hornopt.optimize.searches.regression.record import Record


@lru_cache(maxsize=2)
def _monomials(size: int, strong: bytes) -> Monomials:
    return Monomials(size, np.frombuffer(strong, np.int64).reshape(-1, 2))


@dataclass
class Frame:
    """What the regression keeps between fits.

    A *move* is (point - x) / scale, and a *step* is move @ metric.

    Attributes
    ----------
    scale
        Of each variable.
    metric
        Symmetric, with determinant 1. It shortens moves along flat valleys.
    radius
        The usual length of the steps that are tried.
    unit
        Of the values.
    variances
        Their logarithms; see that module.
    products
        The pairs of variables that are known to interact, strongest first.
    last_move
        That of the iterate.
    failed_steps
        How many in a row have not been taken.
    quiet_steps
        How many in a row have promised no more than rounding.
    hessian, known_hessian
        Of the last fit, by the moves; and what it was before f changed.
    ceiling
        A little above the opening's value; infinite if far higher values have proved to be noise.
    explosions
        How many of those have proved not to be. After one, values above the ceiling are compressed.
    """

    scale: Reals
    metric: Reals
    radius: float
    unit: float
    variances: Reals
    products: Indices
    last_move: Reals
    failed_steps: int = 0
    quiet_steps: int = 0
    hessian: Reals | None = None
    known_hessian: Reals | None = None
    ceiling: float = math.inf
    explosions: int = 0

    @classmethod
    def begin(cls, reach: Reals, unit: float, noise: float, value: float) -> "Frame":
        """For a function of about this `value`, which changes by a `unit` over each `reach`."""
        return cls(
            scale=reach / FIRST_SHARE,
            metric=np.eye(reach.size),
            radius=FIRST_SHARE,
            unit=unit,
            variances=variances.first_variances(noise / unit, value / unit),
            products=np.zeros((0, 2), np.int64),
            last_move=np.zeros(reach.size),
            ceiling=value + c.CEILING * (unit + c.EVIDENT * noise),
        )

    @property
    def terms(self) -> Monomials:
        """Those of the polynomial."""
        return _monomials(self.scale.size, self.products.astype(np.int64).tobytes())

    def expect_change(self, moved: Reals) -> None:
        """Prepare for f on a larger batch, from an iterate that may have `moved` so far."""
        self.known_hessian, self.quiet_steps = self.hessian, 0
        self.variances = variances.after_change(self.variances)
        distance = float(np.linalg.norm(moved / self.scale @ self.metric))
        self.radius = max(self.radius, distance)

    def renewed(self, moved: Reals, unit: float, noise: float, value: float) -> "Frame":
        """One with the same scales, which knows nothing of the shape of f. See `begin`."""
        frame = Frame.begin(FIRST_SHARE * self.scale, max(unit, self.unit), noise, value)
        frame.radius = max(frame.radius, float(np.linalg.norm(moved / self.scale)) / 2)
        return frame

    def refit(
        self, record: Record, x: Reals, value: float, rounds: int, stretches: Reals | None = None
    ) -> Surface:
        """Fit about x, whose value is about `value`, and keep what the fit teaches.

        The `stretches` are those of `Slopes`, for each call of the record.
        """
        terms, level = self.terms, value / self.unit
        steps = (record.points - x) / self.scale @ self.metric
        seen = self._compressed(record) if self.explosions else record
        used = self._relevant_rows(seen, steps, level)
        data = self._data(seen, used, steps, level)
        if data.slopes and stretches is not None:
            data.slopes.stretches = stretches[used]
        rounds = 1 if terms.count > c.MANY_TERMS else rounds
        surface, self.variances = fit(terms, data, self.variances, rounds)
        record.smoothed[used], record.outlying[used] = data.smoothed * self.unit, data.outlying
        if data.slopes:
            record.smoothed_gradients[used] = data.slopes.smoothed * self.unit
        if (scores := surface.product_scores) is not None and terms.size > c.FEW_VARIABLES:
            # The largest of n² standard normals is about sqrt(2 ln n²).
            pairs = np.argwhere(scores > np.sqrt(2 * np.log(terms.size**2)))
            self.products = pairs[np.argsort(-scores[*pairs.T], kind="stable")]
        return surface

    def _compressed(self, record: Record) -> Record:
        """With the logarithm of any height above the ceiling.

        A cost may explode on one side, which a fit would take for noise of that size.
        """
        is_high = np.isfinite(record.values) & (record.values > self.ceiling)
        width = c.CEILING * self.unit
        heights = np.where(is_high, (record.values - self.ceiling) / width, 0)
        values = np.where(is_high, self.ceiling + width * np.log1p(heights), record.values)
        gradients = record.gradients / (1 + heights[:, None])
        return replace(
            record,
            values=values,
            smoothed=np.where(is_high, values, record.smoothed),
            gradients=gradients,
            smoothed_gradients=np.where(is_high[:, None], gradients, record.smoothed_gradients),
            repeats=record.repeats[record.repeats[:, 0] <= self.ceiling],
        )

    def _relevant_rows(self, record: Record, steps: Reals, level: float) -> Indices:
        """The nearest points, and all others whose noise still matters beside their remainder."""
        terms, logs, distances = self.terms, self.variances, np.linalg.norm(steps, axis=1)
        is_finite = abs(record.values - level * self.unit) < c.HUGE * self.unit
        used = np.flatnonzero(is_finite & (distances < c.FARTHEST))
        values = record.smoothed[used] / self.unit
        noise = variances.noise_parts(logs, values, level).sum(axis=0)
        remainder = variances.remainder_parts(logs, steps[used], values, level, terms.degree)
        shares = noise / (noise + remainder.sum(axis=0))
        per_term, more = c.NEAREST_POINTS
        nearest = (per_term * terms.count + more) // (2 if record.gradients.size else 1)
        if used.size > nearest:
            reach = np.partition(distances[used], nearest)[nearest]
            used = used[(shares > c.LEAST_NOISE_SHARE) | (distances[used] <= reach)]
        return used[-int(c.MOST_ENTRIES / terms.count) :]

    def _data(self, record: Record, used: Indices, steps: Reals, level: float) -> Data:
        unit, is_discrete = self.unit, record.kind is NoiseKind.DISCRETE
        data = Data(
            steps=steps[used],
            radius=self.radius,
            level=level,
            values=record.values[used] / unit,
            smoothed=record.smoothed[used] / unit,
            outlying=record.outlying[used],
            # Discrete values tie by chance, so their repeats give no bound on the noise.
            repeats=record.repeats[:0] if is_discrete else record.repeats / unit / [1, unit],
            may_have_outliers=not is_discrete,
        )
        inverse = np.linalg.inv(self.metric)
        if record.gradients.size:
            gradients = record.gradients[used] / unit, record.smoothed_gradients[used] / unit
            data.slopes = Slopes(*gradients, by_step=self.scale[:, None] * inverse)
        if self.known_hessian is not None:
            data.expected = self.terms.coefficients(inverse @ self.known_hessian @ inverse)
        return data
