"""The ripple of a curve y in dB: the largest |y(f) - (y(f/2^⅙) + y(f·2^⅙))/2| within the band."""

from functools import cached_property, partial

import numpy as np
from scipy.interpolate import CubicSpline

from hornopt.core.arrays import Complexes, Indices, Reals
from hornopt.waveguide.axisymmetric.radiation import Response
from hornopt.waveguide.cost import DECIBELS

# For each output, whether it looks at the level on the axis, and at the directivity index.
RIPPLES = {"ripple": (True, True), "axis_ripple": (True, False), "index_ripple": (False, True)}

_REACH = np.log(2) / 6  # to each of the two neighbours, in log f
_AN_OCTAVE = 18  # frequencies at least
_A_PERIOD = 4  # frequencies at least, in the period that the latest echo gives a curve
_BETWEEN = 4  # places at which the ripple is taken, for each frequency
_POWER = 64  # of the norm that stands in for the largest


def has_ripple(low: float, high: float) -> bool:
    """Whether a band is wide enough for a frequency to have both of its neighbours in it."""
    return bool(np.log(high / low) > 2 * _REACH)


def resolving_frequencies(low: float, high: float, echo: float) -> Reals:
    """Frequencies so close that nothing hides between them, if no `echo` is later, in seconds."""
    fine = np.geomspace(low, high, 1000)
    density = np.maximum(_AN_OCTAVE / np.log(2), _A_PERIOD * echo * fine)  # for each unit of log f
    counts = np.append(0, np.cumsum(np.diff(np.log(fine)) * density[1:]))
    return np.interp(np.linspace(0, counts[-1], int(counts[-1]) + 2), counts, fine)


class Ripple:
    """The ripples of a response at these rising `frequencies`, joined by a spline in log f."""

    def __init__(self, frequencies: Reals) -> None:
        self.frequencies, places = frequencies, np.log(frequencies)
        shares = np.arange(_BETWEEN * places.size) / (_BETWEEN * places.size - 1)
        first, last = places[0] + _REACH, places[-1] - _REACH
        ends = np.interp([first, last], places, np.arange(places.size))
        middles = np.interp(ends[0] + shares * np.ptp(ends), np.arange(places.size), places)
        self._places, self._middles = places, middles

    def _bumps_of(self, curves: Reals) -> Reals:
        """How far each of these rows lies above the mean of its neighbours, at many places."""
        spline, middles = CubicSpline(self._places, curves, axis=1), self._middles
        found: Reals = spline(middles) - (spline(middles - _REACH) + spline(middles + _REACH)) / 2
        return found

    @cached_property
    def _bumps(self) -> Reals:
        """That linear map as a matrix, with a row for each place."""
        return self._bumps_of(np.eye(self._places.size)).T

    def _of(self, name: str, response: Response) -> Reals:
        """A row of bumps for each of the two curves; 0 for one that this output leaves out."""
        curves = np.array([response.axis_level, response.directivity_index])
        return self._bumps_of(curves) * np.array(RIPPLES[name])[:, None]

    def largest(self, name: str, response: Response) -> float:
        """The ripple itself."""
        return float(abs(self._of(name, response)).max())

    def bound(self, name: str, response: Response) -> tuple[float, partial]:
        """A smooth bound of the ripple, a few per cent above it; and the `Slopes` of that."""
        bumps = self._of(name, response)
        largest = abs(bumps).max()
        bound = largest * np.sum((bumps / largest) ** _POWER) ** (1 / _POWER)
        return float(bound), partial(_slopes, (bumps / bound) ** (_POWER - 1) @ self._bumps)


def _slopes(by_curves: Reals, rows: Indices, response: Response) -> tuple[Complexes, Complexes]:
    """From the derivatives by the two curves at every frequency, those by the response at some."""
    (by_axis, by_index), amplitudes = by_curves[:, rows, None], response.amplitudes
    axis = DECIBELS / amplitudes.sum(axis=1, keepdims=True)
    power = DECIBELS * amplitudes.conj() * response.mean_squares / response.mean_square[:, None]
    return np.zeros(rows.size, complex), (by_axis + by_index) * axis - by_index * power
