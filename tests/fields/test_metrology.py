"""The reference values of metrology, against the BIPM's and NIST's published results."""

import csv
import re
from itertools import combinations, product
from pathlib import Path

import numpy as np
import pytest
from fields.evaluator_tables import (
    AWKWARD,
    EveryMethod,
    check_padding,
    check_result_or_reason,
    check_unit_and_offset,
    run,
)
from scipy import integrate, stats

from klmodels import Batch, Component, InputError, Measurements
from klmodels.classical import metrology
from klmodels.classical.metrology import Leaf, largest_consistent_subset
from validation import Settings, compare
from validation.comparison.key_comparisons import key_comparison
from validation.methods.metrology import Decision, decide

# CCQM-K25, CCL-K1 and BIPM.RI(II)-K1.Co-60, as in the manual of the NIST Consensus Builder.
PCB28 = Measurements(
    [34.30, 32.90, 34.53, 32.42, 31.90, 35.80],
    [1.03, 0.69, 0.83, 0.29, 0.40, 0.38],
    labels=["IRMM", "KRISS", "NARL", "NIST", "NMIJ", "NRC"],
)
GAUGE = Measurements(
    [15, 15, 30, 18, 24, -9, 33, 12.5, 8.8],
    [9, 14, 10, 13, 9, 7, 9, 8.6, 10],
    dof=[500, 119, 94, 9, 50, 72, 205, 5, 55],
)
CO60 = Measurements(
    7000 + np.array([77, 65, 56, 47, 51, 60, 90, 53, 37, 99, 57, 98, 50, 40, 50, 39, 101, 83, 57]),
    [8, 26, 10, 22, 18, 4, 11, 21, 8, 46, 16, 16, 15, 40, 8, 17, 24, 14, 17],
)
# From the BIPM's database of the comparison BIPM.RI(II)-K1, in kBq.
AG110M = Measurements(
    [5973, 5985, 5971, 6005, 5974],
    [17, 7, 22, 48, 19],
    labels=["BKFH", "LNE-LNHB", "NIST", "NPL", "PTB"],
)
BIPM = Path(__file__).parents[3] / "shared/reference/fields"
WITHOUT_SAMPLER = ["pmm/wald", "pool/linear", "median/perturbed", "weighted-median/bootstrap"]


def test_ag110m_reference_value_and_degrees_of_equivalence():
    found = key_comparison(AG110M, "pmm/wald")
    assert (found.reference.estimate, found.reference.se) == pytest.approx((5980.8, 6.4), abs=0.05)
    frame = found.to_frame().loc[["LNE-LNHB", "PTB"], ["difference", "expanded"]]
    assert frame.round().to_numpy().tolist() == [[4, 12], [-7, 35]]


@pytest.mark.skipif(not BIPM.exists(), reason="the BIPM's database is not part of the project")
def test_the_reference_values_of_the_bipm():
    def rows(name):
        return list(csv.DictReader((BIPM / name).read_text(encoding="utf-8").splitlines()))

    measured, misses, results = rows("bipm_sir_measurements.csv"), {}, {}
    for published in rows("bipm_sir_kcrv.csv"):
        name = published["quantity"]
        own = [row for row in measured if row["quantity"] == name]
        table = Measurements([row["value"] for row in own], [row["uncertainty"] for row in own])
        results[name] = result = compare(table, "pmm").results[0]
        value, error = re.match(r"([\d.]+)\((\d+)\)", published["published_kcrv"]).groups()
        # The error has two digits, and the rows of Tl-201 are in kBq but its result in MBq.
        place, unit = 10.0 ** -len(value.partition(".")[2]), 1000 if name == "Tl-201" else 1
        step = place * 10 ** (len(error) - 2)
        found = np.round(np.array([result.estimate, result.se]) / unit / step)
        if miss := np.abs(
            found - np.round(np.array([float(value), int(error) * place]) / step)
        ).max():
            misses[name] = miss
    assert len(results) == 16
    assert misses == {"Ba-133": 12, "Cd-109": 1, "Y-88": 1}
    assert (round(results["Ba-133"].estimate), round(results["Ba-133"].se)) == (43911, 58)


def test_the_moderated_mean_of_two_discrepant_rows():
    # Ac-225 in the BIPM's database: 74800(280) kBq, to two digits of the error.
    result = compare(Measurements([75081, 74519], [210, 200]), "pmm").results[0]
    assert (round(result.estimate, -1), round(result.se, -1)) == (74800, 280)


