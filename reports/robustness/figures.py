"""Draws this study's own figures from its summary."""

from pathlib import Path

from klmodels.figures import style
from validation import open_study

HERE = Path(__file__).parent
ESTIMATORS = (
    "mean/t",
    "median/bootstrap",
    "logistic/bootstrap",
    "student/bootstrap",
    "mfv/bootstrap",
)


def curves(axes, rows, methods, x, y, factor=1.0, short=True):
    for index, method in enumerate(methods):
        own = rows[rows["method"] == method]
        axes.errorbar(
            own[x],
            factor * own[y],
            factor * own[f"{y}_mcse"],
            marker=style.MARKERS[index],
            markersize=4,
            linewidth=1.2,
            label=method.split("/")[0] if short else method,
        )


def main() -> None:
    summary = open_study(HERE).summary
    outlier, spoiled, solver = (
        summary[summary["scenario"].str.startswith(name)]
        for name in ("outlier", "contamination", "solver")
    )
    figure, panels = style.new_figure(2, 3, size=(11, 6.2))
    columns = (
        (outlier[outlier["n"] == 5], "outlier", "outlier's distance (sigma), n = 5"),
        (outlier[outlier["n"] == 21], "outlier", "outlier's distance (sigma), n = 21"),
        (spoiled, "contamination", "chance of a 20 sigma shift, n = 21"),
    )
    for (top, bottom), (rows, x, label) in zip(panels.T, columns, strict=True):
        for axes, y, name in (
            (top, "median_bias", "median bias"),
            (bottom, "median_scale", "median scale"),
        ):
            curves(axes, rows, ESTIMATORS, x, y)
            axes.set(xlabel=label, ylabel=f"{name} (sigma)")
            if x == "outlier":
                axes.set_xscale("symlog", linthresh=2)
                axes.set(xlim=(0, 1200), ylim=(-0.05, 1.2) if axes is top else (0, 3))
    figure.legend(
        *top.get_legend_handles_labels(), loc="outside upper center", ncols=5, frameon=False
    )
    style.save(figure, HERE / "figures/joint-fits.png")

    figure, panels = style.new_figure(1, 3, size=(11, 3.8))
    methods = [f"{e}/{s}" for e in ("mfv", "logistic", "student") for s in ("bootstrap", "hpb")]
    titles = {
        "replicates_zero_scale": "replicates at zero scale (%)",
        "replicates_unresolved": "unresolved replicates (%)",
        "withheld": "ranges withheld, of 200 replicates (%)",
    }
    for axes, (y, title) in zip(panels, titles.items(), strict=True):
        curves(axes, solver, methods, "n", y, 100, short=False)
        axes.set(xscale="log", xlabel="rows", ylabel=title)
        axes.set_xticks(sizes := [2, 3, 5, 10, 21, 50], map(str, sizes))
        axes.minorticks_off()
    figure.legend(
        *axes.get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    style.save(figure, HERE / "figures/solver.png")


if __name__ == "__main__":
    main()
