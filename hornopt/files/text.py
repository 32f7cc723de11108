"""Text as users' editors and spreadsheets save it."""

import codecs
import sys
from math import inf
from pathlib import Path

from hornopt.core.errors import InputError

# In the order of preference. All that we interpret is ASCII, so two code pages serve for all.
WIDE_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be"]
_ENCODINGS = ["utf_8", "cp1252", "latin_1", *WIDE_ENCODINGS]
_RANKED_BYTES = 4096
# Line ends and unusual spaces become plain ones, invisible marks go, and dashes become hyphens.
_PLAIN_FORMS = (
    dict.fromkeys(["\r\r\n", "\r\n", "\r"], "\n")
    | dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | dict.fromkeys("\u2212\u2013", "-")
)


def display_name(path: Path) -> str:
    """What messages call `path`, where "-" is standard input."""
    return "standard input" if str(path) == "-" else str(path)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file, or standard input for "-", refused if larger than `limit`."""
    try:
        data = sys.stdin.buffer.read(limit + 1) if str(path) == "-" else None
        if data is None and path.stat().st_size <= limit:
            with path.open("rb") as file:
                data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    if data is None or len(data) > limit:
        cause = f"is larger than the limit of {limit / 1e6:g} MB for such a file"
        raise InputError(f"{display_name(path)} {cause}. Check that it is the right file.")
    return data


def find_encoding(data: bytes) -> str:
    """Of the encodings in which charset-normalizer can read `data`, the one with the most ASCII."""
    from charset_normalizer import from_bytes  # it takes 30 ms to load

    def rank(encoding: str) -> tuple[float, int]:
        start = data[:_RANKED_BYTES].decode(encoding, "ignore")
        plain = start.encode("ascii", "ignore").replace(b"\0", b"")
        return -len(plain) / (len(start) or 1), _ENCODINGS.index(encoding)

    # Its own threshold and ranking suit prose: they take short rows of numbers for noise or UTF-16.
    found = from_bytes(data, threshold=inf, cp_isolation=_ENCODINGS, preemptive_behaviour=False)
    return min((name for match in found for name in match.could_be_from_charset), key=rank)


def normalised(text: str) -> str:
    """The text with plain line ends, spaces and minus signs."""
    for form, plain in _PLAIN_FORMS.items():
        if form[0] in text:  # a search for one character is many times faster
            text = text.replace(form, plain)
    return text


def decode(data: bytes, name: str) -> str:
    """The `normalised` text in `data`; `name` is for the message if it is no text."""
    data = data.removeprefix(codecs.BOM_UTF8)  # also where a code page follows it
    text = data.decode(find_encoding(data))
    if "\0" in text:
        raise InputError(f"{name} is not a text file, or is cut short. Save it as plain text.")
    return normalised(text)


def read_text(path: Path, limit: int) -> str:
    """The decoded text of a file, or of standard input for "-", of at most `limit` bytes."""
    return decode(read_bytes(path, limit), display_name(path))
