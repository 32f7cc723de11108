"""Every finished simulation of a costly model, so that a killed job repeats none.

Each process appends to a file of its own, one line of JSON a piece of work. Nothing is buffered,
and a line that a kill has cut short is passed over.
"""

import json
import os
import re
import shutil
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.files.archive import check_version
from hornopt.files.atomic import plain, writing
from hornopt.robust.model import Costs

FORMAT_VERSION = 1
_NUMBER = re.compile(r'\{"simulation": (\d+)')

Entries = dict[int, list[dict[str, Any]]]


class Journal:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.entries: Entries = {}
        self._file: tuple[int, int] | None = None  # the process that opened it, and its descriptor

    def read(self, first: int) -> Entries:
        """The lines of the simulations from this number on."""
        entries: Entries = {}
        for path in sorted(self.folder.glob("*.jsonl")):
            with path.open(encoding="utf-8", errors="replace") as file:
                for line in file:
                    if (match := _NUMBER.match(line)) and int(match[1]) >= first:
                        with suppress(json.JSONDecodeError):
                            entry = json.loads(line)
                            check_version(path, entry.get("format_version"), FORMAT_VERSION)
                            entries.setdefault(entry["simulation"], []).append(entry)
        return entries

    def find(
        self, number: int, design: Reals, samples: Reals, gradient: bool
    ) -> tuple[Costs, int] | None:
        """The costs, and the number of retries that they took."""
        for entry in self.entries.get(number, ()):
            is_same = entry["design"] == plain(design) and entry["inputs"] == plain(samples)
            if is_same and (entry["gradients"] is not None) == gradient:
                gradients = np.array(entry["gradients"], float) if gradient else None
                failures = {int(row): reason for row, reason in entry["failures"].items()}
                return Costs(np.array(entry["costs"], float), gradients, failures), entry["retries"]
        return None

    def add(
        self,
        number: int,
        design: Reals,
        samples: Reals,
        costs: Costs,
        retries: int,
        seconds: float,
    ) -> None:
        entry = {
            "simulation": number,
            "format_version": FORMAT_VERSION,
            "design": design,
            "inputs": samples,
            "costs": costs.values,
            "gradients": costs.gradients,
            "failures": costs.failures,
            "retries": retries,
            "seconds": round(seconds, 6),
        }
        line = (json.dumps(plain(entry)) + "\n").encode()
        with writing(self.folder):
            if self._file is None or self._file[0] != os.getpid():
                self.folder.mkdir(exist_ok=True)
                path = self.folder / f"{uuid.uuid4().hex[:12]}.jsonl"
                self._file = os.getpid(), os.open(path, os.O_WRONLY | os.O_CREAT, 0o666)
            while line:
                line = line[os.write(self._file[1], line) :]

    def close(self) -> None:
        if self._file:
            os.close(self._file[1])
            self._file = None

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)
