"""A run's result in words, and its page. That needs the run's folder alone, and runs no model."""

import re
from collections.abc import Callable
from pathlib import Path

from hornopt.core.errors import InputError
from hornopt.files.atomic import plain
from hornopt.files.text import read_text
from hornopt.optimize.run.checkpoint import read_checkpoint
from hornopt.optimize.run.history import History
from hornopt.robust.checking.verdicts import MET, MISSED, UNDECIDED
from hornopt.robust.sampling.kinds import ADAPTIVE
from hornopt.robust.simulation.model import COST
from hornopt.studies.case_file import MAX_CASE_BYTES
from hornopt.studies.designs import in_words
from hornopt.studies.migrations import migrated_result
from hornopt.studies.page import Section, write_page
from hornopt.studies.run_folder import RunFolder
from hornopt.studies.sensitivity_words import failure_rows, index_rows
from hornopt.studies.study import Result, Study

Rows = list[tuple[str, str]]
_HEADINGS = {MET: "Met", MISSED: "NOT MET", UNDECIDED: "Undecided"}
_AGREEMENTS_SHOWN = 8  # outputs
_LONG_LIST = re.compile(r" \[[^][]{10000,}\]")  # such as the start of a field


def describe(result: Result, study_type: type[Study]) -> Rows:
    """Headings and lines for the page and the terminal alike, from a run's JSON keys."""
    return [
        *study_type.headline(result),
        ("Design", in_words(result["names"], result["design"])),
        *_objective(result),
        *requirement_rows(result),
        *study_type.describe(result),
        *_search(result),
        *cheap_rows(result),
        ("Status", verdict(result)),
    ]


def verdict(result: Result) -> str:
    """Whether the run is a success, and why it has ended."""
    if not result["finished"]:
        return f"The run has not finished, and --resume goes on with it. {result['message']}"
    return f"The run is {'a' if result['success'] else 'no'} success. {result['message']}"


def objective_name(result: Result) -> str:
    """The risk, and the output if that is not the cost."""
    if result["maximize"]:
        return "{risk} of {maximize}, maximised".format(**result)
    return (
        "{risk}".format(**result)
        if result["minimize"] in (COST, None)
        else "{risk} of {minimize}".format(**result)
    )


def requirement_rows(result: Result) -> Rows:
    """Each requirement, with what was found of it."""
    rows = []
    for text, found in zip(result.get("required", ()), plain(result["requirements"]), strict=False):
        value, ends = found["value"], found["confidence_interval"]
        line = "a simulation failed" if value is None else f"found {value:.7g}"
        if None not in ends and ends[0] != ends[1]:
            line += " (95%: {:.7g} to {:.7g})".format(*ends)
        rows.append((_HEADINGS[found["verdict"]], f"{text}: {line}"))
        prices = found.get("prices", {found["output"]: {"": found.get("price")}})
        # Both sides of an equality are one limit.
        prices = {
            k: {"": v["upper"]} if len({*v.values()}) < len(v) else v for k, v in prices.items()
        }
        for output, side, price in (
            (k, *each) for k, own in prices.items() for each in own.items()
        ):
            if price:
                change = f"the objective changes by {price:+.3g} for each unit that it rises"
                rows.append(("  Price", f"of the {f'{side} limit'.lstrip()} on {output}: {change}"))
    if result.get("required") and not rows:
        rows.append(("NOT CHECKED", "the design may miss its requirements"))
    return rows


def interval_row(result: Result) -> Rows:
    """The objective's interval, if it has one. JSON has null for an infinite end."""
    if (ends := plain(result["confidence_interval"])) is None:
        return []
    if None in ends:
        return [("95% interval", "open: too few samples")]
    low, high = (f"{end:.6g}" for end in ends)
    return [] if low == high else [("95% interval", f"{low} to {high}")]


def cheap_rows(result: Result) -> Rows:
    """What a cheap model has done, and how well it agrees with the true one."""
    if not (cheap := plain(result.get("cheap"))):
        return []
    count, failures = cheap["simulations"], cheap["failures"]
    work = f"{count:,} simulations, which count as {count * cheap['cost']:,.0f} true ones"
    rows = [("Cheap model", work + f"; {failures:,} failed" * bool(failures))]
    for name, bias in list(cheap["bias"].items())[:_AGREEMENTS_SHOWN]:
        found = cheap["agreement"][name]
        line = f"{name}: off by {bias:+.2g}" + (
            "" if found is None else f", correlation {found:.4f}"
        )
        rows.append(("  Agreement", line))
    return rows + [("  Dropped", f"since {cheap['dropped']}")] * bool(cheap["dropped"])


