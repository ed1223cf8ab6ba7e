"""What a model function is given: one data set and its priors, as a JAX pytree."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import jax
import numpy as np
from jax.typing import ArrayLike

from klmodels.numerics.densities import NARROWEST_SIDE
from klmodels.tables.batch import Batch
from klmodels.tables.shared_errors import own_errors

from .priors import TauPrior, has_dof, median_uncertainty

# As in typeshed: the array's type is checked, but code that only runs when it is there need not
# test for None.
MaybeNone: TypeAlias = Any


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Data:
    """One data set. With `values` of None, a model generates them.

    Row arrays have shape (rows,), and only rows where `real` enter the likelihood. `sides` holds
    the lower and the upper error as shares of `uncertainties`, shape (2, rows). `membership` is
    one-hot, (rows, groups). `sigma_scale` is the scale of the prior on the true errors of rows
    with finite `dof`. `mu_prior` is the mean and SD of a normal prior; None is flat, from which
    nothing can be generated. `own` is the part of each uncertainty that no other row shares, where
    there are correlations. `extra` holds arrays that only one model reads. `start` gives values
    at which to evaluate the sampler's coordinates (see `blocks.latent`). Inside a traced model,
    JAX's arrays stand in for NumPy's.

    >>> Data.from_batch(Batch.from_arrays([1.0, 2.0, 4.0], 0.5)).take(0).values.tolist()
    [-1.0, 0.0, 2.0]
    """

    values: np.ndarray | MaybeNone
    uncertainties: np.ndarray
    real: np.ndarray
    tau_scale: np.ndarray | float
    sides: np.ndarray | None = None
    dof: np.ndarray | MaybeNone = None
    sigma_scale: np.ndarray | MaybeNone = None
    membership: np.ndarray | MaybeNone = None
    correlation: np.ndarray | MaybeNone = None
    mu_prior: np.ndarray | None = None
    tau_family: str = field(default="half-cauchy", metadata={"static": True})
    effect_dof: float | str = field(default=4.0, metadata={"static": True})
    own: np.ndarray | MaybeNone = None
    extra: Mapping[str, np.ndarray] = field(default_factory=dict)
    start: Mapping[str, ArrayLike] = field(default_factory=dict)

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
            optional["own"] = own_errors(errors, batch.correlation, batch.mask)
        return cls(
            batch.values,
            errors,
            batch.mask,
            prior.scales(batch),
            tau_family=prior.family,
            effect_dof=effect_dof,
            **optional,
        )

    def take(self, datasets: int | slice | np.ndarray) -> Data:
        """Index the first axis of a stack of data sets."""
        taken: Data = jax.tree.map(lambda array: array[datasets], self)
        return taken

    def replace(self, **changes: Any) -> Data:
        """A copy with some fields changed."""
        return replace(self, **changes)
