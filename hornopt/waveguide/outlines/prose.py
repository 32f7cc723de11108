"""What the titles and comments of an outline say of its table.

A phrase counts if it is plainly about the table, so that "1 inch horn, rev D" changes nothing. One
that speaks of diameters or areas in any other way is a doubt, which only a header settles.
"""

import re
from dataclasses import dataclass, field
from itertools import takewhile

from hornopt.waveguide.outlines.words import (
    RADIUS,
    are_known,
    are_units,
    in_plain_words,
    measures_of,
    words_of,
)

BETWEEN_PHRASES = re.compile(r"[,;]|\.(?:\s|$)|\band\b|\bvs\b")
STATED_UNIT = re.compile(
    r"(?i)(?:\b(?:units?|scale)\W+(?:are )?|\b(?:in|to) |[(\[])"
    r"([mc]?m|in(?:ch(?:es)?)?|\w*met(?:re|er)s?)\b(?!/| \w\))"
)
_PLACE = r"(?<!from )(?<!from the )(?:throat|mouth|driver)"
OF_ONE_PLACE = re.compile(rf"(?i){_PLACE}|(?<![\w^*])\d")  # as in 'mouth diameter' or '1 inch'

_NUMBERED_COLUMN = re.compile(r"(?i)\bcol(?:umn)? ?([1-9])\b|\b(first|1st|second|2nd) column\b")
_ORDINALS = {"first": 1, "1st": 1, "second": 2, "2nd": 2}

_SIZE = r"\b(?:diameter|diam?|radius|area)\b\.?"
_NUMBER = r"(?<![\w^*])\d"
_DATE = re.compile(r"\b\d{4}-\d\d-\d\d\b")
# In "D (mm) = 140", a unit ends the label of one size.
_LAST_WORD, _LABELLED = re.compile(r"([^\W\d]+)[\d²)\] =:]*$"), re.compile(_NUMBER)
# These are plainly of one size, as "mouth diameter", "diameter = 140" or "145 mm diameter" are.
_ONE_SIZE = re.compile(
    rf"(?i){_PLACE}\W*(?:\w+ )?{_SIZE}|{_SIZE} (?:of|at) (?:the )?{_PLACE}"
    rf"|{_SIZE}[ =:]*(?:of |is )?{_NUMBER}|{_NUMBER}[\d.]*[ -]*(?:[mc]?m|in|inch|\") ?{_SIZE}"
    rf"|{_NUMBER}[\d.]* ?(?:[mc]?m|in)\^?[2²]"
)


@dataclass
class Prose:
    """What has been said so far.

    Attributes
    ----------
    columns
        Words for each column, from such as "column 2 is the diameter".
    units, measures
        The units, and the measures across the bore, that are stated for the table.
    hints
        The phrases that gave one of those units in passing, as "scanned in inches" does.
    doubts
        Phrases that speak of a diameter or an area, but perhaps not of the table's.
    """

    columns: list[list[str]]
    units: list[str] = field(default_factory=list)
    measures: set[str] = field(default_factory=set)
    hints: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def read(self, text: str) -> None:
        """Take in a title or a comment."""
        text = _DATE.sub("", in_plain_words(text))
        # Among sizes, one word may be the end of another phrase: "mouth area and diameter".
        least = 2 if OF_ONE_PLACE.search(_NUMBERED_COLUMN.sub("", text)) else 1
        for phrase in BETWEEN_PHRASES.split(text):
            numbered, rest = _NUMBERED_COLUMN.search(phrase), _NUMBERED_COLUMN.sub("", phrase)
            number = int(numbered[1] or _ORDINALS[numbered[2].lower()]) if numbered else 0
            cut = OF_ONE_PLACE.search(rest)
            head = rest[: cut.start()] if cut else rest  # what comes before any size or place
            if 0 < number <= len(self.columns) and not cut:
                self.columns[number - 1] += words_of(rest)
            elif len(words := _statement(head, rest[len(head) :])) >= least or (words and cut):
                self.measures |= measures_of(words)
                self.units += [word for word in words[-1:] if are_units([word])]
            else:
                units = [] if cut else [unit.lower() for unit in STATED_UNIT.findall(rest)]
                self.units += units
                self.hints += [phrase.strip("#%!/ ")] * bool(units)
                if measures_of(_whole(words_of(_ONE_SIZE.sub(" ", rest)))) - {RADIUS}:
                    self.doubts.append(phrase.strip())


def _whole(words: list[str]) -> list[str]:
    """Those of more than one letter."""
    return [word for word in words if len(word) > 1]


def _statement(head: str, tail: str) -> list[str]:
    """The words with which a phrase plainly names a measure or a unit of the table, if it does.

    Its `tail` begins at its first number or place. A letter alone, as in "rev. D", is no statement.
    """
    words = words_of(head)
    opening = list(takewhile(lambda word: are_known([word]), words))
    units = [word for word in opening if are_units([word]) and word != "in"]
    if opening == words and not tail:
        return words if len(words) > 1 or _whole(words) or STATED_UNIT.search(head) else []
    last = _LAST_WORD.search(head)
    is_label = last and are_units([last[1].lower()]) and _LABELLED.match(tail)
    is_of_table = measures_of(opening) or re.match(r"(?i)\W*units?\b", head)
    return opening if units and is_of_table and not is_label else []
