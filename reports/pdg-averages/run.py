"""Compares pdg/scaled with every published PDG average, and writes summary.csv beside itself."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from klmodels import Batch, classical
from klmodels.readers import pdg_source

HERE = Path(__file__).parent
TOLERANCE = 0.01
FOOTNOTES = """
    SELECT m.pdgid, f.text FROM pdgmeasurement m
    JOIN pdgmeasurement_footnote l ON l.pdgmeasurement_id = m.id
    JOIN pdgfootnote f ON f.id = l.pdgfootnote_id
    WHERE m.id IN (SELECT pdgmeasurement_id FROM pdgmeasurement_values WHERE used_in_average)
"""


def against(batch: Batch, published: ArrayLike) -> pd.DataFrame:
    """Each data set's average beside the published figures: one set for all, or one for each."""
    ours = classical.pdg_average(batch)
    value, minus, plus, factor = np.transpose(published)
    return pd.DataFrame(
        {
            "shift_in_errors": (batch.locations(ours.location) - value) / ((minus + plus) / 2),
            "minus_ratio": batch.widths(ours.minus) / minus,
            "plus_ratio": batch.widths(ours.plus) / plus,
            "factor_ratio": ours.factor / factor,
        }
    )


def distance(compared: pd.DataFrame) -> np.ndarray:
    """The worst of the four departures. Below `TOLERANCE`, an average is reproduced."""
    return np.abs(compared.to_numpy() - [0, 1, 1, 1]).max(axis=1)


def main() -> None:
    averages = pdg_source.load_all()
    tables = [table for table, _ in averages.values()]
    width = max(map(len, tables))

    def column(name: str) -> np.ndarray:
        return np.array([np.resize(getattr(table, name), width) for table in tables])

    batch = Batch.from_arrays(
        column("values"),
        column("uncertainties"),
        minus=column("minus"),
        plus=column("plus"),
        counts=[*map(len, tables)],
    )
    frame = against(batch, [published for _, published in averages.values()])
    gap = distance(frame)
    frame.index = pd.Index(averages, name="identifier")
    frame.insert(0, "quantity", [table.quantity for table in tables])
    frame.insert(1, "measurements", batch.counts)
    frame["agreement"] = np.select([gap < TOLERANCE, gap < 0.1], ["reproduced", "near"], "far")
    rescaled = {name for name, text in pdg_source._query(FOOTNOTES) if re.search("our best", text)}
    frame["rescaled"] = frame.index.isin(rescaled)
    frame[gap >= TOLERANCE].to_csv(HERE / "differences.csv", float_format="%.4g")
    pd.crosstab(frame["rescaled"], frame["agreement"], margins=True).to_csv(HERE / "summary.csv")


if __name__ == "__main__":
    main()
