"""The headline on the tables that break other methods."""

import pickle

import numpy as np
import pytest
from scipy import stats

import validation
from hierarchical.quadrature.robust import findings
from hierarchical.quadrature.robust.solution import robust_posterior
from klmodels import Batch, Component, Measurements
from klmodels.distributions import NormalMixture

HEADLINE = "bayes-robust/exact"
TYPO = Measurements(
    [10.1, 9.8, 10.0, 101, 10.2, 10.05, 9.9, 10.1],
    [0.1, 0.2, 0.1, 0.15, 0.3, 0.1, 0.2, 0.15],
    labels="ABCDEFGH",
)


def headline(table, **options):
    return validation.compare(table, HEADLINE, **options).headline


def with_shared(values, shared, own=0.01, **fields):
    parts = [Component("stat", own), Component("syst", shared, shared="all")]
    return Measurements(values, components=parts, **fields)


def test_a_slipped_decimal_is_named_and_discounted():
    comparison = validation.compare(TYPO, HEADLINE)
    result, (suspect,) = comparison.headline, comparison.to_dict()["suspects"]
    clean = headline(TYPO.select(np.arange(8) != 3))
    assert result.estimate == pytest.approx(10.03, abs=0.005)
    assert result.se == pytest.approx((result.high - result.low) / 2)
    assert result.se == pytest.approx(clean.se, rel=0.1)
    assert (suspect["label"], suspect["repair"]) == ("D", "dividing it by 10")
    assert suspect["probability"] > 0.999
    assert [suspect[f"{end}_without"] for end in clean.exact] == list(clean.exact.values())
    assert "'D'" in result.warnings[0]
    assert pickle.loads(pickle.dumps(comparison)).suspects == comparison.suspects


@pytest.mark.parametrize(
    ("value", "error", "repair"),
    [
        (-10.1, 0.1, "changing its sign"),
        (0.1012, 0.001, "multiplying it by 100"),
        (10040, 150, "dividing it by 1,000"),
        (37, 0.1, None),
    ],
)
def test_the_slip_is_named_only_if_it_fits(value, error, repair):
    table = Measurements(
        [50, 10, 10.1, value, 9.9, 10.05],
        [0.1, 0.1, 0.1, error, 0.1, 0.1],
        included=[False] + [True] * 5,
    )
    (suspect,) = validation.compare(table, HEADLINE).suspects
    assert (suspect.row, suspect.label, suspect.repair) == (3, "4", repair)


@pytest.mark.parametrize(("value", "repair"), [(104, "dividing it by 10"), (106, None)])
def test_no_slip_is_offered_that_leaves_the_row_out_of_line(value, repair):
    """The row's error, the consensus's and tau together come to about 0.16."""
    table = Measurements([10, 10.1, 9.9, 10, value], 0.1)
    (suspect,) = validation.compare(table, HEADLINE).suspects
    assert suspect.repair == repair


def test_no_factor_is_offered_for_a_logarithm():
    (suspect,) = validation.compare(TYPO.replace(log=True), HEADLINE).suspects
    assert suspect.repair is None


def test_a_long_table_names_no_row_that_chance_explains():
    # One honest table of 500 rows in twenty has a row 3.9 errors out.
    values = np.r_[stats.norm.ppf((np.arange(498) + 0.5) / 498), 3.9, 8]
    assert [s.row for s in validation.compare(Measurements(values, 1), HEADLINE).suspects] == [499]


def test_no_slip_is_offered_near_zero():
    (suspect,) = validation.compare(Measurements([0, 0.1, -0.1, 0, 9], 0.1), HEADLINE).suspects
    assert suspect.repair is None


