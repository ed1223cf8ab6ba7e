"""`klmodels backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ..reading import with_reading_flags
from ..render.progress import progress
from ..targets import Targets, input_files
from . import options
from .options import flag

_FILES = ("backtest.json", "summary.csv", "coverage.png", "report.html")
_DATA = "A table with columns quantity, and year or truth; by default the PDG's."


@with_reading_flags
def backtest(
    data: Annotated[str | None, typer.Argument(help=_DATA)] = None,
    methods: options.Methods = "quick",
    replicates: options.Replicates = 1000,
    seed: options.Seed = None,
    output_format: options.Format = "table",
    out: Annotated[Path | None, flag("Also write JSON, CSV, a plot and a page.", "DIR")] = None,
    target: Annotated[
        str, flag("Score the latest result, or a known or much better value.", "next|truth")
    ] = "next",
    selection: Annotated[
        str | None,
        flag("For truth: all-listed, curated or superseded-dropped rows; by default, each."),
    ] = None,
    part: Annotated[
        str | None, flag("For truth: only this half of the clusters.", "choosing|held-out")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Combine each quantity's earlier results, and score them against what came later.

    With the columns truth, truth_uncertainty and cluster, --target truth scores all of a quantity's
    results against that known value, and needs no years.

    \b
    Examples:
      klmodels backtest --target truth --methods default --out truth
      klmodels backtest past-rounds.csv --target truth
    """
    import validation

    from ..views.backtest_view import sections

    targets = Targets(input_files(data, reading), output_format, out=out, names=_FILES)
    targets.check()
    chosen: dict[str, Any] = {"replicates": replicates} | ({} if seed is None else {"seed": seed})
    chosen |= {"selection": selection, "part": part, "reading": reading}
    with progress() as meter:
        result = validation.backtest(data, methods, target=target, progress=meter, **chosen)
    targets.write(sections(result))
