"""A run's result in words, from its JSON keys, for the terminal and the report alike."""

import math
from collections.abc import Iterator

from hornopt.core.digits import interval, rounded, significant, span, with_error, with_interval
from hornopt.files.atomic import plain
from hornopt.robust.checking.verdicts import MET, MISSED, UNDECIDED
from hornopt.robust.sampling.kinds import ADAPTIVE
from hornopt.robust.simulation.model import COST
from hornopt.studies.designs import in_words
from hornopt.studies.study import Result, Study

Rows = list[tuple[str, str]]
REQUIREMENT_HEADER = ("Requirement", "Verdict", "Found", "95% interval", "Price")
PRICE_DIGITS = 2  # a price is within a few per cent of the true slope
ESTIMATE_DIGITS = 4  # of a quadrature, and of what a search has seen
_VERDICTS = {MET: "Met", MISSED: "NOT MET", UNDECIDED: "Undecided"}
_NOT_CHECKED, _NO_VALUE = "NOT CHECKED", "a simulation failed"
_AGREEMENTS_SHOWN = 8  # outputs


def describe(result: Result, study_type: type[Study]) -> Rows:
    """The whole result, as headings and lines for the terminal."""
    return [
        *answer_rows(result, study_type),
        *requirement_rows(result),
        *work_rows(result, study_type),
        ("Status", verdict(result)),
    ]


def verdict(result: Result) -> str:
    """Whether the run has succeeded, and why it has ended."""
    if not result["finished"]:
        return f"The run has not finished; --resume continues it. {result['message']}"
    return f"The run {'succeeded' if result['success'] else 'did not succeed'}. {result['message']}"


def objective_name(result: Result) -> str:
    """The risk measure, and the output if that is not the cost."""
    if result["maximize"]:
        return "{risk} of {maximize}, maximised".format(**result)
    if result["minimize"] in (COST, None):
        return "{risk}".format(**result)
    return "{risk} of {minimize}".format(**result)


def answer_rows(result: Result, study_type: type[Study]) -> Rows:
    """The design, and its objective if that has been found."""
    rows = [*study_type.headline(result), ("Design", in_words(result["names"], result["design"]))]
    if result["objective"] is None:
        return rows
    count, start = result["checked_samples"], result["start_objective"]
    if count:
        text = estimate_words(result["objective"], result["standard_error"])
        text += f", on {count:,} new samples" if count > 1 else ", by a new simulation"
    else:
        text = f"{significant(result['objective'], ESTIMATE_DIGITS)} by quadrature"
    rows.append(("Objective", f"{text}: {objective_name(result)}" if result["risk"] else text))
    rows += interval_row(result)
    if result["risk"] != "yield":
        moments = moment_words(result["mean"], result["std"], count)
        name = result["maximize"] or result["minimize"] or COST
        rows.append(("Cost", moments) if name == COST else ("Output", f"{name}: {moments}"))
    if start is not None and count:
        rows.append(("At the start", with_error(start, result["start_standard_error"])))
    elif start is not None:
        rows.append(("At the start", significant(start, ESTIMATE_DIGITS)))
    return rows


def estimate_words(value: float, error: float | None) -> str:
    """A value, with its standard error if it has one."""
    text = with_error(value, error)
    return f"{text} (standard error)" if "±" in text else text


def moment_words(mean: float, std: float, samples: int | None) -> str:
    """The mean and standard deviation of so many `samples`; or with None, by quadrature."""
    if not samples:
        return f"mean {significant(mean, ESTIMATE_DIGITS)}, std {significant(std, ESTIMATE_DIGITS)}"
    error = std / math.sqrt(samples)
    return f"mean {rounded(mean, error)}, std {rounded(std, error)}"


def interval_row(result: Result) -> Rows:
    """The objective's interval, if it has one. JSON has null for an infinite end."""
    if (ends := plain(result["confidence_interval"])) is None:
        return []
    if None in ends:
        return [("95% interval", "open: too few samples")]
    _, low, high = interval(result["objective"], *ends)
    return [] if low == high else [("95% interval", f"{low} to {high}")]


def requirement_rows(result: Result) -> Rows:
    """Each requirement's verdict, what was found of it, and its prices, for the terminal."""
    rows = []
    for text, found in _requirements(result):
        value, ends = found["value"], _ends(found)
        line = _NO_VALUE if value is None else f"found {with_interval(value, *ends)}"
        rows.append((_VERDICTS[found["verdict"]], f"{text}: {line}"))
        for limit, price in _prices(found):
            rows.append(("  Price", f"{price} per unit of the {limit}, for small changes"))
    if result.get("required") and not rows:
        rows.append((_NOT_CHECKED, "the design may miss its requirements"))
    return rows


