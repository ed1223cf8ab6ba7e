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
        typer.Argument(help="A table with quantity and year columns; by default, the PDG's."),
    ] = None,
    methods: Annotated[
        str, typer.Option(help="Names with commas between, or default, paper, quick or all.")
    ] = "quick",
    replicates: Annotated[int, typer.Option(help="Replicates in each resampling.")] = 1000,
    seed: Annotated[int | None, typer.Option(help="The seed of resampling and sampling.")] = None,
    output_format: Annotated[
        str, typer.Option("--format", metavar="table|json", help="What to print.")
    ] = "table",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write JSON, CSV, a plot and a page.")
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Combine each quantity's earlier results, and score the latest.

    Example: klmodels backtest --methods default --out backtest
    """
    import validation
    from klmodels.files import check_writable, make_folder

    from ..output import backtest_view, strict_json, terminal
    from ..output.progress import progress

    check_choice("format", output_format, ("table", "json"))
    if out:
        for name in backtest_view.FILES:
            check_writable(make_folder(out) / name, [data] if data else [])
    options: dict[str, Any] = {"replicates": replicates} | ({} if seed is None else {"seed": seed})
    with progress() as meter:
        result = validation.backtest(data, methods, reading=reading, progress=meter, **options)
    if output_format == "json":
        print(strict_json.dumps(result.to_dict()), end="")
    else:
        backtest_view.show(result)
    if out:
        backtest_view.write(result, out)
        terminal.note(f"Report: {out / 'report.html'}")
