"""Where compiled forms and reduced models are kept between runs.

An entry is one file that appears whole, and nothing is ever deleted. So locks only save work, and
it does no harm if they are missing or hold within one node.
"""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

import platformdirs

from hornopt.files.locks import lock

log = logging.getLogger(__name__)


def preferred_folder() -> Path:
    """The cache's folder: HORNOPT_CACHE, or the user's default. It need not be writable."""
    return Path(os.environ.get("HORNOPT_CACHE") or platformdirs.user_cache_path("hornopt"))


def is_usable(folder: Path) -> bool:
    """Whether a file can be created in `folder`, which is made if it is missing."""
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder):
            return True
    return False


@cache
def _stand_in(folder: Path) -> tempfile.TemporaryDirectory[str]:
    """A temporary folder in place of a cache that cannot be written; it warns once."""
    cause = f"The cache {folder} cannot be written, so nothing is cached for later runs."
    log.warning(f"{cause} Set HORNOPT_CACHE to a folder that you can write to.")
    return tempfile.TemporaryDirectory(prefix="hornopt-cache-")


def writable_folder(part: str) -> Path:
    """The cache's folder for `part`, or one that lasts as long as this process."""
    root = preferred_folder()
    if not is_usable(root / part):
        root = Path(_stand_in(root).name)
        (root / part).mkdir(exist_ok=True)
    return root / part


@contextmanager
def building(path: Path, while_waiting: Callable[[], None] = lambda: None) -> Iterator[None]:
    """Hold the lock of the entry `path`, once no other process that we can see is building it.

    `while_waiting` is called again and again until then, and may raise to give up.
    """
    with ExitStack() as stack:
        with suppress(OSError):  # another user's lock file, in a shared cache
            held = lock(path.with_name(f"{path.name}.lock"), lambda _: while_waiting())
            if not stack.enter_context(held):
                _warn_of_no_locks(path.parent.parent)
        yield


@cache
def _warn_of_no_locks(folder: Path) -> None:
    log.warning("The cache %s cannot be locked, so jobs may build the same thing twice.", folder)
