"""The cost of a response: its distance from the target pattern, and its reflection."""

from dataclasses import dataclass

import numpy as np

from hornopt.core.arrays import Complexes, Reals
from hornopt.waveguide.axisymmetric.radiation import Response

_DECIBELS = 20 / np.log(10)


def sound_speed(temperature: float) -> float:
    """In m/s, at so many °C."""
    return float(331.3 * np.sqrt(1 + temperature / 273.15))


def wave_numbers(frequencies: Reals, speed: float) -> Reals:
    """Per mm."""
    return 2 * np.pi * frequencies / (1000 * speed)


@dataclass(frozen=True)
class Cost:
    """`levels` and `weights` have a row a frequency and a column an angle; the weights sum to 1."""

    frequencies: Reals
    angles: Reals
    levels: Reals
    weights: Reals
    pattern_weight: float
    reflection_weight: float

    def terms(self, response: Response) -> tuple[float, float]:
        """The mean square of level - target, and the mean of |R|²."""
        pattern = np.sum(self.weights * (response.level(self.angles) - self.levels) ** 2)
        return float(pattern), float(np.mean(abs(response.reflection) ** 2))

    def __call__(self, response: Response) -> float:
        return float(np.dot([self.pattern_weight, self.reflection_weight], self.terms(response)))

    def slopes(self, rows: np.ndarray, response: Response) -> tuple[Complexes, Complexes]:
        """By the impedance and by the amplitudes, at these of the frequencies."""
        harmonics = response.harmonics(np.append(0.0, self.angles))
        misses = self.weights[rows] * (response.level(self.angles) - self.levels[rows])
        by_level = 2 * self.pattern_weight * np.column_stack([-misses.sum(axis=1), misses])
        by_amplitudes = _DECIBELS * by_level / (response.amplitudes @ harmonics.T) @ harmonics
        by_impedance = 4 * response.reflection.conj() / (response.impedance + 1) ** 2
        return self.reflection_weight / self.frequencies.size * by_impedance, by_amplitudes


def interpolated(table: Reals, frequencies: Reals, angles: Reals) -> tuple[Reals, Reals]:
    """The levels and weights of rows (frequency, angle, level, weight), linear in log f."""
    listed = np.nan_to_num(table[:, 0], nan=1)
    known, patterns = np.unique(listed), []
    for frequency in known:
        rows = table[listed == frequency]
        rows = rows[np.argsort(rows[:, 1])]
        if rows[0, 1] > 0:
            rows = np.vstack([[frequency, 0, 0, rows[0, 3]], rows])
        patterns.append([np.interp(angles, rows[:, 1], column) for column in rows.T[2:]])
    blend = [np.interp(np.log(frequencies), np.log(known), unit) for unit in np.eye(known.size)]
    levels, weights = np.einsum("kf,kca->cfa", blend, patterns)
    return levels, weights
