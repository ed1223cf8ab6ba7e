"""`klmodels backtest`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from klmodels.errors import check_choice

from ..reading import with_reading_flags


@with_reading_flags
def backtest(
    data: Annotated[
        str | None,
        typer.Argument(
            help="A table with columns quantity, and year or truth; by default the PDG's."
        ),
    ] = None,
    methods: Annotated[
        str, typer.Option(help="Names with commas between, or default, paper, quick or all.")
    ] = "quick",
    replicates: Annotated[int, typer.Option(help="Replicates in each resampling.")] = 1000,
    seed: Annotated[int | None, typer.Option(help="The seed of resampling and sampling.")] = None,
    output_format: Annotated[
        str, typer.Option("--format", metavar="table|json|csv", help="What to print.")
    ] = "table",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write JSON, CSV, a plot and a page.")
    ] = None,
    target: Annotated[
        str,
        typer.Option(
            metavar="next|truth", help="Score the latest result, or a known or much better value."
        ),
    ] = "next",
    selection: Annotated[
        str | None,
        typer.Option(
            help="For truth: all-listed, curated or superseded-dropped rows; by default, each."
        ),
    ] = None,
    part: Annotated[
        str | None,
        typer.Option(
            metavar="choosing|held-out", help="For truth: only this half of the clusters."
        ),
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
    from klmodels.files import check_writable, make_folder

    from ..render import formats, terminal
    from ..render.progress import progress
    from ..targets import input_files
    from ..views import backtest_view

    check_choice("format", output_format, ("table", "json", "csv"))
    if out:
        for name in backtest_view.FILES:
            check_writable(make_folder(out) / name, input_files(data, reading))
    options: dict[str, Any] = {"replicates": replicates} | ({} if seed is None else {"seed": seed})
    options |= {"selection": selection, "part": part, "reading": reading}
    with progress() as meter:
        result = validation.backtest(data, methods, target=target, progress=meter, **options)
    sections = backtest_view.sections(result)
    if out:
        backtest_view.write(sections, out, target)
    formats.show(sections, output_format, backtest_view.warnings(result))
    if out:
        terminal.note(f"Report: {out / 'report.html'}")
