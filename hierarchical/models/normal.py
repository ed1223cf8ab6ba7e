"""Normal study effects."""

from functools import partial

from klmodels.runtime import Progress, no_progress
from klmodels.tables.batch import Batch

from ..quadrature.normal import ExactPosterior, solve
from . import common
from .data import Data
from .priors import TauPrior, has_variance, log_kernel
from .record import Quadrature


def normal(data: Data) -> None:
    """x_i ~ N(mu, sigma_i^2 + tau^2), where sigma_i is the quoted error unless it has dof."""
    from . import blocks

    blocks.around_consensus(data, blocks.true_errors(data), blocks.spread("tau", data))


def exact_posterior(
    batch: Batch,
    tau_prior: TauPrior | str | None = None,
    *,
    location_prior: tuple[float, float] | None = None,
    progress: Progress = no_progress,
) -> ExactPosterior:
    """Integrate x_i ~ N(mu, u_i^2 + tau^2), with `batch.correlation` between the errors.

    The prior on mu is flat, or normal with `location_prior` = (mean, SD) in the data's units.
    Results are standardised: `batch.locations` and `batch.widths` convert them.

    >>> batch = Batch.from_arrays([[1.0, 2.0, 3.0]], [1.0, 1.0, 1.0])
    >>> batch.locations(exact_posterior(batch).mean).round(6).tolist()
    [2.0]
    """
    prior = TauPrior.parse(tau_prior)
    finite = has_variance(prior.family, batch.counts) | (location_prior is not None)
    kernel = partial(log_kernel, prior.family)
    return solve(batch, prior.scales(batch), kernel, finite, location_prior, progress)


NORMAL = common.usual_model(
    name="normal",
    summary="Normal study effects, by NUTS; uses degrees of freedom",
    references=(common.KOEPKE_2017, common.GELMAN_2006),
    function=normal,
    quadrature=Quadrature(
        solve=lambda batch, options, progress: exact_posterior(
            batch, options.tau_prior, progress=progress
        ),
        solve_with_mu_prior=lambda batch, options, prior: exact_posterior(
            batch, options.tau_prior, location_prior=prior
        ),
    ),
)
