"""`klmodels audit`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from klmodels.errors import check_choice

from ..interrupts import nothing_to_undo
from ..reading import Data, with_reading_flags

_RUN, _OUTPUT = "Simulation", "Output"


@with_reading_flags
def audit(
    data: Data,
    methods: Annotated[
        str, typer.Option(help="Names with commas between, or default, paper, quick or all.")
    ] = "default",
    level: Annotated[float, typer.Option(help="The intervals' level.")] = 0.6827,
    datasets: Annotated[int, typer.Option(help="Simulated tables in each world.")] = 1000,
    replicates: Annotated[
        int, typer.Option(help="Replicates in each resampling.", rich_help_panel=_RUN)
    ] = 1000,
    seed: Annotated[
        int | None, typer.Option(help="The seed of the simulation.", rich_help_panel=_RUN)
    ] = None,
    tau_prior: Annotated[
        str | None, typer.Option(help="Such as half-cauchy:5.", rich_help_panel=_RUN)
    ] = None,
    device: Annotated[
        str, typer.Option(metavar="auto|cpu|gpu", help="Where to run.", rich_help_panel=_RUN)
    ] = "auto",
    precision: Annotated[
        int, typer.Option(metavar="64|32", help="Bits for resampling.", rich_help_panel=_RUN)
    ] = 64,
    output_format: Annotated[
        str,
        typer.Option(
            "--format", metavar="table|json|csv", help="What to print.", rich_help_panel=_OUTPUT
        ),
    ] = "table",
    report: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.html", help="Also write a page with the plot.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    figure: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also save the plot: .png, .svg or .pdf.", rich_help_panel=_OUTPUT
        ),
    ] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """See how often each method's interval covers on tables like yours.

    Example: klmodels audit example:neutron --methods weighted/birge,mfv/hpb --figure audit.png
    """
    with nothing_to_undo():
        import klmodels
        import validation
        from klmodels.figures import style
        from klmodels.files import check_writable

        from ..render import formats, page, terminal
        from ..render.blocks import pictures
        from ..render.progress import progress
        from ..targets import input_files
        from ..views import audit_view

    check_choice("format", output_format, ("table", "json", "csv"))
    if figure:
        check_choice("figure format", figure.suffix.lstrip(".").lower(), style.FORMATS)
    written = [path for path in (figure, report) if path]
    for path in written:
        check_writable(path, input_files(data, reading))
    table = klmodels.read(data, **reading)
    options = {"level": level, "tau_prior": tau_prior, "device": device, "precision": precision}
    settings = validation.Settings.of(None, **options, **({} if seed is None else {"seed": seed}))
    with nothing_to_undo(), progress() as meter:
        result = validation.audit(
            table, methods, settings, datasets=datasets, replicates=replicates, progress=meter
        )
    sections = audit_view.whole(result)
    if figure:
        style.save(pictures(sections)["audit"].figure, figure)
    if report:
        page.write_page(report, "Which interval to trust", sections, subtitle=table.source)
    formats.show(sections, output_format, list(map(str, table.doubts)))
    for path in written:
        terminal.note(f"wrote {path}")
