"""One self-contained HTML page of tables and pictures. All text is escaped."""

import base64
from collections.abc import Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import NamedTuple

import jinja2

from hornopt.files.atomic import write_text


class Lead(NamedTuple):
    """The paragraph that opens a page. If it is a verdict, `is_good` marks it green or red."""

    text: str
    is_good: bool | None = None


@dataclass(frozen=True)
class Section:
    """A part of a page. What is left empty is not shown.

    Attributes
    ----------
    heading
        Its title.
    text
        One paragraph, below the picture.
    picture
        A PNG file, which is embedded.
    header, rows
        A table's headings and cells.
    listing
        Text to show as it is, in a fixed-width font.
    """

    heading: str
    text: str = ""
    picture: Path | None = None
    header: Sequence[str] = ()
    rows: Sequence[Sequence[object]] = ()
    listing: str = ""


def _embedded(picture: Path) -> str:
    return f"data:image/png;base64,{base64.b64encode(picture.read_bytes()).decode()}"


def write_page(path: Path, title: str, lead: Lead, sections: Sequence[Section]) -> None:
    """Write the page atomically: its title, the paragraph `lead`, and then the sections."""
    source = (resources.files(__package__) / "page.html").read_text(encoding="utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True).from_string(source)
    page = template.render(title=title, lead=lead, sections=sections, embedded=_embedded)
    write_text(path, page.encode(errors="replace").decode())  # a path need not be Unicode
