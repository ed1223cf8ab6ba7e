"""What a posterior makes of draws that are given, in a table whose unit and origin are its own."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import hierarchical
from hierarchical import Posterior, Sampler
from hierarchical.models.choice import ModelChoice
from hierarchical.sampling import diagnostics
from hierarchical.sampling.batched import BatchPosterior
from hierarchical.sampling.driver import Chains
from klmodels import Batch, Component, Measurements

TABLE = Measurements(
    [900.0, 1010.0, 1031.0, 995.0, 1052.0],
    [40.0, 10.0, 20.0, 15.0, 12.0],
    dof=[4, 3, None, 9, 5],
    included=[False] + [True] * 4,
)


def given(batch, **sites):
    diverging = np.zeros(sites["mu"].shape)
    diverging[0, 1, 2] = 1
    others = dict.fromkeys(["num_steps", "accept_prob", "energy"], diverging + 3)
    chains = Chains(sites, {"diverging": diverging, **others})
    return BatchPosterior(
        ModelChoice.of("normal"), batch, chains, chains.diagnose(["mu"], Sampler())
    )


@pytest.fixture(scope="module")
def posterior():
    """Every draw has mu = 1020 +- 10, tau = 7, and true errors of 30, 99, 50 and 60."""
    batch, ones = Batch.from_table(TABLE), np.ones((1, 2, 10))
    assert batch.unit == 10
    mu = batch.standardise(1020) + ones * np.resize([-1, 1], 10)
    fitted = given(batch, mu=mu, tau=0.7 * ones, sigma=ones[..., None] * [3, 9.9, 5, 6])
    return Posterior(TABLE, fitted, 0)


def test_a_repeat_has_the_true_error_of_its_own_row_or_else_the_quoted_one(posterior):
    frame = posterior.degrees_of_equivalence()
    assert frame["difference"].tolist() == pytest.approx([-120, -10, 11, -25, 32])
    sds = np.hypot([40, 30, 20, 50, 60], 7)
    assert frame["uncertainty"].tolist() == pytest.approx(np.hypot(sds, 10))
    below = stats.norm.cdf(frame["expanded"], [[-10], [10]], sds).mean(axis=0)
    assert below == pytest.approx(0.975)
    assert posterior.draws("sigma")[0, 0] == pytest.approx([30, 20, 50, 60])
    assert (posterior.sd, posterior.scale) == pytest.approx((10 * (20 / 19) ** 0.5, 7))


def test_the_export_marks_divergences_and_has_densities_per_unit_of_the_table(posterior):
    built = posterior.to_arviz()
    assert np.argwhere(built["sample_stats"]["diverging"].values).tolist() == [[1, 2]]
    found = built["log_likelihood"]["value"].values[0, :2, 1]
    assert found == pytest.approx(stats.norm.logpdf(1031, [1010, 1030], np.hypot(20, 7)))


def test_each_data_set_has_its_own_weights_prediction_and_line_in_a_notebook():
    batch = Batch.from_arrays([[0.0, 1.0, 2.0], [10.0, 11.0, 12.0]], 1.0)
    mu = np.array([np.arange(20.0), -np.arange(20.0)]).reshape(2, 2, 10)
    fitted = given(batch, mu=mu, tau=np.full(mu.shape, 2.0))
    assert fitted.weighted_sites()[0].tolist() == [[0.05] * 20] * 2
    assert fitted.predict([3.0, 5.0]).variance == pytest.approx(399 / 12 + 4 + np.array([9, 25]))
    assert "<td>10.5</td>" in fitted._repr_html_() and "<td>1.5</td>" in fitted._repr_html_()


@pytest.mark.parametrize("numbers", [2**20, 150])
def test_a_site_is_as_bad_as_its_worst_element_in_each_data_set(monkeypatch, numbers):
    monkeypatch.setattr(diagnostics, "_NUMBERS", numbers)
    draws = np.random.default_rng(0).normal(size=(2, 2, 50, 3, 2))
    draws[1, 0, :, 2, 1] += 3
    found = diagnostics.diagnose({"rows": draws}, np.zeros((2, 2, 50)), Sampler())
    for dataset, site in enumerate(draws):
        each = [diagnostics.measures(site[..., i, j]) for i, j in np.ndindex(3, 2)]
        for name, worst in (("rhat", max), ("ess_bulk", min), ("ess_tail", min)):
            expected = worst(one[name] for one in each)
            assert getattr(found, name)["rows"][dataset] == pytest.approx(expected)


def test_chains_that_alternate_are_worth_at_most_n_log_n_draws():
    """As in Stan and ArviZ."""
    draws = np.resize([-1.0, 1.0], (4, 250))
    assert diagnostics.measures(draws + np.resize([0, 0, 0.1], (4, 250)))["ess_bulk"] <= 3000
    expected = draws.std(ddof=1) / (992 * np.log10(992)) ** 0.5
    assert diagnostics.mcse_of_mean(draws[:, :248]) == pytest.approx(expected, rel=1e-4)


def test_a_check_gives_the_monte_carlo_error_of_each_share():
    table = Measurements([0.0, 1.0, 3.0, 1.5], 1.0)
    frame = hierarchical.integrate(table).predictive_check().statistics
    binomial = np.sqrt(frame["p_value"] * (1 - frame["p_value"]) / 10_000)
    assert frame["p_value_mcse"].tolist() == pytest.approx(binomial.tolist(), rel=0.1)


def test_own_errors_are_those_that_the_components_declare():
    """The covariance alone would not tell them, since the shared errors differ in size."""
    parts = [Component("stat", [10.0, 20.0, 30.0]), Component("syst", [30, 70, 20], shared="all")]
    posterior = hierarchical.integrate(Measurements([0.0, 50.0, 90.0], components=parts))
    assert posterior.batch.widths([posterior.data.own])[0] == pytest.approx([10, 20, 30])


def test_a_refit_is_made_only_for_other_options():
    posterior = hierarchical.integrate(Measurements([0.0, 1.0, 3.0], 1.0))
    same = replace(posterior.specification)
    assert posterior.refitted(same) is posterior
    assert posterior.refitted(ModelChoice.of("normal", "half-normal:0.1")).scale < 0.1


def test_with_two_studies_a_degree_of_equivalence_has_no_standard_deviation():
    rows = hierarchical.integrate(Measurements([0.0, 1.0], 1.0)).equivalence_records()
    assert [row.uncertainty for row in rows] == [None, None] and rows[0].expanded > 1.96
