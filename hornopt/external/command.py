"""How an outside program is run: its words, decks and files, and what is wrong with them."""

import itertools
import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hornopt.core.errors import InputError
from hornopt.core.names import known_name
from hornopt.external.fields import BRACES, DeckField, FieldSyntax
from hornopt.external.layout import Layout, is_binary, is_script, mentioned_in, place_of
from hornopt.files.text import WIDE_ENCODINGS, find_encoding, normalised, read_bytes
from hornopt.robust.simulation.model import COST

log = logging.getLogger(__name__)

PARAMETERS, RESULTS = Path("params.in"), Path("results.out")
_MAX_TEMPLATE_BYTES = 100_000_000
_OUTPUT_FLAGS = ("-o", "--out", "--output")
_TEMPLATE_SUFFIXES = (".template", ".tmpl", ".tpl")


class Deck(NamedTuple):
    """A template: its name in the case, its text and encoding, and where it goes once filled."""

    name: str
    text: str
    encoding: str
    places: set[Path]


@dataclass(frozen=True)
class Command:
    """The names of the design, the inputs and the outputs, and the other keys of [model].

    Attributes
    ----------
    whole_inputs
        Those that have only whole values.
    counts
        Those of them that come from a distribution, such as a seed.
    """

    design: list[str]
    inputs: list[str]
    outputs: list[str]
    whole_inputs: list[str]
    counts: list[str]
    folder: str
    gradient: bool
    timeout: float | None
    command: list[str]
    response: str
    parameters_format: str | None
    integers: list[str] | None
    template: str | list[str] | None
    input_file: str | None
    delimiters: Sequence[str] | None
    stdin: str | None
    pattern: str | dict[str, str] | None
    fail_pattern: str | None
    output_file: str | None
    exit_codes: list[int] | None
    files: list[str] | None
    links: list[str] | None

    # Decks and fields.

    @cached_property
    def fields(self) -> FieldSyntax:
        """Finds and fills the fields of the design and the inputs.

        A name that has a field in its own spelling has none in another letter case. That one is the
        program's own, as the last in SPICE's `.param R={r}` and `R1 1 2 {R}`.
        """
        names, delimiters = self.design + self.inputs, self.delimiters or BRACES
        strict = FieldSyntax(names, delimiters, exact=set(names))
        spelt = {field.name for text in self._texts for field in strict.find(text)}
        return FieldSyntax(names, delimiters, exact=spelt)

    @property
    def _texts(self) -> list[str]:
        return [*self.command, *(deck.text for deck in self.decks)]

    @cached_property
    def decks(self) -> list[Deck]:
        """The templates. One that cannot be read raises an `InputError`."""
        names = [self.template] if isinstance(self.template, str) else self.template or []
        return [
            Deck(name, *_read_deck(Path(self.folder, name)), self._deck_places(name, len(names)))
            for name in names
        ]

    def _deck_places(self, name: str, count: int) -> set[Path]:
        """Its own, and that of each copy of it. A lone one is also found by its last part."""
        if self.input_file:
            return {place_of(self.input_file)}
        source, layout = Path(self.folder, name).resolve(), self._listed
        places = {place for place, each in layout.files() if each.resolve() == source}
        places.add(place_of(name))
        places = {p.with_suffix("") if p.suffix in _TEMPLATE_SUFFIXES else p for p in places}
        short = Path(min(places).name)
        is_folder = any(short in place.parents for place in (*layout.sources, *places))
        return places if count > 1 or is_folder else places | {short}

    @cached_property
    def used_fields(self) -> list[DeckField]:
        """Those in the words and the decks."""
        return list(dict.fromkeys(each for text in self._texts for each in self.fields.find(text)))

    @property
    def takes_parameters(self) -> bool:
        """Whether the program gets Dakota's parameters file, as it does if it has no field."""
        return not (self.decks or self.used_fields)

    @cached_property
    def _integer_inputs(self) -> set[str]:
        """A fixed or a measured number keeps its point in a field, since a deck may need that."""
        if self.integers is not None:
            return {known_name(name, self.inputs) for name in self.integers}
        return set(self.whole_inputs if self.takes_parameters else self.counts)

    def typed(self, values: Mapping[str, float]) -> dict[str, float]:
        """The values by name, with an `int` for each that the program gets as an integer.

        A file of samples may give such an input a fraction, which is kept.
        """
        return {
            name: int(value) if name in self._integer_inputs and value.is_integer() else value
            for name, value in values.items()
        }

    # Files and words.

    @property
    def result_file(self) -> Path:
        """Where the cost is read, within a simulation's folder."""
        return RESULTS if self.pattern is None else place_of(self.output_file or "stdout")

    @property
    def patterns(self) -> dict[str, str]:
        """For each output, the pattern that finds it; none if there is a results file."""
        if isinstance(self.pattern, str):
            return {self.outputs[0]: self.pattern}
        return {known_name(name, self.outputs): each for name, each in (self.pattern or {}).items()}

    @property
    def responses(self) -> dict[str, str]:
        """For each output, its name in Dakota's files."""
        return {name: self.response if self.outputs == [COST] else name for name in self.outputs}

    @cached_property
    def written(self) -> set[Path]:
        """The places that each simulation fills itself, so that nothing old may be put there."""
        decks = {place for deck in self.decks for place in deck.places}
        own = {self.result_file, Path("stdout"), Path("stderr")}
        return decks | own | ({PARAMETERS} if self.takes_parameters else set())

    @cached_property
    def _listed(self) -> Layout:
        return Layout.of(Path(self.folder), self.files or (), self.links or ())

    @cached_property
    def _named_files(self) -> dict[str, Path]:
        """The arguments, and the standard input, that name a file of the user's."""
        words = [*self.command[1:], *filter(None, [self.stdin])]
        paths = {word: Path(os.path.abspath(Path(self.folder, word))) for word in words}  # noqa: PTH100 - keeps links
        return {
            word: path
            for word, path in paths.items()
            if os.path.isfile(path) and Path(word) not in self.written  # noqa: PTH113 - never raises
        }

    @cached_property
    def scripts(self) -> dict[str, Path]:
        """The program, and an interpreter's script. They stay with their neighbours."""
        found = {}
        for word in self.command[:1]:
            program = Path(os.path.abspath(Path(self.folder, word)))  # noqa: PTH100
            if os.sep in word or os.path.isfile(program):  # noqa: PTH113
                found[word] = program
        # After a script, or after the design, a name that looks like code may well be an output.
        can_interpret = not (found and is_script(*found.values()))
        for before, word in itertools.pairwise(self.command):
            if self.fields.find(before):
                break
            path = self._named_files.get(word)
            is_copied = os.sep not in word and Path(word) in self._listed.sources
            if path and can_interpret and before not in _OUTPUT_FLAGS and not is_copied:
                if is_script(path) or is_binary(path):
                    found[word], can_interpret = path, not is_script(path)
            elif not path and shutil.which(word):
                can_interpret = True
        return found

    @cached_property
    def _data_files(self) -> dict[str, Path]:
        """The other files that words name. A program may write to them, so it gets copies."""
        named = self._named_files.items()
        return {w: path for w, path in named if w not in self.scripts and not Path(w).is_absolute()}

    @cached_property
    def layout(self) -> Layout:
        """The `files` and `links`, the data that words name, and the files which those mention."""
        listed = self._listed
        layout = Layout(dict(listed.sources), set(listed.linked), list(listed.problems))
        for word, path in self._data_files.items():
            if Path(word) not in listed.sources:
                layout.add(place_of(word), path, "command")
                for name, other in mentioned_in(path).items():  # such as a deck's includes
                    if not layout.holds(place := place_of(word).parent / name):
                        layout.add(place, other, "command")
        return layout

    def located(self, word: str) -> str:
        """A word as the program needs it in a simulation's folder."""
        if word in self._data_files and ".." in Path(word).parts:
            return str(place_of(word))
        return str(self.scripts.get(word, word))

    @cached_property
    def words(self) -> list[str]:
        """The program and its arguments, with their fields still to be filled."""
        files = [PARAMETERS] * self.takes_parameters + [RESULTS] * (self.pattern is None)
        return [*map(self.located, self.command), *map(str, files)]

    def model_files(self) -> dict[str, Path]:
        """All of the user's files that a simulation is known to depend on, by their names."""
        copied = [path for place, path in self.layout.files() if place not in self.written]
        named = {os.path.relpath(path, self.folder): path for path in copied}
        named |= {os.path.normpath(word): path for word, path in self.scripts.items()}
        named |= {w: path for w, path in self._named_files.items() if Path(w).is_absolute()}
        return named | {deck.name: Path(self.folder, deck.name) for deck in self.decks}

    # What is wrong.

    def problems(self, usual: Mapping[str, float]) -> Iterator[str]:
        """One line for each fault: "key: the cause; the fix". The `usual` values must fit."""
        try:
            _ = self.decks
        except InputError as error:
            yield f"template: {error}"
            return
        yield from self._program_problems()
        yield from self._parameter_problems()
        yield from self._field_problems(self.typed(usual))
        yield from self._file_problems()
        yield from self._pattern_problems()

    def _program_problems(self) -> Iterator[str]:
        if not self.command:
            yield 'command: missing; give the program and its arguments, as in ["./simulate.sh"]'
        elif not shutil.which(program := self.words[0]):
            if Path(program).is_file():
                yield f"command: {program} cannot be run; make it executable with chmod +x"
            else:
                yield f"command: {program} is not found; paths are relative to the case file"

    def _parameter_problems(self) -> Iterator[str]:
        if self.parameters_format and not self.takes_parameters:
            yield (
                "parameters_format: no parameters file is written for a program that gets its "
                "values through template fields; remove this key"
            )
        for name in self.integers or ():
            if known_name(name, self.inputs) not in self.whole_inputs:
                yield (
                    f"integers: '{name}' is not an input with only integer values; remove it from "
                    "the list, or write its value without a decimal point"
                )

    def _field_problems(self, usual: Mapping[str, float]) -> Iterator[str]:
        opening, closing = self.delimiters or BRACES
        for field in self.used_fields:
            try:
                field.filled(usual.get(field.name, 1.0))
            except InputError as error:
                yield f"template: {error}"
            except ValueError:
                better = f"{opening}{field.name}:.8e{closing}"
                yield f"template: {field.text} does not have a valid number format; try {better}"
        missing = set(self.design) - {field.name for field in self.used_fields}
        if missing and not self.takes_parameters:
            wanted = f"{opening}{min(missing, key=self.design.index)}{closing}"
            yield (
                f"template: there is no field {wanted}, so the program never gets that variable; "
                "add the field"
            )

    def _file_problems(self) -> Iterator[str]:
        yield from self.layout.problems
        for key, own in (("input_file", self.input_file), ("output_file", self.output_file)):
            if own and (Path(own).is_absolute() or ".." in Path(own).parts):
                yield f"{key}: must be inside the simulation's own folder; give a plain file name"
        if self.input_file and len(self.decks) != 1:
            yield (
                "input_file: names the filled-in template, so there must be exactly one template; "
                "give one template, or remove input_file"
            )
        places = [place for deck in self.decks for place in deck.places]
        for place in sorted(set(places)):
            if places.count(place) > 1 or self.layout.sources.get(place, Path(os.devnull)).is_dir():
                yield (
                    f"template: {place} is also the path of a folder or of another template; "
                    "rename one of them"
                )
        if self.stdin and place_of(self.stdin) not in places:
            if any(place_of(deck.name) == place_of(self.stdin) for deck in self.decks):
                yield (
                    f"stdin: {self.stdin} is the template itself; give the name of the filled-in "
                    "file"
                )
            elif not (self.stdin in self._named_files or self._is_laid_out(Path(self.stdin))):
                yield (
                    f"stdin: there is no {self.stdin}; give the name of a filled-in template, or "
                    "of an existing file"
                )

    def _is_laid_out(self, place: Path) -> bool:
        return place in self.layout.sources or (place == PARAMETERS and self.takes_parameters)

    def _pattern_problems(self) -> Iterator[str]:
        if self.output_file and self.pattern is None:
            yield "output_file: names the file that `pattern` searches; give a pattern too"
        if self.gradient and self.pattern is not None:
            yield (
                "gradient: a pattern can read only a value, not a gradient; make the program write "
                "a results file instead"
            )
        if len(set(self.outputs)) < len(self.outputs) or not self.outputs:
            yield "outputs: name each output once"
            return
        is_repeated = isinstance(self.pattern, dict) and len(self.pattern) > len(self.patterns)
        if is_repeated or (self.pattern is not None and self.patterns.keys() != set(self.outputs)):
            yield r"pattern: give one for each output, as in pattern = { drag = 'drag = (\S+)' }"
        keyed = [("pattern", each) for each in self.patterns.values()]
        for key, pattern in (*keyed, ("fail_pattern", self.fail_pattern)):
            try:
                groups = 1 if pattern is None else re.compile(pattern).groups
            except re.error as error:
                yield f"{key}: is not a valid regular expression ({error})"
            else:
                if key == "pattern" and groups != 1:
                    yield r"pattern: must have one group, around the number, as in 'drag = (\S+)'"

    def warn_of_slips(self, usual: Mapping[str, float]) -> None:
        """Log what is allowed, but seldom meant. There is a `usual` value for each name."""
        used = {field.name for field in self.used_fields}
        if not self.takes_parameters and (unused := [n for n in self.inputs if n not in used]):
            log.warning(
                "No template field passes these inputs to the program: %s. Check their spelling.",
                ", ".join(unused),
            )
        for deck in self.decks:
            if missed := self.fields.near_misses(deck.text):
                log.warning(
                    f"In {deck.name}, {', '.join(missed[:3])} is not a template field, and is left "
                    "unchanged. A field holds just an exact name, with an optional format. If the "
                    "braces are part of the program's own syntax, set model.delimiters."
                )
        for field in self.used_fields:
            if field.is_too_coarse_for(value := usual[field.name]):
                text = field.filled(value).strip()
                log.warning(f"{field.text} writes {value:g} as {text}; give the field more digits.")


def _read_deck(path: Path) -> tuple[str, str]:
    """A template's text, and an encoding that gives back every other byte as it was."""
    data = read_bytes(path, _MAX_TEMPLATE_BYTES)
    encoding = find_encoding(data)
    if encoding in WIDE_ENCODINGS:  # few programs read UTF-16
        return normalised(data.decode(encoding)), "utf_8"
    return data.decode(encoding), encoding
