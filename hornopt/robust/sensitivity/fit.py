"""A Gaussian process of each output over the inputs, at one design; and how far it may be off."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.optimize.searches.surrogate import constants as c
from hornopt.optimize.searches.surrogate.process import (
    Observations,
    Prior,
    Process,
    first_parameters,
)
from hornopt.robust.simulation.records import Simulations

MOST_POINTS = 600  # of a fit
MOST_COLUMNS = 150  # that vary in a sample; more cannot be fitted
_POINTS_A_COLUMN = 10  # with fewer at the design itself, simulations of other designs join in
_MOST_VARIABLES = 20  # of those designs
_LEAST_TESTS = 10  # simulations at the design, for those alone to tell the fit's error
_FARTHEST = 8  # standard deviations of an input: an earlier sample beyond is left out
_BEYOND = 8  # of N further samples may lie outside the range of N; two are to be expected
_LENGTHS = (4.0, 1.2)  # first guesses, in standard deviations
_STEPS, _MOST_LEARNT_FROM = 40, 320  # of learning; and the points of its last round
_GOOD = 0.005  # of an output's spread: no fit is sought to better such an error
_ERRORS = 2  # standard errors, by which the mean square of the misses may be larger
_CONSTANT = 1e-12  # of an output: a smaller range is rounding


class Coordinates:
    """The inputs that vary, standardised; by their logarithms, where that makes them less skewed.

    A model is smooth in its inputs themselves, and less so in the normals that they come from.

    Attributes
    ----------
    reference, size
        Even samples of the inputs; and the number of coordinates.
    reaching, weights
        Samples that reach into the tails, and the probability that each stands for.
    """

    def __init__(self, reference: Reals, reaching: Reals, weights: Reals) -> None:
        self.reference, self.reaching, self.weights = reference, reaching, weights / weights.sum()
        self._varies = (reference != reference[0]).any(axis=0)
        columns = reference[:, self._varies]
        self.size = columns.shape[1]
        with np.errstate(all="ignore"):
            self._is_logged = _skewness(np.log(columns)) < _skewness(columns)
        self._is_logged &= (reaching[:, self._varies] > 0).all(axis=0)
        transformed = self._transformed(reference)
        self._mean, self._std = transformed.mean(axis=0), transformed.std(axis=0)

    def _transformed(self, samples: Reals) -> Reals:
        columns = samples[:, self._varies]
        with np.errstate(all="ignore"):
            return np.where(self._is_logged, np.log(columns), columns)

    def __call__(self, samples: Reals) -> Reals:
        """Those of each sample."""
        return (self._transformed(samples) - self._mean) / self._std

    def are_spanned_by(self, samples: Reals) -> bool:
        """Whether those reach as far in each input as so many of its present distribution would."""
        own, usual = self(samples), self(self.reference)
        beyond = np.mean((usual < own.min(axis=0)) | (usual > own.max(axis=0)), axis=0)
        return bool((beyond <= _BEYOND / len(samples) + 1 / len(usual)).all())

    def suit(self, samples: Reals) -> np.ndarray:
        """Marks those that have the fixed inputs' values, and are not far from the others'."""
        are_fixed = np.isclose(
            samples[:, ~self._varies], self.reference[0, ~self._varies], 1e-12, 0
        )
        reach = np.maximum(abs(self(self.reaching)).max(axis=0), _FARTHEST)
        return np.asarray(are_fixed.all(axis=1) & (abs(self(samples)) <= reach).all(axis=1))


def _skewness(columns: Reals) -> Reals:
    offsets = columns - columns.mean(axis=0)
    return np.asarray(abs(np.mean(offsets**3, axis=0)) / offsets.std(axis=0) ** 3)


class OutputFit(NamedTuple):
    """One output's.

    Attributes
    ----------
    coordinates, process
        Its arguments, after any of the design; and the process, or None for a constant.
    error
        The root mean square of its misses at most, over the output's standard deviation.
    points
        How many simulations it has at the design itself.
    """

    coordinates: Coordinates
    process: Process | None
    error: float
    points: int

    def __call__(self, samples: Reals) -> Reals:
        """The forecast for each sample."""
        if self.process is None:
            return np.zeros(len(samples))
        points = self.coordinates(samples).clip(-c.FARTHEST, c.FARTHEST)
        return self.process.mean_and_gradient(_at_design(self.process, points))[0]


def _at_design(process: Process, points: Reals) -> Reals:
    return np.pad(points, ((0, 0), (process.lengths.size - points.shape[1], 0)))


def fit_output(
    known: Simulations,
    name: str,
    design: Reals,
    coordinates: Coordinates,
    weights: Mapping[bytes, float],
    cheap: OutputFit | None = None,
) -> OutputFit | None:
    """From the `known` simulations, of which the first count most. None if they are too few.

    `weights` has the importance weight of each sample that was drawn for this fit. Those test it.
    If they are few, the others do; but only if they span the present distributions. The fit
    of a `cheap` model's output is the prior, if that helps.
    """
    if not known.size or coordinates.size > MOST_COLUMNS:
        return None
    known = known.rows(coordinates.suit(known.samples)).with_outputs([name])
    is_here = known.are_at(design)
    here = known.output(name)[is_here]
    is_tested = sum(each.tobytes() in weights for each in known.samples[is_here]) >= _LEAST_TESTS
    if not (is_tested or (known.size and coordinates.are_spanned_by(known.samples))):
        return None
    if here.size >= _LEAST_TESTS and np.ptp(here) <= _CONSTANT * abs(here).max():
        return OutputFit(coordinates, None, 0.0, here.size)
    moves = np.zeros((known.size, 0))
    if is_here.sum() >= _POINTS_A_COLUMN * coordinates.size or design.size > _MOST_VARIABLES:
        known, moves = known.rows(is_here), moves[is_here]
    elif known.size:
        moves = known.designs[known.owners] - design
        moves = moves[:, moves.any(axis=0)]
        moves /= np.sqrt(np.mean(moves**2, axis=0))
    distances = abs(moves).max(axis=1, initial=0)
    rows = np.argsort(distances, kind="stable")[:MOST_POINTS]
    points, values = np.hstack([moves, coordinates(known.samples)])[rows], known.output(name)[rows]
    if len(points) < 2 * (points.shape[1] + 2) or not np.ptp(values):
        return None
    data = Observations(points, values, np.ones(rows.size), distances[rows])
    process = _likeliest(data)
    if cheap and cheap.process and not moves.size:
        prior = Prior(cheap.process, cheap(known.samples[rows]))
        process = min(process, _likeliest(data, prior), key=lambda e: _misses(e, values).std())
    is_here = distances[rows] == 0
    tests = 1.0 * (is_here | (is_here.sum() < _LEAST_TESTS))
    if is_tested:
        tests *= [weights.get(each.tobytes(), 0) for each in known.samples[rows]]
    error = _error(process, points[:, moves.shape[1] :], values, tests, coordinates)
    return OutputFit(coordinates, process, error, int(is_here.sum()))


def _likeliest(data: Observations, prior: Prior | None = None) -> Process:
    signs = np.unique(np.sign(data.values))
    forms = [0.0, float(signs[0])] if signs.size == 1 and signs[0] else [0.0]
    forms = forms[: 1 + bool(prior.process.sign)] if prior else forms
    found, fit = [], partial(Process.fit, data, prior=prior)
    for length in _LENGTHS:
        guess = first_parameters(data.points.shape[1], 0, length / c.DESIGN_LENGTH)
        found += [(fit(sign, guess, guess, _STEPS), guess) for sign in forms]
        best, guess = min(found, key=lambda each: each[0].loss)
        if _misses(best, data.values).std() <= _GOOD * data.values.std():
            return best
    return fit(best.sign, best.parameters, guess, _STEPS, _MOST_LEARNT_FROM)


def _misses(process: Process, values: Reals) -> Reals:
    """Each value less its forecast from all others."""
    misses = process.left_out()
    return values * -np.expm1(-misses.clip(-c.LARGEST_LOGARITHM)) if process.sign else misses


def _error(
    process: Process, points: Reals, values: Reals, tests: Reals, coordinates: Coordinates
) -> float:
    """The larger of the process's own doubt, and of what leaving out each point shows.

    `tests` are the points' weights in the second. Beyond their range nothing has tested the fit, so
    all that bends it there counts as error too.
    """
    squares = (_misses(process, values) ** 2 * tests)[tests > 0] / tests[tests > 0].mean()
    seen = float(squares.mean() + _ERRORS * squares.std() / math.sqrt(squares.size))
    far, weights = coordinates(coordinates.reaching), coordinates.weights
    edge = far.clip(points.min(axis=0), points.max(axis=0))
    outer, middle, inner = (
        process.mean_and_gradient(_at_design(process, each))[0]
        for each in (far, edge, 2 * edge - far)
    )
    doubt = float(weights @ process.deviation(_at_design(process, far)) ** 2) + process.noise**2
    bending = float(weights @ (outer - 2 * middle + inner) ** 2)
    variance = float(weights @ (outer - weights @ outer) ** 2)
    return math.sqrt(min((max(seen, doubt) + bending) / variance, 1)) if variance else 1.0
