"""Dakota's parameters files, standard or APREPRO, and its standard results files."""

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from hornopt.core.arrays import Reals
from hornopt.core.names import bare, known_name
from hornopt.files.cells import to_number
from hornopt.files.layout import is_row_of_units

# A results file has a gradient in single brackets, and a Hessian in double ones.
_GRADIENT = re.compile(r"(?<!\[)\[([^\[\]]*)\](?!\])")
_BRACKETS = re.compile(r"\[\[.*?\]\]|\[.*?\]", re.DOTALL)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")  # 1,234 has two readings
# Fortran prints stars for a number that overflows its field. Words count if they are shouted,
# or begin or end a line: "failure index = 0.3" and "0 failed" are none.
FAILURE_MARK = re.compile(
    r"\*\*\*|\bFAIL(?:ED|URE)?\b(?![\w -]*=)|(?i:\n\s*fail|(?<!\d )\bfail(?:ed)?\W*$)", re.MULTILINE
)
_LABEL_PUNCTUATION = "\"'#!%,;:=()"
_CAMEL_CASE = re.compile(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])")  # between its words
_SHORTEST_PART = 3  # letters
VALUE, VALUE_AND_GRADIENT = 1, 3  # requests in Dakota's active set vector, ASV
_APREPRO_TAGS = {
    "variables": "DAKOTA_VARS",
    "functions": "DAKOTA_FNS",
    "derivative_variables": "DAKOTA_DER_VARS",
    "analysis_components": "DAKOTA_AN_COMPS",
    "eval_id": "DAKOTA_EVAL_ID",
    "metadata": "DAKOTA_METADATA",
}
_APREPRO_INDENT = " " * 20  # Dakota's Python module for drivers expects exactly this


class Unreadable(Exception):
    """What a program left holds no result; the message says why."""


def parameters_text(
    values: Mapping[str, float],
    design: Sequence[str],
    requests: Mapping[str, int],
    number: int,
    aprepro: bool = False,
) -> str:
    """The parameters file that asks a program for one simulation.

    Parameters
    ----------
    values
        All variables by name, with those of the design first. An `int` is written as an integer.
    design
        The names of the design variables, by which a gradient is taken.
    requests
        For each response function, in order: 0, `VALUE` or `VALUE_AND_GRADIENT`.
    number
        The evaluation's number, Dakota's `eval_id`.
    aprepro
        Whether its lines are `{ tag = value }`, in place of `value tag`.
    """
    tags = _APREPRO_TAGS if aprepro else {tag: tag for tag in _APREPRO_TAGS}
    pairs: list[tuple[object, str]] = [
        (len(values), tags["variables"]),
        *((x if isinstance(x, int) else f"{x:.16e}", name) for name, x in values.items()),
        (len(requests), tags["functions"]),
        *((code, f"ASV_{i}:{name}") for i, (name, code) in enumerate(requests.items(), 1)),
        (len(design), tags["derivative_variables"]),
        *((i, f"DVV_{i}:{name}") for i, name in enumerate(design, 1)),
        (0, tags["analysis_components"]),
        (number, tags["eval_id"]),
        (0, tags["metadata"]),
    ]
    if aprepro:
        return "".join(f"{_APREPRO_INDENT}{{ {tag:<15} = {value:>22} }}\n" for value, tag in pairs)
    return "".join(f"{value:>43} {tag}\n" for value, tag in pairs)


