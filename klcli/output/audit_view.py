"""An audit on the terminal, and as sections of a page."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from . import terminal
from .page import Bullets, Picture, Section, Table
from .simulated import percent, with_error

if TYPE_CHECKING:
    from validation import Audit

_DETAILS = ("method", "world", "usable", "coverage (%)", "bias", "median width")


def _introduction(audit: Audit) -> str:
    return (
        f"{audit.datasets:,} tables like this one were simulated in each world, with "
        f"{audit.settings.replicates:,} replicates in each resampling. Figures are followed by "
        "their Monte Carlo standard errors. The tables' coverage is among usable intervals; the "
        "sentences count a missing interval as a miss."
    )


def _details(audit: Audit) -> list[tuple[Any, ...]]:
    return [
        (
            method,
            row.world,
            str(row.usable),
            percent(row.coverage, row.coverage_mcse),
            with_error(row.bias, row.bias_mcse),
            with_error(row.width, row.width_mcse),
        )
        for method, rows in audit.summary.groupby("method", sort=False)
        for row in rows.itertuples()
    ]


def figure(audit: Audit) -> Any:
    """The coverage plot, sized for its number of methods."""
    from klmodels.figures.style import new_figure
    from validation.trust.figures import plot_audit

    drawing, axes = new_figure(size=(8.0, 1.6 + 0.32 * audit.summary["method"].nunique()))
    plot_audit(audit, axes)
    return drawing


def show(audit: Audit) -> None:
    """Print the audit, with its findings last, where the eye rests."""
    terminal.heading(f"Audit of the {100 * audit.settings.level:g}% intervals")
    terminal.paragraph(_introduction(audit))
    terminal.heading("Worlds")
    terminal.facts({world.name: world.description for world in audit.worlds})
    terminal.heading("Coverage, bias and width")
    terminal.table(_DETAILS, _details(audit))
    for title, items in (("Assumptions", audit.assumptions), ("Findings", audit.verdicts.values())):
        terminal.heading(title)
        for item in items:
            terminal.paragraph(f"- {item}", hang=2)


def sections(audit: Audit) -> list[Section]:
    """The audit's part of a report."""
    caption = "How often each interval holds the true value in each world."
    worlds = [(world.name, world.description) for world in audit.worlds]
    findings = Bullets(list(audit.verdicts.values()))
    return [
        Section(
            "Audit",
            [
                _introduction(audit),
                Picture(figure(audit), caption),
                findings,
                Table(("world", "what it supposes"), worlds),
            ],
        ),
        Section("Assumptions of the audit", [Bullets(audit.assumptions)]),
        Section("Audit in figures", [Table(_DETAILS, _details(audit))]),
    ]
