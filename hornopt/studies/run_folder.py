"""The folder of an optimisation run. docs/formats.md lists its files."""

from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from hornopt.errors import InputError
from hornopt.files.atomic import write_json, write_text, writing
from hornopt.files.tables import csv_text
from hornopt.horn.case import Case
from hornopt.horn.case_file import case_text, load_case
from hornopt.optimize.checkpoint import (
    load_checkpoint,
    refuse_changes,
    save_checkpoint,
)
from hornopt.optimize.driver import Run
from hornopt.optimize.history import COLUMNS, WHOLE_COLUMNS
from hornopt.studies.folders import read_record, refuse_to_overwrite, versions
from hornopt.studies.plan import LIMITS, fixed_settings

FORMAT_VERSION = 1
PICTURES = {
    "convergence.png": "Convergence",
    "flare.png": "The flare before and after",
    "pressure.png": "The pressure field",
    "reflection.png": "Reflection against wave number",
}
_OUTCOMES = ("result.json", "field.vtu", "reflection.csv", "report.html", *PICTURES)


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.record, self.case = path / "run.json", path / "case.toml"
        self.checkpoint, self.history = path / "checkpoint.npz", path / "history.csv"
        self.result = path / "result.json"

    def read_json(self, path: Path) -> dict[str, Any]:
        if not path.exists():
            raise InputError(
                f"{self.path} is not the folder of a run: it has no {path.name}. "
                "Give the --out of `hornopt optimize`."
            )
        return read_record(path, FORMAT_VERSION)

    def stored_case(self, overrides: Mapping[str, Mapping[str, Any]]) -> Case | None:
        """The case to resume with when none is named. Flags may change its limits alone."""
        if not self.checkpoint.exists():
            return None
        stored, given = load_case(self.case), overrides["optimizer"]
        if (method := given["method"]) and method.lower() != stored.optimizer.method:
            # Said first, because another method would only complain of the stored options.
            refuse_changes(self.path, {"method": stored.optimizer.method}, {"method": method})
        replaced = {name for name in LIMITS if any(given[limit] is not None for limit in LIMITS)}
        kept = stored.model_dump(exclude={"optimizer": replaced}, exclude_none=True)
        return load_case(kept, **overrides)

    def open(self, case: Case, resume: bool, ranks: int) -> dict[str, Any] | None:
        """Take the folder for this case, and return the snapshot to continue from, if any."""
        snapshot = None
        jobs: list[dict[str, Any]] = []
        if self.checkpoint.exists():
            if not resume:
                raise InputError(
                    f"{self.path} holds an earlier run; continue it with --resume, "
                    "or choose another --out"
                )
            snapshot = load_checkpoint(self.checkpoint, fixed_settings(case))
            jobs = self.read_json(self.record).get("jobs", []) if self.record.exists() else []
        else:
            refuse_to_overwrite(self.path, [self.history.name, *_OUTCOMES])
            if self.record.exists():
                self.read_json(self.record)  # ours, from a job that ended before its first solve
            else:
                refuse_to_overwrite(self.path, [self.case.name])
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        jobs.append({"started": started, "ranks": ranks, "versions": versions()})
        record = {"format_version": FORMAT_VERSION, "seed": case.optimizer.seed}
        write_json(self.record, record | {"versions": jobs[-1]["versions"], "jobs": jobs})
        write_text(self.case, case_text(case))
        return snapshot

    def start_history(self, run: Run) -> None:
        """Write the rows of the checkpoint, which a killed job may not have reached."""
        stations = [f"b{i + 1}" for i in range(run.task.start.size)]
        write_text(self.history, csv_text([[*COLUMNS, *stations], *map(_cells, run.history.rows)]))

    def save(self, case: Case, run: Run) -> None:
        save_checkpoint(self.checkpoint, fixed_settings(case), run.snapshot())
        if len(run.history) == 1:
            self.start_history(run)
            return
        with writing(self.history), self.history.open("a", encoding="utf-8") as file:
            file.write(csv_text([_cells(run.history.rows[-1])]))

    def drop_outcomes(self) -> None:
        """A run that moves on outdates its earlier result and pictures."""
        for name in _OUTCOMES:
            with writing(self.path / name):
                (self.path / name).unlink(missing_ok=True)


def _cells(row: np.ndarray) -> list[float]:
    whole = {COLUMNS.index(name) for name in WHOLE_COLUMNS}
    return [int(value) if i in whole else value for i, value in enumerate(row.tolist())]
