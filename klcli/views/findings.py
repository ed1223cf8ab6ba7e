"""What `combine` was asked, and the library's answers. Nothing here needs a command line."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import validation
from klmodels.digits import STYLES
from klmodels.errors import InputError, check_choice, check_count
from klmodels.notebook import as_html
from klmodels.readers.accepting import as_table
from klmodels.runtime import Progress, no_progress
from validation.backtesting.track_record import FIELDS, Field, history_of
from validation.methods.catalogue import HEADLINE
from validation.methods.interface import Method
from validation.methods.registry import resolve
from validation.methods.settings import Settings

from . import record

if TYPE_CHECKING:
    from klmodels import Measurements
    from validation import Audit, Comparison, PosteriorTable, Result
    from validation.comparison.many import Comparisons, Concern

_NEED_UNCERTAINTIES = (
    "prior_sensitivity",
    "reference",
    "equivalence",
    "scan_correlations",
    "audit",
    "calibrate",
    "netcdf",
)


@dataclass(frozen=True)
class Choices:
    """The options of `combine`, each named as its flag. Bad ones are refused at once.

    `netcdf` asks for a posterior to export. `history` is a file, or anything that `backtest` takes.

    >>> [method.name for method in Choices("mean/t", reference="dl/wald").chosen()]
    ['mean/t', 'dl/wald']
    """

    methods: str | Sequence[str | Method] = "default"
    settings: Settings = dataclasses.field(default_factory=Settings)
    style: str = "pm"
    prior_sensitivity: bool = False
    equivalence: bool = False
    reference: str | None = None
    scan_correlations: bool = False
    audit: bool = False
    calibrate: str | None = None
    datasets: int | None = None
    netcdf: bool = False
    field: str | None = None
    history: Any = None

    def __post_init__(self) -> None:
        check_choice("style", self.style, STYLES)
        if self.field is not None:
            check_choice("field", self.field, FIELDS)
            if self.history is not None:
                raise InputError("--field and --history each choose the record; give one of them")
        if self.reference is not None:
            named = resolve(self.reference)
            if len(named) > 1:
                listed = ", ".join(method.name for method in named)
                raise InputError(f"--reference takes one method, but that names {listed}")
            object.__setattr__(self, "reference", named[0].name)
            object.__setattr__(self, "equivalence", True)
        if self.calibrate is not None:
            from validation.trust.worlds import CALIBRATIONS

            check_choice("world", self.calibrate, CALIBRATIONS)
        if self.datasets is not None:
            if not self.audit and self.calibrate in (None, "history"):
                raise InputError("--datasets belongs to --audit and --calibrate WORLD; give one")
            check_count("--datasets", self.datasets, 2, 10**7)
        self.chosen()

    @property
    def named(self) -> bool:
        """Whether the user chose the methods."""
        return self.methods != "default"

    @property
    def further_tables(self) -> bool:
        """Whether a table was asked for besides that of the methods."""
        return self.prior_sensitivity or self.equivalence or self.scan_correlations or self.audit

    def chosen(self) -> tuple[Method, ...]:
        """The named methods, and the reference."""
        chosen = resolve([*resolve(self.methods), *filter(None, [self.reference])])
        sampled = [method.name for method in chosen if method.samples]
        has_headline = any(method.name == HEADLINE for method in chosen)
        if self.netcdf and len(sampled) > 1 and not has_headline:
            listed = ", ".join(sampled)
            raise InputError(f"--netcdf holds one posterior, but --methods has {listed}")
        return chosen

    def check(self, table: Measurements) -> None:
        """Refuse a choice that `table` cannot serve."""
        for name in _NEED_UNCERTAINTIES:
            if getattr(self, name) not in (None, False, "history") and table.uncertainties is None:
                flag = name.replace("_", "-")
                raise InputError(f"--{flag} needs uncertainties, and the table has none")


@dataclass(frozen=True, eq=False)
class Findings:
    """All that one run of `combine` has to say. `command` would run it again.

    `exported` is the result whose posterior `--netcdf` writes. `omissions` says why a table that
    was asked for is missing. `history` is where the methods' records come from, if that was chosen.
    """

    comparison: Comparison
    choices: Choices = dataclasses.field(default_factory=Choices)
    command: str = ""
    audit: Audit | None = None
    sensitivity: PosteriorTable | None = None
    equivalence: PosteriorTable | None = None
    exported: Result | None = None
    omissions: Sequence[str] = ()
    history: Field | None = None

    @property
    def reference(self) -> Result | None:
        """The result of the method named by `--reference`."""
        return self.comparison[self.choices.reference] if self.choices.reference else None

    @property
    def warnings(self) -> list[str]:
        """The comparison's warnings, the `omissions`, and any doubts about the history."""
        return [*self.comparison.all_warnings, *self.omissions, *record.warnings(self.history)]

    def _repr_html_(self) -> str:
        parts = (self.comparison, self.sensitivity, self.equivalence, self.audit)
        shown = "".join(part._repr_html_() for part in parts if part is not None)
        return shown + as_html(warnings=self.omissions)


