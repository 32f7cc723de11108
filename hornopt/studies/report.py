"""The page of an optimisation run. It needs the run's folder, and no solver."""

from pathlib import Path
from typing import Any

from hornopt.errors import InputError
from hornopt.files.text import read_text
from hornopt.horn.case_file import MAX_CASE_BYTES
from hornopt.optimize.checkpoint import read_checkpoint
from hornopt.optimize.history import History
from hornopt.studies.page import Section, write_page
from hornopt.studies.run_folder import PICTURES, RunFolder


def describe(result: dict[str, Any]) -> list[tuple[str, str]]:
    """A run's result in words, for the page and the terminal alike."""
    rows = [("Design", ", ".join(f"{b:.6g}" for b in result["design"]))]
    if result["objective"] is not None:
        text = "{objective:.5f} by quadrature (mean {mean:.5f}, std {std:.5f})".format(**result)
        if result["start_objective"] is not None:
            text += ", from {start_objective:.5f} at the start".format(**result)
        rows.append(("Objective", text))
    sampled = "{sample_objective:.5f} on N = {samples} samples".format(**result)
    if result["standard_error"] is not None:
        sampled += ", standard error {standard_error:.1e}".format(**result)
    slopes = "function values" if result["gradient"] != "adjoint" else "adjoint gradients"
    rows += [
        ("Sampled", sampled),
        (
            "Method",
            "{method} on {0}, {sampling} samples, solver {solver}, seed {seed}".format(
                slopes, **result
            ),
        ),
        ("Work", "{iterations} iterations, effort {effort:,}, {time:.1f} s".format(**result)),
    ]
    if result["noise"] is not None:
        rows.append(("Noise level", "{noise:.1e}".format(**result)))
    if check := result["lu_check"]:
        text = "r differs by {reflection_difference:.1e} at most, on {samples} samples"
        rows.append(("Check by LU", text.format(**check)))
    if (model := result["reduced_model"]) and model["reached"]:
        text = "size {size}; error {error:.1e} in r at {checked_points} unseen points"
        rows.append(("Reduced model", text.format(**model)))
    return [*rows, ("Status", result["message"])]


def write_report(path: Path) -> Path:
    folder = RunFolder(path)
    if (path / "reproduce.json").exists() and not folder.record.exists():
        raise InputError(f"{path} is from `hornopt reproduce`, whose page is index.html in it")
    record = folder.read_json(folder.record)
    if folder.result.exists():
        try:
            rows = describe(folder.read_json(folder.result))
        except (KeyError, TypeError) as error:
            raise InputError(f"{folder.result} is damaged; --resume writes it again") from error
        sections = [Section("Result", rows=rows)]
    else:
        sections = [_unfinished(folder)]
    sections += [
        Section(title, picture=path / name)
        for name, title in PICTURES.items()
        if (path / name).exists()
    ]
    sections += [
        Section("Case", listing=read_text(folder.case, MAX_CASE_BYTES)),
        Section("Versions", rows=list(record.get("versions", {}).items())),
    ]
    page = path / "report.html"
    write_page(
        page,
        f"Run {path.resolve().name}",
        "Robust design of an acoustic horn, by hornopt.",
        sections,
    )
    return page


def _unfinished(folder: RunFolder) -> Section:
    text = "It is still going, or was killed. `hornopt optimize --resume` continues it."
    if not folder.checkpoint.exists():
        return Section("This run has no result yet", text)
    history = History(read_checkpoint(folder.checkpoint)["snapshot"]["history"]).columns()
    rows = [
        ("Design so far", ", ".join(f"{b:.6g}" for b in history["x"][-1])),
        ("Sampled objective", f"{history['f'][-1]:.5f}"),
        ("Work", f"{history['iteration'][-1]} iterations, effort {history['effort'][-1]:,}"),
    ]
    return Section("This run has no result yet", text, rows=rows)
