"""The four values of `combine --format`."""

from __future__ import annotations

from typing import TextIO

from . import latex, safe_csv, strict_json, terminal, views
from .extras import Findings
from .page import Table

_LISTED_GROUPS = 12


def write_table(findings: Findings, file: TextIO, *, complete: bool = False) -> None:
    """Text to read. A `complete` one repeats the warnings that standard error gets."""
    comparison = findings.comparison
    if lead := views.headline(comparison):
        terminal.paragraph(lead.text, bold=True, file=file)
        terminal.paragraph(lead.explanation, file=file)
        terminal.paragraph(file=file)
    terminal.paragraph(views.describe_input(comparison.table) + ".", file=file)
    for note in comparison.table.notes:
        terminal.paragraph(f"- {note}", hang=2, file=file)
    terminal.paragraph(file=file)
    _table(views.results_table(comparison), file)
    notes = [*views.reasons(comparison), *views.row_warnings(comparison)]
    notes += [f"Warning: {warning}." for warning in comparison.warnings if complete]
    for lines in (views.legend(comparison), views.assumptions(comparison), notes):
        if lines:
            terminal.paragraph(file=file)
        for line in lines:
            terminal.paragraph(line, hang=2, file=file)
    for title, table in _further_tables(findings):
        terminal.heading(title, file=file)
        _table(table, file)
    if findings.audit is not None:
        from contextlib import redirect_stdout

        from . import audit_view

        with redirect_stdout(file):
            audit_view.show(findings.audit)


def _table(table: Table, file: TextIO) -> None:
    terminal.table(table.header, table.rows, file=file)
    terminal.paragraph(table.caption, file=file)


def _further_tables(findings: Findings) -> list[tuple[str, Table]]:
    groups = views.groups_table(findings.comparison)
    if groups is not None and len(list(groups.rows)) > _LISTED_GROUPS:
        groups = None
    tables = [("Groups", groups), ("Contrasts", views.contrasts_table(findings.comparison))]
    tables += [(extra.title, extra.table) for extra in findings.extras]
    return [(title, table) for title, table in tables if table is not None]


def as_json(findings: Findings) -> str:
    """Everything, with every digit."""
    document = findings.comparison.to_dict() | {"command": findings.command}
    document |= {extra.key: extra.data for extra in findings.extras}
    if findings.audit is not None:
        document["audit"] = findings.audit.to_dict()
    return strict_json.dumps(document)


def as_csv(findings: Findings) -> str:
    """A row per method, with every digit."""
    comparison = findings.comparison
    records = [
        {
            "method": result.method,
            "kind": result.kind,
            "status": result.status,
            "estimate": result.exact["estimate"],
            "se": result.se,
            "low": result.exact["low"],
            "high": result.exact["high"],
            "scale": result.scale,
            "scale_name": result.scale_name,
            "level": comparison.settings.level,
            "unit": comparison.table.unit,
            "reason": result.details.get("reason"),
            "warnings": "; ".join(result.warnings),
        }
        for result in views.ordered(comparison)
    ]
    return safe_csv.dumps(list(records[0]), [list(record.values()) for record in records])


def as_latex(findings: Findings) -> str:
    """The results as a booktabs table with its notes, then any tables that were asked for."""
    comparison = findings.comparison
    results = views.results_table(comparison, row_by_row=True)
    # Scales are left to the other formats, so that the table fits a page's width.
    narrow = Table(
        results.header[:-1],
        [row[:-1] for row in results.rows],
        f"{views.describe_input(comparison.table)}, combined. {results.caption}",
    )
    notes = [
        *(line for line in views.legend(comparison) if line != views.SCALES),
        *views.assumptions(comparison),
        *views.reasons(comparison),
        *views.row_warnings(comparison),
        *(f"Warning: {warning}." for warning in comparison.warnings),
    ]
    tables = [latex.table(narrow, notes), *(latex.table(extra.table) for extra in findings.extras)]
    return "\n".join([latex.PREAMBLE_NOTE, *tables])
