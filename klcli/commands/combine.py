"""`klmodels combine`: every chosen method's answer for one table."""

import shlex
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from klmodels.errors import InputError

from ..interrupts import nothing_to_undo
from ..reading import Data, with_reading_flags
from ..render.progress import progress
from ..render.text import flag_words

if TYPE_CHECKING:
    from klmodels import Measurements

    from ..views.findings import Choices


def _flag(text: str, metavar: str | None = None) -> Any:
    return typer.Option(help=text, metavar=metavar)


def _switch(name: str, text: str) -> Any:
    return typer.Option(name, help=text)


@with_reading_flags
def combine(
    context: typer.Context,
    data: Data,
    methods: Annotated[
        str,
        _flag(
            "Methods, estimators or sets (paper, nuclear, metrology, particle, quick, all).", "LIST"
        ),
    ] = "default",
    by: Annotated[
        str | None, _flag("Combine each quantity that this column names, separately.", "COLUMN")
    ] = None,
    level: Annotated[float, _flag("The level of every interval.", "L")] = 0.6827,
    output_format: Annotated[
        Literal["table", "json", "csv", "latex"] | None,
        typer.Option("--format", help="By default a table, or as the suffix of --output says."),
    ] = None,
    output: Annotated[Path | None, _flag("Write the results here.", "FILE")] = None,
    report: Annotated[Path | None, _flag("Write a self-contained page.", "FILE.html")] = None,
    figures: Annotated[Path | None, _flag("Write each figure as a file here.", "DIR")] = None,
    figure_format: Annotated[Literal["png", "svg", "pdf"], _flag("For --figures.")] = "png",
    netcdf: Annotated[Path | None, _flag("Write a posterior for ArviZ.", "FILE.nc")] = None,
    prior_sensitivity: Annotated[
        bool, _switch("--prior-sensitivity", "Add the consensus under other priors.")
    ] = False,
    equivalence: Annotated[
        bool, _switch("--equivalence", "Add each row's degree of equivalence.")
    ] = False,
    reference: Annotated[
        str | None, _flag("Add a key comparison's output against this method.", "METHOD")
    ] = None,
    scan_correlations: Annotated[
        bool, _switch("--scan-correlations", "Add the result under other assumed correlations.")
    ] = False,
    style: Annotated[
        Literal["pm", "paren", "ensdf"], _flag("Write 10988 ± 29, 10988(29) or 10988 29.")
    ] = "pm",
    audit: Annotated[
        bool, _switch("--audit", "Add each method's coverage on simulated tables like this one.")
    ] = False,
    calibrate: Annotated[
        str | None,
        _flag("Add intervals calibrated on history, an audit's world, or worst.", "WORLD"),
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
    error_on_error: Annotated[
        float, _flag("How uncertain each systematic error is, for gvm/profile.", "FRACTION")
    ] = 0.2,
    device: Annotated[str, _flag("Where to compute.", "auto|cpu|gpu")] = "auto",
    precision: Annotated[int, _flag("Bits per number in resampling.", "64|32")] = 64,
    schedule: Annotated[str, _flag("Whose way to batch the solvers.", "auto|cpu|gpu")] = "auto",
    threads: Annotated[int | None, _flag("Threads that resample.", "N")] = None,
    verbose: Annotated[
        bool, _switch("--verbose", "Add the priors, the legends and every method's details.")
    ] = False,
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
      klmodels combine nuclides.csv --by nuclide --methods nuclear --style ensdf
      klmodels combine - --format json < results.csv
    """
    with nothing_to_undo():
        from ..targets import Targets, input_files
        from ..views import combine as one
        from ..views import many
        from ..views.findings import investigate, investigate_many

        inputs = input_files(data, reading)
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
        targets.write(many.sections(survey), many.warnings(survey), None, **many.titles(survey))
        if not survey.findings:
            raise InputError("none of the quantities could be combined")
        return
    choices.check(tables)
    targets.check()
    with nothing_to_undo(), progress() as meter:
        findings = investigate(tables, choices, command=command, progress=meter)
    targets.write(
        one.sections(findings), findings.warnings, findings.exported, **one.titles(findings)
    )


def _read(
    data: str, by: str | None, reading: dict[str, Any]
) -> "Measurements | dict[str, Measurements | InputError]":
    """One table; or many, if a column is named for them or the format itself marks its sets."""
    from klmodels.readers import SeveralQuantitiesError, read, read_many

    if by is not None:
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

    options = {field.name: flags[field.name] for field in fields(Settings)}
    with suppress(ValueError):
        options["effect_dof"] = float(options["effect_dof"])
    TauPrior.parse(options["tau_prior"])
    flags = flags | {"settings": Settings(**options), "netcdf": flags["netcdf"] is not None}
    return Choices(**{field.name: flags[field.name] for field in fields(Choices)})


def _command_line(context: typer.Context) -> str:
    """This run as a shell command, with the flags that differ from their defaults."""
    from validation.methods.plugins import active

    words = ["klmodels", "combine", context.params["data"]]
    for plugin in active():
        words += ["--plugin", str(plugin.file)]
    for option in context.command.params:
        flag, value = option.opts[0], context.params.get(option.name or "")
        if flag.startswith("--") and value not in (None, option.default):
            words += flag_words(flag, value)
    return shlex.join(words)
