"""A user's NumPyro model as a method, against quadrature of the same posterior."""

import pickle
from dataclasses import replace
from decimal import Decimal

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import deterministic, factor, param, sample
from scipy import stats

import validation
from hierarchical.analysis.arviz_adapter import _arviz
from hierarchical.sampling.sampler import LIGHT
from klmodels import Batch, InputError, Measurements
from validation import Workspace, compare, model_method
from validation.methods.interface import Outcome
from validation.methods.user.model_function import bind, inspected


def cauchy(values, uncertainties):
    mu = sample("mu", dist.ImproperUniform(dist.constraints.real, (), ()))
    # A negative value stands for any table on which the model has no density.
    sample("x", dist.Cauchy(mu, jnp.sign(values[0]) * uncertainties), obs=values)


CAUCHY = model_method("mine/nuts", cauchy)
TABLE = Measurements([880.0, 880.4, 886.0, 886.5], [0.3, 0.5, 0.4, 0.6], labels=list("abca"))


def exact_cdf(values, errors, points):
    grid = np.linspace(values.min() - 30, values.max() + 30, 60_001)
    density = stats.cauchy.pdf(values, grid[:, None], errors).prod(axis=1)
    return np.interp(points, grid, np.cumsum(density) / density.sum())


def test_two_peaks_get_their_right_weights_in_any_units():
    values, errors = np.array([0, 0.4, 6, 6.5]), np.array([0.3, 0.5, 0.4, 0.6])
    places = np.repeat([[880, 1], [6.674e-11, 1e-15], [6.02e23, 1e16]], 30, axis=0)
    origin, unit = places.T[:, :, None]
    batch = Batch.from_arrays(origin + unit * values, unit * errors)
    estimates = CAUCHY.run(Workspace(batch))
    for point in (0.2, 3.0, 6.2):
        below = estimates.distribution.cdf(batch.standardise((origin + unit * point)[:, 0]))
        for repeats in below.reshape(3, 30):
            assert abs(repeats.mean() - exact_cdf(values, errors, point)) < 4 * stats.sem(repeats)
            # Chains that stayed in one peak would scatter as two coins do, by 0.3.
            assert repeats.std() < 0.15


def test_chains_that_cannot_jump_are_right_or_flagged():
    def weighted(values, uncertainties):
        # Student-t errors, with each row's precision left as a latent site.
        mu = sample("mu", dist.Normal(0, 1000))
        precision = sample("precision", dist.Exponential().expand(values.shape))
        sample("x", dist.Normal(mu, uncertainties / jnp.sqrt(precision)), obs=values)

    tables = np.repeat([[10.1, 20, 10, 20.1], [10.1, 101, 10, 9.9]], 16, axis=0)
    batch = Batch.from_arrays(tables, 0.1)
    estimates = model_method("latent/nuts", weighted).run(Workspace(batch))
    # Two equal clusters: neither may be passed off as the answer. A wild row: it captures no chain.
    below = estimates.distribution.cdf(batch.standardise(15.0))
    assert np.all(estimates.rates["badly_sampled"][:16] | (np.abs(below[:16] - 0.5) < 0.25))
    assert np.all(below[16:] == 1)


def test_padding_is_never_seen_and_each_failure_is_its_own():
    values = np.array([[10, 11, 12, 13, 0], [10, 11, 12, 13, 0], [-1, 1, 2, 3, 0], [4e15] * 5])
    padded = Batch.from_arrays(values, 0.5, counts=[4, 4, 4, 5])
    estimates = CAUCHY.run(Workspace(padded))
    expected = [Outcome.OK, Outcome.OK, Outcome.UNRESOLVED, Outcome.NOT_APPLICABLE]
    assert estimates.outcomes.tolist() == expected
    alone = CAUCHY.run(Workspace(Batch.from_arrays(values[:2, :4], 0.5)))
    np.testing.assert_array_equal(estimates.estimate[:2], alone.estimate)
    assert alone.estimate[0] != alone.estimate[1]


def test_a_prior_far_from_zero_is_judged_at_the_true_value():
    def informed(values, uncertainties):
        # So strong a prior covers always or never. No guess can set a deterministic target.
        mu = deterministic("mu", 880 + 1e-3 * sample("z", dist.Normal()))
        sample("x", dist.Normal(mu, uncertainties), obs=values)

    method = model_method("informed/nuts", informed)
    scenario = {"name": "s", "uncertainties": TABLE.uncertainties.tolist(), "truth": [880, 0]}
    study = validation.simulate({"datasets": 8, "methods": [method], "scenario": scenario})
    assert study.summary["coverage"].tolist() == [1, 1, 0, 0]
    assert ["set the scenario's truth" in note for note in study.summary["note"]] == [0, 0, 1, 1]
    centred = Measurements([879.9, 880.1, 880.0, 880.05], TABLE.uncertainties)
    assert validation.audit(centred, [method], datasets=8).summary["bias"].abs().max() < 1


