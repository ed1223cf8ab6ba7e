"""Correlations from components and from matrices, and the part of an error that is a row's own."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from klmodels import Component, InputError, Measurements
from klmodels.tables import correlation, shared_errors

OWN = np.array([0.3, 1.7, 0.9, 2.5, 0.6])
# The first three rows are a group, and so are the last two.
NESTED = np.diag(OWN**2) + 0.7**2 + 1.3**2 * np.equal.outer(*[np.arange(5) < 3] * 2)


def split(covariance):
    errors = np.sqrt(np.diag(covariance))
    return errors, covariance / np.outer(errors, errors)


def test_components_add_up_to_the_covariance_and_declare_each_rows_own_error():
    sizes = np.array([[0.3, 1.7, 0.9], [2.0, 0.5, 3.0], [0.4, 0.6, 0.2]])
    parts = [
        Component("stat", sizes[0]),
        Component("scale", sizes[1] / 2, 1.5 * sizes[1], shared=(0.8, 0.3), relative=True),
        Component("tilt", sizes[2]),
    ]
    table = Measurements([1, 2, 3], components=parts, groups="aba").share("tilt", -0.2)
    scale = np.array([[1, 0.3, 0.8], [0.3, 1, 0.3], [0.8, 0.3, 1]])
    matrices = (np.eye(3), scale, 1.2 * np.eye(3) - 0.2)
    assert table.covariance == approx(sum(map(np.multiply, matrices, map(np.outer, sizes, sizes))))
    assert shared_errors.own_errors_of(table) ** 2 == approx([1, 0.2, 1] @ sizes**2)
    assert table.systematic == approx(np.hypot(*sizes[1:])) and table.relative == approx(sizes[1])
    assert table.replace(components=parts[:2]).systematic == approx(sizes[1])
    assert (parts[0].size, parts[1].size) == (approx(sizes[0]), approx(sizes[1]))
    alone = Measurements([1, 2, 3], sizes[0])
    assert (alone.covariance, alone.systematic, alone.relative) == (None, None, None)
    assert shared_errors.own_errors_of(alone) == approx(sizes[0])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_errors_common_to_nested_groups_are_taken_off_exactly(scale):
    errors, matrix = split(NESTED * scale**2)
    table = Measurements(range(5), covariance=NESTED * scale**2)
    assert shared_errors.own_errors_of(table) / scale == approx(OWN)
    assert shared_errors.less_common_error(errors, matrix) / scale == approx(np.hypot(OWN, 1.3))
    # Without its companion, the fourth row shares only the error that is common to all.
    real = np.arange(5) < np.array([[5], [4]])
    both = shared_errors.own_errors(np.array([errors, 3 * errors]), matrix, real) / scale
    assert both[0] == approx(OWN)
    assert both[1, :4] / 3 == approx([*OWN[:3], np.hypot(OWN[3], 1.3)])


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_unequal_shared_errors_leave_half_of_what_the_closest_row_does_not_explain(scale):
    shared = np.array([1.0, 3.0, 2.9, 0.4])
    covariance = np.diag([0.3, 0.9, 0.8, 2.0]) + np.outer(shared, shared)
    errors, matrix = split(covariance)
    expected = []
    for row, links in enumerate(covariance):
        others = [other for other in range(4) if other != row]
        unexplained = min(links[row] - links[k] ** 2 / covariance[k, k] for k in others)
        expected.append(max(links[row] - links[others].max(), unexplained / 2))
    found = shared_errors.own_errors(scale * errors, matrix, np.ones(4, bool))
    assert (found / scale) ** 2 == approx(expected)
    # Each data set of a batch gets what it would alone, without its padding.
    real = np.array([[True] * 4, [True, True, False, True]])
    both = shared_errors.own_errors(np.array([errors, errors]), matrix, real)
    alone = shared_errors.own_errors(errors[real[1]], matrix[np.ix_(real[1], real[1])], real[0, :3])
    assert (both[0] ** 2, both[1, real[1]]) == (approx(expected), approx(alone))


def test_rows_that_oppose_each_other_share_nothing_and_no_row_shares_everything():
    errors, opposed = np.array([2.0, 3.0]), np.array([[1, -0.5], [-0.5, 1]])
    assert shared_errors.less_common_error(errors, opposed) == approx(errors)
    assert shared_errors.own_errors(errors, opposed, np.ones(2, bool)) == approx(errors)
    assert shared_errors.error_shared_by_the_mean(errors, opposed, errors) == 0
    assert shared_errors.less_common_error(errors, np.ones((2, 2)))[0] == approx(2e-6)


def test_an_error_common_to_all_rows_passes_whole_into_their_mean():
    errors, matrix = split(np.diag(OWN**2) + 0.7**2)
    assert shared_errors.error_shared_by_the_mean(errors, matrix, OWN) == approx(0.7)


def test_errors_of_one_form_replace_those_of_another():
    table = Measurements(range(5), OWN, correlation=0.5 + np.eye(5) / 2)
    assert table.replace(covariance=NESTED).covariance == approx(NESTED)
    assert table.replace(uncertainties=2 * OWN).covariance == approx(4 * table.covariance)
    assert table.replace(unit="s").covariance == approx(table.covariance)


def frame(rows, columns=None):
    return pd.DataFrame(np.eye(len(rows)), list(rows), list(columns or rows))


def test_a_matrix_is_matched_by_its_labels_and_may_lack_the_rows_left_out():
    labelled = pd.DataFrame([[0.4, 1], [1, 0.4]], index=["c", "a"], columns=["a", "c"])
    plain = np.array([[1, 0.4], [0.4, 1]])
    for matrix in (labelled, plain, pd.DataFrame(plain)):
        table = Measurements([1, 2, 3], 1, labels="abc", included=[1, 0, 1], correlation=matrix)
        assert table.correlation.tolist() == [[1, 0, 0.4], [0, 1, 0], [0.4, 0, 1]]


def linked(first, second, size):
    matrix = np.eye(3)
    matrix[first, second] = matrix[second, first] = size
    return {"uncertainties": 1, "correlation": matrix}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"covariance": frame("abb")}, "the covariance matrix has 'b' twice"),
        ({"covariance": frame("abc", "abd")}, "column 'd' is not in the table"),
        ({"covariance": frame("ab")}, "it has no row for 'c'"),
        ({"covariance": np.eye(2)}, r"shape \(2, 2\); the table has 3 rows"),
        ({"covariance": np.diag([0.5, 0, 1])}, r"row 2 \(b\): the variance must be above zero"),
        ({"covariance": np.eye(3), "correlation": np.eye(3)}, "not both"),
        ({"uncertainties": 1, "components": [Component("s", 1)]}, "only one of"),
        (linked(0, 2, np.nan), "of 'a' and 'c' is not a number"),
        (linked(1, 2, -1.01), "'b' with 'c' is -1.01, outside -1 to 1"),
        (linked(0, 2, 1), "matrix is not positive definite .* look first at 'a' and 'c'"),
        ({"components": [Component("s", 1, shared="group")]}, "the table has no groups"),
        (
            {"components": [Component("s", 1, shared="group")], "groups": "xyy"},
            "matrix from 's' is not positive definite .* look first at 'b' and 'c'",
        ),
        (
            {"components": [Component("s", 1, shared=(0, 0.9))], "groups": "xyy"},
            r"no 3 errors can have a correlation of 0 within groups and 0.9 between .* -0.273\)",
        ),
    ],
)
def test_an_impossible_matrix_is_refused_at_the_entry_at_fault(options, message):
    with pytest.raises(InputError, match=message):
        Measurements([1, 2, 3], labels="abc", **options)


def test_the_edge_of_what_correlations_can_be():
    # Three errors that sum to zero have correlations of -1/2, and a singular matrix.
    assert Component("s", np.ones(3), shared=-0.5).correlation_matrix(None).sum() == 0
    for size in (-1.01, 1.01):
        with pytest.raises(InputError, match="outside -1 to 1"):
            Component("s", 1, shared=size)
    # Its eigenvalues are 1.8, 1.8 and 1 - 2 * 0.8.
    with pytest.raises(InputError, match=r"smallest eigenvalue -0.6\)"):
        correlation.checked(1.8 * np.eye(3) - 0.8, "abc")
    for gap, allowed in ((0.9e-9, True), (1.1e-9, False)):
        skew = np.array([[1, 0.5 + gap], [0.5, 1]])
        if allowed:
            assert correlation.checked(skew, "ab")[1, 0] == approx(0.5 + gap / 2, abs=1e-15)
        else:
            with pytest.raises(InputError, match="not symmetric"):
                correlation.checked(skew, "ab")
    assert correlation.checked(linked(0, 1, 1 - 1.5e-12)["correlation"], "abc")[0, 1] < 1
