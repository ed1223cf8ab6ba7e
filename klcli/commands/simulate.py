"""`klmodels simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def simulate(
    spec: Annotated[Path, typer.Argument(help="The study, in TOML.", metavar="SPEC.toml")],
    out: Annotated[Path, typer.Option(help="The study's folder. A run resumes or grows there.")],
    workers: Annotated[
        int | None, typer.Option(help="Run on this many local Dask workers.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Run on the Dask scheduler at this address.")
    ] = None,
) -> None:
    """Measure the bias and coverage of methods on simulated tables.

    Example: klmodels simulate reports/robustness/spec.toml --out robustness
    """
    from klmodels.readers.accepting import doubts_of
    from validation.simulation.specification import specification
    from validation.simulation.study import simulate as run

    from ..render import terminal
    from ..render.progress import progress
    from ..views import study_view

    planned = specification(spec)
    # Said first, since a study of a misread table may take hours.
    terminal.warn(*doubts_of(each.table for each in planned.scenarios if each.table))
    with progress() as report:
        study = run(planned, out, workers=workers, scheduler=scheduler, progress=report)
    page = study_view.write(study, out)
    study_view.show(study)
    terminal.facts({"Summary": out / "summary.csv", "Report": page})
