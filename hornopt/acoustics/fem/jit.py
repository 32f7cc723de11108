"""Form compilation that is safe for many ranks and jobs at once.

Ranks on COMM_SELF would each wait ten seconds for another's compile and then fail. Here they
take turns under a lock, so whatever is found half-built was left by a process that died.
"""

import shutil
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem

from hornopt.acoustics.compat import c_compiler
from hornopt.errors import InstallationError
from hornopt.files.cache import locked, writable_folder


def compile_form(form: ufl.Form, dtype: type = np.float64) -> fem.Form:
    folder = writable_folder("forms")
    with locked(folder):
        _remove_unfinished(folder)
        try:
            return fem.form(form, dtype=dtype, jit_options={"cache_dir": folder})
        except Exception:  # a damaged module can fail in any way; start from nothing
            shutil.rmtree(folder, ignore_errors=True)
        try:
            return fem.form(form, dtype=dtype, jit_options={"cache_dir": folder})
        except Exception as error:
            raise InstallationError(
                f"{c_compiler()} cannot compile the forms ({error}). Check that Python's "
                f"headers are installed (on Debian: python3-dev) and that {folder} has space."
            ) from error


def _remove_unfinished(folder: Path) -> None:
    for name in {path.name.partition(".")[0] for path in folder.glob("libffcx_*")}:
        if not ((folder / f"{name}.c.cached").exists() and (folder / f"{name}.c").exists()):
            for path in folder.glob(f"{name}.*"):
                path.unlink()
