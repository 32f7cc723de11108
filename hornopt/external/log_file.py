"""Finds a result, or a sign of failure, in what a program has printed. That may be very long."""

import os
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from hornopt.external.dakota import FAILURE_MARK, Unreadable, read_number
from hornopt.files.text import WIDE_ENCODINGS, find_encoding, normalised

_BLOCK, _OVERLAP = 8_000_000, 200_000  # characters; no match may be longer than the overlap
_SHOWN_LINES, _SHOWN_BYTES = 12, 4000
_SIGNS_AND_SPACES = [sign.encode() for sign in "\u2212\u2013\u00a0\u2009\u202f"]  # beside a number
_NOT_ASCII = re.compile(rb"[\x80-\xff][\x80-\xff]+")
_MOST_RUNS = 200  # different ones in a block; binary output has millions
_REST_OF_NUMBER = re.compile(r"[eEdD][-+]?\d|[-+]\d{3}(?![\d.])")  # Fortran may drop the letter
_REST_OF_WHOLE_NUMBER = re.compile(r"\.\d*[1-9]|,\d+(?![\d.,])")
_LOST_START = re.compile(r"(?:^|[\s=:,(])(?:-|-?\.)$")


def _pieces(path: Path) -> Iterator[str]:
    """The text, in pieces of whole lines."""
    with path.open("rb") as file:
        encoding = find_encoding(file.read(_SHOWN_BYTES))
    if encoding in WIDE_ENCODINGS:
        with path.open(encoding=encoding, errors="replace", newline="\n") as wide:
            while text := wide.read(_BLOCK) + wide.readline(_OVERLAP):
                yield text
    else:
        with path.open("rb") as file:
            while data := file.read(_BLOCK) + file.readline(_OVERLAP):
                yield _decoded(data)


def _decoded(data: bytes) -> str:
    """The text in `data`.

    One stray byte makes a code page of a log in UTF-8, and Â° of its °. So there the library is
    asked about each word's letters outside ASCII on their own.
    """
    encoding = find_encoding(data)
    text = data.decode(encoding)
    if encoding not in ("utf_8", *WIDE_ENCODINGS):
        latest = list(dict.fromkeys(_NOT_ASCII.findall(data)[::-1]))[:_MOST_RUNS]
        for run in sorted({*latest, *_SIGNS_AND_SPACES}, key=lambda run: (-len(run), run)):
            text = text.replace(run.decode(encoding, "replace"), _run_as_text(run))
    return text


@lru_cache(maxsize=_MOST_RUNS * 2)
def _run_as_text(run: bytes) -> str:
    return run.decode(find_encoding(run))


def _blocks(path: Path) -> Iterator[str]:
    """The text in whole lines, block by block. Each begins with the end of the one before."""
    carried = ""
    for piece in _pieces(path):
        text = carried + normalised(piece)
        yield text
        carried = text[text.rfind("\n", 0, max(len(text) - _OVERLAP, 0)) + 1 :][-_BLOCK:]


def first_line_with(pattern: str, path: Path) -> str | None:
    """The first line of the file that a regular expression matches, if any."""
    for text in _blocks(path):
        if match := re.search(pattern, text, re.MULTILINE):
            return _line_of(match, 0)
    return None


def last_value(pattern: str, path: Path) -> float:
    """The number in the group of the pattern's last match.

    Raises
    ------
    Unreadable
        If there is none, or the group holds a part of one; or if a mark of failure follows it, on
        its line or in the place of a later value.
    """
    last, overflow = None, None
    for text in _blocks(path):
        start = 0
        for match in deque(re.finditer(pattern, text, re.MULTILINE), maxlen=1):
            last, overflow, start = match, None, match.end()
        if last and (later := _failed_value(last).search(text, start)):
            overflow = later
    if last is None:
        raise Unreadable(f"nothing in the program's {path.name} matches the pattern {pattern}")
    before, _, after = _around(last, 1)
    is_banner = before.lstrip().startswith("***")  # so its stars are no overflow
    if overflow or FAILURE_MARK.search(after.replace("*", "") if is_banner else after):
        raise Unreadable(
            f"the program's {path.name} says '{_line_of(overflow or last, int(not overflow))}'"
        )
    word = (last[1] or "").strip().rstrip(",;")
    is_cut = _REST_OF_NUMBER.match(after) or _LOST_START.search(before)
    if is_cut or (word.lstrip("+-").isdecimal() and _REST_OF_WHOLE_NUMBER.match(after)):
        raise Unreadable(
            f"the pattern takes only '{word}' of the number in '{_line_of(last, 1)}'; "
            r"use (\S+) as the pattern's group"
        )
    return read_number(word)


def _failed_value(match: re.Match[str]) -> re.Pattern[str]:
    """Finds the words that led to this value again, with no number after them."""
    words = match.string[match.start() : max(match.start(1), match.start())].split()
    words = words or _around(match, 1)[0].split()  # the pattern may only look behind
    lead = r"\s*".join(re.sub(r"\d+", r"\\d+", re.escape(word)) for word in words) or "(?!)"
    return re.compile(rf"{lead}[ \t]*(?i:\*\*\*|[-+]?(?:nan|inf)|fail)")


def _around(match: re.Match[str], group: int) -> tuple[str, str, str]:
    """The line of a group: what comes before it, the group, and what comes after."""
    text, (start, end) = match.string, match.span(group if match[group] is not None else 0)
    line_end = text.find("\n", end)
    after = text[end:] if line_end < 0 else text[end:line_end]
    return text[text.rfind("\n", 0, start) + 1 : start], text[start:end], after


def _line_of(match: re.Match[str], group: int) -> str:
    return "".join(_around(match, group)).strip()[:200]


def last_lines(path: Path) -> list[str]:
    """The end of the file, for a message."""
    with suppress(OSError), path.open("rb") as file:
        file.seek(max(os.fstat(file.fileno()).st_size - _SHOWN_BYTES, 0))
        text = normalised(_decoded(file.read()))
        return text.strip().splitlines()[-_SHOWN_LINES:]
    return []
