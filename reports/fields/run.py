"""Scores every registered method in each field, and writes this report and the fields' records.

    python reports/fields/run.py SETS

SETS is a folder outside the project, with the CSV files that the scripts in sets/ write. Each
method's scores of each case are kept in SETS/scores, so a run resumes. To score a method afresh,
delete its file there. Particle physics is copied from reports/truth.
"""

import argparse
import hashlib
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd

from klcli.render.progress import progress
from klmodels.figures.style import GREY, MARKERS, PALETTE, new_figure, save
from klmodels.files import make_folder, write_text
from validation import TruthBacktest, truth_cases
from validation.backtesting import track_record
from validation.backtesting.cases import KNOWN, PARTS, TruthCase, describe
from validation.backtesting.record_format import SIZES, entry_of, record_text
from validation.backtesting.scoring import DEFAULTS, score_cases
from validation.backtesting.track_record import FIELDS
from validation.methods.catalogue import HEADLINE
from validation.methods.interface import Method
from validation.methods.registry import resolve

HERE = Path(__file__).parent
sys.path.append(str(HERE.parent))
from truth.run import HELD_OUT, calibration_check, wide  # noqa: E402

CREDITS = {
    "half-lives": "ENSDF, National Nuclear Data Center, doi 10.18139/nndc.ensdf/1845010",
    "cross-sections": "EXFOR, as compiled by A. Koning in resonancetables (MIT)",
    "trials": "501 Cochrane reviews, as collected in Pairwise70 (various Cochrane licences)",
    "star-clusters": "Dias et al. 2002, Kharchenko et al. 2005 and 2013, Loktin and Popova 2017, "
    "and Cantat-Gaudin and Anders 2020, as collected in the Unified Cluster Catalogue (GPL-3)",
    "radiocarbon": "IntCal20, Reimer et al. 2020, as shipped in the R package rintcal (GPL)",
    "psychology": "Kvarven, Strømland and Johannesson 2020 (CC BY 4.0)",
}
# Each half must have the 100 cases that calibrate 95%, with some to spare.
LEAST_FOR_HALVES = 300
HALVINGS = 50
DRAWN = (HEADLINE, "mfv/hpb", "reml/hksj", "weighted/birge")


def key_of(case: TruthCase) -> str:
    """What a case's kept scores are found by, so that a changed table is scored again."""
    table = case.table
    numbers = [*table.values, *table.minus, *table.plus, case.reference, case.reference_error]
    text = case.name + " ".join(f"{number:.7g}" for number in numbers)
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def kept_scores(
    cases: dict[str, TruthCase], methods: Sequence[Method], folder: Path
) -> pd.DataFrame:
    """The methods' scores of the cases, by key. Those that `folder` lacks are added to it."""
    files = {each.name: folder / f"{each.name.replace('/', '_')}.parquet" for each in methods}
    kept = [pd.read_parquet(file) for file in files.values() if file.exists()]
    counts = pd.concat(kept)["key"].value_counts() if kept else {}
    if missing := [key for key in cases if counts.get(key, 0) < len(methods)]:
        with progress() as meter:
            new, _ = score_cases([cases[key] for key in missing], methods, DEFAULTS, meter)
        kept.append(new.assign(key=[missing[place] for place in new["case"]]).drop(columns="case"))
    scores = pd.concat(kept).drop_duplicates(["method", "key"])
    for name, rows in scores.groupby("method") if missing else ():
        rows.to_parquet(files[name])
    return scores


def scored(sets: Path, methods: Sequence[Method]) -> dict[str, pd.DataFrame]:
    """Each field's `TruthBacktest.scores`. The intervals of one estimator share its fits."""
    fields = {name: truth_cases(sets / f"{name}.csv") for name in CREDITS}
    cases = {key_of(case): case for chosen in fields.values() for case in chosen}
    estimators = groupby(methods, lambda method: (method.name.split("/")[0], method.samples))
    folder = make_folder(sets / "scores")
    groups = sorted((list(group) for _, group in estimators), key=lambda group: group[0].samples)
    scores = pd.concat(kept_scores(cases, group, folder) for group in groups)
    described = {
        name: describe(chosen).assign(selection=KNOWN, key=list(map(key_of, chosen)))
        for name, chosen in fields.items()
    }
    by_method = dict(list(scores.groupby("method")))
    return {
        name: pd.concat(rows.merge(by_method[method.name], on="key") for method in methods)
        for name, rows in described.items()
    }


