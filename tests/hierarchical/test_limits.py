"""Both sides of each limit at which a posterior speaks up, refuses, or stops listing."""

from dataclasses import replace

import numpy as np
import pytest

import hierarchical
import validation
from hierarchical import Sampler
from hierarchical.models.choice import ModelChoice
from hierarchical.models.data import Data
from hierarchical.sampling import driver, peaks
from hierarchical.sampling.cross_check import CrossCheck, Margin, sampling_warnings
from hierarchical.sampling.diagnostics import Diagnostics, constant, diagnose, mcse_of_mean
from hierarchical.sampling.sampler import LIGHT, THOROUGH, inference_name
from klmodels import Batch, InputError, Measurements
from klmodels.classical import doubted_posterior, landscape
from validation.methods import bayesian
from validation.methods.user.model_draws import checked_draws, evenly_spaced

PAIR = Batch.from_arrays([[1.0, 3.0]], 1.0)


def verdict(sampler=THOROUGH, rhat=1.0, ess=9000.0, divergences=0):
    rhat, ess = {"mu": np.array([rhat])}, {"mu": np.array([ess])}
    return Diagnostics(rhat, ess, ess, np.array([divergences]), sampler)


@pytest.mark.parametrize(("sampler", "rhat", "ess"), [(THOROUGH, 1.01, 400), (LIGHT, 1.05, 100)])
def test_chains_are_poor_at_the_limits_of_the_manual(sampler, rhat, ess):
    assert not verdict(sampler, rhat - 0.001, ess).poor[0]
    assert verdict(sampler, rhat, ess).problems() == [f"R-hat is {rhat:.3f} (limit {rhat})"]
    assert verdict(sampler, 1.0, ess - 1).problems() == [f"bulk ESS is {ess - 1} (limit {ess})"]


def chains(apart, memory):
    draws = np.random.default_rng(0).normal(size=(4, 200))
    for step in range(1, 200):
        draws[:, step] = memory * draws[:, step - 1] + (1 - memory**2) ** 0.5 * draws[:, step]
    return draws + apart * np.array([[0], [0], [1], [1]])


@pytest.mark.parametrize(
    ("found", "draws", "advice"),
    [
        (verdict(divergences=3), chains(0, 0), "divergences call for smaller steps"),
        (verdict(divergences=3, ess=9), chains(0, 0), "rerun it"),
        (verdict(rhat=1.05), chains(0.6, 0), "rerun it"),
        (verdict(rhat=1.2), chains(1.3, 0.4), "more than one peak"),
        (verdict(rhat=1.2), chains(1.3, 0.8), "rerun it"),
    ],
)
def test_the_advice_fits_the_trouble(found, draws, advice):
    (warning,) = sampling_warnings(found, None, [draws], PAIR)
    assert advice in warning and "quadrature of this model" not in warning


def test_a_quadratures_answer_is_quoted_to_its_nearer_end():
    batch = Batch.from_arrays([[100.0, 120.0]], 1.0)
    check = CrossCheck(0.5, 0.04, 0.0, 0.001, quantiles=(1.0, 0.9877, 3.0))
    (warning,) = sampling_warnings(verdict(), check, [], batch)
    assert warning.endswith("gives 110.00 [109.88, 130.00] at 68%")
    (warning,) = sampling_warnings(verdict(), replace(check, quantiles=(1, -1, 1.0123)), [], batch)
    assert warning.endswith("gives 110.00 [90.00, 110.12] at 68%")
    (warning,) = sampling_warnings(verdict(), replace(check, quantiles=(1, -1, 3)), [], batch)
    assert warning.endswith("gives 110 [90, 130] at 68%")


