"""A Gaussian process of one output, over the design x and the standard normal inputs u.

With z = (x, u) and lengths l, two values have the covariance

    s² [exp(-|(z - z')/l|² / 2) + c (z/l)·(z'/l) + 1],

and each has an error of the variance s² (ν/m + ρ r⁶). Here m counts the calls that it is the mean
of, and r is the distance of its design from the iterate, in radii. So ν is noise or roughness, and
ρ lets far designs be wrong. An output of one sign may be modelled by its logarithm, which makes
power laws linear; and u may be replaced by the inputs' own values. All this is learnt by maximum
likelihood.

With a `Prior`, that is the process of what the output adds to a multiple of a cheap model's.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize
from scipy.spatial.distance import cdist

from hornopt.core.arrays import Reals
from hornopt.core.processes import Poll
from hornopt.optimize.searches.surrogate import constants as c
from hornopt.optimize.searches.surrogate.warp import Warp

_TREND, _NOISE, _REMAINDER = -3, -2, -1  # the logarithms of the lengths come first


class Observations(NamedTuple):
    """What a process is fitted to, nearest first. Designs are measured from the iterate."""

    points: Reals
    values: Reals
    counts: Reals
    distances: Reals


class Prior(NamedTuple):
    """A cheap model's output, of which the true one is `gain` times the change about `middle`.

    Attributes
    ----------
    process, values
        Its own process, and its value at each of the observations.
    gain, middle
        Of what is modelled: the output or its logarithm. A gain of 0 is yet to be found.
    """

    process: "Process"
    values: Reals
    gain: float = 0.0
    middle: float = 0.0

    def term(self, cheap: Reals, sign: float) -> tuple[Reals, Reals]:
        """Its part of what is modelled at these cheap outputs, and the derivative by them."""
        if not sign:
            return self.gain * (cheap - self.middle), np.full(cheap.shape, self.gain)
        return self.gain * (np.log(abs(cheap)) - self.middle), self.gain / cheap

    def fitted_to(self, modelled: Reals, sign: float) -> "Prior":
        """With its middle; and with the gain of least squares, if it has none yet."""
        own = self._replace(gain=1.0, middle=0.0).term(self.values, sign)[0]
        offsets = own - own.mean()
        slope = offsets @ modelled / (offsets @ offsets) if np.ptp(own) else 1.0
        return self._replace(gain=self.gain or float(slope) or 1.0, middle=float(own.mean()))


def first_parameters(design_size: int, input_size: int, radius: float) -> Reals:
    """The logarithms of the lengths, c, ν and ρ, before anything is known."""
    lengths = [c.DESIGN_LENGTH * radius] * design_size + [c.INPUT_LENGTH] * input_size
    return np.log([*lengths, 1, c.FIRST_NOISE, c.FIRST_REMAINDER])


def bell_of(first: Reals, second: Reals) -> Reals:
    """Differences keep more digits; in many dimensions a product of matrices is far quicker."""
    if first.shape[1] < c.MANY_DIMENSIONS:
        return np.exp(-cdist(first, second, "sqeuclidean") / 2)
    return _bell_of_products(first @ second.T, first, second)


def _bell_of_products(products: Reals, first: Reals, second: Reals) -> Reals:
    bell = products - np.sum(first**2, axis=1)[:, None] / 2
    bell -= np.sum(second**2, axis=1) / 2
    return np.exp(np.minimum(bell, 0, out=bell), out=bell)


def _factor(bell: Reals, trend: Reals, errors: Reals) -> Reals:
    """The covariances' lower Cholesky factor, with as little jitter as rounding makes necessary."""
    jitter = 0.0
    while True:
        matrix = bell + trend
        matrix += 1
        np.fill_diagonal(matrix, diagonal := matrix.diagonal() + errors + jitter)
        # The transpose has LAPACK's order, so it is factored in place.
        factor, failure = linalg.lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failure:
            return np.asarray(factor)
        jitter = 100 * jitter or c.NOISE_RANGE[0] * diagonal.max()


