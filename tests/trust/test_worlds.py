import numpy as np
import pytest
from scipy import integrate, stats

from klmodels import Component, InputError, Measurements
from validation import Settings, audit, calibrate, compare
from validation.trust.fitting import group_spread, underquoting, unshared_errors, wild_offsets
from validation.trust.worlds import _Errors, assumptions_for, fit_worlds, wild_note

VALUES, OWN = [1.0, 2, 4, 8, 9, 5], np.array([0.5, 1, 1, 1, 2, 1])
PLAIN = Measurements(VALUES, OWN, groups="aabbcc")
TYPO = Measurements(
    [10.1, 9.8, 10.0, 101, 10.2, 10.05, 9.9, 10.1],
    [0.1, 0.2, 0.1, 0.15, 0.3, 0.1, 0.2, 0.15],
    labels="ABCDEFGH",
)


def with_shared(size, across="all"):
    return PLAIN.replace(components=[Component("stat", OWN), Component("syst", size, None, across)])


def worlds_of(table):
    return {world.name: world.scenario for world in fit_worlds(table, Settings())}


def errors_in(scenario, count=4000):
    return scenario.arrays(1, 0, count)[0]


def test_the_spreads_are_the_posteriors_5_50_and_95_percent_points():
    def density(tau):
        weights = 1 / (OWN**2 + tau**2)
        chi_square = weights @ (VALUES - np.average(VALUES, weights=weights)) ** 2
        return np.sqrt(weights.prod() / weights.sum()) * np.exp(-chi_square / 2) / (1 + tau**2)

    worlds, total = worlds_of(PLAIN), integrate.quad(density, 0, np.inf, epsabs=0)[0]
    for name, probability in (("low", 0.05), ("fitted", 0.5), ("high", 0.95)):
        below = integrate.quad(density, 0, worlds[f"between-{name}"].between, epsabs=0)[0]
        assert below / total == pytest.approx(probability, abs=1e-3)
    assert worlds["quoted"].truth == pytest.approx(
        compare(PLAIN, "bayes-normal/exact").results[0].estimate
    )


@pytest.mark.parametrize("size", [0.3, 50.0])
def test_an_error_common_to_all_rows_changes_no_fitted_fault(size):
    plain, shared = worlds_of(PLAIN), worlds_of(with_shared(size))
    assert plain.keys() == shared.keys()
    for name in plain:
        assert shared[name].between == pytest.approx(plain[name].between, rel=1e-3)
        assert shared[name].shared == pytest.approx(plain[name].shared)
    factor = shared["underquoted"].generator.underquoted
    assert factor == pytest.approx(plain["underquoted"].underquoted)


def test_faults_touch_the_own_errors_and_leave_the_shared_one():
    worlds, count = worlds_of(with_shared(20.0)), 4000
    factor = worlds["underquoted"].generator.underquoted
    errors = errors_in(worlds["underquoted"])
    for sample, sd in (
        (errors[:, 1] - errors[:, 2], factor * np.sqrt(2)),
        (errors[:, 1], np.hypot(factor, 20)),
    ):
        assert sample.std() == pytest.approx(sd, rel=4 / np.sqrt(2 * count))

    # One row in six is too high by five of its own errors, so two rows differ by this on average.
    difference = np.diff(errors_in(worlds["outlier"])[:, [0, 4]]).ravel()
    assert abs(difference.mean() - 5 * (2 - 0.5) / 6) < 4 * stats.sem(difference)

    errors, rng = errors_in(worlds["heavy-tails"]), np.random.default_rng(4)
    two_students = np.diff(rng.standard_t(3, (40_000, 2))).ravel()
    assert stats.ks_2samp(errors[:, 1] - errors[:, 2], two_students).pvalue > 1e-3
    assert stats.kstest(errors[:, 0], stats.norm(0, 20).cdf).pvalue > 1e-3


def test_a_matrix_leaves_unlinked_rows_their_whole_error():
    correlation = np.eye(6)
    correlation[:3, :3] = [[1, 0.9, -0.3], [0.9, 1, 0], [-0.3, 0, 1]]
    table = PLAIN.replace(correlation=correlation)
    own = unshared_errors(table)
    assert own[3:] == pytest.approx(OWN[3:])
    assert np.ptp((own**2 * np.linalg.inv(table.covariance).diagonal())[:3]) < 1e-12
    assert np.linalg.eigvalsh(table.covariance - np.diag(own**2))[:4] == pytest.approx(0, abs=1e-12)
    assert "own error" in " ".join(audit(table, "gls/birge", datasets=10).assumptions)