@pytest.mark.parametrize("rows", [4, 5, 12])
def test_one_wild_row_of_any_size_or_precision_does_little(rows):
    random = np.random.default_rng(rows)
    errors = 10 ** random.uniform(-0.5, 0.5, (25, rows))
    values = errors * random.standard_normal(errors.shape)
    wild = random.choice([-1, 1], 25) * 10 ** random.uniform(1.7, 12, 25)
    found = []
    for arrays in (
        (values, errors),
        (np.c_[values, wild], np.c_[errors, 10 ** random.uniform(-6, 0.5, 25)]),
    ):
        batch = Batch.from_arrays(*arrays)
        points = robust_posterior(batch).location.quantile([0.15865, 0.5, 0.84135])
        found.append(batch.locations(points).T)
    (low, median, high), (new_low, new_median, new_high) = found
    assert np.all(np.abs(new_median - median) < (high - low) / 4)
    assert np.all(new_high - new_low < 1.5 * (high - low))


def test_honest_tables_seldom_have_a_suspect_or_a_warning():
    random = np.random.default_rng(0)
    results = [headline(Measurements(random.standard_normal(8), 1)) for _ in range(60)]
    assert sum(bool(result.warnings) for result in results) <= 3


@pytest.mark.parametrize("rows", [2, 3, 5, 21, 300])
@pytest.mark.parametrize("level", [0.6827, 0.95])
def test_identical_values_get_at_least_the_internal_interval(rows, level):
    result = headline(Measurements([7] * rows, 2), level=level)
    assert result.estimate == pytest.approx(7, abs=1e-6)
    assert result.high - result.low > 2 * stats.norm.ppf((1 + level) / 2) * 2 / rows**0.5


def test_a_shared_error_is_kept_whole_and_cancels_in_differences():
    values = [10.003, 9.995, 10.001, 10.006, 9.998, 10.294]
    plain = validation.compare(Measurements(values, 0.01), HEADLINE)
    shared = validation.compare(with_shared(values, 0.5), HEADLINE)
    assert shared.headline.se == pytest.approx(0.5, rel=1e-3)
    assert shared.headline.se > 0.5
    assert [s.label for s in shared.suspects] == [s.label for s in plain.suspects] == ["6"]
    first, second = (c.headline.details["degrees_of_equivalence"][-1] for c in (plain, shared))
    assert second["expanded"] == pytest.approx(first["expanded"], rel=0.05)
    assert second["difference"] == pytest.approx(first["difference"], abs=1e-4)


@pytest.mark.parametrize("sizes", [np.full(6, 50.0), np.linspace(4, 6, 6)])
def test_it_covers_under_a_declared_shared_error(sizes):
    covariance, count = np.outer(sizes, sizes) + np.eye(6), 200
    errors = np.sqrt(np.diag(covariance))
    values = np.random.default_rng(0).multivariate_normal(np.zeros(6), covariance, count)
    batch = Batch.from_arrays(values, errors, correlation=covariance / np.outer(errors, errors))
    needed = np.abs(2 * robust_posterior(batch).location.cdf(batch.standardise(0.0)) - 1)
    for level in (0.6827, 0.95):
        assert np.mean(needed < level) > level - 3 * np.sqrt(level * (1 - level) / count)


def test_a_new_true_value_is_less_sure_than_the_consensus():
    result = headline(Measurements([511.02, 510.91], [0.03, 0.05]))
    assert result.details["predictive_low"] < result.low
    assert result.details["predictive_high"] > result.high


def test_a_larger_upper_error_lets_the_truth_lie_higher():
    def estimate(minus, plus):
        parts = [Component("error", minus, plus)]
        return headline(Measurements([-1, 0, 1], components=parts)).estimate

    assert estimate(0.5, 2) > 0.5
    assert estimate(2, 0.5) == pytest.approx(-estimate(0.5, 2), rel=0.002)


def test_a_common_error_leaves_the_rows_their_own_two_sides():
    parts = [Component("stat", 0.8, 1.25), Component("syst", 2, shared="all")]
    shared, plain = (headline(Measurements([-1, 0, 1], components=c)) for c in (parts, parts[:1]))
    assert shared.details["tau"] == pytest.approx(plain.details["tau"], rel=0.02)
    assert shared.estimate == pytest.approx(plain.estimate, abs=0.02)


@pytest.mark.parametrize("gap", [1.5, 10, 1e4])
def test_two_clusters_are_reported(gap):
    values = np.tile([10, 10.1, 9.9, 10.05], 2) + np.repeat([0, gap], 4)
    assert any("two modes" in warning for warning in headline(Measurements(values, 0.1)).warnings)


