"""The case of a user's own model. The templates beside this file explain each setting."""

import re
import shlex
from collections import Counter
from collections.abc import Iterable, Iterator
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, override

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError, suggestion
from hornopt.core.names import known_name
from hornopt.core.region import Region
from hornopt.external.command import Command
from hornopt.files.settings import Count, Finite, NonNegative, Positive, Real, Settings, Whole, Word
from hornopt.robust.simulation.cheap import COST_ADVICE
from hornopt.robust.simulation.dispatcher import OUTAGE_WAIT, OnFailure
from hornopt.robust.simulation.model import COST
from hornopt.robust.statement.inputs import RandomInputs, refuse_many_inputs, variable_names
from hornopt.robust.statement.stated import lower_case_keys
from hornopt.robust.statement.tolerances import error_name, with_tolerances
from hornopt.studies.case import PROBLEM_SETTINGS, BaseCase, CaseCheck
from hornopt.studies.cheap_case import CheapCase, cheap_case
from hornopt.studies.functions import find_function, source_files, with_file_name
from hornopt.studies.inputs import read_source
from hornopt.studies.tables import ModelWithCheapTable

_NAME = re.compile(r"[^\s{}:,\"]+")
_Text = Annotated[str, Field(min_length=1)]


class OwnDesignTable(Settings):
    """[design]: one entry for each variable in every list, and the rest by name."""

    names: list[str] | None = None
    start: Annotated[list[Finite], Field(max_length=10_000)] = Field(default_factory=list)
    lower: list[Real] | None = None
    upper: list[Real] | None = None
    tolerances: dict[str, Any] | None = None
    log_scale: bool | list[str] | None = None


class OwnModelTable(ModelWithCheapTable):
    """[model]: the keys that functions and commands share."""

    gradient: bool = False
    timeout: Positive | None = None
    retries: Annotated[Whole, Field(le=100)] = 0
    stand_in: Finite | None = None
    keep_failed: Whole = 10
    outage_wait: NonNegative = OUTAGE_WAIT


def _not_too_many(inputs: dict[str, Any]) -> dict[str, Any]:
    refuse_many_inputs(len(inputs))
    return inputs


class OwnCase(BaseCase):
    """A case whose design and inputs the user lists."""

    gradient_advice: ClassVar[str] = "; if your model returns a gradient, set model.gradient = true"

    problem_settings: ClassVar[tuple[str, ...]] = (
        *PROBLEM_SETTINGS,
        "inputs",
        "inputs and tolerances",
        "design.lower",
        "design.upper",
        "design.tolerances",
        "design.log_scale",
        "model.gradient",
        "model.vectorized",
    )

    model: OwnModelTable = OwnModelTable()
    design: OwnDesignTable = OwnDesignTable()
    inputs: Annotated[dict[str, Any], AfterValidator(_not_too_many)] = Field(default_factory=dict)

    @property
    @override
    def names(self) -> list[str]:
        return self.design.names or variable_names(len(self.design.start))

    @property
    @override
    def bounds(self) -> tuple[Reals, Reals]:
        far = [np.inf] * len(self.design.start)
        return np.array(self.design.lower or np.negative(far)), np.array(self.design.upper or far)

    @property
    @override
    def start(self) -> Reals:
        return np.array(self.design.start)

    @property
    @override
    def log_scale(self) -> list[bool]:
        stated = self.design.log_scale
        if not isinstance(stated, list):
            return [bool(stated)] * len(self.names)
        listed = self._variables_named(stated)
        return [name in listed for name in self.names]

    def _variables_named(self, written: Iterable[str]) -> list[str]:
        """The variables that these names mean in any letter case; an unknown name stays."""
        names = set(self.names)
        return [name if name in names else known_name(name, names) for name in written]

    @property
    @override
    def has_gradient(self) -> bool:
        return self.model.gradient

    @property
    @override
    def random_inputs(self) -> RandomInputs:
        stated = self._stated_tolerances()
        tolerances = [self._tolerance(name, stated.get(name)) for name in self.names]
        return with_tolerances(self.own_inputs(), tolerances, self.names)

    @property
    @override
    def on_failure(self) -> OnFailure:
        model = self.model
        return OnFailure(
            model.retries, model.stand_in, model.keep_failed, model.timeout, model.outage_wait
        )

    @property
    def cheap(self) -> "CheapCase[OwnCase] | None":
        """That of [model.cheap]. A program's may be a function, and a function's a program."""
        kinds: dict[str, type[OwnCase]] = {"function": FunctionCase, "command": CommandCase}
        return None if self.model.cheap is None else cheap_case(self, self.model.cheap, kinds)

    def own_inputs(self) -> RandomInputs:
        """Those of [inputs], which the model is given."""
        folder = Path(self.model.folder)
        sources = [read_source(name, given, folder) for name, given in self.inputs.items()]
        return RandomInputs(sources, self.names)

    def _stated_tolerances(self) -> dict[str, Any]:
        stated = self.design.tolerances or {}
        return dict(zip(self._variables_named(stated), stated.values(), strict=True))

    def _tolerance(self, name: str, given: Any) -> Any:
        """As `with_tolerances` takes it, which reads no file."""
        is_table = isinstance(given, dict) and "table" in lower_case_keys(given)
        return read_source(error_name(name), given, Path(self.model.folder)) if is_table else given

    @override
    def require_design(self) -> None:
        if not self.design.start:
            raise InputError("design.start: missing; give a number for each design variable")

    @override
    def fixed_settings(self) -> dict[str, Any]:
        """How long to wait for a simulation, and where its files are, may change."""
        settings = super().fixed_settings()
        for name in ("timeout", "retries", "keep_failed", "outage_wait"):
            del settings["model"][name]
        return settings | {"inputs and tolerances": self.random_inputs.fingerprint()}

    @override
    def checks(self) -> list[CaseCheck]:
        return [
            CaseCheck(_design, ("design",)),
            CaseCheck(_inputs, ("design", "inputs")),
            CaseCheck(_cheap, ("model", "design")),
            *super().checks(),
        ]


