"""The folder of an optimisation run. docs/reference/formats.md lists its files."""

import logging
import math
from collections.abc import Iterable
from datetime import datetime
from pathlib import Path
from typing import Any, override

from hornopt.core.arrays import Reals
from hornopt.core.errors import InputError
from hornopt.files.atomic import write_json, write_text, writing
from hornopt.files.checksum import checksum
from hornopt.files.tables import csv_text
from hornopt.optimize.run.checkpoint import read_checkpoint, refuse_changes, save_checkpoint
from hornopt.optimize.run.history import COLUMNS, HOLDS, WHOLE_COLUMNS, History
from hornopt.robust.reuse.sources import RUN_RECORD
from hornopt.robust.sampling.kinds import ADAPTIVE
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.store import Snapshot, Store
from hornopt.studies.case import BaseCase, Tables
from hornopt.studies.case_file import case_text, load_as
from hornopt.studies.designs import history_headings
from hornopt.studies.folders import read_record, refuse_to_overwrite, versions
from hornopt.studies.migrations import migrated_settings
from hornopt.studies.model_changes import RUN_VERSION, changed_files, checksums_of, is_beside_case
from hornopt.studies.study import Context

log = logging.getLogger(__name__)

FORMAT_VERSION = RUN_VERSION
_LIMITS = {"iterations", "budget"}


class RunFolder:
    """The paths within a run's folder, and reading what is there."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.record, self.case = path / "run.json", path / "case.toml"
        self.checkpoint, self.history = path / RUN_RECORD, path / "history.csv"
        self.result, self.report = path / "result.json", path / "report.html"
        self.journal, self.simulations = path / "journal", path / "simulations"

    def read_json(self, path: Path) -> dict[str, Any]:
        """The `record` or the `result`."""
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
        """The folder's own case, under flags. One that gives a limit replaces both limits."""
        given = overrides["optimizer"]
        if (method := given["method"]) and method.lower() != stored.optimizer.method:
            # Said first, because another method would only complain of the stored options.
            refuse_changes(self.path, {"method": stored.optimizer.method}, {"method": method})
        replaced = _LIMITS if any(given[limit] is not None for limit in _LIMITS) else set()
        kept = stored.model_dump(
            exclude={"optimizer": replaced}, exclude_none=True, exclude_unset=True
        )
        if stored.objective.sampling == ADAPTIVE and not stored.objective.own_samples:
            kept["objective"].pop("samples", None)  # release 0.2.0 wrote the default there
        return load_as(type(stored), kept, None, **overrides)

    def as_begun(self, case: BaseCase) -> Tables:
        """What keeps the meaning that the case had when the run began.

        Release 0.2.0 passed over a case's `samples`, and sampled adaptively.
        """
        if not self.record.exists():
            return {}
        settings = self.read_json(self.record).get("settings", {})
        objective, stored = case.objective, settings.get("objective", {})
        was_passed_over = (
            case.optimizer.method == "auto"
            and objective.own_samples
            and not objective.sampling
            and (stored.get("sampling"), stored.get("samples")) == (ADAPTIVE, objective.own_samples)
        )
        adaptive = {"objective": {"sampling": ADAPTIVE}} if was_passed_over else {}
        return case.as_stored(settings) | adaptive


