"""`hornopt tradeoff`: the best objective against one limit, by runs that share simulations."""

import math
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hornopt.core.digits import significant, with_error
from hornopt.core.errors import InputError, suggestion
from hornopt.core.names import known_name
from hornopt.files.atomic import plain
from hornopt.files.cells import to_number
from hornopt.files.tables import write_table
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.optimize.run.driver import Run
from hornopt.optimize.run.status import NOT_CONVERGED
from hornopt.robust.checking.verdicts import MET
from hornopt.robust.reuse.sources import RUN_RECORD
from hornopt.studies import study_folder
from hornopt.studies.case import BaseCase
from hornopt.studies.case_file import reloaded
from hornopt.studies.folders import exclusive, prepare_output, refuse_to_overwrite
from hornopt.studies.optimization import Job, optimize_case
from hornopt.studies.page import Lead, Section
from hornopt.studies.report import page_title
from hornopt.studies.result_words import PRICE_DIGITS, objective_name
from hornopt.studies.run_folder import RunFolder
from hornopt.studies.study import Context, Result, Study

MOST_LIMITS = 100
_TABLE, _PICTURE = "tradeoff.csv", "tradeoff.png"
_OF_A_RUN = ["objective", "standard_error", "confidence_interval", "success", "message", "design"]
_OF_A_RUN += [
    "requirements",
    "effort",
    "simulations",
    "reused",
    "out",
]  # the keys that a point has too
_POINT = "limit_{:.12g}"  # the folder of each run


class Limit(NamedTuple):
    """One of a case: its requirement's place, that among any `all_of`, its key, and its value."""

    number: int
    part: int | None
    output: str
    key: str
    value: float

    def moved[C: BaseCase](self, case: C, value: float) -> C:
        """The case with this limit at another value. Equal limits move together."""
        data = case.model_dump(exclude_none=True, exclude_unset=True)
        data["requirements"] = tables = list(data["requirements"])
        table = tables[self.number]
        table = table if self.part is None else table["all_of"][self.part]
        is_equality = table.get("lower") == table.get("upper")
        table |= dict.fromkeys(("lower", "upper") if is_equality else (self.key,), value)
        return reloaded(case, data)


def find_limit(case: BaseCase, output: str | None, which: int | None) -> Limit:
    """The limit on this output. Of several, `which` counts from 1.

    Raises
    ------
    InputError
        If there is none, or it is not plain which.
    """
    found = []
    for number, table in enumerate(case.requirements or ()):
        parts: Sequence[Any] = table.all_of or [table]
        for place, part in enumerate(parts):
            stated = part.model_dump(include={"lower", "upper"}, exclude_none=True)
            keys = (
                ["upper"]
                if part.lower == part.upper
                else [k for k, v in stated.items() if abs(v) < math.inf]
            )
            found += [
                Limit(number, place if table.all_of else None, str(part.output), k, stated[k])
                for k in keys
            ]
    if not (names := list(dict.fromkeys(each.output for each in found))):
        raise InputError("the case has no [[requirements]]; state the limit that is to vary")
    if output is not None and (output := known_name(output, names)) not in names:
        raise InputError(f"no requirement limits '{output}'; {suggestion(output, names)}")
    found = [each for each in found if output in (None, each.output)]
    if (which is None and len(found) > 1) or not 0 < (which or 1) <= len(found):
        listed = "; ".join(
            f"{i}: {e.key} = {e.value:g} on {e.output}" for i, e in enumerate(found, 1)
        )
        raise InputError(
            f"choose the limit with {'--which' if output else '--output or --which'}. {listed}"
        )
    return found[(which or 1) - 1]


def trace_curve(
    study_type: type[Study],
    open_case: Callable[[], BaseCase],
    limit: Limit,
    values: Sequence[float],
    job: Job,
    context: Context,
    watch: Callable[[float, Run, float], None],
) -> Result:
    """Optimise at each of the `values`, outwards from the case's own limit, and write the folder.

    Each run takes the simulations of all before it, and goes on from its neighbour's answer. Runs
    that the folder has are resumed, and stay on the curve. `watch` gets the limit, and then
    what it gets from `optimize_case`.
    """
    team, began, results = context.team, time.monotonic(), dict[float, Result]()
    with ExitStack() as stack:

        def claim() -> Path:
            folder = RunFolder(prepare_output(job.out, "tradeoff"))
            stack.enter_context(exclusive(folder.path))
            if not any(folder.path.glob("limit_*")):
                refuse_to_overwrite(
                    folder.path, [folder.result.name, folder.report.name, _TABLE, _PICTURE]
                )
            return folder.path

        path = team.once(claim)
        begun = team.once(lambda: _begun(path))
        values, others = sorted({*begun, *values}), job.reuse
        for value in sorted(values, key=lambda each: (each not in begun, abs(each - limit.value))):
            folder, reuse = RunFolder(path / _POINT.format(value)), []
            if value not in begun:
                # The latest run has all simulations so far. The nearest comes last, for its answer.
                nearest = sorted(results, key=lambda each: abs(each - value))[:1]
                before = [each for each in list(results)[-1:] if each not in nearest] + nearest
                reuse, others = [*others, *(path / _POINT.format(each) for each in before)], ()
            left = job.wall_time and max(
                job.wall_time - team.once(lambda: time.monotonic() - began), 1e-3
            )
            own = replace(job, out=folder.path, resume=True, wall_time=left, reuse=reuse)
            opened = open_case()
            case = team.everywhere(partial(limit.moved, opened, value))
            results[value] = plain(
                optimize_case(study_type, case, own, context, partial(watch, value))
            )
            if not results[value]["finished"]:
                break
        result = _summary(limit, results, len(values), path)
        title = page_title("Trade-off curve", context.case_name, case.model.kind)
        team.once(lambda: _write(path, result, title, context.warnings))
    return result


