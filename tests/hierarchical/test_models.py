"""Each model's NUTS posterior against an integral that shares no code with it."""

import jax
import numpy as np
import pytest
from scipy import integrate, special, stats

import hierarchical
from hierarchical.models.blocks import SplitNormalResult
from hierarchical.sampling.diagnostics import mcse_of_mean
from klmodels import Batch, Component, Measurements

PROBABILITIES = [0.025, 0.16, 0.5, 0.84, 0.975]
MU = np.linspace(700, 1400, 1401)
LOG_TAU = np.linspace(-5, 7, 97)


def points(grid, log_density, axis):
    """Quantiles of the margin along `grid` of a density tabulated on an even grid."""
    weights = np.exp(log_density - log_density.max()).sum(axis=axis)
    return np.interp(PROBABILITIES, (np.cumsum(weights) - weights / 2) / weights.sum(), grid)


def log_tau_prior(rows, log_tau=LOG_TAU):
    return stats.halfcauchy.logpdf(np.exp(log_tau), scale=np.median(rows.uncertainties)) + log_tau


def convolved(gaps, error, effect):
    """The density of an effect plus a normal error, as a sum over cells of the effect."""
    edges = np.arange(-1000.25, 1000.5, 0.5)
    centres, kernel = edges[1:] - 0.25, stats.norm.pdf(np.arange(-200, 200.5, 0.5), 0, error)
    return np.interp(gaps, centres, np.convolve(np.diff(effect.cdf(edges)), kernel, "same"))


@pytest.mark.parametrize("model", ["normal", "student", "grouped"])
def test_every_hard_table_is_sampled_well(tables, model, assert_cdf):
    """One padded batch at the sizes that a single table gets."""
    values, errors = np.zeros((len(tables), 21)), np.ones((len(tables), 21))
    for row, table in enumerate(tables.values()):
        values[row, : len(table)], errors[row, : len(table)] = table.values, table.uncertainties
    counts = [len(table) for table in tables.values()]
    batch = Batch.from_arrays(values, errors, counts=counts, groups=[0, 1] * 10 + [0])
    posterior = hierarchical.fit_batch(batch, model, sampler=hierarchical.Sampler())
    found = posterior.diagnostics
    assert (found.worst_rhat < 1.01).all()
    assert (found.ess_bulk["mu"] > 1000).all()
    assert not found.divergences.any()
    if model == "normal":
        exact, sites = hierarchical.exact_posterior(batch), posterior.chains.sites
        for row in range(len(batch)):
            assert_cdf(sites["mu"][row], exact.location.quantile(PROBABILITIES)[row], PROBABILITIES)
            assert_cdf(sites["tau"][row], exact.tau_quantile(PROBABILITIES)[row], PROBABILITIES)


@pytest.mark.parametrize(
    ("model", "effect"),
    [
        ("student", lambda tau: stats.t(4, scale=tau)),
        ("laplace", lambda tau: stats.laplace(scale=tau / np.sqrt(2))),
    ],
)
def test_heavy_tailed_effects(small, fitted, assert_cdf, model, effect):
    rows, posterior = small.consensus, fitted(model)
    effects = [effect(tau) for tau in np.exp(LOG_TAU)]
    each = np.array(
        [
            [convolved(value - MU, error, one) for one in effects]
            for value, error in zip(rows.values, rows.uncertainties, strict=True)
        ]
    )
    each = np.log(each + 1e-300)
    joint = each.sum(axis=0) + log_tau_prior(rows)[:, None]
    assert_cdf(posterior.draws("mu"), points(MU, joint, 0), PROBABILITIES)
    assert_cdf(np.log(posterior.draws("tau")), points(LOG_TAU, joint, 1), PROBABILITIES)

    # Leave-one-out is the ratio of the evidence with and without a study. The scores' Monte Carlo
    # error is about 0.02: weights with a coefficient of variation up to 2, over 10,000 draws.
    expected = [special.logsumexp(joint) - special.logsumexp(joint - one) for one in each]
    assert posterior.loo().studies["elpd"].tolist() == pytest.approx(expected, abs=0.08)

    weights = np.exp(joint - special.logsumexp(joint))
    high = posterior.predictive_interval(0.9)[1]
    below = sum(w @ one.cdf(high - MU) for w, one in zip(weights, effects, strict=True))
    assert below == pytest.approx(0.95, abs=4 * np.sqrt(0.05 * 0.95 / 10_000))


