"""Text as users' editors and spreadsheets save it."""

import codecs
import re
import sys
from pathlib import Path

from hornopt.core.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PROBE_BYTES = 400  # in which UTF-16 without a byte order mark is looked for
# Unusual spaces become plain ones, invisible marks go, and minus signs and dashes become hyphens.
_LOOKALIKES = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\x1a", "")
    | dict.fromkeys("\u2212\u2013", "-")
)


def display_name(path: Path) -> str:
    """What messages call `path`, where "-" is standard input."""
    return "standard input" if str(path) == "-" else str(path)


def read_bytes(path: Path, limit: int) -> bytes:
    """The file, or standard input for "-", refused if larger than `limit`."""
    try:
        if str(path) == "-":
            data = sys.stdin.buffer.read(limit + 1)
        elif path.stat().st_size > limit:
            data = None
        else:
            with path.open("rb") as file:
                data = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check the path.") from error
    if data is None or len(data) > limit:
        raise InputError(
            f"{display_name(path)} is larger than the limit of {limit / 1e6:g} MB for such a file. "
            "Check that it is the right one."
        )
    return data


def encoding_of(data: bytes) -> str:
    """UTF-16 or UTF-32, if the start of a file shows that; else "utf-8"."""
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), "utf-8")
    # ASCII in UTF-16 has a zero in every second byte.
    probe = data[:_PROBE_BYTES]
    even, odd = probe[0::2].count(0), probe[1::2].count(0)
    if encoding == "utf-8" and abs(even - odd) > len(probe) / 8:
        return "utf-16-le" if odd > even else "utf-16-be"
    return encoding


def normalised(text: str) -> str:
    """The text with plain line ends, spaces and minus signs."""
    return re.sub(r"\r+\n?", "\n", text).translate(_LOOKALIKES)


def decode(data: bytes, name: str) -> str:
    """The text in `data`, with plain line ends; `name` is for messages.

    What is not Unicode is read as cp1252. All that we interpret is ASCII, so any code page will do.
    """
    encoding = encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise InputError(f"{name} is cut short or is not {encoding}; save it again") from None
        text = data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{name} is not a text file. Save or export it as plain text.")
    return normalised(text)


def read_text(path: Path, limit: int) -> str:
    """The decoded text of a file, or of standard input for "-", of at most `limit` bytes."""
    return decode(read_bytes(path, limit), display_name(path))
