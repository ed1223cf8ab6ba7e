"""The nuclear-data averages, against V.AveLib and against the recipes written out row by row."""

import json

import numpy as np
import pytest
from fields.evaluator_tables import (
    EveryMethod,
    discrepant,
    run,
)
from scipy import stats

from klcli.render.formats import as_text
from klcli.views.combine import sections
from klcli.views.findings import Choices, investigate
from klmodels import Batch, Component, Measurements
from klmodels.classical import nuclear
from validation import compare
from validation.methods.nuclear import METHODS, MOST_ROWS, Adjustments, Evaluation, Limitation

NAMES = [method.name for method in METHODS]
# The half-life of Cs-137 in days, 1955 to 2004, from D. MacMahon's 2008 lecture at the ICTP.
CS137 = Measurements(
    "9715 10957 11103 10994 10840 10665 11220 10921 11286 11191 11023 11020.8 11034 10906 11009 "  # noqa: SIM905
    "10967.8 10940.8 11018.3 10970".split(),
    [146, 146, 146, 256, 18, 110, 47, 183, 256, 157, 37, 4.1, 29, 33, 11, 4.5, 6.9, 9.5, 20],
)


@pytest.mark.parametrize(
    ("method", "rows", "estimate", "se"),
    [
        ("lwm/wald", 19, 10988.052, 28.648),
        ("lwm/wald", 12, 10961.104, 44.942),
        ("nrm/wald", 19, 10974.837, 7.530),
        ("nrm/wald", 12, 11020.485, 6.837),
        ("rajeval/wald", 19, 10988.078, 9.973),
        ("rajeval/wald", 12, 11020.233, 21.920),
        ("evm/wald", 19, 10996.839, 87.135),
        ("evm/wald", 12, 11011.419, 153.024),
    ],
)
def test_cs137_matches_vavelib(method, rows, estimate, se):
    result = compare(CS137.select(slice(rows)), method)[method]
    assert (result.estimate, result.se) == pytest.approx((estimate, se), abs=5e-4)


def test_cs137_marks_and_drops():
    result = compare(CS137, "rajeval").results[0]
    changes = result.record(Adjustments)
    assert [CS137.values[row.row] for row in changes.adjusted if row.used is None] == [9715]
    assert (changes.rounds, changes.dof) == (303, 17)
    assert CS137.values[list(result.record(Evaluation).chauvenet)].tolist() == [9715, 10665, 11286]


def mean_and_larger_error(values, variances):
    mean = np.average(values, weights=1 / variances)
    reduced = np.sum((values - mean) ** 2 / variances) / (len(values) - 1)
    return mean, np.sqrt(max(1, reduced) / np.sum(1 / variances))


def literal_rajeval(values, errors):
    others = [np.delete(values, row) for row in range(len(values))]
    n, whole = len(values), max(stats.sem(values), np.linalg.norm(errors) / len(values))
    variance = n / (n - 2) * (whole**2 - (values - values.mean()) ** 2 / (n - 1) ** 2)
    scores = (values - np.mean(others, axis=1)) / np.sqrt(errors**2 + variance)
    kept = np.abs(scores) <= 3.92
    values, variances, n = values[kept], errors[kept] ** 2, kept.sum()
    limit = stats.norm.ppf(0.5 + 0.5 ** (n / (n - 1)))
    for rounds in range(10**6):
        s2 = 1 / np.sum(1 / variances)
        z = (values - s2 * np.sum(values / variances)) / np.sqrt(variances - s2)
        if not (failing := np.abs(z) > limit).any():
            return (*mean_and_larger_error(values, variances), rounds)
        variances = variances + s2 * failing


def test_rajeval_follows_the_recipe_on_random_tables():
    random = np.random.default_rng(1)
    for _ in range(25):
        values, errors = discrepant(random, 9)
        estimate, se, rounds = literal_rajeval(values, errors)
        result = compare(Measurements(values, errors), "rajeval").results[0]
        # Strides move the mean by well under its last quoted digit, a tenth of its error.
        slack = 1e-9 if rounds <= 500 else 0.01 * se
        assert (result.estimate, result.se) == pytest.approx((estimate, se), abs=slack)


