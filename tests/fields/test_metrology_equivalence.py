"""Degrees of equivalence, against their closed forms and against simulated comparisons."""

import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from fields.evaluator_tables import AWKWARD
from scipy import stats

from klcli.render.blocks import pictures
from klcli.render.formats import as_text
from klcli.views.combine import sections
from klcli.views.findings import Choices, investigate
from klmodels import Component, InputError, Measurements
from validation import Estimates, Explanation, Method, Settings, compare
from validation.comparison.key_comparisons import key_comparison
from validation.methods.catalogue import HEADLINE
from validation.methods.details import Equivalences, WeightedSum

VALUES = np.array([10.3, 9.6, 10.1, 11.2, 9.9, 10.9])
ERRORS = np.array([0.2, 0.3, 0.1, 0.25, 0.4, 0.2])
INCLUDED = np.array([True, True, False, True, True, True])
TABLE = Measurements(VALUES, ERRORS, labels="ABCDEF", included=INCLUDED, unit="mg")
SIGNS = np.where(INCLUDED, -1, 1)


def column(found, name):
    return found.to_frame()[name].to_numpy(float)


@pytest.mark.parametrize(
    "method", ["weighted/internal", "gls/internal", "weighted/birge", "gls/birge"]
)
def test_against_the_weighted_mean(method):
    found, weights = key_comparison(TABLE, method), INCLUDED / ERRORS**2
    differences = VALUES - np.average(VALUES, weights=weights)
    birge = np.sqrt(np.sum(weights * differences**2) / 4) if "birge" in method else 1
    expanded = 2 * birge * np.sqrt(ERRORS**2 + SIGNS / weights.sum())
    np.testing.assert_allclose(column(found, "difference"), differences)
    np.testing.assert_allclose(column(found, "expanded"), expanded)
    np.testing.assert_allclose(column(found, "en"), differences / expanded)
    assert not found.approximate


@pytest.mark.parametrize("method", ["dl/wald", "pm/wald", "reml/wald"])
def test_against_random_effects(method):
    found = key_comparison(TABLE, method)
    tau, se = found.reference.scale, found.reference.se
    assert tau > 0.3
    np.testing.assert_allclose(column(found, "difference"), VALUES - found.reference.estimate)
    np.testing.assert_allclose(
        column(found, "uncertainty") ** 2, ERRORS**2 + tau**2 + SIGNS * se**2
    )


def test_against_the_moderated_and_the_plain_mean():
    found = key_comparison(TABLE, "pmm/wald")
    shares = np.insert([row["weight"] for row in found.reference.details["weights"]], 2, 0)
    expected = (1 - 2 * shares) * ERRORS**2 + found.reference.se**2
    np.testing.assert_allclose(column(found, "uncertainty") ** 2, expected)
    expected = (1 - 2 * INCLUDED / 5) * ERRORS**2 + np.sum(INCLUDED * ERRORS**2) / 25
    np.testing.assert_allclose(
        column(key_comparison(TABLE, "mean/t"), "uncertainty") ** 2, expected
    )


@pytest.mark.parametrize("method", ["gls/internal", "weighted/internal", "median/perturbed"])
def test_correlated_differences_scatter_as_stated(method):
    correlation = 0.7 ** np.abs(np.subtract.outer(range(6), range(6)))
    table, draws = TABLE.replace(correlation=correlation), 40_000
    simulated = np.random.default_rng(1).multivariate_normal(VALUES, table.covariance, draws)
    covariance = table.consensus.covariance
    assumed = covariance if method == "gls/internal" else np.diag(np.diag(covariance))
    references = np.average(simulated[:, INCLUDED], 1, np.linalg.inv(assumed).sum(axis=1))
    if method == "median/perturbed":
        references = np.median(simulated[:, INCLUDED], axis=1)
    differences = simulated - references[:, None]
    squares = (differences - differences.mean(axis=0)) ** 2
    found = key_comparison(table, method, replicates=draws)
    # Procedure B has a Monte Carlo error of its own, as large as this simulation's.
    slack = 4 * np.sqrt(2 / draws) * squares.std(axis=0)
    assert (np.abs(column(found, "uncertainty") ** 2 - squares.mean(axis=0)) < slack).all()
    np.testing.assert_allclose(column(found, "difference"), VALUES - found.reference.estimate)
    pair = 2 * np.std(simulated[:, 0] - simulated[:, 1])
    assert found.bilateral_expanded[0, 1] == pytest.approx(pair, rel=4 / (2 * draws) ** 0.5)


