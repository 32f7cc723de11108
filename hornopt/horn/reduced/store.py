"""The cache of reduced models, shared by all of a user's jobs."""

import hashlib
import json
import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import Any

from hornopt._version import __version__
from hornopt.core.errors import HornoptError, InputError
from hornopt.files.archive import load_archive, save_archive
from hornopt.files.atomic import plain
from hornopt.files.cache import building, preferred_folder, writable_folder
from hornopt.horn.mesh.motion import HornMesh
from hornopt.horn.reduced.model import Specification
from hornopt.parallel.team import Progress, Team

log = logging.getLogger(__name__)

FORMAT_VERSION = 2  # raise it when the operator, the build or the stored data change


def cache_key(mesh: HornMesh, spec: Specification) -> str:
    """A digest of all that a model depends on, down to the nodes that this gmsh made."""
    settings = [FORMAT_VERSION, __version__, asdict(mesh.shape), mesh.degree, asdict(spec)]
    digest = hashlib.sha256(json.dumps(plain([*settings, sorted(mesh.lined_parts)])).encode())
    for array in (mesh.triangles.points, mesh.triangles.cells):
        digest.update(array.tobytes())
    return digest.hexdigest()[:32]


def _load(path: Path, key: str) -> dict[str, Any] | None:
    try:
        entry = load_archive(path, FORMAT_VERSION)
    except InputError:  # absent or damaged: either way it is built anew
        return None
    return entry if entry.get("key") == key else None


def load_or_build(
    key: str, build: Callable[[], dict[str, Any]], team: Team, progress: Progress
) -> dict[str, Any]:
    """The cached entry with this key, which is built and stored if it is absent or damaged.

    Of several jobs that miss the same entry, one builds it while the others wait. All ranks must
    call this together.

    Parameters
    ----------
    key
        From `cache_key`.
    build
        Makes the entry; it is called on every rank.
    team
        The ranks, whose root alone reads and writes the cache.
    progress
        Is told while this job waits for another.
    """
    name = f"{key}.npz"
    with ExitStack() as held:

        def wait() -> None:
            team.poll()
            progress("Waiting for another job's reduced model", 0, 1)

        def find() -> dict[str, Any] | None:
            if entry := _load(preferred_folder() / "reduced" / name, key):
                return entry
            path = writable_folder("reduced") / name
            held.enter_context(building(path, wait))
            entry = _load(path, key)  # another job may have built it while this one waited
            if not entry and path.exists():
                log.warning("The cached reduced model %s is damaged; building it again.", path)
            return entry

        if cached := team.once(find):
            return cached
        entry = build()
        if team.is_root:
            try:
                path = writable_folder("reduced") / name
                save_archive(path, FORMAT_VERSION, entry | {"key": key})
            except HornoptError as error:
                log.warning("The reduced model could not be cached: %s", error)
        return entry
