"""Units in which all variables matter about equally."""

import numpy as np

from hornopt.noise.inputs import Region, Vector

_MEANINGLESS_WIDTH = 1e8  # bounds so much wider than the start stand in for none


def variable_scale(x: Vector, region: Region, least: float = 0.0) -> Vector:
    """The width of the bounds; without any, twice the size of the start, or of `least`."""
    size = np.maximum(np.where(x == 0, 1.0, abs(x)), least)
    is_bounded = region.width < _MEANINGLESS_WIDTH * np.maximum(size, 1)
    return np.where(is_bounded, region.width, 2 * size)
