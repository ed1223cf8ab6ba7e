"""The look that all figures share. Nothing here uses pyplot or leaves a setting changed."""

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FixedFormatter, FixedLocator

from ..errors import check_choice
from ..files import atomic

# The Okabe-Ito colours, which stay apart under the common kinds of colour blindness. Pair them
# with MARKERS or LINES, so that colour is never the only cue.
BLUE, VERMILION, GREEN = "#0072B2", "#D55E00", "#009E73"
PURPLE, ORANGE, SKY, INK, GREY = "#CC79A7", "#E69F00", "#56B4E9", "#222222", "#8A8A8A"
PALETTE = (BLUE, VERMILION, GREEN, PURPLE, ORANGE, SKY, INK)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
LINES = ("-", "--", "-.", ":")
# The handles are long enough to tell the LINES apart.
LEGEND: dict[str, Any] = {"frameon": False, "fontsize": 9, "handlelength": 2.6, "ncols": 3}
FORMATS = ("png", "svg", "pdf")

# Without dates and random identifiers, the same figure gives the same file.
_METADATA: dict[str, dict[str, Any]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (8.0, 4.5), **options: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches and its styled axes. `options` go to `Figure.subplots`.

    >>> new_figure(1, 2)[1].shape
    (2,)
    """
    figure = Figure(figsize=size, layout="constrained", facecolor="white")
    axes = figure.subplots(rows, columns, **options)
    for each in figure.axes:
        each.set_prop_cycle(color=PALETTE)
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize=9)
        each.set_axisbelow(True)
    return figure, axes


def new_panels(
    count: int, most_columns: int, each: tuple[float, float], spare: float
) -> tuple[Figure, list[Axes]]:
    """A grid of `count` panels of `each` inches, with `spare` inches of height for a legend."""
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    # A lone panel is two wide, since its title and legend need the room.
    size = (each[0] * max(columns, 2), each[1] * rows + spare)
    figure, grid = new_figure(rows, columns, size=size, squeeze=False)
    for unused in grid.flat[count:]:
        unused.remove()
    return figure, list(grid.flat[:count])


def label_rows(axes: Axes, places: Iterable[float], labels: Sequence[str], size: float = 8) -> None:
    """Name the rows at `places` on the y axis, without tick marks."""
    axes.tick_params(axis="y", labelsize=size, left=False, right=False)
    axes.yaxis.set_major_locator(FixedLocator(list(places)))
    axes.yaxis.set_major_formatter(FixedFormatter(labels))


def literal(text: object, longest: int | None = None) -> str:
    """A user's text as Matplotlib must get it to draw it as typed, cut to `longest` characters.

    The cut is in the middle, since labels often differ only at their ends.

    >>> literal("A laboratory with a long name, 2021", 20)
    'A laboratory …, 2021'
    """
    shown = "".join(c if c.isprintable() else " " for c in str(text))
    if longest is not None and len(shown) > longest:
        tail = (longest - 1) // 3
        shown = shown[: longest - 1 - tail] + "…" + shown[len(shown) - tail :]
    # A legend drops a label that starts with an underscore, and $ starts a formula.
    return (" " if shown.startswith("_") else "") + shown.replace("$", r"\$")


@contextmanager
def quiet_glyphs() -> Iterator[None]:
    """No warning for a character that the font lacks: it is drawn as a box, which says enough."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not")
        yield


def to_bytes(figure: Figure, file_format: str, *, live_text: bool = False) -> bytes:
    """The figure as the contents of a "png", "svg" or "pdf" file.

    With `live_text`, an SVG leaves its letters to the viewer's fonts, which is quicker and smaller.
    """
    check_choice("figure format", file_format, FORMATS)
    buffer = io.BytesIO()
    options: Any = {"svg.hashsalt": "klmodels", "pdf.fonttype": 42}
    options |= {"svg.fonttype": "none"} if live_text else {}
    with matplotlib.rc_context(options), quiet_glyphs():
        figure.savefig(buffer, format=file_format, dpi=150, metadata=_METADATA[file_format])
    return buffer.getvalue()


def save(figure: Figure, path: str | Path) -> None:
    """Write the figure atomically, as PNG, SVG or PDF according to the suffix of `path`.

    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     save(new_figure()[0], Path(folder) / "empty.svg")
    """
    data = to_bytes(figure, Path(path).suffix.lstrip(".").lower())
    with atomic(path) as partial:
        partial.write_bytes(data)
