"""The folder of an optimisation run. docs/formats.md lists its files."""

from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.core.errors import InputError
from hornopt.files.atomic import write_json, write_text, writing
from hornopt.files.tables import csv_text
from hornopt.optimize.checkpoint import read_checkpoint, refuse_changes, save_checkpoint
from hornopt.optimize.driver import Run
from hornopt.optimize.history import COLUMNS, WHOLE_COLUMNS
from hornopt.robust.journal import Journal
from hornopt.robust.search import Search
from hornopt.studies.case import BaseCase, Tables
from hornopt.studies.case_file import case_text, load_as
from hornopt.studies.designs import history_headings
from hornopt.studies.folders import read_record, refuse_to_overwrite, versions

FORMAT_VERSION = 1
_LIMITS = ("iterations", "budget")


def with_later_settings(saved: dict[str, Any]) -> dict[str, Any]:
    """Release 0.1.0 stored no setting for what it could not change."""
    objective = {"risk": "mean-std", "level": None} | saved.get("objective", {})
    return {"model": {"kind": "horn"}, "constraints": None} | saved | {"objective": objective}


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.record, self.case = path / "run.json", path / "case.toml"
        self.checkpoint, self.history = path / "checkpoint.npz", path / "history.csv"
        self.result, self.simulations = path / "result.json", path / "simulations"
        self.journal = Journal(path / "journal")

    def read_json(self, path: Path) -> dict[str, Any]:
        if not path.exists():
            raise InputError(
                f"{self.path} is not the folder of a run: it has no {path.name}. "
                "Give the --out of `hornopt optimize`."
            )
        return read_record(path, FORMAT_VERSION)

    @property
    def has_case(self) -> bool:
        """Whether a job has got so far as to leave its case here."""
        return self.checkpoint.exists() or (self.record.exists() and self.case.exists())

    def continued[C: BaseCase](self, stored: C, overrides: Tables) -> C:
        """The folder's own case. Flags may change its limits alone."""
        given = overrides["optimizer"]
        if (method := given["method"]) and method.lower() != stored.optimizer.method:
            # Said first, because another method would only complain of the stored options.
            refuse_changes(self.path, {"method": stored.optimizer.method}, {"method": method})
        replaced = set(_LIMITS) if any(given[limit] is not None for limit in _LIMITS) else set()
        kept = stored.model_dump(exclude={"optimizer": replaced}, exclude_none=True)
        return load_as(type(stored), kept, None, **overrides)

    def open(self, case: BaseCase, resume: bool, ranks: int) -> dict[str, Any] | None:
        """Take the folder for this case, and return the snapshot to continue from, if any."""
        snapshot, settings = None, case.fixed_settings()
        earlier = self.read_json(self.record) if self.record.exists() else {}
        if self.checkpoint.exists() or (earlier and self.journal.folder.exists()):
            if not resume:
                raise InputError(
                    f"{self.path} holds an earlier run; continue it with --resume, "
                    "or choose another --out"
                )
            stored = read_checkpoint(self.checkpoint) if self.checkpoint.exists() else earlier
            refuse_changes(self.path, with_later_settings(stored["settings"]), settings)
            snapshot = stored.get("snapshot")
        else:
            # With a record, the rest is from a job of ours that ended before its first result.
            ours = () if earlier else (self.case, self.journal.folder, self.simulations)
            names = [self.history.name, *_outcomes(case), *(path.name for path in ours)]
            refuse_to_overwrite(self.path, names)
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        jobs = earlier.get("jobs", []) if snapshot else []
        jobs.append({"started": started, "ranks": ranks, "versions": versions()})
        record: dict[str, Any] = {"format_version": FORMAT_VERSION, "seed": case.optimizer.seed}
        record |= {"versions": jobs[-1]["versions"], "jobs": jobs, "settings": settings}
        write_json(self.record, record)
        write_text(self.case, case_text(case, self.path))
        return snapshot

    def start_history(self, case: BaseCase, run: Run) -> None:
        """Write the rows of the checkpoint, which a killed job may not have reached."""
        header = [*COLUMNS, *history_headings(case.names)]
        write_text(self.history, csv_text([header, *map(_cells, run.history.rows)]))

    def save(self, case: BaseCase, settings: dict[str, Any], search: Search) -> None:
        save_checkpoint(self.checkpoint, settings, search.snapshot())
        if len(search.run.history) == 1:
            self.start_history(case, search.run)
            return
        with writing(self.history), self.history.open("a", encoding="utf-8") as file:
            file.write(csv_text([_cells(search.run.history.rows[-1])]))

    def drop_outcomes(self, case: BaseCase) -> None:
        """A run that moves on outdates its earlier result and pictures."""
        for pattern in _outcomes(case):
            for path in self.path.glob(pattern):
                with writing(path):
                    path.unlink(missing_ok=True)


def _outcomes(case: BaseCase) -> list[str]:
    return ["result.json", "report.html", *case.outcomes]


def _cells(row: np.ndarray) -> list[float]:
    whole = {COLUMNS.index(name) for name in WHOLE_COLUMNS}
    return [int(value) if i in whole else value for i, value in enumerate(row.tolist())]
