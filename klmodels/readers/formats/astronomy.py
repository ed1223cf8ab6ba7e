"""IPAC, VOTable and AAS machine-readable tables, through Astropy."""

import io
import re
import warnings
from collections.abc import Iterator
from typing import Any

from ...errors import InputError
from ..wording import brief
from .grid import Grid, Remark, check_shape
from .objects import object_grid

_KINDS = {
    "a VOTable": r"\A\s*(<\?xml[^>]*>\s*)?(<!(?s:.*?)>\s*){0,9}<(\w+:)?VOTABLE\b",
    "an AAS or CDS table": r"(?mi)^Byte-by-byte Description",
    # Keywords, the line of names, and the line of types.
    "an IPAC table": r"\A(\\.*\n|[ \t]*\n)*\|.*\| *\n"
    r"\|([- ]*(?i:char|long|int|double|real|float|date|[cilrdf])[- ]*\|)+ *\n",
}


def grids(text: str) -> list[Grid]:
    """A grid for each table, with its columns' units and descriptions; none for any other text."""
    kind = next((kind for kind, start in _KINDS.items() if re.search(start, text[:50_000])), None)
    if kind is None:
        return []
    if re.search(r"<(\w+:)?STREAM\b[^>]*\bhref", text):
        raise InputError("it is a VOTable whose data are in another file, which is not opened")
    check_shape(max(text.count("<TR"), 0 if "VO" in kind else text.count("\n") - 5000), 1)
    try:
        with warnings.catch_warnings(action="ignore"):  # about units, which are taken as text
            return [_grid(table, kind) for table in _tables(text, kind)]
    except ImportError:
        raise InputError(
            f"it is {kind}, which needs the astro extra: in the klmodels checkout, run "
            'pip install ".[astro]"'
        ) from None
    except Exception as error:  # Astropy raises errors of many kinds for a damaged file
        raise InputError(f"it is not readable as {kind} ({brief(str(error))})") from error


def _tables(text: str, kind: str) -> Iterator[Any]:
    from astropy.io import ascii, votable

    if "VO" not in kind:
        layout = "ipac" if "IPAC" in kind else "cds"
        yield ascii.read(text.splitlines(), format=layout, guess=False)
        return
    unmarked = re.sub(r"\A\s*<\?xml[^>]*>", "", text).lstrip()  # it has been decoded already
    for table in votable.parse(io.BytesIO(unmarked.encode()), verify="ignore").iter_tables():
        yield table.to_table(use_names_over_ids=True)


def _grid(table: Any, kind: str) -> Grid:
    columns = [column for column in table.itercols() if column.ndim == 1]
    masks = (getattr(column, "mask", [False] * len(column)) for column in columns)
    cells = {
        column.name: [None if masked else x for x, masked in zip(column.data, mask, strict=True)]
        for column, mask in zip(columns, masks, strict=True)
    }
    grid = object_grid(cells)
    grid.notes, grid.name = [kind], str(table.meta.get("name", ""))
    comments = [*table.meta.get("comments", ()), table.meta.get("description", "")]
    grid.remarks = [Remark("a comment", str(text)) for text in comments if text]
    for column in columns:
        unit = str(column.unit or "").replace(" / ", "/").strip("-")
        grid.describe(column.name, "dex" if unit.startswith("dex") else unit, column.description)
    return grid
