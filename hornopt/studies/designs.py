"""Designs from users: typed in, or from a table, a result's JSON or a run folder."""

import difflib
import json
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.checks import as_vector
from hornopt.core.errors import InputError
from hornopt.core.names import BRACKETS, bare, known_name, matches
from hornopt.files.cells import Row, number_columns, to_number
from hornopt.files.lists import parse_list
from hornopt.files.tables import Table, parse_table, read_table_text
from hornopt.optimize.run.checkpoint import read_checkpoint
from hornopt.optimize.run.coordinates import MOST_SMALL
from hornopt.optimize.run.history import COLUMNS, HOLDS
from hornopt.studies.case import BaseCase

log = logging.getLogger(__name__)

_LENGTH_OR_ANGLE = re.compile(
    r"[µμucdm]?m|\w*met(?:er|re)s?|in|inch(?:es)?|ft|feet|rad(?:ians?)?|deg(?:rees?)?"
)
_NAMES_SHOWN = 12
_MOST_COMPARED = 100  # labels and names, in the search for one that is misspelt
_SIMILAR = 0.75  # difflib's ratio, from which a label counts as a misspelt name


def _listed(names: Sequence[str]) -> str:
    return ", ".join(names[:_NAMES_SHOWN]) + ", ..." * (len(names) > _NAMES_SHOWN)


def history_headings(names: Sequence[str]) -> list[str]:
    """The variables' headings in history.csv. One named like a column of its own gets a prefix."""
    taken = set(map(bare, (*COLUMNS, HOLDS)))
    return [f"x.{name}" if bare(name) in taken else name for name in names]


def in_words(names: Sequence[str] | None, values: Sequence[float] | Reals, digits: int = 6) -> str:
    """A number for each variable, with its name if there are any. Of many, only their range."""
    if len(values) <= MOST_SMALL:
        numbers = [f"{value:.{digits}g}" for value in values]
        return ", ".join(map("{} = {}".format, names, numbers) if names else numbers)
    groups: dict[str, list[float]] = {}
    for name, value in zip(names or ["x"] * len(values), values, strict=True):
        groups.setdefault(name.partition("[")[0], []).append(value)
    if len(groups) > MOST_SMALL:
        groups = {"x": list(values)}
    return "; ".join(
        f"{name}: {len(own):,} values from {min(own):.{digits}g} to {max(own):.{digits}g}"
        if len(own) > 1
        else f"{name} = {own[0]:.{digits}g}"
        for name, own in groups.items()
    )


def read_design(source: str, case: BaseCase) -> Reals:
    """The design that a flag gives, in the order of the case's variables where it names them.

    `source` is a list of numbers, a file, a run folder, or "-" for standard input. The design's
    length is not checked.
    """
    if (numbers := parse_list(source)) is not None:
        return as_vector(numbers, "the design")
    path = Path(source)
    if source != "-" and not (source and os.path.exists(source)):  # noqa: PTH110 - never raises
        raise InputError(
            f"the design '{source}' is neither numbers, as in 0.9,1.2,1.6, nor a file or run folder"
        )
    if path.is_dir():
        finished = path / "result.json"
        if not finished.exists() and (ends := _long_designs(path / "checkpoint.npz")):
            return ends[-1]
        path = finished if finished.exists() else path / "history.csv"
    text = read_table_text(path)
    if text.lstrip().startswith(("{", "[")):
        return as_vector(_in_json(text, str(path), case), "the design")
    table = parse_table(text, str(path), keep=case.names)
    _check_units(table, case)
    return as_vector(_in_table(table, case), "the design")


def _check_units(table: Table, case: BaseCase) -> None:
    """Where the variables have fixed units, refuse any other in brackets, a cell or a comment."""
    units = getattr(case, "design_units", ())
    comments = [Row(n, re.split(r"[#!%,]| in ", text)) for n, text in table.comments.items()]
    for row in table.titles + table.rows + comments if units else ():
        for text in row.cells + re.findall(BRACKETS, " ".join(row.cells)):
            unit = text.strip("()[] ").removeprefix("in ")
            if _LENGTH_OR_ANGLE.fullmatch(unit) and not unit.startswith(units):
                raise table.error(
                    row, f"the design cannot be in '{unit}'. Give it in mm and degrees."
                )


