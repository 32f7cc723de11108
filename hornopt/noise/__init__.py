"""Estimate the noise level of a function, or a bound on its noise.

Equation and section numbers refer to Lou, Sun and Nocedal (2024), "Design Guidelines for
Noise-Tolerant Optimization": see its sections 2.1 and 4.1, and appendix B.
"""

from hornopt.noise.error_bounds import (
    chebyshev_bound,
    maximum_bound,
    neighbourhood_bound,
    range_bound,
)
from hornopt.noise.levels import (
    NoiseEstimate,
    computational_noise,
    estimate_noise,
    global_noise,
    pointwise_noise,
    relaxation,
)
from hornopt.noise.table import ECNoiseResult, ecnoise

__all__ = [
    "ECNoiseResult",
    "NoiseEstimate",
    "chebyshev_bound",
    "computational_noise",
    "ecnoise",
    "estimate_noise",
    "global_noise",
    "maximum_bound",
    "neighbourhood_bound",
    "pointwise_noise",
    "range_bound",
    "relaxation",
]
