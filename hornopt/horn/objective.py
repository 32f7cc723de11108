"""The robust objective, (3.3) and (3.4), and its gradient, (A.1) to (A.3)."""

from typing import NamedTuple

import numpy as np

from hornopt.acoustics.seam import Complexes, Reals, Reflections


class Statistics(NamedTuple):
    """objective = mean + std_weight * std of s, and on request its gradient in the design."""

    objective: float
    mean: float
    std: float
    gradient: Reals | None = None


def modulus_gradients(values: Complexes, gradients: Complexes) -> Reals:
    """ds/db = Re(conj(r) dr/db)/|r|, and 0 at r = 0. (A.4) holds for real fields only."""
    moduli = abs(values)
    phases = np.divide(values.conj(), moduli, out=np.zeros_like(values), where=moduli > 0)
    return (phases[:, None] * gradients).real


def sample_statistics(reflections: Reflections, std_weight: float) -> Statistics:
    moduli = abs(reflections.values)
    count = moduli.size
    offsets = moduli - moduli[0]  # makes the variance of equal samples exactly zero
    shift = offsets.sum() / count
    offsets -= shift
    mean = float(moduli[0] + shift)  # (3.5)
    std = float(np.sqrt(offsets @ offsets / max(count - 1, 1)))  # (3.6)
    gradient = None
    if reflections.gradients is not None:
        slopes = modulus_gradients(reflections.values, reflections.gradients)
        gradient = slopes.mean(axis=0)  # (A.2)
        if std > 1e-13:  # below that the offsets are rounding errors
            gradient = gradient + std_weight * (offsets @ (slopes - gradient)) / ((count - 1) * std)
    return Statistics(mean + std_weight * std, mean, std, gradient)


def weighted_statistics(values: Complexes, weights: Reals, std_weight: float) -> Statistics:
    moduli = abs(values)
    mean = float(weights @ moduli)
    std = float(np.sqrt(weights @ (moduli - mean) ** 2))
    return Statistics(mean + std_weight * std, mean, std)
