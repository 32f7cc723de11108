"""Locks that end with their process, on file systems that have any.

Nothing stands in for them elsewhere: a marker file would outlive a killed job, and block the next.
"""

import errno
import fcntl
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

_NAP = 0.05


@contextmanager
def lock(path: Path, while_waiting: Callable[[float], None]) -> Iterator[bool]:
    """Yields whether there is a lock. `while_waiting` is told the seconds so far, and may raise."""
    descriptor, began = os.open(path, os.O_RDWR | os.O_CREAT, 0o666), time.monotonic()
    try:
        while (refusal := _try(descriptor)) in (errno.EAGAIN, errno.EACCES):
            while_waiting(time.monotonic() - began)
            time.sleep(_NAP)
        yield not refusal
    finally:
        os.close(descriptor)


def _try(descriptor: int) -> int | None:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # Lustre says ENOSYS, NFS ENOLCK, and others EOPNOTSUPP or 524
        return error.errno
    return None
