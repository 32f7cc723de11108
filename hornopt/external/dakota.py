"""Dakota's standard parameters and results files, for one response function."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.files.cells import to_number

# A results file has a gradient in single brackets, and a Hessian in double ones.
_GRADIENT = re.compile(r"(?<!\[)\[([^\[\]]*)\](?!\])")
_BRACKETS = re.compile(r"\[\[.*?\]\]|\[.*?\]", re.DOTALL)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,234 has two readings
# Fortran prints stars for a number that overflows its field. Words count if they are shouted,
# or begin or end a line: "failure index = 0.3" and "0 failed" are none.
FAILURE_MARK = re.compile(
    r"\*\*\*|\bFAIL(?:ED|URE)?\b(?![\w -]*=)|(?i:\n\s*fail|(?<!\d )\bfail(?:ed)?\W*$)", re.MULTILINE
)
_VALUE, _VALUE_AND_GRADIENT = 1, 3  # requests in Dakota's active set vector, ASV


class Unreadable(Exception):
    """What a program left holds no result; the message says why."""


def parameters_text(
    values: Mapping[str, float], design: Sequence[str], response: str, gradient: bool, number: int
) -> str:
    """The parameters file that asks a program for one simulation.

    Parameters
    ----------
    values
        All variables by name, with those of the design first.
    design
        The names of the design variables, by which a gradient is taken.
    response
        The name of the one response function.
    gradient
        Whether to ask for its gradient too.
    number
        The evaluation's number, Dakota's `eval_id`.
    """
    pairs: list[tuple[object, str]] = [
        (len(values), "variables"),
        *((f"{value:.16e}", name) for name, value in values.items()),
        (1, "functions"),
        (_VALUE_AND_GRADIENT if gradient else _VALUE, f"ASV_1:{response}"),
        (len(design), "derivative_variables"),
        *((i, f"DVV_{i}:{name}") for i, name in enumerate(design, 1)),
        (0, "analysis_components"),
        (number, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in pairs)


def read_number(word: str) -> float:
    """The number in `word`. Raises `Unreadable` if there is none, or a comma leaves it in doubt."""
    value = None if _THOUSANDS.fullmatch(word) else to_number(word)
    if value is None:
        raise Unreadable(f"'{word[:40]}' is not a number, or not one beyond doubt")
    return value


def read_results(
    text: str, size: int | None, variables: int, response: str = ""
) -> tuple[float, Reals | None]:
    """The value and the gradient in a results file.

    Parameters
    ----------
    text
        The file's content.
    size
        The number of design variables, or None if no gradient is wanted; none is then returned.
    variables
        The number of all variables. A gradient by all of them is cut to its first `size` entries.
    response
        The value's label, which is no mark of failure.

    Raises
    ------
    Unreadable
        If the file reports a failure, has not exactly one value, or lacks the wanted gradient.
    """
    words = _BRACKETS.sub(" ", text).split()
    if not words:
        raise Unreadable("its results file holds no value")
    rest = _BRACKETS.sub(" ", text).partition(words[0])[2]
    is_marked = any(mark[0] != response for mark in FAILURE_MARK.finditer(rest))
    if words[0].lower().startswith("fail") or is_marked:
        raise Unreadable(f"its results file says '{' '.join(words)[:200]}'")
    value = read_number(words[0])
    if (count := sum(to_number(word) is not None for word in words)) > 1:
        raise Unreadable(f"its results file holds {count} values, and one cost was asked for")
    if size is None:
        return value, None
    found = _GRADIENT.search(text)
    entries = [read_number(word) for word in found[1].split()] if found else []
    if len(entries) not in (size, variables):  # a driver may derive by the inputs too
        raise Unreadable(f"its results file holds no gradient [ … ] of {size} numbers")
    return value, np.array(entries[:size])
