"""Finds and loads the function that a case names, as "file.py:name" or "package.module:name"."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from hornopt.core.errors import InputError, suggestion
from hornopt.robust.simulation.function_model import described

_CHEAP_PREFIX = "hornopt_cheap_"  # of the name of a cheap model's module


def find_function(text: str, folder: Path) -> tuple[Path | str, str]:
    """The file or module that `text` names, and the function's name. Nothing is run.

    A file is relative to `folder`. `InputError` is raised if it is missing, or `text` is malformed.
    """
    place, _, name = text.strip().rpartition(":")
    if not (place and name.isidentifier()):
        raise InputError(f"should name a file and a function, as in \"beam.py:cost\"; not '{text}'")
    if not place.endswith(".py"):
        return place, name
    if not (folder / place).is_file():
        raise InputError(f"there is no file {folder / place}; paths are relative to the case")
    return folder / place, name


def load_function(text: str, folder: Path, is_cheap: bool = False) -> Callable[..., Any]:
    """Import the function that `text` names, which runs its file or module.

    The file's own folder, or `folder` for a module, is added to `sys.path`. The file of a function
    that `is_cheap` is none of the true model's `source_files`.

    Raises
    ------
    InputError
        If the import fails, or finds nothing callable of that name.
    """
    place, name = find_function(text, folder)
    beside = str(place.parent if isinstance(place, Path) else folder)
    if beside not in sys.path:  # for the modules that it imports in turn
        sys.path.append(beside)
    try:
        if isinstance(place, str):
            module = importlib.import_module(place)
        else:
            prefix = _CHEAP_PREFIX if is_cheap else "hornopt_model_"
            spec = importlib.util.spec_from_file_location(prefix + place.stem, place)
            assert spec and spec.loader
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        raise InputError(f"{place} cannot be loaded: {described(error)}") from error
    function: Any = getattr(module, name, None)
    if not callable(function):
        known = [key for key, value in vars(module).items() if callable(value) and key[0] != "_"]
        hint = f"; {suggestion(name, known)}" if known else ""
        raise InputError(f"{place} has no function '{name}'{hint}")
    return function


def source_files(text: str, folder: Path) -> dict[str, Path]:
    """The file of a function that has been loaded, and those beside it that it has imported."""
    place, _ = find_function(text, folder)
    if isinstance(place, Path):
        own, beside = place, place.parent
    else:
        own, beside = Path(getattr(sys.modules[place], "__file__", None) or folder), folder
    found = [own]
    for name, module in list(sys.modules.items()):
        # An environment in the same folder has longer paths than its modules' names.
        base = beside.joinpath(*name.split("."))
        file = getattr(module, "__dict__", {}).get("__file__")
        is_ours = name.partition(".")[0] in ("hornopt", "__main__") or name.startswith(
            _CHEAP_PREFIX
        )
        if file and not is_ours and Path(file).parent in (base, base.parent):
            found.append(Path(file))
    return {_name_of(path, folder): path for path in found if path.is_file()}


def _name_of(path: Path, folder: Path) -> str:
    """One that stays when the folder is moved."""
    return str(path.relative_to(folder)) if path.is_relative_to(folder) else path.name


def with_file_name(template: str, name: str) -> str:
    """The template of a case, with this name for the word PROGRAM in one of its strings."""
    return template.replace("PROGRAM", name.replace("\\", "\\\\").replace('"', '\\"'))
