"""What the classical methods report beside their estimates, and when they warn."""

from decimal import Decimal

import numpy as np
import pytest
from fields.evaluator_tables import asymmetric, only, run
from scipy import optimize, stats

from klmodels import Batch, Component, InputError, Measurements, classical, limits
from klmodels.classical.metrology.draws import blocks
from validation import Workspace, compare, methods_available
from validation.methods.blue import CorrelationScan, Sources, scan_correlations
from validation.methods.metrology import Decision, Verdict
from validation.methods.nuclear import Adjustments, Evaluation, Limitation
from validation.methods.registry import resolve

VALUES = np.array([10.2, 14.9, 9.1, 10.9, 6.4, 11.5, 12.0])
ERRORS = np.array([0.3, 0.9, 0.5, 0.8, 1.1, 0.6, 1.4])
FIELDS = ("Nuclear data", "Metrology", "Particle physics", "Random effects", "Weighted mean")
# The power of the unit that each entry has, where it has any. A location is a Decimal.
WIDTHS = """minus plus tau_low tau_high mcse_estimate mcse_low mcse_high internal_se smallest_input
    quoted used strict_se plain_se curvature_error uncertainty statistical systematic"""
POWERS = dict.fromkeys(WIDTHS.split(), 1) | {"tau2": 2}


def numbers(item, key=""):
    if isinstance(item, dict | list):
        pairs = item.items() if isinstance(item, dict) else ((key, each) for each in item)
        return [found for name, each in pairs for found in numbers(each, name)]
    power = 1 if isinstance(item, Decimal) else POWERS.get(key, 0)
    return [(key, float(item), power)] if isinstance(item, Decimal | int | float) else []


def test_every_detail_follows_a_change_of_unit():
    methods = [m for m in methods_available() if m.family in FIELDS and not m.samples]

    def compared(unit):
        own = Component("stat", unit * ERRORS, 1.1 * unit * ERRORS)
        table = Measurements(unit * VALUES, components=[own, Component("syst", unit * 0.2)])
        return compare(table, methods, replicates=100)

    for plain, scaled in zip(compared(1), compared(37), strict=True):
        for (key, number, power), (_, found, _) in zip(
            numbers(plain.details), numbers(scaled.details), strict=True
        ):
            assert found == pytest.approx(number * 37**power, rel=1e-4), (plain.method, key)


def test_the_misfit_of_the_weighted_mean_and_its_birge_ratio():
    # The mean is 1, and the pulls are -1, -1 and 2.
    table = Measurements([0, 0, 3], 1.0)
    expected = {"chi_square": 6, "dof": 2, "birge_factor": 3**0.5}
    assert only(table, "weighted/birge").details == pytest.approx(expected)
    assert only(Measurements([0, 0, 300], 100.0), "gls/birge").scale == pytest.approx(3**0.5)
    assert classical.birge_ratio([8.0, 5.0], [1, 0]).tolist() == [8**0.5, 1]


@pytest.mark.parametrize("method", ["dl/wald", "reml/wald", "pmm/wald"])
def test_tau_is_reported_and_counted_where_it_is_zero(method):
    # With equal errors, every estimate of tau^2 is the sample variance less the quoted one.
    batch = Batch.from_arrays([[0, 30, 60], [0, 3, 6]], 10.0)
    assert run(method, batch).rates["zero_scale"].tolist() == [False, True]
    for values, tau2 in (([0, 30, 60], 800), ([0, 3, 6], 0)):
        details = only(Measurements(values, 10.0), method).details
        assert details["tau2"] == pytest.approx(tau2)
        assert details.get("tau_at_zero", tau2 == 0) == (tau2 == 0)


def test_the_pdgs_standard_error_is_the_mean_of_its_two_sides():
    result = only(asymmetric([5, 5], 3.0, 5.0), "pdg/scaled")
    assert result.se == pytest.approx(4 / 2**0.5)
    assert "fixed_points" not in result.details


def test_the_pdgs_other_resting_point_is_the_one_named():
    result = only(asymmetric([100, 150], [0.2, 10], [4, 10]), "pdg/scaled")
    near, far = map(float, result.details["fixed_points"])
    assert result.estimate == pytest.approx(far)
    named = result.warnings[0].partition("itself at ")[2].partition(";")[0]
    assert float(named) == pytest.approx(near, abs=0.5)