@pytest.mark.parametrize(("effective", "allowed"), [(400, 0.115), (np.nan, 2.015)])
def test_the_gap_between_draws_and_a_grid(effective, allowed):
    """The grid is uniform from 0 to 1, and the draws leave out a tenth below and a fifth above."""
    uniform = Margin(*[np.linspace(0, 1, 101)] * 2)
    draws, whole = np.linspace(0.101, 0.799, 1000), np.linspace(0, 1, 1000)
    for mu, log_scale in ((draws, whole), (whole, draws)):
        check = CrossCheck.of((uniform, uniform), mu, np.exp(log_scale), effective)
        assert (check.gap, check.unvisited, check.allowed) == pytest.approx((0.2, 0.3, allowed))
        assert check.quantiles == pytest.approx((0.5, 0.15865, 0.84135))
    # So few draws are expected to leave 2.5% unvisited.
    check = replace(check, gap=0.0)
    assert check.failed == (effective == 400) and not replace(check, unvisited=0.024).failed
    assert replace(check, unvisited=0.026).failed == (effective == 400)


def test_an_element_that_a_constraint_fixes_is_passed_over():
    draws = np.random.default_rng(0).normal(size=(1, 4, 500, 2))
    draws[..., 0] = 1 + 1e-15 * np.arange(4)[:, None]
    assert not diagnose({"matrix": draws}, np.zeros((1, 4, 500)), THOROUGH).poor[0]
    assert constant(1e6 + np.array([[0, 9e-8], [0, 12e-8]]), axis=1).tolist() == [True, False]
    assert mcse_of_mean(draws[0, ..., 1]) == pytest.approx(2000**-0.5, rel=0.1)
    assert mcse_of_mean(np.ones((2, 10))) == 0


@pytest.mark.parametrize(
    ("name", "least", "most"),
    [("chains", 1, 10**6), ("warmup", 10, 10**6), ("draws", 10, 10**6), ("max_tree_depth", 1, 15)],
)
def test_the_sizes_that_a_sampler_takes(name, least, most):
    for size, wrong in ((least, least - 1), (most, most + 1)):
        assert getattr(Sampler(**{name: size}), name) == size
        with pytest.raises(InputError, match=name):
            Sampler(**{name: wrong})


def test_what_a_sampler_refuses():
    for rate in (0, 1):
        with pytest.raises(InputError, match="between 0 and 1"):
            Sampler(target_accept=rate)

    class Guide:
        sample_posterior = __call__ = print

    assert inference_name(Guide) == "Guide"
    for wrong in (Guide(), 3):
        with pytest.raises(InputError, match="not an instance"):
            inference_name(wrong)


@pytest.mark.parametrize(
    ("schedule", "numbers", "datasets", "devices", "lanes"),
    [
        ("cpu", 50, 1, 1, 1),
        ("fused", 50, 2, 1, 16),
        ("gpu", 50, 8, 1, 16),
        ("gpu", 50, 9, 1, 32),
        ("gpu", 50, 25, 3, 32),
        ("gpu", 50, 10**5, 1, 4096),
        # 450 transitions of so many numbers fill a gigabyte three times, and not even once.
        ("gpu", 99_000, 100, 1, 3),
        ("cpu", 10**6, 100, 1, 1),
    ],
)
def test_the_lanes_of_a_call(schedule, numbers, datasets, devices, lanes):
    assert driver._lanes(schedule, numbers, datasets, LIGHT, devices) == lanes


def test_only_a_cpu_fuses_and_only_a_card_vectorises_unasked():
    on_cpu, on_card = (
        [driver._schedule(asked, cpu, fuse) for asked in ("auto", "cpu") for fuse in (True, False)]
        for cpu in (True, False)
    )
    assert (on_cpu, on_card) == (["fused", "cpu"] * 2, ["gpu", "gpu", "cpu", "cpu"])


