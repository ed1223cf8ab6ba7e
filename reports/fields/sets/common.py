"""What the scripts that rebuild the sets share: their command line, and the cut by year."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path

import pandas as pd

from klmodels import Component, Measurements
from validation import truth_cases

COLUMNS = ["quantity", "cluster", "year", "value", "minus", "plus", "truth", "truth_uncertainty"]
# Longer tables are rare, and each further width costs every sampler a compilation.
MOST_ROWS = 32


def cut_by_year(rows: pd.DataFrame) -> pd.DataFrame | None:
    """One quantity's earlier rows with their reference, by the truth backtest's own rule."""
    rows = rows.drop_duplicates(["value", "minus", "plus"]).sort_values("year", kind="stable")
    if len(rows) < 3:
        return None
    errors = Component("error", rows["minus"].to_numpy(), rows["plus"].to_numpy())
    table = Measurements(rows["value"], components=[errors], years=rows["year"])
    for case in truth_cases({"": table}):
        earlier = rows[rows["year"] <= case.cut_year]
        return earlier.assign(truth=case.reference, truth_uncertainty=case.reference_error)
    return None


def has_better_reference(rows: pd.DataFrame) -> bool:
    """Whether the reference is at least twice as precise as the rows' weighted mean."""
    internal = (rows["plus"] ** -2.0).sum() ** -0.5
    return bool(2 * rows["truth_uncertainty"].iloc[0] <= internal)


def main(tables_of: Callable[[Path], Iterable[pd.DataFrame | None]], description: str) -> None:
    """Write the tables as one CSV file. A table that repeats an earlier one is dropped."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("clone", type=Path, help="A clone of the source's repository.")
    parser.add_argument("out", type=Path, help="The CSV file to write, outside this project.")
    arguments = parser.parse_args()
    distinct: dict[tuple[float, ...], pd.DataFrame] = {}
    for table in tables_of(arguments.clone):
        if table is not None and 2 <= len(table) <= MOST_ROWS:
            distinct.setdefault((*sorted(table["value"]), *sorted(table["plus"])), table)
    whole = pd.concat(distinct.values()).reindex(columns=COLUMNS)
    whole.to_csv(arguments.out, index=False, float_format="%.12g")
    print(f"{len(distinct):,} cases in {whole['cluster'].nunique():,} clusters")
