"""Rerun this report: python reports/sbc/run.py

Each run is `klmodels sbc METHOD --datasets 1000 --seed SEED` with the options listed in `RUNS`.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from hierarchical import MODELS
from klcli.render import strict_json
from klcli.render.progress import progress
from klmodels.figures import style
from validation.comparison.results import versions
from validation.sbc import Calibration, calibrate, plot_families, plot_quantity
from validation.sbc.built_in import FAULTS
from validation.sbc.figures import overview

HERE = Path(__file__).parent
DATASETS = 1000
EXACT, MIXED = "bayes-normal/exact", "bayes-mixed/exact"
METHODS = {f"bayes-{name}/nuts" for name in MODELS}
METHODS |= {f"bayes-{name}/exact" for name, model in MODELS.items() if model.quadrature}
# The models on whose data sets other methods are ranked too.
COMPARED_ON = ("normal", "student", "laplace", "scale", "grouped")

# A run's seed is its place in this list, so no two runs share their data sets.
RUNS: dict[str, dict[str, Any]] = {
    **{model: {"method": f"bayes-{model}/nuts"} for model in COMPARED_ON},
    "exact": {"method": EXACT, "compare": "none"},
    **{f"fault-{fault}": {"method": EXACT, "fault": fault, "compare": "none"} for fault in FAULTS},
    "mixed": {"method": MIXED, "compare": "none"},
}
# Then every other hierarchical method of the registry, under a name such as "mixed-nuts".
RUNS |= {
    method.removeprefix("bayes-").replace("/", "-"): {"method": method, "compare": "none"}
    for method in sorted(METHODS - {run["method"] for run in RUNS.values()})
}


def draw(results: dict[str, Calibration]) -> None:
    """The test quantities of each model, both families by model, and the faults."""
    for name, result in results.items():
        if "fault" not in RUNS[name]:
            style.save(overview(result), HERE / f"{name}.png")

    figure, grid = style.new_figure(2, 3, size=(11, 6.5), sharey=True)
    for ax, name in zip(grid.flat, COMPARED_ON, strict=False):
        plot_families(results[name], ax).get_legend().remove()
        ax.set(title=f"data from bayes-{name}", xlabel="fractional rank of the truth")
    handles = grid.flat[0].get_legend_handles_labels()[0]
    others = [ranks.name for ranks in results["normal"].comparisons]
    grid.flat[-1].axis("off")
    labels = ["99% band for one method", "the model's own posterior", *others]
    grid.flat[-1].legend(handles, labels, loc="center", frameon=False)
    style.save(figure, HERE / "families.png")

    figure, grid = style.new_figure(2, 3, size=(11, 5.5))
    for column, (fault, words) in zip(grid.T, FAULTS.items(), strict=True):
        for ax, quantity in zip(column, ("mu", "log_likelihood"), strict=True):
            plot_quantity(results[f"fault-{fault}"], quantity, ax)
        column[0].set_title(f"{words}\n{column[0].get_title()}", fontsize="medium")
    style.save(figure, HERE / "faults.png")


def main() -> None:
    """Write summary.csv, runs.json and the figures."""
    with progress() as report:
        results = {
            name: calibrate(**options, datasets=DATASETS, seed=seed, progress=report)
            for seed, (name, options) in enumerate(RUNS.items())
        }
    frames = pd.concat({name: result.to_frame() for name, result in results.items()}, names=["run"])
    frames.droplevel(1).to_csv(HERE / "summary.csv", float_format="%.4g")
    runs = {
        name: {k: v for k, v in result.to_dict().items() if k not in ("quantities", "comparisons")}
        for name, result in results.items()
    }
    (HERE / "runs.json").write_text(strict_json.dumps({"versions": versions(), "runs": runs}))
    draw(results)


if __name__ == "__main__":
    main()
