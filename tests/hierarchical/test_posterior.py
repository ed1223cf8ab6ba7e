"""What a fitted table offers: units, study-level results, ArviZ, figures and the registry."""

import json
import pickle
import re
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hierarchical
from hierarchical.analysis.arviz_adapter import _arviz
from hierarchical.sampling.diagnostics import mcse_of_mean
from klmodels import Batch, InputError, Measurements
from klmodels.figures.style import to_bytes
from validation import compare
from validation.methods.bayesian import sampled_method


def run(method, table, **settings):
    return compare(table, [method], **settings).results[0]


@pytest.fixture(scope="module")
def grid(small):
    """Weights, tau, and mu's mean and SD given tau, for the normal model in the data's units."""
    batch = Batch.from_table(small)
    exact = hierarchical.exact_posterior(batch)
    location = exact.location
    tau, sds = batch.widths(exact.tau)[0], batch.widths(location.sds)[0]
    return location.weights[0], tau, batch.locations(location.means)[0], sds


@pytest.mark.parametrize("model", list(hierarchical.MODELS))
def test_a_change_of_unit(small, fitted, model, assert_cdf):
    tiny = small.replace(values=small.values * 1e-11, uncertainties=small.uncertainties * 1e-11)
    first, second = fitted(model).draws(), hierarchical.fit(tiny, model).draws() * 1e11
    assert not fitted(model).poor
    # Rounding sends the chains apart, so they agree as two runs do.
    for point in np.quantile(first, [0.16, 0.5, 0.84]):
        shares = [np.asarray(draws < point, dtype=float) for draws in (first, second)]
        error = np.hypot(*map(mcse_of_mean, shares))
        assert shares[0].mean() == pytest.approx(shares[1].mean(), abs=4 * error)


def test_digits_past_float64_are_kept_by_an_origin(small, fitted):
    shift = Decimal("4e20")
    posterior = hierarchical.fit(small.replace(values=[v + shift for v in small.exact_values]))
    moved = posterior.draws() + float(posterior.origin - shift)
    np.testing.assert_allclose(moved, fitted("normal").draws(), atol=1e-9)
    assert f"relative to {posterior.origin}" in repr(posterior)
    assert fitted("normal").origin == 0


def test_shrinkage(small, fitted, grid, assert_cdf):
    weights, tau, means, sds = grid
    value, error = small.values[5], small.uncertainties[5]
    pull = error**2 / (error**2 + tau**2)
    mean, sd = pull * means + (1 - pull) * value, np.hypot(pull * sds, tau * np.sqrt(pull))
    row = fitted("normal").shrinkage().loc["f"]
    at = row[["low", "median", "high"]].tolist()
    theta = fitted("normal").to_arviz()["posterior"]["theta"].sel(study="f").values
    assert_cdf(theta, at, [weights @ stats.norm.cdf(x, mean, sd) for x in at])
    sampled = error**2 / (error**2 + fitted("normal").draws("tau") ** 2)
    assert row["shrinkage"] == pytest.approx(weights @ pull, abs=4 * mcse_of_mean(sampled))


def test_degrees_of_equivalence_cover_a_row_left_out(small, fitted, grid):
    weights, tau, means, sds = grid
    random, size = np.random.default_rng(0), 400_000
    node = random.choice(len(weights), size, p=weights)
    repeats = random.normal(means[node], np.sqrt(sds**2 + tau**2 + 30.0**2)[node])
    halves = np.diff(np.quantile(repeats.reshape(40, -1), [0.025, 0.975], axis=1), axis=0)[0] / 2
    result = run("bayes-normal/exact", small)
    exact = result.details["degrees_of_equivalence"][-1]
    assert (exact["label"], exact["included"]) == ("left $^$", False)
    consensus = result.estimate
    assert exact["difference"] == pytest.approx(1200 - consensus)
    assert exact["expanded"] == pytest.approx(halves.mean(), abs=4 * stats.sem(halves))
    # One fit has as many draws as one of these 40 batches.
    sampled = fitted("normal").degrees_of_equivalence().iloc[-1]
    assert sampled["expanded"] == pytest.approx(exact["expanded"], abs=4 * halves.std())
    spreads = repeats.reshape(40, -1).std(axis=1)
    assert exact["uncertainty"] == pytest.approx(repeats.std(), abs=4 * stats.sem(spreads))


