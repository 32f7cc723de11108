"""Reads and writes case files, reporting all of a file's errors at once."""

import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, get_args

import tomli_w
from pydantic import BaseModel, ValidationError

from hornopt.core.errors import InputError, suggestion
from hornopt.core.names import known_name
from hornopt.files.archive import check_version
from hornopt.files.text import display_name, read_text
from hornopt.studies.case import FORMAT_VERSION, BaseCase
from hornopt.studies.tables import ConstraintTable, RequirementTable

MAX_CASE_BYTES = 30_000_000  # a start may have a million numbers
_NO_SUCH_TABLE = "this kind of model has no"

# Strings and comments are matched only so that they are passed over.
_NUMBER_SPELLINGS = re.compile(
    r"""("(?:\\.|[^"\\\n])*"|'[^'\n]*'|\#.*)"""
    r"|(?<![\w.])(\d+\.?\d*|\.\d+)(?:[dDeE]([+-]?\d+))?(?![\w.])"
    r"|(?<![\w.])(true|false|inf|nan)(?![\w.])",
    re.IGNORECASE,
)


def case_text(case: BaseCase, folder: Path | None = None) -> str:
    """The case as TOML. For a file in `folder` its paths are relative, so both can be moved."""
    unused = {"objective": {"samples"}} if case.objective.has_unused_default else None
    data = case.model_dump(exclude=unused, exclude_none=True)
    if folder:
        data["model"]["folder"] = os.path.relpath(case.model.folder, folder.resolve())
    return tomli_w.dumps(data)


def model_table(data: Mapping[str, Any]) -> dict[str, Any]:
    """The table [model] of a file's data, with its keys in lower case; empty if there is none."""
    for table, keys in data.items():
        if _key(table) == "model" and isinstance(keys, Mapping):
            return {_key(key): value for key, value in keys.items()}
    return {}


def stated_kind(data: Mapping[str, Any]) -> str | None:
    """The `model.kind` of a file's data, in lower case, or None."""
    table = model_table(data)
    return str(table["kind"]).strip().lower() if "kind" in table else None


def names_no_objective(path: Path | None) -> bool:
    """Whether the case in this file leaves open which output is to be minimised or maximised."""
    tables = (
        (keys for table, keys in read_toml(path).items() if _key(table) == "objective")
        if path
        else ()
    )
    stated = {_key(key) for keys in tables if isinstance(keys, Mapping) for key in keys}
    return not stated & {"minimize", "maximize"}


def amended[C: BaseCase](case: C, **tables: Mapping[str, Any]) -> C:
    """A copy of the case, checked again. Each keyword overrides keys of one table."""
    return reloaded(case, case.model_dump(exclude_none=True, exclude_unset=True), **tables)


def reloaded[C: BaseCase](case: C, data: Mapping[str, Any], **tables: Mapping[str, Any]) -> C:
    """A case of the same model from other `data`. It stays open, if this one has been opened."""
    return _load(type(case), data, None, tables, case.__pydantic_private__)


def load_as[C: BaseCase](
    kind: type[C], data: Mapping[str, Any], path: Path | None, **tables: Mapping[str, Any]
) -> C:
    """Make a case from the data of a file, and check it.

    Parameters
    ----------
    kind
        The model's class of cases.
    data
        The tables, with keys in any letter case.
    path
        The file, for messages and relative paths; None if there is none.
    **tables
        Each overrides keys of one table. A value of None overrides nothing.

    Raises
    ------
    InputError
        With all the faults that were found.
    """
    return _load(kind, data, path, tables, None)


