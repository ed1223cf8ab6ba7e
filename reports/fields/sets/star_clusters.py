"""Open clusters' proper motions in mas/yr, before and after Gaia: github.com/ucc23/updt_UCC."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import has_better_reference, main

# Each catalogue's year, and its column of names.
CATALOGUES = {
    "DIAS2002": (2002, "Cluster"),
    "KHARCHENKO2005": (2005, "Name"),
    "KHARCHENKO2005_1": (2005, "ASCC"),
    "KHARCHENKO2013": (2013, "Name"),
    "LOKTIN2017": (2017, "Name"),
}
GAIA = "CANTAT2020_1"
# Gaia DR2's systematic error in proper motion, which no number of members averages away.
GAIA_FLOOR = 0.035


def motions(clone: Path, catalogue: str, names: str) -> pd.DataFrame:
    """A row per cluster and direction. A name that the catalogue gives twice is dropped."""
    rows = pd.read_csv(clone / f"data/databases/{catalogue}.csv")
    first_name = rows[names].str.split(",").str[0].str.strip()
    # The catalogues differ in case, separators and leading zeros: "ESO 92-18" is "ESO_092_18".
    rows = rows.assign(cluster=first_name.str.upper().str.replace(r"[ _-]+0*", "_", regex=True))
    rows = rows.drop_duplicates("cluster", keep=False)
    directions = (
        rows[["cluster"]].assign(
            quantity=rows["cluster"] + f":{direction}",
            value=rows[direction],
            plus=rows.get(f"e_{direction}", rows.get("e_pm")),
        )
        for direction in ("pmRA", "pmDE")
    )
    return pd.concat(directions).dropna().query("plus > 0")


def tables(clone: Path) -> Iterator[pd.DataFrame]:
    earlier = pd.concat(
        motions(clone, catalogue, names).assign(year=year)
        for catalogue, (year, names) in CATALOGUES.items()
    )
    gaia = motions(clone, GAIA, "Cluster").set_index("quantity")
    for quantity, rows in earlier[earlier["quantity"].isin(gaia.index)].groupby("quantity"):
        # A later catalogue that repeats a value, to the earlier one's digits, has copied it.
        rows = rows[~rows["value"].round(2).duplicated()]
        truth, error = gaia.at[quantity, "value"], np.hypot(gaia.at[quantity, "plus"], GAIA_FLOOR)
        rows = rows.assign(minus=rows["plus"], truth=truth, truth_uncertainty=error)
        if has_better_reference(rows):
            yield rows


if __name__ == "__main__":
    main(tables, __doc__)
