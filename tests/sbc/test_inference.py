"""Any algorithm gets the verdict that a closed form says it should."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import deterministic, factor, sample
from numpyro.infer.autoguide import AutoLaplaceApproximation, AutoNormal
from scipy import special, stats

from hierarchical import Sampler
from klmodels import InputError
from validation.methods.failures import MethodWarning
from validation.sbc import calibrate_model, plot_contraction

ORIGIN, UNIT = 6.674e-11, 1e-15
X = np.array([1, 1.05, 0.95, 1.1, 0.9])


def ridge():
    """A line in tiny units, whose two parameters have a posterior correlation of -0.996."""
    a, b = sample("a", dist.Normal(ORIGIN, 10 * UNIT)), sample("b", dist.Normal(0, 10 * UNIT))
    sample("y", dist.Normal(a + b * X, UNIT))


def test_mean_field_svi_fails_on_two_correlated_parameters_where_laplace_passes():
    run = partial(
        calibrate_model, ridge, "y", datasets=100, sampler=Sampler(2, 100, rhat_limit=1.1)
    )
    laplace, svi = run(inference="laplace"), run(inference="svi")
    assert laplace.calibrated and laplace.method == "ridge by laplace"
    assert {"a", "b"} <= set(svi.failures)
    assert laplace.badly_sampled == svi.badly_sampled == 0
    assert run(inference=AutoLaplaceApproximation).to_frame().equals(laplace.to_frame())

    # Laplace has the marginal variance, and a mean field the conditional one.
    design = np.column_stack([np.ones(5), X])
    precision = design.T @ design + np.eye(2) / 100
    left = [1 - result.quantities[0].contractions for result in (svi, laplace)]
    expected = 1 / precision[0, 0] / np.linalg.inv(precision)[0, 0]
    ratios = np.log(left[0] / left[1])
    assert ratios.mean() == pytest.approx(np.log(expected), abs=4 * stats.sem(ratios))


def normal(prior=2.0):
    mu = sample("mu", dist.Normal(0, prior))
    deterministic("square", mu**2)
    deterministic("constant", 3.0)
    sample("y", dist.Normal(mu).expand([3]))


def conjugate(key, observed, width=1.0, prior=2.0):
    variance = 1 / (prior**-2 + len(observed["y"]))
    noise = np.random.default_rng(key.tolist()).normal(size=400)
    return {"mu": variance * observed["y"].sum() + width * variance**0.5 * noise}


def test_an_exact_sampler_passes_and_fails_when_narrowed():
    exact = calibrate_model(normal, "y", inference=conjugate, datasets=500)
    assert [ranks.name for ranks in exact.quantities] == ["mu", "square", "log_likelihood"]
    assert exact.calibrated and exact.settings["inference"] == "conjugate"
    assert exact.threshold == pytest.approx(0.01 / 3)
    narrow = calibrate_model(normal, "y", inference=partial(conjugate, width=0.7), datasets=500)
    assert "mu" in narrow.failures and "not calibrated" in narrow._repr_html_()

    for result, width in ((exact, 1.0), (narrow, 0.7)):
        mu = result.quantities[0]
        assert mu.z_scores.std() == pytest.approx(1 / width, rel=4 / np.sqrt(2 * 500))
        # The squared width of the truths, from two quantiles, has the relative error 1.9 / sqrt(n).
        left = 1 - mu.record()["median_contraction"]
        assert left == pytest.approx(width**2 / 13, rel=4 * 1.9 / np.sqrt(500))
    points = plot_contraction(exact, "mu").collections[0].get_offsets()
    mu = exact.quantities[0]
    np.testing.assert_array_equal(points, np.column_stack([mu.contractions, mu.z_scores]))


def test_a_posterior_equal_to_the_prior_has_uniform_ranks_and_no_contraction():
    def prior(key, observed):
        return conjugate(key, {"y": np.empty(0)})

    result = calibrate_model(normal, "y", inference=prior, datasets=500)
    assert result.failures == ("log_likelihood",)
    assert abs(result.quantities[0].record()["median_contraction"]) < 4 * 1.9 / np.sqrt(500)


def test_a_blackjax_sampler():
    blackjax = pytest.importorskip("blackjax")

    @jax.jit
    def chain(key, observed):
        def log_density(mu):
            return -(mu**2) / 8 - jnp.sum((observed["y"] - mu) ** 2) / 2

        # A quarter of the posterior's period, so that the draws are near independent.
        hmc = blackjax.hmc(log_density, 0.22, jnp.ones(1), num_integration_steps=4)

        def step(state, key):
            state = hmc.step(key, state)[0]
            return state, state.position

        return {"mu": jax.lax.scan(step, hmc.init(0.0), jax.random.split(key, 450))[1][50:]}

    assert calibrate_model(normal, "y", inference=chain, datasets=250).calibrated


def coin():
    side = sample("side", dist.Bernoulli(0.3))
    sample("y", dist.Normal(jnp.array([0.0, 1.5])[side]))


def exact_coin(key, observed, prior=0.3):
    chance = special.expit(special.logit(prior) + 1.5 * observed["y"] - 1.5**2 / 2)
    return {"side": np.random.default_rng(key.tolist()).random((2, 100)) < chance}


@pytest.mark.parametrize("given", [None, {"y": 0.9}])
def test_a_discrete_parameter_is_ranked(given):
    def both(key, observed, prior=0.3):
        # Two values at once have the log-odds of their sum, less one more half square.
        return exact_coin(key, {"y": observed["y"].sum() - 0.75 * (observed["y"].size - 1)}, prior)

    run = partial(calibrate_model, coin, "y", datasets=250, given=given)
    right = run(inference=both)
    assert right.calibrated and right.quantities[0].name == "side"
    if given is None:
        assert "side" in run(inference=partial(both, prior=0.8)).failures
        with pytest.raises(InputError, match="'side' is discrete"):
            run(inference=lambda key, observed: {"side": np.full(199, 0.5)})


def flat(y=None):
    """No prior to draw from, a factor, and an effect for each row."""
    mu = sample("mu", dist.ImproperUniform(dist.constraints.real, (), ()))
    factor("pull", -((mu - 882) ** 2) / 2)
    effect = sample("effect", dist.Normal().expand([2]))
    sample("y", dist.Normal(mu + effect, 0.7), obs=y)


def test_posterior_sbc_counts_the_prior_once_and_shares_the_rows_effects():
    y = np.array([879.0, 880.5])
    result = calibrate_model(
        flat, "y", args=(y,), given={"y": y}, inference="laplace", datasets=250
    )
    assert result.calibrated and "calibrated around the given data" in result.verdict
    # The variance of mu falls from 1 / (1 + 2 / (1 + 0.49)) to that with half the errors' variance.
    left = 1 - result.quantities[0].record()["median_contraction"]
    assert left == pytest.approx((1 + 2 / 1.49) / (1 + 2 / 1.245), rel=4 * 1.9 / np.sqrt(250))


def test_posterior_sbc_catches_a_fault_that_lies_only_where_the_data_are():
    def wrong_far_out(key, observed):
        return conjugate(key, observed, width=0.5 if observed["y"].mean() > 6 else 1.0)

    run = partial(calibrate_model, normal, "y", datasets=250)
    assert run(inference=wrong_far_out).calibrated
    given = {"y": [8.0, 9.0, 7.5]}
    assert run(inference=conjugate, given=given).calibrated
    assert "mu" in run(inference=wrong_far_out, given=given).failures


def test_an_exception_is_one_data_sets_failure():
    def fussy(key, observed):
        assert observed["y"][0] < 2, "too large"
        return conjugate(key, observed)

    with pytest.warns(MethodWarning, match=r"(?s)first is number \d+: \{'y': \[[2-9].*too large"):
        result = calibrate_model(normal, "y", inference=fussy, datasets=250)
    failed, chance = result.quantities[0].failed, stats.norm.sf(2 / 5**0.5)
    assert abs(failed - 250 * chance) < 4 * np.sqrt(250 * chance * (1 - chance))
    assert not result.calibrated and f"{failed} of the data sets gave no rank" in result.verdict
    assert f"failed on {failed} of" in result.warnings[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inference": "svl"}, "did you mean 'svi'"),
        ({"inference": AutoNormal(normal)}, "not an instance"),
        ({"inference": lambda key, observed: 1 / 0}, r"ZeroDivisionError at .*test_inference"),
        ({"inference": lambda key, observed: np.zeros(199)}, "mapping from site names"),
        ({"inference": lambda key, observed: {"m": 0}}, "no draws of the site 'mu'"),
        ({"inference": lambda key, observed: {"mu": 0.0}}, r"shape \(draws\)"),
        ({"inference": lambda key, observed: {"mu": np.zeros(198)}}, "at least 199"),
        ({"given": {"x": 1.0}}, "each observed site to its data: y"),
        ({"given": {"y": [1.0, np.nan, 2.0]}}, "must be finite"),
        ({"given": {"y": [1.0, 2.0]}}, r"has the shape \(3,\), and its data have \(2,\)"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(InputError, match=message):
        calibrate_model(normal, "y", datasets=10, **options)


def test_the_refusal_of_a_factor_names_the_way_round_it():
    def pulled():
        factor("pull", -sample("y", dist.Normal(sample("mu", dist.Normal()))))

    with pytest.raises(InputError, match=r"'pull' is a numpyro\.factor.*fitted=.*given="):
        calibrate_model(pulled, "y")


def test_a_folder_refuses_a_priors_new_mean_in_tiny_units(tmp_path):
    def model(mean=ORIGIN):
        sample("y", dist.Normal(sample("mu", dist.Normal(mean, UNIT)), UNIT))

    run = partial(calibrate_model, model, "y", inference="laplace", datasets=16, out=tmp_path)
    assert run(fitted=model).to_dict() == run(fitted=model).to_dict()
    moved = partial(model, ORIGIN + 60 * UNIT)
    moved.__name__ = "model"
    with pytest.raises(InputError, match="now gives other results"):
        run(fitted=moved)


def test_a_folder_resumes_grows_and_refuses_changed_code(tmp_path):
    now, calls = {"prior": 2.0, "width": 1.0, "power": 1}, []

    def mine(key, observed):
        calls.append(key)
        return conjugate(key, observed, now["width"])

    run = partial(
        calibrate_model,
        lambda: normal(now["prior"]),
        "y",
        inference=mine,
        quantities={"q": lambda sites: sites["mu"] ** now["power"]},
    )
    run(datasets=16, out=tmp_path)
    calls.clear()
    grown = run(datasets=32, out=tmp_path)
    assert len(calls) == 16 + 16  # The check of the folder, and the new data sets.
    assert grown.to_dict() == run(datasets=32).to_dict()
    for name, value, message in [
        ("width", 0.95, "mine now gives other results"),
        ("prior", 2.01, "the model, its arguments or a test quantity has changed"),
        ("power", 3, "a test quantity has changed"),
    ]:
        with pytest.MonkeyPatch.context() as patch, pytest.raises(InputError, match=message):
            patch.setitem(now, name, value)
            run(datasets=32, out=tmp_path)