def test_a_common_factor(small, fitted, assert_cdf):
    rows, log_factor = small.consensus, np.linspace(-1, 4, 201)
    errors = np.exp(log_factor)[:, None, None] * rows.uncertainties
    joint = stats.norm.logpdf(rows.values, MU[:, None], errors).sum(axis=2)
    joint += stats.norm.logpdf(log_factor)[:, None]
    posterior = fitted("scale")
    assert_cdf(posterior.draws("mu"), points(MU, joint, 0), PROBABILITIES)
    assert_cdf(np.log(posterior.draws("factor")), points(log_factor, joint, 1), PROBABILITIES)


def test_groups_and_their_contrast(small, fitted, assert_cdf):
    rows, log_tau = small.consensus, np.linspace(-6, 11, 103)
    tau, between = (grid.ravel()[:, None, None] for grid in np.meshgrid(*[np.exp(log_tau)] * 2))
    sign = np.where(np.array(rows.groups) == "bottle", -1.0, 1.0)
    total = np.diag(rows.uncertainties**2) + tau**2 * np.eye(6)
    inverse = np.linalg.inv(total + between**2 * np.equal.outer(sign, sign))
    precision = inverse.sum(axis=(1, 2))
    mean = (inverse @ rows.values).sum(axis=1) / precision
    residuals = rows.values - mean[:, None]
    density = np.linalg.slogdet(inverse)[1] - np.einsum(
        "ti,tij,tj->t", residuals, inverse, residuals
    )
    prior = log_tau_prior(rows, log_tau)
    weights = special.softmax(
        (density - np.log(precision)) / 2 + np.add.outer(prior, prior).ravel()
    )
    # The contrast has covariance between^2 sign with the values, and variance 2 between^2.
    link = between[:, 0] ** 2 * (inverse @ sign)
    gap = np.sum(link * residuals, axis=1)
    variance = between[:, 0, 0] ** 2 * (2 - link @ sign) + link.sum(axis=1) ** 2 / precision

    posterior = fitted("grouped")
    at = [990, 1030, 1070]
    assert_cdf(
        posterior.draws(), at, [weights @ stats.norm.cdf(x, mean, precision**-0.5) for x in at]
    )
    contrast = posterior.contrasts(0.9).loc["<beam> - bottle"]
    at = contrast[["low", "median", "high"]].tolist()
    gaps = np.diff(posterior.draws("group_mean"), axis=2)[..., 0]
    assert np.quantile(gaps, [0.05, 0.5, 0.95]) == pytest.approx(at)
    assert_cdf(gaps, at, [weights @ stats.norm.cdf(x, gap, np.sqrt(variance)) for x in at])
    positive = weights @ stats.norm.sf(0, gap, np.sqrt(variance))
    error = mcse_of_mean((gaps > 0) * 1.0)
    assert contrast["probability_positive"] == pytest.approx(positive, abs=4 * error)
    assert any("only 2 groups" in warning for warning in posterior.warnings)
    assert posterior.sd is None


def test_nists_pcb28(pcb28):
    """The Consensus Builder's manual gives 33.6, u = 0.79 and (32.0, 35.2), itself by MCMC."""
    posterior = hierarchical.fit(pcb28, tau_prior="nist", draws=10_000)
    draws = posterior.draws()
    # Half a printed digit, plus four Monte Carlo errors from the spread over 40 batches.
    batches = draws.reshape(40, -1)
    for measure, printed, rounding in (
        (np.mean, 33.6, 0.05),
        (np.std, 0.79, 0.005),
        (lambda x: np.quantile(x, 0.025), 32.0, 0.05),
        (lambda x: np.quantile(x, 0.975), 35.2, 0.05),
    ):
        error = stats.sem([measure(batch) for batch in batches])
        assert measure(draws) == pytest.approx(printed, abs=rounding + 4 * error)
    assert not posterior.poor
    assert "sigma" in posterior.priors

    # NIST's result has 2 degrees of freedom, so its density integrates over a wide sigma.
    mu, tau = draws[0, 0], posterior.draws("tau")[0, 0]

    def weight(sigma):
        quoted = stats.chi2.pdf(2 * 0.29**2 / sigma**2, 2) / sigma**2
        return quoted * stats.halfcauchy.pdf(sigma, scale=np.median(pcb28.uncertainties))

    sigma = np.geomspace(0.01, 1000, 4000)
    density = np.trapezoid(weight(sigma) * stats.norm.pdf(32.42, mu, np.hypot(sigma, tau)), sigma)
    found = posterior.to_arviz()["log_likelihood"]["value"].sel(study="NIST").values[0, 0]
    assert np.exp(found) == pytest.approx(density / np.trapezoid(weight(sigma), sigma), rel=1e-3)