def test_the_moderated_mean_takes_the_larger_of_its_two_variances():
    # Tau is 0, so the weights are (S / u)^alpha with alpha = 1 and S^2 the sample variance, 100.
    result = compare(Measurements([-10.0, 0.0, 10.0], [20.0, 1.0, 20.0]), "pmm").results[0]
    assert (result.scale, result.se) == pytest.approx((0, np.sqrt(100 / 11)))


@pytest.mark.parametrize(
    ("table", "published", "digit"),
    [(GAUGE, (16.3, 15.5, -15.2, 44.7), 0.1), (CO60, (7064, 29, 7012, 7127), 1)],
)
def test_the_linear_pool_matches_the_consensus_builder(table, published, digit):
    result = compare(table, "pool", level=0.95).results[0]
    # The Builder's figures are rounded, and come from 100,000 draws.
    draws, sd = 100_000, published[1]
    of_end = sd * np.sqrt(0.025 * 0.975 / draws) / stats.norm.pdf(1.96)
    errors = np.array([sd / draws**0.5, sd / (2 * draws) ** 0.5, of_end, of_end])
    found = np.array([result.estimate, result.se, result.low, result.high])
    assert (np.abs(found - published) <= digit / 2 + 3 * errors).all()


def test_the_pool_of_student_rows():
    table = Measurements([0.0, 3.0, 4.0], [1.0, 2.0, 0.5], dof=[1, 5, None])
    result = compare(table, "pool", level=0.9).results[0]
    stand_in = 1.5 * (1 - 0.75 * 0.4668994) ** (-4 / 3)
    rows = [stats.t(1, 0, 1 / stand_in), stats.t(5, 3, 2 * (3 / 5) ** 0.5), stats.norm(4, 0.5)]
    ends = np.mean([row.cdf([result.low, result.high]) for row in rows], axis=0)
    assert ends == pytest.approx([0.05, 0.95], abs=1e-9)
    assert result.se is None
    assert "no standard deviation" in result.warnings[0]
    batch = Batch.from_table(table)
    as_normals = run("pool", batch).distribution.mixture()
    assert as_normals.cdf(batch.standardise(result.high)) == pytest.approx(0.95, abs=1e-4)
    assert "too few" in compare(table.replace(dof=[0.2, 5, 5]), "pool").results[0].reason


@pytest.mark.parametrize(
    ("table", "mean", "sd", "digit"), [(PCB28, 33.456, 0.463, 0.001), (GAUGE, 17.10, 5.02, 0.01)]
)
def test_procedure_b(table, mean, sd, digit):
    draws = 200_000
    result = compare(table, "median/perturbed", replicates=draws).results[0]
    assert result.estimate == pytest.approx(mean, abs=digit / 2 + 4 * sd / draws**0.5)
    assert result.se == pytest.approx(sd, abs=digit / 2 + 4 * sd / (2 * draws) ** 0.5)


def test_procedure_b_carries_a_common_error():
    own, common, draws = [0.01, 0.02, 0.01, 0.03, 0.02], 0.5, 20_000
    parts = [Component("own", own), Component("common", [common] * 5, shared="all")]
    table = Measurements([1.0, 1.01, 0.99, 1.02, 1.0], components=parts)
    result = compare(table, "median/perturbed", replicates=draws).results[0]
    assert result.se == pytest.approx(common, abs=4 * common / (2 * draws) ** 0.5)
    assert not result.warnings


def least_distance(values, weights):
    """The middle of the points at which sum w |x - m| is least."""
    cost = np.abs(values[:, None] - values) @ weights
    best = values[cost <= cost.min() * (1 + 1e-9)]
    return (best.min() + best.max()) / 2


def test_the_weighted_median_minimises_the_weighted_distance():
    random = np.random.default_rng(1)
    values, errors = random.normal(size=(100, 6)), random.choice([0.3, 0.6], (100, 6))
    batch = Batch.from_arrays(values, errors)
    expected = list(map(least_distance, values, errors**-2))
    np.testing.assert_allclose(batch.locations(metrology.weighted_median(batch)), expected)


