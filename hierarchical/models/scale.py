"""One unknown factor on every quoted error, and no study effects."""

from operator import itemgetter

import numpy as np

from klmodels.tables.batch import Batch

from . import common
from .data import Data
from .effects import Effects
from .record import Kind, Options, Sites
from .studies import NormalStudies

_LOG_SD = 1.0  # The factor is log-normal around 1, which stays proper when all values agree.


def scale(data: Data) -> None:
    """x_i ~ N(mu, (factor sigma_i)^2): every quoted error is wrong by one unknown factor."""
    import numpyro.distributions as dist

    from . import blocks

    prior = dist.LogNormal(0.0, data.extra.get("log_sd", _LOG_SD))
    factor = blocks.latent("factor", prior, data, 0.0, 0.5)
    blocks.around_consensus(data, factor * blocks.true_errors(data), 0.0)


def _priors(batch: Batch, options: Options, unit: str) -> dict[str, str]:
    return {"mu": "flat", "factor": f"log-normal(0, {options.constants['log_sd']:g})"}


def _prior_grid(data: Data) -> tuple[Sites, np.ndarray]:
    errors, values = data.uncertainties[data.real], data.values[data.real]
    log_factor = np.arange(-4, np.log(np.ptp(values) / errors.min() + 1) + 3, common.log_step(data))
    return {"factor": np.exp(log_factor)}, -((log_factor / data.extra["log_sd"]) ** 2) / 2


SCALE = common.usual_model(
    name="scale",
    summary="An unknown common multiplier of the quoted errors; the Bayesian Birge ratio",
    references=(common.BODNAR_2014,),
    function=scale,
    parameters=lambda options: {"mu": Kind.LOCATION, "factor": Kind.NUMBER},
    scale_name="factor",
    priors=_priors,
    variants={f"factor log-normal(0, {sd:g})": {"log_sd": sd} for sd in (_LOG_SD, 0.5, 2.0)},
    has_variance=lambda batch, options: np.ones(len(batch), bool),
    studies=NormalStudies(
        effects=lambda data, sites: Effects(np.zeros_like(sites["mu"])),
        error_factor=itemgetter("factor"),
    ),
    prior_grid=_prior_grid,
)
