"""Studies within groups, such as methods or laboratories, whose means differ."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special

from klmodels.tables.batch import Batch

from . import common
from .data import Data
from .priors import has_variance
from .record import Kind, Options, Sites
from .studies import NormalStudies


def grouped(data: Data) -> None:
    """Group means are N(mu, tau_group^2), and studies are N(their group's mean, tau^2)."""
    import numpyro.distributions as dist

    from . import blocks

    errors = blocks.true_errors(data)
    tau, between = blocks.spread("tau", data), blocks.spread("tau_group", data)
    if data.correlation is None or data.values is None:
        weights = data.membership.T * (data.real / (errors**2 + tau**2))
        precision = jnp.sum(weights, axis=1)
        total = jnp.sum(weights * (0.0 if data.values is None else data.values), axis=1)
        # The share of a group's weight that is left once its mean may differ from mu.
        left = 1 / (1 + precision * between**2)
        mu = blocks.consensus(data, jnp.sum(precision * left), jnp.sum(total * left))
        prior = dist.Normal(mu, between).expand(precision.shape)
        centre, spread = (mu + total * between**2) * left, between * jnp.sqrt(left)
        means = blocks.latent("group_mean", prior, data, centre, spread)
    else:
        means = _correlated_means(data, blocks.covariance(data, errors, tau), between)
    blocks.observe(data, jnp.sum(data.membership * means, axis=1), errors, tau)


def _correlated_means(data: Data, covariance: Array, between: Array) -> Array:
    """Mu and the group means, in coordinates that are standard normal given the spreads."""
    import numpyro
    import numpyro.distributions as dist
    from jax.scipy.linalg import cho_factor, cho_solve, solve_triangular

    from . import blocks

    members = data.membership * data.real[:, None]
    weights = cho_solve(cho_factor(covariance, lower=True), members).T
    precision, total = weights @ members, weights @ data.values
    # With group mean = mu + between * deviation, this is the deviations' precision given mu.
    root = jnp.linalg.cholesky(jnp.eye(len(total)) + between**2 * precision)
    left = cho_solve((root, True), jnp.ones(len(total)))
    mu = blocks.consensus(data, left @ precision.sum(axis=1), left @ total)
    centre = between * cho_solve((root, True), total - mu * precision.sum(axis=1))
    z = numpyro.sample("group_mean_z", dist.Normal().expand(total.shape).mask(False))
    deviations = centre + solve_triangular(root.T, z, lower=False)
    log_jacobian = -jnp.log(jnp.diag(root)).sum()
    numpyro.factor("group_mean_prior", dist.Normal().log_prob(deviations).sum() + log_jacobian)
    return numpyro.deterministic("group_mean", mu + between * deviations)


class _GroupedStudies(NormalStudies):
    """A study lies around its group's mean, and a new study belongs to a new group."""

    def centres(self, data: Data, sites: Sites) -> np.ndarray:
        if "group_mean" not in sites:
            return super().centres(data, sites)
        return sites["group_mean"] @ data.membership.T

    def new_effects(self, data: Data, sites: Sites) -> tuple[np.ndarray, np.ndarray]:
        return np.zeros_like(sites["tau"]), np.hypot(sites["tau"], sites["tau_group"])

    def log_likelihood_grid(
        self, data: Data, sites: Sites, mu: np.ndarray, edges: np.ndarray
    ) -> np.ndarray:
        """Each group's likelihood as a function of its mean, averaged over N(mu, tau_group^2)."""
        tau, tau_node = np.unique(sites["tau"], return_inverse=True)
        groups = self.rows_on_grid(data, {"tau": tau}, mu) @ (data.membership * data.real[:, None])
        highest = groups.max(axis=1, keepdims=True)
        heights = np.exp(groups - highest)
        found = np.empty((len(tau_node), len(mu)))
        for between in np.unique(sites["tau_group"]):
            chosen = sites["tau_group"] == between
            cells = np.diff(special.ndtr((edges - mu[:, None]) / between), axis=1)
            averaged = np.log(np.maximum(cells @ heights, np.finfo(float).tiny)) + highest
            found[chosen] = averaged.sum(axis=2)[tau_node[chosen]]
        return found

    def grid_cost(self, data: Data, sites: Sites) -> int:
        rows, groups = data.membership.shape
        return len(np.unique(sites["tau"])) + len(sites["tau"]) * groups // rows

    def likeliest(self, data: Data, sites: Sites) -> Sites:
        """With each group's mean at the likeliest of mu and the values themselves."""
        means = []
        for mu, tau, between in zip(sites["mu"], sites["tau"], sites["tau_group"], strict=True):
            tried = np.append(np.quantile(data.values[data.real], np.linspace(0, 1, 21)), mu)
            rows = self.rows_on_grid(data, {"tau": tau[None]}, tried)[0] * data.real
            log_density = rows @ data.membership - ((tried[:, None] - mu) / between) ** 2 / 2
            means.append(tried[log_density.argmax(axis=0)])
        return super().likeliest(data, {**sites, "group_mean": np.array(means)})

    def covariance_around_mu(self, data: Data, sites: Sites) -> np.ndarray:
        same_group = data.membership @ data.membership.T
        return self.covariance(data, sites) + sites["tau_group"][:, None, None] ** 2 * same_group


def _data(batch: Batch, options: Options) -> Data:
    return Data.from_batch(batch, options.tau_prior, asymmetric=options.asymmetric, grouped=True)


def _parameters(options: Options) -> dict[str, Kind]:
    return common.mu_and_tau(options) | {"tau_group": Kind.WIDTH, "group_mean": Kind.LOCATION}


def _priors(batch: Batch, options: Options, unit: str) -> dict[str, str]:
    priors = common.tau_priors(batch, options, unit)
    return priors | {"tau_group": priors["tau"]}


def _has_variance(batch: Batch, options: Options) -> np.ndarray:
    return has_variance(options.tau_prior.family, common.group_counts(batch))


def _cautions(batch: Batch, options: Options) -> list[str]:
    groups = int(common.group_counts(batch)[0])
    if groups > 3:
        return []
    return [
        f"with only {groups} groups, the prior on tau_group largely sets the uncertainty "
        "of the consensus and the shrinkage of the contrasts; compare several priors"
    ]


def _prior_grid(data: Data) -> tuple[Sites, np.ndarray]:
    sites, log_prior = common.tau_grid(data)
    # Groups are fewer than rows, so their spread is less sharply known and needs fewer nodes.
    fewer = slice(None, None, max(1, int(np.sqrt(data.real.sum() / data.membership.shape[1]))))
    between, tau = np.meshgrid(sites["tau"][fewer], sites["tau"])
    log_priors = np.add.outer(log_prior, log_prior[fewer]).ravel()
    return {"tau": tau.ravel(), "tau_group": between.ravel()}, log_priors


GROUPED = common.usual_model(
    name="grouped",
    summary="Studies within groups, with group means and their contrasts",
    references=(
        "S. Konstantopoulos, Fixed effects and variance components estimation in three-level "
        "meta-analysis, Research Synthesis Methods 2, 61-76 (2011)",
        common.GELMAN_2006,
    ),
    uses_groups=True,
    function=grouped,
    data=_data,
    parameters=_parameters,
    priors=_priors,
    has_variance=_has_variance,
    cautions=_cautions,
    studies=_GroupedStudies(),
    prior_grid=_prior_grid,
)