def _design(case: OwnCase) -> Iterator[str]:
    design, names = case.design, case.names
    if not design.start and (design.model_dump(exclude_defaults=True) or not case.inputs):
        yield "design.start: missing; give a number for each design variable"
        return
    lists = design.model_dump(exclude={"tolerances", "log_scale"}, exclude_none=True)
    if wrong := [key for key, values in lists.items() if len(values) != len(names)]:
        yield from (f"design.{key}: give one value for each of {', '.join(names)}" for key in wrong)
        return
    for name, start, lower, upper in zip(names, case.start, *case.bounds, strict=True):
        if not lower <= upper:
            yield f"design: the bounds of {name} cross: lower {lower:g} > upper {upper:g}"
        elif not lower <= start <= upper:
            yield f"design.start: {name} = {start:g} is outside its bounds {lower:g} to {upper:g}"
    for name, is_log, start, lower in zip(
        names, case.log_scale, case.start, case.bounds[0], strict=True
    ):
        if is_log and not (start > 0 and lower >= 0):
            yield f"design.log_scale: {name} needs a start above 0, and a lower bound of 0 or more"
    scaled = case._variables_named(design.log_scale if isinstance(design.log_scale, list) else ())
    toleranced = case._variables_named(design.tolerances or ())
    for key, listed in (("log_scale", scaled), ("tolerances", toleranced)):
        for name in sorted(set(listed) - set(names)):
            yield f"design.{key}: there is no variable '{name}'; {suggestion(name, names)}"
    for name, count in Counter(toleranced).items():
        if count > 1:
            yield f"design.tolerances: '{name}' is given twice; remove one"


def _inputs(case: OwnCase) -> Iterator[str]:
    names, is_sound = list(case.names), not any(_design(case))
    for name, given in case.inputs.items():
        try:
            names += (source := read_source(name, given, Path(case.model.folder))).names
            if source.dependence and is_sound:
                alone = RandomInputs([source], case.names)
                alone.check_means(case.start, Region(*case.bounds), case.has_gradient)
        except InputError as error:
            yield f"inputs.{name}: {error}"
    for name, given in case._stated_tolerances().items():
        try:
            with_tolerances(RandomInputs([]), [case._tolerance(name, given)], [name])
        except InputError as error:
            yield f"design.tolerances.{name}: {error}"
    for name, count in Counter(names).items():
        if count > 1:
            yield f"inputs: '{name}' names two variables or inputs; rename one"
        if not _NAME.fullmatch(name):
            yield f"inputs: '{name}' cannot be a name; leave out spaces, commas, colons and braces"


def _cheap(case: OwnCase) -> Iterator[str]:
    if cheap := case.cheap:
        yield from cheap.problems
        if cheap.cost is None and not any("cheap.cost" in each for each in cheap.problems):
            yield f"model.cheap.cost: missing; give {COST_ADVICE}"


