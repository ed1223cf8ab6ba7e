"""`klmodels sbc`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from klmodels.errors import InputError, check_choice

from ..reading import with_reading_flags

_MODEL, _SAMPLER, _OTHERS, _RUNNING = "The model", "The sampler", "Other methods", "Running"


def _option(text: str, group: str | None = None, **more: Any) -> Any:
    return typer.Option(help=text, rich_help_panel=group, **more)


@with_reading_flags
def sbc(
    method: Annotated[
        str,
        typer.Argument(
            help="A hierarchical model such as bayes-student or bayes-robust/exact, a --plugin's "
            "model, or any other method, which gets a verdict on its consensus.",
            metavar="METHOD",
        ),
    ],
    datasets: Annotated[int, _option("Data sets to simulate and fit.")] = 1000,
    inference: Annotated[str | None, _option("nuts, svi or laplace.")] = None,
    design: Annotated[
        str | None, _option("A table whose uncertainties, groups and dof to use.", metavar="DATA")
    ] = None,
    given: Annotated[
        str | None, _option("Draw the truth from this table's posterior.", metavar="DATA")
    ] = None,
    output_format: Annotated[str, typer.Option("--format", help="table, json or csv.")] = "table",
    out: Annotated[Path | None, _option("A folder for the report; a run resumes from it.")] = None,
    model: Annotated[
        str | None, _option("Judge METHOD's consensus on this model's tables.", _MODEL)
    ] = None,
    tau_prior: Annotated[str | None, _option("Such as half-normal:2.", _MODEL)] = None,
    effect_dof: Annotated[str, _option("Of Student-t effects, or 'infer'.", _MODEL)] = "4",
    asymmetric: Annotated[
        bool,
        typer.Option("--asymmetric", help="Use the asymmetric errors.", rich_help_panel=_MODEL),
    ] = False,
    fault: Annotated[
        str | None, _option("Break the posterior on purpose: prior, drop-one or narrow.", _MODEL)
    ] = None,
    compare: Annotated[
        str | None, _option("Other methods to rank on the same data, or 'none'.", _OTHERS)
    ] = None,
    replicates: Annotated[int, _option("For methods that resample.", _OTHERS)] = 999,
    chains: Annotated[int | None, _option("Chains, or restarts, per data set.", _SAMPLER)] = None,
    warmup: Annotated[int | None, _option("Per chain; SVI takes thrice as many.", _SAMPLER)] = None,
    draws: Annotated[int | None, _option("Draws per chain, before thinning.", _SAMPLER)] = None,
    alpha: Annotated[float, _option("The chance of rejecting a right posterior.", _RUNNING)] = 0.01,
    seed: Annotated[int, _option("The seed of every random draw.", _RUNNING)] = 0,
    device: Annotated[str, _option("auto, cpu or gpu.", _RUNNING)] = "auto",
    workers: Annotated[int | None, _option("Run on so many local Dask workers.", _RUNNING)] = None,
    scheduler: Annotated[str | None, _option("Run on this Dask scheduler.", _RUNNING)] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Check a posterior, or any method's intervals, by simulation-based calibration.

    Exits with 1 if it is not calibrated. Example: klmodels sbc bayes-student --out sbc
    """
    check_choice("format", output_format, ("table", "json", "csv"))
    try:
        dof = effect_dof if effect_dof == "infer" else float(effect_dof)
    except ValueError:
        raise InputError(f"--effect-dof must be a number or 'infer'; got '{effect_dof}'") from None

    import klmodels
    from klmodels.files import check_writable, make_folder
    from validation.sbc.calibrating import COMPARED, calibrate
    from validation.sbc.results import FILES
    from validation.sbc.subject import SAMPLER

    from ..render import formats, terminal
    from ..render.progress import progress
    from ..targets import input_files
    from ..views import sbc as view

    source = design or given
    if reading and source is None:
        raise InputError("the reading flags need a --design or --given")
    table = None if source is None else klmodels.read(source, **reading)
    if out is not None:
        for name in FILES:
            check_writable(make_folder(out) / name, input_files(source, reading))
    with progress() as report:
        result = calibrate(
            method,
            datasets=datasets,
            design=table if design else None,
            given=table if given else None,
            inference=inference,
            model=model,
            tau_prior=tau_prior,
            effect_dof=dof,
            asymmetric=asymmetric,
            compare=COMPARED if compare is None else compare,
            replicates=replicates,
            fault=fault,
            sampler=SAMPLER.resized(chains, warmup, draws),
            seed=seed,
            alpha=alpha,
            execution=klmodels.Execution(device),
            progress=report,
            out=out,
            workers=workers,
            scheduler=scheduler,
        )
    sections = view.sections(result)
    if out is not None:
        view.write(sections, out, result.method)
    formats.show(sections, output_format, result.cautions)
    if out is not None:
        terminal.note(f"Report: {out / 'report.html'}")
    if not result.calibrated:
        raise typer.Exit(1)