def test_correlated_errors(assert_cdf):
    correlation = np.array([[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]])
    table = Measurements([0.0, 1.5, 2.5], [0.5, 1.0, 0.8], correlation=correlation)
    posterior, batch = hierarchical.fit(table, warmup=300, draws=1000), Batch.from_table(table)
    exact = hierarchical.exact_posterior(batch)
    expected = batch.locations(exact.location.quantile(PROBABILITIES))[0]
    assert_cdf(posterior.draws(), expected, PROBABILITIES)

    built, mu, tau = posterior.to_arviz(), posterior.draws(), posterior.draws("tau")
    total = table.covariance + tau[..., None, None] ** 2 * np.eye(3)
    joint = stats.multivariate_normal.logpdf(table.values - mu[0, 0], cov=total[0, 0])
    others = stats.multivariate_normal.logpdf(table.values[1:] - mu[0, 0], cov=total[0, 0, 1:, 1:])
    assert built["log_likelihood"]["value"].values[0, 0, 0] == pytest.approx(joint - others)

    gain = tau[..., None, None] ** 2 * np.linalg.inv(total)
    mean = mu + np.sum(gain[..., 0, :] * (table.values - mu[..., None]), axis=-1)
    pulls = (built["posterior"]["theta"].values[..., 0] - mean) / (
        tau * np.sqrt(1 - gain[..., 0, 0])
    )
    assert stats.kstest(pulls.ravel(), "norm").pvalue > 1e-3


def split_normal(gap, minus, plus):
    return (
        np.exp(-((gap / np.where(gap > 0, plus, minus)) ** 2) / 2)
        * np.sqrt(2 / np.pi)
        / (minus + plus)
    )


@pytest.mark.parametrize("effect_sd", [0.0, 0.7])
def test_the_split_normal_is_the_convolution_and_draws_from_it(effect_sd):
    values = np.linspace(-25, 25, 5001)
    with jax.enable_x64(True):
        result = SplitNormalResult(1.0, 0.5, 3.0, effect_sd)
        density = np.exp(jax.jit(lambda x: result.log_prob(x))(values))
        draws = np.array(jax.jit(lambda key: result.sample(key, (20_000,)))(jax.random.key(0)))
    expected = split_normal(1.0 - values, 0.5, 3.0)
    if effect_sd:
        expected = np.convolve(expected, stats.norm.pdf(values, 0, effect_sd), "same") * 0.01
    np.testing.assert_allclose(density, expected, atol=1e-6)
    cdf = integrate.cumulative_trapezoid(density, values, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-6)
    assert stats.kstest(draws, lambda x: np.interp(x, values, cdf)).pvalue > 1e-3


def test_a_larger_upper_error_puts_the_truth_above_the_values(assert_cdf):
    """With tau held near zero, the posterior is the product of the two split normals."""
    table = Measurements([0.0, 0.2], components=[Component("u", [0.5, 0.4], [3.0, 2.0])])
    posterior = hierarchical.fit(table, asymmetric=True, tau_prior="half-normal:0.001")
    assert posterior.location > 0.2
    grid = np.linspace(-4, 12, 3201)
    joint = np.log(split_normal(grid, 0.5, 3.0) * split_normal(grid - 0.2, 0.4, 2.0))
    assert_cdf(posterior.draws(), points(grid, joint, ()), PROBABILITIES)

    # With tau large, a study's true value follows its own split normal: above it 6 times in 7.
    loose = table.replace(values=[0.0, 500.0])
    wide = hierarchical.fit(loose, asymmetric=True, tau_prior="half-normal:1000")
    built = wide.to_arviz()
    theta, mu, tau = (built["posterior"][name].values for name in ("theta", "mu", "tau"))
    density = split_normal(grid, 0.5, 3.0) * stats.norm.pdf(grid, mu[0, 0], tau[0, 0])
    found = built["log_likelihood"]["value"].values[0, 0, 0]
    assert np.exp(found) == pytest.approx(np.trapezoid(density, grid), rel=1e-3)
    assert_cdf(theta[..., 0], [0.0, 3.0], [1 / 7, 1 / 7 + 6 / 7 * 0.6827])
