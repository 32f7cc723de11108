"""Where compiled forms and reduced models are kept between runs."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from pathlib import Path

import platformdirs
from filelock import FileLock, Timeout

log = logging.getLogger(__name__)


def preferred_folder() -> Path:
    return Path(os.environ.get("HORNOPT_CACHE") or platformdirs.user_cache_path("hornopt"))


def is_usable(folder: Path) -> bool:
    """Whether we can write there, with locks that end with their process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder) as probe, FileLock(probe.name, timeout=0):
            return True
    except (OSError, NotImplementedError):
        return False


@cache
def _stand_in(folder: Path) -> tempfile.TemporaryDirectory[str]:
    log.warning(
        "The cache %s cannot be written or locked, so this run keeps nothing for the next. "
        "Set HORNOPT_CACHE to a folder of your own.",
        folder,
    )
    return tempfile.TemporaryDirectory(prefix="hornopt-cache-")


def writable_folder(part: str) -> Path:
    """The cache's folder for `part`, or one that lasts as long as this process."""
    root = preferred_folder()
    if not is_usable(root / part):
        root = Path(_stand_in(root).name)
        (root / part).mkdir(exist_ok=True)
    return root / part


@contextmanager
def locked(path: Path, while_waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the lock of a cache entry; `while_waiting` is called each second until it is free."""
    with ExitStack() as stack:
        while True:
            try:
                stack.enter_context(FileLock(path.with_name(f"{path.name}.lock"), timeout=1))
                break
            except Timeout:
                while_waiting()
        yield
