"""How many threads the linear algebra gets."""

import os
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def one_blas_thread() -> ExitStack:
    """Ranks are the parallelism, unless the user has chosen a number of threads."""
    stack = ExitStack()
    if not any(os.environ.get(name) for name in _VARIABLES):
        stack.enter_context(threadpool_limits(1))
    return stack