def test_procedure_b_expands_to_the_central_95_percent():
    # The middle row is always the median, so each other difference is normal with SD 0.5.
    draws = 40_000
    table = Measurements([0.0, 50.0, 100.0], [0.3, 0.4, 0.3])
    low, middle, _ = key_comparison(table, "median/perturbed", replicates=draws).degrees
    of_end = 0.5 * np.sqrt(0.025 * 0.975 / draws) / stats.norm.pdf(1.96)
    assert low.expanded == pytest.approx(1.96 * 0.5, abs=4 * of_end / 2**0.5)
    assert (middle.expanded, middle.en) == (0, None)


def with_common_error(values, own):
    parts = [Component("own", own), Component("common", [5.0] * 6, shared="all")]
    return Measurements(values, components=parts, included=INCLUDED)


@pytest.mark.parametrize("method", ["gls/internal", "gls/birge", "mean/t"])
def test_an_error_common_to_all_rows_changes_no_difference(method):
    plain, shared = (key_comparison(t, method) for t in (TABLE, with_common_error(VALUES, ERRORS)))
    for name in ("difference", "expanded"):
        np.testing.assert_allclose(column(shared, name), column(plain, name), rtol=1e-7)
    np.testing.assert_allclose(shared.bilateral_expanded, plain.bilateral_expanded, atol=1e-9)


@pytest.mark.parametrize("method", ["weighted/internal", "dl/wald", "pmm/wald", "tree/nist"])
def test_a_common_error_cancels_for_a_method_that_ignores_it(method):
    found = key_comparison(with_common_error(VALUES, [0.2] * 6), method, replicates=200)
    np.testing.assert_allclose(
        column(found, "uncertainty"), 0.2 * np.sqrt(1 + SIGNS / 5), rtol=1e-6
    )


def test_the_bilateral_matrix():
    found = key_comparison(TABLE)
    assert found.bilateral[3, 1] == pytest.approx(1.6) == -found.bilateral[1, 3]
    assert found.bilateral_expanded[1, 4] == pytest.approx(1.0)
    assert found.bilateral_en[4, 1] == pytest.approx(0.3)
    assert not np.diag(found.bilateral_en).any()


def test_a_posterior_gives_its_own_and_the_tree_its_leafs():
    comparison = compare(TABLE, "bayes-normal/exact,tree/nist", tau_prior="nist", replicates=500)
    own = [
        row.expanded for row in comparison.results[0].record(Equivalences).degrees_of_equivalence
    ]
    for result in comparison:
        found = key_comparison(comparison, result.method)
        np.testing.assert_allclose(column(found, "expanded"), own)
        assert not found.approximate
    for lacking in ({"artifact": None}, {"records": ()}):
        partial = replace(comparison, results=(replace(comparison.answer, **lacking),))
        found = key_comparison(partial, "bayes-normal/exact")
        np.testing.assert_allclose(column(found, "expanded"), own)


@pytest.mark.parametrize("method", [HEADLINE, "bayes-normal/exact"])
def test_a_common_error_cancels_against_a_posterior(method):
    plain, shared = (key_comparison(t, method) for t in (TABLE, with_common_error(VALUES, ERRORS)))
    assert not plain.approximate
    assert shared.reference.se > 4
    # Far below the common error of 5; a prior's scale may follow the total errors.
    assert (column(shared, "expanded") < 2 * column(plain, "expanded")).all()


