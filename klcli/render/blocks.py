"""What a command has to say, before it has a format: sections of blocks.

A view builds one list of sections, and every format renders that list.

>>> answer = Section("Result", ["It works.", Only(Medium.HTML, "Here is the long story.")])
>>> answer.shown(Medium.TERMINAL)
['It works.']
>>> answer.shown(Medium.HTML)
['It works.', 'Here is the long story.']
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from enum import Flag, auto
from functools import cached_property
from typing import TYPE_CHECKING, Any

from .text import cell, numeric_columns, plain

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Medium(Flag):
    """Where something is shown: on the terminal, in a paper's LaTeX tables, or in HTML."""

    TERMINAL = auto()
    LATEX = auto()
    HTML = auto()
    BRIEF = TERMINAL | LATEX
    SCREEN = TERMINAL | HTML
    ANY = TERMINAL | LATEX | HTML


@dataclass(frozen=True)
class Lead:
    """The main result in bold or large type, with a sentence beneath."""

    text: str
    explanation: str = ""


@dataclass(frozen=True)
class Warnings:
    """A marked list. An empty one shows nothing."""

    items: Sequence[str]


@dataclass(frozen=True)
class Bullets:
    """A plain list. An empty one shows nothing."""

    items: Sequence[str]


@dataclass(frozen=True)
class Code:
    """A command or a file's text, in fixed-width type. An empty one shows nothing."""

    text: str


class Facts:
    """Names and values, such as provenance. A value of None is left out."""

    def __init__(self, items: Mapping[str, object]) -> None:
        self.items = {name: value for name, value in items.items() if value is not None}


class Table:
    """`Table(frame)` or `Table(header, rows)`. Give a number as text to choose its digits.

    Rows past `limit` are counted in a closing line, not shown. `headings` holds the title to put
    above a row, by that row's position. The `spare` columns are left out, in that order, where
    the terminal is too narrow for them even with its text wrapped to the `narrowest` width.
    """

    def __init__(
        self,
        header: Any,
        rows: Iterable[Sequence[object]] = (),
        caption: str = "",
        limit: int = 1000,
        *,
        headings: Mapping[int, str] | None = None,
        spare: Sequence[str] = (),
        narrowest: int = 24,
    ) -> None:
        if hasattr(header, "itertuples"):
            header, rows = header.columns, header.itertuples(index=False, name=None)
        self.header: list[Any] = list(header)
        self.rows, self.narrowest = list(rows), narrowest
        self.caption, self.limit, self.headings, self.spare = caption, limit, headings or {}, spare

    @classmethod
    def of(cls, rows: Sequence[Mapping[str, object]], caption: str = "", **options: Any) -> Table:
        """From rows that name their cells, in the fullest's order. A column of None is left out."""
        names = dict.fromkeys(name for row in sorted(rows, key=len, reverse=True) for name in row)
        header = [name for name in names if any(row.get(name) is not None for row in rows)]
        return cls(header, ([row.get(name) for name in header] for row in rows), caption, **options)

    def as_text(self) -> tuple[list[str], list[list[str]], list[bool]]:
        """The header, the rows within the limit, and which columns hold numbers."""
        rows = [[cell(value) for value in row] for row in self.rows[: self.limit]]
        return list(map(plain, self.header)), rows, numeric_columns(len(self.header), rows)

    @property
    def closing(self) -> str:
        """The caption, and how many rows are past the limit."""
        more = len(self.rows) - self.limit
        return (
            f"{self.caption} {more:,} more rows are not shown.".strip()
            if more > 0
            else self.caption
        )


class Picture:
    """A figure and its caption, which is also its alternative text. Only a page shows it.

    Give a function that draws the figure, so that the other formats never import Matplotlib.
    `name` is the stem of its file in a folder of figures.
    """

    def __init__(self, figure: Figure | Callable[[], Figure], caption: str, name: str = "") -> None:
        self._source, self.caption, self.name = figure, caption, name

    @cached_property
    def figure(self) -> Figure:
        """The figure, drawn when it is first asked for."""
        return self._source() if callable(self._source) else self._source


# A string is a paragraph.
Block = str | Lead | Warnings | Bullets | Code | Table | Picture | Facts


class Only:
    """Blocks that are shown only in this `medium`. Any None among them is left out.

    In place of a block, give a function that returns some: it is called once, and only if they
    are shown.
    """

    def __init__(
        self, medium: Medium, *parts: Block | Callable[[], Iterable[Block | None]] | None
    ) -> None:
        self.medium, self._parts = medium, parts

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks, made when they are first asked for."""
        made = (part() if callable(part) else [part] for part in self._parts)
        return [block for blocks in made for block in blocks if block is not None]


@dataclass(frozen=True, eq=False)
class Section:
    """A titled part of the output. Outside its `medium`, or with nothing to show, it is left out.

    Any None among the `blocks` is skipped. `data` holds the same findings with every digit, by
    their keys in the JSON document. `records` is the tidy table that CSV gives. A `verbose`
    section is background: the report shows it, the terminal and LaTeX only on request, and the
    local page folds it. `page` holds the title and subtitle of a whole report.
    """

    title: str
    blocks: Sequence[Block | Only | None]
    medium: Medium = Medium.ANY
    data: Mapping[str, Any] | Callable[[], Mapping[str, Any]] = field(default_factory=dict)
    records: Table | Callable[[], Table] | None = None
    verbose: bool = False
    page: tuple[str, str] | None = None

    def shown(self, medium: Medium) -> list[Block]:
        """The blocks that this `medium` shows."""
        if medium not in self.medium:
            return []
        return [block for block in self._within(medium) if _has_content(block, medium)]

    def _within(self, medium: Medium) -> Iterator[Block]:
        for block in self.blocks:
            if isinstance(block, Only):
                yield from block.blocks if medium in block.medium else ()
            elif block is not None:
                yield block


def _has_content(block: Block, medium: Medium) -> bool:
    if not isinstance(block, Block):
        raise TypeError(f"a section cannot show a {type(block).__name__}")
    if isinstance(block, Picture):
        return medium is Medium.HTML
    if isinstance(block, Warnings | Bullets | Facts):
        return bool(block.items)
    return bool(block.text if isinstance(block, Code) else block)


def warnings(sections: Iterable[Section]) -> list[str]:
    """The warnings that a terminal would show, each once. Nothing is computed to find them."""
    blocks = (b for each in sections if Medium.TERMINAL in each.medium for b in each.blocks)
    items = (item for block in blocks if isinstance(block, Warnings) for item in block.items)
    return list(dict.fromkeys(items))


def pictures(sections: Iterable[Section]) -> dict[str, Picture]:
    """The pictures that have a name, by that name. A repeated name gets a number."""
    blocks = (block for section in sections for block in section.shown(Medium.HTML))
    found, times = {}, Counter[str]()
    for block in blocks:
        if isinstance(block, Picture) and block.name:
            times[block.name] += 1
            count = times[block.name]
            found[block.name if count == 1 else f"{block.name}-{count}"] = block
    return found
