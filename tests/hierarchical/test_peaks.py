"""Discrepant tables, whose posteriors have several peaks: the answer is right, or it is flagged."""

import re

import dense_posteriors as dense
import numpy as np
import pytest
from scipy import special, stats

import hierarchical
from hierarchical.sampling import peaks
from hierarchical.sampling.cross_check import CrossCheck, sampling_warnings
from hierarchical.sampling.diagnostics import diagnose, mcse_of_mean
from klmodels import Batch, Measurements
from validation import compare

PROBABILITIES = np.array([0.025, 0.15865, 0.5, 0.84135, 0.975])
VALUES = [10.1, 9.8, 10.0, 101, 10.2, 10.05, 9.9, 10.1]
ERRORS = [0.1, 0.2, 0.1, 0.15, 0.3, 0.1, 0.2, 0.15]
WITH_DOF = Measurements(VALUES, ERRORS, dof=[2, 4, 1, 3, 60, 9, 2, 5])
WITH_GROUPS = Measurements(VALUES, ERRORS, groups="aaabbbcc")


def discrepant(random, rows=6, dof=None):
    """One or two wild rows, or two clusters, from 10 to 3,000 errors away."""
    errors = np.resize([10.0, 15.0], rows)
    values, distance = random.normal(1000, errors), 10 ** random.uniform(2, 4.5)
    moved = random.permutation(rows)[: random.integers(1, rows // 2 + 1)]
    values[moved] += distance * (1 if random.random() < 0.7 else random.normal(size=len(moved)))
    return Measurements(
        values, errors, dof=dof, groups=random.permutation(list("ab" * (rows // 2)))
    )


def pulls(posterior, cdf):
    """The true probability below each reported quantile less the nominal, in MC errors."""
    draws = posterior.draws()
    points = np.quantile(draws, PROBABILITIES)
    errors = [mcse_of_mean((draws < point) * 1.0) for point in points]
    return (cdf(points) - PROBABILITIES) / errors


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("model", "table", "right"),
    [
        ("normal", WITH_DOF, [9.968, 10.030, 10.090]),
        ("grouped", WITH_GROUPS, [10.01, 21.39, 32.77]),
    ],
    ids=["dof", "groups"],
)
def test_one_wild_row_is_right_for_every_seed(model, table, right, seed):
    """The right quantiles are from an independent quadrature, and are rounded."""
    posterior = hierarchical.fit(table, model, seed=seed)
    assert not posterior.poor
    rounding, draws = 5e-4 if model == "normal" else 5e-3, posterior.draws()
    for point, probability in zip(right, PROBABILITIES[1:4], strict=True):
        error = 4 * mcse_of_mean((draws < point) * 1.0)
        assert np.mean(draws < point - rounding) - error < probability
        assert np.mean(draws < point + rounding) + error > probability


@pytest.mark.parametrize(
    ("model", "options"),
    [*((model, {}) for model in hierarchical.MODELS), ("normal", {"rows": 8, "dof": [2, 3] * 4})],
)
def test_a_family_of_discrepant_tables_is_right_or_flagged(model, options):
    random, flagged = np.random.default_rng(0), []
    # A fit of the skew model takes ten times as long as another's.
    for seed in range(2 if model == "skew" else 4):
        table = discrepant(random, **options)
        posterior = hierarchical.fit(table, model, seed=seed)
        flagged.append(posterior.poor)
        if not posterior.poor:
            # 170 comparisons in all, so one in a hundred seeds would fail by chance.
            assert np.abs(pulls(posterior, dense.cdf_of_mu(model, table))).max() < 4
    assert not all(flagged)


def test_chains_that_miss_the_main_peak_are_flagged_with_the_right_answer(monkeypatch):
    """Every chain is started in the peak where tau is large, which has a probability of 2e-7."""
    start = peaks.starting_points

    def misled(choice, data, found, chains):
        wrong = {"tau": np.array([300.0]), "sigma": data.uncertainties}
        return start(choice, data, [peaks.Exploration(wrong)], chains)

    monkeypatch.setattr(peaks, "starting_points", misled)
    result = compare(WITH_DOF, "bayes-normal/nuts").results[0]
    assert result.estimate > 15 and result.details["badly_sampled"]
    assert "more draws will not help" in result.warnings[0]
    advised = re.search(r"gives ([\d.]+) \[([\d.]+), ([\d.]+)\]", result.warnings[0]).groups()
    assert list(map(float, advised)) == pytest.approx([10.030, 9.968, 10.090], abs=0.0025)


def over_decades(count, rows):
    """Clusters of rows whose errors, and distances apart, span six decades."""
    random = np.random.default_rng(rows)
    sizes = 10 ** random.uniform(-3, 3, (count, 3))
    cluster = random.integers(0, 3, (count, rows))
    errors = np.take_along_axis(sizes, cluster, axis=1)
    scatter = np.take_along_axis(sizes * 10 ** random.uniform(0, 1, (count, 3)), cluster, axis=1)
    return random.normal(0, scatter), errors


def sums(values, variances):
    precision = np.sum(1 / variances, axis=-1)
    mean = np.sum(values / variances, axis=-1) / precision
    misfit = np.sum((values - mean[..., None]) ** 2 / variances + np.log(variances), axis=-1)
    return -(misfit + np.log(precision)) / 2, mean, precision**-0.5


@pytest.mark.parametrize(("count", "rows"), [(150, 6), (60, 40)])
def test_the_normal_quadrature_misses_no_peak(count, rows):
    values, errors = over_decades(count, rows)
    batch = Batch.from_arrays(values, errors)
    points = batch.locations(hierarchical.exact_posterior(batch).location.quantile(PROBABILITIES))
    tau, several = np.exp(np.arange(-22, 22, 0.02)), 0
    for x, u, reported in zip(values, errors, points, strict=True):
        log_density, means, sds = sums(x, u**2 + tau[:, None] ** 2)
        weights = special.softmax(log_density + np.log(tau / (np.median(u) ** 2 + tau**2)))
        tops = (weights[1:-1] > weights[:-2]) & (weights[1:-1] > weights[2:])
        several += np.sum(tops & (weights[1:-1] > 1e-3 * weights.max())) > 1
        below = special.ndtr((reported[:, None] - means) / sds) @ weights
        assert below == pytest.approx(PROBABILITIES, abs=1e-4)
    assert several


@pytest.mark.parametrize(("count", "rows"), [(25, 6), (8, 40)])
def test_the_mixed_quadrature_misses_no_peak(count, rows):
    values, errors = over_decades(count, rows)
    batch = Batch.from_arrays(values, errors)
    points = batch.locations(hierarchical.mixed_posterior(batch).location.quantile(PROBABILITIES))
    edges = np.linspace(np.log(0.25), np.log(20), 101)
    log_s, tau = (edges[1:, None] + edges[:-1, None]) / 2, np.exp(np.arange(-20, 20, 0.1))
    for x, u, reported in zip(values, errors, points, strict=True):
        log_density, means, sds = sums(x, (np.exp(log_s) * u)[:, None] ** 2 + tau[:, None] ** 2)
        prior = tau / np.hypot(tau, np.median(u) / 2) / (1 + log_s**2)
        weights = special.softmax(log_density + np.log(prior))
        below = [np.sum(special.ndtr((point - means) / sds) * weights) for point in reported]
        assert below == pytest.approx(PROBABILITIES, abs=1e-3)


@pytest.mark.parametrize("far", [1e7, 1e11])
def test_a_row_a_million_errors_out_is_still_discounted(far):
    """So far out, the row's density is tau^4 times a constant, whatever mu is."""
    near, errors = [1000, 1010, 995, 1005, 1002], [10, 15] * 3
    posterior = hierarchical.fit(Measurements([*near, far], errors), "student")
    assert not posterior.poor
    mu, tau = posterior.draws()[0, 0], posterior.draws("tau")[0, 0]
    found = posterior.to_arviz()["log_likelihood"]["value"].values[0, 0, 5]
    assert found == pytest.approx(stats.t.logpdf(far, 4, mu, tau), abs=0.01)


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize(("missed", "word"), [(0, None), (0.004, "0.4% of"), (0.02, "badly")])
def test_a_small_peak_that_no_chain_visits_is_reported(side, missed, word):
    """The draws are exactly normal, and the quadrature has a further peak at 30 SDs."""
    nodes, draws = np.linspace(-40, 40, 801), np.random.default_rng(0).normal(size=(4, 2500))
    normal, far = (special.softmax(-((nodes - centre) ** 2) / 2) for centre in (0, 30 * side))
    margins = (peaks.Margin.of_cells(nodes, p) for p in (normal + missed * (far - normal), normal))
    check = CrossCheck.of(tuple(margins), draws.ravel(), np.exp(draws).ravel(), 10_000)
    fine = diagnose({"mu": draws[None]}, np.zeros((1, 4, 2500)), hierarchical.Sampler())
    found = sampling_warnings(fine, check, [draws], Batch.from_arrays([0.0, 2.0], 1.0))
    assert check.failed == (word == "badly")
    assert [word in text for text in found] == [True] * (word is not None)


def test_a_search_that_would_take_too_long_is_reported(monkeypatch):
    monkeypatch.setattr(peaks, "FOR_ONE_TABLE", peaks.Effort(densities=10, draws=400))
    posterior = hierarchical.fit(discrepant(np.random.default_rng(0)), "student")
    assert any("would take too long" in warning for warning in posterior.warnings)
