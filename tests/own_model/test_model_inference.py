"""A user's model by other algorithms, with years and covariates, and after an edit."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import sample
from scipy import stats

import validation
from hierarchical import Sampler
from hierarchical.sampling import driver
from hierarchical.sampling.approximations import Laplace, Svi, _climb
from hierarchical.sampling.lane import Target
from klmodels import Batch, InputError, Measurements
from klmodels.runtime import evaluate
from validation import Workspace, compare, model_method, sbc
from validation.methods.user.model_fitting import _log_likelihood
from validation.methods.user.model_function import ModelSites

YEARS = np.array([1991, 1994, 1998, 2001, 2005, 2009, 2012, 2016, 2019, 2022])
DRIFT = Measurements(
    [52.9, 53.4, 52.1, 52.6, 51.4, 51.9, 50.8, 51.3, 50.2, 50.6],
    [0.6, 0.5, 0.45, 0.5, 0.3, 0.35, 0.25, 0.3, 0.15, 0.2],
    years=YEARS,
    covariates={"decade": (YEARS - 2000) / 10},
)
FLAT = dist.ImproperUniform(dist.constraints.real, (), ())


def test_meta_regression_gives_metafors_figures_and_follows_an_edited_global():
    """metafor 3.8 on this table: fixed effects, and REML, whose tau is 0.333984."""

    def line(values, uncertainties, years):
        mu, slope = sample("mu", FLAT), sample("slope", FLAT)
        errors = jnp.hypot(uncertainties, tau[0])
        sample("x", dist.Normal(mu + slope * (years - 2000) / 10, errors), obs=values)

    method, tau = model_method("line/laplace", line, inference="laplace"), np.zeros(1)
    for tau[0], mu, slope in [
        (0.0, (52.206920, 0.171653), (-0.901268, 0.105803)),
        (0.333984, (52.276170, 0.219730), (-0.894167, 0.157368)),
    ]:
        result = compare(DRIFT, [method]).results[0]
        assert result.details["converged"] and not result.details["badly_sampled"]
        assert result.warnings == ("the given covariates are ignored (decade)",)
        for site, (mean, se) in {"mu": mu, "slope": slope}.items():
            draws = result.artifact.draws(site)
            assert draws.mean() == pytest.approx(mean, abs=4 * se / draws.size**0.5)
            assert draws.std() == pytest.approx(se, rel=4 / (2 * draws.size) ** 0.5)
    assert result.artifact.to_arviz()["constant_data"]["years"].values.tolist() == YEARS.tolist()


def regression(values, uncertainties, covariates):
    mu, slope = sample("mu", dist.Normal(50, 100)), sample("slope", dist.Normal(0, 100))
    sample("x", dist.Normal(mu + slope * covariates["decade"], uncertainties), obs=values)


def least_squares(key, observed):
    x, weights = observed["covariates"]["decade"], observed["uncertainties"] ** -2
    design = np.column_stack([np.ones_like(x), x])
    covariance = np.linalg.inv(design.T * weights @ design + np.eye(2) / 100**2)
    mean = covariance @ (design.T * weights @ observed["x"] + [50 / 100**2, 0])
    mu, slope = np.random.default_rng(key.tolist()).multivariate_normal(mean, covariance, 2000).T
    return {"mu": mu, "slope": slope}


LINE = model_method("line/exact", regression, inference=least_squares)


def test_a_function_gets_the_covariates_of_the_rows_that_count():
    assert LINE.uses_covariates and not LINE.uses_years and not LINE.on_device
    result = compare(DRIFT, [LINE]).results[0]
    assert float(result.details["mean"]) == pytest.approx(52.206920, abs=4 * 0.171653 / 2000**0.5)
    assert "slope_high" in result.details and "rhat" not in result.details
    assert (
        "covariates, and the table has none" in compare("example:neutron", [LINE]).results[0].reason
    )
    summary = validation.audit(DRIFT, [LINE], datasets=10).summary
    assert (summary["usable"] == 10).all()


@pytest.mark.parametrize("role", ["design", "given"])
def test_the_method_is_calibrated_on_its_design_and_around_its_table(role):
    result = sbc.calibrate(LINE, datasets=100, compare="weighted/internal", **{role: DRIFT})
    assert result.calibrated and [r.name for r in result.quantities][:2] == ["mu", "slope"]
    assert result.comparisons[0].coverage(0.95)[0] < 0.2  # It ignores the drift.
    with pytest.raises(InputError, match="cannot run on this design"):
        sbc.calibrate(LINE)


def test_a_data_set_that_lacks_a_year_is_not_applicable_and_nan_draws_are_unresolved():
    def mean_year(key, observed):
        centre = observed["years"].mean() if observed["values"][0] > 0 else np.nan
        return {"mu": centre + np.linspace(-1, 1, 41 + int(observed["values"][0]))}

    def model(values, years):
        sample("x", dist.Normal(sample("mu", FLAT)), obs=values)

    years = [[1990, 2000], [1990, np.nan], [1, 2], [1, 2]]
    batch = Batch.from_arrays([[1, 2], [1, 2], [-1, 2], [3, 2]], years=years)
    estimates = model_method("year/mine", model, inference=mean_year).run(Workspace(batch))
    assert estimates.outcomes.tolist() == [0, 3, 2, 0]
    assert batch.locations(estimates.estimate)[[0, 3]] == pytest.approx([1995, 1.5], abs=0.03)


def test_a_model_that_computes_the_same_shares_its_programs():
    def job(centre, name="mu"):
        def model(x):
            sample("x", dist.Normal(sample(name, dist.Normal(centre))), obs=x)

        return driver._Job.of(model, Laplace(Sampler()), None, (np.zeros((2, 3)), None))

    assert job(1.0) == job(1.0) != job(1 + 1e-6)
    assert job(1.0) != job(1.0, "m")


@pytest.mark.parametrize(
    ("mode", "curvature", "converged"), [(0.02, 1, 1), (0.04, 1, 0), (0, -1, 0)]
)
def test_laplace_is_flagged_away_from_a_peak(mode, curvature, converged):
    target = Target(lambda w: curvature * jnp.sum(w**2) / 2, "gpu")
    state = (jnp.array([mode * 1.0]), jnp.array([mode * curvature * 1.0]), jax.random.key(0))
    assert Laplace(Sampler(draws=10)).finish(target, state)[1]["converged"].all() == converged


def test_an_approximation_is_poor_if_it_did_not_converge_or_its_restarts_disagree():
    draws, converged = stats.norm.rvs(size=(3, 2, 100), random_state=0), np.ones((3, 2, 100), bool)
    converged[1, 0], draws[2, 0] = False, draws[2, 0] + 2
    chains = driver.Chains({"mu": draws}, {"converged": converged})
    found = chains.diagnose(["mu"], replace(Sampler(), rhat_limit=1.05))
    assert found.poor.tolist() == [False, True, True]
    assert found.problems(0) == [] and found.problems(1) == ["the optimiser did not converge"]
    assert "different starts disagree" in found.problems(2)[0]


def test_svi_that_stopped_short_is_flagged():
    @jax.jit
    def converged(centre, sd):
        """The guide as it starts, N(0, 0.1^2), against the posterior N(centre, sd^2)."""
        target = Target(lambda w: jnp.sum((w - centre) ** 2) / (2 * sd**2), "gpu")
        svi = Svi(Sampler(draws=2500))
        fit = svi.start(Target(lambda w: jnp.sum(w**2), "gpu"), jnp.zeros(1), jax.random.key(0))
        return svi.finish(target, fit)[1]["converged"][0]

    assert converged(0.0, 0.1) and not converged(0.03, 0.1) and not converged(0.0, 0.12)


def test_the_climb_finds_a_mode_beside_a_long_straight_tail():
    """In ln tau the potential is a steep wall and a straight slope, where a long step gets lost."""

    def climb(start):
        return _climb(lambda w: 15 * jnp.logaddexp(0, 2 * w[0]) - w[0] + w[1] ** 2 / 2, start)

    starts = np.column_stack([np.linspace(-30, 30, 200), np.linspace(-2, 2, 200)])
    found = evaluate(jax.jit(jax.vmap(climb)), starts)
    np.testing.assert_allclose(found.point, [[-np.log(29) / 2, 0]] * 200, atol=1e-5)


def answered(draws, values=(1.0, 2.0), errors=0.5):
    """The result of a model whose inference function gives these draws."""

    def model(values):
        sample("x", dist.Normal(sample("mu", FLAT)), obs=values)

    method = model_method("given/mine", model, inference=lambda key, observed: {"mu": draws})
    return compare(Measurements(values, errors), [method]).answer


AROUND = np.linspace(-0.1, 0.1, 41)


@pytest.mark.parametrize(("median", "warned"), [(-1.6, 1), (-1.4, 0), (4.4, 0), (4.6, 1)])
def test_a_posterior_five_errors_beyond_every_value_is_doubted(median, warned):
    assert sum("priors are in the" in text for text in answered(median + AROUND).warnings) == warned


def test_draws_that_cannot_be_used_have_their_reason():
    assert "all the same" in answered(np.ones(40)).reason
    assert "not finite" in answered(np.append(AROUND, np.inf)).reason
    with pytest.raises(InputError, match="at least 40"):
        answered(AROUND[:39])
    # Floats near 2^40 are 2^-12 apart.
    values, step = 2.0**40 + np.array([1, 2]), 2.0**-12
    assert answered(values[0] + AROUND, values, 101 * step).status == "ok"
    assert "cannot resolve" in answered(values[0] + AROUND, values, 99 * step).reason


def test_factors_that_read_the_values_join_their_log_likelihood():
    sites = ModelSites(
        observed={"x": (2,), "whole": (), "prior": ()},
        factors=["whole", "prior"],
        holding_values=["x"],
        reading_values=["x", "whole"],
    )
    terms = {"x": np.ones((1, 3, 2)), "whole": np.full((1, 3), 5.0), "prior": np.ones((1, 3))}
    found = _log_likelihood(terms, sites, 2)
    assert {name: each.tolist() for name, each in found.items()} == {"x": [[7, 7, 7]]}