@dataclass(frozen=True, eq=False)
class Survey:
    """One run of `combine` on many quantities. `findings` has those that could be combined."""

    comparisons: Comparisons
    findings: Mapping[str, Findings]
    choices: Choices
    command: str = ""
    source: str = ""

    @property
    def tables(self) -> dict[str, Measurements]:
        """The table of each quantity that was combined."""
        return {name: each.comparison.table for name, each in self.findings.items()}

    @cached_property
    def ranked(self) -> list[Concern]:
        """The quantities, those most in need of a look first."""
        return self.comparisons.ranked()

    @property
    def concerns(self) -> list[Concern]:
        """Those of `ranked` that were combined, and give cause for a look."""
        return [each for each in self.ranked if each.reasons and each.name in self.findings]

    def _repr_html_(self) -> str:
        return self.comparisons._repr_html_()


def investigate(
    table: Any,
    choices: Choices | None = None,
    *,
    command: str = "",
    progress: Progress = no_progress,
) -> Findings:
    """Run everything that `choices` asks for on `table`, or on anything that `read` takes.

    >>> found = investigate("example:neutron", Choices("dl/wald"))
    >>> round(found.comparison["dl/wald"].estimate, 1)
    881.1
    """
    table, choices = as_table(table), choices or Choices()
    choices.check(table)
    history = history_of(choices.field, choices.history)
    comparison = validation.compare(table, choices.chosen(), choices.settings, progress=progress)
    return _completed(comparison, choices, history, command, progress)


def investigate_many(
    tables: Mapping[str, Measurements | InputError],
    choices: Choices | None = None,
    *,
    command: str = "",
    source: str = "",
    progress: Progress = no_progress,
) -> Survey:
    """`investigate` each of the tables that `read_many` gives for `source`.

    A bad one stops nothing.

    >>> from klmodels import Measurements
    >>> tables = {"a": Measurements([1, 3], [1, 1]), "b": InputError("only one row")}
    >>> list(investigate_many(tables, Choices("weighted/internal")).findings)
    ['a']
    """
    choices = choices or Choices()
    if choices.netcdf:
        raise InputError("--netcdf holds one posterior; choose one quantity with --select")
    history = history_of(choices.field, choices.history)
    comparisons = validation.compare_many(
        tables, choices.chosen(), choices.settings, progress=progress
    )
    outcomes, findings = dict(comparisons), {}
    for done, (name, outcome) in enumerate(comparisons.items()):
        progress("further tables", done, len(comparisons))
        if not isinstance(outcome, InputError):
            try:
                choices.check(outcome.table)
                findings[name] = _completed(outcome, choices, history, command, no_progress)
            except InputError as error:
                outcomes[name] = error
    return Survey(replace(comparisons, outcomes=outcomes), findings, choices, command, source)


def _completed(
    comparison: Comparison,
    choices: Choices,
    history: Field | None,
    command: str,
    progress: Progress,
) -> Findings:
    """The comparison, with whatever else was asked for."""
    found: dict[str, Any] = {"omissions": []}
    if choices.netcdf:
        found["exported"] = validation.posterior_result(comparison, progress=progress)
        comparison = _joined(comparison, found["exported"])
    tables = {}
    if choices.prior_sensitivity:
        tables["sensitivity"] = validation.prior_sensitivity
    # Against a reference, degrees of equivalence are part of the key comparison's output.
    if choices.equivalence and not choices.reference:
        tables["equivalence"] = validation.degrees_of_equivalence
    for name, tabulate in tables.items():
        try:
            found[name] = tabulate(comparison, progress=progress)
            comparison = _joined(comparison, found[name].result)
        except InputError as error:
            found["omissions"].append(str(error))
    table, methods, settings = comparison.table, comparison.methods, comparison.settings
    sizes: dict[str, Any] = {} if choices.datasets is None else {"datasets": choices.datasets}
    if history is not None:
        # A user's own history is scored on first use, which should show its progress.
        history.records(methods, len(table.consensus), settings, progress)
    if choices.calibrate is not None:
        basis = {"history": history} if choices.calibrate == "history" else sizes
        comparison = validation.calibrate(comparison, choices.calibrate, progress=progress, **basis)
    if choices.audit:
        found["audit"] = validation.audit(table, methods, settings, progress=progress, **sizes)
    return Findings(comparison, choices, command, history=history, **found)


def _joined(comparison: Comparison, result: Result) -> Comparison:
    """The comparison with `result` among its own, since the output goes on to name it."""
    if result in comparison.results:
        return comparison
    methods = (*comparison.methods, *resolve(result.method))
    return replace(comparison, results=(*comparison.results, result), methods=methods)
