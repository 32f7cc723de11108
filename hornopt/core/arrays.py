"""The types of arrays, of any shape, and the precision of their entries."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]

ROUNDOFF = float(np.finfo(float).eps)