def test_fifteen_distinct_values_are_redrawn_and_fourteen_are_not():
    # With equal weights the median is at most the k-th value if 8 of the 15 draws are.
    values, draws = np.arange(15.0), 20_000
    batch = Batch.from_arrays([values[::-1], values.clip(1)], 1.0)
    redrawn, perturbed = batch.locations(metrology.weighted_median_replicates(batch, draws, 1))
    below = stats.binom.sf(7, 15, (values + 1) / 15)
    found = np.mean(redrawn[:, None] < values + 0.5, axis=0)
    assert (np.abs(found - below) <= 4 * np.sqrt(below * (1 - below) / draws) + 1 / draws).all()
    assert (len(np.unique(perturbed)), np.allclose(redrawn, redrawn.round())) == (draws, True)
    kinds = [
        compare(Measurements(each, 1.0), "weighted-median", replicates=200).results[0].details
        for each in (values, values.clip(1))
    ]
    assert [each["bootstrap"] for each in kinds] == ["redrawn rows", "Laplace errors"]


def test_a_redrawn_row_keeps_its_weight():
    # The first row outweighs all others, so it is the median whenever it is drawn.
    batch, draws = Batch.from_arrays(np.arange(15.0)[::-1], [0.1] + [1.0] * 14), 20_000
    found = batch.locations(metrology.weighted_median_replicates(batch, draws, 1))[0]
    chance = 1 - (14 / 15) ** 15
    assert np.mean(found > 13.9) == pytest.approx(
        chance, abs=4 * (chance * (1 - chance) / draws) ** 0.5
    )


@pytest.mark.parametrize("dof", [np.inf, 3.0])
def test_a_short_table_gets_laplace_errors(dof):
    # The first row decides alone. Its error is Laplace, with an SD of 2 k / chi-square(k), k = 8.
    table, draws = Measurements([5.0, 9.0], [2.0, 1e4], dof=[dof, np.inf]), 40_000
    result = compare(table, "weighted-median", replicates=draws, level=0.9).results[0]
    distances = np.array([5 - result.low, result.high - 5, result.se]) * np.sqrt(2) / 2
    beyond = np.exp(-distances) if np.isinf(dof) else (1 + 2 * distances / 8) ** -4
    assert result.estimate == 5
    assert beyond == pytest.approx([0.1, 0.1, 0.3173], abs=4 * (0.22 / draws) ** 0.5)


TIED = Measurements([10.0, 10.01, 10.02, 10.0, 10.01, 10.9], [0.4, 0.5, 0.3, 0.41, 0.51, 0.4])


def test_the_median_leaf_respects_the_quoted_errors():
    result = compare(TIED, "tree/nist").results[0]
    assert result.record(Decision).leaf == "weighted median"
    # By an independent script that follows NIST's program.
    assert (result.low, result.high) == pytest.approx((9.91, 10.23), abs=0.01)
    assert not result.warnings


def test_laplace_errors_draw_a_warning_only_where_the_rows_scatter():
    # For two rows, Q has p = 0.10 at a distance of 2.33 errors.
    tables = ([0.0, 2.3], [0.0, 2.4], 9 * np.arange(15.0))
    found = (compare(Measurements(x, 1.0), "weighted-median", replicates=200) for x in tables)
    assert [len(each.results[0].warnings) for each in found] == [0, 1, 0]


def test_the_other_size_of_the_test_of_symmetry_is_named_where_it_changes_the_leaf():
    def said(table, size):
        decision = decide(table, Settings(symmetry_size=size))
        return decision.leaf, decision.tests[-1].rejected, " ".join(decision.at_other_sizes())

    leaf, rejected, line = said(CO60, 0.05)
    assert (leaf, rejected) == ("skew Student-t effects", True)
    assert "at 0.01 instead of 0.05, as in NIST's manual, the leaf is normal effects" in line
    (warning,) = compare(CO60, "tree/nist").results[0].warnings
    assert "NIST's program, the leaf is skew Student-t effects" in warning
    assert warning.endswith("(--symmetry-size 0.05)")
    assert said(PCB28, 0.01) == said(PCB28, 0.05) == ("normal effects", False, "")
    with pytest.raises(InputError, match="symmetry_size is a probability"):
        Settings(symmetry_size=5)


@pytest.mark.parametrize(
    ("table", "dropped", "mean", "se", "digit"),
    [
        (PCB28, ("NARL", "NRC"), 32.3978, 0.2173, 1e-4),
        (GAUGE, ("6",), 19.968, 3.501, 1e-3),
        (CO60, ("9",), 7063.093, 2.599, 1e-3),
    ],
)
def test_the_largest_consistent_subset(table, dropped, mean, se, digit):
    found = largest_consistent_subset(table)
    assert found.dropped == dropped
    assert (float(found.mean), found.se) == pytest.approx((mean, se), abs=digit / 2)


