"""The robust model's quadrature against its definition on a dense grid, and against NUTS."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, stats

import hierarchical
import validation.sbc
from hierarchical.quadrature.robust.priors import constants_for
from hierarchical.quadrature.robust.solution import robust_posterior
from klmodels import Batch, Component, Measurements

HEADLINE = "bayes-robust/exact"
PROBABILITIES = np.array([0.00135, 0.025, 0.15865, 0.5, 0.84135, 0.975, 0.99865])


def by_definition(values, minus, plus, correlation=None):
    """The model of docs/headline.md, summed over every set of wild rows with SciPy's densities.

    Returns the CDF of mu, the CDF of tau, each row's probability of being wild, and the SD of mu.
    """
    values, minus, plus = (np.array(array, float) for array in (values, minus, plus))
    errors, rows = (minus + plus) / 2, len(values)
    share, dof, scale, hidden = constants_for(rows)
    own = errors
    if correlation is not None:
        covariance = correlation * np.outer(errors, errors)
        own = np.sqrt(errors**2 - (covariance - np.diag(errors**2)).max(axis=1))
    best, (least, second) = np.argmin(own), np.sort(own)[:2]
    steps = np.sinh(np.linspace(-11, 11, 221))
    centre = np.unique(values + own * steps[:, None])
    tau = least * np.exp(np.arange(-9, 14, 0.25))[:, None]
    gaps = [centre - value for value in values]
    weights, sds, wild_mass = np.zeros((2, len(tau), len(centre))), [0, 0], np.zeros(rows)
    for wild in map(np.array, itertools.product((False, True), repeat=rows)):
        finest = second if wild[best] else least
        density = np.prod(np.where(wild, share, 1 - share)) * np.gradient(centre) * tau
        density = density * stats.t.pdf(tau, dof, scale=scale * finest)
        for row in np.flatnonzero(wild):
            error = np.sqrt(own[row] ** 2 + 3**2 * (errors[row] ** 2 - own[row] ** 2))
            width = 3 * np.hypot(max(error, second), tau)
            density = density * stats.t.pdf(gaps[row], 0.5, scale=width)
        if correlation is None:
            for row in np.flatnonzero(~wild):
                low, high = np.hypot(minus[row], tau), np.hypot(plus[row], tau)
                side = np.where(gaps[row] > 0, high, low)
                density = density * stats.norm.pdf(gaps[row] / side) * 2 / (low + high)
        elif not wild.all():
            block, points = covariance[np.ix_(~wild, ~wild)], np.array(gaps)[~wild].T
            laws = (stats.multivariate_normal(cov=block + t**2 * np.eye(len(block))) for t in tau)
            density = density * np.array([law.pdf(points) for law in laws])
        weights[int(wild[best])] += density
        counted = np.where(np.arange(rows) == best, finest, own)
        sds[int(wild[best])] = hidden * np.sum(1 / (counted**2 + tau**2), axis=1) ** -0.5
        wild_mass += wild * density.sum()
    total, sds = weights.sum(), np.array(sds)[:, :, None]

    def mu_cdf(point):
        z = (point - centre) / sds
        return np.sum(weights * (0.95 * stats.norm.cdf(z) + 0.05 * stats.norm.cdf(z / 4))) / total

    by_tau, mean = weights.sum(axis=(0, 2)) / total, np.sum(weights * centre) / total
    return (
        mu_cdf,
        lambda t: np.interp(t, tau[:, 0], by_tau.cumsum() - by_tau / 2),
        wild_mass / total,
        np.sqrt(np.sum(weights * ((centre - mean) ** 2 + (0.95 + 0.05 * 4**2) * sds**2)) / total),
    )


PAIRS = np.array([[1, 0.7, 0, 0], [0.7, 1, 0, 0], [0, 0, 1, 0.4], [0, 0, 0.4, 1]])
TABLES = {
    "two rows": ([0, 1.5], [1, 2], [1, 2]),
    "two rows far apart": ([0, 80], [1, 1.5], [1, 1.5]),
    "one dominant row": ([0.3, -1, 2, 1], [0.003, 1, 1, 2], [0.003, 1, 1, 2]),
    "a doubtful precise row": ([4, -1, 0.5, 0], [0.01, 1, 1, 0.7], [0.01, 1, 1, 0.7]),
    "two clusters": ([0, 1, 60, 61], [1, 0.8, 1.1, 1], [1, 0.8, 1.1, 1]),
    "asymmetric errors": ([0, 2, -1], [0.4, 2, 1], [1.5, 0.7, 1.2]),
    "correlated pairs": ([0, 4, 0.5, -1], [1, 1.1, 0.8, 1], [1, 1.1, 0.8, 1], PAIRS),
}


@pytest.mark.parametrize("name", TABLES)
def test_it_matches_the_definition(name):
    values, minus, plus, *correlation = TABLES[name]
    mu_cdf, tau_cdf, wild, _ = by_definition(*TABLES[name])
    errors = np.add(minus, plus) / 2
    batch = Batch.from_arrays(
        values, errors, minus=minus, plus=plus, correlation=next(iter(correlation), None)
    )
    posterior = robust_posterior(batch)
    points = batch.locations(posterior.location.quantile(PROBABILITIES))[0]
    found = np.array([mu_cdf(point) for point in points])
    assert found == pytest.approx(PROBABILITIES, abs=0.002)
    assert [found[0], 1 - found[-1]] == pytest.approx([0.00135] * 2, rel=0.05)
    assert tau_cdf(batch.widths(posterior.scale)[0]) == pytest.approx(0.5, abs=0.005)
    assert posterior.grid().wild_probabilities[0] == pytest.approx(wild, abs=0.002)


def test_its_details_match_the_definition_at_another_level():
    values, errors = [0, 2, 0.5, -1, 30], [1, 1.1, 0.8, 1, 1]
    mu_cdf, tau_cdf, wild, sd = by_definition(values, errors, errors)
    result = validation.compare(Measurements(values, errors), HEADLINE, level=0.9).headline
    details, tails = result.details, pytest.approx([0.05, 0.95], abs=0.003)
    assert [mu_cdf(result.low), mu_cdf(result.high)] == tails
    assert [tau_cdf(details["tau_low"]), tau_cdf(details["tau_high"])] == tails
    assert details["expected_wild_rows"] == pytest.approx(wild.sum(), abs=0.005)
    assert details["posterior_sd"] == pytest.approx(sd, rel=0.02)
    low, high = (
        optimize.brentq(lambda x, p=p: mu_cdf(x) - p, -2, 2, xtol=1e-4) for p in (0.15865, 0.84135)
    )
    assert result.se == pytest.approx((high - low) / 2, rel=0.01)

    (suspect,), without = details["suspects"], by_definition(values[:4], errors[:4], errors[:4])[0]
    assert [without(float(suspect[f"{end}_without"])) for end in ("low", "high")] == tails
    three = validation.compare(Measurements(values[:3], errors[:3]), HEADLINE).headline
    assert three.details.get("posterior_sd") is None


def centre_by_definition(values, errors):
    """Nodes of the centre and its CDF, for a table whose two best rows are equally precise."""
    share, dof, scale, _ = constants_for(len(values))
    steps = errors.min() * np.sinh(np.linspace(-11, 11, 301))
    centre = np.unique([values[np.argmin(errors)] + steps, np.median(values) + steps])
    tau = errors.min() * np.exp(np.arange(-8, 12, 0.1))[:, None]
    logs = np.log(tau * np.gradient(centre)) + stats.t.logpdf(tau, dof, scale=scale * errors.min())
    for value, sd in zip(values, np.hypot.outer(errors, tau), strict=True):
        regular, wild = stats.norm.pdf(centre, value, sd), stats.t.pdf(centre, 0.5, value, 3 * sd)
        logs += np.log((1 - share) * regular + share * wild)
    mass = np.exp(logs - logs.max()).sum(axis=0)
    return centre, (mass.cumsum() - mass / 2) / mass.sum()


@pytest.mark.parametrize("spread", [0.0, 3.0])
def test_a_long_table_finds_the_peak_of_a_few_precise_rows(spread):
    """They lie between the quantiles that are scanned. With a spread, a second peak competes."""
    random = np.random.default_rng(0)
    errors = np.r_[np.full(4, 1e-3), np.ones(36)]
    values = np.r_[0.4 + 1e-3 * random.standard_normal(4), random.normal(0, 1 + spread, 36)]
    batch, (centre, below) = Batch.from_arrays(values, errors), centre_by_definition(values, errors)
    draws = robust_posterior(batch).sample(40_000, random)["centre"]
    chances = PROBABILITIES[1:-1]
    found = np.mean(np.interp(chances, below, centre) > batch.locations(draws).T, axis=0)
    assert np.all(np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / draws.size))


def test_a_first_grid_that_is_too_coarse_is_refined(monkeypatch):
    batch = Batch.from_arrays([0.0, 3.0, 1.0, -2.0, 4.0, 0.5], [1, 1.5, 1, 2, 1.2, 0.4])
    points = robust_posterior(batch).location.quantile(PROBABILITIES)[0]
    monkeypatch.setattr("hierarchical.quadrature.robust.grid._CENTRE_STEP", 2.0)
    coarse = robust_posterior(batch).location
    found = [coarse.cdf(np.array([point]))[0] for point in points]
    assert found == pytest.approx(PROBABILITIES, abs=0.015)


@pytest.mark.parametrize(("within", "shifts"), [(0.6, (40, 4)), (0.99, (0, 0.8))])
def test_a_long_correlated_table_agrees_with_the_sum_over_every_set(monkeypatch, within, shifts):
    """In the second case, a row is out of line only with its own group."""
    groups = np.arange(10) % 3
    correlation = np.where(np.eye(10), 1, within * np.equal.outer(groups, groups))
    values = np.random.default_rng(0).multivariate_normal(np.zeros(10), correlation)
    values[[3, 7]] += shifts
    batch = Batch.from_arrays(values, 1.0, correlation=correlation)
    some = robust_posterior(batch)
    monkeypatch.setattr("hierarchical.quadrature.robust.grid.EVERY_SET_ROWS", 10)
    every = robust_posterior(batch)
    assert len(every.grid().density.sets.wild) == 1024
    points = some.location.quantile(PROBABILITIES[1:-1])[0]
    found = [every.location.cdf(np.array([point]))[0] for point in points]
    assert found == pytest.approx(PROBABILITIES[1:-1], abs=0.015)
    chances = [each.grid().wild_probabilities[0, 7] for each in (some, every)]
    assert chances[0] == pytest.approx(chances[1], abs=0.1)


def test_a_data_set_gets_the_same_answer_alone_and_padded():
    alone = Batch.from_arrays([1.0, 3.0, 2.5], [0.5, 1.0, 0.7])
    both = Batch.from_arrays([[1, 3, 2.5, 0], [0, 9, 4, 70]], [0.5, 1, 0.7, 2], counts=[3, 4])
    first, second = (
        b.locations(robust_posterior(b).location.interval(0.95)) for b in (alone, both)
    )
    assert first[0] == pytest.approx(second[0], rel=1e-9)


@pytest.mark.parametrize("error", [0.0, 0.01, 2.0])
def test_a_new_study_falls_where_draws_from_the_model_do(error):
    batch = Batch.from_arrays([0.0, 1.0, 0.5, -1.0, 1.5], [1, 1.5, 1, 2, 1.2])
    posterior, random, size = robust_posterior(batch), np.random.default_rng(0), 40_000
    draws, second_finest = posterior.sample(size, random), 1 / batch.unit[0]
    tau, chances = draws["tau"][0], PROBABILITIES[1:-1]
    regular = np.hypot(error, tau) * random.standard_normal(size)
    wild = 3 * np.hypot(max(error, second_finest), tau) * random.standard_t(0.5, size)
    is_wild = random.random(size) < constants_for(5).wild_share
    result = draws["centre"][0] + np.where(is_wild, wild, regular)
    # An error of 0 asks for the study's true value.
    new = result if error else draws["mu"][0] + regular
    found = np.mean(new[:, None] < posterior.predict(error).quantile(chances), axis=0)
    assert np.all(np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / size))


def test_draws_of_the_consensus_have_the_declared_common_error():
    parts = [Component("stat", 1), Component("syst", 1.5, shared="all")]
    posterior = robust_posterior(Batch.from_table(Measurements([0, 3, 1, -2], components=parts)))
    chances, size = PROBABILITIES[1:-1], 40_000
    draws = posterior.sample(size, np.random.default_rng(0))["mu"][0]
    found = np.mean(draws[:, None] < posterior.location.quantile(chances), axis=0)
    assert np.all(np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / size))


def test_the_priors_are_those_of_the_manual():
    page = (Path(__file__).parents[2] / "docs/headline.md").read_text(encoding="utf-8")
    printed = re.findall(r"\| ([\d.]+)%? \| ([\d.]+)%? \| ([\d.]+)%? \|$", page, re.M)
    for rows, column in zip((2, 5, 21), np.array(printed, float).T, strict=True):
        assert constants_for(rows) == pytest.approx(column * [0.01, 1, 1, 1])


def test_honest_rows_get_the_widths_of_the_manual():
    page = (Path(__file__).parents[2] / "docs/headline.md").read_text(encoding="utf-8")
    printed = np.array(re.findall(r"([\d.]+)×", page), float).reshape(2, -1)
    for rows, column in zip((2, 3, 5, 8, 21), printed.T, strict=True):
        batch = Batch.from_arrays(np.random.default_rng(1).standard_normal((200, rows)), 1.0)
        location = robust_posterior(batch).location
        for level, width in zip((0.6827, 0.95), column, strict=True):
            internal = 2 * stats.norm.ppf((1 + level) / 2) / rows**0.5
            ratios = np.ptp(batch.widths(location.interval(level)), axis=1) / internal
            # The median is within the printed figure's rounding and error, and its own.
            low, high = np.quantile(ratios, 0.5 + np.array([-4, 4]) * 0.5 / 200**0.5)
            assert low - 0.01 < width < high + 0.01


@pytest.mark.parametrize("shared", ["all", "group"])
def test_nuts_agrees(shared):
    stat = Component(
        "stat", [1, 0.5, 1, 1.5, 0.8], [1, 0.5, 1, 1.5, 0.8 if shared == "group" else 1.4]
    )
    table = Measurements(
        [0.4, -0.5, 2.5, 30, 1.0],
        components=[stat, Component("syst", 0.7, shared=shared)],
        groups="aabbc",
    )
    sampled = hierarchical.fit(table, "robust", warmup=400, draws=1500)
    assert not sampled.poor
    exact, chances = hierarchical.integrate(table, "robust").fitted, PROBABILITIES[1:-1]
    least = sampled.summary()[["ess_bulk", "ess_tail"]].min(axis=None)
    for error in (0.0, 1.0):
        ends = exact.predict(error).quantile(chances)[0]
        found = [sampled.fitted.predict(error).cdf(np.array([end]))[0] for end in ends]
        assert np.all(np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / least))
    points = {"mu": exact.location.quantile(chances), "tau": exact.solution.tau_quantile(chances)}
    for site, quantiles in points.items():
        found = np.mean(sampled.fitted.pooled(site)[0, :, None] < quantiles, axis=0)
        effective = sampled.summary().loc[site, ["ess_bulk", "ess_tail"]].min()
        assert np.all(np.abs(found - chances) < 4 * np.sqrt(chances * (1 - chances) / effective))


def test_it_passes_calibration():
    assert validation.sbc.calibrate(HEADLINE, datasets=100, compare=()).calibrated
