"""An audit as sections."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..render.blocks import Block, Bullets, Facts, Medium, Only, Picture, Section, Table, Warnings
from . import wording
from .simulated import percent, with_error

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from validation import Audit

_DETAILS = ("method", "world", "usable", "coverage (%)", "bias", "median width")


def _introduction(audit: Audit) -> str:
    return (
        f"{audit.datasets:,} tables like this one were simulated in each world, with "
        f"{audit.settings.replicates:,} replicates in each resampling. Figures are followed by "
        "their Monte Carlo standard errors. The tables' coverage is among usable intervals; the "
        "sentences count a missing interval as a miss."
    )


def _details(audit: Audit) -> Table:
    rows = [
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
    return Table(_DETAILS, rows)


def figure(audit: Audit) -> Figure:
    """The coverage plot, sized for its numbers of methods and worlds."""
    from klmodels.figures.style import new_figure
    from validation.trust.figures import plot_audit

    height = 1.6 + 0.045 * len(audit.summary)
    drawing, axes = new_figure(size=(8.0, height))
    plot_audit(audit, axes)
    return drawing


def sections(audit: Audit) -> list[Section]:
    """The audit's part of any output. A page opens with its findings; a terminal ends with them."""
    caption = "How often each interval holds the true value in each world."
    findings = Bullets(list(audit.verdicts.values()))
    overview: list[Block | Only] = [
        _introduction(audit),
        Picture(lambda: figure(audit), caption, "audit"),
        Only(Medium.HTML, findings),
        Facts({world.name: world.description for world in audit.worlds}),
    ]
    title = f"Audit of the {wording.percent(audit.settings.level)} intervals"
    return [
        Section(title, overview, Medium.SCREEN),
        Section("Exceptions in the audit", [Warnings(audit.failures)], Medium.HTML),
        Section("Audit in figures", [_details(audit)], Medium.SCREEN),
        Section("Assumptions of the audit", [Bullets(audit.assumptions)], Medium.SCREEN),
        Section("Findings", [findings], Medium.TERMINAL),
    ]


def whole(audit: Audit) -> list[Section]:
    """The output of `klmodels audit`: `sections`, with what was read and how it was run."""
    table, document = audit.table, audit.to_dict()
    chosen = {name: item for name, item in document["settings"].items() if item is not None}
    facts = Facts(document["input"] | chosen | document["versions"])
    provenance: list[Block] = [Bullets(table.notes), facts]
    return [
        Section("", [Facts({f"Read {table.source}": "; ".join(table.notes)})], Medium.TERMINAL),
        Section("What to worry about", [Warnings(list(map(str, table.doubts)))]),
        *sections(audit),
        Section("Provenance", provenance, Medium.HTML, document, Table(audit.summary)),
    ]