@pytest.mark.parametrize("correlation", [0.0, 0.6])
def test_the_subset_is_the_best_of_all_subsets(correlation):
    def best(values, covariance):
        for size in range(len(values), 1, -1):
            fits = {}
            for rows in map(list, combinations(range(len(values)), size)):
                inverse, x = np.linalg.inv(covariance[np.ix_(rows, rows)]), values[rows]
                fits[x @ inverse @ x - (inverse @ x).sum() ** 2 / inverse.sum()] = rows
            if min(fits) <= stats.chi2.ppf(0.95, size - 1):
                return tuple(str(row + 1) for row in fits[min(fits)])

    random, matrix = np.random.default_rng(2), correlation + (1 - correlation) * np.eye(7)
    for _ in range(40):
        values, errors = random.normal(0, 4, 7), 10 ** random.uniform(-1, 0.7, 7)
        table = Measurements(values, errors, correlation=matrix if correlation else None)
        found = largest_consistent_subset(table)
        assert (found and found.kept) == best(values, matrix * np.outer(errors, errors))


def test_the_subset_of_awkward_tables():
    found = {name: largest_consistent_subset(Measurements(*AWKWARD[name])) for name in AWKWARD}
    assert found["two rows"] is None
    assert found["identical values"].dropped == ()
    assert found["a dominant row"].dropped == ("1", "3")
    assert "6" in found["a wild row"].dropped
    with pytest.raises(InputError, match="limited to 200 rows"):
        largest_consistent_subset(Measurements(range(201), 1.0))
    with pytest.raises(InputError, match="limited to 16 correlated rows"):
        largest_consistent_subset(Measurements(range(17), 1.0, correlation=(np.eye(17) + 1) / 2))


def test_the_tree_on_pcb28_without_nmij():
    table = PCB28.replace(included=[label != "NMIJ" for label in PCB28.labels])
    tree, dl = compare(table, "tree/nist,dl/wald", replicates=2000)
    homogeneity, normality, symmetry = tree.record(Decision).tests
    assert (homogeneity.statistic, dl.scale, dl.estimate) == pytest.approx(
        (52.69, 1.81, 33.97), abs=5e-3
    )
    assert (dl.se, normality.p_value) == pytest.approx((0.8639, 0.8414), abs=5e-5)
    assert [test.rejected for test in (homogeneity, normality, symmetry)] == [True, False, False]
    assert tree.record(Decision).leaf == "normal effects"


def test_the_normal_leaf_differs_from_nists_by_the_prior_on_mu():
    # With a flat prior it is the Consensus Builder's 33.6, u = 0.79.
    result = compare(PCB28, "tree/nist", replicates=2000).results[0]
    assert (round(result.estimate, 1), round(result.se, 2)) == (33.6, 0.79)
    # The Decision Tree's prior makes that 33.62, u = 0.55, by MCMC with an effective size taken
    # here as 4,000.
    batch, values = Batch.from_table(PCB28), PCB28.values
    flat = run("tree/nist", batch, replicates=2000).distribution.mixture()
    grid = np.linspace(25, 42, 1001)
    density = np.exp([flat.log_density(batch.standardise(point))[0] for point in grid])
    density *= stats.t.pdf(grid, 3, values.mean(), values.std(ddof=1) / 3**0.5)
    density /= integrate.trapezoid(density, grid)
    mean = integrate.trapezoid(grid * density, grid)
    sd = integrate.trapezoid((grid - mean) ** 2 * density, grid) ** 0.5
    assert (mean, sd) == pytest.approx((33.62, 0.55), abs=0.005 + 3 * 0.55 / 4000**0.5)


def test_the_test_of_symmetry_matches_the_list_of_all_signs():
    def statistic(x):
        spread = np.sqrt(np.pi / 2) * np.abs(x - np.median(x)).mean()
        return np.sqrt(len(x) / 0.5707963) * (x.mean() - np.median(x)) / spread

    values, draws = np.array([0.0, 0.2, 0.3, 0.7, 1.1, 2.9, 4.0, 9.0]), 40_000
    flips = [statistic(np.multiply(s, values - values.mean())) for s in product((1, -1), repeat=8)]
    exact = np.mean(np.abs(flips) >= statistic(values) - 1e-9)
    found = metrology.decision_tree(Batch.from_arrays(values, 0.1), draws)
    assert found.asymmetry[0] == pytest.approx(statistic(values))
    assert found.symmetry_p[0] == pytest.approx(exact, abs=4 * np.sqrt(exact * (1 - exact) / draws))


