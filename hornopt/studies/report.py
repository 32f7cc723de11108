"""A run's page. It needs the run's folder alone, and runs no model."""

import re
from collections.abc import Callable
from pathlib import Path

from hornopt.core.digits import significant
from hornopt.core.errors import InputError
from hornopt.files.text import read_text
from hornopt.optimize.run.checkpoint import read_checkpoint
from hornopt.optimize.run.history import History
from hornopt.studies.case_file import MAX_CASE_BYTES
from hornopt.studies.designs import in_words
from hornopt.studies.migrations import migrated_result, migrated_settings
from hornopt.studies.page import Lead, Section, write_page
from hornopt.studies.result_words import (
    ESTIMATE_DIGITS,
    REQUIREMENT_HEADER,
    answer_rows,
    requirement_table,
    verdict,
    work_rows,
)
from hornopt.studies.run_folder import RunFolder
from hornopt.studies.sensitivity_words import sensitivity_sections
from hornopt.studies.study import Result, Study

_LONG_LIST = re.compile(r" \[[^][]{10000,}\]")  # such as the start of a field
_NO_RESULT = (
    "The run has no result yet. It is still running, or was killed. "
    "`hornopt optimize --resume` continues it."
)
_PRICES = "A price is the derivative of the best objective with respect to the limit."


def write_report(path: Path, study_type: Callable[[str], type[Study]]) -> Path:
    """Write the page of the run in this folder, and return its path.

    `study_type` finds a model by its kind, so that it can put its own keys into words.
    """
    folder = RunFolder(path)
    if (path / "reproduce.json").exists() and not folder.record.exists():
        raise InputError(f"{path} is from `hornopt reproduce`; open its page index.html")
    if folder.report.exists() and not folder.record.exists():  # a study or a curve writes its own
        return folder.report
    record = folder.read_json(folder.record)
    if folder.result.exists():
        result = migrated_result(folder.read_json(folder.result))
        try:
            lead = Lead(verdict(result), result["success"] and result["finished"])
            sections = _result_sections(result, study_type(result["model"]), path)
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder.result} is damaged; --resume writes it again") from error
    else:
        lead, sections = Lead(_NO_RESULT, False), _progress_sections(folder)
    sections += [
        Section("Case", listing=_LONG_LIST.sub(" [...]", read_text(folder.case, MAX_CASE_BYTES))),
        Section("Versions", rows=list(record.get("versions", {}).items())),
    ]
    kind = migrated_settings(record.get("settings", {}), {})["model"]["kind"]
    write_page(folder.report, page_title("Optimisation", record.get("case"), kind), lead, sections)
    return folder.report


def page_title(job: str, case_name: str | None, kind: str) -> str:
    """The heading of a job's page. A case that had no file is named by the kind of its model."""
    return f"{job} of {case_name or f'the {kind} model'}"


def requirement_sections(result: Result) -> list[Section]:
    """The table of the requirements, if there are any. It has prices only if a limit has one."""
    if not (rows := requirement_table(result)):
        return []
    if any(row[-1] for row in rows):
        return [Section("Requirements", _PRICES, header=REQUIREMENT_HEADER, rows=rows)]
    return [Section("Requirements", header=REQUIREMENT_HEADER[:-1], rows=[r[:-1] for r in rows])]


def _result_sections(result: Result, study_type: type[Study], path: Path) -> list[Section]:
    sections = [Section("Answer", rows=answer_rows(result, study_type))]
    sections += requirement_sections(result)
    # The job's last warning repeats the verdict, in the words of the release that wrote it.
    warnings = [each for each in result["warnings"] if not each.endswith(f". {result['message']}")]
    if warnings:
        sections.append(Section("Warnings", rows=[[each] for each in warnings]))
    sections.append(Section("How it was found", rows=work_rows(result, study_type)))
    if found := result.get("sensitivities"):
        sections += sensitivity_sections(found)
    return sections + [
        Section(title, picture=picture)
        for name, title in result["pictures"].items()
        if (picture := path / Path(name).name).is_file()
    ]


def _progress_sections(folder: RunFolder) -> list[Section]:
    if not folder.checkpoint.exists():
        return []
    history = History.of(read_checkpoint(folder.checkpoint)["snapshot"]).columns()
    rows = [
        ("Design so far", in_words(None, history["x"][-1])),
        ("The search saw", f"{significant(history['f'][-1], ESTIMATE_DIGITS)} on its own samples"),
        ("Work", f"{history['iteration'][-1]} iterations, {history['effort'][-1]:,} simulations"),
    ]
    return [Section("Progress", rows=rows)]
