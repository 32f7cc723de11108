"""The folder of `evaluate` and of `sensitivity`, in which a later job goes on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from hornopt.core.arrays import Reals
from hornopt.files.atomic import write_json
from hornopt.robust.reuse.keeping import Kept, StudyRecord, keeping, study_settings
from hornopt.robust.reuse.sources import STUDY_RECORD
from hornopt.robust.simulation.journal import Journal
from hornopt.robust.statement.objective import RobustObjective
from hornopt.studies.folders import exclusive, prepare_output, refuse_to_overwrite, versions
from hornopt.studies.model_changes import checksums_of, reuse_for
from hornopt.studies.page import Lead, Section, write_page
from hornopt.studies.run_folder import RunFolder
from hornopt.studies.samples import SAMPLES
from hornopt.studies.study import Result, Study

FORMAT_VERSION = 1
_PICTURES = ("outputs.png", "inputs.png", "sensitivities.png")


@dataclass(frozen=True)
class Keeping:
    """What a command asks to be kept, and to be taken from earlier jobs.

    Attributes
    ----------
    out, has_folder
        The folder, or None for a new one; and whether there is to be any.
    reuse, accepts_changes
        The sources of simulations; and whether those count although the model's files have changed.
    """

    out: Path | None = None
    has_folder: bool = False
    reuse: Sequence[Path] = ()
    accepts_changes: bool = False


@contextmanager
def opened(
    study: Study,
    objective: RobustObjective,
    kind: str,
    design: Reals,
    asked: Keeping,
    gradient: bool = False,
) -> Iterator[tuple[Path | None, Kept]]:
    """A block that holds the folder of a study of this `kind`, and keeps its simulations."""
    case, team, record, path = study.case, study.team, None, None
    with ExitStack() as stack:

        def claim() -> Path:
            folder = RunFolder(prepare_output(asked.out, kind))
            stack.enter_context(exclusive(folder.path))
            if not (folder.path / STUDY_RECORD).exists():
                ours = (
                    folder.result,
                    folder.report,
                    folder.journal,
                    folder.simulations,
                    folder.record,
                )
                refuse_to_overwrite(
                    folder.path, [SAMPLES, *_PICTURES, *(each.name for each in ours)]
                )
            return folder.path

        if asked.has_folder:
            folder = RunFolder(path := team.once(claim))
            own = study_settings(kind, objective, design, case.optimizer.seed)
            advice = f"Give another --out, and add --reuse {path} to use its simulations."
            settings, checksums = (
                case.fixed_settings() | {"study": own},
                team.once(lambda: checksums_of(case)),
            )
            record = StudyRecord(
                path / STUDY_RECORD, Journal(folder.journal), settings, checksums, advice
            )
            objective.work_in(folder.simulations)
        reuse = reuse_for(case, asked.reuse, asked.accepts_changes)
        study.prepare(design)
        yield path, stack.enter_context(keeping(objective, design, record, reuse, gradient))


def conclude(
    path: Path,
    title: str,
    lead: Lead,
    result: Result,
    sections: Sequence[Section],
    pictures: Mapping[str, str],
    warnings: Sequence[str],
) -> None:
    """Write a folder's result.json, and its page of these `sections` and the pictures by title."""
    folder, shown = RunFolder(path), list(sections)
    write_json(folder.result, {"format_version": FORMAT_VERSION, **result, "warnings": warnings})
    shown += [Section("Warnings", rows=[[each] for each in warnings])] if warnings else []
    shown += [Section(v, picture=path / k) for k, v in pictures.items() if (path / k).exists()]
    shown.append(Section("Versions", rows=list(versions().items())))
    write_page(folder.report, title, lead, shown)
