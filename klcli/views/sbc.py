"""The sections of `sbc`, and its folder of files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from klmodels.files import write_text
from validation.comparison.results import versions

from ..render.blocks import (
    Block,
    Facts,
    Lead,
    Medium,
    Only,
    Picture,
    Section,
    Table,
    Warnings,
    pictures,
)
from ..render.formats import as_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from validation.sbc.results import Calibration, Ranks

_COLUMNS = ("p-value", "uniform", "in central 68%", "in central 95%", "no rank")
_CONTRACTION = (
    "A posterior equal to the prior has uniform ranks too, and lies at zero contraction. A right "
    "one that is near normal has 95% of its z-scores in the band. Crosses lie beyond the edge."
)
_COMPARED = (
    "The true consensus under each other method's distribution, on the same data sets. These "
    "methods do not assume the simulated model, and do not enter the verdict."
)


def sections(result: Calibration) -> list[Section]:
    """The verdict, the ranks behind it, and the other methods on the same data sets."""

    def panels(contraction: bool = False) -> Figure:
        from validation.sbc.figures import overview

        return overview(result, contraction)

    def families() -> Figure:
        from klmodels.figures import new_figure
        from validation.sbc.figures import plot_families

        figure, axes = new_figure(size=(9.0, 4.5))
        plot_families(result, axes)
        return figure

    quantities: list[Block] = [
        Picture(panels, "A line leaves its band when its quantity fails.", "quantities"),
        Table(("quantity", *_COLUMNS), _rows(result.quantities, result.threshold)),
        Picture(lambda: panels(contraction=True), _CONTRACTION, "contraction"),
    ]
    others: list[Block] = [
        Picture(families, "The rank of the true consensus under each method.", "families")
    ]
    if result.comparisons:
        others += [_COMPARED, Table(("method", *_COLUMNS), _rows(result.comparisons, result.alpha))]
    return [
        Section(
            "Verdict",
            [Lead(result.verdict, _rule(result)), Warnings(result.cautions)],
            data=lambda: result.to_dict() | {"versions": versions()},
            records=lambda: Table(result.to_frame()),
        ),
        Section("Test quantities", quantities),
        Section("Other methods" if result.comparisons else "The consensus", others),
        Section(
            "Settings", [Facts(_facts(result)), Only(Medium.HTML, lambda: [Facts(versions())])]
        ),
    ]


def write(found: list[Section], folder: Path, method: str) -> None:
    """Write `sbc.results.FILES` from the `sections` that were `found` for `method`."""
    from klmodels.figures import save

    write_text(folder / "calibration.json", as_text(found, "json"))
    write_text(folder / "summary.csv", as_text(found, "csv"))
    for name, picture in pictures(found).items():
        save(picture.figure, folder / f"{name}.png")
    page = as_text(found, "html", title="Simulation-based calibration", subtitle=method)
    write_text(folder / "report.html", page)


def _rule(result: Calibration) -> str:
    return (
        f"A quantity fails at p <= {result.threshold:.2g}, so a right posterior is rejected at "
        f"most {100 * result.alpha:g}% of the time. Shares are given ± their Monte Carlo error."
    )


def _facts(result: Calibration) -> dict[str, object]:
    settings = result.settings
    studies, given = len(settings["design"]["uncertainties"]), settings["truth"] == "posterior"
    return {
        "Studies per data set": f"{studies} given and {studies} simulated" if given else studies,
        "Priors": "; ".join(f"{name} {prior}" for name, prior in settings["priors"].items()),
        "Badly sampled fits": result.badly_sampled,
        "Seed": settings["seed"],
    }


def _rows(histograms: tuple[Ranks, ...], threshold: float) -> list[list[Any]]:
    from validation.sbc.uniformity import SMALLEST_P

    rows = []
    for ranks in histograms:
        cells = [""] * 4
        if (p := ranks.p_value) is not None:
            uniform = "yes" if p > threshold else "no"
            cells = [f"{p:.2g}" if p > SMALLEST_P else f"<{p:.2g}", uniform]
            cells += ["{:.3f} ± {:.3f}".format(*ranks.coverage(level)) for level in (0.68, 0.95)]
        rows.append([ranks.name, *cells, ranks.failed])
    return rows