def checked[C: BaseCase](
    kind: type[C],
    data: Mapping[str, Any],
    path: Path | None,
    given: Mapping[str, Mapping[str, Any]] | None = None,
    opened: Mapping[str, Any] | None = None,
) -> tuple[C, list[str]]:
    """The case with the `given` overrides, and with defaults for what is wrong; and its faults."""
    problems: list[str] = []
    known: dict[str, Any] = _known_keys(data, kind, kind, "", problems)
    if isinstance(version := known.get("format_version"), int):
        check_version(path or Path("the case"), version, FORMAT_VERSION)
    given = dict(given or {})
    for table in [table for table in given if table not in kind.model_fields]:
        if given.pop(table):
            problems.append(f"{_NO_SUCH_TABLE} {table} to set; leave that option out")
    for table, overrides in _known_keys(given, kind, kind, "", problems).items():
        if isinstance(known.setdefault(table, {}), dict):
            known[table] |= overrides
    model = known.setdefault("model", {})
    if isinstance(model, dict):
        beside = path.parent if path else Path()
        model["folder"] = str((beside / str(model.get("folder", "."))).resolve())
    case, invalid = _validate(kind, known, problems)
    for name, value in (opened or {}).items():
        setattr(case, name, value)
    case = _with_known_names(case)
    return case, problems + case.conflicts(invalid)


def _load[C: BaseCase](
    kind: type[C],
    data: Mapping[str, Any],
    path: Path | None,
    tables: Mapping[str, Mapping[str, Any]],
    opened: Mapping[str, Any] | None,
) -> C:
    given = {
        table: {k: v for k, v in keys.items() if v is not None} for table, keys in tables.items()
    }
    case, problems = checked(kind, data, path, given, opened)
    overridden = [f"{table}.{key}:" for table, keys in given.items() for key in keys]
    if all(problem.startswith((_NO_SUCH_TABLE, *overridden)) for problem in problems):
        path = None  # the file is not to blame
    if len(problems) == 1:
        raise InputError(f"{path}: {problems[0]}" if path else problems[0])
    if problems:
        name = f"the case {path}" if path else "the case"
        raise InputError("\n  ".join([f"{name} has {len(problems)} errors:", *problems]))
    return case


def _with_known_names[C: BaseCase](case: C) -> C:
    """The case with its outputs and its constraints' variables spelt as the model spells them."""
    changes: dict[str, Any] = {}
    # A model that is not built yet, or whose settings are faulty, cannot tell its names.
    with suppress(InputError):
        outputs = case.output_names or ()
        if (
            objective := _respelt(case.objective, outputs, "minimize", "maximize")
        ) != case.objective:
            changes["objective"] = objective
        if case.requirements:
            changes["requirements"] = tuple(
                _with_outputs(table, outputs) for table in case.requirements
            )
        if case.constraints:
            names = case.names
            changes["constraints"] = tuple(_with_variables(row, names) for row in case.constraints)
    return case.model_copy(update=changes) if changes else case


def _respelt[T: BaseModel](table: T, known: Sequence[str], *keys: str) -> T:
    """The table with a known name for the value of each of these keys that it states."""
    stated = table.model_dump(include=set(keys), exclude_unset=True, exclude_none=True)
    return table.model_copy(update={key: known_name(name, known) for key, name in stated.items()})


def _with_outputs(table: RequirementTable, known: Sequence[str]) -> RequirementTable:
    if not table.all_of:
        return _respelt(table, known, "output")
    parts = tuple(_respelt(each, known, "output") for each in table.all_of)
    return table.model_copy(update={"all_of": parts})


def _with_variables(row: ConstraintTable, names: Sequence[str]) -> ConstraintTable:
    """The constraint with known names. If two of its names mean one variable, it stays faulty."""
    if not isinstance(row.coefficients, dict):
        return row
    unknown = {name: known_name(name, names) for name in row.coefficients.keys() - set(names)}
    respelt = {unknown.get(name, name): value for name, value in row.coefficients.items()}
    is_whole = len(respelt) == len(row.coefficients)
    return row.model_copy(update={"coefficients": respelt}) if is_whole else row


def _as_toml(match: re.Match[str]) -> str:
    """Respell Fortran's 1.0D-3, .5, 5. and True as TOML wants them."""
    passed_over, digits, exponent, word = match.groups()
    if passed_over or word:
        return passed_over or word.lower()
    digits = re.sub(r"^\.", "0.", digits) + "0" * digits.endswith(".")
    return f"{digits}e{exponent}" if exponent else digits


