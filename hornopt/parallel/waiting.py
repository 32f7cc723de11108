"""Waiting for other ranks without using the processor."""

import time
from typing import Any

import numpy as np

_BUSY_WAIT = 5e-4  # seconds of testing without a pause, since most waits are shorter
_PAUSE_SHARE = 1 / 16  # of the time waited so far, which bounds the delay that pauses add
_LONGEST_PAUSE = 0.004  # seconds


def wait_for(request: Any, limit: float = np.inf) -> bool:
    """Wait for an MPI request, and tell whether it completed within `limit` seconds.

    This sleeps between tests, where MPI's own wait would keep a core busy.
    """
    began = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - began) > limit:
            return False
        if waited > _BUSY_WAIT:
            time.sleep(min(waited * _PAUSE_SHARE, _LONGEST_PAUSE))
    return True
