"""A self-contained HTML page: no scripts, no requests, and every text escaped."""

from __future__ import annotations

import base64
from collections.abc import Iterable
from functools import cache
from typing import TYPE_CHECKING, Any

from .blocks import Block, Medium, Picture, Section
from .text import cell, plain

if TYPE_CHECKING:
    import jinja2

# Past this size a drawing is smaller, and quicker to show, as pixels.
_LARGEST_SVG = 600_000


def render(title: str, sections: Iterable[Section], *, subtitle: str = "") -> str:
    """The whole page as text."""
    template = _environment().get_template("page.html")
    return template.render(title=title, subtitle=subtitle, sections=_shown(sections), fold=False)


def fragment(sections: Iterable[Section]) -> str:
    """The sections alone, to go inside another page that has the `stylesheet`.

    The verbose ones are folded.
    """
    template = _environment().get_template("sections.html")
    return template.render(sections=_shown(sections), fold=True).strip()


def stylesheet() -> str:
    """The CSS of a page."""
    return _environment().get_template("page.css").render()


def _shown(sections: Iterable[Section]) -> list[tuple[Section, list[Block]]]:
    return [(each, blocks) for each in sections if (blocks := each.shown(Medium.HTML))]


@cache
def _environment() -> jinja2.Environment:
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"plain": plain, "cell": cell}
    environment.globals |= {"kind": _kind, "image": _image}
    return environment


def _kind(block: Block) -> str:
    return "paragraph" if isinstance(block, str) else type(block).__name__.lower()


def _image(picture: Picture) -> dict[str, Any]:
    from klmodels.figures.style import to_bytes

    data, media = to_bytes(picture.figure, "svg", live_text=True), "svg+xml"
    if len(data) > _LARGEST_SVG:
        data, media = to_bytes(picture.figure, "png"), "png"
    return {
        "source": f"data:image/{media};base64,{base64.b64encode(data).decode()}",
        "width": round(100 * picture.figure.get_figwidth()),
    }
