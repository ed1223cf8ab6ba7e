"""What a model function is given: one data set and its priors, as a JAX pytree."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np

from klmodels.batch import Batch

from .priors import TauPrior, has_dof, median_uncertainty

# A side quoted as exactly zero has no density; it is widened to this share of the uncertainty.
NARROWEST_SIDE = 1e-2


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Data:
    """One data set. With `values` of None, a model generates them.

    Row arrays have shape (rows,), and only rows where `real` enter the likelihood. `sides` holds
    the lower and the upper error as shares of `uncertainties`, shape (2, rows). `membership` is
    one-hot, (rows, groups). `sigma_scale` is the scale of the prior on the true errors of rows
    with finite `dof`. `mu_prior` is the mean and SD of a normal prior; None is flat, from which
    nothing can be generated.
    """

    values: Any
    uncertainties: Any
    real: Any
    tau_scale: Any
    sides: Any = None
    dof: Any = None
    sigma_scale: Any = None
    membership: Any = None
    correlation: Any = None
    mu_prior: Any = None
    tau_family: str = field(default="half-cauchy", metadata={"static": True})
    effect_dof: float | str = field(default=4.0, metadata={"static": True})

    @classmethod
    def from_batch(
        cls,
        batch: Batch,
        tau_prior: TauPrior | str | None = None,
        *,
        effect_dof: float | str = 4.0,
        asymmetric: bool = False,
        grouped: bool = False,
    ) -> Data:
        """Every data set of `batch`, stacked on a first axis, in standardised units."""
        prior, errors = TauPrior.parse(tau_prior), batch.quoted()

        def shared(array: np.ndarray) -> np.ndarray:
            return np.broadcast_to(array, (len(batch), *array.shape))

        optional: dict[str, Any] = {}
        if asymmetric:
            sides = np.stack([batch.minus / errors, batch.plus / errors], axis=1)
            optional["sides"] = np.maximum(sides, NARROWEST_SIDE)
        if has_dof(batch):
            optional |= {"dof": batch.dof, "sigma_scale": median_uncertainty(batch)}
        if grouped and batch.groups is not None:
            optional["membership"] = shared(np.eye(len(batch.group_names))[batch.groups])
        if batch.correlation is not None:
            optional["correlation"] = shared(batch.correlation)
        return cls(
            batch.values,
            errors,
            batch.mask,
            prior.scales(batch),
            tau_family=prior.family,
            effect_dof=effect_dof,
            **optional,
        )

    def take(self, datasets: Any) -> Data:
        """Index the first axis of a stack of data sets."""
        taken: Data = jax.tree.map(lambda array: array[datasets], self)
        return taken

    def replace(self, **changes: Any) -> Data:
        """A copy with some fields changed."""
        return replace(self, **changes)