def of_particle_physics(name: str) -> pd.DataFrame:
    """A table of reports/truth, on the all-listed cases that can judge each method."""
    rows = pd.read_csv(HERE.parent / "truth" / f"{name}.csv")
    if name == "summary":
        judging = rows["method"].isin(HELD_OUT).map({True: "held-out", False: "all"})
        rows = rows[(rows["selection"] == "all-listed") & (rows["part"] == judging)]
    return rows[rows["part"] == "held-out"] if name == "differences" else rows


def random_halves(scores: pd.DataFrame) -> pd.DataFrame:
    """The check of calibration over random halvings, of which the fixed one is a single draw."""
    scores = scores[scores["method"].isin([HEADLINE, "weighted/birge"])]
    codes, clusters = pd.factorize(scores["particle"])
    halvings = np.random.default_rng(0).choice(PARTS, (HALVINGS, len(clusters)))
    rows = pd.DataFrame(
        row for parts in halvings for row in calibration_check(scores.assign(part=parts[codes]))
    )
    rows["within_2_se"] = (rows["held"] - rows["level"]).abs() <= 2 * rows["held_se"]
    return (
        rows[rows["withheld"] == 0]
        .groupby(["method", "level"], as_index=False)
        .agg(
            halvings=("held", "size"),
            held=("held", "mean"),
            held_mcse=("held", "sem"),
            within_2_se=("within_2_se", "mean"),
        )
    )


def plot(summary: pd.DataFrame, file: Path) -> None:
    """Four methods' coverage and width in each field, the headline's best field first."""
    rows = summary[summary["by"] == "all"].set_index(["method", "field"]).sort_index()
    fields = rows.loc[HEADLINE].sort_values("given_68.27", ascending=False).index
    drawing, panels = new_figure(1, 3, size=(10.0, 4.8), sharey=True)
    aims = {"given_68.27": 68.27, "given_95": 95, "width": 1}
    for (column, aim), axes in zip(aims.items(), panels, strict=True):
        for index, method in enumerate(DRAWN):
            each = rows.loc[method].loc[fields]
            heights = [place + 0.17 * (index - 1.5) for place in range(len(fields))]
            style = {"fmt": MARKERS[index], "color": PALETTE[index], "ms": 5, "elinewidth": 0.9}
            axes.errorbar(each[column], heights, xerr=each[f"{column}_se"], label=method, **style)
        for place in range(0, len(fields), 2):
            axes.axhspan(place - 0.5, place + 0.5, color="#F4F4F4", zorder=0)
        axes.axvline(aim, color=GREY, linestyle="--")
        if column == "width":
            axes.set(xlabel="median width at 95%,\nover the weighted mean's", xlim=(0, None))
        else:
            axes.set(xlabel=f"{aim:g}% intervals that held\nthe reference (%)", xlim=(0, 102))
    counts = rows.loc[DRAWN[-1], "cases"]
    labels = [f"{FIELDS[field].title}\n{counts[field]:,} cases" for field in fields]
    panels[0].set(yticks=range(len(fields)), yticklabels=labels, ylim=(len(fields) - 0.5, -0.5))
    drawing.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=4)
    save(drawing, file)


