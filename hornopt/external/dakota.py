"""Dakota's standard parameters and results files."""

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
VALUE, VALUE_AND_GRADIENT = 1, 3  # requests in Dakota's active set vector, ASV


class Unreadable(Exception):
    """What a program left holds no result; the message says why."""


def parameters_text(
    values: Mapping[str, float], design: Sequence[str], requests: Mapping[str, int], number: int
) -> str:
    """The parameters file that asks a program for one simulation.

    Parameters
    ----------
    values
        All variables by name, with those of the design first.
    design
        The names of the design variables, by which a gradient is taken.
    requests
        For each response function, in order: 0, `VALUE` or `VALUE_AND_GRADIENT`.
    number
        The evaluation's number, Dakota's `eval_id`.
    """
    pairs: list[tuple[object, str]] = [
        (len(values), "variables"),
        *((f"{value:.16e}", name) for name, value in values.items()),
        (len(requests), "functions"),
        *((code, f"ASV_{i}:{name}") for i, (name, code) in enumerate(requests.items(), 1)),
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
    text: str, requests: Mapping[str, int], size: int, variables: int
) -> tuple[dict[str, float], dict[str, Reals]]:
    """The values and the gradients that were requested, by the names of their responses.

    A driver may also pass over the requests, and write all values or all gradients.

    Parameters
    ----------
    text
        The results file's content.
    requests
        As for `parameters_text`.
    size
        The number of design variables.
    variables
        The number of all variables. A gradient by all of them is cut to its first `size` entries.

    Raises
    ------
    Unreadable
        If the file reports a failure, or has other values or gradients than those.
    """
    plain = _BRACKETS.sub(" ", text)
    if not (words := plain.split()):
        raise Unreadable("its results file holds no value")
    marks = FAILURE_MARK.finditer(plain.partition(words[0])[2])
    if words[0].lower().startswith("fail") or any(mark[0] not in requests for mark in marks):
        raise Unreadable(f"its results file says '{' '.join(words)[:200]}'")
    read_number(words[0])
    places = [i for i, word in enumerate(words) if to_number(word) is not None]
    wanted = [name for name, code in requests.items() if code]
    names = list(requests) if len(places) == len(requests) else wanted
    if len(places) != len(names):
        raise Unreadable(f"its results file holds {len(places)} values for {', '.join(names)}")
    for name, label in zip(names, ([*words, ""][i + 1] for i in places), strict=True):
        if label != name and label in requests:
            raise Unreadable(
                f"its results file has {label} where the outputs have {name}; reorder them"
            )
    values = {
        name: read_number(words[i]) for name, i in zip(names, places, strict=True) if name in wanted
    }
    return values, _read_gradients(text, requests, size, variables)


def _read_gradients(
    text: str, requests: Mapping[str, int], size: int, variables: int
) -> dict[str, Reals]:
    wanted = [name for name, code in requests.items() if code == VALUE_AND_GRADIENT]
    rows, found = _GRADIENT.findall(text), {}
    by_name = dict(zip(requests if len(rows) == len(requests) else wanted, rows, strict=False))
    for name in wanted:
        entries = [read_number(word) for word in by_name.get(name, "").split()]
        # A driver may derive by the inputs too.
        if len(entries) not in (size, variables) or len(rows) not in (len(wanted), len(requests)):
            raise Unreadable(
                f"its results file holds no gradient [ … ] of {size} numbers for {name}"
            )
        found[name] = np.array(entries[:size])
    return found
