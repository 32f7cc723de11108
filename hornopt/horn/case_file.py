"""Reads and writes case files, reporting all of a file's errors at once."""

import os
import re
import tomllib
from collections.abc import Mapping
from importlib import resources
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel, ValidationError

from hornopt.errors import InputError, suggestion
from hornopt.files.archive import check_version
from hornopt.files.text import read_text
from hornopt.horn.case import FORMAT_VERSION, Case
from hornopt.horn.case_checks import conflicts

MAX_CASE_BYTES = 1_000_000
CaseSource = Case | Mapping[str, Any] | str | os.PathLike[str] | None

# Strings and comments are matched only so that they are passed over.
_NUMBER_SPELLINGS = re.compile(
    r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)"""
    r"|(?<![\w.])(\d+\.?\d*|\.\d+)(?:[dDeE]([+-]?\d+))?(?![\w.])"
    r"|(?<![\w.])(true|false|inf|nan)(?![\w.])",
    re.IGNORECASE,
)


def template() -> str:
    """The commented case that `hornopt init` writes."""
    return (resources.files(__package__) / "case.toml").read_text(encoding="utf-8")


def case_text(case: Case) -> str:
    return tomli_w.dumps(case.model_dump(exclude_none=True))


def load_case(source: CaseSource = None, **tables: Mapping[str, Any]) -> Case:
    """Read a case from a TOML file, a mapping or another case; None is the default horn.

    Each keyword overrides keys of one table: ``load_case("case.toml", mesh={"size": 0.2})``.
    """
    name = "the case"
    if isinstance(source, Case):
        data = source.model_dump(exclude_none=True)
    elif source is None or isinstance(source, Mapping):
        data = dict(source or {})
    else:
        name = f"the case {source}"
        data = _read_toml(Path(source))
    problems: list[str] = []
    data = _known_keys(data, Case, "", problems)
    if isinstance(version := data.get("format_version"), int):
        check_version(Path(str(source)), version, FORMAT_VERSION)
    given = {
        table: {k: v for k, v in keys.items() if v is not None} for table, keys in tables.items()
    }
    for table, overrides in _known_keys(given, Case, "", problems).items():
        if isinstance(data.setdefault(table, {}), dict):
            data[table] |= overrides
    case, invalid = _validate(data, problems)
    problems += conflicts(case, invalid)
    if len(problems) == 1:
        raise InputError(f"{f'{source}: ' if name != 'the case' else ''}{problems[0]}")
    if problems:
        raise InputError("\n  ".join([f"{name} has {len(problems)} errors:", *problems]))
    return case


def _as_toml(match: re.Match[str]) -> str:
    """Respell Fortran's 1.0D-3, .5, 5. and True as TOML wants them."""
    passed_over, digits, exponent, word = match.groups()
    if passed_over or word:
        return passed_over or word.lower()
    digits = re.sub(r"^\.", "0.", digits) + "0" * digits.endswith(".")
    return f"{digits}e{exponent}" if exponent else digits


def _read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_CASE_BYTES)
    try:
        return tomllib.loads(_NUMBER_SPELLINGS.sub(_as_toml, text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        fix = 'Write each setting once, as key = 1.5 or key = "word"; see `hornopt init`.'
        if re.search(r"=\s*[+-]?\d+,\d", line):
            fix = "Use a decimal point, not a comma."
        raise InputError(f"{path} is not valid TOML: {error}: '{line}'. {fix}") from None


def _known_keys(data: Any, model: Any, prefix: str, problems: list[str]) -> Any:
    """The data with its keys in lower case, less those that `model` does not have."""
    if not (isinstance(data, Mapping) and isinstance(model, type) and issubclass(model, BaseModel)):
        return data.tolist() if hasattr(data, "tolist") else data
    known = {}
    for written, value in data.items():
        key = re.sub(r"[- ]", "_", str(written).strip().lower())
        if key in known:
            problems.append(f"{prefix}{key}: given twice; remove one")
        elif key in model.model_fields:
            inner = model.model_fields[key].annotation
            known[key] = _known_keys(value, inner, f"{prefix}{key}.", problems)
        else:
            problems.append(f"{prefix}{written}: unknown key; {_hint(key, model)}")
    return known


def _hint(key: str, model: type[BaseModel]) -> str:
    for table, field in Case.model_fields.items():
        if key in getattr(field.annotation, "model_fields", ()):
            return f"it belongs under [{table}]"
    return suggestion(key, model.model_fields)


def _validate(data: dict[str, Any], problems: list[str]) -> tuple[Case, list[str]]:
    """The case with defaults in place of its invalid settings, and their names."""
    try:
        return Case.model_validate(data), []
    except ValidationError as failure:
        errors = failure.errors()
    invalid = {}
    for error in errors:
        place = error["loc"]
        # Past the key, a location may name the branches of a union type.
        parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place]
        name = "".join(part for part in parts if re.fullmatch(r"\.\w+|\[\d+\]", part))[1:]
        message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if error["type"] == "model_type":
            message = f"should be a table, [{name}]"
        found = "" if isinstance(error["input"], dict) else f" (found {error['input']!r})"
        if name not in invalid:
            problems.append(f"{name}: {message}{found}"[:300])
        invalid[name] = place
    for table, *rest in invalid.values():
        if rest and isinstance(data.get(str(table)), dict):
            data[str(table)].pop(rest[0], None)
        else:
            data.pop(str(table), None)
    return Case.model_validate(data), list(invalid)
