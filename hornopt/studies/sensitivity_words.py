"""Sensitivities in words, from their JSON keys, for the terminal and for pages."""

from hornopt.core.digits import interval
from hornopt.files.atomic import plain
from hornopt.robust.sensitivity.analysis import CONSTANT, SAMPLING
from hornopt.studies.page import Section
from hornopt.studies.study import Result

_MOST_LISTED = 12  # inputs of an output
_LEAST_SHARE = 0.005  # an input with a smaller share in the failures is not listed
_LEAST_ERROR = 0.005  # a smaller error adds no digit to an index
_INDICES = (
    "The first-order index is the share of an output's variance that an input causes by itself. "
    "The total index includes the input's interactions with others."
)


def index_rows(result: Result) -> list[tuple[str, ...]]:
    """A table of the indices, with its header."""
    result = plain(result)
    rows: list[tuple[str, ...]] = [("", "First order (95%)", "Total (95%)")]
    for name, method in result["method"].items():
        if method == CONSTANT:
            rows.append((name, "does not vary"))
            continue
        error = result["fit_error"][name]
        rows.append((name, "by sampling" if method == SAMPLING else f"by a fit, error {error:.1%}"))
        totals = result["total"][name]
        for each in sorted(totals, key=lambda each: -(totals[each] or 0))[:_MOST_LISTED]:
            cells = (
                _index(result[key][name][each], result[f"{key}_interval"][name][each])
                for key in ("first_order", "total")
            )
            rows.append((f"  {each}", *cells))
    return rows


def failure_rows(result: Result) -> list[tuple[str, str]]:
    """The inputs' shares in the failures of each requirement."""
    return [("Failures of", f"{text}: {shares}") for text, shares in _failure_shares(result)]


def sensitivity_sections(result: Result) -> list[Section]:
    """Both tables, for a page."""
    header, *rows = index_rows(result)
    sections = [Section("Sobol' indices", _INDICES, header=header, rows=rows)]
    if shares := _failure_shares(result):
        header = "Requirement", "Each input's share"
        sections.append(Section("What causes the failures", header=header, rows=shares))
    return sections


def _failure_shares(result: Result) -> list[tuple[str, str]]:
    rows = []
    for text, shares in plain(result["failure_shares"]).items():
        largest = sorted(shares.items(), key=lambda each: -(each[1] or 0))[:_MOST_LISTED]
        listed = ", ".join(
            f"{name} {share:.0%}" for name, share in largest if share and share >= _LEAST_SHARE
        )
        rows.append((text, listed))
    return rows


def _index(value: float | None, ends: tuple[float, float]) -> str:
    if value is None:
        return "unknown"
    return "{} ({} to {})".format(*interval(value, *ends, least_error=_LEAST_ERROR))
