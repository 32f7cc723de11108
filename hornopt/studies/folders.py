"""Output folders: never an earlier job's by accident, and one job at a time."""

import itertools
import json
import logging
import platform
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

from hornopt._version import __version__
from hornopt.core.errors import HornoptError, InputError
from hornopt.files.archive import check_version
from hornopt.files.atomic import writing
from hornopt.files.locks import lock
from hornopt.files.text import read_text

log = logging.getLogger(__name__)

_MAX_RECORD_BYTES = 100_000_000
_LOCK_SECONDS = 1  # to wait for a job that is just ending


def _new_folder(kind: str) -> Path:
    """A folder under runs/ that no other job has, even one started in the same second."""
    stem = f"{kind}-{datetime.now():%Y%m%d-%H%M%S}"
    for count in itertools.count(1):
        path = Path("runs", stem if count == 1 else f"{stem}-{count}")
        with writing(path):
            path.parent.mkdir(exist_ok=True)
            try:
                path.mkdir()
            except FileExistsError:
                continue
        return path
    raise AssertionError


def refuse_to_overwrite(folder: Path, names: Iterable[str]) -> None:
    """Raise an `InputError` if the folder holds any of these names or patterns."""
    if present := [name for name in names if any(folder.glob(name))]:
        raise InputError(f"{folder} already holds {', '.join(present)}; choose another --out")


def prepare_output(out: Path | None, kind: str, names: Iterable[str] = ()) -> Path:
    """The folder `out`, which must hold none of these `names`, or else a new one."""
    if out is None:
        return _new_folder(kind)
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if out.is_file() else error.strerror
        raise InputError(f"cannot make the folder {out}: {cause}. Choose another --out.") from None
    refuse_to_overwrite(out, names)
    return out


@contextmanager
def exclusive(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. That ends with its process, so a killed job never blocks the next."""

    def give_up(seconds: float) -> None:
        if seconds > _LOCK_SECONDS:
            raise InputError(
                f"another job is writing to {folder}; wait for it to end, or choose another --out"
            )

    with ExitStack() as stack:
        try:
            is_locked = stack.enter_context(lock(folder / ".lock", give_up))
        except OSError as error:
            raise HornoptError(
                f"cannot write to {folder}: {error.strerror}. Choose another --out."
            ) from error
        if not is_locked:
            log.warning("%s cannot be locked: make sure that no other job writes to it.", folder)
        for scratch in folder.glob(".partial-*"):  # left by a killed job
            scratch.unlink(missing_ok=True)
        yield


def read_record(path: Path, version: int) -> dict[str, Any]:
    """One of our JSON files, whose format must not be newer than `version`."""
    try:
        content = json.loads(read_text(path, _MAX_RECORD_BYTES))
        found = content["format_version"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not hornopt's; restore it from a copy"
        ) from None
    check_version(path, found, version)
    return dict(content)


def versions() -> dict[str, str]:
    """Of hornopt, Python, and the numerical libraries that this job has loaded."""
    found = {"hornopt": __version__, "python": platform.python_version()}
    found |= {name: metadata.version(name) for name in ("numpy", "scipy")}
    for name in ("dolfinx", "gmsh"):
        if name in sys.modules:
            found[name] = sys.modules[name].__version__
    if petsc := sys.modules.get("petsc4py.PETSc"):
        found["petsc"] = ".".join(map(str, petsc.Sys.getVersion()))
    return found