def test_the_factor_on_own_errors_makes_the_table_consistent():
    table = with_shared(1.5, "group")
    factor = underquoting(table, unshared_errors(table))
    enlarged = table.replace(components=[Component("stat", factor * OWN), table.components[1]])
    assert compare(enlarged, "gls/birge").results[0].details["chi_square"] == pytest.approx(5)


def test_the_groups_spread_is_dersimonian_and_lairds_on_their_means():
    groups = compare(PLAIN, "weighted/internal").weighted.groups
    means = Measurements([each.weighted_mean for each in groups], [each.se for each in groups])
    tau = compare(means, "dl/wald").results[0].scale
    assert group_spread(PLAIN) == pytest.approx(tau)
    # An error declared within groups explains that much of their spread, where they weigh alike.
    equal = Measurements(VALUES, 1.0, groups=PLAIN.groups)
    declared = equal.replace(components=[Component("u", 1.0), Component("s", 2.0, None, "group")])
    assert group_spread(equal) ** 2 - group_spread(declared) ** 2 == pytest.approx(4)


def test_groups_that_agree_still_get_offsets_of_a_typical_error():
    assert worlds_of(PLAIN.replace(values=[3] * 6))["group-offsets"].shared == np.median(OWN)


def test_coverage_with_group_offsets_matches_the_closed_form():
    result = audit(PLAIN, "weighted/internal", datasets=4000)
    spread, weights = result.worlds[-1].scenario.shared, OWN**-2 / np.sum(OWN**-2)
    variance = np.sum(OWN**-2) ** -1
    ratio = np.sqrt(variance / (variance + spread**2 * np.sum(weights.reshape(3, 2).sum(1) ** 2)))
    expected = 2 * stats.norm.cdf(ratio) - 1
    found = result.by_world("coverage")["group-offsets"].item()
    assert abs(found - expected) < 4 * np.sqrt(expected * (1 - expected) / 4000)


def test_a_slipped_decimal_gets_a_world_and_spoils_no_other():
    worlds, clean = worlds_of(TYPO), worlds_of(TYPO.select(np.arange(8) != 3))
    for name, scenario in clean.items():
        for field in ("between", "underquoted", "truth"):
            assert getattr(worlds[name], field) == getattr(scenario, field)
    assert (
        errors_in(worlds["wild-rows"], 50).mean(axis=0).round().tolist() == [0, 0, 0, 91] + [0] * 4
    )
    assert "times as wide" in audit(TYPO, "weighted/birge", datasets=50).verdicts["weighted/birge"]
    row = calibrate(compare(TYPO, "weighted/birge"), "quoted", datasets=50).results[1]
    assert "without 'D'" in row.warnings[0]


def test_wild_rows_are_few_and_judged_by_the_error_of_a_difference():
    assert not wild_offsets(Measurements([0, 0.1, 0.2, 0.3, 0.4, 50, 50, 50], 0.1)).any()
    assert not wild_offsets(Measurements([0, 50], 0.1)).any()
    errors = [Component("stat", 0.1), Component("syst", 30.0, None, "all")]
    assert np.flatnonzero(wild_offsets(TYPO.replace(components=errors))).tolist() == [3]


def test_a_world_that_the_table_lacks_is_refused():
    with pytest.raises(InputError, match="needs two or more groups"):
        calibrate(compare(TYPO, "weighted/birge"), "group-offsets")


@pytest.mark.parametrize(("factor", "wild"), [(0.99, False), (1.01, True)])
def test_a_row_is_wild_from_ten_times_its_error_and_the_scatter(factor, wild):
    # The middle row is 0, and the MAD is 2.
    limit = 10 * np.sqrt(3**2 + 3**2 + (1.4826 * 2) ** 2)
    assert wild_offsets(Measurements([-2, -1, 0, 2, factor * limit], 3.0)).any() == wild


def descriptions(table):
    return {world.name: world.description for world in fit_worlds(table, Settings())}


