"""An outside program as a model. Each simulation has a folder of its own, and no shell is used."""

import logging
import os
import re
import shlex
import shutil
import signal
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.external.dakota import Unreadable, parameters_text, read_number, read_results
from hornopt.external.process import run_program
from hornopt.files.atomic import writing
from hornopt.files.text import decode, read_bytes
from hornopt.parallel.launcher import without_launcher
from hornopt.robust.model import Costs, Model

log = logging.getLogger(__name__)

PARAMETERS, RESULTS = "params.in", "results.out"
_FIELD = re.compile(r"(?<!\$)\{([^\s{}:,\"]+)(?::([^{}]*))?\}")
_MAX_TEMPLATE_BYTES = 100_000_000
_READ_TAIL = 20_000_000  # bytes of a program's output
_SHOWN_LINES = 12


@dataclass(frozen=True)
class Command:
    """The names of the design and of the inputs, and then the case's own settings."""

    design: list[str]
    inputs: list[str]
    folder: str
    gradient: bool
    timeout: float | None
    command: list[str]
    response: str
    template: str | None
    input_file: str | None
    pattern: str | None
    output_file: str | None
    files: list[str] | None

    @cached_property
    def template_text(self) -> str | None:
        """As Latin-1, which gives back every byte as it was, whatever the encoding."""
        if self.template is None:
            return None
        data = read_bytes(Path(self.folder, self.template), _MAX_TEMPLATE_BYTES)
        if b"\0" in data[:400]:  # UTF-16, in which no field could be found
            data = decode(data, self.template).encode()
        return data.decode("latin-1")

    @cached_property
    def input_name(self) -> str:
        if self.template is None:
            return PARAMETERS
        return self.input_file or re.sub(r"\.(template|tmpl|tpl)$", "", Path(self.template).name)

    def _fields(self) -> list[re.Match[str]]:
        texts = [*self.command, self.template_text or ""]
        return [field for text in texts for field in _FIELD.finditer(text)]

    @cached_property
    def takes_parameters(self) -> bool:
        names = {*self.design, *self.inputs}
        return self.template is None and not any(field[1] in names for field in self._fields())

    @cached_property
    def words(self) -> list[str]:
        """A word that names a file beside the case gets its whole path, since we run elsewhere."""
        local = {self.input_name, self.output_file, *(Path(f).name for f in self.files or ())}

        def located(word: str, is_first: bool) -> str:
            path = os.path.abspath(Path(self.folder, word))  # noqa: PTH100 - keeps links
            is_there = os.path.isfile(path) and (is_first or word not in local)  # noqa: PTH113
            return path if is_there or (is_first and os.sep in word) else word

        words = [located(word, not i) for i, word in enumerate(self.command)]
        return words + [PARAMETERS] * self.takes_parameters + [RESULTS] * (self.pattern is None)

    def problems(self) -> Iterator[str]:
        try:
            fields = self._fields()
        except InputError as error:
            yield f"template: {error}"
            return
        if not self.command:
            yield 'command: missing; give the program and its arguments, as in ["./simulate.sh"]'
        elif not shutil.which(program := self.words[0]):
            is_there = Path(program).is_file()
            fix = (
                "make it executable with chmod +x" if is_there else "paths are relative to the case"
            )
            yield f"command: {program} {'cannot be run' if is_there else 'is not found'}; {fix}"
        for field in fields:
            try:
                _formatted(1.0, field[2]) if field[1] in self.design + self.inputs else None
            except ValueError:
                yield f"template: {field[0]} has no format for a number; try {{{field[1]}:.8e}}"
        missing = [name for name in self.design if name not in {field[1] for field in fields}]
        if missing and not self.takes_parameters:
            yield f"template: no field {{{missing[0]}}} gives that variable to the program; add it"
        for name in self.files or ():
            if not Path(self.folder, name).exists():
                yield f"files: there is no {name}; paths are relative to the case"
        for key, own in (("input_file", self.input_file), ("output_file", self.output_file)):
            if own and (Path(own).is_absolute() or ".." in Path(own).parts):
                yield f"{key}: must lie in the simulation's own folder; give a plain name"
        yield from self._pattern_problems()

    def _pattern_problems(self) -> Iterator[str]:
        if self.input_file and not self.template:
            yield "input_file: is the name of the filled template; give a template too"
        if self.pattern is None:
            if self.output_file:
                yield "output_file: is what a pattern searches; give a pattern too"
            return
        if self.gradient:
            yield "gradient: a pattern finds the cost alone; write a results file instead"
        try:
            if re.compile(self.pattern).groups != 1:
                yield r"pattern: must have one group, around the number, as in 'drag = (\S+)'"
        except re.error as error:
            yield f"pattern: is no regular expression ({error})"

    def ready(self) -> Self:
        used = {field[1] for field in self._fields()}
        if not self.takes_parameters and (unused := [n for n in self.inputs if n not in used]):
            log.warning("No field gives the program %s; check their spelling.", ", ".join(unused))
        return self