def _objective(result: Result) -> Rows:
    if result["objective"] is None:
        return []
    text, start = "{objective:.6g} by quadrature", "{start_objective:.6g}"
    if result["checked_samples"]:
        text = "{objective:.6g}" + " ± {standard_error:.2g} (standard error)" * bool(
            result["standard_error"]
        )
        text += ", on {checked_samples:,} new samples"
        start += " ± {start_standard_error:.2g}" * bool(result["start_standard_error"])
    if result["risk"]:
        text += ": " + objective_name(result).replace("{", "{{").replace("}", "}}")
    rows = [("Objective", text), *interval_row(result)]
    if result["risk"] != "yield":
        rows.append(("Output" if result["maximize"] else "Cost", "mean {mean:.6g}, std {std:.6g}"))
    if result["start_objective"] is not None:
        rows.append(("At the start", start))
    return [(heading, line.format(**result)) for heading, line in rows]


def _search(result: Result) -> Rows:
    seen = "{sample_objective:.6g} on its own N = {samples} samples"
    if result["standard_error"] is not None and not result["checked_samples"]:
        seen += ", standard error {standard_error:.1e}"
    basis = "the model's gradients" if result["gradient"] == "adjoint" else "function values"
    method = "{method} on " + basis + ", {sampling} samples"
    if result.get("modelled"):
        seen, method = "{sample_objective:.6g} on its surrogate", "{method} on " + basis
    if result["solver"]:
        method += ", solver {solver}"
    # A job that is stopped has been charged for a batch that it did not finish.
    total = result.get("simulations") or result["effort"]
    work = f"{min(total, result['effort']):,} simulations"
    work += (
        f" ({total:,} with the check)"
        if total > result["effort"] and result["checked_samples"]
        else ""
    )
    if result.get("cheap"):  # whose simulations are a part of the effort
        work = f"{total:,} true simulations in all"
    rows = [
        ("The search saw", seen),
        ("Method", method + ", seed {seed}"),
        ("Work", "{iterations} iterations, " + work + ", {time:.1f} s"),
    ]
    if result.get("search", result["method"]) != result["method"]:
        rows.insert(2, ("Search", "{search}. {search_reason}"))
    if result["sample_objective"] is None:
        del rows[0]
    if result.get("reused"):
        rows.append(("Reused", "{reused:,} earlier simulations"))
    if result["failures"]:
        rows.append(("Failures", "{failures:,} of {simulations:,} simulations"))
    if result["noise"] is not None and result["sampling"] != ADAPTIVE:
        rows.append(("Noise level", "{noise:.1e}"))
    return [(heading, line.format(**result)) for heading, line in rows]


def write_report(path: Path, study_type: Callable[[str], type[Study]]) -> Path:
    """Write the page of the run in this folder, and return its path.

    `study_type` finds a model by its kind, so that it can put its own keys into words.
    """
    folder = RunFolder(path)
    if (path / "reproduce.json").exists() and not folder.record.exists():
        raise InputError(f"{path} is from `hornopt reproduce`, whose page is index.html in it")
    if folder.report.exists() and not folder.record.exists():  # a study or a curve writes its own
        return folder.report
    record = folder.read_json(folder.record)
    if folder.result.exists():
        result = migrated_result(folder.read_json(folder.result))
        try:
            sections = [Section("Result", rows=describe(result, study_type(result["model"])))]
            if warnings := [[each] for each in result["warnings"] if each != verdict(result)]:
                sections.append(Section("Warnings", rows=warnings))
            if found := result.get("sensitivities"):
                header, *rows = index_rows(found)
                text = "Sobol' indices at the answer, from the simulations that the run has made."
                sections.append(
                    Section(
                        "Sensitivities", text, header=header, rows=[*rows, *failure_rows(found)]
                    )
                )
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
        Section("Case", listing=_LONG_LIST.sub(" [...]", read_text(folder.case, MAX_CASE_BYTES))),
        Section("Versions", rows=list(record.get("versions", {}).items())),
    ]
    write_page(
        folder.report, f"Run {path.resolve().name}", "A robust design, by hornopt.", sections
    )
    return folder.report


def _unfinished(folder: RunFolder) -> Section:
    text = "It is still going, or was killed. `hornopt optimize --resume` continues it."
    if not folder.checkpoint.exists():
        return Section("This run has no result yet", text)
    snapshot = read_checkpoint(folder.checkpoint)["snapshot"]
    history = History.of(snapshot).columns()
    rows = [
        ("Design so far", in_words(None, history["x"][-1])),
        ("The search saw", f"{history['f'][-1]:.6g} on its own samples"),
        ("Work", f"{history['iteration'][-1]} iterations, {history['effort'][-1]:,} simulations"),
    ]
    return Section("This run has no result yet", text, rows=rows)
