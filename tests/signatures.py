"""Records the public signatures and flags, and finds what a later version breaks of them.

At a release: `scripts/python tests/signatures.py tests/released/VERSION`, which reads the
folder's names.json and writes its signatures.json.
"""

import dataclasses
import enum
import importlib
import inspect
import json
import sys
import typing
from pathlib import Path

import pydantic
import typer

POSITIONAL = {"POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD"}
BY_KEYWORD = {"KEYWORD_ONLY", "POSITIONAL_OR_KEYWORD"}
VARIADIC = {"VAR_POSITIONAL", "VAR_KEYWORD"}
SPECIAL_METHODS = {"__call__", "__enter__", "__exit__"}
CASE_PROPERTIES = ("start", "bounds", "names")  # a case's other members are internal hooks


def parameters(function):
    """Name, kind and, if there is one, the default's repr of each parameter but `self`."""
    return [
        {"name": each.name, "kind": each.kind.name}
        | ({} if each.default is each.empty else {"default": repr(each.default)})
        for each in inspect.signature(function).parameters.values()
        if each.name != "self"
    ]


def table_fields(annotation):
    """The dotted names of a table's fields, with those of the tables within it."""
    if isinstance(annotation, type) and issubclass(annotation, pydantic.BaseModel):
        for name, field in annotation.model_fields.items():
            yield name
            yield from (f"{name}.{inner}" for inner in table_fields(field.annotation))
    for argument in typing.get_args(annotation):
        yield from table_fields(argument)


def describe_class(path, cls):
    if issubclass(cls, pydantic.BaseModel):
        properties = [name for name in CASE_PROPERTIES if hasattr(cls, name)]
        return {f"{path}.{name}": {} for name in (*table_fields(cls), *properties)}
    if issubclass(cls, enum.Enum):
        found = {f"{path}.{name}": {"value": each.value} for name, each in cls.__members__.items()}
    elif issubclass(cls, BaseException):
        bases = [base for base in cls.__mro__[1:] if base.__module__ == "builtins"]
        bases += [base for base in cls.__mro__[1:] if base.__name__ == "HornoptError"]
        found = {path: {"bases": [base.__name__ for base in bases]}}
    else:
        found = {path: {"parameters": parameters(cls)}}
    if dataclasses.is_dataclass(cls):
        found |= {f"{path}.{field.name}": {} for field in dataclasses.fields(cls)}
    ours = [base for base in cls.__mro__ if base.__module__.startswith("hornopt")]
    for name in sorted({name for base in ours for name in vars(base)}):
        if not name.startswith("_") or name in SPECIAL_METHODS:
            member = getattr(cls, name, None)
            is_called = inspect.isfunction(member) or inspect.ismethod(member)
            # Python alone calls __exit__, so the names of its parameters promise nothing.
            entry = {"parameters": parameters(member)} if is_called and name != "__exit__" else {}
            found.setdefault(f"{path}.{name}", entry)
    return found


def commands():
    """Each command's name and its parameters, with the program's own under the name ""."""
    program = typer.main.get_command(importlib.import_module("hornopt.cli.app").app)
    return {name: each.params for name, each in ({"": program} | program.commands).items()}


def describe_commands():
    found = {}
    for name, options in commands().items():
        path = f"hornopt {name}".strip()
        arguments = [each for each in options if each.param_type_name == "argument"]
        found[path] = {"required": sum(each.required for each in options)}
        found |= {f"{path} argument {i + 1}": {} for i in range(len(arguments))}
        for option in options:
            if option not in arguments:
                entry = {"takes_value": not option.is_flag, "repeats": option.multiple}
                found |= {f"{path} {flag}": entry for flag in option.opts + option.secondary_opts}
    return found


def describe(names):
    """An entry for every name in `names` (module to names), class member, command and flag."""
    found = {}
    for module, public in names.items():
        for name in public:
            path, thing = f"{module}.{name}", getattr(importlib.import_module(module), name)
            if inspect.isclass(thing):
                found |= describe_class(path, thing)
            elif callable(thing):
                found[path] = {"parameters": parameters(thing)}
    return found | describe_commands()


def broken_calls(released, current):
    """Why a call that fits the `released` parameters may fail or differ with the `current` ones."""
    positional = [each for each in current if each["kind"] in POSITIONAL]
    by_keyword = {each["name"]: each for each in current if each["kind"] in BY_KEYWORD}
    kinds = {each["kind"] for each in current}
    has_star_args = any(each["kind"] == "VAR_POSITIONAL" for each in released)
    matched = []
    for place, old in enumerate(released):
        name, kind = old["name"], old["kind"]
        if kind in VARIADIC:
            if kind not in kinds:
                yield f"the variadic {name} is gone"
            continue
        at_place = positional[place] if place < len(positional) else None
        new = by_keyword.get(name) if kind in BY_KEYWORD else at_place
        matched.append(new)
        if new is None:
            yield f"{name} is not accepted as it was"
        elif kind in POSITIONAL and new is not at_place:
            yield f"{name} has left position {place + 1}"
        elif "default" in old and new.get("default") != old["default"]:
            yield f"the default of {name} was {old['default']}"
    for new in current:
        if new in matched or new["kind"] in VARIADIC:
            continue
        if "default" not in new:
            yield f"{new['name']} is new and required"
        elif has_star_args and new in positional:
            yield f"{new['name']} takes the place of a variadic argument"


def broken_promises(released, current):
    """What `current` breaks of `released`, both as `describe` gives them."""
    for path, old in released.items():
        new = current.get(path)
        if new is None or old.keys() != new.keys():
            yield f"{path} is gone, or is another kind of thing"
        elif "parameters" in old:
            for reason in broken_calls(old["parameters"], new["parameters"]):
                yield f"{path}: {reason}"
        elif "bases" in old:
            yield from (f"{path} is no {base}" for base in old["bases"] if base not in new["bases"])
        elif "required" in old:
            if new["required"] > old["required"]:
                yield f"{path} requires more than it did"
        elif new != old:
            yield f"{path} was {old} and is {new}"


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    entries = describe(json.loads((folder / "names.json").read_text()))
    lines = [f" {json.dumps(path)}: {json.dumps(entry)}" for path, entry in entries.items()]
    with (folder / "signatures.json").open("x") as file:  # a release's record is written once
        file.write("{\n" + ",\n".join(lines) + "\n}\n")
