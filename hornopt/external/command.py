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
from typing import Self, override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.external.dakota import Unreadable, parameters_text, read_number, read_results
from hornopt.external.process import run_program
from hornopt.files.atomic import writing
from hornopt.files.text import decode, read_bytes
from hornopt.parallel.launcher import without_launcher
from hornopt.robust.model import COST, Model, Outputs, Wanted

log = logging.getLogger(__name__)

PARAMETERS, RESULTS = "params.in", "results.out"
_FIELD = re.compile(r"(?<!\$)\{([^\s{}:,\"]+)(?::([^{}]*))?\}")
_MAX_TEMPLATE_BYTES = 100_000_000
_READ_TAIL = 20_000_000  # bytes of a program's output
_SHOWN_LINES, _SHOWN_BYTES = 12, 4000  # of a failed program's stderr


@dataclass(frozen=True)
class Command:
    """How a program is run: the names of the design and the inputs, and the keys of [model]."""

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
        """The template as Latin-1, which gives back every byte as it was, whatever the encoding."""
        if self.template is None:
            return None
        data = read_bytes(Path(self.folder, self.template), _MAX_TEMPLATE_BYTES)
        if b"\0" in data[:400]:  # UTF-16, in which no field could be found
            data = decode(data, self.template).encode()
        return data.decode("latin-1")

    @cached_property
    def input_name(self) -> str:
        """The file that a simulation's numbers are written to."""
        if self.template is None:
            return PARAMETERS
        return self.input_file or re.sub(r"\.(template|tmpl|tpl)$", "", Path(self.template).name)

    def _fields(self) -> list[re.Match[str]]:
        texts = [*self.command, self.template_text or ""]
        return [field for text in texts for field in _FIELD.finditer(text)]

    @cached_property
    def takes_parameters(self) -> bool:
        """Whether the program gets Dakota's parameters file, as it does if it has no field."""
        names = {*self.design, *self.inputs}
        return self.template is None and not any(field[1] in names for field in self._fields())

    @cached_property
    def words(self) -> list[str]:
        """The program and its arguments, with their fields still to be filled.

        A word that names a file beside the case gets its whole path, as the program runs elsewhere.
        """
        local = {self.input_name, self.output_file, *(Path(f).name for f in self.files or ())}

        def located(word: str, is_first: bool) -> str:
            path = os.path.abspath(Path(self.folder, word))  # noqa: PTH100 - keeps links
            is_there = os.path.isfile(path) and (is_first or word not in local)  # noqa: PTH113
            return path if is_there or (is_first and os.sep in word) else word

        words = [located(word, not i) for i, word in enumerate(self.command)]
        if self.takes_parameters:
            words.append(PARAMETERS)
        if self.pattern is None:
            words.append(RESULTS)
        return words

    def problems(self) -> Iterator[str]:
        """What is wrong with the settings, one line for each: "key: the cause; the fix"."""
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
                if field[1] in self.design + self.inputs:
                    _formatted(1.0, field[2])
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
        """Warn of inputs that the program is never given, and return the command."""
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
    """Runs a `Command` once for each sample. `poll` raises if the job has been told to stop."""

    def __init__(self, command: Command, poll: Callable[[], None]) -> None:
        self._command, self._poll, self.has_gradient = command, poll, command.gradient
        self._environment = without_launcher()  # so that a program may start an MPI job of its own
        self._scratch = self._workspace = Path(tempfile.mkdtemp(prefix="hornopt-simulations-"))

    @override
    def work_in(self, folder: Path) -> None:
        self._workspace = folder.absolute()

    @override
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        command, folder = self._command, self._workspace / str(number)
        gradient = bool(wanted.gradients)
        numbers = [*design.tolist(), *samples[0].tolist()]
        values = dict(zip(command.design + command.inputs, numbers, strict=True))
        with writing(folder):
            self._prepare(folder, values, gradient, number)
        words = [_filled(word, values) for word in command.words]
        try:
            self._run(words, folder)
            cost, slopes = self._read(folder, design.size if gradient else None, len(values))
        except Unreadable as error:
            stderr = _tail(folder / "stderr", _SHOWN_BYTES).strip().splitlines()[-_SHOWN_LINES:]
            lines = [f"{error}.", f"Command: {shlex.join(words)}", f"Folder: {folder}"]
            lines += ["The end of its stderr:", *stderr] if stderr else ["Its stderr is empty."]
            return Outputs.failed(design, samples, wanted, "\n  ".join(lines))
        shutil.rmtree(folder, ignore_errors=True)
        return Outputs({COST: np.array([cost])}, {} if slopes is None else {COST: slopes[None]})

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

    @override
    def discard(self, number: int) -> None:
        shutil.rmtree(self._workspace / str(number), ignore_errors=True)

    @override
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
