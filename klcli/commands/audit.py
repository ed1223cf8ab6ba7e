"""`klmodels audit`."""

from pathlib import Path
from typing import Annotated, Any

from ..interrupts import nothing_to_undo
from ..reading import Data, with_reading_flags
from ..render.progress import progress
from ..targets import Targets, input_files
from . import options
from .options import flag


@with_reading_flags
def audit(
    data: Data,
    methods: options.Methods = "default",
    level: options.Level = 0.6827,
    datasets: Annotated[int, flag("Simulated tables in each world.", "N")] = 1000,
    replicates: options.Replicates = 1000,
    seed: options.Seed = None,
    tau_prior: options.TauPrior = None,
    device: options.Device = "auto",
    precision: options.Precision = 64,
    output_format: options.Format = "table",
    report: options.Report = None,
    figure: Annotated[Path | None, flag("Save the plot: .png, .svg or .pdf.", "FILE")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """See how often each method's interval covers on tables like yours.

    Example: klmodels audit example:neutron --methods weighted/birge,mfv/hpb --figure audit.png
    """
    with nothing_to_undo():
        import klmodels
        import validation

        from ..views.simulated import whole_audit

    targets = Targets(input_files(data, reading), output_format, report=report, figure=figure)
    targets.check()
    table = klmodels.read(data, **reading)
    chosen = {"level": level, "tau_prior": tau_prior, "device": device, "precision": precision}
    settings = validation.Settings.of(None, **chosen, **({} if seed is None else {"seed": seed}))
    with nothing_to_undo(), progress() as meter:
        result = validation.audit(
            table, methods, settings, datasets=datasets, replicates=replicates, progress=meter
        )
    targets.write(whole_audit(result))
