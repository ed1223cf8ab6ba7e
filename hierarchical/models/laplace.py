"""Laplace study effects: normal, given an exponentially distributed variance for each study."""

import numpy as np

from . import common
from .data import Data
from .effects import Effects
from .record import Sites
from .studies import NormalStudies


def laplace(data: Data) -> None:
    """Study effects are Laplace with standard deviation tau."""
    import numpyro.distributions as dist

    from . import blocks

    prior = dist.Exponential(1.0).expand(data.real.shape)
    variance = blocks.latent("mixing", prior, data, -0.5, 1.2)
    errors, tau = blocks.true_errors(data), blocks.spread("tau", data)
    blocks.around_consensus(data, errors, tau * variance**0.5)


def _effects(data: Data, sites: Sites) -> Effects:
    """Even steps in the log of the variance."""
    variance = np.exp(np.linspace(-16, 7, 100))
    log_weights = np.log(variance) - variance
    return Effects(sites["tau"], log_weights, np.zeros(1), np.sqrt(variance), {"mixing": variance})


LAPLACE = common.usual_model(
    name="laplace",
    summary="Laplace study effects, which discount outliers mildly",
    references=(
        "A. L. Rukhin and A. Possolo, Laplace random effects models for interlaboratory studies, "
        "Computational Statistics and Data Analysis 55, 1815-1827 (2011)",
        common.GELMAN_2006,
    ),
    function=laplace,
    studies=NormalStudies(effects=_effects),
)
