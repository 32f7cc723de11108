"""The one place that picks a case's model."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from hornopt.core.errors import InputError, suggestion
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import load_as, read_toml, stated_kind

MODELS = {
    "horn": ("hornopt.horn.case", "Case"),
    "waveguide": ("hornopt.waveguide.case", "Case"),
    "function": ("hornopt.external.case", "FunctionCase"),
    "command": ("hornopt.external.case", "CommandCase"),
}


def case_type(kind: str) -> type[BaseCase]:
    if kind not in MODELS:
        raise InputError(f"there is no model '{kind}'; {suggestion(kind, MODELS)}")
    module, name = MODELS[kind]
    found: type[BaseCase] = getattr(import_module(module), name)
    return found


def load_any(path: Path | None, **tables: Mapping[str, Any]) -> BaseCase:
    """The case in this file, with keys of its tables overridden; without a file, the horn."""
    data = {} if path is None else read_toml(path)
    return load_as(case_type(stated_kind(data) or "horn"), data, path, **tables)