def test_a_bar_four_times_as_long_on_one_side_can_hold_two_resting_points():
    # The first row's pull rises to a peak, and has fallen to 1/4 where its bar ends.
    def points(pull):
        batch = Batch.from_arrays([0, pull * 1e4], [2.5, 100], minus=[1, 100], plus=[4, 100])
        return batch.locations([classical.pdg_fixed_points(batch)])[0]

    distances = np.linspace(0, 4, 4001)
    greatest = (distances / (1.6 + 0.6 * distances) ** 2).max()
    assert len(points(1.01 * greatest)) == len(points(0.99 / 4)) == 0
    near, far = points(0.255)
    assert near / (1.6 + 0.6 * near) ** 2 == pytest.approx(0.255 - near / 1e4)
    assert far / 16 == pytest.approx(0.255 - far / 1e4)


def test_the_monte_carlo_error_of_the_perturbed_medians_mean():
    result = only(Measurements(VALUES, ERRORS), "median/perturbed", replicates=400)
    assert result.details["mcse_estimate"] == pytest.approx(result.se / 20)


@pytest.mark.parametrize(
    "medians", [classical.perturbed_medians, classical.weighted_median_replicates]
)
def test_the_medians_count_their_tables(medians):
    steps = []
    medians(Batch.from_arrays(np.eye(2, 3), 1.0), 10, 1, lambda _, *step: steps.append(step))
    assert steps == [(1, 2), (2, 2)]


def test_the_weighted_medians_error_is_measured_from_the_estimate():
    # The last row decides every draw, and 1 - exp(-d sqrt(2) / u) of its errors lie within d.
    result = only(Measurements([0, 10, 90], [9, 9, 0.5]), "weighted-median", replicates=4000)
    inside = 1 - np.exp(-result.se * 2**0.5 / 0.5)
    assert inside == pytest.approx(0.6827, abs=4 * (0.6827 * 0.3173 / 4000) ** 0.5)
    assert (result.estimate, result.details["mcse_estimate"]) == (90, 0)


def test_redrawn_rows_weigh_by_their_inverse_variance():
    # The last row outweighs 14 others if it is drawn twice, and not if it is drawn once.
    batch = Batch.from_arrays(np.arange(15.0), [1.0] * 14 + [10**-0.5])
    last = classical.weighted_median_replicates(batch, 4000, 1) == batch.values[0, -1]
    expected = stats.binom.sf(1, 15, 1 / 15)
    assert last.mean() == pytest.approx(expected, abs=4 * (expected * (1 - expected) / 4000) ** 0.5)


def test_the_trees_other_size_is_named_with_the_p_value_of_symmetry():
    tests = zip((0.001, 0.5, 0.03), (0.1, 0.05, 0.01), strict=True)
    verdicts = tuple(Verdict("", "", 0.0, p, size, p < size) for p, size in tests)
    (said,) = Decision(verdicts, "normal effects", "").at_other_sizes()
    assert said.startswith("symmetry has p = 0.03, so with that test at 0.05 instead of 0.01")


def test_the_test_of_symmetry_counts_the_table_among_its_draws():
    skewed, flat = np.arange(200.0) ** 8, np.ones(200)
    tests = classical.decision_tree(Batch.from_arrays([skewed, flat], 1.0), replicates=10)
    assert tests.symmetry_p.tolist() == [1 / 1000, 1]
    assert (tests.shapiro_w[1], tests.normality_p[1], tests.asymmetry[1]) == (1, 1, 0)


def test_a_pool_of_students_has_their_variance_and_weights():
    batch = Batch.from_arrays([[0, 4, 0], [0, 4, 5]], 1.0, dof=[3, 30, 3.5], counts=[2, 3])
    pool = classical.linear_pool(batch)
    assert pool.sd[0] == pytest.approx(5**0.5)
    points = batch.standardise(1.0)
    expected = stats.t.cdf([1, -3], [3, 30], scale=np.sqrt([1 / 3, 28 / 30])).mean()
    assert pool.distribution.cdf(points)[0] == pytest.approx(expected)
    assert pool.distribution.mixture().cdf(points) == pytest.approx(pool.distribution.cdf(points))


def test_a_pools_t_without_an_sd_shrinks_to_nothing_at_the_fewest_degrees_of_freedom():
    dof = np.array([0.27, 0.28, 0.5, 2])
    pool = classical.linear_pool(Batch.from_arrays(np.zeros((4, 2)), 1.0, dof=dof[:, None]))
    assert np.isnan(pool.mean).tolist() == [True, False, False, False]
    scales = pool.distribution.quantile([0.75])[1:, 0] / stats.t.ppf(0.75, dof[1:])
    assert 0 < scales[0] < 0.01 < scales[1] < scales[2] < 1


