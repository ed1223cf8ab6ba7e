"""`klmodels reproduce`: the paper's figures beside ours."""

from __future__ import annotations

import io
import sys
from itertools import groupby
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

import typer

from klmodels.files import check_writable, make_folder, write_text

from ..output import safe_csv, terminal
from ..output.progress import progress

if TYPE_CHECKING:
    from validation.reproduce import Reproduction

_SOURCE = (
    'V. V. Golovko, "Information-Loss Location Estimation and Curvature-Scale Analysis of '
    'Physical Measurements": 21 neutron lifetimes, in seconds. The table is a benchmark of '
    "methods; no row here is a recommended lifetime."
)
_COLUMNS = ("topic", "name", "description", "published", "computed", "matches", "note")


def reproduce(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write the checks and the three figures here."),
    ] = None,
) -> None:
    """Recompute every number of the paper, and exit 1 if one differs.

    \b
    Example:
      klmodels reproduce --out paper
    """
    if out is not None:
        make_folder(out)
        check_writable(out / "checks.txt")
        check_writable(out / "checks.csv")

    from validation import reproduce_paper

    with progress() as report:
        reproduction = reproduce_paper(progress=report)
    if out is not None:
        _write(reproduction, out)
    _show(reproduction, sys.stdout)
    terminal.note(
        f"wrote the checks and three figures in {out}"
        if out is not None
        else "--out DIR also draws the paper's three figures"
    )
    if reproduction.mismatches:
        raise typer.Exit(1)


def _show(reproduction: Reproduction, file: TextIO) -> None:
    checks, wrong = reproduction.checks, reproduction.mismatches
    terminal.paragraph(_SOURCE, file=file)
    for topic, members in groupby(checks, lambda check: check.topic):
        terminal.heading(topic, file=file)
        rows = [
            [
                c.description,
                c.name if c.name[0].isupper() else "(in the text)",
                c.published,
                c.computed,
                ("ok" if c.matches else "MISMATCH") + " *" * bool(c.note),
            ]
            for c in members
        ]
        terminal.table(["quantity", "macro", "published", "computed", "check"], rows, file=file)
    terminal.paragraph(file=file)
    for check in checks:
        if check.note:
            terminal.paragraph(f"* {check.name}: {check.note}.", hang=2, file=file)
    names = ", ".join(check.name for check in wrong)
    verdict = f"{len(wrong)} of {len(checks)} figures do not match: {names}."
    terminal.heading(verdict if wrong else f"All {len(checks)} figures match.", file=file)


def _write(reproduction: Reproduction, folder: Path) -> None:
    from klmodels.figures import save
    from validation.figures import paper_plates

    text = io.StringIO()
    _show(reproduction, text)
    write_text(folder / "checks.txt", text.getvalue())
    rows = ([getattr(check, column) for column in _COLUMNS] for check in reproduction.checks)
    safe_csv.write(folder / "checks.csv", _COLUMNS, rows)
    for plate in paper_plates(reproduction):
        save(plate.figure, folder / f"{plate.name}.png")
