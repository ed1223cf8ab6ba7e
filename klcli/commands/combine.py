"""`klmodels combine`: every chosen method's answer for one table."""

import shlex
from contextlib import suppress
from dataclasses import fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from klmodels.errors import InputError

from ..interrupts import nothing_to_undo
from ..reading import Data, with_reading_flags
from ..render.progress import progress
from ..render.text import flag_words
from ..targets import Targets, input_files
from . import options
from .options import computing, flag, setting

if TYPE_CHECKING:
    from klmodels import Measurements

    from ..views.findings import Choices

_written = partial(flag, group="More output")
_added = partial(flag, group="Further tables")
_trust = partial(flag, group="How often each method is right")


@with_reading_flags
def combine(
    context: typer.Context,
    data: Data,
    methods: options.Methods = "default",
    level: options.Level = 0.6827,
    by: Annotated[
        list[str] | None,
        flag("Combine each quantity that this column names; repeat for two keys.", "COLUMN"),
    ] = None,
    report: options.Report = None,
    output: Annotated[Path | None, flag("Write the results here.", "FILE")] = None,
    output_format: Annotated[
        Literal["table", "json", "csv", "latex"] | None,
        flag("By default a table, or as the suffix of --output says.", name="--format"),
    ] = None,
    field: Annotated[
        str | None,
        flag(
            "Show the methods' record in particle, half-lives, cross-sections, trials, "
            "star-clusters, radiocarbon or psychology.",
            "NAME",
        ),
    ] = None,
    verbose: Annotated[
        bool, flag("Add the legend, the priors and further details.", name="--verbose")
    ] = False,
    style: Annotated[
        Literal["pm", "paren", "ensdf"], _written("Write 10988 ± 29, 10988(29) or 10988 29.")
    ] = "pm",
    figures: Annotated[Path | None, _written("Write each figure as a file here.", "DIR")] = None,
    figure_format: Annotated[Literal["png", "svg", "pdf"], _written("For --figures.")] = "png",
    netcdf: Annotated[Path | None, _written("Write a posterior for ArviZ.", "FILE.nc")] = None,
    prior_sensitivity: Annotated[
        bool, _added("The consensus under other priors.", name="--prior-sensitivity")
    ] = False,
    equivalence: Annotated[
        bool, _added("Each row's degree of equivalence.", name="--equivalence")
    ] = False,
    reference: Annotated[
        str | None, _added("A key comparison's output against this method.", "METHOD")
    ] = None,
    scan_correlations: Annotated[
        bool, _added("The result under other assumed correlations.", name="--scan-correlations")
    ] = False,
    history: Annotated[
        str | None, _trust("Take the record from your own tables with known values.", "FILE")
    ] = None,
    audit: Annotated[
        bool, _trust("Add the coverage on simulated tables like this one.", name="--audit")
    ] = False,
    calibrate: Annotated[
        str | None,
        _trust("Add intervals calibrated on history, an audit's world, or worst.", "WORLD"),
    ] = None,
    datasets: Annotated[
        int | None, _trust("Simulated tables per world, for --audit and --calibrate.", "N")
    ] = None,
    replicates: options.Replicates = 20_000,
    seed: Annotated[int, setting("The seed; HPB uses the next one.", "N")] = 20260825,
    rng: Annotated[str, setting("Who draws the resamples.", "numpy|jax")] = "numpy",
    tolerance: Annotated[
        float | None, setting("The solvers' stopping threshold, in the data's units.", "T")
    ] = None,
    student_dof: Annotated[float, setting("The student estimator's degrees of freedom.", "NU")] = 4,
    tau_prior: options.TauPrior = None,
    effect_dof: options.EffectDof = "4",
    asymmetric: options.Asymmetric = False,
    chains: Annotated[int | None, setting("NUTS chains.", "N")] = None,
    warmup: Annotated[int | None, setting("NUTS warm-up steps per chain.", "N")] = None,
    draws: Annotated[int | None, setting("NUTS draws per chain.", "N")] = None,
    error_on_error: Annotated[
        float, setting("How uncertain each systematic error is, for gvm/profile.", "FRACTION")
    ] = 0.2,
    symmetry_size: Annotated[
        float, setting("tree/nist rejects symmetry below this p. NIST's program has 0.05.", "P")
    ] = 0.01,
    lwm_level: Annotated[
        float, setting("Of lwm/wald's chi-square test. V.AveLib's program has 0.95.", "P")
    ] = 0.99,
    device: options.Device = "auto",
    precision: options.Precision = 64,
    schedule: Annotated[str, computing("How the solvers are batched.", "auto|cpu|gpu")] = "auto",
    threads: Annotated[int | None, computing("Threads that resample.", "N")] = None,
    *,
    reading: dict[str, Any],
) -> None:
    """Combine a table of measurements by several methods, side by side.

    The plainest file has the columns value,uncertainty. The first method gives the answer.
    Warnings go to standard error.

    \b
    Examples:
      klmodels combine example:neutron
      klmodels combine results.csv --report results.html
      klmodels combine results.csv --methods weighted/birge,mfv --level 0.95
      klmodels combine results.xlsx --exclude "Lab C" --output table.tex
      klmodels combine nuclides.csv --by nuclide --methods nuclear --style ensdf
    """
    with nothing_to_undo():
        from ..views import combine as one
        from ..views import many
        from ..views.findings import investigate, investigate_many

        inputs = [*input_files(data, reading), *filter(None, [history])]
        targets = Targets(
            inputs, output_format, output, report, figures, figure_format, netcdf, verbose
        )
        choices = _choices(context.params)
        targets.check_room(further_tables=choices.further_tables, audit=audit)
        tables, command = _read(data, by, reading), _command_line(context)
    if isinstance(tables, dict):
        targets.check()
        with nothing_to_undo(), progress() as meter:
            survey = investigate_many(tables, choices, command=command, source=data, progress=meter)
        targets.write(many.sections(survey))
        if not survey.findings:
            raise InputError("none of the quantities could be combined")
        return
    choices.check(tables)
    targets.check()
    with nothing_to_undo(), progress() as meter:
        findings = investigate(tables, choices, command=command, progress=meter)
    targets.write(one.sections(findings), findings.exported)


