"""Effects in Cochrane reviews: github.com/mahmood789/Pairwise70. It needs the package rdata."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import rdata
from common import cut_by_year, main

COUNTS = ["Experimental.cases", "Experimental.N", "Control.cases", "Control.N"]
NUMBERS = [*COUNTS, "Study.year", "Weight", "Mean", "CI.start", "CI.end"]
WIDTH_OF_95 = 2 * 1.959964


def log_odds_ratios(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Half is added to the cells of a table that has an empty one. Two empty ones give NaN."""
    events, treated, control_events, controls = rows[COUNTS].to_numpy().T
    cells = np.array([events, treated - events, control_events, controls - control_events])
    empty = (cells == 0).sum(axis=0)
    logs = np.log(np.where(empty > 1, np.nan, cells + 0.5 * empty))
    return np.array([1, -1, -1, 1]) @ logs, np.sqrt(np.exp(-logs).sum(axis=0))


def published_effects(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """From each study's effect and 95% interval; a ratio's is symmetric in the logarithm."""
    ends = rows[["CI.start", "Mean", "CI.end"]].to_numpy().T

    def skew(low: np.ndarray, middle: np.ndarray, high: np.ndarray) -> float:
        return float(np.nanmedian(np.abs(low + high - 2 * middle) / (high - low)))

    if (ends[1] > 0).all() and skew(*np.log(ends)) < skew(*ends):
        ends = np.log(ends)
    return ends[1], (ends[2] - ends[0]) / WIDTH_OF_95


def pooled_sets(analysis: pd.DataFrame) -> Iterator[tuple[int, pd.DataFrame]]:
    """The whole analysis if the review pools it, or else its subgroups: weights add up to 100."""
    subgroups = [rows for _, rows in analysis.groupby("Subgroup", sort=False)]
    for number, rows in enumerate([analysis, *subgroups]):
        if abs(rows["Weight"].sum() - 100) < 0.1:
            yield number, rows[rows["Weight"] > 0].drop_duplicates("Study")
            if number == 0:
                return


def table_of(rows: pd.DataFrame) -> pd.DataFrame:
    counted = rows[COUNTS[::2]].sum(axis=1) > 0
    binary = (counted & (rows[COUNTS[1::2]].min(axis=1) > 0)).all()
    values, errors = log_odds_ratios(rows) if binary else published_effects(rows)
    named = rows["Study"].str.extract(r"(19[4-9]\d|20[0-2]\d)")[0].astype(float)
    years = rows["Study.year"].where(rows["Study.year"].between(1940, 2030), named)
    table = pd.DataFrame({"year": years, "value": values, "minus": errors, "plus": errors})
    return table[np.isfinite(table).all(axis=1) & (errors > 0)]


def tables(clone: Path) -> Iterator[pd.DataFrame | None]:
    warnings.simplefilter("ignore")  # about R's encodings, and logarithms of negative effects
    for file in sorted((clone / "data").glob("*.rda")):
        (review,) = rdata.read_rda(file).values()
        review[NUMBERS] = review[NUMBERS].apply(pd.to_numeric, errors="coerce").astype(float)
        cluster = file.name.split("_")[0]
        for (group, number), analysis in review.groupby(["Analysis.group", "Analysis.number"]):
            for subgroup, rows in pooled_sets(analysis) if len(analysis) > 2 else ():
                name = f"{cluster}:{group}.{number}.{subgroup}"
                yield cut_by_year(table_of(rows).assign(quantity=name, cluster=cluster))


if __name__ == "__main__":
    main(tables, __doc__)