@pytest.mark.parametrize("error", [0.3, 2.0])
def test_rajeval_drops_a_row_from_3_92_on(error):
    others = np.array([3.0, 4.5, 5.0, 7.5])

    def score(last):
        # V.AveLib enlarges the error of the others' mean if the quoted errors exceed the scatter.
        floor = max(error**2 - np.var([*others, last], ddof=1), 0) / 3
        return (last - others.mean()) / np.sqrt(error**2 + stats.sem(others) ** 2 + floor)

    limit = optimize.brentq(lambda last: score(last) - 3.92, 6, 20)
    tables = [[*others, limit + step] for step in (-1e-3, 1e-3)]
    used = classical.rajeval(Batch.from_arrays(tables, error)).uncertainties
    assert np.isinf(used[:, -1]).tolist() == [False, True]


def test_rajevals_outlier_test_allows_for_errors_that_exceed_the_scatter():
    # The others are equal, and the mean quoted variance, 80.2, exceeds the scatter x^2 / 5.
    limit = np.sqrt((1 + 80.2 / 3) / (3.92**-2 + 1 / 15))
    tables = [[0, 0, 0, 0, share * limit] for share in (0.999, 1.001)]
    used = classical.rajeval(Batch.from_arrays(tables, [10, 10, 10, 10, 1])).uncertainties
    assert np.isinf(used[:, -1]).tolist() == [False, True]
    assert "strides" not in only(Measurements(VALUES, ERRORS), "rajeval").details["variant"]


@pytest.mark.parametrize(("last", "overlaps"), [(3.0, True), (30.0, False)])
def test_lwm_offers_the_plain_mean_only_where_it_does_not_overlap(last, overlaps):
    result = only(Measurements([0, 4, 0, 4, *[last] * 5], [0.1] * 4 + [last / 3] * 5), "lwm/wald")
    record = result.record(Limitation)
    reach = record.plain_se + result.record(Evaluation).internal_se * np.sqrt(
        result.details["chi_square"] / 8
    )
    assert (abs(float(record.plain_mean) - result.estimate) <= reach) == overlaps
    assert (record.discrepant, record.plain_mean_overlaps) == (True, overlaps)
    assert ("plain mean" in record.in_words()) != overlaps


def test_lwms_bars_overlap_until_the_means_are_both_errors_apart():
    tables = np.c_[np.zeros((60, 2)), np.ones((60, 4)) * np.linspace(1, 7, 60)[:, None]] + 3
    found = classical.limited_weights(Batch.from_arrays(tables, [1, 1, 3, 3, 3, 3]))
    gaps = np.abs(found.plain_mean - found.mean.location) / (found.plain_se + found.mean.se)
    assert gaps.min() < 1 < gaps.max()
    assert found.overlaps.tolist() == (gaps <= 1).tolist()


def test_rows_are_numbered_from_one_where_there_is_no_table():
    def explained(method, batch):
        return resolve(method)[0].run(Workspace(batch)).explain()

    records = explained("nrm", Batch.from_arrays([0.0, 1.0, 2.0, 5.5], 1.0)).records
    (row,) = next(each for each in records if isinstance(each, Adjustments)).adjusted
    assert (row.label, row.row) == ("4", 3)
    assert 1 < row.used < 2
    apart = Batch.from_arrays([0, 10], 1.5, minus=[2, 1], plus=[1, 2])
    reason = explained("barlow/variance", apart).details["reason"]
    assert "of row 2 is positive only above 8.0, and that of row 1 only" in reason


def test_an_error_equal_to_the_smallest_input_is_not_below_it():
    for errors, below in (([1.0, 1e9], False), ([1.0, 1e3], True)):
        found = only(Measurements([5, 5], errors), "lwm").record(Evaluation)
        assert found.below_smallest_input == below


def test_blue_of_equal_values_does_not_lie_outside_them():
    table = Measurements([0.3] * 3, components=[Component("e", [1, 3, 7], shared=0.9)])
    assert only(table, "gls/internal").warnings == ()