def _parts(parameters: Reals, data: Observations) -> tuple[Reals, Reals, Reals, Reals, Reals]:
    """The scaled points; the bell and the trend; and the diagonals of noise and remainder."""
    trend, noise, remainder = np.exp(parameters[_TREND:])
    z = data.points / np.exp(parameters[:_TREND])
    far = remainder * data.distances**c.REMAINDER_POWER
    products = z @ z.T
    bell = bell_of(z, z) if z.shape[1] < c.MANY_DIMENSIONS else _bell_of_products(products, z, z)
    products *= trend
    return z, bell, products, noise / data.counts, far


def _loss(parameters: Reals, data: Observations, guess: Reals) -> tuple[float, Reals]:
    """Minus the log of the posterior density, with s² at its best; and the gradient."""
    z, bell, trend, noise, far = _parts(parameters, data)
    factor, count = _factor(bell, trend, noise + far), len(z)
    weights = linalg.lapack.dpotrs(factor, data.values, lower=True)[0]
    amplitude = data.values @ weights / count
    offsets = (parameters - guess)[:_TREND] / c.LENGTH_SPREAD
    loss = count * np.log(amplitude) / 2 + np.log(factor.diagonal()).sum() + offsets @ offsets / 2
    # The loss by each covariance of one triangle. Large matrices are overwritten, not copied.
    inverse = linalg.lapack.dpotri(factor, lower=True, overwrite_c=True)[0]
    pull = linalg.blas.dsyr(-1 / amplitude, weights, lower=True, a=inverse, overwrite_a=True).T
    np.fill_diagonal(pull, by_errors := pull.diagonal() / 2)
    others = np.vdot(pull, trend), by_errors @ noise, by_errors @ far
    bell *= pull
    by_lengths = (bell.sum(axis=0) + bell.sum(axis=1)) @ z**2
    pull *= np.exp(parameters[_TREND])
    pull += bell
    by_lengths -= 2 * np.sum(z * linalg.blas.dtrmm(1, pull.T, z.T, side=1, lower=True).T, axis=0)
    return float(loss), np.append(by_lengths + offsets / c.LENGTH_SPREAD, others)


def _learn(
    data: Observations, parameters: Reals, guess: Reals, steps: int, poll: Poll
) -> tuple[Reals, float]:
    """The parameters after so many steps of L-BFGS-B, and their `_loss`."""
    bounds = np.log([c.TREND_RANGE, c.NOISE_RANGE, c.REMAINDER_RANGE])
    bounds = np.vstack([guess[:_TREND, None] + np.log(c.LENGTH_RANGE), bounds])
    found = optimize.minimize(
        _loss,
        parameters.clip(*bounds.T),
        (data, guess),
        "L-BFGS-B",
        jac=True,
        bounds=bounds,
        callback=(lambda _: poll()) if len(data.points) > c.SLOW_POINTS else None,
        options={"maxiter": steps, "maxfun": 2 * steps},
    )
    return found.x, float(found.fun)


