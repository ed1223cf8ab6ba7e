"""`klmodels combine`: every chosen method's answer for one table."""

import shlex
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from klmodels.errors import InputError, check_choice, check_count

from ..output import terminal
from ..output.progress import progress
from ..reading import Data, with_reading_flags

if TYPE_CHECKING:
    from validation import Comparison, Method, Settings

    from ..output.extras import Extra


def _flag(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@with_reading_flags
def combine(
    context: typer.Context,
    data: Data,
    methods: Annotated[
        str, _flag("Methods, estimators or sets (paper, quick, all), with commas.", "LIST")
    ] = "default",
    level: Annotated[float, _flag("The level of every interval.", "L")] = 0.6827,
    output_format: Annotated[
        Literal["table", "json", "csv", "latex"] | None,
        typer.Option("--format", help="By default a table, or as the suffix of --output says."),
    ] = None,
    output: Annotated[Path | None, _flag("Write the results here.", "FILE")] = None,
    report: Annotated[Path | None, _flag("Write a self-contained page.", "FILE.html")] = None,
    figures: Annotated[Path | None, _flag("Write each figure as a file here.", "DIR")] = None,
    figure_format: Annotated[Literal["png", "svg", "pdf"], _flag("For --figures.")] = "png",
    netcdf: Annotated[Path | None, _flag("Write a NUTS posterior for ArviZ.", "FILE.nc")] = None,
    prior_sensitivity: Annotated[
        bool, _switch("--prior-sensitivity", "Add the consensus under other priors on tau.")
    ] = False,
    equivalence: Annotated[
        bool, _switch("--equivalence", "Add each row's degree of equivalence.")
    ] = False,
    audit: Annotated[
        bool, _switch("--audit", "Add each method's coverage on simulated tables like this one.")
    ] = False,
    calibrate: Annotated[
        str | None, _flag("Add intervals calibrated in a world of the audit, or worst.", "WORLD")
    ] = None,
    datasets: Annotated[
        int | None, _flag("Simulated tables per world, for --audit and --calibrate.", "N")
    ] = None,
    replicates: Annotated[int, _flag("Resamples for the bootstrap and HPB.", "N")] = 20_000,
    seed: Annotated[int, _flag("The seed; HPB uses the next one.", "N")] = 20260825,
    rng: Annotated[str, _flag("Who draws the resamples.", "numpy|jax")] = "numpy",
    tolerance: Annotated[
        float | None, _flag("The solvers' stopping threshold, in the data's units.", "T")
    ] = None,
    student_dof: Annotated[float, _flag("Degrees of freedom of the student estimator.", "NU")] = 4,
    tau_prior: Annotated[
        str | None, _flag("Such as half-cauchy:5, half-normal:mad or nist.", "PRIOR")
    ] = None,
    effect_dof: Annotated[str, _flag("Degrees of freedom of bayes-student.", "NU|infer")] = "4",
    asymmetric: Annotated[
        bool, _switch("--asymmetric", "Let the NUTS methods use both sides of each error.")
    ] = False,
    chains: Annotated[int | None, _flag("NUTS chains.", "N")] = None,
    warmup: Annotated[int | None, _flag("NUTS warm-up steps per chain.", "N")] = None,
    draws: Annotated[int | None, _flag("NUTS draws per chain.", "N")] = None,
    device: Annotated[str, _flag("Where to compute.", "auto|cpu|gpu")] = "auto",
    precision: Annotated[int, _flag("Bits per number in resampling.", "64|32")] = 64,
    schedule: Annotated[str, _flag("Whose way to batch the solvers.", "auto|cpu|gpu")] = "auto",
    threads: Annotated[int | None, _flag("Threads that resample.", "N")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Combine a table of measurements by several methods, side by side.

    The plainest file has the columns value,uncertainty. Warnings go to standard error.

    \b
    Examples:
      klmodels combine example:neutron
      klmodels combine results.csv --report results.html
      klmodels combine results.csv --methods weighted/birge,mfv --level 0.95
      klmodels combine results.xlsx --exclude "Lab C" --output table.tex
      klmodels combine - --format json < results.csv
    """
    import klmodels
    import validation

    from ..output.extras import Findings
    from ..output.targets import Targets

    inputs = ["/dev/stdin" if data == "-" else data, *filter(None, [reading.get("correlation")])]
    targets = Targets(inputs, output_format, output, report, figures, figure_format, netcdf)
    settings = _settings(context.params)
    chosen = _methods(methods, equivalence, netcdf is not None)
    _check_simulation(audit, calibrate, datasets)
    targets.check_room(tables=prior_sensitivity or equivalence, audit=audit)
    table = klmodels.read(data, **reading)
    for name in ("prior_sensitivity", "equivalence", "audit", "calibrate", "netcdf"):
        if context.params[name] and table.uncertainties is None:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag} needs uncertainties, and the table has none")
    targets.check()

    sizes: dict[str, Any] = {} if datasets is None else {"datasets": datasets}
    with progress() as meter:
        comparison = validation.compare(table, chosen, settings, progress=meter)
        if calibrate is not None:
            comparison = validation.calibrate(comparison, calibrate, progress=meter, **sizes)
        audited = (
            validation.audit(table, chosen, settings, progress=meter, **sizes) if audit else None
        )
    extras = list(_extras(comparison, prior_sensitivity, equivalence))
    targets.write(Findings(comparison, _command_line(context), extras, audited))


def _settings(flags: dict[str, Any]) -> "Settings":
    """Each field of `Settings` has the flag of its name."""
    from hierarchical import TauPrior
    from validation import Settings

    options = {field.name: flags[field.name] for field in fields(Settings)}
    with suppress(ValueError):
        options["effect_dof"] = float(options["effect_dof"])
    TauPrior.parse(options["tau_prior"])
    return Settings(**options)


def _methods(names: str, equivalence: bool, netcdf: bool) -> "tuple[Method, ...]":
    """The named methods, and the normal model if an option needs a posterior that they lack."""
    from validation.registry import resolve

    chosen = resolve(names)
    sampled = [method.name for method in chosen if method.name.endswith("/nuts")]
    if netcdf and len(sampled) > 1:
        raise InputError(f"--netcdf holds one posterior, but --methods has {', '.join(sampled)}")
    if netcdf and not sampled:
        return resolve([*chosen, "bayes-normal/nuts"])
    return resolve([*chosen, "bayes-normal/exact"]) if equivalence and not sampled else chosen


def _check_simulation(audit: bool, world: str | None, datasets: int | None) -> None:
    if world is not None:
        from validation.trust.worlds import WORLDS

        check_choice("world", world, ("worst", *WORLDS))
    if datasets is not None:
        if not audit and world is None:
            raise InputError("--datasets belongs to --audit and --calibrate; give one of them")
        check_count("--datasets", datasets, 2, 10**7)


def _extras(comparison: "Comparison", sensitivity: bool, equivalence: bool) -> "Iterator[Extra]":
    import hierarchical

    from ..output import extras

    table, settings = comparison.table, comparison.settings
    if sensitivity:
        # The result is in float64, so the offset is taken out here and put back exactly.
        centred = table.replace(values=table.centred)
        usual = ("half-cauchy", "half-normal", "nist")
        priors = dict.fromkeys((settings.tau_prior, *usual)) if settings.tau_prior else None
        with settings.execution.scope():
            frame = hierarchical.prior_sensitivity(centred, priors=priors, level=settings.level)
        yield extras.prior_sensitivity(comparison, frame)
    if equivalence:
        if degrees := extras.equivalence(comparison):
            yield degrees
        else:
            terminal.warn(
                "no degrees of equivalence: they need a posterior and a table of at most 200 "
                "rows; for a longer one call hierarchical.fit(table).degrees_of_equivalence()"
            )


def _command_line(context: typer.Context) -> str:
    """This run as a shell command, with the flags that differ from their defaults."""
    words = ["klmodels", "combine", context.params["data"]]
    for option in context.command.params:
        flag, value = option.opts[0], context.params.get(option.name or "")
        if flag.startswith("--") and value not in (None, option.default):
            for item in value if isinstance(value, list | tuple) else [value]:
                words += [flag] if item is True else [flag, str(item)]
    return shlex.join(words)
