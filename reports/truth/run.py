"""Scores every registered method against later, better values, and writes the track record.

With --methods, only those are scored again, and the others keep their published figures.
To try it small: python reports/truth/run.py --methods dl/wald,weighted/birge --out FOLDER
"""

import argparse
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from klcli.render.progress import progress
from klmodels.figures.style import GREY, MARKERS, PALETTE, new_figure, save
from klmodels.files import make_folder, write_text
from validation import TruthBacktest, backtest
from validation.backtesting import track_record
from validation.backtesting.clustered import clustered_mean
from validation.backtesting.record_format import (
    SIZES,
    entry_of,
    normal_score,
    read_entry,
    record_text,
)
from validation.backtesting.results import SCORES
from validation.backtesting.scoring import LEVELS
from validation.methods.catalogue import HEADLINE, SETS
from validation.methods.interface import Method
from validation.methods.registry import resolve

HERE = Path(__file__).parent
# The headline's model was chosen on the "choosing" part, so only the other part can judge it.
HELD_OUT = {HEADLINE, "bayes-robust/exact", "bayes-robust/nuts"}
KEYS = ["method", "selection", "part", "by", "group"]
# The headline is first, since the others are compared with it.
ORDER = {method.name: place for place, method in enumerate(resolve([HEADLINE, "all"]))}


def run(methods: Sequence[Method]) -> TruthBacktest:
    """Samplers, and resampling outside the default set, run on the main selection alone."""
    costly = [
        method
        for method in methods
        if method.samples or (method.kind == "descriptive" and method.name not in SETS["default"])
    ]
    cheap = [method for method in methods if method not in costly]
    with progress() as meter:
        results = [
            backtest(None, chosen, target="truth", selection=selection, progress=meter)
            for chosen, selection in ((cheap, None), (costly, "all-listed"))
            if chosen
        ]
    scores = pd.concat([result.scores for result in results], ignore_index=True)
    return replace(results[0], scores=in_order(scores))


