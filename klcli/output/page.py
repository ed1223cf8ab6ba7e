"""A self-contained HTML page: no scripts, no requests, and every text escaped.

>>> html = render("Study", [Section("Result", ["It <works>.", Table(["n"], [[21]])])])
>>> "It &lt;works&gt;." in html
True
"""

from __future__ import annotations

import base64
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from klmodels.files import write_text

from .text import cell, grid, numeric_columns, plain

if TYPE_CHECKING:
    import matplotlib.figure

# Past this size a drawing is smaller, and quicker to show, as pixels.
_LARGEST_SVG = 600_000


@dataclass(frozen=True)
class Lead:
    """The page's main result in large type, with a sentence beneath."""

    text: str
    explanation: str = ""


@dataclass(frozen=True)
class Warnings:
    """A marked list. An empty one shows nothing."""

    items: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    """A plain list."""

    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    """A command or a file's text, in fixed-width type."""

    text: str


@dataclass(frozen=True, eq=False)
class Table:
    """`Table(frame)` or `Table(header, rows)`. Give a number as text to choose its digits.

    Rows past `limit` are counted in a closing line, not shown.
    """

    header: Any
    rows: Iterable[Sequence[object]] = ()
    caption: str = ""
    limit: int = 1000


@dataclass(frozen=True, eq=False)
class Picture:
    """A Matplotlib figure and its caption, which is also its alternative text."""

    figure: matplotlib.figure.Figure
    caption: str


@dataclass(frozen=True)
class Facts:
    """Names and values, such as provenance."""

    items: Mapping[str, object]


# A string is a paragraph.
Block = str | Lead | Warnings | Bullets | Code | Table | Picture | Facts


@dataclass(frozen=True)
class Section:
    """A titled part of the page. One without blocks is left out."""

    title: str
    blocks: Sequence[Block]


def write_page(
    path: str | Path, title: str, sections: Iterable[Section], *, subtitle: str = ""
) -> None:
    """Write the page atomically."""
    write_text(path, render(title, sections, subtitle=subtitle))


def render(title: str, sections: Iterable[Section], *, subtitle: str = "") -> str:
    """The page as text."""
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": plain, "cell": cell}
    environment.globals |= {"kind": _kind, "laid_out": _laid_out, "image": _image}
    shown = [section for section in sections if section.blocks]
    return environment.get_template("page.html").render(
        title=title, subtitle=subtitle, sections=shown
    )


def _kind(block: object) -> str:
    if not isinstance(block, Block):
        raise TypeError(f"a page cannot show a {type(block).__name__}")
    return "paragraph" if isinstance(block, str) else type(block).__name__.lower()


def _laid_out(table: Table) -> dict[str, Any]:
    header, rows = grid(table.header, table.rows)
    shown = rows[: table.limit]
    numeric = numeric_columns(len(header), shown)
    return {"header": header, "rows": shown, "numeric": numeric, "more": len(rows) - len(shown)}


def _image(picture: Picture) -> dict[str, Any]:
    from klmodels.figures.style import to_bytes

    data, media = to_bytes(picture.figure, "svg"), "svg+xml"
    if len(data) > _LARGEST_SVG:
        data, media = to_bytes(picture.figure, "png"), "png"
    return {
        "source": f"data:image/{media};base64,{base64.b64encode(data).decode()}",
        "width": round(100 * picture.figure.get_figwidth()),
    }
