"""Each study's own true value. The models integrate it out, so it is drawn afterwards."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .fitted import FittedTable, quantiles

if TYPE_CHECKING:
    import pandas as pd


def true_values(posterior: FittedTable) -> np.ndarray:
    """One exact conditional draw per posterior draw: (chains, draws, studies), standardised.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> posterior = integrate(Measurements([1.0, 2.0, 3.0], 1.0))
    >>> true_values(posterior).shape
    (4, 2500, 3)
    """
    studies, random = posterior.specification.record.studies, posterior.random("true values")
    return posterior.by_chain(studies.true_values(posterior.data, posterior.standardised, random))


def shrinkage(posterior: FittedTable, level: float) -> pd.DataFrame:
    """The table that `Posterior.shrinkage` describes.

    >>> from hierarchical import integrate
    >>> from klmodels import Measurements
    >>> shrinkage(integrate(Measurements([1.0, 2.0], 1.0)), 0.95).columns.tolist()
    ['value', 'uncertainty', 'median', 'low', 'high', 'shrinkage']
    """
    import pandas as pd

    batch, studies = posterior.batch, posterior.specification.record.studies
    truths = posterior.located(true_values(posterior))
    frame = pd.DataFrame(
        [quantiles(truths[..., study], level) for study in range(batch.width)],
        index=pd.Index(posterior.table.consensus.labels, name="label"),
    )
    frame.insert(0, "value", posterior.located(batch.values[0]))
    frame.insert(1, "uncertainty", batch.widths(batch.quoted())[0])
    frame["shrinkage"] = studies.shrinkage(posterior.data, posterior.standardised).mean(axis=0)
    return frame