def in_order(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.sort_values("method", key=lambda names: names.map(ORDER), kind="stable")


def wide(summary: pd.DataFrame) -> pd.DataFrame:
    """A row per set of cases, with the coverage at each level in percent.

    `held` counts failed fits as misses, and `given` is among the intervals given.
    """
    rows = summary.set_index(KEYS)
    columns = ["cases", "clusters", "usable", "badly_sampled", "width", "width_se"]
    table = rows[rows["level"] == 0.95][columns + [s + end for s in SCORES for end in ("", "_se")]]
    for name, measure in (("held", "coverage_all"), ("given", "coverage")):
        for level, each in rows.groupby("level"):
            for end in ("", "_se"):
                table[f"{name}_{100 * level:g}{end}"] = (100 * each[measure + end]).round(1)
    return table.reset_index()


def calibration_check(scores: pd.DataFrame) -> Iterator[dict[str, Any]]:
    """`--calibrate history` out of sample: a record of one part, and its ranges in the other."""
    for method, cases in scores.groupby("method", sort=False):
        entry = entry_of(cases[cases["part"] == "choosing"])
        judged = cases[(cases["part"] == "held-out") & (cases["status"] == "ok")]
        for level in (0.6827, 0.95):
            records = {size: read_entry(method, entry, rows, level) for size, rows in SIZES.items()}
            found = {
                size: normal_score(record.nominal_level)
                for size, record in records.items()
                if record and record.nominal_level is not None
            }
            allowed = judged["size"].map(found).astype(float)
            hits = (judged[f"needed_{level}"] <= allowed)[allowed.notna()]
            coverage, error = clustered_mean(hits, judged["particle"][allowed.notna()])
            counts = {"cases": len(hits), "withheld": int(allowed.isna().sum())}
            yield {"method": method, "level": level, **counts, "held": coverage, "held_se": error}


def plot(summary: pd.DataFrame, file: Path) -> None:
    """Coverage on the held-out part, by size."""
    rows = summary.query("selection == 'all-listed' and part == 'held-out' and by == 'size'")
    rows = rows[rows["usable"] > 0]
    places = {method: place for place, method in enumerate(rows["method"].unique())}
    drawing, panels = new_figure(1, 3, size=(10.0, 1.6 + 0.26 * len(places)), sharey=True)
    for percent, axes in zip(100 * np.array(LEVELS), panels, strict=True):
        for index, size in enumerate(SIZES):
            each, column = rows[rows["group"] == size], f"held_{percent:g}"
            heights = each["method"].map(places) + 0.25 * (index - 1)
            style = {"fmt": MARKERS[index], "color": PALETTE[index], "ms": 4, "elinewidth": 0.8}
            axes.errorbar(each[column], heights, xerr=each[f"{column}_se"], label=size, **style)
        axes.axvline(percent, color=GREY, linestyle="--")
        axes.set(xlabel=f"coverage (%) at {percent:g}%,\nfailed fits as misses")
        axes.grid(axis="y", color="#EEEEEE")
    panels[0].set(yticks=range(len(places)), yticklabels=places, ylim=(len(places) - 0.4, -0.6))
    drawing.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    save(drawing, file)


def tables(summary: pd.DataFrame) -> str:
    """The main figures as Markdown."""
    summary = summary.set_index(KEYS)

    def held(row: pd.Series, level: str = "68.27") -> str:
        return f"{row[f'held_{level}']:.1f} ± {row[f'held_{level}_se']:.1f}"

    def overall(method: str, part: str) -> list[str]:
        row = summary.loc[method, "all-listed", part, "all", "all"]
        sizes = [summary.loc[method, "all-listed", part, "size", s] for s in SIZES]
        return [
            f"`{method}`",
            f"{row['cases'] - row['usable']:.0f}",
            *(held(row, level) for level in ("68.27", "95", "99.73")),
            ", ".join(f"{size['held_68.27']:.0f}" for size in sizes),
            ", ".join(f"{size['width']:.1f}" for size in sizes).replace("nan", "-"),
            *(f"{row[score]:.3g} ± {row[f'{score}_se']:.2g}" for score in SCORES[::-1]),
        ]

    served = summary[summary["usable"] > 0].index.unique("method")
    header = ["Method", "Failed", "68.27%", "95%", "99.73%", "68.27% by size", "Width by size"]
    header += ["Interval score", "Log score"]
    lines = ["# Results", "", "Written by run.py. [README.md](README.md) explains the columns."]
    for title, part in (("The held-out part", "held-out"), ("Both parts", "all")):
        methods = [name for name in served if part == "held-out" or name not in HELD_OUT]
        rows = [header, ["---"] * len(header), *(overall(method, part) for method in methods)]
        lines += ["", f"## {title}", "", *(f"| {' | '.join(row)} |" for row in rows)]
    return "\n".join(lines) + "\n"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", default="all")
    parser.add_argument(
        "--out", type=Path, help="Write here, and leave the package's record alone."
    )
    arguments = parser.parse_args()
    folder = make_folder(arguments.out or HERE)
    result = run(resolve([HEADLINE, *arguments.methods.split(",")]))
    main_scores = result.scores[result.scores["selection"] == "all-listed"]
    keep_others = arguments.methods != "all" and arguments.out is None

    record = (arguments.out or track_record.FOLDER) / "particle.json"
    entries = json.loads(record.read_bytes())["methods"] if keep_others else {}
    for name, cases in main_scores.groupby("method", sort=False):
        entries[name] = entry_of(cases, name in HELD_OUT)
    write_text(record, record_text(result.source, entries))

    differences = {part: result.differences(part=part) for part in ("held-out", "choosing")}
    frames = {
        "summary": wide(result.summary),
        "differences": pd.concat(differences, names=["part"]).droplevel(-1).reset_index(),
        "calibration": pd.DataFrame(calibration_check(main_scores)),
    }
    for name, frame in frames.items():
        if keep_others:
            old = pd.read_csv(HERE / f"{name}.csv")
            frames[name] = in_order(pd.concat([old[~old["method"].isin(frame["method"])], frame]))
        frames[name].to_csv(folder / f"{name}.csv", index=False, float_format="%.4g")
    write_text(folder / "results.md", tables(frames["summary"]))
    plot(frames["summary"], folder / "coverage.png")


if __name__ == "__main__":
    main()
