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
    r"(?i)(?:\bunits?\W+(?:are )?|\bin |[(\[])([mc]?m|in(?:ch(?:es)?)?|\w*met(?:re|er)s?)\b"
)
_PLACE = r"(?<!from )(?<!from the )(?:throat|mouth|driver)"
OF_ONE_PLACE = re.compile(rf"(?i){_PLACE}|(?<![\w^*])\d")  # as in 'mouth diameter' or '1 inch'

_NUMBERED_COLUMN = re.compile(r"(?i)\bcol(?:umn)? ?([1-9])\b|\b(first|1st|second|2nd) column\b")
_ORDINALS = {"first": 1, "1st": 1, "second": 2, "2nd": 2}

_SIZE = r"\b(?:diameter|dia|radius|area)\b"
_UNIT = r"""(?:(?:[mc]?m|in|inch|inches|\w*met(?:re|er)s?)(?:\^?[2²])?\b|")"""
_IN_UNIT = rf"(?:\W*(?:in )?{_UNIT}[)\]]?)"
_NUMBER = r"(?<![\w^*])\d[\d.]*"
# Parts of a phrase that give a date or one size, and so say nothing of the columns.
_DATE = re.compile(r"\b\d{4}-\d\d-\d\d\b")
_SIZE_OF_A_PLACE = re.compile(  # throat diameter in mm; area at the mouth
    rf"(?i)(?:{_PLACE}\W*(?:\w+ )?{_SIZE}|{_SIZE} (?:of|at) (?:the )?{_PLACE}){_IN_UNIT}?"
)
_GIVEN_SIZE = re.compile(  # diameter = 140; 1.4 inch
    rf"(?i){_SIZE}[ =:]*(?:of |is )?(?={_NUMBER})|{_NUMBER}[ -]*(?:{_UNIT}(?: ?{_SIZE})?)?"
)
_PERHAPS_ONE_SIZE = re.compile(rf"(?i){_SIZE}{_IN_UNIT}[ =:]*{_NUMBER}")  # diameter (mm): 140


@dataclass
class Prose:
    """What has been said so far.

    Attributes
    ----------
    columns
        Words for each column, from such as "column 2 is the diameter".
    units, measures
        The units, and the measures across the bore, that are stated for the table.
    doubts
        Phrases that speak of a diameter or an area, but perhaps not of the table's.
    """

    columns: list[list[str]]
    units: list[str] = field(default_factory=list)
    measures: set[str] = field(default_factory=set)
    doubts: list[str] = field(default_factory=list)

    def read(self, text: str) -> None:
        """Take in a title or a comment."""
        for phrase in BETWEEN_PHRASES.split(in_plain_words(text)):
            self._read_phrase(phrase)

    def _read_phrase(self, phrase: str) -> None:
        numbered, rest = _NUMBERED_COLUMN.search(phrase), _NUMBERED_COLUMN.sub("", phrase)
        rest = _SIZE_OF_A_PLACE.sub(" ", _DATE.sub(" ", rest))
        self._doubt(phrase, words_of(" ".join(_PERHAPS_ONE_SIZE.findall(rest))))
        words = words_of(rest := _GIVEN_SIZE.sub(" ", _PERHAPS_ONE_SIZE.sub(" ", rest)))
        number = int(numbered[1] or _ORDINALS[numbered[2].lower()]) if numbered else 0
        opening = list(takewhile(lambda word: are_known([word]), words))
        names_unit = any(are_units([word]) and word != "in" for word in opening)
        if 0 < number <= len(self.columns):
            self.columns[number - 1] += words
        elif opening == words or (names_unit and measures_of(opening)):
            self.measures |= measures_of(opening)
            self.units += [word for word in opening[-1:] if are_units([word])]
        else:
            self.units += [unit.lower() for unit in STATED_UNIT.findall(rest)]
            self._doubt(phrase, words)

    def _doubt(self, phrase: str, words: list[str]) -> None:
        if measures_of([word for word in words if len(word) > 1]) - {RADIUS}:
            self.doubts.append(phrase.strip())