class FolderStore(Store):
    """A run's folder as its store. It keeps the record, the case and history.csv up to date too.

    Parameters
    ----------
    folder
        It exists, and this job holds its lock.
    case
        The resolved case.
    files
        The names or patterns of what the model draws at the end.
    resume
        Whether an earlier run there is to go on. If not, it is refused.
    accepts_changes
        Whether it goes on even if the model's files have changed.
    context
        The record keeps the number of ranks, and the name of the case with which the run began.
    """

    def __init__(
        self,
        folder: RunFolder,
        case: BaseCase,
        files: Iterable[str],
        resume: bool,
        accepts_changes: bool,
        context: Context,
    ) -> None:
        self._folder, self._case, self._resume, self._context = folder, case, resume, context
        self._conclusions = [folder.result.name, folder.report.name, *files]
        self._settings = case.fixed_settings()
        self._rows_at_opening, self.accepts_changes = 1, accepts_changes
        self._record: dict[str, Any] = {}
        self._checkpoint: dict[str, Any] = {}
        self._checksums: dict[str, int | None] = {}
        self._jobs: list[dict[str, Any]] = []
        self._has_saved, self._has_requirements = False, bool(case.stated_requirements)
        self.journal = Journal(folder.journal)

    @override
    def open(self) -> Snapshot | None:
        folder = self._folder
        record = folder.read_json(folder.record) if folder.record.exists() else {}
        self._checksums = checksums_of(self._case)
        if not (folder.checkpoint.exists() or (record and folder.journal.exists())):
            # With a record, the rest is from a job of ours that ended before its first result.
            others = [] if record else [folder.case, folder.journal, folder.simulations]
            names = [folder.history.name, *self._conclusions, *(path.name for path in others)]
            refuse_to_overwrite(folder.path, names)
            return None
        if not self._resume:
            raise InputError(
                f"{folder.path} holds an earlier run; continue it with --resume, "
                "or choose another --out"
            )
        self._record = record
        self._checkpoint = read_checkpoint(folder.checkpoint) if folder.checkpoint.exists() else {}
        stored = migrated_settings((self._checkpoint or record)["settings"], self._settings)
        advice = (
            f"To resume, restore those settings. Or start a new run with another --out; if the "
            f"model is the same, add --reuse {folder.path} to use this run's simulations."
        )
        refuse_changes(folder.path, stored, self._settings, advice)
        snapshot: Snapshot | None = self._checkpoint.get("snapshot")
        return snapshot

    @override
    def file_changes(self) -> list[str]:
        return changed_files([self._record, self._checkpoint], self._checksums)

    @override
    def begin(self) -> None:
        folder, snapshot = self._folder, self._checkpoint.pop("snapshot", None)
        started = datetime.now().astimezone().isoformat(timespec="seconds")
        job = {"started": started, "ranks": self._context.team.size, "versions": versions()}
        self._jobs = [*(self._record.get("jobs", []) if snapshot else []), job]
        known = self._record.get("checksums", {})
        self._checksums |= {name: None for name in known if known[name] is None}
        self._write_record()
        write_text(folder.case, case_text(self._case, folder.path))
        if snapshot:
            rows = snapshot["history"]
            log.info("Resuming %s after iteration %d.", folder.path, len(rows) - 1)
            self._write_history(snapshot)  # a killed job may not have reached the last
            self._rows_at_opening = len(rows)

    def _forget_written_files(self) -> None:
        """A file that is given by its whole path, and that simulations change, is their output."""
        for name, known in self._checksums.items():
            path = Path(name)
            if (
                not is_beside_case(name)
                and known is not None
                and not (path.exists() and checksum(path) == known)
            ):
                self._checksums[name] = None
                self._write_record()

    def _write_record(self) -> None:
        record = {
            "format_version": FORMAT_VERSION,
            "case": self._record.get("case", self._context.case_name),
            "seed": self._case.optimizer.seed,
            "versions": self._jobs[-1]["versions"],
            "jobs": self._jobs,
            "settings": self._settings,
            "checksums": self._checksums,
        }
        write_json(self._folder.record, record)

    @override
    def write(self, snapshot: Snapshot) -> None:
        path = self._folder.checkpoint
        save_checkpoint(path, self._settings, snapshot, checksums=self._checksums)

    @override
    def save(self, snapshot: Snapshot) -> None:
        folder, rows = self._folder, snapshot["history"]
        if len(rows) == self._rows_at_opening + 1:
            self._drop_conclusions()
        if not self._has_saved:
            self._forget_written_files()
            self._has_saved = True
        self.write(snapshot)
        if len(rows) == 1:
            self._write_history(snapshot)
            return
        with writing(folder.history), folder.history.open("a", encoding="utf-8") as file:
            file.write(csv_text([self._cells(rows[-1], snapshot["holds"][-1])]))

    def _write_history(self, snapshot: Snapshot) -> None:
        history = History.of(snapshot)
        has_designs = history.rows.shape[1] > len(COLUMNS)  # long ones are left out
        header = [*COLUMNS, *history_headings(self._case.names if has_designs else [])]
        header += [HOLDS] * self._has_requirements
        rows = map(self._cells, history.rows, history.holds)
        write_text(self._folder.history, csv_text([header, *rows]))

    def _cells(self, row: Reals, holds: float) -> list[float]:
        whole = {COLUMNS.index(name) for name in WHOLE_COLUMNS}
        cells = [int(value) if i in whole else value for i, value in enumerate(row.tolist())]
        return cells + [holds if math.isnan(holds) else int(holds)] * self._has_requirements

    def _drop_conclusions(self) -> None:
        """A run that moves on outdates its earlier result and pictures."""
        for pattern in self._conclusions:
            for path in self._folder.path.glob(pattern):
                with writing(path):
                    path.unlink(missing_ok=True)
