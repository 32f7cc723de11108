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
_BEAM_STEP = 0.1  # degrees between the levels from which the beamwidth is interpolated
_BEAM_EDGE = -6  # dB


class Sphere(NamedTuple):
    """The sphere on which the mesh ends.

    Attributes
    ----------
    centre, radius
        The x of its centre on the axis, and its radius R, in mm.
    is_baffled
        Whether it is only the half before an infinite baffle.
    """

    centre: float
    radius: float
    is_baffled: bool

    def orders(self, k: float) -> Indices:
        """The orders n of the series that serve for wave numbers up to `k`."""
        kr = k * self.radius
        top = max(math.ceil(kr + 4 * kr ** (1 / 3) + 12), _LEAST_ORDER)  # terms decay beyond kR
        return np.arange(0, top + 1, 2 if self.is_baffled else 1)

    def factors(self, k: Reals, orders: Indices) -> tuple[Complexes, Complexes]:
        """The factors of the moments ∫ p Pₙ r ds, each with a row a k and a column an order.

        Returns
        -------
        operator
            dₙ(k) = -k hₙ'(kR) / (hₙ(kR) ∫ Pₙ² r ds), of the Dirichlet-to-Neumann map.
        far
            What turns a moment into the amplitude of Pₙ in the far field.
        """
        z, n = k[:, None] * self.radius, np.arange(orders[-1] + 1)
        # Hankel functions overflow at high orders, so the recurrence is run on hₙ₋₁/hₙ.
        ratios = np.full((k.size, n.size), -1j)
        for order in n[:-1]:
            ratios[:, order + 1] = 1 / ((2 * order + 1) / z[:, 0] - ratios[:, order])
        norms = self.radius**2 * (1 if self.is_baffled else 2) / (2 * n + 1)  # ∫ Pₙ² r ds
        outward = k[:, None] * (ratios - (n + 1) / z)  # k hₙ'/hₙ
        far = 1j ** ((n + 1) % 4) * np.cumprod(ratios, axis=1) * self.radius * np.exp(1j * z)
        return np.asarray(-outward / norms, complex)[:, orders], (far / norms)[:, orders]


def legendre_from_cosines(orders: Indices) -> Reals:
    """The table for which Pₙ(cos θ) = Σₘ table[m, n] cos mθ, with m and n among `orders`."""
    # Pₙ(cos θ) = Σⱼ aⱼ aₙ₋ⱼ cos (n - 2j)θ, where aⱼ = (2j - 1)!!/(2j)!!.
    j = np.arange(1, orders[-1] + 1)
    a = np.append(1, np.cumprod(1 - 0.5 / j))
    table = np.zeros((j.size + 1, orders.size))
    for column, n in zip(table.T, orders, strict=True):
        np.add.at(column, abs(n - 2 * np.arange(n + 1)), a[: n + 1] * a[n::-1])
    return table[orders]


class Response(NamedTuple):
    """A horn's impedance and far field at some wave numbers.

    Results have a row a wave number, and a column an angle, in degrees from the axis.

    Attributes
    ----------
    k
        The wave numbers, per mm.
    impedance
        Z, the mean pressure on the throat over ρcv.
    amplitudes
        Those of the Pₙ in the far field about the sphere's centre, with a column an order.
    orders
        The n of those columns.
    is_baffled
        Whether the horn radiates into the half-space before a baffle.
    lead
        How far the horn's front is ahead of the sphere's centre, in mm.
    """

    k: Reals
    impedance: Complexes
    amplitudes: Complexes
    orders: Indices
    is_baffled: bool
    lead: float

    @property
    def reflection(self) -> Complexes:
        """The reflection coefficient at the throat, R = (Z - 1)/(Z + 1)."""
        return (self.impedance - 1) / (self.impedance + 1)

    @property
    def widest(self) -> float:
        """The largest angle at which there is sound."""
        return 90.0 if self.is_baffled else 180.0

    def harmonics(self, angles: Reals) -> Reals:
        """Pₙ(cos θ), with a row an angle and a column an order; zero behind a baffle."""
        values = legvander(np.cos(np.radians(angles)), self.orders[-1])[:, self.orders]
        return np.where((abs(angles) <= self.widest)[:, None], values, 0.0)

    def far_field(self, angles: Reals) -> Complexes:
        """The far field p d exp(ikd)/(ρcv) in mm, with d from the axis at the horn's front."""
        delays = np.outer(self.k * self.lead, np.cos(np.radians(angles)))
        return self.amplitudes @ self.harmonics(angles).T * np.exp(-1j * delays)

    def level(self, angles: Reals) -> Reals:
        """20 log₁₀ |p(θ)/p(0)| in the far field, in dB; -∞ behind a baffle."""
        moduli = abs(self.amplitudes @ self.harmonics(np.append(0.0, angles)).T)
        with np.errstate(divide="ignore"):
            return 20 * np.log10(moduli[:, 1:] / moduli[:, :1])

    @property
    def axis_level(self) -> Reals:
        """20 log₁₀ of the far field's modulus on the axis, in dB above 1 mm."""
        return 20 * np.log10(abs(self.amplitudes.sum(axis=1)))

    @property
    def mean_squares(self) -> Reals:
        """The mean of each Pₙ² over the whole sphere, taken as 0 behind a baffle."""
        return self.widest / 180 / (2 * self.orders + 1)

    @property
    def mean_square(self) -> Reals:
        """The mean of |p|² in the far field over the whole sphere."""
        return abs(self.amplitudes) ** 2 @ self.mean_squares

    @property
    def directivity_index(self) -> Reals:
        """The far field's |p|² on the axis over its mean on the whole sphere, in dB."""
        return self.axis_level - 10 * np.log10(self.mean_square)

    @property
    def beamwidth(self) -> Reals:
        """Twice the angle at which the level first falls to -6 dB; NaN if it never does."""
        angles = np.linspace(0, self.widest, round(self.widest / _BEAM_STEP) + 1)
        levels, rows = self.level(angles), np.arange(self.k.size)
        first = np.argmax(levels <= _BEAM_EDGE, axis=1)
        above, below = levels[rows, first - 1], levels[rows, first]
        with np.errstate(all="ignore"):
            crossing = angles[first] - _BEAM_STEP * (_BEAM_EDGE - below) / (above - below)
        return np.where(first > 0, 2 * crossing, np.nan)

    def at(self, rows: Indices) -> "Response":
        """The response at these of the wave numbers."""
        return self._replace(
            k=self.k[rows], impedance=self.impedance[rows], amplitudes=self.amplitudes[rows]
        )

    @classmethod
    def join(cls, parts: list[tuple[Indices, "Response"]]) -> "Response":
        """One response from parts of it, each given with the rows that it has in the whole."""
        rows = np.concatenate([rows for rows, _ in parts])
        responses = [response for _, response in parts]
        joined = responses[0]._replace(
            k=np.concatenate([each.k for each in responses]),
            impedance=np.concatenate([each.impedance for each in responses]),
            amplitudes=np.concatenate([each.amplitudes for each in responses]),
        )
        return joined.at(np.argsort(rows))