def _long_designs(checkpoint: Path) -> list[Reals]:
    """The first and the latest, if they are too long for history.csv."""
    snapshot = read_checkpoint(checkpoint)["snapshot"] if checkpoint.exists() else None
    return (snapshot or {}).get("ends") or []


def _order(labels: Sequence[str], names: Sequence[str]) -> list[int] | None:
    """The place of each name among the labels, if the two match one to one."""
    places = [own[0] for own in matches(labels, [[name] for name in names]) if len(own) == 1]
    return places if len(labels) == len(names) == len(set(places)) else None


def _in_json(text: str, file: str, case: BaseCase) -> Reals:
    try:
        content = json.loads(text)
        keys = content if isinstance(content, dict) else {"design": content}
        listed: Reals = keys[known_name("design", keys)]
        theirs = keys.get(known_name("names", keys)) or []
        if not theirs or theirs == case.names:
            return listed
        order = _order(theirs, case.names_for(len(theirs)))
        if order is not None and len(listed) == len(order):
            return np.array([listed[place] for place in order])
        shown = _listed(theirs)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError(f'{file} is not JSON with a "design" list; check the file') from None
    raise InputError(
        f"{file} is a design of {shown}, not of this case's; give one number and one name for "
        f"each of {_listed(case.names)}"
    )


def _in_table(table: Table, case: BaseCase) -> Reals:
    """A column for each variable, or else one row or column of numbers."""
    is_history = table.places(["iteration"]) != [None]
    headings = history_headings(case.names) if is_history else case.names
    keys = [bare(cell) for header in table.headers for cell in header.cells]
    for stem in case.design_words[:1]:  # however many of them the table has
        if count := sum(bool(re.fullmatch(rf"{stem}\d+", key)) for key in keys):
            headings = case.names_for(count)
    if table.headers and not case.design_words:
        found = sum(place is not None for place in table.places(*([each] for each in headings)))
        headings = headings[: len(case.names_for(found))]
    columns = [[heading] for heading in headings]
    if table.headers and any(place is not None for place in table.places(*columns)):
        if len(table.rows) > 1 and not is_history:
            raise table.error(table.rows[1], "a second design. Keep one row.")
        return table.named(*columns)[-1]
    if table.width == 1:
        return _by_comments(table, table.series(), case)
    if len(table.rows) == 1:
        return _in_unnamed_row(table, case)
    return _in_labelled_rows(table, case)


def _in_unnamed_row(table: Table, case: BaseCase) -> Reals:
    """A row is read by position, unless the line above it may name the variables otherwise."""
    values = table.series()
    names = case.names_for(len(values))
    numbers = _numbers_of(table.headers[0].cells) if table.headers else None
    if numbers and len(set(numbers)) == len(values):
        return values[np.argsort(numbers)]
    if table.headers and table.titles:  # a comment is more often a title than a header
        _check_unknown_labels(table, table.headers[0], table.headers[0].cells, names)
    _check_order_in_prose(table, names)
    return values


def _mentioned(text: str, names: list[str]) -> list[int]:
    """The indices of the names that a text holds, in its order."""
    found = matches(re.findall(r"\w+(?:\[\d+\])?", text), [[name] for name in names])
    return [i for _, i in sorted((own[0], i) for i, own in enumerate(found) if own)]


def _check_order_in_prose(table: Table, names: list[str]) -> None:
    """Values are read by position only if no title or comment has the names in another order."""
    prose = {row.line: " ".join(row.cells) for row in table.titles} | table.comments
    lines = {line: _mentioned(prose[line], names) for line in sorted(prose)[:_MOST_COMPARED]}
    alone = {line: found[0] for line, found in lines.items() if len(found) == 1}
    if len(set(alone.values())) == len(alone) > 1:  # a line for each name
        lines[min(alone)] = list(alone.values())
    beside = {row.line: i for i, row in enumerate(table.rows) if len(table.rows) > 1}
    for line, found in lines.items():
        if line in beside and line in alone:
            is_wrong = alone[line] != beside[line]
        else:
            is_wrong = found != sorted(found) and line not in beside
        if is_wrong:
            cause = f"the names here are not in the order {_listed(names)}, and do not label rows."
            raise table.error(Row(line, []), f"{cause} Write a row 'name,value' for each variable.")


