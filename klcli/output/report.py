"""The page of `combine --report`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from . import report_tables, views
from .extras import Findings
from .methods_text import methods_paragraph, references
from .page import Block, Bullets, Code, Facts, Picture, Section, Warnings, write_page

if TYPE_CHECKING:
    from validation.figures import Plate


def write_report(path: Path, findings: Findings, plates: Sequence[Plate]) -> None:
    """Write the page atomically."""
    table = findings.comparison.table
    title = f"Combined measurements{f' of {table.quantity}' if table.quantity else ''}"
    write_page(path, title, sections(findings, plates), subtitle=views.describe_input(table))


def sections(findings: Findings, plates: Sequence[Plate]) -> list[Section]:
    """The report's parts in order. One with nothing to show is empty."""
    comparison, notes = findings.comparison, findings.comparison.table.notes

    def pictures(*topics: str) -> list[Block]:
        return [Picture(plate.figure, plate.caption) for plate in plates if plate.topic in topics]

    def section(title: str, *blocks: Block | None) -> Section:
        return Section(title, [block for block in blocks if block is not None])

    def bullets(items: Sequence[str]) -> Bullets | None:
        return Bullets(items) if items else None

    groups, contrasts = views.groups_table(comparison), views.contrasts_table(comparison)
    more = "For posterior contrasts between the groups, add bayes-grouped to --methods."
    no_headline = "The headline method has no result here; see the methods side by side below."
    parts = [
        section(
            "Result",
            views.headline(comparison) or no_headline,
            Warnings(comparison.all_warnings),
            Facts({"about the input": "; ".join(notes)}) if notes else None,
        ),
        section("Measurements", *pictures("forest", "ideogram")),
        section(
            "Methods side by side",
            *pictures("methods"),
            views.results_table(comparison),
            bullets([*views.legend(comparison), *views.reasons(comparison)]),
            Warnings(views.row_warnings(comparison)),
        ),
        section("Groups", groups, contrasts or (more if groups else None)),
        section("Influence", report_tables.influence(comparison), *pictures("influence")),
        section("Resampling", *pictures("resampling"), report_tables.resampling(comparison)),
        section("Iterations", *pictures("histories")),
        section(
            "Posterior",
            *pictures("posterior"),
            report_tables.posteriors(comparison),
            report_tables.sampling(comparison),
        ),
        *(section(extra.title, extra.table) for extra in findings.extras),
    ]
    if findings.audit is not None:
        from . import audit_view

        parts += audit_view.sections(findings.audit)
    return [
        *parts,
        section(
            "Methods and references",
            methods_paragraph(comparison),
            Facts({result.method: result.summary for result in views.ordered(comparison)}),
            bullets(views.assumptions(comparison)),
            *(("References:", Bullets(cited)) if (cited := references(comparison)) else ()),
        ),
        section("Input", report_tables.measurements(comparison)),
        section("Provenance", Code(findings.command), _provenance(findings)),
    ]


def _provenance(findings: Findings) -> Facts:
    from validation.comparison import versions

    def listed(items: dict[str, object]) -> str:
        return ", ".join(f"{name} {value}" for name, value in items.items() if value is not None)

    comparison = findings.comparison
    return Facts(
        {
            "source": comparison.table.source,
            "SHA-256 of the input": comparison.table.sha256,
            "settings": listed(asdict(comparison.settings)),
            "versions": listed(dict(versions())),
        }
    )