@dataclass(frozen=True)
class Process:
    """The posterior. Its methods take points as `Observations` has them, and give the output.

    Attributes
    ----------
    parameters
        The logarithms of the lengths, c, ν and ρ.
    sign
        That of an output whose logarithm is modelled; 0 if it is modelled itself.
    loss
        Minus the logarithm of the likelihood, if any parameter was learnt.
    points, scaled
        The observations' points; and those, after any `warp`, over the lengths.
    factor, weights
        Cholesky's factor of their covariances; and those of the posterior mean.
    level, modelled_amplitude
        The prior mean and s, of what is modelled.
    seen_range
        The greatest of the observed values less the least.
    warp
        That of the normals, if the kernel is over the inputs' own values.
    prior
        The cheap model's part of the mean, if it has one. Its doubt adds to the process's own.
    """

    parameters: Reals
    sign: float
    loss: float
    points: Reals
    scaled: Reals
    factor: Reals
    weights: Reals
    level: float
    modelled_amplitude: float
    seen_range: float
    warp: Warp | None
    prior: Prior | None = None

    @classmethod
    def fit(
        cls,
        data: Observations,
        sign: float,
        parameters: Reals,
        guess: Reals,
        steps: int,
        learns_from: int = 0,
        warp: Warp | None = None,
        poll: Poll = lambda: None,
        prior: Prior | None = None,
    ) -> "Process":
        """Improve the `parameters` by so many `steps`, with a prior about the `guess`.

        It `learns_from` at least so many of the points, and calls `poll` between slow steps.
        """
        modelled = whole = np.log(sign * data.values) if sign else data.values
        if prior:
            prior = prior.fitted_to(whole, sign)
            modelled = whole - (term := prior.term(prior.values, sign)[0])
        level, loss, seen = float(np.median(modelled)), 0.0, float(np.ptp(data.values))
        unit = float(abs(modelled - level).max())
        points, warped = data.points, warp(data.points)[0] if warp else data.points
        data = data._replace(points=warped, values=(modelled - level) / (unit or 1))
        least, per_dimension = c.MOST_LEARNING_POINTS
        most = max(least, learns_from, per_dimension * data.points.shape[1])
        nearest = Observations(*(column[:most] for column in data))
        if steps and nearest.values.any():
            parameters, loss = _learn(nearest, parameters, guess, steps, poll)
            count = nearest.values.size  # the rest is the Jacobian of the change of units
            loss += count * np.log(unit) + abs(sign) * whole[:count].sum()
            loss += count * np.log(c.PRIOR_GAIN) * bool(prior)
        elif steps and prior and seen:
            loss = -np.inf  # the cheap model is exact
        z, bell, trend, noise, far = _parts(parameters, data)
        factor, values = _factor(bell, trend, noise + far), data.values
        weights = linalg.cho_solve((factor, True), values, check_finite=False)
        if prior and steps and unit:  # generalised least squares, held back by the gain so far
            pull = linalg.cho_solve((factor, True), term / unit, check_finite=False)
            share = pull @ values / (pull @ term / unit + values @ weights / len(z))
            values, weights = values - share * term / unit, weights - share * pull
            prior = prior._replace(gain=prior.gain * (1 + share))
        amplitude = unit * np.sqrt(max(values @ weights, 0) / len(z))
        posterior = z, factor, unit * weights, level, float(amplitude)
        return cls(parameters, sign, loss, points, *posterior, seen, warp, prior)

    def with_noise(self, data: Observations, level: float) -> "Process":
        """The fit of the same data with about this `noise`; ν and s depend on each other."""
        found = self
        for _ in range(c.NOISE_ROUNDS):
            parameters = found.parameters.copy()
            share = (level / (found._at_iterate[0] or 1.0)) ** 2
            parameters[_NOISE] = np.log(np.clip(share, *c.NOISE_RANGE))
            found = Process.fit(
                data, self.sign, parameters, parameters, 0, warp=self.warp, prior=self.prior
            )
        return found

    def output(self, modelled: Reals) -> tuple[Reals, Reals]:
        """The output at these values of what is modelled, and its derivative by them."""
        if not self.sign:
            return modelled, np.ones_like(modelled)
        values = self.sign * np.exp(np.minimum(modelled, self.level + c.LARGEST_LOGARITHM))
        return values, values

    @property
    def lengths(self) -> Reals:
        """L."""
        return np.exp(self.parameters[:_TREND])

    @cached_property
    def _at_iterate(self) -> tuple[float, float]:
        amplitudes, by_cheap = self._scales(np.zeros((1, self.lengths.size)))
        return float(amplitudes[0]), float(by_cheap[0])

    @property
    def amplitude(self) -> float:
        """s, in the output's units at the iterate."""
        own, by_cheap = self._at_iterate
        return math.hypot(own, by_cheap * self.prior.process.amplitude) if self.prior else own

    @property
    def noise(self) -> float:
        """The standard deviation of what the process cannot explain of a single value there."""
        amplitude, by_cheap = self._at_iterate
        own = amplitude * float(np.exp(self.parameters[_NOISE] / 2))
        return math.hypot(own, by_cheap * self.prior.process.noise) if self.prior else own

    @property
    def slopes(self) -> Reals:
        """Those of the modelled mean's linear part, by the scaled point."""
        return np.exp(self.parameters[_TREND]) * self.weights @ self.scaled

    @property
    def constant(self) -> float:
        """The modelled mean's constant part."""
        return self.level + float(self.weights.sum())

    def depends_on_inputs(self, design_size: int) -> bool:
        """Whether the output is random at the iterate, as far as the mean's slopes tell."""
        slopes = self.mean_and_gradient(np.zeros((1, self.lengths.size)))[1][0]
        by_inputs = np.linalg.norm([*slopes[design_size:], self.noise])
        return bool(by_inputs > c.NOT_RANDOM * np.linalg.norm(slopes))

    def _scale(self, points: Reals) -> Reals:
        return (self.warp(points)[0] if self.warp else points) / self.lengths

    def _modelled(self, points: Reals) -> tuple[Reals, Reals, Reals]:
        """The mean of what is modelled, its gradient, and its derivative by any cheap output."""
        warped, slopes = self.warp(points) if self.warp else (points, 1.0)
        z = warped / self.lengths
        terms = bell_of(z, self.scaled) * self.weights
        total = terms.sum(axis=1)
        gradients = (terms @ self.scaled - total[:, None] * z + self.slopes) / self.lengths * slopes
        mean = self.constant + total + z @ self.slopes
        if not self.prior:
            return mean, gradients, np.zeros(len(z))
        cheap, of_cheap = self.prior.process.mean_and_gradient(points)
        term, by_cheap = self.prior.term(cheap, self.sign)
        return mean + term, gradients + by_cheap[:, None] * of_cheap, by_cheap

    def mean_and_gradient(self, points: Reals) -> tuple[Reals, Reals]:
        """The forecast at each point, and a row of its gradient for each."""
        modelled, gradients, _ = self._modelled(points)
        values, derivatives = self.output(modelled)
        return values, derivatives[:, None] * gradients

    def left_out(self) -> Reals:
        """Each observation less the forecast from all others, in what is modelled."""
        inverse = linalg.lapack.dpotri(self.factor, lower=True)[0]
        return np.asarray(self.weights / np.diag(inverse))

    def _scales(self, points: Reals) -> tuple[Reals, Reals]:
        """At each point, s in the output's units; and the output's derivative by any cheap one."""
        ones = np.ones(len(points))
        if not self.sign:
            return self.modelled_amplitude * ones, (self.prior.gain if self.prior else 0) * ones
        modelled, _, by_cheap = self._modelled(points)
        derivatives = self.output(modelled)[1]
        return self.modelled_amplitude * abs(derivatives), derivatives * by_cheap

    def _kernel(self, first: Reals, second: Reals) -> Reals:
        return bell_of(first, second) + np.exp(self.parameters[_TREND]) * first @ second.T + 1

    def _explained(self, z: Reals) -> Reals:
        return linalg.solve_triangular(
            self.factor, self._kernel(self.scaled, z), lower=True, check_finite=False
        )

    def covariance(self, points: Reals) -> Reals:
        """That of the posterior, between the points; without the noise."""
        z, (amplitudes, by_cheap) = self._scale(points), self._scales(points)
        explained = self._explained(z)
        found = np.outer(amplitudes, amplitudes) * (self._kernel(z, z) - explained.T @ explained)
        if self.prior:
            found += np.outer(by_cheap, by_cheap) * self.prior.process.covariance(points)
        return found

    def deviation(self, points: Reals) -> Reals:
        """The root of its diagonal."""
        z, (amplitudes, by_cheap) = self._scale(points), self._scales(points)
        unseen = 2 + np.exp(self.parameters[_TREND]) * np.sum(z**2, axis=1)
        own = amplitudes * np.sqrt((unseen - np.sum(self._explained(z) ** 2, axis=0)).clip(0))
        return np.hypot(own, by_cheap * self.prior.process.deviation(points)) if self.prior else own
