"""How results show themselves in a notebook: sentences, tables and warnings, all escaped."""

from collections.abc import Iterable, Mapping
from dataclasses import fields
from html import escape
from typing import Any

import numpy as np

# A longer table shows only its first and last rows, as in pandas.
MOST_ROWS = 60


def as_html(*parts: Any, warnings: Iterable[object] = (), number: str = "{:.6g}") -> str:
    """What a `_repr_html_` returns. Floats are written in the format `number`.

    A part is a sentence, a DataFrame (whose index shows unless it only counts the rows), or a
    mapping from names to entries. None is left out.

    >>> "<p>a &lt; b</p><ul><li>few rows</li></ul>" in as_html("a < b", warnings=["few rows"])
    True
    """
    body = "".join(_part(part, number) for part in parts if part is not None)
    if items := "".join(f"<li>{escape(str(warning))}</li>" for warning in warnings):
        body += f"<ul>{items}</ul>"
    # These classes keep Jupyter from typesetting a label with dollar signs as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def fields_as_html(record: Any) -> str:
    """A dataclass or a named tuple, as a table of its public fields."""
    names = getattr(record, "_fields", None) or [each.name for each in fields(record) if each.repr]
    entries = {name: getattr(record, name) for name in names if not name.startswith("_")}
    # A location can need many more digits than its uncertainty does.
    return as_html(type(record).__name__, entries, number="{:.12g}")


class ShownByFields:
    """A base for a dataclass that a notebook shows by `fields_as_html`."""

    _repr_html_ = fields_as_html


def _part(part: Any, number: str) -> str:
    if isinstance(part, str):
        return f"<p>{escape(part)}</p>"
    if isinstance(part, Mapping):
        rows = (
            f"<tr><th>{escape(str(name))}</th><td>{_entry(entry, number)}</td></tr>"
            for name, entry in part.items()
            if entry is not None
        )
        return f"<table>{''.join(rows)}</table>"
    labelled = part.index.name is not None or part.index.dtype.kind != "i"
    table = part.to_html(index=labelled, na_rep="", max_rows=MOST_ROWS, float_format=number.format)
    return str(table)


def _entry(entry: Any, number: str) -> str:
    if isinstance(entry, Mapping) or hasattr(entry, "to_html"):
        return _part(entry, number)
    if callable(entry):
        return escape(getattr(entry, "__name__", type(entry).__name__))
    if isinstance(entry, float):
        return number.format(entry)
    if isinstance(entry, np.ndarray):
        return escape(np.array2string(entry, threshold=MOST_ROWS))
    return escape(str(entry))