def test_rajeval_strides_over_what_would_take_many_rounds():
    values = np.array([0.0, 0.1, -0.1, 0.05, 15.0, -8.5])
    errors = np.array([0.1, 0.1, 0.2, 0.1, 5.0, 3.0])
    estimate, se, rounds = literal_rajeval(values, errors)
    result = compare(Measurements(values, errors), "rajeval").results[0]
    assert rounds > 10_000
    assert result.record(Adjustments).rounds == pytest.approx(rounds, rel=1e-3)
    assert (result.estimate, result.se) == pytest.approx((estimate, se), abs=1e-4 * se)
    assert "strides" in result.record(Evaluation).variant


def test_rajeval_keeps_three_rows_and_drops_the_worst():
    table = Measurements([0.0, 1.0, 50.0], 0.01)
    changes = compare(table, "rajeval").results[0].record(Adjustments)
    assert all(row.used is not None for row in changes.adjusted)
    # The two precise rows fail, and only one may go.
    table = Measurements([-3.0, 0.0, 0.0, 3.05], [0.01, 3, 3, 0.01])
    others = [np.delete(table.values, row) for row in (0, 3)]
    assert (np.abs(table.values[[0, 3]] - np.mean(others, 1)) > 3.92 * stats.sem(others, 1)).all()
    changes = compare(table, "rajeval").results[0].record(Adjustments)
    assert [row.row for row in changes.adjusted if row.used is None] == [3]


def test_rajeval_drops_no_row_that_the_quoted_errors_excuse():
    # By V.AveLib. Against the others' scatter alone, the second row would be dropped.
    values = [99.46, 96.93, 99.57, 99.05, 100.66, 99.74]
    errors = [0.37, 0.33, 0.9, 0.56, 5.06, 1.27]
    result = compare(Measurements(values, errors), "rajeval").results[0]
    assert (result.estimate, result.se) == pytest.approx((99.214, 0.353), abs=0.005)
    assert all(row.used for row in result.record(Adjustments).adjusted)


def test_no_normalised_residual_is_left_above_the_limit():
    random = np.random.default_rng(2)
    errors = 10 ** random.uniform(-1, 1, (200, 12))
    batch = Batch.from_arrays(errors * random.standard_cauchy(errors.shape), errors)
    found = nuclear.normalised_residuals(batch)
    weights = found.uncertainties**-2
    total = weights.sum(axis=1, keepdims=True)
    residuals = (batch.values - found.location[:, None]) * np.sqrt(
        weights * total / (total - weights)
    )
    assert found.converged.all()
    assert np.abs(residuals).max() == pytest.approx(np.sqrt(1.8 * np.log(12) + 2.6), abs=1e-6)
    assert (found.uncertainties >= batch.uncertainties).all()


def test_of_two_rows_the_less_precise_is_adjusted_with_a_warning():
    for order in (slice(None), slice(None, None, -1)):
        result = compare(Measurements([1.0, 9.0][order], [0.1, 0.3][order]), "nrm").results[0]
        assert [row.quoted for row in result.record(Adjustments).adjusted] == [pytest.approx(0.3)]
        assert "convention" in result.warnings[0]
    assert not compare(CS137, "nrm").results[0].warnings


@pytest.mark.parametrize("method", ["nrm", "rajeval"])
def test_reaching_the_cap_is_reported(monkeypatch, method):
    monkeypatch.setattr(nuclear, "STEP_CAP", 3)
    result = compare(CS137, method).results[0]
    assert (result.status, result.estimate) == ("unresolved", None)
    assert "cap" in result.reason


def test_lwm_leaves_a_consistent_table_alone():
    # Chi-square is 7.8 on 2, between its 95% and its 99% point.
    found = compare(Measurements([0.0, 2.0, 2.0], [0.1, 1.0, 1.0]), "lwm,weighted/birge")
    limited, plain = found.results
    assert (limited.estimate, limited.se) == pytest.approx((plain.estimate, plain.se))
    assert limited.record(Limitation).strict_se == pytest.approx(plain.se)
    assert not limited.record(Adjustments).adjusted


def test_lwm_at_the_level_of_the_library_and_of_the_program():
    table = Measurements([101.66, 104.19, 100.52], [1.22, 1.48, 0.38])
    library, program = (compare(table, "lwm", lwm_level=p).results[0] for p in (0.99, 0.95))
    assert (library.estimate, library.se) == pytest.approx((100.82, 0.62), abs=0.005)
    assert (program.estimate, program.se) == pytest.approx((101.60, 0.99), abs=0.005)
    assert library.warnings == (
        "with its chi-square test at 95% instead of 99%, as in V.AveLib's program, the result is "
        "101.6 ± 1.0 (--lwm-level 0.95)",
    )
    assert "V.AveLib's library, the result is 100.8 ± 0.6" in program.warnings[0]
    assert not compare(CS137, "lwm").results[0].warnings