def markdown(summary: pd.DataFrame, calibration: pd.DataFrame) -> Iterator[str]:
    """The lines of results.md: a table for each field, and one for the check of calibration."""

    def table(title: str, header: list[str], rows: list[list[str]]) -> Iterator[str]:
        yield from ("", f"## {title}", "")
        yield from (f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])

    def cells(method: str, rows: pd.DataFrame) -> list[str]:
        groups = rows.set_index("group")
        row, sizes = groups.loc["all"], groups["given_68.27"].reindex(SIZES)
        levels = ("given_68.27", "given_95", "given_99.73")
        return [
            f"`{method}`",
            f"{row['cases'] - row['usable']}",
            *(f"{row[level]:.1f} ± {row[f'{level}_se']:.1f}" for level in levels),
            ", ".join(f"{held:.0f}" for held in sizes).replace("nan", "-"),
            f"{row['width']:.1f}",
            *(f"{row[s]:.3g} ± {row[f'{s}_se']:.2g}" for s in ("interval_score", "log_score")),
        ]

    def verdict(row: pd.Series) -> str:
        if not row["cases"]:
            return "no level"
        text = f"{100 * row['held']:.0f} ± {100 * row['held_se']:.1f}"
        text = f"**{text}**" if row["off"] else text
        return f"{text} (no level for {row['withheld']})" if row["withheld"] else text

    yield from ("# Results", "", "Written by run.py. [README.md](README.md) explains the columns.")
    header = ["Method", "None", "68.27%", "95%", "99.73%", "68.27% by size", "Width"]
    header += ["Interval score", "Log score"]
    for field, rows in summary[summary["usable"] > 0].groupby("field", sort=False):
        lines = [cells(*each) for each in rows.groupby("method", sort=False)]
        yield from table(FIELDS[field].title.capitalize(), header, lines)
    checked = calibration[calibration["cases"] + calibration["withheld"] > 0]
    for level, rows in checked.groupby("level"):
        grid = rows.assign(text=rows.apply(verdict, axis=1)).groupby("method", sort=False)["text"]
        titles = [FIELDS[field].title for field in rows["field"].unique()]
        lines = [[f"`{method}`", *texts] for method, texts in grid]
        yield from table(f"Calibrated to {100 * level:g}%", ["Method", *titles], lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sets", type=Path)
    parser.add_argument("--methods", help="Only score and keep these, and publish nothing.")
    arguments = parser.parse_args()
    fields = scored(arguments.sets, resolve(arguments.methods or [HEADLINE, "all"]))
    if arguments.methods:
        return
    names = ("summary", "differences", "calibration")
    parts = {name: {"particle": of_particle_physics(name)} for name in names}
    halves = {}
    for field, scores in fields.items():
        entries = {name: entry_of(rows) for name, rows in scores.groupby("method", sort=False)}
        write_text(track_record.FOLDER / f"{field}.json", record_text(CREDITS[field], entries))
        result = TruthBacktest(scores, CREDITS[field], 0, DEFAULTS)
        parts["summary"][field] = wide(result.summary.query("part == 'all'"))
        parts["differences"][field] = result.differences()
        if result.quantities >= LEAST_FOR_HALVES:
            parts["calibration"][field] = pd.DataFrame(calibration_check(scores))
            halves[field] = random_halves(scores)
    summary, differences, calibration = (
        pd.concat(parts[name], names=["field"]).droplevel(-1).reset_index() for name in names
    )
    summary = summary[summary["by"] != "decade"]
    miss = (calibration["held"] - calibration["level"]).abs()
    calibration["off"] = miss > 2 * calibration["held_se"]
    for name, frame in zip(names, (summary, differences, calibration), strict=True):
        columns = frame.columns.difference(["selection", "part"], sort=False)
        columns = columns[~columns.str.match(r"held_\d")]
        frame[columns].to_csv(HERE / f"{name}.csv", index=False, float_format="%.4g")
    averaged = pd.concat(halves, names=["field"]).droplevel(-1)
    averaged.to_csv(HERE / "halvings.csv", float_format="%.4g")
    write_text(HERE / "results.md", "\n".join(markdown(summary, calibration)) + "\n")
    plot(summary, HERE / "coverage.png")


if __name__ == "__main__":
    main()
