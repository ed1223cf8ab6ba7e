"""The sections of `sbc`."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

from validation.comparison.results import versions
from validation.sbc.results import Calibration, Ranks
from validation.sbc.uniformity import SMALLEST_P

from ..render.blocks import Block, Facts, Lead, Medium, Only, Picture, Section, Table, Warnings

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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

        return overview(result, contraction=contraction)

    def families() -> Figure:
        from klmodels.figures import new_figure
        from validation.sbc.figures import plot_families

        figure, axes = new_figure(size=(9.0, 4.5))
        plot_families(result, axes)
        return figure

    quantities: list[Block] = [
        Picture(panels, "A line leaves its band when its quantity fails.", "quantities"),
        Table(("quantity", *_COLUMNS), _rows(result.quantities, result.threshold)),
        Picture(partial(panels, contraction=True), _CONTRACTION, "contraction"),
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
            page=("Simulation-based calibration", result.method),
        ),
        Section("Test quantities", quantities),
        Section("Other methods" if result.comparisons else "The consensus", others),
        Section("Settings", [Facts(_facts(result)), Only(Medium.HTML, Facts(versions()))]),
    ]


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
    rows = []
    for ranks in histograms:
        cells = [""] * 4
        if (p := ranks.p_value) is not None:
            uniform = "yes" if p > threshold else "no"
            cells = [f"{p:.2g}" if p > SMALLEST_P else f"<{p:.2g}", uniform]
            cells += ["{:.3f} ± {:.3f}".format(*ranks.coverage(level)) for level in (0.68, 0.95)]
        rows.append([ranks.name, *cells, ranks.failed])
    return rows