def test_lwm_by_hand():
    # The first row's weight falls from 10,000 to 25, so its error is 0.2 and the mean is 4.
    result = compare(Measurements([0.0] + [8.0] * 25, [0.01] + [1.0] * 25), "lwm").results[0]
    found = result.record(Limitation)
    assert [row.used for row in result.record(Adjustments).adjusted] == [pytest.approx(0.2)]
    assert (result.estimate, result.se, found.strict_se) == pytest.approx((4, 3.8, 4))
    assert (float(found.plain_mean), found.plain_se) == pytest.approx((200 / 26, 8 / 26))
    assert found.widened
    assert not found.plain_mean_overlaps


def test_identical_values_keep_the_error_that_their_quotes_imply():
    limited, expected_value = compare(Measurements([5.0] * 4, 0.2), "lwm,evm")
    assert (limited.record(Limitation).plain_se, expected_value.se) == pytest.approx((0.1, 0.1))


def test_lwm_reaches_the_farthest_of_equally_precise_rows():
    table = Measurements([0.0] * 9 + [10.0], 0.1, labels="ABCDEFGHIJ")
    result = compare(table, "lwm").results[0]
    assert (result.record(Limitation).most_precise, result.se) == ("J", pytest.approx(8.9))


def test_rows_are_named_in_the_whole_table_when_some_are_left_out():
    values = [99.0, 1.0, 2.0, 1.0, 2.0, 1.0, 9.0]
    table = Measurements(values, 0.5, labels="ABCDEFG", included=[False] + [True] * 6)
    result = compare(table, "nrm").results[0]
    assert [(row.label, row.row) for row in result.record(Adjustments).adjusted] == [("G", 6)]
    assert result.record(Evaluation).chauvenet == (6,)


def test_chauvenet_takes_the_quoted_errors_as_the_least_spread():
    values = [[1.0, 2.0, 1.0, 2.0, 1.0, 9.0]] * 2
    marks = nuclear.chauvenet(Batch.from_arrays(values, [[0.5], [5.0]]))
    assert marks.sum(axis=1).tolist() == [1, 0]


@pytest.mark.parametrize("method", NAMES)
class TestEveryMethod(EveryMethod):
    def test_order_of_rows(self, method):
        plain, turned = (
            compare(t, method)[method] for t in (CS137, CS137.select(slice(None, None, -1)))
        )
        assert (turned.estimate, turned.se) == pytest.approx((plain.estimate, plain.se), abs=1e-6)


def test_a_long_table_gets_a_reason_where_time_is_quadratic():
    batch = Batch.from_arrays(np.arange(MOST_ROWS + 1.0), 1.0)
    assert run("lwm", batch).outcomes.tolist() == [0]
    for method in ("nrm", "rajeval", "evm"):
        assert "limited to 10,000 rows" in run(method, batch).explain().details["reason"]


def test_the_output_shows_what_each_method_did():
    shown = sections(investigate(CS137, Choices("lwm,nrm,rajeval,evm", style="paren")))
    text = " ".join(as_text(shown, "table").split())
    assert "10988(29)" in text
    assert "1 9715 146 448 (×3.07) dropped" in text
    assert "Chauvenet's criterion marks '1', '6', '9'" in text
    assert "smallest input" not in text
    assert (
        json.loads(as_text(shown, "json"))["results"][2]["details"]["adjusted"][0]["used"] is None
    )


def test_an_error_below_the_smallest_input_is_noted():
    found = investigate(Measurements([1.0, 1.1, 0.9], [0.2, 0.3, 0.3]), Choices("lwm"))
    text = " ".join(as_text(sections(found), "table").split())
    assert "lwm/wald: the error is below the smallest input's, 0.200" in text


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(("method", "values"), [("lwm", [0, 1, 9, 2]), ("nrm", [0, 9])])
def test_errors_that_differ_by_rounding_are_equal(method, values, order):
    stat, syst = ([0.21, 0.35][::order], [0.28, 0.0][::order])
    sizes = [np.repeat(each, len(values) // 2) for each in (stat, syst)]
    summed = Measurements(values, components=list(map(Component, ("stat", "syst"), sizes)))
    assert np.ptp(summed.uncertainties) > 0
    found, expected = (compare(t, method).results[0] for t in (summed, Measurements(values, 0.35)))
    assert (found.estimate, found.se) == pytest.approx((expected.estimate, expected.se))