BELL = stats.norm.ppf(np.arange(0.5, 21) / 21)
AT_LEAF = {
    Leaf.DERSIMONIAN_LAIRD: (BELL, np.full(21, 1.0)),
    Leaf.WEIGHTED_MEDIAN: (BELL**3, np.full(21, 3.0)),
    Leaf.NORMAL_EFFECTS: (BELL, np.full(21, 0.3)),
    Leaf.LAPLACE_EFFECTS: (BELL**3, np.full(21, 0.3)),
    Leaf.SKEW_EFFECTS: (np.exp(2 * BELL), np.full(21, 0.3)),
}


def test_each_shape_of_table_reaches_its_leaf():
    batch = Batch.from_arrays(*np.stack(list(AT_LEAF.values()), axis=1))
    for every_test in (True, False):
        found = metrology.decision_tree(batch, 2000, every_test=every_test)
        assert found.leaf.tolist() == list(AT_LEAF)
    # Homogeneity is rejected at 10%, and not only at 5%.
    error = np.sqrt(np.sum(BELL**2) / stats.chi2.isf([0.07, 0.13], 20))
    found = metrology.decision_tree(Batch.from_arrays([BELL, BELL], error[:, None]), 200)
    assert found.leaf.tolist() == [Leaf.NORMAL_EFFECTS, Leaf.DERSIMONIAN_LAIRD]


def test_normality_is_rejected_at_five_percent_and_symmetry_only_at_one():
    tailed = np.sign(BELL) * np.abs(BELL) ** 2.2
    found = metrology.decision_tree(Batch.from_arrays(tailed, 0.1), 200)
    assert 0.01 < found.normality_p[0] < 0.05
    assert found.leaf[0] == Leaf.LAPLACE_EFFECTS
    found = metrology.decision_tree(Batch.from_table(CO60))
    assert 0.01 < found.symmetry_p[0] < 0.05
    assert found.leaf[0] == Leaf.NORMAL_EFFECTS


def test_the_tree_gives_each_data_set_the_answer_of_its_leaf():
    leaves = ["dl/wald", "weighted-median/bootstrap", "bayes-normal/exact"]
    tables = [AT_LEAF[Leaf(code)] for code in (2, 0, 1, 0)]
    batch = Batch.from_arrays(*np.stack(tables, axis=1), counts=[21, 21, 21, 2])
    tree = run("tree/nist", batch, replicates=500)
    assert tree.outcomes.tolist() == [0, 0, 0, 3]
    points = np.full(4, 0.1)
    for dataset, code in enumerate((2, 0, 1)):
        leaf = run(leaves[code], batch, replicates=500, tau_prior="nist")
        for of in (
            lambda answer: answer.estimate,
            lambda answer: answer.se,
            lambda answer: answer.distribution.interval(0.9),
            lambda answer: answer.distribution.cdf(points),
            lambda answer: answer.distribution.mixture().widened(points).interval(0.9),
        ):
            np.testing.assert_allclose(of(tree)[dataset], of(leaf)[dataset], atol=1e-8)


def test_the_tree_says_that_it_ignores_correlations_and_does():
    plain = compare(PCB28, "tree/nist", replicates=500).results[0]
    table = PCB28.replace(correlation=0.3 + 0.7 * np.eye(6))
    correlated = compare(table, "tree/nist", replicates=500).results[0]
    assert (correlated.low, correlated.high) == (plain.low, plain.high)
    assert correlated.details["ignores_correlations"]


def test_the_tree_on_the_shortest_and_the_flattest_table():
    assert "from 3 to" in check_result_or_reason("tree/nist", "two rows").reason
    flat = check_result_or_reason("tree/nist", "identical values")
    assert flat.record(Decision).leaf_method == "dl/wald"


@pytest.mark.parametrize("method", WITHOUT_SAMPLER)
class TestEveryMethod(EveryMethod):
    pass


def test_the_tree_follows_unit_offset_and_padding():
    tables = [AT_LEAF[Leaf(code)] for code in range(3)]
    for table in tables:
        check_unit_and_offset("tree/nist", *table)
    check_padding("tree/nist", [*tables, (PCB28.values, PCB28.uncertainties)])


@pytest.mark.parametrize("method", WITHOUT_SAMPLER[2:])
def test_draws_depend_on_the_seed_and_the_stream(method):
    batch = Batch.from_arrays([CO60.values] * 3, CO60.uncertainties, streams=[4, 5, 4])
    first, other_stream, again = run(method, batch, replicates=200).distribution.mean
    assert first == again != other_stream
    assert run(method, batch, replicates=200, seed=1).distribution.mean[0] != first
