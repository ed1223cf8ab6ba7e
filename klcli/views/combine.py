"""The sections of `combine` for one table: the answer, the worries, the methods, then the rest."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

from validation.comparison.order import by_family

from ..render.blocks import Bullets, Code, Facts, Medium, Only, Picture, Section, Warnings
from . import (
    answer,
    data,
    details,
    extras,
    metrology,
    nuclear,
    particle,
    record,
    report_tables,
    results,
)
from .findings import Findings
from .methods_text import methods_paragraph, references
from .ratios import ratios_table
from .wording import FLAG, SCALES

if TYPE_CHECKING:
    from validation import Comparison, Settings

# Each of these modules has `sections(findings)`, which is empty unless its field has a part to add.
_FIELDS = (nuclear, metrology, particle)
_LISTED_GROUPS = 12


def titles(findings: Findings) -> dict[str, str]:
    """The "title" and "subtitle" of the page."""
    table = findings.comparison.table
    title = f"Combined measurements{f' of {table.quantity}' if table.quantity else ''}"
    return {"title": title, "subtitle": results.describe_input(table)}


def sections(findings: Findings) -> list[Section]:
    """Everything that `combine` has to say, for `render.formats.as_text`.

    >>> from klmodels import read
    >>> from .findings import Choices, investigate
    >>> found = investigate(read("example:neutron"), Choices("mean/t"))
    >>> [section.title for section in sections(found) if section.shown(Medium.TERMINAL)][:3]
    ['Result', 'What to worry about', 'Methods side by side']
    """
    comparison, table = findings.comparison, findings.comparison.table
    suspects = Only(Medium.SCREEN, answer.suspects_table(comparison, findings.choices.style))
    return [
        _result(findings),
        Section("What to worry about", [Warnings(answer.worries(findings)), suspects]),
        Section("Measurements", [_page(_pictures(comparison, "forest", "ideogram"))]),
        _side_by_side(findings),
        _as_ratios(findings),
        *further_sections(findings),
        *_groups(comparison),
        *_diagnostics(comparison),
        methods_used(comparison, _page(lambda: [methods_paragraph(comparison)])),
        _input(comparison),
        provenance(findings.command, comparison.settings, table.source, table.sha256),
    ]


def further_sections(findings: Findings) -> list[Section]:
    """Each field's own tables, and those that options asked for."""
    found = [section for field in _FIELDS for section in field.sections(findings)]
    found += extras.sections(findings)
    found += details.sections(findings.comparison, named=findings.choices.methods != "default")
    if findings.audit is not None:
        from . import audit_view

        found += audit_view.sections(findings.audit)
        found.append(Section("", [], data={"audit": findings.audit.to_dict()}))
    return found


_page = partial(Only, Medium.HTML)


def _pictures(comparison: Comparison, *topics: str) -> Callable[[], list[Picture]]:
    def draw() -> list[Picture]:
        from validation.figures import comparison_plates

        plates = comparison_plates(comparison, topics)
        return [Picture(plate.figure, plate.caption, plate.name) for plate in plates]

    return draw


def _result(findings: Findings) -> Section:
    comparison = findings.comparison
    lead = answer.headline(comparison, findings.choices.style)
    return Section(
        "Result",
        [lead],
        Medium.ANY if comparison.headline else Medium.SCREEN,
        data=lambda: documents.document(findings),
        records=lambda: documents.tidy(documents.rows(comparison)),
    )


def _side_by_side(findings: Findings) -> Section:
    comparison, style = findings.comparison, findings.choices.style
    notes = [*results.reasons(comparison), *results.legend(comparison)]
    if any(result.warnings for result in comparison):
        notes.append(f"{FLAG} marks a result with a warning.")
    scales = [SCALES] * any(result.scale is not None for result in comparison)
    on_screen = [*notes, *record.explanation(comparison), *scales]
    priors = results.assumptions(comparison)
    return Section(
        "Methods side by side",
        [
            _page(_pictures(comparison, "methods")),
            Only(
                Medium.SCREEN,
                lambda: [
                    results.results_table(comparison, style),
                    Bullets(on_screen + priors),
                ],
            ),
            Only(
                Medium.LATEX,
                lambda: [
                    results.results_table(comparison, style, paper=True),
                    Bullets(notes + priors),
                ],
            ),
        ],
    )


def _as_ratios(findings: Findings) -> Section:
    comparison, table = findings.comparison, None
    if comparison.table.log:
        level, style = comparison.settings.level, findings.choices.style
        table = ratios_table(by_family(comparison), level, style)
    return Section("As ratios", [table])


def _groups(comparison: Comparison) -> list[Section]:
    groups, contrasts = results.groups_table(comparison), results.contrasts_table(comparison)
    few = groups is not None and len(groups.rows) <= _LISTED_GROUPS
    more = "For posterior contrasts between the groups, add bayes-grouped to --methods."
    hint = _page(more) if groups and not contrasts else None
    return [
        Section("Groups", [Only(Medium.SCREEN if few else Medium.HTML, groups), hint]),
        Section("Contrasts", [contrasts]),
    ]


def _diagnostics(comparison: Comparison) -> list[Section]:
    def drawn(topic: str) -> Only:
        return _page(_pictures(comparison, topic))

    tables = report_tables
    return [
        Section("As results came in", [drawn("chronology")]),
        Section("Influence", [tables.influence(comparison), drawn("influence")], Medium.HTML),
        Section("Resampling", [drawn("resampling")]),
        Section("Iterations", [drawn("histories")]),
        Section("Posterior", [drawn("posterior")]),
    ]


def methods_used(comparison: Comparison, opening: Only | None = None) -> Section:
    """What each method is and whom to cite, for the page."""
    cited = references(comparison)
    summaries = {result.method: result.summary for result in by_family(comparison)}
    return Section(
        "Methods and references",
        [
            opening,
            Facts(summaries),
            "References:" if cited else None,
            Bullets(cited),
        ],
        Medium.HTML,
    )


def _input(comparison: Comparison) -> Section:
    table = comparison.table
    return Section(
        "Input",
        [
            Bullets([results.describe_input(table), *table.notes]),
            _page(lambda: [report_tables.measurements(comparison)]),
        ],
        Medium.SCREEN,
    )


def provenance(command: str, settings: Settings, source: str, sha256: str) -> Section:
    """What is needed to run it again, for the page."""
    from validation.comparison.results import versions
    from validation.methods.plugins import active

    def listed(items: dict[str, object]) -> str:
        return ", ".join(f"{name} {value}" for name, value in items.items() if value is not None)

    def facts() -> Iterator[Facts]:
        yield Facts(
            {
                "source": source,
                **({"SHA-256 of the input": sha256} if sha256 else {}),
                **{f"SHA-256 of {plugin.file}": plugin.sha256 for plugin in active()},
                "settings": listed(asdict(settings)),
                "versions": listed(dict(versions())),
            }
        )

    return Section("Provenance", [Code(command), _page(facts)], Medium.HTML)
