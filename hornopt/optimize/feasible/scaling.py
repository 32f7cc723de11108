"""Units in which all variables matter about equally, as far as the start and the bounds tell."""

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.region import Region

_MEANINGLESS_WIDTH = 1e8  # bounds so much wider than the start stand in for none
_GENEROUS_WIDTH = 50  # bounds so much wider may have been set to be out of the way
FIRST_SHARE = 0.2


def variable_scale(x: Reals, region: Region, least: float = 0.0) -> Reals:
    """The width of the bounds; without any, twice the size of the start, or of `least`."""
    size = np.maximum(np.where(x == 0, 1.0, abs(x)), least)
    is_bounded = region.width < _MEANINGLESS_WIDTH * np.maximum(size, 1)
    return np.where(is_bounded, region.width, 2 * size)


def first_reach(x: Reals, region: Region) -> Reals:
    """How far to look first along each axis."""
    scale = variable_scale(x, region)
    is_generous = (x != 0) & (scale > _GENEROUS_WIDTH * abs(x))
    return FIRST_SHARE * np.where(is_generous, np.maximum(2 * abs(x), 1e-5 * scale), scale)