def _templates(kind: str, suffix: str, stem: str) -> dict[str, str]:
    files = resources.files(__package__) / "templates"
    parts = [(files / name).read_text("utf-8") for name in (f"{kind}.toml", "common.toml")]
    program = (files / f"{kind}.txt").read_text("utf-8")
    return {".toml": with_file_name("".join(parts), f"{stem}{suffix}"), suffix: program}


class FunctionTable(OwnModelTable):
    """[model] for a Python function."""

    kind: Annotated[Literal["function"], Word] = "function"
    function: str = ""
    vectorized: bool = False
    ranks_per_simulation: Count | None = None


class FunctionCase(OwnCase):
    """The case of a Python function."""

    model: FunctionTable = FunctionTable()

    @property
    @override
    def output_names(self) -> None:
        return None

    @classmethod
    @override
    def templates(cls, stem: str) -> dict[str, str]:
        return _templates("function", ".py", stem)

    @override
    def model_files(self) -> dict[str, Path]:
        return source_files(self.model.function, Path(self.model.folder))

    @override
    def checks(self) -> list[CaseCheck]:
        return [CaseCheck(_function, ("model",)), *super().checks()]


def _function(case: FunctionCase) -> Iterator[str]:
    try:
        find_function(case.model.function, Path(case.model.folder))
    except InputError as error:
        yield f"model.function: {error}"
    if case.model.vectorized and not case.inputs:
        yield (
            "model.vectorized: needs at least one input, because the length of the input arrays "
            "tells the function the batch size"
        )


def _words(value: Any) -> Any:
    if isinstance(value, list):
        return [str(word) if isinstance(word, int | float) else word for word in value]
    return shlex.split(value) if isinstance(value, str) else value


class CommandTable(OwnModelTable):
    """[model] for an outside program."""

    kind: Annotated[Literal["command"], Word] = "command"
    command: Annotated[list[str], BeforeValidator(_words)] = Field(default_factory=list)
    response: Annotated[str, Field(pattern=r"^\S+$")] = "obj_fn"
    parameters_format: Annotated[Literal["standard", "aprepro"] | None, Word] = None
    integers: list[str] | None = None
    template: str | list[str] | None = None
    input_file: str | None = None
    delimiters: Annotated[list[_Text], Field(min_length=2, max_length=2)] | None = None
    stdin: _Text | None = None
    outputs: (
        Annotated[list[Annotated[str, Field(pattern=r"^\S+$")]], Field(min_length=1)] | None
    ) = None
    pattern: str | dict[str, str] | None = None
    fail_pattern: _Text | None = None
    output_file: str | None = None
    exit_codes: Annotated[list[Annotated[Whole, Field(le=255)]], Field(min_length=1)] | None = None
    files: list[str] | None = None
    links: list[str] | None = None


class CommandCase(OwnCase):
    """The case of an outside program."""

    model: CommandTable = CommandTable()

    @classmethod
    @override
    def templates(cls, stem: str) -> dict[str, str]:
        return _templates("command", ".sh", stem)

    @property
    @override
    def output_names(self) -> list[str]:
        pattern = self.model.pattern
        return self.model.outputs or (list(pattern) if isinstance(pattern, dict) else [COST])

    def command(self, inputs: RandomInputs) -> Command:
        """How the program is run, with these inputs."""
        general = {"kind", "cheap", "retries", "stand_in", "keep_failed", "outage_wait", "outputs"}
        whole = [name for source in inputs.sources for name in source.integers]
        counts = [name for each in inputs.sources if each.distribution for name in each.integers]
        keys = self.model.model_dump(exclude=general)
        return Command(self.names, inputs.names, self.output_names, whole, counts, **keys)

    def usual_values(self) -> dict[str, float]:
        """The start, and the middle of each input's distribution, by their names."""
        inputs = self.own_inputs()
        values = [
            *self.start.tolist(),
            *inputs.as_given(self.start, inputs.nominal[None])[0].tolist(),
        ]
        return dict(zip(self.names + inputs.names, values, strict=False))

    @override
    def model_files(self) -> dict[str, Path]:
        return self.command(self.own_inputs()).model_files()

    @override
    def checks(self) -> list[CaseCheck]:
        return [CaseCheck(_command, ("model", "design")), *super().checks()]


def _command(case: CommandCase) -> Iterator[str]:
    try:
        inputs, usual = case.own_inputs(), case.usual_values()
    except InputError:  # which is reported on its own
        inputs, usual = RandomInputs.parse(dict.fromkeys(case.inputs, 0)), {}
    yield from (f"model.{problem}" for problem in case.command(inputs).problems(usual))
