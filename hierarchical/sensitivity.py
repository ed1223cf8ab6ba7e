"""How much the answer depends on the prior on tau."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from klmodels.batch import Batch
from klmodels.errors import InputError, check_level
from klmodels.measurements import Measurements

from .exact import exact_posterior
from .priors import TauPrior, has_dof, median_uncertainty
from .specification import Specification


def prior_sensitivity(
    table: Measurements,
    model: str = "normal",
    priors: Iterable[TauPrior | str] | None = None,
    *,
    level: float = 0.6827,
    **options: Any,
) -> pd.DataFrame:
    """The consensus under each of `priors` on tau, one row each.

    The default priors are the default half-Cauchy, the same at a fifth of and at five times its
    scale, the half-normal, and NIST's. `shift` is the change in the median, and `width_ratio` the
    interval's width, both over the first row's half-width and width. The normal model is solved
    by quadrature unless it needs NUTS; `options` are those of `fit`.

    >>> table = Measurements([1.0, 2.0, 4.0], [0.5, 0.5, 0.5])
    >>> prior_sensitivity(table, priors=["half-cauchy:1", "half-normal:1"]).index.tolist()
    ['half-Cauchy(1)', 'half-normal(1)']
    """
    check_level(level)
    name, batch = Specification.of(model).model, Batch.from_table(table)
    if name == "scale":
        raise InputError("the scale model has no tau, so no prior on tau to vary")
    if priors is None:
        usual = float(batch.widths(median_uncertainty(batch))[0])
        others = [TauPrior("half-cauchy", usual * factor) for factor in (0.2, 5.0)]
        priors = [TauPrior(), *others, "half-normal", "nist"]
    chosen = [TauPrior.parse(prior) for prior in ([priors] if isinstance(priors, str) else priors)]
    if not chosen:
        raise InputError("name at least one prior")
    exact = name == "normal" and not options and not has_dof(batch)
    probabilities = [0.5, (1 - level) / 2, (1 + level) / 2]
    points, rest = [], []
    for prior in chosen:
        if exact:
            solved = exact_posterior(batch, prior)
            points.append(solved.location.quantile(probabilities)[0])
            rest.append((solved.sd[0], solved.tau_quantile(0.5)[0, 0], False))
        else:
            from .posterior import fit

            fitted = fit(table, name, tau_prior=prior, **options).fitted
            points.append(fitted.location.quantile(probabilities)[0])
            rest.append((fitted.sd[0], fitted.scale[0], bool(fitted.diagnostics.poor[0])))
    median, low, high = np.transpose(points)
    sd, tau, poor = zip(*rest, strict=True)
    columns = {
        "median": batch.locations([median])[0],
        "low": batch.locations([low])[0],
        "high": batch.locations([high])[0],
        "sd": batch.widths([sd])[0],
        "tau": batch.widths([tau])[0],
        "shift": (median - median[0]) / ((high[0] - low[0]) / 2),
        "width_ratio": (high - low) / (high[0] - low[0]),
        "badly_sampled": poor,
    }
    names = [prior.describe(batch, table.unit) for prior in chosen]
    return pd.DataFrame(columns, index=pd.Index(names, name="prior"))