def test_sources_are_scanned_if_correlated_or_systematic_and_ranked_by_their_effect():
    errors = [
        Component("stat", [0.3, 0.5, 0.4]),
        Component("small", [0.01, 0.02, 0.01]),
        Component("stat shared", [0.1, 0.3, 0.1], shared=0.5),
        Component("large", [0.5, 0.9, 0.3], shared=0.5),
    ]
    table = Measurements([10.0, 11.2, 9.6], components=errors)
    scan = scan_correlations(table)
    assert [each.name for each in scan.ranked()] == [
        "all together",
        "large",
        "stat shared",
        "small",
    ]
    assert CorrelationScan(scan.correlation_scan[::-1]).ranked() == scan.ranked()
    large = scan.ranked()[1]
    declared, none = (only(each, "gls/internal") for each in (table, table.share("large", 0)))
    assert large.moves()[0] == pytest.approx(none.estimate - declared.estimate)
    assert only(table, "gls/birge").record(Sources) is None
    (alone,) = scan_correlations(
        Measurements([1, 2], components=[Component("stat", 1.0)])
    ).correlation_scan
    assert alone.source is None


def test_iterative_blue_takes_values_of_either_sign_and_counts_its_rounds():
    fit = classical.iterative_blue(
        Batch.from_arrays([[-1.5, -1], [0.5, -0.5], [0.5, -1]], [0.15, 0.1])
    )
    assert fit.scalable.tolist() == [True, False, False]
    # Equal fractions give equal weights at once, and the second round finds that nothing moves.
    assert fit.rounds.tolist() == [2, 0, 0]
    assert classical.iterative_blue(Batch.from_arrays([0.5, 0.0], 0.1)).scalable.tolist() == [False]


@pytest.mark.parametrize(("error", "warned"), [(5.0, False), (4.5, True)])
def test_iterative_blue_doubts_unmarked_errors_only_if_rescaling_matters(error, warned):
    # The plain mean is 10.5. The rescaled one is 11.0, and its error about half that of a row.
    result = only(Measurements([8, 10, 12, 12], error), "gls/iterative")
    assert (abs(result.estimate - 10.5) > 0.2 * result.se) == warned
    assert any("taken as proportional" in text for text in result.warnings) == warned


def test_errors_on_errors_warns_of_a_large_epsilon_and_of_components_without_a_kind():
    def said(names, epsilon):
        table = Measurements([1.0, 2.0, 2.5], components=[Component(name, 1.0) for name in names])
        result = only(table, "gvm/profile", error_on_error=epsilon)
        return result.details["uncertain_errors"], " ".join(result.warnings)

    assert said(["stat", "scale"], 0.5) == (["scale"], "")
    assert said(["total"], 0.2) == (["the whole uncertainty"], "")
    assert "at 0.51 the interval may not" in said(["stat", "scale"], 0.51)[1]
    names, warning = said(["scale", "model"], 0.2)
    assert names == ["the whole uncertainty"] and "do not divide" in warning


def test_a_warning_names_four_peaks_and_counts_the_rest():
    def named(rows):
        # Nearly Cauchy rows, far apart: every one is a peak.
        table = Measurements(1e3 * np.arange(rows), 1e-3)
        result = only(table, "gvm/profile", error_on_error=3.0)
        return len(result.details["other_peaks"]), result.warnings[1].partition(";")[0]

    others, text = named(5)
    assert (others, text.count(" and "), "more" in text) == (4, 3, False)
    others, text = named(7)
    assert others == 6 and text.endswith(" and 2 more") and text.count(",") == 4


def test_a_mode_is_named_from_a_twentieth_of_the_probability_on():
    def modes(error):
        table = Measurements([0.0, 30.0], [1.0, error])
        return only(table, "bayes-sceptical/exact").details.get("modes", [])

    assert 0.05 < min(mode["probability"] for mode in modes(2.7)) < 0.1
    assert modes(3.5) == []


def test_only_a_shared_error_that_is_relative_is_rescaled_in_the_covariance():
    values, fixed = np.array([1.5, 1.0, 1.2]), np.array([0.1, 0.3, 0.2])
    own, norm = np.array([0.1, 0.05, 0.2]), np.array([0.2, 0.1, 0.05])
    errors = [
        Component("own", own * values, relative=True),
        Component("norm", norm * values, shared=0.5, relative=True),
        Component("fixed", fixed, shared=0.7),
    ]
    estimate = only(Measurements(values, components=errors), "gls/iterative").estimate
    relative = np.diag(own**2) + np.outer(norm, norm) * (0.5 + 0.5 * np.eye(3))
    covariance = estimate**2 * relative + np.outer(fixed, fixed) * (0.7 + 0.3 * np.eye(3))
    weights = np.linalg.solve(covariance, np.ones(3))
    assert estimate == pytest.approx(np.average(values, weights=weights), rel=1e-8)


def test_the_medians_refuse_more_values_than_the_limit():
    with pytest.raises(InputError, match="ask for fewer replicates"):
        blocks(limits.RESAMPLED_VALUES // 10 + 1, 10)