def _read(
    data: str, by: list[str] | None, reading: dict[str, Any]
) -> "Measurements | dict[str, Measurements | InputError]":
    """One table; or many, if a column is named for them or the format itself marks its sets."""
    from klmodels.readers import SeveralQuantitiesError, read, read_many

    if by:
        return read_many(data, by, **reading)
    try:
        return read(data, **reading)
    except SeveralQuantitiesError as several:
        if not several.marked:
            raise
        return several.read_all()


def _choices(flags: dict[str, Any]) -> "Choices":
    """Each field of `Settings`, and each other field of `Choices`, has the flag of its name."""
    from hierarchical import TauPrior
    from validation import Settings

    from ..views.findings import Choices

    chosen = {field.name: flags[field.name] for field in fields(Settings)}
    with suppress(ValueError):
        chosen["effect_dof"] = float(chosen["effect_dof"])
    TauPrior.parse(chosen["tau_prior"])
    flags = flags | {"settings": Settings(**chosen), "netcdf": flags["netcdf"] is not None}
    return Choices(**{field.name: flags[field.name] for field in fields(Choices)})


def _command_line(context: typer.Context) -> str:
    """This run as a shell command, with the flags that differ from their defaults."""
    from validation.methods.plugins import active

    words = ["klmodels", "combine", context.params["data"]]
    for plugin in active():
        words += ["--plugin", str(plugin.file)]
    for option in context.command.params:
        name, value = option.opts[0], context.params.get(option.name or "")
        if name.startswith("--") and value not in (None, option.default):
            words += flag_words(name, value)
    return shlex.join(words)
