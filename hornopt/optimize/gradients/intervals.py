"""The difference interval h: from the noise level and a curvature bound, or by a search."""

import numpy as np

from hornopt.core.arrays import ROUNDOFF, Reals
from hornopt.optimize.gradients.chords import Nearby
from hornopt.optimize.gradients.differences import along_axes, one_sided

_CLEAR_OF_NOISE = 20  # a second difference of so many noise levels is signal
_FAR_TOO_WIDE = 1e11
_CLIFF = 1e4
_CURVATURE_ROUNDS = 3
_SEARCH_ROUNDS = 10


def optimal_interval(noise: float, curvature: Reals | float) -> Reals:
    """h = 8^(1/4) sqrt(ε_f / L), equation (4.3)."""
    return np.asarray(8**0.25 * np.sqrt(noise / curvature))


def estimate_curvature(f: Nearby, value: float, noise: float) -> Reals:
    """A bound L on the second derivative along each axis.

    Second differences are widened until they stand clear of the noise (Moré and Wild, 2012).
    """
    x = f.start
    scale = f.region.local_scale(x)
    reach = scale * np.clip(noise / max(abs(value), noise), ROUNDOFF, 0.25**4) ** 0.25
    curvature = max(abs(value), noise) / scale**2  # stands only if f fails at every probe
    axes = np.arange(x.size)
    for _ in range(_CURVATURE_ROUNDS):
        centre = f.region.centre_for(x, reach)
        shifted = axes[centre[axes] != x[axes]]
        ends = np.concatenate([(centre + reach)[axes], (centre - reach)[axes], centre[shifted]])
        values = f.batch(along_axes(x, np.concatenate([axes, axes, shifted]), ends))
        above, below, at_shifted = np.split(values, [axes.size, 2 * axes.size])
        middle = np.full(x.size, value)
        middle[shifted] = at_shifted
        with np.errstate(invalid="ignore", over="ignore"):
            second = abs(above - 2 * middle[axes] + below)
            # At an inflection the second difference vanishes; the slope then sets the scale.
            slope = abs(above - below) / (2 * reach[axes])
            bound = np.maximum(
                np.maximum(second, 3 * noise) / reach[axes] ** 2, slope / scale[axes]
            )
            # A large value that stands for a failed simulation shows as a step on one side.
            rises = np.sort(abs(np.array([above, below]) - middle[axes]), axis=0)
            bound[rises[1] > _CLIFF * (rises[0] + noise + ROUNDOFF * rises[1])] = np.inf
        curvature[axes] = np.where(np.isfinite(bound), bound, curvature[axes])
        grow = (second < _CLEAR_OF_NOISE * noise) & (reach[axes] < scale[axes] / 2)
        shrink = ~(second < _FAR_TOO_WIDE * noise) | np.isinf(bound)
        reach[axes] = np.minimum(reach[axes] * np.where(grow, 5, 0.03), scale[axes] / 2)
        axes = axes[grow | shrink]
        if not axes.size:
            break
    return curvature


def search_interval(f: Nearby, value: float, noise: float, central: bool) -> Reals:
    """The adaptive interval of Shi, Xie, Xuan and Nocedal (2022), for all axes at once."""
    x = f.start
    if central:
        offsets, weights, at_x, first = [3, 1, -1, -3], [1, -3, 3, -1], 0, (3 * noise) ** (1 / 3)
        widest = f.region.width / 6
    else:
        offsets, weights, at_x, first = [4, 1], [1, -4], 3, 2 * np.sqrt(noise / 3)
        widest = np.maximum(f.region.upper - x, x - f.region.lower) / 4
    widest = np.minimum(widest, f.region.local_scale(x))
    h = np.minimum(first, widest)
    too_small, too_large = np.zeros(x.size), np.full(x.size, np.inf)
    axes = np.arange(x.size)
    for _ in range(_SEARCH_ROUNDS):
        centre, step = x, (one_sided(x, 4 * h, f.region) - x) / 4
        if central:
            centre, step = f.region.centre_for(x, 3 * h), h
        ends = (centre + np.outer(offsets, step))[:, axes]
        values = f.batch(along_axes(x, np.tile(axes, len(offsets)), ends.ravel()))
        with np.errstate(invalid="ignore", over="ignore"):
            ratio = abs(weights @ values.reshape(ends.shape) + at_x * value) / (8 * noise)
        small, large = axes[(ratio < 1.5) & (h[axes] < widest[axes])], axes[~(ratio <= 6)]
        too_small[small], too_large[large] = h[small], h[large]
        axes = np.union1d(small, large)
        if not axes.size:
            break
        bisected = np.where(too_small > 0, (too_small + too_large) / 2, too_large / 4)
        h[axes] = np.where(np.isinf(too_large), np.minimum(4 * h, widest), bisected)[axes]
    return h
