"""An outside program as a model. Each simulation has a folder of its own, and no shell is used."""

import shlex
import shutil
import signal
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import override

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.errors import HornoptError, InputError
from hornopt.core.names import known_name
from hornopt.external import log_file
from hornopt.external.command import PARAMETERS, RESULTS, Command
from hornopt.external.dakota import (
    VALUE,
    VALUE_AND_GRADIENT,
    Unreadable,
    parameters_text,
    read_results,
)
from hornopt.external.process import Program
from hornopt.files.atomic import writing
from hornopt.files.text import read_text
from hornopt.parallel.launcher import without_launcher
from hornopt.robust.simulation.model import Model, Offers, Outputs, Wanted, select

_MAX_RESULTS_BYTES = 100_000_000


class CommandModel(Model):
    """Runs a `Command` once for each sample. `poll` raises if the job has been told to stop."""

    def __init__(self, command: Command, poll: Callable[[], None]) -> None:
        self._command, self._poll, self.offers = command, poll, Offers(command.gradient)
        self._environment = without_launcher()  # so that a program may start an MPI job of its own
        if command.takes_parameters:
            files = {"DAKOTA_PARAMETERS_FILE": str(PARAMETERS), "DAKOTA_RESULTS_FILE": str(RESULTS)}
            self._environment = {**self._environment, **files}
        self._scratch = self._workspace = Path(tempfile.mkdtemp(prefix="hornopt-simulations-"))
        laid_out = [path for place, path in command.layout.files() if place not in command.written]
        self._stamps = {path: _stamp(path) for path in [*command.scripts.values(), *laid_out]}

    @override
    def work_in(self, folder: Path) -> None:
        self._workspace = folder.absolute()

    @override
    def as_simulated(self, design: Reals) -> Reals:
        """Where a variable has several fields, the one with the most digits counts."""
        rounded = design.copy()
        for i, (name, value) in enumerate(zip(self._command.design, design.tolist(), strict=True)):
            read = [each.rounded(value) for each in self._command.used_fields if each.name == name]
            rounded[i] = read[int(np.argmin(np.abs(np.subtract(read, value))))] if read else value
        return rounded

    @override
    def simulate(self, design: Reals, samples: Reals, wanted: Wanted, number: int) -> Outputs:
        command, folder = self._command, self._workspace / str(number)
        responses = select(command.responses, wanted.values, "output")
        requests = dict.fromkeys(command.responses.values(), 0)
        for name, response in responses.items():
            requests[response] = VALUE_AND_GRADIENT if name in wanted.gradients else VALUE
        numbers = [*design.tolist(), *samples[0].tolist()]
        values = command.typed(dict(zip(command.design + command.inputs, numbers, strict=True)))
        words = [command.fields.fill(word, values) for word in command.words]
        with writing(folder):
            decks = self._prepare(folder, values, requests, number)
        try:
            self._run(words, folder)
            self._look_for_failure(folder, decks)
            outputs = self._read(folder, responses, requests)
            for name in command.patterns or () if wanted.others else ():
                if name not in {known_name(each, command.responses) for each in responses}:
                    with suppress(Unreadable):
                        outputs.values |= self._read(folder, {name: name}, requests).values
        except Unreadable as error:
            return Outputs.failed(design, samples, wanted, _described(error, words, folder))
        finally:
            self._refuse_changed_files()
        shutil.rmtree(folder, ignore_errors=True)
        return outputs

    def _prepare(
        self, folder: Path, values: dict[str, float], requests: dict[str, int], number: int
    ) -> dict[Path, bytes]:
        """Make the folder. Returns what was written with this simulation's numbers."""
        command = self._command
        decks = {
            place: command.fields.fill(deck.text, values).encode(deck.encoding)
            for deck in command.decks
            for place in deck.places
        }
        if command.takes_parameters:
            aprepro = command.parameters_format == "aprepro"
            text = parameters_text(values, command.design, requests, number, aprepro)
            decks[PARAMETERS] = text.encode()
        if folder.exists():  # from a failed try, or a killed job
            shutil.rmtree(folder)
        folder.mkdir(parents=True)
        command.layout.make(folder, leaving_out=command.written)
        for place, data in decks.items():
            (folder / place).parent.mkdir(parents=True, exist_ok=True)
            (folder / place).write_bytes(data)
        return decks

    def _run(self, words: list[str], folder: Path) -> None:
        command = self._command
        stdin = folder / command.located(command.stdin) if command.stdin else None
        program = Program(words, folder, self._environment, stdin, command.exit_codes or [0])
        try:
            status = program.run(command.timeout, self._poll, folder / command.result_file)
        except OSError as error:
            raise Unreadable(
                f"the program cannot be started ({error.strerror}); a script needs a first line "
                "such as #!/bin/sh, with Unix line endings"
            ) from None
        if status is None:
            raise Unreadable(f"the program took longer than the timeout of {command.timeout:g} s")
        if status < 0:
            raise Unreadable(f"the program was ended by a signal ({signal.strsignal(-status)})")
        if status not in program.exit_codes:
            raise Unreadable(f"the program exited with status {status}")

    def _look_for_failure(self, folder: Path, decks: dict[Path, bytes]) -> None:
        result, pattern = self._command.result_file, self._command.fail_pattern
        for path in dict.fromkeys(folder / name for name in ("stdout", "stderr", result)):
            if pattern and path.is_file() and (line := log_file.first_line_with(pattern, path)):
                raise Unreadable(
                    f"the program's {path.name} says '{line}', which matches fail_pattern"
                )
        path = folder / result
        if not path.is_file() or (result in decks and path.read_bytes() == decks[result]):
            raise Unreadable(f"the program wrote no {result}")

    def _read(self, folder: Path, responses: dict[str, str], requests: dict[str, int]) -> Outputs:
        """The wanted outputs, whose names in Dakota's files are the `responses`."""
        command, gradients = self._command, dict[str, Reals]()
        path, size = folder / command.result_file, len(command.design)
        if patterns := command.patterns:
            values = {
                own: log_file.last_value(patterns[name], path) for name, own in responses.items()
            }
        else:
            try:
                text = read_text(path, _MAX_RESULTS_BYTES)
            except InputError as error:
                raise Unreadable(str(error).rstrip(".")) from None
            values, gradients = read_results(text, requests, size, size + len(command.inputs))
        if not np.isfinite(np.hstack([*values.values(), *gradients.values()])).all():
            raise Unreadable("the program returned a number that is not finite")
        return Outputs(
            {name: np.array([values[own]]) for name, own in responses.items()},
            {name: gradients[own][None] for name, own in responses.items() if own in gradients},
        )

    def _refuse_changed_files(self) -> None:
        """The run would mix two models."""
        for path, stamp in self._stamps.items():
            if _stamp(path) != stamp:
                raise HornoptError(
                    f"{path} changed while the job was running. Restore the file and use --resume, "
                    "or add --accept-changes. A program must write only within its simulation's "
                    "folder."
                )

    @override
    def discard(self, number: int) -> None:
        shutil.rmtree(self._workspace / str(number), ignore_errors=True)

    @override
    def close(self) -> None:
        for folder in (self._scratch, self._workspace):
            with suppress(OSError):  # it stays if it holds the folders of failures
                folder.rmdir()


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        status = path.stat()
        return status.st_size, status.st_mtime_ns
    return None


def _described(error: Unreadable, words: list[str], folder: Path) -> str:
    lines = [f"{error}.", f"Command: {shlex.join(words)}", f"Folder: {folder}"]
    for name in ("stdout", "stderr"):
        end = log_file.last_lines(folder / name)
        lines += [f"The end of its {name}:", *end] if end else [f"Its {name} is empty."]
    return "\n  ".join(lines)
