"""A correct model is not blamed for the sampler's faults, nor a broken one given a verdict."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro import deterministic, factor, sample

from hierarchical.sampling.diagnostics import diagnose
from hierarchical.sampling.sampler import Sampler
from klmodels import InputError, Measurements
from validation import model_method
from validation.sbc import Calibration, Ranks, calibrate, calibrate_model
from validation.sbc.subject import thinned


def bounded():
    mu = sample("mu", dist.Normal(880, 500))  # So wide that most chains' guesses all miss.
    sample("y", dist.Uniform(mu - 1, mu + 1).expand([5]))


def test_a_likelihood_that_bounds_its_parameter_is_calibrated():
    result = calibrate_model(bounded, "y", datasets=60)
    assert result.calibrated, result.verdict
    assert result.quantities[0].usable == 60


def test_the_diagonal_of_a_correlation_matrix_is_neither_ranked_nor_diagnosed():
    def model():
        sample("matrix", dist.LKJ(2, 2.0))
        sample("y", dist.Normal())

    def prior(key, observed):
        # The data say nothing, so the prior is the posterior. Its diagonal is rounded downwards.
        draws = np.full((2, 200, 2, 2), 1 - 1e-15)
        r = 2 * np.random.default_rng(key.tolist()).beta(2, 2, draws.shape[:2]) - 1
        draws[..., 0, 1] = draws[..., 1, 0] = r
        return {"matrix": draws}

    result = calibrate_model(model, "y", inference=prior, datasets=200)
    assert [r.name for r in result.quantities] == ["log_likelihood", "matrix[0,1]", "matrix[1,0]"]
    assert result.calibrated
    draws = {"matrix": prior(np.zeros(2, int), {})["matrix"][None]}
    limits = Sampler(rhat_limit=1.1, ess_limit=100)
    assert not diagnose(draws, np.zeros((1, 2, 200)), limits).poor[0]


def test_a_parameter_at_a_large_offset_is_still_ranked():
    def model():
        sample("y", dist.Normal(sample("mu", dist.Normal(1e14, 1)), 1))

    def folded(key, observed):
        """Every draw is put above the datum, which leaves its likelihood as it was."""
        y = observed["y"] - 1e14
        draws = np.random.default_rng(key.tolist()).normal(y / 2, 0.5**0.5, 199)
        return {"mu": 1e14 + y + abs(draws - y)}

    assert calibrate_model(model, "y", inference=folded, datasets=100).failures == ("mu",)


def plain(observed="y", shape=()):
    sample(observed, dist.Normal(sample("mu", dist.Normal().expand(shape)).sum()))


@pytest.mark.parametrize(
    ("model", "fitted", "message"),
    [
        (lambda: sample("y", dist.Normal(sample("mu", dist.Normal()) ** 0.5)), None, "NaN.*'y'"),
        (plain, lambda: plain("x"), "no sample site 'y'"),
        (plain, lambda: sample("y", dist.Normal(sample("m", dist.Normal()))), "no site 'mu'"),
        (plain, lambda: plain(shape=(2,)), "has the shape"),
        (plain, lambda: [][0], "the fitted model raised IndexError"),
        (lambda: [][0], None, "the model raised IndexError"),
    ],
)
def test_a_broken_model_is_an_input_error(model, fitted, message):
    with pytest.raises(InputError, match=message):
        calibrate_model(model, "y", fitted=fitted, datasets=20)


def test_a_scale_that_can_be_negative_is_an_input_error():
    def model():
        sample("y", dist.Normal(0, sample("s", dist.Normal())))

    with pytest.raises(InputError, match="log_likelihood is NaN at the true parameters"):
        calibrate_model(model, "y", inference=lambda *_: {"s": np.ones(199)}, datasets=20)


@pytest.mark.parametrize(
    ("poor", "inference", "hedge"),
    [(2, "nuts", None), (3, "nuts", "the sampler"), (3, "svi", "the optimiser")],
)
def test_a_failing_verdict_names_poor_fits(poor, inference, hedge):
    lowest = (Ranks.of("mu", np.zeros(50, int)),)
    result = Calibration("it", 50, 0.01, lowest, (), poor, {"inference": inference})
    assert f"may lie with {hedge}" in result.verdict if hedge else "may lie" not in result.verdict
    assert f"{poor} of 50 fits" in repr(result) and "no rank" not in result.verdict


def test_the_ranked_draws_are_spread_over_every_chain():
    kept = thinned(np.arange(1600).reshape(1, 2, 800))[0]
    assert (kept[0], kept[-1], set(np.diff(kept))) == (0, 1599, {8, 9})
    assert thinned(np.ones((3, 2, 100, 4, 5))).shape == (3, 199, 4, 5)


def lab(values, uncertainties):
    mu = sample("level", dist.Normal(880, 2))
    deterministic("mu", mu[None])
    sample("x", dist.Normal(mu, uncertainties), obs=values)


@pytest.mark.parametrize(("role", "rows"), [("design", {2}), ("given", {2, 4})])
def test_a_methods_own_function_gets_tables_in_their_units(role, rows):
    seen = set()

    def conjugate(key, observed):
        seen.add(len(observed["values"]))
        weights = np.append(observed["uncertainties"], 2.0) ** -2
        mean = np.append(observed["x"], 880) @ weights / weights.sum()
        return {
            "level": np.random.default_rng(key.tolist()).normal(mean, weights.sum() ** -0.5, 199)
        }

    method, table = (
        model_method("lab/own", lab, inference=conjugate),
        Measurements([879, 882], [1, 3]),
    )
    result = calibrate(method, datasets=100, compare="weighted/internal", **{role: table})
    assert result.calibrated and seen == rows
    assert [ranks.name for ranks in result.quantities] == ["level", "mu", "log_likelihood"]
    if role == "design":
        # The prior is wide, so the weighted mean's own interval is right too.
        assert result.comparisons[0].p_value > result.alpha


def by_factor(values):
    factor("x", -((values - sample("mu", dist.Normal())) ** 2).sum())


def in_a_list(values):
    sample("x", dist.Normal(sample("mu", dist.Normal().expand([1]))), obs=values)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (by_factor, {}, "must pass its values whole"),
        (in_a_list, {}, "must be a scalar"),
        (lab, {"fault": "narrow"}, "is your own model"),
        (lab, {"tau_prior": "nist"}, "is your own model"),
        (lab, {"asymmetric": True}, "is your own model"),
        (lab, {"effect_dof": 3}, "is your own model"),
    ],
)
def test_what_a_methods_model_cannot_do_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(model_method("mine/nuts", model), **options)


def test_names_that_are_missing_or_taken_are_refused():
    with pytest.raises(InputError, match="at least one observed site"):
        calibrate_model(plain, [])
    with pytest.raises(InputError, match="'mu' exists already"):
        calibrate_model(plain, "y", quantities={"mu": lambda sites: 0})
