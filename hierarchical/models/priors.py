"""The priors. That on tau, the between-study scale, is stated in the data's units."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from klmodels import limits
from klmodels.errors import InputError, check_choice, check_positive
from klmodels.tables.batch import Batch, padded_median
from klmodels.tables.shared_errors import less_common_error

FAMILIES = ("half-cauchy", "half-normal")
_RULES = ("median", "mad")
# The SD of a normal distribution over its median absolute deviation.
MAD_TO_SD = 1.4826


@dataclass(frozen=True)
class TauPrior:
    """A half-Cauchy or half-normal prior.

    `scale` is a number in the data's units, "median" (the median quoted uncertainty, less any
    error common to all rows) or "mad" (1.4826 times the MAD of the values, as in the NIST
    Consensus Builder).

    >>> TauPrior.parse("half-normal:2")
    TauPrior(family='half-normal', scale=2.0)
    """

    family: str = "half-cauchy"
    scale: float | str = "median"

    def __post_init__(self) -> None:
        check_choice("prior for tau", self.family, FAMILIES)
        if self.scale not in _RULES:
            check_positive("the scale of the prior for tau, unless 'median' or 'mad',", self.scale)

    @classmethod
    def parse(cls, text: TauPrior | str | None) -> TauPrior:
        """Read "half-cauchy", "half-cauchy:5", "half-normal:mad" or "nist"; None is the default."""
        if isinstance(text, TauPrior):
            return text
        if text is None:
            return cls()
        family, colon, scale = (part.strip() for part in str(text).lower().partition(":"))
        check_choice("prior for tau", family, (*FAMILIES, "nist"))
        if family == "nist":
            if colon:
                raise InputError(f"the prior 'nist' sets its own scale; got '{text}'")
            return cls("half-cauchy", "mad")
        try:
            number: float | str = float(scale)
        except ValueError:
            number = scale if colon else "median"
        return cls(family, number)

    def __str__(self) -> str:
        return f"{self.family}:{self.scale if self.scale in _RULES else f'{self.scale:g}'}"

    def scales(self, batch: Batch) -> np.ndarray:
        """The scale for each data set, in the batch's standardised units."""
        if self.scale == "median":
            return typical_error(batch)
        if self.scale == "mad":
            mad = _mad(batch)
            return np.where(mad > 0, MAD_TO_SD * mad, typical_error(batch))
        scales = float(self.scale) / batch.unit
        if np.abs(np.log(scales)).max() > np.log(limits.DYNAMIC_RANGE):
            raise InputError(
                f"the scale of the prior for tau, {self.scale:g}, differs from the spread of the "
                f"data by a factor over {limits.DYNAMIC_RANGE:g}; give it in the data's units"
            )
        return scales

    def describe(self, batch: Batch, unit: str = "") -> str:
        """The prior of a batch of one in words, in the data's units."""
        scale = f"{batch.widths(self.scales(batch))[0]:.4g} {unit}".strip()
        text = f"{self.family.replace('cauchy', 'Cauchy')}({scale})"
        if self.scale not in _RULES:
            return text
        if self.scale == "mad" and _mad(batch)[0] > 0:
            return f"{text}, at 1.4826 MAD of the values"
        text += ", at the median quoted uncertainty"
        if not np.allclose(typical_error(batch), median_uncertainty(batch), atol=0):
            text += " less the error common to all rows"
        return f"{text} because the MAD of the values is zero" if self.scale == "mad" else text


def log_kernel(family: str, ratio: np.ndarray) -> np.ndarray:
    """The log-density of tau up to a constant, at `ratio` = tau / scale."""
    return -np.log1p(ratio**2) if family == "half-cauchy" else -(ratio**2) / 2


def has_variance(family: str, counts: np.ndarray) -> np.ndarray:
    """Whether the consensus has a posterior variance, given a flat prior on it.

    With n studies the likelihood falls as tau^-(n-1) and a half-Cauchy prior as tau^-2, while
    the conditional variance grows as tau^2: the integral is finite only for n > 2.
    """
    return (counts > 2) | (family == "half-normal")


def has_dof(batch: Batch) -> bool:
    """Whether any row has finite degrees of freedom, and so a prior on its true error."""
    return batch.dof is not None and bool(np.isfinite(batch.dof).any())


def median_uncertainty(batch: Batch) -> np.ndarray:
    """The median quoted uncertainty of each data set, in standardised units."""
    return padded_median(batch.quoted(), batch.counts)


def typical_error(batch: Batch) -> np.ndarray:
    """As `median_uncertainty`, once an error that is common to all rows is taken out.

    Such an error cancels in every difference between rows, so it must not set the prior on them.
    """
    if batch.correlation is None:
        return median_uncertainty(batch)
    return np.array(
        [
            np.median(less_common_error(errors[:rows], batch.correlation[:rows, :rows]))
            for errors, rows in zip(batch.quoted(), batch.counts, strict=True)
        ]
    )


def _mad(batch: Batch) -> np.ndarray:
    distances = np.abs(batch.values - padded_median(batch.values, batch.counts)[:, None])
    return padded_median(distances, batch.counts)
