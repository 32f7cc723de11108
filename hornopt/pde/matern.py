"""Gaussian fields with a Matérn covariance, by circulant embedding (Dietrich and Newsam, 1997).

A sample is drawn on a periodic grid that reaches so far beyond the domain that the boundary has no
effect, and is interpolated from there. The grid depends on the domain's box and the correlation
length alone, so the same sample is the same field on every mesh.
"""

import itertools
import math

import numpy as np
from scipy import fft, optimize, sparse, special

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError

LEADING_WAVES = 64  # the longest, whose amplitudes are inputs of their own, for Sobol points
NO_SEED = 0.5  # the middle of the seed's range, at which the shorter waves are left out

_NEGLIGIBLE = 0.002  # a correlation, at the width of the grid's margin
_POINTS_A_LENGTH, _POINTS_A_DOMAIN = 12, 16  # that the grid should have
_LEAST_POINTS_A_LENGTH = 3
_USUAL_POINTS, _MOST_POINTS = 2**19, 2**24  # of the whole grid
_SEED_BITS = 53


def correlation(distances: Reals, smoothness: float) -> Reals:
    """Matérn's, at distances that are given in correlation lengths."""
    s = math.sqrt(2 * smoothness) * np.maximum(distances, 1e-10)
    logarithm = (
        (1 - smoothness) * math.log(2) - special.gammaln(smoothness) + smoothness * np.log(s)
    )
    return np.where(distances > 0, np.exp(logarithm - s) * special.kve(smoothness, s), 1.0)


class MaternField:
    """The field with a variance of 1 at some points.

    Parameters
    ----------
    points
        One a row.
    box
        The lowest and the highest corner of the whole domain.
    length, smoothness
        Of the correlation.
    """

    def __init__(
        self, points: Reals, box: tuple[Reals, Reals], length: float, smoothness: float
    ) -> None:
        spacing, self._shape = _grid((box[1] - box[0]) / length, smoothness)
        offsets = [np.minimum(np.arange(n), n - np.arange(n)) for n in self._shape]
        squares = sum(each**2 for each in np.ix_(*offsets))
        spectrum = fft.fftn(correlation(spacing * np.sqrt(squares), smoothness)).real.clip(0)
        self._amplitudes = np.sqrt(spectrum / spectrum.size).ravel()
        waves = sum((each / n) ** 2 for each, n in zip(np.ix_(*offsets), self._shape, strict=True))
        self._leading = np.argsort(np.ravel(waves), kind="stable")[:LEADING_WAVES]

        places = (points - box[0]).clip(0) / (length * spacing)
        cells, corners = places.astype(int), np.array(list(np.ndindex((2,) * len(self._shape))))
        weights = np.prod(1 - abs((places - cells)[:, None] - corners), axis=2)
        # Interpolation loses variance between the grid's points, which this restores.
        covariance = fft.ifftn(spectrum).real
        among = [covariance[tuple(abs(a - b))] for a, b in itertools.product(corners, corners)]
        variances = np.sum(weights @ np.reshape(among, (len(corners), -1)) * weights, axis=1)
        weights /= np.sqrt(variances)[:, None]
        columns = np.ravel_multi_index(tuple((cells[:, None] + corners).T), self._shape, "wrap").T
        starts = np.arange(len(points) + 1) * len(corners)
        self._to_points = sparse.csr_array(
            (weights.ravel(), columns.ravel(), starts), (len(points), spectrum.size)
        )

    def sample(self, leading: Reals, seed: float) -> Reals:
        """The values at the points.

        Parameters
        ----------
        leading
            A standard normal number for each of the `LEADING_WAVES`.
        seed
            A uniform number in (0, 1), from which those of all other waves are drawn.
        """
        normals = np.zeros(self._amplitudes.size)
        if seed != NO_SEED:
            np.random.default_rng(int(seed * 2**_SEED_BITS)).standard_normal(out=normals)
        normals[self._leading] = leading[: self._leading.size]
        waves = fft.fftn((self._amplitudes * normals).reshape(self._shape))
        return self._to_points @ (waves.real + waves.imag).ravel()  # Hartley's transform


def _grid(extents: Reals, smoothness: float) -> tuple[float, tuple[int, ...]]:
    """The spacing and the shape of the grid for a domain, with lengths in correlation lengths."""
    margin = optimize.brentq(lambda r: correlation(np.array(r), smoothness) - _NEGLIGIBLE, 0, 100)
    periods = np.maximum(extents, margin) + margin
    wanted = min(1 / _POINTS_A_LENGTH, extents.max() / _POINTS_A_DOMAIN)
    affordable = (periods.prod() / _USUAL_POINTS) ** (1 / periods.size)
    spacing = float(max(wanted, min(affordable, 1 / _LEAST_POINTS_A_LENGTH)))
    if np.prod(periods / spacing) > _MOST_POINTS:
        raise InputError(
            f"the domain is {extents.max():.0f} correlation lengths wide, which is too many to "
            "sample the field; increase the correlation length, and check that it is in the same "
            "unit as the mesh"
        )
    return spacing, tuple(fft.next_fast_len(math.ceil(each / spacing)) for each in periods)