def test_the_predictive_check_of_a_common_factor_has_a_closed_form(fitted):
    """Given the factor k, a replicate's chi-square is k^2 times chi-square with n - 1 dof."""
    row = fitted("scale").predictive_check().statistics.loc["chi-square"]
    expected = stats.chi2.sf(row["observed"] / fitted("scale").draws("factor") ** 2, 5).mean()
    assert row["p_value"] == pytest.approx(expected, abs=4 * row["p_value_mcse"])


def test_an_outlier_shows_in_the_check_and_in_the_comparison(small):
    table = small.replace(values=[1000, 1010, 995, 1005, 1002, 2000, 0])
    fits = [hierarchical.fit(table, model) for model in ("normal", "student")]
    assert fits[0].predictive_check().statistics.loc["median pull", "p_value"] > 0.99
    ranking = hierarchical.compare_models(fits)
    assert ranking.index.tolist() == ["student", "normal"]
    assert ranking["elpd_diff"].iloc[0] == 0 > ranking["elpd_diff"].iloc[1]
    assert fits[0].loo().studies["refitted"].iloc[5]


def test_prior_sensitivity(tables, small):
    frame = hierarchical.prior_sensitivity(tables["two_discrepant"])
    assert len(frame) == 5 and frame["width_ratio"].iloc[0] == 1
    assert frame["width_ratio"].iloc[1] < 1 < frame["width_ratio"].iloc[2]
    assert np.isnan(frame["sd"].iloc[0])
    priors = ["half-cauchy:1", "half-cauchy:1000"]
    sampled = hierarchical.prior_sensitivity(small, "student", priors)
    assert sampled["tau"].iloc[0] < sampled["tau"].iloc[1]


def test_netcdf_round_trip(fitted, tmp_path):
    posterior, arviz = fitted("grouped"), _arviz()[0]
    posterior.to_netcdf(tmp_path / "fit.nc")
    read = arviz.from_netcdf(str(tmp_path / "fit.nc"), engine="h5netcdf")
    draws = read["posterior"]
    assert draws["study"].values.tolist() == ["$a_{", "<b>", "c [3]", "c [4]", "e", "f"]
    assert draws["group"].values.tolist() == ["bottle", "<beam>"]
    np.testing.assert_array_equal(draws["mu"].values, posterior.draws())
    assert draws.attrs["prior_tau"] == posterior.priors["tau"]
    assert read["posterior_predictive"]["value"].shape == (4, 2500, 6)
    assert read["observed_data"]["value"].values[0] == pytest.approx(1010)
    assert arviz.summary(read, var_names=["tau"])["r_hat"].astype(float).iloc[0] < 1.01
    with pytest.raises(InputError, match="cannot write"):
        posterior.to_netcdf(tmp_path / "missing" / "fit.nc")


def test_it_prints_and_pickles(fitted):
    posterior = pickle.loads(pickle.dumps(fitted("grouped")))
    assert posterior.interval(0.95) == fitted("grouped").interval(0.95)
    assert "half-Cauchy(13.5 $_$)" in repr(posterior) and "only 2 groups" in repr(posterior)
    assert "&lt;beam&gt;" in posterior._repr_html_() and "<beam>" not in posterior._repr_html_()


@pytest.mark.parametrize("name", ["posterior", "shrinkage", "predictive_check", "equivalence"])
def test_figures_draw_labels_that_look_like_formulas(fitted, name):
    ax = getattr(hierarchical, f"plot_{name}")(fitted("scale"))
    assert to_bytes(ax.figure, "svg")
    if name in ("shrinkage", "equivalence"):
        assert ax.get_yticklabels()[0].get_text() == "$a_{"


