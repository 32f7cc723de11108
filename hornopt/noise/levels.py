"""The noise level ε_f of a function: at a point, along a line, and over a region."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hornopt.core.arrays import Reals
from hornopt.core.calls import Function, Map, evaluate_all
from hornopt.core.checks import as_count, as_size, as_vector
from hornopt.core.errors import InputError
from hornopt.core.region import Region, locate
from hornopt.noise.table import FOUND, MIN_VALUES, SPACING_TOO_LARGE, SPACING_TOO_SMALL, ecnoise

Seed = int | np.random.Generator | None

DISCRETE_REPEATS = 80  # after so many equal outcomes, any other one is rare at best
_FIRST_REPEATS = 3  # the calls that tell stochastic noise from deterministic
_FURTHER_REPEATS = 10  # the calls in each batch on the way to DISCRETE_REPEATS
_FIRST_SPACING = 1e-4  # of the variables' scale
_SPACING_FACTOR = 100  # by which the spacing changes until it is bracketed


class NoValuesError(InputError):
    """The function fails on every line through the point."""


@dataclass(frozen=True)
class NoiseEstimate:
    """An estimate of the noise level, and how it was obtained.

    Attributes
    ----------
    noise
        The noise level ε_f. If `inform` is not 1, ECNoise found no reliable estimate, and this is
        the smallest of its estimates.
    kind
        "stochastic" if repeated calls were seen to differ, else "deterministic".
    evaluations
        The number of calls made.
    values
        The function values from which `noise` was estimated: repeated values at the point for
        stochastic noise, or values along a line for deterministic noise.
    spacing
        The distance between the points of that line; 0 for stochastic noise.
    inform
        ECNoise's status code for that line, as in `ECNoiseResult`; 1 for stochastic noise.
    """

    noise: float
    kind: str
    evaluations: int
    values: Reals
    spacing: float = 0.0
    inform: int = FOUND


def pointwise_noise(
    fun: Function, x: ArrayLike, repeats: int = 50, *, workers: Map | None = None
) -> float:
    """Estimate the level of stochastic noise at a point from repeated calls, equation (2.5).

    Parameters
    ----------
    fun
        ``fun(x) -> float``, with new random numbers at each call.
    x
        The point.
    repeats
        The number of calls, two or more.
    workers
        A map function, such as ``multiprocessing.Pool().map``, to make the calls in parallel.

    Returns
    -------
    noise
        ε_f(x), the sample standard deviation of the values. It is 0 if `fun` is deterministic.

    Raises
    ------
    InputError
        If an argument is invalid, or a value is not finite.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> round(pointwise_noise(lambda x: x[0] + 0.1 * rng.normal(), [1.0], repeats=500), 1)
    0.1
    """
    points = np.tile(as_vector(x, "x"), (as_count(repeats, "repeats", 2), 1))
    values = as_vector(evaluate_all(fun, points, workers), "the function's values")
    return float(np.std(values - values[0], ddof=1))  # the shift makes equal values give exactly 0


def line_through(x: Reals, step: Reals, points: int, region: Region) -> Reals:
    """`points` points, `step` apart and centred on x, shifted as a whole into the bounds."""
    offsets = np.arange(points) - (points - 1) / 2
    centre = region.centre_for(x, offsets[-1] * abs(step))
    return region.project(centre + np.outer(offsets, step))


def computational_noise(
    fun: Function,
    x: ArrayLike,
    bounds: Any = None,
    *,
    spacing: float | None = None,
    points: int = 9,
    max_tries: int = 6,
    seed: Seed = 0,
    workers: Map | None = None,
) -> NoiseEstimate:
    """Estimate the level of deterministic noise, by `ecnoise` along a random line through x.

    If ECNoise finds the spacing of the points too small or too large, the spacing is changed by
    factors of 100 until a suitable spacing is bracketed, and then by bisection.

    Parameters
    ----------
    fun
        ``fun(x) -> float``.
    x
        The point. It is projected onto the bounds.
    bounds
        `scipy.optimize.Bounds`, or a (lower, upper) pair for each variable. `fun` is never
        called outside the bounds.
    spacing
        The first distance between points to try. The default is 1e-4 times the variables' scale.
    points
        The number of points on the line, four or more.
    max_tries
        The maximum number of spacings to try.
    seed
        The seed for the direction of the line.
    workers
        A map function, such as ``multiprocessing.Pool().map``, to make the calls in parallel.

    Returns
    -------
    NoiseEstimate
        Its `inform` is 1 if ECNoise found a reliable estimate. Its `kind` is always
        "deterministic".

    Raises
    ------
    InputError
        If an argument is invalid, the bounds fix every variable, or `fun` fails on every line.

    Examples
    --------
    >>> found = computational_noise(lambda x: float(np.float32(np.exp(x[0]))), [1.0])
    >>> found.inform, 1e-8 < found.noise < 1e-6
    (1, True)
    """
    x, region = locate(x, bounds)
    points = as_count(points, "points", MIN_VALUES)
    max_tries = as_count(max_tries, "max_tries", 1)
    direction, scale = _random_direction(x, region, seed)
    moving = direction != 0
    widest = min(scale, np.min(region.width[moving] / (points - 1) / abs(direction[moving])))
    trial = min(_FIRST_SPACING * scale if spacing is None else as_size(spacing, "spacing"), widest)

    too_small, too_large = 0.0, np.inf
    best: NoiseEstimate | None = None
    calls = 0
    for _ in range(max_tries):
        values = evaluate_all(fun, line_through(x, trial * direction, points, region), workers)
        calls += points
        inform = SPACING_TOO_LARGE  # if the function fails on the line, try a shorter one
        if np.isfinite(values).all():
            # The range test would fire at every spacing near f = 0; the levels' test suffices.
            table = ecnoise(values, check_range=False)
            inform = table.inform
            level = table.noise if inform == FOUND else float(table.levels.min())
            if inform == FOUND or best is None or not best.noise or 0 < level < best.noise:
                best = NoiseEstimate(level, "deterministic", calls, values, float(trial), inform)
        if inform == FOUND or (inform == SPACING_TOO_SMALL and trial == widest):
            break
        if inform == SPACING_TOO_SMALL:
            too_small = trial
        else:
            too_large = trial
        trial = _next_spacing(too_small, too_large, widest)
    if best is None:
        raise NoValuesError("the function is not finite around x; choose another point")
    return replace(best, evaluations=calls)


def _random_direction(x: Reals, region: Region, seed: Seed) -> tuple[Reals, float]:
    """A unit vector that moves each variable by its own scale, and the scale along that vector."""
    move = np.random.default_rng(seed).normal(size=x.size)
    move *= region.local_scale(x) / np.linalg.norm(move)
    length = float(np.linalg.norm(move))
    if length == 0:
        raise InputError("the bounds fix every variable, so there is no line to sample")
    return move / length, length


def _next_spacing(too_small: float, too_large: float, widest: float) -> float:
    """The spacing to try in a bracket, of which an end that is still unknown is 0 or inf."""
    if not too_small:
        return too_large / _SPACING_FACTOR
    if too_large == np.inf:
        return min(_SPACING_FACTOR * too_small, widest)
    return np.sqrt(too_small * too_large)


def estimate_noise(
    fun: Function,
    x: ArrayLike,
    bounds: Any = None,
    *,
    repeats: int = 10,
    seed: Seed = 0,
    workers: Map | None = None,
) -> NoiseEstimate:
    """Estimate the noise level at a point, whether the noise is stochastic or deterministic.

    If three calls at x return different values, the noise is stochastic, and its level is the
    sample standard deviation, equation (2.5). Otherwise `computational_noise` estimates the level.
    A function with few distinct values, such as a count, can repeat a value by chance. Such a
    function counts as deterministic only after it returns the same value at least 80 times.

    Parameters
    ----------
    fun
        ``fun(x) -> float``.
    x
        The point. It is projected onto the bounds.
    bounds
        `scipy.optimize.Bounds`, or a (lower, upper) pair for each variable. `fun` is never
        called outside the bounds.
    repeats
        The number of calls at x if the noise is stochastic, three or more. Values that are not
        finite are left out.
    seed
        The seed for the direction of the line if the noise is deterministic.
    workers
        A map function, such as ``multiprocessing.Pool().map``, to make the calls in parallel.

    Returns
    -------
    NoiseEstimate
        The level, its kind, and the number of calls made.

    Raises
    ------
    InputError
        If an argument is invalid, fewer than two values at x are finite, or
        `computational_noise` raises this error.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> found = estimate_noise(lambda x: x[0] + 0.1 * rng.normal(), [1.0])
    >>> found.kind, found.evaluations
    ('stochastic', 10)
    """
    x, region = locate(x, bounds)
    repeats = as_count(repeats, "repeats", _FIRST_REPEATS)

    def repeated(count: int) -> Reals:
        return evaluate_all(fun, np.tile(x, (max(count, 0), 1)), workers)

    values = repeated(_FIRST_REPEATS)
    calls_on_lines = 0
    if _all_equal(values):
        found = computational_noise(fun, x, region, seed=seed, workers=workers)
        calls_on_lines = found.evaluations
        # A count or a yes/no outcome repeats by chance, and then takes few values on a line too.
        is_discrete = np.unique(found.values).size <= found.values.size / 2
        while is_discrete and _all_equal(values) and values.size < DISCRETE_REPEATS:
            values = np.append(values, repeated(_FURTHER_REPEATS))
        if _all_equal(values):
            return replace(found, evaluations=calls_on_lines + values.size)
    values = np.append(values, repeated(repeats - values.size))
    calls = calls_on_lines + values.size
    values = values[np.isfinite(values)]
    if values.size < 2:
        raise InputError("the function is not finite at x; choose another point")
    return NoiseEstimate(float(np.std(values, ddof=1)), "stochastic", calls, values)


def _all_equal(values: Reals) -> bool:
    return bool((values == values[0]).all() and np.isfinite(values[0]))


def global_noise(
    fun: Function,
    bounds: Any,
    *,
    points: int = 10,
    repeats: int = 10,
    combine: str = "mean",
    seed: Seed = 0,
    workers: Map | None = None,
) -> float:
    """Estimate one noise level for a whole box, by `estimate_noise` at random points in the box.

    Parameters
    ----------
    fun
        ``fun(x) -> float``.
    bounds
        `scipy.optimize.Bounds`, or a (lower, upper) pair for each variable; all must be finite.
    points
        The number of points, which are drawn uniformly.
    repeats
        The number of calls at each point if the noise is stochastic, three or more.
    combine
        "mean" for the mean of the levels, equation (2.7), or "min" for the smallest (section 5.1).
    seed
        The seed for the points, and for the lines through them.
    workers
        A map function, such as ``multiprocessing.Pool().map``, to make the calls in parallel.

    Returns
    -------
    noise
        The noise level ε_f.

    Raises
    ------
    InputError
        If an argument is invalid, or the level cannot be estimated at one of the points.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> round(global_noise(lambda x: x[0] + 0.1 * rng.normal(), [(0, 1)]), 1)
    0.1
    """
    region = Region.parse(bounds)
    if not np.isfinite(region.width).all():
        raise InputError("a global noise level needs finite bounds around the region of interest")
    if combine not in ("mean", "min"):
        raise InputError(f"combine must be 'mean' or 'min', not {combine!r}")
    rng = np.random.default_rng(seed)
    shape = as_count(points, "points", 1), region.lower.size
    levels = [
        estimate_noise(fun, x, region, repeats=repeats, seed=rng, workers=workers).noise
        for x in rng.uniform(region.lower, region.upper, shape)
    ]
    return float(np.mean(levels) if combine == "mean" else min(levels))


def relaxation(noise: float, factor: float = 1.0) -> float:
    """Return the margin by which the line search relaxes the Armijo condition, equation (4.2).

    Parameters
    ----------
    noise
        The noise level ε_f.
    factor
        The factor λ. The paper recommends a value between 1 and 2.

    Returns
    -------
    relaxation
        ε_A = λ ε_f.

    Raises
    ------
    InputError
        If an argument is negative or not finite.

    Examples
    --------
    >>> relaxation(1e-3, factor=2)
    0.002
    """
    return as_size(factor, "factor", allow_zero=True) * as_size(noise, "noise", allow_zero=True)