def test_each_cluster_has_its_own_place_and_size():
    clusters = headline(Measurements([9, 1, 1.1, 9.1, 0.9], 0.1)).details["clusters"]
    assert [(float(each["location"]), each["rows"]) for each in clusters] == [
        (pytest.approx(1), 3),
        (pytest.approx(9.05), 2),
    ]


def test_each_peak_has_its_own_probability():
    found = findings.peaks(NormalMixture.of([[3, 1]], np.array([[0.0, 20.0]]), 1.0))
    assert np.ravel(found) == pytest.approx([0, 0.75, 20, 0.25])


def test_one_wild_row_is_no_cluster():
    values = [10.003, 9.995, 10.001, 100.06, 9.998, 9.996, 10.0, 10.01, 10.002]
    assert "clusters" not in headline(Measurements(values, 0.5)).details


def test_errors_shared_within_large_groups_are_not_shrunk():
    groups = np.arange(160) % 4
    values = np.random.default_rng(0).standard_normal(160) + groups
    parts = [Component("stat", 1), Component("syst", 2, shared="group")]
    internal = np.sqrt((2**2 + 1 / 40) / 4)
    batch = Batch.from_table(Measurements(values, components=parts, groups=groups))
    found = np.ptp(batch.widths(robust_posterior(batch).location.interval(0.6827))) / 2
    assert found == pytest.approx(internal, rel=0.003)


def test_two_rows_that_disagree_give_two_equal_modes():
    modes = headline(Measurements([1, 11], 0.1)).details["modes"]
    assert [float(mode["location"]) for mode in modes] == pytest.approx([1, 11], abs=0.05)
    assert [mode["probability"] for mode in modes] == pytest.approx([0.5, 0.5], abs=0.01)


def test_it_follows_a_change_of_unit_and_offset():
    moved = Measurements(TYPO.values * 3e-7 + 5, TYPO.uncertainties * 3e-7)
    first, second = headline(TYPO), headline(moved)
    assert (second.estimate - 5) / 3e-7 == pytest.approx(first.estimate, abs=1e-4 * first.se)
    assert second.se / 3e-7 == pytest.approx(first.se, rel=1e-4)


def test_what_it_cannot_serve_is_said():
    assert "degrees of freedom" in headline(TYPO.replace(dof=[4] * 8)).warnings[-1]
    parts = [Component("stat", 1, 2), Component("syst", 1, shared="group")]
    linked = Measurements([0, 1, 2, 1], components=parts, groups="aabb")
    assert any("symmetrised" in warning for warning in headline(linked).warnings)
    # Near 1e17, float64 has no numbers an error apart.
    (result,) = validation.compare(Measurements([0, 1, 1e17, 1e17 + 16], 1), HEADLINE)
    assert (result.status, result.estimate, result.low) == ("unresolved", None, None)
    assert "converge" in result.reason


def test_a_run_without_it_keeps_the_released_headline():
    assert validation.compare(TYPO, "bayes-mixed/exact").headline.method == "bayes-mixed/exact"
    assert validation.compare(TYPO, "mean/t").headline is None


def test_the_analyses_serve_it():
    posterior = headline(TYPO).artifact
    assert posterior.shrinkage()["shrinkage"]["D"] == pytest.approx(1)
    assert posterior.shrinkage()["median"]["D"] == pytest.approx(10.03, abs=0.02)
    frame = posterior.prior_sensitivity()
    assert frame["width_ratio"].iloc[-1] > 1.3 > 1 > frame["width_ratio"].iloc[-2]
    scores = posterior.to_arviz()["log_likelihood"]["value"].mean(("chain", "draw"))
    # Far out, a wild row's density is its share times Student's t of three times its error.
    share = 0.15 * (0.1 / 0.15) ** (np.log(8 / 5) / np.log(21 / 5))
    wild = np.log(share) + stats.t.logpdf(91, 0.5, scale=3 * np.hypot(0.15, 0.04))
    assert float(scores.sel(study="D")) == pytest.approx(wild, abs=0.05)
