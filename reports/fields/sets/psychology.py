"""Meta-analyses' studies against a large replication: github.com/mllewis/kvarven_reanalysis."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from common import MOST_ROWS, main

# Each replication's meta-analysis, in the replications' order.
META_ANALYSES = """Roth Kuhberger Miles Schimmack Felts Henriksson Kivikangas Rabelo Blanken
    Meissner Hagger Rand Coles DeCoster Belle"""
# The columns of effects and errors, as the source's own analysis takes them, if not d and sed.
COLUMNS = {"Schimmack": ["q", "SE(q)"], "Coles": ["es", "se"]}
# Its errors go down to 0.00003, which would take billions of participants.
IMPOSSIBLE = "Kivikangas"


def tables(clone: Path) -> Iterator[pd.DataFrame]:
    replications = pd.read_csv(clone / "data/analysis_1/raw/replication_studies.csv", header=1)
    for number, name in enumerate(META_ANALYSES.split()):
        if name == IMPOSSIBLE:
            continue
        file = clone / f"data/analysis_2/Meta/{name}.csv"
        studies = pd.read_csv(file, sep=None, engine="python", encoding="utf-8-sig")
        rows = studies[COLUMNS.get(name, ["d", "sed"])].set_axis(["value", "plus"], axis=1)
        rows = rows.dropna().drop_duplicates()
        rows = rows.sample(min(len(rows), MOST_ROWS), random_state=0)
        truth, error = replications.loc[number, ["size", "error"]]
        yield rows.assign(
            quantity=name, cluster=name, minus=rows["plus"], truth=truth, truth_uncertainty=error
        )


if __name__ == "__main__":
    main(tables, __doc__)