def read_toml(path: Path) -> dict[str, Any]:
    """The data of a case file, in any encoding, and with numbers spelt as in Fortran too.

    Raises
    ------
    InputError
        If the file is not TOML, or has no settings: it would otherwise run the default model.
    """
    text = read_text(path, MAX_CASE_BYTES)
    try:
        data = tomllib.loads(_NUMBER_SPELLINGS.sub(_as_toml, text))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        place = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1].strip()[:80] if place else ""
        fix = 'Write each setting once, as key = 1.5 or key = "word"; see `hornopt init`.'
        if re.search(r"=\s*[+-]?\d+,\d", line):
            fix = "Use a decimal point, not a comma."
        raise InputError(f"{path} is not valid TOML: {error}: '{line}'. {fix}") from None
    if not data:
        raise InputError(
            f"{display_name(path)} is empty, or holds only comments. Write a case with "
            "`hornopt init`, or leave out the file to use the paper's horn."
        )
    return data


def _key(written: object) -> str:
    return re.sub(r"[- ]", "_", str(written).strip().lower())


def _known_keys(
    data: Any, model: Any, case: type[BaseCase], prefix: str, problems: list[str]
) -> Any:
    """The data with its keys in lower case, less those that `model` does not have."""
    if not (isinstance(data, Mapping) and isinstance(model, type) and issubclass(model, BaseModel)):
        return data.tolist() if hasattr(data, "tolist") else data
    known = {}
    for written, value in data.items():
        key = _key(written)
        if key in known:
            problems.append(f"{prefix}{key}: given twice; remove one")
        elif model.model_config.get("extra") == "allow" and key not in model.model_fields:
            known[key] = value
        elif key in model.model_fields:
            inner = model.model_fields[key].annotation
            if isinstance(value, list) and (row := _row_type(inner)):  # as of [[requirements]]
                known[key] = [
                    _known_keys(each, row, case, f"{prefix}{key}[{number}].", problems)
                    for number, each in enumerate(value, 1)
                ]
            else:
                known[key] = _known_keys(value, inner, case, f"{prefix}{key}.", problems)
        else:
            problems.append(f"{prefix}{written}: unknown key; {_hint(key, model, case)}")
    return known


def _row_type(annotation: Any) -> type[BaseModel] | None:
    """The class of the tables in an array of them, if that is what this is."""
    for inner in get_args(annotation):
        if isinstance(inner, type) and issubclass(inner, BaseModel):
            return inner
        if row := _row_type(inner):
            return row
    return None


def _hint(key: str, model: type[BaseModel], case: type[BaseCase]) -> str:
    for table, field in case.model_fields.items():
        if key in getattr(field.annotation, "model_fields", ()):
            return f"it belongs under [{table}]"
    if key == "inputs" and model is case:
        return "this model states its own random inputs, as a PDE does in PDE(inputs=...)"
    return suggestion(key, model.model_fields)


def _validate[C: BaseCase](
    kind: type[C], data: dict[str, Any], problems: list[str]
) -> tuple[C, list[str]]:
    """The case with defaults in place of its invalid settings, and their names."""
    try:
        return kind.model_validate(data), []
    except ValidationError as failure:
        errors = failure.errors()
    invalid = {}
    for error in errors:
        place = error["loc"]
        # Past the key, a location may name the branches of a union type.
        parts = [f"[{p + 1}]" if isinstance(p, int) else f".{p}" for p in place]
        name = "".join(part for part in parts if re.fullmatch(r"\.\w+|\[\d+\]", part))[1:]
        message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
        if error["type"] == "model_type" or name == "model.cheap":
            message = f"should be a table, [{name}]"
        elif error["type"] in ("tuple_type", "list_type") and isinstance(error["input"], dict):
            message = f"should be a list; for a list of tables, write [[{name}]] before each"
        elif error["type"] == "less_than" and error["ctx"]["lt"] == 1:
            message += "; for 95%, write 0.95"
        found = "" if isinstance(error["input"], dict) else f" (found {error['input']!r})"
        if name not in invalid:
            problems.append(f"{name}: {message}{found}"[:300])
        invalid[name] = place
    for table, *rest in invalid.values():
        if rest and isinstance(data.get(str(table)), dict):
            data[str(table)].pop(rest[0], None)
        else:
            data.pop(str(table), None)
    return kind.model_validate(data), list(invalid)