def read_number(word: str) -> float:
    """The number in `word`. Raises `Unreadable` if there is none, or a comma leaves it in doubt."""
    value = None if _THOUSANDS.fullmatch(word) else to_number(word)
    if value is None:
        raise Unreadable(
            f"'{word[:40]}' is not a number, or is ambiguous (a comma may separate thousands)"
        )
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
        If the file reports a failure, or has other values, labels or gradients than those.
    """
    plain = _BRACKETS.sub(" ", text)
    if not (words := plain.split()):
        raise Unreadable("the results file holds no value")
    places = [i for i, word in enumerate(words) if to_number(word) is not None]
    labels = [words[i + 1 : end] for i, end in itertools.pairwise([*places, len(words)])]
    # An output may itself be called "failure".
    own_labels = {
        label[0] for label in labels if label and known_name(label[0], requests) in requests
    }
    marks = FAILURE_MARK.finditer(plain.partition(words[0])[2])
    if words[0].lower().startswith("fail") or any(mark[0] not in own_labels for mark in marks):
        raise Unreadable(f"the results file says '{' '.join(words)[:200]}'")
    read_number(words[0])
    wanted = [name for name, code in requests.items() if code]
    names = list(requests) if len(places) == len(requests) else wanted
    if len(places) != len(names):
        raise Unreadable(f"the results file holds {len(places)} values for {', '.join(names)}")
    _check_labels(dict(zip(names, labels, strict=True)), list(requests))
    values = {
        name: read_number(words[i]) for name, i in zip(names, places, strict=True) if name in wanted
    }
    return values, _read_gradients(text, requests, size, variables)


def _check_labels(labels: Mapping[str, list[str]], responses: list[str]) -> None:
    """Values are read by position, as in Dakota, unless their labels put that in doubt.

    `labels` has the words that follow the value at each response's position.
    """
    are_all_names = all(
        known_name(" ".join(words), responses) in responses for words in labels.values()
    )
    likeness = {}
    for name, words in labels.items():
        own = [word.strip(_LABEL_PUNCTUATION) for word in words]
        own = [w for w in own if w and (are_all_names or w in responses or not _is_unit(w))]
        likeness[name] = (
            {each: _likeness(own, each, responses) for each in responses} if own else {}
        )
    matched, unmatched = [], []
    for name, scores in likeness.items():
        for other, score in scores.items():
            # A label is misplaced if it names another output, or is more like it than its own is.
            is_closer = score >= 1 or score > likeness.get(other, {}).get(other, 0)
            if score > scores[name] and is_closer:
                raise Unreadable(
                    f"the results file has {' '.join(labels[name])[:80]} where the case expects "
                    f"the output {name}; reorder the values, or label each value with its output's "
                    "name"
                )
        if scores and scores[name] >= 1:
            matched.append(name)
        elif scores and not scores[name]:
            unmatched.append(name)
    if matched and unmatched:
        raise Unreadable(
            f"the results file names the output {matched[0]}, but has "
            f"{' '.join(labels[unmatched[0]])[:80]} where the case expects the output "
            f"{unmatched[0]}; give the labels and the outputs the same names"
        )


def _is_unit(word: str) -> bool:
    """Whether a word is a unit such as kg or m/s, unlike stress/MPa."""
    parts = re.findall(r"[^/*^·()\d-]+", word)
    return all(is_row_of_units([part]) for part in parts)


def _likeness(words: list[str], name: str, responses: list[str]) -> float:
    """At least 1 if a label is the name, in any spelling; or else the share of words in common."""
    named = [each for word in words if (each := known_name(word, responses)) in responses]
    if bare("".join(words)) == bare(name):
        return 2 + (name in named)
    if name in named[:1]:
        return 1
    ours, theirs = (
        re.findall(r"[^\W_]+", _CAMEL_CASE.sub(" ", text).casefold())
        for text in (name, " ".join(words))
    )
    shared = sum(any(_are_alike(a, b) for b in theirs) for a in ours)
    return shared / (len(ours) + len(theirs) + 1)


def _are_alike(*words: str) -> bool:
    """Whether two words are the same, or one holds the other, as displacement holds disp."""
    short, long = sorted(words, key=len)
    return short == long or (len(short) >= _SHORTEST_PART and short in long)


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
                f"the results file holds no gradient [ … ] of {size} numbers for {name}"
            )
        found[name] = np.array(entries[:size])
    return found
