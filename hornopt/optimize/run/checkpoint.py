"""A run's snapshot on disk, with the settings that it belongs to."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.errors import InputError
from hornopt.files.archive import DamagedFileError, load_archive, save_archive
from hornopt.files.atomic import plain

FORMAT_VERSION = 4
_LONGEST_LIST = 100  # entries of an array among the settings that is written out as text
_CHECKSUM = " (checksum "  # follows the names of the inputs, whose distributions it stands for
_SAME_DIGITS = 1e-9  # of a longer one, which another number of ranks may have rounded differently


def storable(settings: Any) -> Any:
    """The settings as JSON can hold them, but with long arrays left as they are."""
    if isinstance(settings, dict):
        return {key: storable(value) for key, value in settings.items()}
    is_long = isinstance(settings, np.ndarray) and settings.size > _LONGEST_LIST
    return settings if is_long else plain(settings)


def save_checkpoint(
    path: Path, settings: dict[str, Any], snapshot: dict[str, Any] | None, **more: Any
) -> None:
    """Write the settings, the snapshot and any `more` entries, replacing the file atomically."""
    content = {"settings": storable(settings), "snapshot": snapshot, **more}
    save_archive(path, FORMAT_VERSION, content)


def read_checkpoint(path: Path) -> dict[str, Any]:
    """The content of a checkpoint: "settings", "snapshot", and whatever else was saved.

    A damaged file, or one that is no checkpoint, raises an `InputError`.
    """
    try:
        content = load_archive(path, FORMAT_VERSION)
    except DamagedFileError as error:
        raise InputError(f"{error}. Restore it from a copy, or start again elsewhere.") from error
    if not {"settings", "snapshot"} <= content.keys():
        raise InputError(f"{path} is not a checkpoint of hornopt; choose another path")
    if "region" in content["settings"]:  # version 1 of `minimize` knew bounds alone
        content["settings"] = {"constraints": None, "projection": False} | content["settings"]
    if "start" in content["settings"]:  # before version 3, neither could be set
        content["settings"] = {"log_scale": None, "nonlinear": None} | content["settings"]
    if (snapshot := content["snapshot"]) and "choice" not in snapshot:
        snapshot["choice"] = _earlier_choice(snapshot)
    return content


def _earlier_choice(snapshot: dict[str, Any]) -> dict[str, Any]:
    """Before version 4 a state did not name its search. This finds which of `auto`'s it was."""
    marks = {"here": "sqp", "rehearsals": "surrogate"}
    search = next((name for key, name in marks.items() if key in snapshot["state"]), "regression")
    flags = {"is_large": bool(snapshot.get("is_large")), "is_earlier": True}
    return {"search": search, "reason": "The resumed run was started with this search."} | flags


def load_checkpoint(path: Path | None, settings: dict[str, Any]) -> dict[str, Any]:
    """The content, which is empty if there is no file. One made with other settings is refused."""
    if not (path and path.exists()):
        return {}
    content = read_checkpoint(path)
    refuse_changes(path, content["settings"], settings)
    return content


def refuse_changes(
    path: Path,
    saved: dict[str, Any],
    settings: dict[str, Any],
    advice: str = "Restore those settings to resume, or start a new run elsewhere.",
) -> None:
    """Raise an `InputError` that names each setting that differs from the one saved at `path`."""
    if changes := differences(saved, settings):
        raise InputError(f"{path} was made with other settings: {'; '.join(changes)}. {advice}")


def differences(saved: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    """A phrase for each setting that has changed."""
    return list(_differences(saved, storable(settings), ""))


def _differences(saved: Any, now: Any, name: str) -> Iterator[str]:
    """Those of two values, whose dotted path is `name`."""
    # Only saved keys count: a setting added by a later release must not refuse an older run.
    if isinstance(saved, dict) and isinstance(now, dict):
        for key, value in saved.items():
            yield from _differences(value, now.get(key), f"{name}.{key}".lstrip("."))
    elif isinstance(saved, np.ndarray) or isinstance(now, np.ndarray):
        if not _are_close(saved, now):
            yield f"{name} has changed"
    elif _are_tables(saved) and _are_tables(now) and (saved or now):
        if len(saved or ()) != len(now or ()):
            yield f"there were {len(saved or ())} {name}, and there are now {len(now or ())}"
        else:
            for number, pair in enumerate(zip(saved, now, strict=True), 1):
                yield from _differences(*pair, f"{name}[{number}]")
    elif saved != now and all(isinstance(each, str) and _CHECKSUM in each for each in (saved, now)):
        yield f"the {name.removeprefix('the ')} have changed"
    elif saved != now:
        yield f"{name} was {_in_words(saved)} and is now {_in_words(now)}"


def _are_tables(value: Any) -> bool:
    return value is None or (isinstance(value, list) and all(isinstance(e, dict) for e in value))


def _in_words(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{k} = {_in_words(v)}" for k, v in value.items() if v is not None)
    return "unset" if value is None else str(value)


def _are_close(*arrays: Any) -> bool:
    """As text, an infinite entry is None, and so NaN here."""
    saved, now = (np.array(each, float) for each in arrays)
    if not np.array_equal(finite := np.isfinite(now), np.isfinite(saved)):
        return False
    margin = _SAME_DIGITS * (abs(now[finite]) + np.median(abs(now[finite])) if finite.any() else 0)
    return bool((abs(saved[finite] - now[finite]) <= margin).all())