def requirement_table(result: Result) -> list[tuple[str, ...]]:
    """The same as a table, under `REQUIREMENT_HEADER`."""
    rows: list[tuple[str, ...]] = []
    for text, found in _requirements(result):
        value, ends = _NO_VALUE, ""
        if found["value"] is not None:
            value, low, high = interval(found["value"], *_ends(found))
            ends = "exact" if low == high else span(low, high)
        prices = "; ".join(f"{price} for the {limit}" for limit, price in _prices(found))
        rows.append((text, _VERDICTS[found["verdict"]], value, ends, prices))
    return rows or [(text, _NOT_CHECKED, "", "", "") for text in result.get("required", ())]


def _requirements(result: Result) -> Iterator[tuple[str, Result]]:
    return zip(result.get("required", ()), plain(result["requirements"]), strict=False)


def _ends(found: Result) -> tuple[float, float]:
    low, high = found["confidence_interval"]
    return -math.inf if low is None else low, math.inf if high is None else high


def _prices(found: Result) -> Iterator[tuple[str, str]]:
    """Each active limit of a requirement in words, with its signed price."""
    for output, sides in found.get("prices", {found["output"]: {"": found.get("price")}}).items():
        is_equality = len({*sides.values()}) < len(sides)  # whose two sides are one limit
        for side, price in ({"": sides["upper"]} if is_equality else sides).items():
            if price:
                sign = "+" if price > 0 else ""
                yield f"{side} limit on {output}".lstrip(), sign + significant(price, PRICE_DIGITS)


def work_rows(result: Result, study_type: type[Study]) -> Rows:
    """How the answer was found, and what that took."""
    basis = "the model's gradients" if result["gradient"] == "adjoint" else "function values"
    method = f"{result['method']} on {basis}"
    if not result.get("modelled"):
        method += f", {result['sampling']} samples"
    if result["solver"]:
        method += f", solver {result['solver']}"
    rows = [*study_type.describe(result), *_seen_row(result)]
    rows.append(("Method", f"{method}, seed {result['seed']}"))
    if result.get("search", result["method"]) != result["method"]:
        rows.append(("Search", "{search}. {search_reason}".format(**result)))
    work = f"{result['iterations']} iterations, {_simulations(result)}, {result['time']:.1f} s"
    rows.append(("Work", work))
    if result.get("reused"):
        rows.append(("Reused", f"{result['reused']:,} earlier simulations"))
    if result["failures"]:
        rows.append(("Failures", "{failures:,} of {simulations:,} simulations".format(**result)))
    if result["noise"] is not None and result["sampling"] != ADAPTIVE:
        rows.append(("Noise level", f"{result['noise']:.1e}"))
    return rows + cheap_rows(result)


def _seen_row(result: Result) -> Rows:
    if (seen := result["sample_objective"]) is None:
        return []
    error = result["standard_error"]
    if not error:
        text = significant(seen, ESTIMATE_DIGITS)
    elif result["checked_samples"]:  # the error is the check's, with which this value is compared
        text = rounded(seen, error)
    else:
        text = estimate_words(seen, error)
    where = "surrogate" if result.get("modelled") else f"own N = {result['samples']} samples"
    return [("The search saw", f"{text} on its {where}")]


def _simulations(result: Result) -> str:
    # A job that is stopped has been charged for a batch that it did not finish.
    effort, total = result["effort"], result.get("simulations") or result["effort"]
    if result.get("cheap"):  # whose simulations are a part of the effort
        return f"{total:,} true simulations in all"
    if total > effort and result["checked_samples"]:
        return f"{effort:,} simulations ({total:,} with the check)"
    return f"{min(total, effort):,} simulations"


def cheap_rows(result: Result) -> Rows:
    """What a cheap model has done, and how well it agrees with the true one."""
    if not (cheap := plain(result.get("cheap"))):
        return []
    count, failures = cheap["simulations"], cheap["failures"]
    work = f"{count:,} simulations, which count as {count * cheap['cost']:,.0f} true ones"
    if not (count or cheap["dropped"]):
        work = f"not used: nothing here could gain from it at a cost of {cheap['cost']:.2g}"
    rows = [("Cheap model", work + f"; {failures:,} failed" * bool(failures))]
    for name, bias in list(cheap["bias"].items())[:_AGREEMENTS_SHOWN]:
        found = cheap["agreement"][name]
        correlation = "" if found is None else f", correlation {found:.4f}"
        rows.append(("  Agreement", f"{name}: off by {bias:+.2g}{correlation}"))
    return rows + [("  Dropped", f"since {cheap['dropped']}")] * bool(cheap["dropped"])
