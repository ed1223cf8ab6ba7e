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

if TYPE_CHECKING:
    from klmodels import Measurements

    from ..views.findings import Choices


def _flag(group: str | None, text: str, metavar: str | None = None, name: str = "") -> Any:
    names = [name] if name else []
    return typer.Option(*names, help=text, metavar=metavar, rich_help_panel=group)


# --help lists the groups in the order of the parameters.
_common = partial(_flag, None)
_written = partial(_flag, "More output")
_added = partial(_flag, "Further tables")
_trust = partial(_flag, "How often each method is right")
_setting = partial(_flag, "Settings of the methods")
_computing = partial(_flag, "Where to compute")


@with_reading_flags
def combine(
    context: typer.Context,
    data: Data,
    methods: Annotated[
        str,
        _common(
            "Methods, estimators or sets (paper, nuclear, metrology, particle, quick, all). "
            "The first gives the answer.",
            "LIST",
        ),
    ] = "default",
    level: Annotated[float, _common("The level of every interval.", "L")] = 0.6827,
    by: Annotated[
        list[str] | None,
        _common("Combine each quantity that this column names; repeat for two keys.", "COLUMN"),
    ] = None,
    report: Annotated[Path | None, _common("Write a report with figures.", "FILE.html")] = None,
    output: Annotated[Path | None, _common("Write the results here.", "FILE")] = None,
    output_format: Annotated[
        Literal["table", "json", "csv", "latex"] | None,
        _common("By default a table, or as the suffix of --output says.", name="--format"),
    ] = None,
    field: Annotated[
        str | None,
        _common(
            "Show the methods' record in particle, half-lives, cross-sections, trials, "
            "star-clusters, radiocarbon or psychology.",
            "NAME",
        ),
    ] = None,
    verbose: Annotated[
        bool, _common("Add the legend, the priors and further details.", name="--verbose")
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
    replicates: Annotated[int, _setting("Resamples for the bootstrap and HPB.", "N")] = 20_000,
    seed: Annotated[int, _setting("The seed; HPB uses the next one.", "N")] = 20260825,
    rng: Annotated[str, _setting("Who draws the resamples.", "numpy|jax")] = "numpy",
    tolerance: Annotated[
        float | None, _setting("The solvers' stopping threshold, in the data's units.", "T")
    ] = None,
    student_dof: Annotated[
        float, _setting("The student estimator's degrees of freedom.", "NU")
    ] = 4,
    tau_prior: Annotated[
        str | None, _setting("Such as half-cauchy:5, half-normal:mad or nist.", "PRIOR")
    ] = None,
    effect_dof: Annotated[str, _setting("Degrees of freedom of bayes-student.", "NU|infer")] = "4",
    asymmetric: Annotated[
        bool, _setting("Let the NUTS methods use both sides of each error.", name="--asymmetric")
    ] = False,
    chains: Annotated[int | None, _setting("NUTS chains.", "N")] = None,
    warmup: Annotated[int | None, _setting("NUTS warm-up steps per chain.", "N")] = None,
    draws: Annotated[int | None, _setting("NUTS draws per chain.", "N")] = None,
    error_on_error: Annotated[
        float, _setting("How uncertain each systematic error is, for gvm/profile.", "FRACTION")
    ] = 0.2,
    symmetry_size: Annotated[
        float, _setting("tree/nist rejects symmetry below this p. NIST's program has 0.05.", "P")
    ] = 0.01,
    lwm_level: Annotated[
        float, _setting("Of lwm/wald's chi-square test. V.AveLib's program has 0.95.", "P")
    ] = 0.99,
    device: Annotated[
        str, _computing("auto keeps small jobs on the CPU.", "auto|cpu|gpu")
    ] = "auto",
    precision: Annotated[int, _computing("Bits per number in resampling.", "64|32")] = 64,
    schedule: Annotated[str, _computing("How the solvers are batched.", "auto|cpu|gpu")] = "auto",
    threads: Annotated[int | None, _computing("Threads that resample.", "N")] = None,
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
    """
    with nothing_to_undo():
        from ..targets import Targets, input_files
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