def test_a_method_without_a_formula_is_approximate_or_refused():
    found = key_comparison(TABLE, "lwm/wald")
    assert found.approximate
    np.testing.assert_allclose(column(found, "uncertainty"), np.hypot(ERRORS, found.reference.se))
    for table, method, cause in [
        (with_common_error(VALUES, ERRORS), "lwm/wald", "declared correlations"),
        (TABLE.replace(dof=2), "pool/linear", "no standard error"),
        (TABLE, "dl", "must be one method"),
        (TABLE.select([0, 1]), "tree/nist", "no reference value: the tests need"),
        (Measurements(VALUES), "mean/t", "needs uncertainties"),
        (Measurements(range(201), 1.0), "mean/t", "limited to 200 rows"),
    ]:
        with pytest.raises(InputError, match=cause):
            key_comparison(table, method)


def test_a_dominant_row_keeps_its_en():
    # Its En is half of its distance from the others' mean, over that mean's error.
    found = key_comparison(Measurements([0.0, 3.0, 3.0, 3.0, 3.0], [1e-12, 1, 1, 1, 1]))
    assert found.degrees[0].en == pytest.approx(-3.0)


@pytest.mark.parametrize("method", ["weighted/birge", "dl/wald", "pmm/wald", "median/perturbed"])
@pytest.mark.parametrize("name", AWKWARD)
def test_an_awkward_table_has_finite_degrees(method, name):
    found = key_comparison(Measurements(*AWKWARD[name]), method, replicates=200)
    assert np.isfinite([column(found, "difference"), column(found, "expanded")]).all()
    assert pickle.loads(pickle.dumps(found)).degrees == found.degrees


def shown(table, reference):
    choices = Choices("mean/t", Settings(replicates=500), reference=reference)
    return sections(investigate(table, choices))


def test_every_format_of_a_key_comparison():
    table = TABLE.replace(labels=["<b>A</b>", "$B_1", "C", "D", "E", "F"])
    found, expected = shown(table, "weighted/internal"), key_comparison(table)
    document = json.loads(as_text(found, "json"))
    degrees = document["degrees_of_equivalence"]
    assert [row["en"] for row in degrees["rows"]] == pytest.approx(column(expected, "en"))
    np.testing.assert_allclose(degrees["bilateral"]["expanded"], expected.bilateral_expanded)
    assert document["consistent_subset"]["dropped"] == ["D", "F"]
    assert document["decision_tree"]["leaf_method"] == "bayes-normal/exact"

    text = " ".join(as_text(found, "table").split())
    assert "10.53 ± 0.11 mg; expanded uncertainty 0.22 mg" in text
    assert "C (left out) -0.43 0.15 0.30 -1.45 yes" in text
    assert "Pairs with |En| > 1: 8 of 15" in text
    assert r"\$B\_1" in as_text(found, "latex")
    bars = pictures(found)["equivalence"].figure.axes[0].containers[1].lines[2][0].get_segments()
    left_out = expected.degrees[2]
    np.testing.assert_allclose(
        bars[0][:, 1] - left_out.difference, [-left_out.expanded, left_out.expanded]
    )


def test_a_refusal_is_shown_beside_the_results():
    found = shown(with_common_error(VALUES, ERRORS), "lwm/wald")
    assert (
        "declared correlations"
        in json.loads(as_text(found, "json"))["degrees_of_equivalence"]["reason"]
    )
    assert "do not use the declared correlations" in " ".join(as_text(found, "table").split())


def test_a_large_common_error_moves_no_difference_from_the_perturbed_median():
    common = [Component("own", ERRORS), Component("scale", 1000.0, shared="all")]
    replicates = 4000
    plain, shared = (
        key_comparison(table, "median/perturbed", replicates=replicates).to_frame()
        for table in (TABLE, TABLE.replace(components=common))
    )
    # Both reference values are means of draws that scatter by less than the largest own error.
    noise = ERRORS.max() * np.sqrt(2 / replicates)
    assert (np.abs(shared.difference - plain.difference) < 4 * noise).all()


