"""Exact radiation through a sphere, by its Dirichlet-to-Neumann map, and the far field.

Outside it p = Σ pₙ Pₙ(cos θ) hₙ(kd)/hₙ(kR), with Hankel functions of the second kind, since time
goes as exp(+iωt). A baffle leaves the even orders.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from hornopt.core.arrays import Complexes, Indices, Reals

_LEAST_ORDER = 32  # at low k it is the near field of the lip that needs them
_BEAM_STEP = 0.1  # degrees


class Sphere(NamedTuple):
    centre: float
    radius: float
    is_baffled: bool

    def orders(self, k: float) -> Indices:
        size = k * self.radius
        top = max(math.ceil(size + 4 * size ** (1 / 3) + 12), _LEAST_ORDER)
        return np.arange(0, top + 1, 2 if self.is_baffled else 1)

    def factors(self, k: Reals, orders: Indices) -> tuple[Complexes, Complexes]:
        """What ∫ p Pₙ r ds is multiplied by in the operator, and in the far field; a row a k.

        Hankel functions overflow at high orders, and their ratios do not.
        """
        z, n = k[:, None] * self.radius, np.arange(orders[-1] + 1)
        falls = np.full((k.size, n.size), -1j)  # hₙ₋₁/hₙ
        for order in n[:-1]:
            falls[:, order + 1] = 1 / ((2 * order + 1) / z[:, 0] - falls[:, order])
        norms = self.radius**2 * (1 if self.is_baffled else 2) / (2 * n + 1)
        outward = k[:, None] * (falls - (n + 1) / z)
        far = 1j ** ((n + 1) % 4) * np.cumprod(falls, axis=1) * self.radius * np.exp(1j * z)
        return np.asarray(-outward / norms, complex)[:, orders], (far / norms)[:, orders]


def legendre_from_cosines(orders: Indices) -> Reals:
    """Pₙ(cos θ) = Σₘ table[m, n] cos mθ, for m and n among `orders`."""
    j = np.arange(1, orders[-1] + 1)
    halves, table = np.append(1, np.cumprod(1 - 0.5 / j)), np.zeros((j.size + 1, orders.size))
    for column, n in zip(table.T, orders, strict=True):
        np.add.at(column, abs(n - 2 * np.arange(n + 1)), halves[: n + 1] * halves[n::-1])
    return table[orders]


class Response(NamedTuple):
    """What a horn does, with a row a wave number. Angles are in degrees from the axis."""

    k: Reals
    impedance: Complexes
    amplitudes: Complexes  # of the Pₙ in the far field
    orders: Indices
    is_baffled: bool
    lead: float  # how far the horn's front is ahead of the sphere's centre

    @property
    def reflection(self) -> Complexes:
        return (self.impedance - 1) / (self.impedance + 1)

    @property
    def widest(self) -> float:
        return 90.0 if self.is_baffled else 180.0

    def harmonics(self, angles: Reals) -> Reals:
        """Pₙ, a row an angle; nothing behind a baffle."""
        values = legvander(np.cos(np.radians(angles)), self.orders[-1])[:, self.orders]
        return np.where((abs(angles) <= self.widest)[:, None], values, 0.0)

    def far_field(self, angles: Reals) -> Complexes:
        """p d exp(ikd)/(ρcv) in mm, with d from the point of the axis at the horn's front."""
        delays = np.outer(self.k * self.lead, np.cos(np.radians(angles)))
        return self.amplitudes @ self.harmonics(angles).T * np.exp(-1j * delays)

    def level(self, angles: Reals) -> Reals:
        moduli = abs(self.amplitudes @ self.harmonics(np.append(0.0, angles)).T)
        with np.errstate(divide="ignore"):
            return 20 * np.log10(moduli[:, 1:] / moduli[:, :1])

    @property
    def mean_square(self) -> Reals:
        """Of the far field over the whole sphere."""
        return abs(self.amplitudes) ** 2 @ (self.widest / 180 / (2 * self.orders + 1))

    @property
    def directivity_index(self) -> Reals:
        return 10 * np.log10(abs(self.amplitudes.sum(axis=1)) ** 2 / self.mean_square)

    @property
    def beamwidth(self) -> Reals:
        """NaN where the level never falls to -6 dB."""
        angles = np.linspace(0, self.widest, round(self.widest / _BEAM_STEP) + 1)
        levels, rows = self.level(angles), np.arange(self.k.size)
        first = np.argmax(levels <= -6, axis=1)
        above, below = levels[rows, first - 1], levels[rows, first]
        with np.errstate(all="ignore"):
            crossing = angles[first] - _BEAM_STEP * (-6 - below) / (above - below)
        return np.where(first > 0, 2 * crossing, np.nan)

    def at(self, rows: Indices) -> "Response":
        return Response(self.k[rows], self.impedance[rows], self.amplitudes[rows], *self[3:])

    @classmethod
    def join(cls, parts: list[tuple[Indices, "Response"]]) -> "Response":
        """From the responses at some rows each."""
        rows, responses = zip(*parts, strict=True)
        k, impedance, amplitudes = (
            np.concatenate([each[i] for each in responses]) for i in range(3)
        )
        return cls(k, impedance, amplitudes, *responses[0][3:]).at(np.argsort(np.concatenate(rows)))
