"""Gives every seed other random numbers, to show up a test that passes by luck.

`HORNOPT_TEST_SEED_SHIFT=3 scripts/test` turns it on; each whole number gives other streams.
conftest.py runs this file, and puts its folder on PYTHONPATH so that subprocesses run it too.
"""

import os

import numpy as np

_default_rng = np.random.default_rng


def _shifted_rng(seed=None):
    shift = int(os.environ.get("HORNOPT_TEST_SEED_SHIFT") or 0)
    if shift and isinstance(seed, int | np.integer | tuple | list):
        seed = np.random.SeedSequence(seed, spawn_key=(shift,))
    return _default_rng(seed)


np.random.default_rng = _shifted_rng