@pytest.mark.parametrize(
    ("model", "pull", "checked", "placed"),
    [
        ("normal", 7.9, False, False),
        ("normal", 8.1, True, False),
        ("normal", 29, True, False),
        ("normal", 31, True, True),
        ("robust", 8.1, True, True),
        ("scale", 29, True, False),
        ("scale", 31, True, True),
    ],
)
def test_how_far_out_a_row_sets_off_the_search(model, pull, checked, placed):
    choice, batch = ModelChoice.of(model), Batch.from_arrays([-1, 0, 0, 1, 2 * pull], 2.0)
    found = peaks.explore(choice, batch, choice.data(batch).take(0), 0, peaks.Effort(1e7, 400))
    assert (found.margins is not None, bool(found.starts), found.searched) == (
        checked,
        placed,
        True,
    )


def test_a_pull_is_measured_from_the_median():
    """That lies midway between the two middle rows, and the batch is centred on the lower."""
    choice, batch = ModelChoice.of("normal"), Batch.from_arrays([0, 0, 6, 10.9], 1.0)
    assert peaks.explore(choice, batch, choice.data(batch).take(0), 0, None).margins is None


def test_a_grid_puts_nothing_beyond_the_cut_of_a_prior():
    choice, batch = ModelChoice.of("mixed"), Batch.from_arrays([-1, 0, 0, 1, 90], 1.0)
    data = choice.data(batch).take(0)
    data = data.replace(mu_prior=(0.0, 50.0), extra=data.extra | {"tau_cut": 10.0})
    starts = peaks.explore(choice, batch, data, 0, peaks.Effort(1e6, 400)).starts
    assert 5 < starts["tau"].max() < 10


@pytest.mark.parametrize(("most", "correlated"), [(1000, False), (60, True)])
def test_the_longest_table_for_nuts(most, correlated):
    fits, too_long = (
        ModelChoice.of("normal").obstacle(
            Batch.from_arrays(np.arange(rows), 1, correlation=np.eye(rows) if correlated else None)
        )
        for rows in (most, most + 1)
    )
    assert fits is None and f"limited to {most:,} {'correlated ' * correlated}rows" in too_long


@pytest.mark.parametrize(
    ("own", "half_width", "words"),
    [
        (0.51, 0.82, []),
        (0.51, 0.81, ["alone is ±8.6, to a 68% interval of ±8.1"]),
        (0.49, 2.0, ["does not cancel", "would give half-cauchy:4.9"]),
    ],
)
def test_when_a_shared_error_draws_a_caution(own, half_width, words):
    """The rows' errors are 1, in units of 10, and all that is not their own is common."""
    correlation = np.where(np.eye(2), 1, 1 - own**2)
    data = Data(np.zeros(2), np.ones(2), np.ones(2, bool), 1.0, correlation=correlation)
    data = data.replace(own=np.full(2, own), dof=np.ones(2))
    found = ModelChoice.of("normal").shared_error_cautions(data, half_width, 10.0)
    assert all(word in text for word, text in zip(words, found, strict=True))
    chosen = ModelChoice.of("normal", "half-cauchy:1")
    assert not list(chosen.shared_error_cautions(data.replace(dof=None), 2.0, 10.0))


def test_the_usual_other_priors():
    table = Measurements([0.0, 10.0, 30.0], 20.0)
    labels = hierarchical.integrate(table, tau_prior="half-normal:7").prior_sensitivity().index
    assert [label.split(",")[0] for label in labels] == [
        "half-normal(7)",
        *(f"half-Cauchy({scale})" for scale in (20, 4, 100)),
        "half-normal(20)",
        "half-Cauchy(14.83)",
    ]
    assert len(hierarchical.prior_sensitivity(table, priors="nist")) == 1
    with pytest.raises(InputError, match="at least one prior"):
        hierarchical.prior_sensitivity(table, priors=[])


def test_a_chosen_prior_on_tau_is_varied_by_a_model_that_takes_it():
    table = Measurements([1.0, 2.0, 4.0, 5.0], 1.0)
    for prior, method in ((None, "bayes-robust/exact"), ("half-normal:2", "bayes-normal/exact")):
        comparison = validation.compare(table, "bayes-robust/exact", tau_prior=prior)
        assert ("does not apply" in " ".join(comparison.headline.warnings)) == bool(prior)
        assert validation.prior_sensitivity(comparison).result.method == method


