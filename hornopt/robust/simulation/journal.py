"""Every finished simulation, so that a killed job repeats none, and later runs can take them.

Each process appends to a file of its own, one line of JSON a piece of work. Nothing is buffered,
and a line that a kill has cut short is passed over. A long design and its gradients go to binary
files, which the line names. Those are needed only until the run's next snapshot.
"""

import hashlib
import json
import os
import re
import shutil
import uuid
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.files.archive import check_version
from hornopt.files.atomic import plain, writing
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.robust.simulation.model import COST, Finished, Outputs, Piece, is_own_name
from hornopt.robust.simulation.outage import KnownSimulation
from hornopt.robust.simulation.records import Simulations

FORMAT_VERSION = 2
_NUMBER = re.compile(r'\{"simulation": (\d+)')
_UNREADABLE = (OSError, ValueError, EOFError)  # a file of an array that is gone, or cut short

Entry = dict[str, Any]


class Journal:
    """The journal in a folder, which is made by the first `add`.

    Attributes
    ----------
    entries
        What `find` looks in. One rank reads them, and sets them on all.
    reused
        The file of the simulations that were taken from elsewhere.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self._arrays = folder, folder / "arrays"
        self.reused = folder / "reused.npz"
        self.entries: dict[int, list[Entry]] = {}
        self._owner: int | None = None  # the process that opened the file; a worker opens its own
        self._descriptor = -1

    def read(self, first: int) -> dict[int, list[Entry]]:
        """The entries of the simulations from the number `first` on, by their number."""
        entries: dict[int, list[Entry]] = {}
        for path in sorted(self.folder.glob("*.jsonl")):
            with path.open(encoding="utf-8", errors="replace") as file:
                for line in file:
                    if (match := _NUMBER.match(line)) and int(match[1]) >= first:
                        with suppress(json.JSONDecodeError):
                            entry = json.loads(line)
                            check_version(path, entry.get("format_version"), FORMAT_VERSION)
                            entries.setdefault(entry["simulation"], []).append(_migrated(entry))
        return entries

    def find(self, piece: Piece) -> Finished | None:
        """What an earlier job got for exactly this piece. What failed is to be tried again."""
        for entry in self.entries.get(piece.number, ()):
            is_filed, wanted = isinstance(entry["design"], str), piece.wanted
            design = _file_name(piece.design) if is_filed else plain(piece.design)
            is_same = (entry["design"], entry["inputs"]) == (design, plain(piece.samples))
            has_all = entry["outputs"].keys() >= {*wanted.values} and not entry["failures"]
            if is_same and has_all and tuple(entry["gradients"]) == wanted.gradients:
                with suppress(*_UNREADABLE):
                    outputs = Outputs(
                        {name: self._array(rows) for name, rows in entry["outputs"].items()},
                        {name: self._array(rows) for name, rows in entry["gradients"].items()},
                    )
                    return Finished(outputs, entry["retries"], True)
        return None

    def last_number(self) -> int:
        """The highest that a simulation has, or 0."""
        entries = self.read(1).items()
        return max((n + len(each["inputs"]) - 1 for n, own in entries for each in own), default=0)

    def simulations(self) -> Simulations:
        """All that it holds, by their numbers; of long designs, those since the last snapshot.

        A simulation that failed and was tried again counts once.
        """
        parts, array = [], cache(self._array)
        for number, entries in sorted(self.read(1).items()):
            by_failures = sorted(entries, key=lambda each: -len(each["failures"]))
            best = {json.dumps([each["design"], each["inputs"]]): each for each in by_failures}
            for _, entry in sorted(best.items()):
                with suppress(*_UNREADABLE):
                    stored = entry["design"]
                    design = array(stored) if isinstance(stored, str) else self._array(stored)
                    # JSON has null for an infinite input.
                    samples = np.nan_to_num(self._array(entry["inputs"]), nan=np.inf, posinf=np.inf)
                    outputs = {
                        k: self._array(v) for k, v in entry["outputs"].items() if is_own_name(k)
                    }
                    for values in outputs.values():
                        values[list(map(int, entry["failures"]))] = np.nan
                    parts.append(Simulations.at_one_design(design, samples, outputs, number))
        return Simulations.joined(parts)

    def _array(self, stored: Any) -> Reals:
        """From a list of numbers, or from the name of a file."""
        if not isinstance(stored, str):
            return np.array(stored, float)
        array: Reals = np.load(self._arrays / Path(stored).name, allow_pickle=False)
        if _file_name(array) != stored:
            raise ValueError(f"{stored} is damaged")
        return array

    def _filed(self, array: Reals) -> str:
        """Write an array to its own file, unless that is there, and return the name."""
        path = self._arrays / _file_name(array)
        if not path.exists():
            self._arrays.mkdir(parents=True, exist_ok=True)
            np.save(path, array)
        return path.name

    def drop_arrays(self) -> None:
        """Remove the files of long designs and gradients, which a snapshot has made needless."""
        shutil.rmtree(self._arrays, ignore_errors=True)

    def witness(self) -> KnownSimulation | None:
        """The last simulation in the journal that worked, if any did."""
        for _, entries in sorted(self.read(1).items(), reverse=True):
            for entry in (each for each in entries if not each["failures"]):
                with suppress(*_UNREADABLE):
                    design, samples = (self._array(entry[key]) for key in ("design", "inputs"))
                    values = {name: self._array(rows) for name, rows in entry["outputs"].items()}
                    values = {k: v for k, v in values.items() if np.isfinite(v).all()}
                    return KnownSimulation.of(design, samples, Outputs(values))
        return None

    def add(self, piece: Piece, finished: Finished, seconds: float) -> None:
        """Append a piece that took so many seconds."""
        entry = {
            "simulation": piece.number,
            "format_version": FORMAT_VERSION,
            "design": piece.design,
            "inputs": piece.samples,
            "outputs": finished.outputs.values,
            "gradients": finished.outputs.gradients,
            "failures": finished.outputs.failures,
            "retries": finished.retries,
            "seconds": round(seconds, 6),
        }
        with writing(self.folder):
            if piece.design.size > MOST_SMALL:
                gradients = finished.outputs.gradients.items()
                entry["design"] = self._filed(piece.design)
                entry["gradients"] = {name: self._filed(rows) for name, rows in gradients}
            line = (json.dumps(plain(entry)) + "\n").encode()
            if self._owner != os.getpid():
                self.folder.mkdir(parents=True, exist_ok=True)
                path = self.folder / f"{uuid.uuid4().hex[:12]}.jsonl"
                self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
                self._owner = os.getpid()
            while line:
                line = line[os.write(self._descriptor, line) :]

    def close(self) -> None:
        """Close this process's file. A later `add` starts another."""
        if self._owner is not None:
            os.close(self._descriptor)
            self._owner = None

    def set_aside(self) -> None:
        """Move the entries to a subfolder that is never read: they are of an earlier model."""
        with writing(self.folder):
            for path in [*self.folder.glob("*.jsonl"), *self.folder.glob(self.reused.name)]:
                (self.folder / "outdated").mkdir(exist_ok=True)
                path.rename(self.folder / "outdated" / path.name)

    def clear(self) -> None:
        """Remove the folder, with all that it holds."""
        shutil.rmtree(self.folder, ignore_errors=True)


def _file_name(array: Reals) -> str:
    """A digest of the entries."""
    return f"{hashlib.sha1(array.tobytes(), usedforsecurity=False).hexdigest()[:20]}.npy"


def _migrated(entry: Entry) -> Entry:
    """Version 1 knew one output, the cost."""
    if entry["format_version"] > 1:
        return entry
    gradients = {} if entry["gradients"] is None else {COST: entry["gradients"]}
    return entry | {"outputs": {COST: entry["costs"]}, "gradients": gradients}