def test_a_finished_comparison_takes_the_references_short_name():
    found = key_comparison(compare(TABLE, "mean/t,pmm"), "pmm")
    assert found.degrees == key_comparison(TABLE, "pmm/wald").degrees


def test_a_users_linear_method_gets_exact_degrees_whatever_its_name():
    def first_two(workspace):
        batch, weights = workspace.batch, np.array([[3.0, 1.0, 0.0]])
        explanation = Explanation.of(WeightedSum.of(batch, weights))
        return Estimates.wald(
            batch.values @ weights[0] / 4, np.ones(1), explain=lambda: explanation
        )

    table = Measurements([0.0, 4.0, 9.0], [1.0, 2.0, 3.0])
    found = key_comparison(table, Method("mine/wald", "confidence", "Two rows.", first_two))
    assert [row.difference for row in found.degrees] == pytest.approx([-1, 3, 8])
    variances = np.array([1 + 4, 9 + 9 * 4, 9 + 4 + 16 * 9]) / 16
    assert [row.uncertainty for row in found.degrees] == pytest.approx(np.sqrt(variances))
    assert "(1 − 2p_i)u_i² + Σp_j²u_j²" in found.formula
    assert (found.approximate, found.reference.details) == (False, {})


@pytest.mark.parametrize(
    ("method", "phrases"),
    [
        ("weighted/internal", {"u_i² − u_ref²"}),
        ("weighted/birge", {"u_i² − u_ref²", "Birge ratio"}),
        ("dl/wald", {"u_i² − 1/W", "tau²"}),
        ("mean/t", {"Σp_j²u_j²"}),
        ("weighted/hc0", {"independent of"}),
    ],
)
def test_the_formula_that_is_stated_is_the_one_used(method, phrases):
    found = key_comparison(Measurements([0.0, 4.0, 19.0], [1.0, 2.0, 3.0]), method)
    every = ("u_i² − u_ref²", "Birge ratio", "u_i² − 1/W", "tau²", "Σp_j²u_j²", "independent of")
    assert {phrase for phrase in every if phrase in found.formula} == phrases
    assert found.pairs_apart() == [(0, 2), (1, 2)]
    assert ("(approximate)" in found._repr_html_()) == (method == "weighted/hc0")


def test_the_moderated_mean_keeps_its_excess_variance_under_correlations():
    table = Measurements([0.0, 4.0, 19.0], [1.0, 2.0, 3.0])
    linked = table.replace(correlation=np.eye(3) + 1e-9 * (1 - np.eye(3)))
    plain, found = (key_comparison(each, "pmm/wald") for each in (table, linked))
    assert column(found, "uncertainty") == pytest.approx(column(plain, "uncertainty"))
    assert (plain.approximate, found.approximate) == (False, True)
    with pytest.raises(InputError, match="such as gls/internal, median/perturbed"):
        key_comparison(linked, "lwm/wald")


def test_a_pair_is_apart_from_an_en_of_one_on():
    # Each difference has an expanded uncertainty of 2 sqrt(2).
    found = key_comparison(Measurements(2 * 2**0.5 * np.array([0, 0.99, 2.0]), 1.0))
    assert found.pairs_apart() == [(0, 2), (1, 2)]


def test_the_moderated_means_excess_variance_may_be_small_under_correlations():
    table = Measurements([0.0, 0.04, 0.19], [0.01, 0.02, 0.03])
    linked = table.replace(correlation=np.eye(3) + 1e-9 * (1 - np.eye(3)))
    plain, found = (column(key_comparison(each, "pmm/wald"), "en") for each in (table, linked))
    assert found == pytest.approx(plain)


def test_a_reference_value_of_exactly_zero_leaves_the_values_as_they_are():
    found = key_comparison(Measurements([-1, 0, 1], 1.0), "weighted/hc0")
    assert column(found, "difference").tolist() == [-1, 0, 1]
