"""Which of the user's files go where in a simulation's folder."""

import glob
import os
import re
import shutil
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

_NEVER_COPIED = re.compile(r"\.git|\.venv|__pycache__|slurm-[\d_]+\.out")
_COMMAND_CASE = re.compile(rb"(?ims)^\s*\[model\].*^\s*command\s*=")
_SCRIPT_SUFFIXES = {".awk", ".bash", ".jar", ".jl", ".js", ".lua", ".m", ".pl", ".py", ".r", ".rb"}
_SCRIPT_SUFFIXES |= {".sh", ".tcl"}
_BINARY_MARKS = (b"\x7fELF", b"\xcf\xfa\xed\xfe", b"\xca\xfe\xba\xbe")  # and Mach-O's two
_FILE_NAME = re.compile(r"[\w./-]*\w\.\w*[^\W\d]\w*")
_LONGEST_NAME, _MOST_SEARCHED_BYTES = 200, 2_000_000


def place_of(name: str) -> Path:
    """A path relative to the case keeps its place. Of any other, the last part is left."""
    path = Path(os.path.normpath(name))
    return Path(path.name) if path.is_absolute() or ".." in path.parts else path


def _head(path: Path, size: int) -> bytes:
    with suppress(OSError), path.open("rb") as file:
        return file.read(size)
    return b""


def is_script(path: Path) -> bool:
    """Whether a file is one, by its suffix or its first line."""
    return path.suffix.lower() in _SCRIPT_SUFFIXES or _head(path, 2) == b"#!"


def is_binary(path: Path) -> bool:
    """Whether a file is a compiled program."""
    return _head(path, 4) in _BINARY_MARKS


def mentioned_in(deck: Path) -> dict[Path, Path]:
    """The files in a deck's folder that it names, directly or through others, by relative path."""
    found: dict[Path, Path] = {}
    unread = [deck]
    while unread:
        text = _head(unread.pop(), _MOST_SEARCHED_BYTES).decode(errors="replace")
        for word in {word for word in re.split(r"[^\w./-]+", text) if len(word) < _LONGEST_NAME}:
            name, path = Path(word), deck.parent / word
            is_new = _FILE_NAME.fullmatch(word) and place_of(word) == name and name not in found
            if is_new and os.path.isfile(path) and not _is_about_the_job(path):  # noqa: PTH113
                found[name] = path
                unread.append(path)
    return dict(sorted(found.items()))


@dataclass
class Layout:
    """The files and folders that each simulation starts with.

    Attributes
    ----------
    sources
        For each place in the simulation's folder, the user's file or folder that it stands for.
    linked
        The places that get a link, and no copy.
    problems
        One line for each entry that cannot be laid out: "key: the cause; the fix".
    """

    sources: dict[Path, Path] = field(default_factory=dict)
    linked: set[Path] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, folder: Path, files: Sequence[str], links: Sequence[str]) -> "Layout":
        """From the names and globs of `files` and `links`, which are relative to `folder`.

        A name with a folder in it is also found by its last part alone, unless that is ambiguous.
        Release 0.2.0 put it only there.
        """
        layout, named = cls(), []
        for key, names in (("files", files), ("links", links)):
            for name in names:
                is_there = (folder / name).exists()
                found = [name] if is_there else glob.glob(name, root_dir=folder, recursive=True)  # noqa: PTH207
                if not found:
                    layout.problems.append(
                        f"{key}: there is no {name}; paths are relative to the case file"
                    )
                for each in sorted(found):
                    if is_there or not _is_about_the_job(folder / each):
                        layout.add(place_of(each), folder / each, key)
                named += [(place_of(name), folder / name, key)] * is_there
        uses = Counter(place.name for place, _, _ in named)
        for place, source, key in named:
            if uses[place.name] == 1 and not layout.holds(Path(place.name)):
                layout.add(Path(place.name), source, key)
        return layout

    def holds(self, place: Path) -> bool:
        """Whether anything is laid out at this place, or within it."""
        return any(each.is_relative_to(place) for each in self.sources)

    def add(self, place: Path, source: Path, key: str) -> None:
        """Lay out a file, or a folder with all that is in it. `key` is the setting that asks."""
        earlier = self.sources.setdefault(place, source)
        if source.is_dir() and earlier.is_dir():
            above = {parent.resolve() for parent in (source, *source.parents)}
            for path in sorted(source.iterdir()):
                if path.exists() and path.resolve() not in above and not _is_about_the_job(path):
                    self.add(place / path.name, path, key)
        elif earlier.resolve() != source.resolve():
            self.problems.append(
                f"{key}: {earlier} and {source} would both become {place} in the simulation's "
                "folder; rename one"
            )
        elif key == "links":
            self.linked.add(place)

    def files(self) -> Iterator[tuple[Path, Path]]:
        """The place and the source of each file."""
        return ((place, source) for place, source in self.sources.items() if source.is_file())

    def make(self, folder: Path, leaving_out: set[Path]) -> None:
        """Fill a simulation's folder. Linked folders are its own too, so new files stay in it."""
        for place, source in self.sources.items():
            target = folder / place
            target.parent.mkdir(parents=True, exist_ok=True)
            if source.is_dir():
                target.mkdir(exist_ok=True)
            elif place in leaving_out:
                continue
            elif place in self.linked:
                target.symlink_to(source)
            else:
                shutil.copy2(source, target)


def _is_about_the_job(path: Path) -> bool:
    """Whether something in a copied folder is a run, a case, a job's log, or a tool's own store."""
    if _NEVER_COPIED.fullmatch(path.name):
        return True
    with suppress(OSError):
        if path.is_dir():
            is_run = (path / "run.json").exists() and (path / "case.toml").exists()
            return is_run or path.name == "runs" or (path / ".lock").exists()
        if path.suffix == ".toml":
            return bool(_COMMAND_CASE.search(path.read_bytes()))
        return not path.is_file() or any(os.path.samestat(path.stat(), os.fstat(n)) for n in (1, 2))
    return False
