"""Dakota's standard parameters and results files, for one response function."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.files.cells import to_number

_GRADIENT = re.compile(r"(?<!\[)\[([^\[\]]*)\](?!\])")
_BRACKETS = re.compile(r"\[\[.*?\]\]|\[.*?\]", re.DOTALL)


class Unreadable(Exception):
    """What a program left holds no result; the message says why."""


def parameters_text(
    values: Mapping[str, float], design: Sequence[str], response: str, gradient: bool, number: int
) -> str:
    pairs: list[tuple[object, str]] = [
        (len(values), "variables"),
        *((f"{value:.16e}", name) for name, value in values.items()),
        (1, "functions"),
        (3 if gradient else 1, f"ASV_1:{response}"),
        (len(design), "derivative_variables"),
        *((i, f"DVV_{i}:{name}") for i, name in enumerate(design, 1)),
        (0, "analysis_components"),
        (number, "eval_id"),
        (0, "metadata"),
    ]
    return "".join(f"{value:>43} {tag}\n" for value, tag in pairs)


def read_number(word: str) -> float:
    value = None if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", word) else to_number(word)
    if value is None:
        raise Unreadable(f"'{word[:40]}' is not a number, or not one beyond doubt")
    return value


def read_results(text: str, size: int | None, variables: int) -> tuple[float, Reals | None]:
    """The value, and a gradient of `size` entries if one is wanted."""
    words = _BRACKETS.sub(" ", text).split()
    if not words:
        raise Unreadable("its results file holds no value")
    if words[0].lower().startswith("fail"):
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
