"""The sections of `combine` for one table: the answer, the worries, the methods, then the rest."""

from functools import partial

from klmodels import Measurements
from validation import Comparison, figures

from ..render.blocks import Block, Bullets, Medium, Only, Picture, Section, Warnings
from . import answer, details, documents, metrology, nuclear, particle, record, report, results
from .findings import Findings
from .reading import conversion_lines, schema_section
from .show import rows_table
from .simulated import audit_sections
from .wording import FLAG, SCALES, sentence

# Each of these modules has `sections(findings)`, which is empty unless its field has a part to add.
_FIELDS = (nuclear, metrology, particle)
# More groups than this would crowd the answer off the terminal.
_LISTED_GROUPS = 12
# Enough for any table that was typed by hand, and it keeps the report small.
_LISTED_ROWS = 500

_html = partial(Only, Medium.HTML)


def sections(findings: Findings) -> list[Section]:
    """Everything that `combine` has to say, for `render.formats.as_text`."""
    comparison, table = findings.comparison, findings.comparison.table
    suspects = Only(Medium.SCREEN, answer.suspects_table(comparison, findings.choices.style))
    return [
        _result(findings),
        Section("What to worry about", [Warnings(answer.worries(findings)), suspects]),
        Section("Measurements", [_pictures(comparison, "forest", "ideogram")]),
        *_side_by_side(findings),
        Section("As ratios", [results.ratios_table(comparison, findings.choices.style)]),
        *_groups(comparison),
        *further_sections(findings),
        Section("As results came in", [_pictures(comparison, "chronology")]),
        Section(
            "Influence",
            [report.influence(comparison), _pictures(comparison, "influence")],
            Medium.HTML,
        ),
        Section("Resampling", [_pictures(comparison, "resampling")]),
        Section("Iterations", [_pictures(comparison, "histories")]),
        Section("Posterior", [_pictures(comparison, "posterior")]),
        report.methods_used(comparison, _html(lambda: [report.methods_paragraph(comparison)])),
        _input(table),
        schema_section([table]),
        report.provenance(findings.command, comparison.settings, table.source, table.sha256),
    ]


def further_sections(findings: Findings) -> list[Section]:
    """Each field's own tables, and those that options asked for."""
    found = [section for field in _FIELDS for section in field.sections(findings)]
    if findings.sensitivity is not None:
        found.append(results.prior_sensitivity(findings.comparison, findings.sensitivity))
    if findings.equivalence is not None:
        table = findings.comparison.table
        found.append(metrology.posterior_equivalence(table, findings.equivalence))
    found += details.sections(findings.comparison, named=findings.choices.named)
    if findings.audit is not None:
        found += audit_sections(findings.audit)
        found.append(Section("", [], data={"audit": findings.audit.to_dict()}))
    return found


def _pictures(comparison: Comparison, *topics: str) -> Only:
    def draw() -> list[Picture]:
        plates = figures.comparison_plates(comparison, topics)
        return [Picture(plate.figure, plate.caption, plate.name) for plate in plates]

    return _html(draw)


def _result(findings: Findings) -> Section:
    comparison, table = findings.comparison, findings.comparison.table
    lead = answer.headline(comparison, findings.choices.style, findings.history)
    title = f"Combined measurements{f' of {table.quantity}' if table.quantity else ''}"
    return Section(
        "Result",
        [lead, Bullets(conversion_lines(table))],
        Medium.ANY if comparison.answer.status == "ok" else Medium.SCREEN,
        data=lambda: documents.document(findings),
        records=lambda: documents.tidy(documents.rows(comparison)),
        page=(title, results.describe_input(table)),
    )


def _side_by_side(findings: Findings) -> list[Section]:
    """The table of methods, then its legend and priors. A paper's table has those as its notes."""
    comparison, style = findings.comparison, findings.choices.style
    notes = [*results.reasons(comparison), *results.calibrations(comparison)]
    first, priors = comparison.answer, results.priors(comparison)
    legend = [f"{first.method}: {sentence(first.summary)}", *results.legend(comparison)]
    if any(result.warnings for result in comparison):
        legend.append(f"{FLAG} marks a result with a warning.")

    def on_screen(*, brief: bool) -> list[Block]:
        table = results.results_table(comparison, style, findings.history, brief=brief)
        return [table, Bullets(notes)]

    def in_paper() -> list[Block]:
        table = results.results_table(comparison, style, paper=True)
        return [table, Bullets([*notes, *legend, *priors])]

    def explained() -> list[Block]:
        scales = [SCALES] if any(result.scale is not None for result in comparison) else []
        records = record.explanation(comparison, findings.history)
        return [Bullets([*legend, *records, *priors, *scales])]

    # The default methods are many, and their whole table would crowd the terminal.
    named = findings.choices.named
    tables = [
        Only(Medium.TERMINAL, partial(on_screen, brief=not named)),
        Only(Medium.HTML, partial(on_screen, brief=False)),
        Only(Medium.LATEX, in_paper),
    ]
    background = [
        Only(Medium.SCREEN, explained),
        None if named else Only(Medium.TERMINAL, lambda: [Bullets(results.scales(comparison))]),
    ]
    return [
        Section("Methods side by side", [_pictures(comparison, "methods"), *tables]),
        Section("Legend and priors", background, Medium.SCREEN, verbose=True),
    ]


def _groups(comparison: Comparison) -> list[Section]:
    groups, contrasts = results.groups_table(comparison), results.contrasts_table(comparison)
    few = groups is not None and len(groups.rows) <= _LISTED_GROUPS
    more = "For posterior contrasts between the groups, add bayes-grouped to --methods."
    hint = _html(more) if groups and not contrasts else None
    return [
        Section("Groups", [Only(Medium.SCREEN if few else Medium.HTML, groups), hint]),
        Section("Contrasts", [contrasts]),
    ]


def _input(table: Measurements) -> Section:
    """How the file was read: one paragraph on the terminal, and a list in the report."""
    remarks = [results.describe_input(table), *results.reading_notes(table)]
    read = f"{results.in_unit(table)}The table as it was read:"
    places = [f"row {number}" for number, _ in enumerate(table.labels[:_LISTED_ROWS], 1)]
    listed = _html(Bullets(remarks), read, lambda: [rows_table(table, places, _LISTED_ROWS)])
    return Section("Input", [Only(Medium.TERMINAL, sentence("; ".join(remarks))), listed])
