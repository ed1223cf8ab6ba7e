"""A backtest on the terminal, and as a folder of files."""

from pathlib import Path

from klmodels.figures.style import new_figure, save
from klmodels.files import write_text
from validation.backtesting.figures import plot_backtest
from validation.backtesting.scoring import LEVELS, Backtest

from . import safe_csv, strict_json, terminal
from .page import Bullets, Facts, Picture, Section, Table, write_page
from .simulated import percent, with_error

FILES = ("backtest.json", "summary.csv", "coverage.png", "report.html")
_HEADER = ("method", "mode", "usable", *(f"{100 * x:g}%" for x in LEVELS), "width", "log score")


def _introduction(result: Backtest) -> str:
    return (
        f"For {result.quantities:,} quantities, the earlier results were combined and the latest "
        f"was scored; {result.skipped:,} more had too few earlier results. 'widened' adds only "
        "the latest result's quoted error to the method's interval, and 'predictive' is the "
        "method's own forecast. Coverage is in percent of the usable fits. Width is the median at "
        "68.27%, over that of the latest result alone. A higher log score is better. Each figure "
        "is followed by its standard error."
    )


def _rows(result: Backtest) -> list[tuple[str, ...]]:
    rows = []
    for (method, mode), levels in result.summary.groupby(["method", "mode"], sort=False):
        first = levels.iloc[0]
        coverages = map(percent, levels["coverage"], levels["coverage_se"])
        ends = (with_error(first[name], first[f"{name}_se"]) for name in ("width", "log_score"))
        rows.append((method, mode, str(first["usable"]), *coverages, *ends))
    return rows


def show(result: Backtest) -> None:
    """Print the table and its limits."""
    terminal.facts({"Source": result.source})
    terminal.paragraph(_introduction(result))
    terminal.paragraph()
    terminal.table(_HEADER, _rows(result))
    terminal.heading("Limits")
    for limit in result.limits:
        terminal.paragraph(f"- {limit}", hang=2)


def write(result: Backtest, folder: Path) -> None:
    """Write `FILES`."""
    document, table, picture, page = (folder / name for name in FILES)
    described = result.to_dict()
    write_text(document, strict_json.dumps(described))
    safe_csv.write(table, result.summary)
    size = (10.0, 1.4 + 0.24 * result.summary["method"].nunique())
    figure, panels = new_figure(1, len(LEVELS), size=size, sharey=True)
    for level, axes in zip(LEVELS, panels, strict=True):
        plot_backtest(result, level, axes)
    handles = panels[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=2, frameon=False)
    save(figure, picture)
    caption = "How often the latest result fell in the interval, with failed fits as misses."
    settings = {name: value for name, value in described["settings"].items() if value is not None}
    sections = [
        Section("Coverage", [_introduction(result), Picture(figure, caption)]),
        Section("Limits", [Bullets(result.limits)]),
        Section("Results", [Table(_HEADER, _rows(result))]),
        Section(
            "Provenance", [Facts({"source": result.source} | settings | described["versions"])]
        ),
    ]
    write_page(page, "Backtest on the next measurement", sections)
