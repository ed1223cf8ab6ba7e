"""`klmodels reproduce`: the paper's figures beside ours."""

from pathlib import Path
from typing import Annotated

import typer

from ..render import terminal
from ..render.progress import progress
from ..targets import Targets
from .options import flag


def reproduce(
    out: Annotated[Path | None, flag("Write the checks and three figures here.", "DIR")] = None,
) -> None:
    """Recompute every number of the paper, and exit 1 if one differs.

    \b
    Example:
      klmodels reproduce --out paper
    """
    from validation import reproduce_paper

    from ..views.reproduce import sections

    targets = Targets(out=out, names=("checks.txt", "checks.csv"), figures=out)
    targets.check()
    with progress() as report:
        reproduction = reproduce_paper(progress=report)
    targets.write(sections(reproduction))
    if out is None:
        terminal.note("--out DIR also draws the paper's three figures")
    if reproduction.mismatches:
        raise typer.Exit(1)