def test_each_world_says_where_its_fault_comes_from():
    plain, linked = descriptions(PLAIN), descriptions(with_shared(1.0))
    assert plain["underquoted"].endswith("(the Birge ratio)")
    assert plain["group-offsets"].endswith("(as the groups' means suggest)")
    assert plain["outlier"].endswith("too high by 5 times its uncertainty")
    assert "t with 3 degrees" in plain["heavy-tails"]
    assert linked["underquoted"].startswith("every unshared error")
    assert linked["underquoted"].endswith("(which fits the scatter)")
    calm = descriptions(Measurements([0, 1], 1.0, groups="ab"))
    assert "1.5 times the quoted one (the Birge ratio is only 0.71)" in calm["underquoted"]
    assert calm["group-offsets"].endswith("(a typical row's own error)")
    calm = descriptions(with_shared(1.0).replace(values=[3] * 6))
    assert "1.5 times the quoted one (more than the scatter needs)" in calm["underquoted"]
    assert "group-offsets" not in descriptions(PLAIN.replace(groups="aaaaaa"))
    assert (
        "wild row is as far off as in this table, by up to +91" in descriptions(TYPO)["wild-rows"]
    )
    two = TYPO.replace(values=[10.1, 9.8, 10, 101, 10.2, -190, 9.9, 10.1])
    assert (
        "wild rows are as far off as in this table, by up to -200" in descriptions(two)["wild-rows"]
    )


@pytest.mark.parametrize(
    ("rows", "wild", "named"),
    [(3, 1, "'1',"), (7, 2, ""), (8, 2, "'2',"), (20, 5, "'5', far"), (28, 7, "'5' and 2 more,")],
)
def test_up_to_a_quarter_of_the_rows_are_wild_and_five_are_named(rows, wild, named):
    note = wild_note(Measurements([900] * wild + [0] * (rows - wild), 1.0))
    assert named in note if named else note == ""


def test_assumptions_are_added_only_where_they_apply():
    def added(table):
        return [sentence[:25] for sentence in assumptions_for(table)[5:]]

    assert added(PLAIN) == []
    assert added(with_shared(1.0)) == ["Declared shared errors ar", "Simulated tables have onl"]


def test_the_factor_on_own_errors_where_they_cannot_explain_the_scatter():
    table = Measurements([0, 10], 1.0, correlation=[[1, 0.5], [0.5, 1]])
    assert underquoting(table, np.zeros(2)) == pytest.approx(10)
    assert underquoting(table.replace(values=[0, 0.9]), np.ones(2)) == 1
    assert underquoting(table, np.full(2, 0.5**0.5)) == pytest.approx(10)
    assert group_spread(PLAIN.replace(groups="aaaaaa")) == 0


def test_the_default_prior_on_the_spread_has_the_scale_of_the_own_errors():
    table = with_shared(3.0, "group")
    usual, own, wide = (
        fit_worlds(table, Settings(tau_prior=prior))[2].scenario.between
        for prior in (None, f"half-cauchy:{np.median(OWN)}", "half-cauchy:3")
    )
    assert usual == pytest.approx(own) and wide > 1.1 * own


@pytest.mark.parametrize(("factor", "wild"), [(0.99, False), (1.01, True)])
def test_a_shared_error_cancels_in_a_rows_distance_from_the_middle(factor, wild):
    # The middle row is 7, the median 7.1, and the MAD 0.15.
    distance = factor * 10 * np.sqrt(2 * 0.5**2 * (1 - 0.8) + (1.4826 * 0.15) ** 2)
    values = [6.9, 7, 7, 7.2, 7.3, 7 + distance]
    table = Measurements(values, 0.5, correlation=0.8 + 0.2 * np.eye(6))
    assert wild_offsets(table) == pytest.approx([0] * 5 + [wild * distance])


@pytest.mark.parametrize(("gap", "spread"), [(1.4, 0), (1.5, 0.125**0.5)])
def test_groups_have_a_spread_once_their_chi_square_passes_its_mean(gap, spread):
    assert group_spread(Measurements([0, gap], 1.0, groups="ab")) == pytest.approx(spread)


def test_a_generator_without_a_fault_gives_the_rows_own_errors():
    found = _Errors.of(PLAIN)(np.random.default_rng(0), OWN)
    assert found == pytest.approx(OWN * np.random.default_rng(0).standard_normal(6))
