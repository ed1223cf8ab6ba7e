"""How much the answer depends on the priors."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from decimal import Decimal
from typing import TYPE_CHECKING

import numpy as np

from klmodels.errors import InputError, check_level
from klmodels.tables.batch import Batch

from ..models.choice import ModelChoice
from ..models.priors import TauPrior, typical_error
from ..models.record import Kind
from .fitted import FittedTable

if TYPE_CHECKING:
    import pandas as pd


def variations(
    choice: ModelChoice, batch: Batch, unit: str, priors: Iterable[TauPrior | str] | None
) -> list[tuple[str, ModelChoice]]:
    """The model under each prior to be tried, with the prior in words."""
    if variants := choice.record.variants:
        if priors is not None:
            raise InputError(
                f"the priors of the {choice.model} model are fixed, so it takes no priors on tau; "
                "leave them out to see the variants that it lists"
            )
        return [(label, replace(choice, constants=dict(each))) for label, each in variants.items()]
    if priors is None:
        usual = float(batch.widths(typical_error(batch))[0])
        others = [TauPrior("half-cauchy", usual * factor) for factor in (0.2, 5.0)]
        standard = [TauPrior(), *others, TauPrior("half-normal"), TauPrior.parse("nist")]
        priors = dict.fromkeys([choice.tau_prior, *standard])
    chosen = [TauPrior.parse(prior) for prior in ([priors] if isinstance(priors, str) else priors)]
    if not chosen:
        raise InputError("name at least one prior")
    return [(prior.describe(batch, unit), replace(choice, tau_prior=prior)) for prior in chosen]


def tabulate(
    posterior: FittedTable, priors: Iterable[TauPrior | str] | None, level: float, relative: bool
) -> pd.DataFrame:
    """The frame of `Posterior.prior_sensitivity`."""
    import pandas as pd

    check_level(level)
    batch = replace(posterior.batch, offset=Decimal(0)) if relative else posterior.batch
    varied = variations(posterior.specification, batch, posterior.table.unit, priors)
    fits = [posterior.refitted(choice).fitted for _, choice in varied]
    probabilities = [0.5, (1 - level) / 2, (1 + level) / 2]
    median, low, high = np.transpose([fit.location.quantile(probabilities)[0] for fit in fits])
    model, scales = fits[0].specification, np.ravel([fit.scale for fit in fits])
    has_unit = model.kinds[model.scale_name] is Kind.WIDTH
    columns = {
        "median": batch.locations([median])[0],
        "low": batch.locations([low])[0],
        "high": batch.locations([high])[0],
        "sd": batch.widths([[fit.sd[0] for fit in fits]])[0],
        model.scale_name: scales * batch.unit[0] if has_unit else scales,
        "shift": (median - median[0]) / ((high[0] - low[0]) / 2),
        "width_ratio": (high - low) / (high[0] - low[0]),
        "badly_sampled": [bool(fit.poor[0]) for fit in fits],
    }
    return pd.DataFrame(columns, index=pd.Index([label for label, _ in varied], name="prior"))
