"""Form compilation that is safe for many ranks, nodes and jobs at once.

FFCx's own cache relies on marker files, and on waiting ten seconds for another's compile. So each
process gives it a private folder, and the shared cache holds one archive a form.
"""

import hashlib
import logging
import os
import shutil
import sysconfig
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import basix
import dolfinx
import ffcx
import numpy as np
import ufl
from dolfinx import fem

from hornopt.core.errors import HornoptError, InstallationError
from hornopt.fem.compat import c_compiler
from hornopt.files.atomic import replacing
from hornopt.files.cache import building, preferred_folder, writable_folder

log = logging.getLogger(__name__)


@cache
def _private() -> tempfile.TemporaryDirectory[str]:
    can_run = not os.statvfs(tempfile.gettempdir()).f_flag & getattr(os, "ST_NOEXEC", 0)
    place = None if can_run else writable_folder("forms")
    return tempfile.TemporaryDirectory(
        prefix="hornopt-forms-", dir=place, ignore_cleanup_errors=True
    )


def compile_form(form: ufl.Form, dtype: type = np.float64) -> fem.Form:
    stack = (
        dolfinx.__version__,
        ffcx.__version__,
        basix.__version__,
        sysconfig.get_config_var("SOABI"),
    )
    key = hashlib.sha256(repr([form.signature(), dtype.__name__, stack]).encode()).hexdigest()[:32]
    folder, name = Path(_private().name, f"{os.getpid()}-{key}"), f"{key}.zip"
    if folder.exists() or _unpack(preferred_folder() / "forms" / name, folder):
        try:
            return _load(form, dtype, folder, name)
        except Exception:  # built for another system, perhaps; that entry stays for it
            shutil.rmtree(folder, ignore_errors=True)
            return _compile(form, dtype, folder, name)
    with building(entry := writable_folder("forms") / name):
        _unpack(entry, folder)
        return _compile(form, dtype, folder, name)


def _compile(form: ufl.Form, dtype: type, folder: Path, name: str) -> fem.Form:
    try:
        return _load(form, dtype, folder, name)
    except Exception as error:  # a compiler can fail in any way
        shutil.rmtree(folder, ignore_errors=True)
        raise InstallationError(
            f"{c_compiler()} cannot compile the forms ({error}). Check that Python's headers are "
            f"installed (on Debian: python3-dev) and that {folder.parent} has space."
        ) from error


def _load(form: ufl.Form, dtype: type, folder: Path, name: str) -> fem.Form:
    before = set(folder.glob("*.so"))
    compiled = fem.form(form, dtype=dtype, jit_options={"cache_dir": folder})
    if set(folder.glob("*.so")) != before:
        try:
            with (
                replacing(writable_folder("forms") / name) as scratch,
                zipfile.ZipFile(scratch, "w") as archive,
            ):
                for path in folder.iterdir():
                    if path.suffix == ".so":
                        archive.write(path, path.name)
                    elif path.suffix in (".c", ".cached"):  # FFCx only looks whether they exist
                        archive.writestr(path.name, "")
        except HornoptError as error:
            log.warning("A compiled form is not cached: %s", error)
    return compiled


def _unpack(entry: Path, folder: Path) -> bool:
    try:
        with zipfile.ZipFile(entry) as archive:
            archive.extractall(folder)
    except (OSError, zipfile.BadZipFile, NotImplementedError):  # absent, or fails its checksums
        shutil.rmtree(folder, ignore_errors=True)
        return False
    return True