def test_the_registry_method_reports_groups_and_priors(small, fitted):
    result = run("bayes-grouped/nuts", small, seed=0)
    details = result.details
    json.dumps(details, default=lambda number: str(Decimal(number)), allow_nan=False)
    assert result.estimate == pytest.approx(fitted("grouped").location, rel=1e-12)
    assert result.se is None and details["mean"] is None
    assert [group["studies"] for group in details["groups"]] == [3, 3]
    assert details["contrasts"][0]["contrast"] == "<beam> - bottle"
    assert details["priors"]["tau_group"].startswith("half-Cauchy(13.5")
    assert len(details["degrees_of_equivalence"]) == 7
    assert not details["badly_sampled"] and isinstance(result.artifact, hierarchical.Posterior)


def test_a_poor_fit_is_flagged_everywhere(small):
    result = run("bayes-normal/nuts", small, warmup=10, draws=20)
    assert result.details["badly_sampled"]
    assert result.warnings[0].startswith("badly sampled")
    posterior = result.artifact
    assert "badly sampled" in repr(posterior) and "badly sampled" in posterior._repr_html_()
    assert "BADLY SAMPLED" in hierarchical.plot_posterior(posterior).get_title("left")
    assert posterior.to_arviz()["posterior"].attrs["badly_sampled"] == 1


@pytest.mark.parametrize(
    ("model", "table", "options", "reason"),
    [
        ("grouped", Measurements([1, 2], [1, 1]), {}, "no groups"),
        ("grouped", Measurements([1, 2], [1, 1], groups="aa"), {}, "only one group"),
        ("normal", Measurements([1, 2]), {}, "no uncertainties"),
        ("student", Measurements(range(1001), 1), {}, "limited to 1,000 rows"),
        ("scale", Measurements([1, 2], 1, correlation=np.eye(2)), {"asymmetric": True}, "combined"),
    ],
)
def test_what_a_model_cannot_serve(model, table, options, reason):
    result = run(f"bayes-{model}/nuts", table, **options)
    assert result.status == "not-applicable"
    assert reason in result.details["reason"]
    with pytest.raises(InputError, match=reason):
        hierarchical.fit(table, model, **options)


def test_bad_requests(small, fitted):
    normal = fitted("normal")
    other = hierarchical.fit(small.replace(values=small.values + 1))
    for request, message in (
        (lambda: hierarchical.fit(small, "studnet"), "did you mean 'student'"),
        (lambda: hierarchical.fit(small, "student", effect_dof=0), "effect_dof"),
        (lambda: hierarchical.fit(small, draws=2), "draws"),
        (lambda: hierarchical.fit(small, seed=-1), "seed"),
        (lambda: hierarchical.fit("data.csv"), "data.csv"),
        (lambda: normal.interval(95), "level"),
        (lambda: normal.predictive_interval(uncertainty=-1), "above zero"),
        (lambda: normal.contrasts(), "grouped model"),
        (lambda: hierarchical.prior_sensitivity(small, "scale", ["nist"]), "are fixed"),
        (lambda: hierarchical.compare_models({"a": normal, "b": other}), "different values"),
    ):
        with pytest.raises(InputError, match=message):
            request()


def test_a_model_under_a_second_name_is_the_same_model(small, fitted, monkeypatch):
    twin = replace(hierarchical.MODELS["student"], name="twin")
    monkeypatch.setitem(hierarchical.MODELS, "twin", twin)
    result, student = run(sampled_method(twin), small, seed=0), fitted("student")
    assert result.method == "bayes-twin/nuts" and result.references == twin.references
    assert result.artifact.predictive_interval(0.99) == student.predictive_interval(0.99)
    assert result.artifact.loo().elpd == student.loo().elpd
    assert result.artifact.equivalence_records() == student.equivalence_records()


def test_the_manuals_examples_run(capsys):
    text = (Path(__file__).parents[2] / "docs/hierarchical.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", text, flags=re.S | re.M)), {})
    printed = capsys.readouterr().out
    assert "bayes-student: 6 studies" in printed and "warning" not in printed