def _begun(path: Path) -> list[float]:
    """The limits whose runs the folder has."""
    names = (each.parent.name for each in path.glob(f"limit_*/{RUN_RECORD}"))
    numbers = (to_number(name.removeprefix("limit_")) for name in names)
    return [each for each in numbers if each is not None]


def _summary(limit: Limit, results: dict[float, Result], count: int, path: Path) -> Result:
    points, first = [], next(iter(results.values()))
    for value, run in sorted(results.items()):
        found = run["requirements"][limit.number] if run["requirements"] else {}
        point = {
            "limit": value,
            "price": found["prices"][limit.output][limit.key]
            if "prices" in found
            else found.get("price"),
        }
        point |= {"value": found.get("value"), "verdict": found.get("verdict")}
        points.append(point | {key: run[key] for key in _OF_A_RUN})
    is_finished = len(results) == count and all(run["finished"] for run in results.values())
    return {
        "output": limit.output,
        "side": limit.key,
        **{key: first[key] for key in ("names", "minimize", "maximize", "risk")},
        "points": points,
        "simulations": sum(point["simulations"] for point in points),
        "finished": is_finished,
        "success": is_finished and all(point["success"] for point in points),
        "out": path,
    }


def described(result: Result) -> list[tuple[str, ...]]:
    """A row for each limit, under a header."""
    limit, counts = f"Limit on {result['output']}", ("Simulations", "With the check")
    rows: list[tuple[str, ...]] = [(limit, objective_name(result), "Price", *counts, "Verdict")]
    for point in result["points"]:
        value, price = point["objective"], point["price"]
        rows.append(
            (
                f"{point['limit']:.6g}",
                "" if value is None else with_error(value, point["standard_error"]),
                "" if price is None else significant(price, PRICE_DIGITS),
                f"{point['effort']:,}",
                f"{point['simulations']:,}",
                _point_verdict(point),
            )
        )
    return rows


def _point_verdict(point: Result) -> str:
    if point["success"] and point["verdict"]:
        return "Met, but not converged" if NOT_CONVERGED in point["message"] else "Met"
    missed = [each["verdict"] for each in point["requirements"] if each["verdict"] != MET]
    return f"Did not succeed: {(missed or ['see its run'])[0]}"


def verdict(result: Result) -> str:
    """Whether the run at each limit has succeeded."""
    if not result["finished"]:
        return "The curve has not finished. Run the same command with the same --out to continue."
    if not result["success"]:
        failed = ", ".join(each["out"] for each in result["points"] if not each["success"])
        return f"These runs of the curve did not succeed: {failed}. Their results say why."
    if any(NOT_CONVERGED in each["message"] for each in result["points"]):
        return "Each run succeeded, but some had not converged. Repeat with a larger --budget."
    return "The run at each limit succeeded."


def _write(path: Path, result: Result, title: str, warnings: Sequence[str]) -> None:
    points, names = result["points"], result["names"]
    keys = (
        "limit",
        "objective",
        "standard_error",
        "price",
        "value",
        "verdict",
        "success",
        "simulations",
    )
    columns: dict[str, Any] = {key: [point[key] for point in points] for key in keys}
    for i, name in enumerate(names if len(names) <= MOST_SMALL else ()):
        columns[f"x.{name}" if name in keys else name] = [point["design"][i] for point in points]
    write_table(path / _TABLE, columns)
    _draw(path / _PICTURE, result)
    pictures = {_PICTURE: "The best objective at each limit"}
    header, *rows = described(result)
    lead = Lead(verdict(result), result["success"])
    sections = [Section("Curve", header=header, rows=rows)]
    study_folder.conclude(path, title, lead, result, sections, pictures, warnings)


def _draw(path: Path, result: Result) -> None:
    from hornopt.studies.style import BLUE, ORANGE, VERMILION, figure, literal  # matplotlib is slow

    points = [each for each in result["points"] if each["objective"] is not None]
    good, bad = ([each for each in points if each["success"] == kind] for kind in (True, False))
    limits = [each["limit"] for each in points]
    half = (max(limits) - min(limits)) / (3 * len(limits)) if limits else 0
    with figure(path, 6.8, 4.2) as drawing:
        axes = drawing.subplots()
        for own, style, colour, label in (
            (good, "o-", BLUE, "checked, with its 95% interval"),
            (bad, "x", VERMILION, "did not succeed"),
        ):
            if own:
                axes.plot(
                    *([each[key] for each in own] for key in ("limit", "objective")),
                    style,
                    color=colour,
                    label=label,
                )
        for each in good:
            if None not in (ends := each["confidence_interval"] or [None]):
                axes.vlines(each["limit"], *ends, color=BLUE)
        priced = [each for each in good if each["price"] is not None]
        for number, each in enumerate(priced):
            moves, label = (
                np.array([-half, half]),
                "" if number else "slope, from the price",
            )
            axes.plot(
                each["limit"] + moves,
                each["objective"] + each["price"] * moves,
                color=ORANGE,
                linewidth=3,
                alpha=0.7,
                zorder=1,
                label=label,
            )
        axes.set_xlabel(literal(f"{result['side']} limit on {result['output']}"))
        axes.set_ylabel(literal(objective_name(result)))
        axes.grid()
        if points:
            drawing.legend(loc="outside lower center", ncols=3)
