"""The models' NumPyro functions, with no sampler: their densities, and what they generate."""

import jax
import numpy as np
import pytest
from numpyro import handlers
from numpyro.infer.util import log_density
from scipy import stats

from hierarchical import MODELS, Data

VALUES, ERRORS = np.array([0.7, -2.0, 3.1, 50.0]), np.array([0.6, 1.5, 2.2, 0.9])
CORRELATION = np.array([[1, 0.3, -0.2, 0], [0.3, 1, 0.5, 0.1], [-0.2, 0.5, 1, 0], [0, 0.1, 0, 1]])
DATA = Data(VALUES, ERRORS, np.arange(4) < 3, 0.7, mu_prior=np.array([2.0, 3.0]))
SIZE = 4000


def assert_uniform(*probabilities):
    for each in probabilities:
        assert stats.kstest(each, "uniform").pvalue > 1e-3


@pytest.mark.parametrize("model", ["normal", "grouped"])
def test_given_the_spreads_every_location_is_a_standard_normal_coordinate(run_once, model):
    """So the density is that of the three real rows with the locations integrated out."""
    groups, z = np.eye(2)[[0, 1, 0, 1]], {"mu_z": 0.8, "tau_z": 0.4}
    if model == "grouped":
        z |= {"tau_group_z": 1.1, "group_mean_z": np.array([-0.3, 1.7])}
    data = DATA.replace(correlation=CORRELATION, membership=groups)
    found = run_once(lambda data: log_density(MODELS[model], (data,), {}, z)[0], data)

    tau, *between = spreads = 0.7 * np.exp([z[name] for name in z if "tau" in name])
    covariance = CORRELATION * np.outer(ERRORS, ERRORS) + tau**2 * np.eye(4) + 3**2
    covariance += sum(between) ** 2 * groups @ groups.T
    expected = stats.multivariate_normal.logpdf(VALUES[:3] - 2, cov=covariance[:3, :3])
    expected += np.log(spreads * stats.halfcauchy.pdf(spreads, scale=0.7)).sum()
    # The masked row adds the density of a standard normal at its peak.
    expected += stats.norm.logpdf([0, z["mu_z"], *z.get("group_mean_z", [])]).sum()
    assert found == pytest.approx(expected)


def test_the_mixed_model_generates_from_its_priors_as_cut_off(run_once):
    cut = DATA.replace(mu_prior=None, extra={"tau_cut": 6.0, "mu_cut": 9.0})

    def trace(data, given):
        sites = handlers.trace(handlers.substitute(MODELS["mixed"], given)).get_trace(data)
        return [sites[name]["value"] for name in ("mu", "tau", "factor")]

    def generate(seed):
        return handlers.seed(trace, jax.random.key(seed))(cut.replace(values=None), {})

    def fitted(z):
        return trace(cut, {"mu_z": 0.0, "tau_z": z, "factor_z": z})[1:]

    def both(seeds, z):
        return jax.vmap(generate)(seeds), jax.vmap(fitted)(z)

    (mu, tau, factor), (taus, factors) = run_once(both, np.arange(SIZE), np.array([-40.0, 0, 40]))
    low, high = stats.cauchy.cdf(np.log([0.25, 20]))
    assert_uniform(
        (mu + 9) / 18,
        np.arcsinh(tau / 0.35) / np.arcsinh(6 / 0.35),
        (stats.cauchy.cdf(np.log(factor)) - low) / (high - low),
    )
    # The sampler's coordinates cover the same ranges, and are centred near the knee and on 1.
    assert taus == pytest.approx([0, 1 / (1 / 0.35 + 1 / 6), 6])
    assert factors == pytest.approx([0.25, 1, 20])
    with pytest.raises(ValueError, match="improper"):
        MODELS["mixed"](DATA.replace(values=None))


def test_a_start_sets_the_coordinates_that_give_its_values(run_once):
    def started(data):
        sites = handlers.trace(MODELS["scale"]).get_trace(data)
        return [sites[name]["value"] for name in ("mu", "factor", "factor_z")]

    found = run_once(started, DATA.replace(start={"mu": -4.0, "factor": 3.0}))
    assert found == pytest.approx([-4, 3, 2 * np.log(3)])
