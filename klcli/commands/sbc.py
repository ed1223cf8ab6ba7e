"""`klmodels sbc`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from klmodels.errors import InputError

from ..reading import with_reading_flags
from ..render.progress import progress
from ..targets import Targets, input_files
from . import options
from .options import flag, setting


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
    datasets: Annotated[int, flag("Data sets to simulate and fit.", "N")] = 1000,
    inference: Annotated[str | None, flag("nuts, svi or laplace.")] = None,
    design: Annotated[
        str | None, flag("A table whose uncertainties, groups and dof to use.", "DATA")
    ] = None,
    given: Annotated[
        str | None, flag("Draw the truth from this table's posterior.", "DATA")
    ] = None,
    output_format: options.Format = "table",
    out: Annotated[Path | None, flag("A folder for the report; a run resumes from it.")] = None,
    alpha: Annotated[float, flag("The chance of rejecting a right posterior.")] = 0.01,
    compare: Annotated[str | None, flag("Other methods to rank on the same data, or none.")] = None,
    model: Annotated[str | None, setting("Judge METHOD's consensus on this model's data.")] = None,
    tau_prior: Annotated[str | None, setting("Such as half-normal:2.", "PRIOR")] = None,
    effect_dof: options.EffectDof = "4",
    asymmetric: options.Asymmetric = False,
    fault: Annotated[
        str | None, setting("Break the posterior on purpose: prior, drop-one or narrow.")
    ] = None,
    replicates: options.Replicates = 999,
    chains: Annotated[int | None, setting("Chains, or restarts, per data set.", "N")] = None,
    warmup: Annotated[int | None, setting("Per chain; SVI takes thrice as many.", "N")] = None,
    draws: Annotated[int | None, setting("Draws per chain, before thinning.", "N")] = None,
    seed: Annotated[int, setting("The seed of every random draw.", "N")] = 0,
    device: options.Device = "auto",
    workers: options.Workers = None,
    scheduler: options.Scheduler = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Check a posterior, or any method's intervals, by simulation-based calibration.

    Exits with 1 if it is not calibrated. Example: klmodels sbc bayes-student --out sbc
    """
    try:
        dof = effect_dof if effect_dof == "infer" else float(effect_dof)
    except ValueError:
        raise InputError(f"--effect-dof must be a number or 'infer'; got '{effect_dof}'") from None

    import klmodels
    from validation.sbc.calibrating import COMPARED, calibrate
    from validation.sbc.results import FILES
    from validation.sbc.subject import SAMPLER

    from ..views.sbc import sections

    source = design or given
    if reading and source is None:
        raise InputError("the reading flags need a --design or --given")
    table = None if source is None else klmodels.read(source, **reading)
    targets = Targets(input_files(source, reading), output_format, out=out, names=FILES)
    targets.check()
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
    targets.write(sections(result))
    if not result.calibrated:
        raise typer.Exit(1)
