"""A list of sections as text, in any format."""

import io
from collections.abc import Sequence
from typing import Any

from klmodels.errors import check_choice

from . import latex, page, safe_csv, strict_json, terminal
from .blocks import Section, Table

FORMATS = ("table", "json", "csv", "latex", "html")


def as_text(
    sections: Sequence[Section],
    output_format: str,
    *,
    title: str = "",
    subtitle: str = "",
    verbose: bool = False,
) -> str:
    """The sections in one of `FORMATS`. A `title` and a `subtitle` replace the page's own.

    "table" and "latex" leave out the verbose sections, unless `verbose` asks for them.
    """
    check_choice("format", output_format, FORMATS)
    if output_format == "json":
        return strict_json.dumps(document(sections))
    if output_format == "csv":
        table = records(sections)
        return safe_csv.dumps(table.header, table.rows)
    if output_format == "latex":
        return latex.render([each for each in sections if verbose or not each.verbose])
    if output_format == "html":
        own = next((each.page for each in sections if each.page), ("", ""))
        return page.render(title or own[0], sections, subtitle=subtitle or own[1])
    text = io.StringIO()
    terminal.show(sections, file=text, verbose=verbose)
    return text.getvalue()


def document(sections: Sequence[Section]) -> dict[str, Any]:
    """Every section's `data`, merged: what JSON holds."""
    merged: dict[str, Any] = {}
    for section in sections:
        merged |= section.data() if callable(section.data) else section.data
    return merged


def records(sections: Sequence[Section]) -> Table:
    """The `records` of the first section that has them: what CSV holds."""
    for section in sections:
        if section.records is not None:
            return section.records() if callable(section.records) else section.records
    raise ValueError("none of these sections has records for CSV")
