"""The page of an optimisation run. It needs the run's folder alone, and runs no model."""

from pathlib import Path
from typing import Any

from hornopt.core.errors import InputError
from hornopt.files.text import read_text
from hornopt.optimize.checkpoint import read_checkpoint
from hornopt.optimize.history import History
from hornopt.studies.case_file import MAX_CASE_BYTES
from hornopt.studies.page import Section, write_page
from hornopt.studies.run_folder import RunFolder

# Release 0.1.0 had the horn alone, and its results name neither that nor its pictures.
_FIRST_RELEASE: dict[str, Any] = {
    "model": "horn",
    "risk": None,
    "names": None,
    "checked_samples": None,
    "failures": 0,
    "pictures": {
        "convergence.png": "Convergence",
        "flare.png": "The flare before and after",
        "pressure.png": "The pressure field",
        "reflection.png": "Reflection against wave number",
    },
}


def _objective(result: dict[str, Any]) -> list[tuple[str, str]]:
    if result["objective"] is None:
        return []
    text, start = "{objective:.6g} by quadrature", "{start_objective:.6g}"
    if result["checked_samples"]:
        text = "{objective:.6g} ± {standard_error:.2g} (standard error)"
        text += ", on {checked_samples:,} new samples"
        start += " ± {start_standard_error:.2g}"
    rows = [
        ("Objective", text + ": {risk}" * bool(result["risk"])),
        ("Cost", "mean {mean:.6g}, std {std:.6g}"),
    ]
    rows += [("At the start", start)] * (result["start_objective"] is not None)
    return [(name, text.format(**result)) for name, text in rows]


def describe(result: dict[str, Any]) -> list[tuple[str, str]]:
    """A run's result in words, for the page and the terminal alike."""
    labels = [f"{name} = " for name in result["names"] or ()] or [""] * len(result["design"])
    design = (f"{label}{x:.6g}" for label, x in zip(labels, result["design"], strict=True))
    sampled = "{sample_objective:.6g} on N = {samples} samples"
    if result["standard_error"] is not None and not result["checked_samples"]:
        sampled += ", standard error {standard_error:.1e}"
    slopes = "function values" if result["gradient"] != "adjoint" else "the model's gradients"
    method = (
        "{method} on "
        + slopes
        + ", {sampling} samples"
        + ", solver {solver}" * bool(result["solver"])
    )
    work = "{iterations} iterations, effort {effort:,}, {time:.1f} s"
    rows = [
        ("Design", ", ".join(design)),
        *_objective(result),
        *map(tuple, result.get("notes", ())),
        ("Sampled", sampled.format(**result)),
        ("Method", (method + ", seed {seed}").format(**result)),
        ("Work", work.format(**result)),
    ]
    if result["failures"]:
        rows.append(("Failures", "{failures:,} of {simulations:,} simulations".format(**result)))
    if result["noise"] is not None and result["sampling"] != "adaptive":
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
        result = _FIRST_RELEASE | folder.read_json(folder.result)
        try:
            sections = [Section("Result", rows=describe(result))]
            sections += [
                Section(title, picture=picture)
                for name, title in result["pictures"].items()
                if (picture := path / Path(name).name).is_file()
            ]
        except (AttributeError, KeyError, TypeError, ValueError) as error:
            raise InputError(f"{folder.result} is damaged; --resume writes it again") from error
    else:
        sections = [_unfinished(folder)]
    sections += [
        Section("Case", listing=read_text(folder.case, MAX_CASE_BYTES)),
        Section("Versions", rows=list(record.get("versions", {}).items())),
    ]
    page = path / "report.html"
    write_page(
        page,
        f"Run {path.resolve().name}",
        "A robust design, by hornopt.",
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
        ("Sampled objective", f"{history['f'][-1]:.6g}"),
        ("Work", f"{history['iteration'][-1]} iterations, effort {history['effort'][-1]:,}"),
    ]
    return Section("This run has no result yet", text, rows=rows)
