"""Radiocarbon ages of blocks of tree rings, from IntCal20's data: github.com/cran/rintcal."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from common import has_better_reference, main

# Seattle, Belfast, Waikato, Heidelberg and Pretoria, which dated blocks of rings.
BLOCK_SETS = [1, 2, 3, 5, 6]
# The sets from this number on are floating chronologies, or not of wood.
FIRST_OTHER_SET = 98


def tables(clone: Path) -> Iterator[pd.DataFrame]:
    dates = pd.read_csv(clone / "inst/extdata/intcal20_data.txt", sep=r"\s+")
    dates = dates[dates["set"] < FIRST_OTHER_SET].rename(columns={"calsig": "rings"})
    of_blocks = dates["set"].isin(BLOCK_SETS)
    single = dates[~of_blocks & (dates["rings"] == 1)]
    weights = single["c14sig"] ** -2.0
    weight = weights.groupby(single["cal"]).sum()
    age = (weights * single["c14"]).groupby(single["cal"]).sum() / weight
    for (middle, rings), rows in dates[of_blocks & (dates["rings"] > 1)].groupby(["cal", "rings"]):
        years = middle + np.arange(rings) - (rings - 1) / 2
        # A block's age is the mean of its rings', so every ring must have been dated.
        if np.isin(years, age.index).all():
            rows = rows.drop_duplicates(["c14", "c14sig"])
            rows = rows.assign(
                quantity=f"{middle}:{rings}",
                cluster=int(middle // 100),
                value=rows["c14"],
                minus=rows["c14sig"],
                plus=rows["c14sig"],
                truth=age[years].mean(),
                truth_uncertainty=np.sqrt((1 / weight[years]).sum()) / rings,
            )
            if has_better_reference(rows):
                yield rows


if __name__ == "__main__":
    main(tables, __doc__)
