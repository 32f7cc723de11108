"""Waiting for other ranks without using the processor."""

import time
from typing import Any

import numpy as np

_ALERT = 5e-4  # seconds of looking without a pause, since most waits are shorter


_LONGEST_NAP = 0.004


def wait_for(request: Any, limit: float = np.inf) -> bool:
    """Whether the request completed within `limit` seconds. MPI's own wait would spin."""
    began = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - began) > limit:
            return False
        if waited > _ALERT:
            time.sleep(min(waited / 16, _LONGEST_NAP))
    return True
