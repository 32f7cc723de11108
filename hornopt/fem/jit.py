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
from mpi4py import MPI
from cffi import VerificationError
from dolfinx import fem, jit
from ufl.algorithms.check_arities import ArityMismatch

from hornopt.core.errors import HornoptError, InputError, InstallationError
from hornopt.fem.compat import c_compiler
from hornopt.files.atomic import replacing
from hornopt.files.cache import building, preferred_folder, writable_folder

log = logging.getLogger(__name__)


@cache
def _private_root() -> tempfile.TemporaryDirectory[str]:
    """A temporary folder from which libraries can be loaded; some systems mount /tmp noexec."""
    is_noexec = os.statvfs(tempfile.gettempdir()).f_flag & getattr(os, "ST_NOEXEC", 0)
    parent = writable_folder("forms") if is_noexec else None
    return tempfile.TemporaryDirectory(
        prefix="hornopt-forms-", dir=parent, ignore_cleanup_errors=True
    )


def _cache_key(form: ufl.Form, dtype: type) -> str:
    """A digest of the form, and of the versions that its compiled code depends on."""
    versions = (
        dolfinx.__version__,
        ffcx.__version__,
        basix.__version__,
        sysconfig.get_config_var("SOABI"),
    )
    description = repr([form.signature(), dtype.__name__, versions])
    return hashlib.sha256(description.encode()).hexdigest()[:32]


def compile_form(form: ufl.Form, dtype: type = np.float64) -> fem.Form:
    """The form ready to assemble, with its compiled code from the shared cache if it is there.

    Raises
    ------
    InputError
        If FFCx can make no code for the form.
    InstallationError
        If there is no C compiler, or it fails.
    """
    key = _cache_key(form, dtype)
    folder = Path(_private_root().name, f"{os.getpid()}-{key}")
    # Each rank fills its folder alone: none may wait for the mesh's others while it holds a lock.
    _provide(form, dtype, folder, f"{key}.zip")
    return fem.form(form, dtype=dtype, jit_options={"cache_dir": folder})


def _provide(form: ufl.Form, dtype: type, folder: Path, name: str) -> None:
    """See that the folder has the form's library, from the archive `name` if there is one."""
    if folder.exists() or _unpack(preferred_folder() / "forms" / name, folder):
        try:
            return _load_or_compile(form, dtype, folder, name)
        except Exception:  # the cached library may have been built for another system
            shutil.rmtree(folder, ignore_errors=True)
            return _compile_or_explain(form, dtype, folder, name)
    entry = writable_folder("forms") / name
    with building(entry):
        _unpack(entry, folder)  # another process may have compiled it while this one waited
        return _compile_or_explain(form, dtype, folder, name)


def _compile_or_explain(form: ufl.Form, dtype: type, folder: Path, name: str) -> None:
    try:
        _load_or_compile(form, dtype, folder, name)
    except ArityMismatch:
        shutil.rmtree(folder, ignore_errors=True)
        raise
    except Exception as error:  # a compiler can fail in any way
        shutil.rmtree(folder, ignore_errors=True)
        if not isinstance(error, VerificationError | OSError | ImportError):
            raise InputError(f"FFCx raised {type(error).__name__}: {error}") from error
        raise InstallationError(
            f"{c_compiler()} cannot compile the forms ({error}). Check that Python's headers are "
            f"installed (on Debian: python3-dev) and that {folder.parent} has space."
        ) from error


def _load_or_compile(form: ufl.Form, dtype: type, folder: Path, name: str) -> None:
    """Run FFCx with `folder` as its cache, and share what it compiles as the archive `name`."""
    before = set(folder.glob("*.so"))
    jit.ffcx_jit(
        MPI.COMM_SELF,
        form,
        form_compiler_options={"scalar_type": dtype},
        jit_options={"cache_dir": folder},
    )
    if set(folder.glob("*.so")) != before:
        try:
            _pack(folder, writable_folder("forms") / name)
        except HornoptError as error:
            log.warning("A compiled form could not be cached: %s", error)


def _pack(folder: Path, entry: Path) -> None:
    with replacing(entry) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        for path in folder.iterdir():
            if path.suffix == ".so":
                archive.write(path, path.name)
            elif path.suffix in (".c", ".cached"):  # FFCx only looks whether they exist
                archive.writestr(path.name, "")


def _unpack(entry: Path, folder: Path) -> bool:
    """Extract a cached archive into `folder`, and tell whether that worked."""
    try:
        with zipfile.ZipFile(entry) as archive:
            archive.extractall(folder)
    except (OSError, zipfile.BadZipFile, NotImplementedError):  # absent, or fails its checksums
        shutil.rmtree(folder, ignore_errors=True)
        return False
    return True