def test_a_sampler_that_failed_is_still_the_one_to_export():
    table = Measurements([1.0, 2.0, 4.0, 5.0], 1.0)
    comparison = validation.compare(table, "bayes-normal/exact,bayes-grouped/nuts")
    assert validation.posterior_result(comparison).method == "bayes-grouped/nuts"
    assert validation.posterior_result(validation.compare(table, "mean/t")).artifact.location > 0


def test_degrees_of_equivalence_are_for_tables_that_can_be_read(monkeypatch):
    monkeypatch.setattr(hierarchical.Posterior, "equivalence_records", lambda self: [])
    listed, made, refused = (
        validation.compare(Measurements(np.arange(rows) % 3, 1.0), "bayes-normal/exact")
        for rows in (200, 1000, 1001)
    )
    assert bayesian.listed_equivalences(listed.answer.artifact) is not None
    assert "degrees_of_equivalence" not in made.answer.details
    assert validation.degrees_of_equivalence(made).rows == []
    with pytest.raises(InputError, match=r"no equivalence table from bayes-normal.*at most 1,000"):
        validation.degrees_of_equivalence(refused)


def test_a_comparison_of_fits_needs_two_different_ones():
    fit = hierarchical.integrate(Measurements([1.0, 2.0, 4.0], 1.0))
    for fits, message in (([fit], "at least two"), ([fit, fit], "the same model")):
        with pytest.raises(InputError, match=message):
            hierarchical.compare_models(fits)


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ([1.0], "must return a mapping"),
        ({"theta": np.ones((6, 3))}, "no draws of the site 'mu'"),
        ({"mu": 1.0}, r"shape \(draws\)"),
        ({"mu": np.ones((1, 2, 3))}, r"shape \(draws\)"),
        ({"mu": ["a"] * 6}, "must give numbers"),
        ({"mu": np.ones(6), "theta": np.ones((6, 2))}, r"shape \(draws, 3\)"),
        ({"mu": np.ones(6), "theta": np.ones((7, 3))}, "the same number"),
        ({"mu": np.ones(5)}, "at least 6"),
    ],
)
def test_a_users_draws_are_checked(answer, message):
    shapes = {"mu": (), "theta": (3,)}
    with pytest.raises(InputError, match=message):
        checked_draws(print, answer, shapes, ["mu"], 6)
    right = checked_draws(print, {"mu": range(6), "theta": np.ones((2, 3, 3))}, shapes, ["mu"], 6)
    assert right["theta"].shape == (6, 3) and right["mu"][evenly_spaced(6, 2)].tolist() == [0, 5]


def test_a_summit_has_the_error_of_its_curvature():
    """At its own value, a sceptical row has the curvature 3 / u^2."""
    batch = Batch.from_arrays([7.0, 7.0], [1.0, 2.0])
    (summit,) = doubted_posterior(batch, "sceptical").summits()
    assert batch.widths([summit.curvature_error]) == pytest.approx([3.75**-0.5], rel=1e-5)
    assert (summit.probability, summit.height) == (1, 1)


def test_the_search_of_a_landscape_says_why_it_gave_up(monkeypatch):
    batch = Batch.from_arrays([[0, 1, 2], [0, 1e15, 1e15 + 1], [0, 1e4, 2e4]], 1.0)
    endings = doubted_posterior(batch, "sivia").ending.tolist()
    assert [landscape.Ending(each).reason[-16:] for each in endings] == ["", "double precision", ""]
    monkeypatch.setattr(landscape, "PANEL_CAP", 3)
    given_up = doubted_posterior(batch.take([2]), "sivia")
    assert "more detail" in landscape.Ending(given_up.ending[0]).reason
    assert np.isnan(
        [given_up.mean[0], given_up.cdf(np.zeros(1))[0], *given_up.interval(0.5)[0]]
    ).all()