def test_one_table_gives_diagnostics_arviz_data_and_a_figure(tmp_path):
    def spread(values, uncertainties):
        mu, tau = sample("mu", dist.Normal(800, 1)), sample("lab/tau", dist.HalfNormal(0.01))
        sample("x", dist.Normal(mu, jnp.hypot(100 * uncertainties, tau)), obs=values)
        # One factor belongs to the prior, and one to each row's likelihood.
        factor("prior", -tau)
        factor("selection", -uncertainties)

    result = compare(TABLE, [model_method("mine/nuts", spread, sampler=LIGHT)]).results[0]
    weights = (100 * TABLE.uncertainties) ** -2
    sd = (1 + weights.sum()) ** -0.5
    mean = (800 + weights @ TABLE.values) * sd**2
    assert abs(float(result.details["mean"]) - mean) < 4 * sd / result.details["ess_bulk"] ** 0.5
    assert not result.details["badly_sampled"] and "lab/tau_high" in result.details
    assert "check that the priors are in the table's units" in result.warnings[0]

    posterior = pickle.loads(pickle.dumps(result.artifact))
    data = posterior.to_arviz()
    assert data["observed_data"]["x"].values.tolist() == TABLE.values.tolist()
    assert data["log_likelihood"]["study"].values.tolist() == ["a [1]", "b", "c", "a [4]"]
    expected = stats.norm.logpdf(TABLE.values, posterior.draws()[0, 0], weights**-0.5)
    expected -= TABLE.uncertainties
    np.testing.assert_allclose(data["log_likelihood"]["x"][0, 0], expected, rtol=1e-5)
    assert _arviz()[0].loo(data) is not None
    assert "lab/tau" in posterior._repr_html_()
    posterior.to_netcdf(tmp_path / "posterior.nc")
    assert len(posterior.figure().axes) == 4


def test_the_signature_chooses_the_columns():
    def everything(x, u, /, covariance, groups, *, dof, minus, plus, nu=4):
        seen.update(locals())

    seen, method = {}, model_method("all/nuts", everything)
    assert method.uses_correlations and method.uses_groups and method.uses_dof
    assert method.uses_both_sides and not CAUCHY.uses_both_sides
    assert not model_method("bare/nuts", lambda values: None).needs_uncertainties
    correlation = np.array([[1, 0.5], [0.5, 1]])
    batch = Batch.from_arrays(
        [100, 400], [20, 30], minus=[10, 20], plus=[30, 40], dof=[3, np.inf], groups="ba",
        correlation=correlation,
    )  # fmt: skip
    bound, columns = bind(method.compute, replace(batch, offset=Decimal(5000)))
    bound.call({name: column[0] for name, column in columns.items()})
    expected = {"x": [5100, 5400], "u": [20, 30], "minus": [10, 20], "plus": [30, 40], "nu": 4}
    expected |= {"dof": [3, 1e6], "groups": [0, 1], "covariance": [[400, 300], [300, 900]]}
    for name, value in expected.items():
        np.testing.assert_allclose(seen[name], value)
    assert "has none" in compare(TABLE, [method]).results[0].reason
    with pytest.raises(InputError, match="did you mean 'covariance'"):
        model_method("typo/nuts", lambda values, uncertainties, covariances: None)


def test_a_positional_argument_keeps_its_default_if_the_table_lacks_it():
    seen = []
    method = model_method(
        "bare/nuts", lambda values, uncertainties=7, /: seen.append(uncertainties)
    )
    bind(method.compute, Batch.from_table(Measurements([1.0, 2.0])))[0].call({"values": None})
    assert seen == [7]


def normal(name="mu", centre=0.0):
    return sample(name, dist.Normal(centre))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda x, u: 1 / 0, r"raised ZeroDivisionError at .*test_fitting.py, line \d+"),
        (lambda x, u: normal("mu", np.median(x)), "use jax.numpy"),
        (lambda x, u: sample("x", dist.Normal(normal(), u[:2]), obs=x), "raised .*Error"),
        (lambda x, u: sample("x", dist.Normal(normal("m"), u), obs=x), "no .* site 'mu'.* has m;"),
        (lambda x, u: sample("x", dist.Normal(normal("mu", u), u), obs=x), "must be one number"),
        (lambda x, u: sample("x", dist.Normal(normal(), u)), "never observes"),
        (lambda x, u: sample("x", dist.Normal(normal("mu", x[0])), obs=u), "never observes"),
        (lambda x, u: sample("x", dist.Normal(normal(), u), obs=x[:, None]), "counts each value"),
        (lambda x, u: sample("wild", dist.Bernoulli(0.1)), "discrete latent site 'wild'"),
        (lambda x, u: param("mu", 0.0), "give it a prior"),
    ],
)
def test_a_faulty_model_gets_one_clear_message(model, message):
    with pytest.raises(InputError, match=message) as refusal:
        compare(TABLE, [model_method("mine/nuts", model)])
    assert "mine/nuts" in str(refusal.value) and "\n" not in str(refusal.value)


def test_a_factor_counts_as_observing_the_values():
    method = model_method("mine/nuts", lambda x, u: factor("fit", -((x - normal()) ** 2).sum()))
    assert list(inspected(*bind(method.compute, Batch.from_table(TABLE))).observed) == ["fit"]
