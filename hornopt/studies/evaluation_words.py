"""The result of `evaluate` in words, from its JSON keys, for the terminal and the page."""

import math

from hornopt.core.digits import interval, rounded, significant
from hornopt.robust.checking.verdicts import MET
from hornopt.robust.simulation.model import COST
from hornopt.studies.designs import in_words
from hornopt.studies.page import Lead, Section
from hornopt.studies.report import requirement_sections
from hornopt.studies.result_words import (
    ESTIMATE_DIGITS,
    Rows,
    cheap_rows,
    estimate_words,
    interval_row,
    moment_words,
    objective_name,
    requirement_rows,
)
from hornopt.studies.study import Result

_SHOWN_QUANTILES = {"0.05": "5%", "0.5": "median", "0.95": "95%"}


def described(result: Result) -> Rows:
    """The whole result, as headings and lines for the terminal."""
    return [*_objective_rows(result), *requirement_rows(result), *_other_rows(result)]


def lead_of(result: Result) -> Lead:
    """What a study's page opens with: whether the design meets its requirements."""
    if not (verdicts := [each["verdict"] for each in result["requirements"]]):
        return Lead("The outputs of one design, over its random inputs.")
    met, count = verdicts.count(MET), len(verdicts)
    if met == count:
        return Lead("The design meets every requirement.", True)
    return Lead(f"Requirements that are not met, or undecided: {count - met} of {count}.", False)


def sections_of(result: Result) -> list[Section]:
    """The tables of a study's page."""
    rows = [("Design", in_words(result["names"], result["design"]))] if result["names"] else []
    rows += _objective_rows(result) + _other_rows(result)
    return [*requirement_sections(result), Section("Result", rows=rows)]


def _objective_rows(result: Result) -> Rows:
    value, error, count = result["objective"], result["standard_error"], result["samples"]
    if math.isnan(value):
        text = "none, since samples failed"
    elif count is None:
        text = significant(value, ESTIMATE_DIGITS)
    elif math.isfinite(error):
        text = estimate_words(value, error)
    else:  # no standard error is known, so round to the standard error of the mean
        text = rounded(value, result["std"] / math.sqrt(count))
    how = {None: "by quadrature", 1: "by one simulation"}.get(count) or f"on {count:,} samples"
    rows = [("Objective", f"{text}: {objective_name(result)}, {how}")]
    return rows + (interval_row(result) if math.isfinite(value) else [])


def _other_rows(result: Result) -> Rows:
    outputs, count = result["outputs"], result["samples"]
    if len(outputs) > 1 or result["minimize"] != COST or math.isnan(result["mean"]):
        rows = [
            (name, moment_words(each["mean"], each["std"], count) + _quantiles(each))
            for name, each in outputs.items()
        ]
    else:
        quantiles = "".join(map(_quantiles, outputs.values()))
        rows = [("Cost", moment_words(result["mean"], result["std"], count) + quantiles)]
    if result["gradient"] is not None:
        rows.append(("Gradient", in_words(None, result["gradient"])))
    if result["solver"]:
        rows.append(("Solver", result["solver"]))
    if result.get("out") or result.get("reused"):
        rows.append(("Simulations", "{simulations:,} new, and {reused:,} reused".format(**result)))
    rows += cheap_rows(result)
    return rows + ([("Folder", str(result["out"]))] if result.get("out") else [])


def _quantiles(output: Result) -> str:
    found, ends = output["quantiles"], output["quantile_intervals"]
    if not (output["std"] and found.keys() >= _SHOWN_QUANTILES.keys()):
        return ""
    return "; " + ", ".join(
        f"{name}: {interval(found[level], *ends[level])[0]}"
        for level, name in _SHOWN_QUANTILES.items()
    )