def _by_comments(table: Table, values: Reals, case: BaseCase) -> Reals:
    """A column whose rows have no names. A comment beside each may give them."""
    names = case.names_for(len(values))
    labels = [table.comments.get(row.line, "").lstrip("#%!/ ") for row in table.rows]
    if (order := _order(labels, names)) is not None:
        return values[order]
    _check_order_in_prose(table, names)
    if all(labels) and len(labels) == len(names) <= _MOST_COMPARED:  # shortened names, as h and w
        meant = [[i for i, n in enumerate(names) if bare(n).startswith(bare(s))] for s in labels]
        if sorted(meant) == [[i] for i in range(len(names))] != meant:
            raise table.error(table.rows[0], _partial_match(labels, names))
    return values


def _in_labelled_rows(table: Table, case: BaseCase) -> Reals:
    """A row for each variable, labelled by its name or its number, in any order."""
    names, rows = case.names_for(len(table.rows)), table.rows
    numeric = sorted({i for row in rows for i in number_columns(row.cells)})
    keys = [[*case.design_words, "design", "value"]]
    (column,) = table.places(*keys)
    if len(numeric) == 1 and (column is None or table.header(*keys) not in table.headers):
        column = numeric[0]
    values = table.series() if column is None else table.numbers([column])[:, 0]
    if column is None:  # the other column of numbers is an index
        column = next(i for i in numeric if np.array_equal(table.numbers([i])[:, 0], values))
    others = [
        ["".join(row.cells[i : i + 1]) for row in rows] for i in range(table.width) if i != column
    ]
    for labels in others:
        if (order := _order(labels, names)) is not None:
            return values[order]
    for labels in others:
        found = matches(labels, [[name] for name in names])
        if any(found):
            matched = {own[0] for own in found if own}
            row = next((row for i, row in enumerate(rows) if i not in matched), rows[-1])
            raise table.error(row, _partial_match(labels, names))
    numbers = _numbers_of(others[0])
    if numbers is None:
        _check_unknown_labels(table, rows[0], others[0], names)
        return _by_comments(table, values, case)
    if len(set(numbers)) < len(numbers):
        raise table.error(rows[0], "two rows have the same number. Give each variable one row.")
    return (
        _by_comments(table, values, case)
        if numbers == sorted(numbers)
        else values[np.argsort(numbers)]
    )


def _numbers_of(labels: list[str]) -> list[float] | None:
    """The numbers of labels such as '2', '#2' or 'station 2', if they differ in nothing else."""
    stems = [re.split(r"[-+.]?\d", label)[0] for label in labels]
    rests = [label[len(stem) :].rstrip("])") for label, stem in zip(labels, stems, strict=True)]
    numbers = [number for rest in rests if (number := to_number(rest)) is not None]
    return numbers if len(numbers) == len(labels) and len(set(map(bare, stems))) == 1 else None


def _check_unknown_labels(table: Table, row: Row, labels: list[str], names: list[str]) -> None:
    """Refuse labels that are shortened, lengthened or misspelt names, and warn of any others."""
    keys = list(map(bare, names[:_MOST_COMPARED]))
    for label in filter(bare, labels[:_MOST_COMPARED]):
        own, words = bare(label), re.findall(r"[^\W_]+", label.lower())
        is_part = any(key in words or key.startswith(own) for key in keys)
        if is_part or difflib.get_close_matches(own, keys, cutoff=_SIMILAR):
            raise table.error(row, _partial_match(labels, names))
    if any(labels):
        log.warning(
            f"{table.name}, line {row.line}: the labels {_listed(labels)} name no variables, so "
            f"the values are taken in the order {_listed(names)}."
        )


def _partial_match(labels: list[str], names: list[str]) -> str:
    return (
        f"the labels {_listed(labels)} match the variables only in part. Give one value for each "
        f"of {_listed(names)}, under that name."
    )