def _formatted(value: float, form: str | None) -> str:
    if not form:
        return repr(value)
    return format(round(value) if form.endswith("d") else value, form)


def _filled(text: str, values: dict[str, float]) -> str:
    """Braces around anything but one of our names are the program's own, and stay."""
    return _FIELD.sub(lambda m: _formatted(values[m[1]], m[2]) if m[1] in values else m[0], text)


class CommandModel(Model):
    """`poll` raises if the job has been told to stop."""

    def __init__(self, command: Command, poll: Callable[[], None]) -> None:
        self._command, self._poll, self.has_gradient = command, poll, command.gradient
        self._environment = without_launcher()  # so that a program may start an MPI job of its own
        self._scratch = self._workspace = Path(tempfile.mkdtemp(prefix="hornopt-simulations-"))

    def work_in(self, folder: Path) -> None:
        self._workspace = folder.absolute()

    def simulate(self, design: Reals, samples: Reals, gradient: bool, number: int) -> Costs:
        command, folder = self._command, self._workspace / str(number)
        numbers = [*design.tolist(), *samples[0].tolist()]
        values = dict(zip(command.design + command.inputs, numbers, strict=True))
        with writing(folder):
            self._prepare(folder, values, gradient, number)
        words = [_filled(word, values) for word in command.words]
        try:
            self._run(words, folder)
            value, slopes = self._read(folder, design.size if gradient else None, len(values))
        except Unreadable as error:
            stderr = _tail(folder / "stderr", 4000).strip().splitlines()[-_SHOWN_LINES:]
            lines = [f"{error}.", f"Command: {shlex.join(words)}", f"Folder: {folder}"]
            lines += ["The end of its stderr:", *stderr] if stderr else ["Its stderr is empty."]
            return Costs.failed(1, design.size if gradient else None, "\n  ".join(lines))
        shutil.rmtree(folder, ignore_errors=True)
        return Costs(np.array([value]), None if slopes is None else slopes[None])

    def _prepare(self, folder: Path, values: dict[str, float], gradient: bool, number: int) -> None:
        command = self._command
        if folder.exists():  # from a failed try, or a killed job
            shutil.rmtree(folder)
        (folder / command.input_name).parent.mkdir(parents=True)
        for name in command.files or ():
            source = Path(command.folder, name)
            copy = shutil.copytree if source.is_dir() else shutil.copy2
            copy(source, folder / source.name)
        if command.template_text is not None:
            data = _filled(command.template_text, values).encode("latin-1")
        else:
            data = parameters_text(
                values, command.design, command.response, gradient, number
            ).encode()
        (folder / command.input_name).write_bytes(data)

    def _run(self, words: list[str], folder: Path) -> None:
        timeout = self._command.timeout
        try:
            status = run_program(words, folder, self._environment, timeout, self._poll)
        except OSError as error:
            raise Unreadable(
                f"it cannot be started ({error.strerror}); a script needs a first line such as "
                "#!/bin/sh, with Unix line ends"
            ) from None
        if status is None:
            raise Unreadable(f"it took longer than the timeout of {timeout:g} s")
        if status < 0:
            raise Unreadable(f"it was ended by a signal ({signal.strsignal(-status)})")
        if status:
            raise Unreadable(f"it exited with status {status}")

    def _read(self, folder: Path, size: int | None, variables: int) -> tuple[float, Reals | None]:
        pattern, slopes = self._command.pattern, None
        path = folder / (RESULTS if pattern is None else self._command.output_file or "stdout")
        if not path.is_file():
            raise Unreadable(f"it wrote no {path.name}")
        text = _tail(path, _READ_TAIL)
        if pattern is None:
            value, slopes = read_results(text, size, variables)
        elif found := re.findall(pattern, text, re.MULTILINE):
            value = read_number(found[-1].strip().rstrip(",;"))
        else:
            raise Unreadable(f"nothing in its {path.name} matches the pattern")
        if not np.isfinite([value, *(() if slopes is None else slopes)]).all():
            raise Unreadable("it gave a number that is not finite")
        return value, slopes

    def discard(self, number: int) -> None:
        shutil.rmtree(self._workspace / str(number), ignore_errors=True)

    def close(self) -> None:
        for folder in (self._scratch, self._workspace):
            with suppress(OSError):  # it stays if it holds the folders of failures
                folder.rmdir()


def _tail(path: Path, size: int) -> str:
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(os.fstat(file.fileno()).st_size - size, 0))
        data = file.read()
        with suppress(InputError):
            return decode(data, path.name)
        return data.decode("latin-1")
    return ""
