"""How many threads the linear algebra gets."""

import os
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


def one_blas_thread() -> ExitStack:
    """Limit BLAS to one thread, from this call until the returned stack is closed.

    The ranks already fill the cores. A number of threads that the user has set is left alone.
    """
    stack = ExitStack()
    if not any(os.environ.get(name) for name in _VARIABLES):
        stack.enter_context(threadpool_limits(1))
    return stack
