"""`klmodels simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from ..render import terminal
from ..render.progress import progress
from ..targets import Targets
from .options import Scheduler, Workers, flag


def simulate(
    spec: Annotated[Path, typer.Argument(help="The study, in TOML.", metavar="SPEC.toml")],
    out: Annotated[Path, flag("The study's folder. A run resumes or grows there.")],
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Measure the bias and coverage of methods on simulated tables.

    Example: klmodels simulate reports/robustness/spec.toml --out robustness
    """
    from klmodels.readers.accepting import doubts_of
    from validation.simulation.specification import specification
    from validation.simulation.study import simulate as run

    from ..views.simulated import study_sections

    planned = specification(spec)
    # Said first, since a study of a misread table may take hours.
    terminal.warn(*doubts_of(each.table for each in planned.scenarios if each.table))
    with progress() as report:
        study = run(planned, out, workers=workers, scheduler=scheduler, progress=report)
    # Only now, since a study begins in an empty folder.
    targets = Targets([spec], report=out / "report.html", figures=out / "figures")
    targets.check()
    targets.write(study_sections(study))
    terminal.note(f"wrote {out / 'summary.csv'}")
