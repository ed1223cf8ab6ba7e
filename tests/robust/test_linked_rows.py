"""What the robust model takes rows to share, and the sets of them that it tries as wild."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats

from hierarchical.models.choice import ModelChoice
from hierarchical.quadrature.robust import likelihood
from hierarchical.quadrature.robust.solution import robust_posterior
from hierarchical.quadrature.robust.tables import Tables
from klmodels import Batch


def batch_of(covariance, values=None, **options):
    errors = np.sqrt(np.diag(covariance))
    values = np.arange(len(errors)) if values is None else values
    correlation = covariance / np.outer(errors, errors)
    return Batch.from_arrays(values, errors, correlation=correlation, **options)


@pytest.mark.parametrize(("share", "linked"), [(0.9e-6, False), (1.1e-6, True)])
def test_rows_are_linked_by_more_than_a_millionth(share, linked):
    covariance = np.diag([4.0, 9.0, 16.0])
    covariance[0, 1] = covariance[1, 0] = 6 * share
    assert Tables.of(batch_of(covariance), [0]).linked.tolist() == [[linked, linked, False]]


@pytest.mark.parametrize(("beyond", "common"), [(-0.01, 2**0.5), (0.01, 0)])
def test_a_common_error_is_taken_out_only_if_enough_of_the_means_variance_remains(beyond, common):
    """Enough is half of what the rows' errors, each given the others, would leave it."""

    def covariance(link):
        return np.array([[4.0, link, 2], [link, 9, 2], [2, 2, 9]])

    def spare(link):
        precision = np.linalg.inv(covariance(link))
        return 1 / precision.sum() - 2 - 0.5 / np.trace(precision)

    batch = batch_of(covariance(optimize.brentq(spare, 3, 5.9) + beyond))
    assert batch.widths(Tables.of(batch, [0]).common) == pytest.approx([common])


@pytest.mark.parametrize(("minus", "kept"), [(4.2, True), (4.1, False)])
def test_own_sides_are_kept_if_they_average_to_the_own_error(minus, kept):
    """Errors of 5 share 4. The sides that remain must average to within a fifth of 3."""
    covariance = 9 * np.eye(2) + 16
    table = Tables.of(batch_of(covariance, [0, 5], minus=minus, plus=5.4), [0])
    expected = np.sqrt([minus**2 - 16, 5.4**2 - 16]) if kept else [3, 3]
    assert [table.minus[0, 0], table.plus[0, 0]] == pytest.approx(expected)


def test_linked_rows_are_wild_as_often_as_the_sum_over_every_set_says():
    covariance = np.diag([0.25, 4.0, 2.25, 1.0])
    covariance[1, 2] = covariance[2, 1] = 1.5
    batch = batch_of(covariance, [0.0, 7.0, 2.0, -1.5])
    assert batch.unit == 1
    grid = robust_posterior(batch).grid()
    table, share = grid.density.tables, grid.density.constants.wild_share
    tau, gaps = grid.tau[0, :, None], table.values[0, 1:3] - grid.centre[0, :, None]
    wild = share * stats.t.pdf(
        gaps, 0.5, scale=3 * np.hypot(table.wild_errors[0, 1:3], tau)[:, None]
    )
    alone = (1 - share) * stats.norm.pdf(gaps, scale=np.hypot([2, 1.5], tau)[:, None])
    both = [
        (1 - share) ** 2
        * stats.multivariate_normal.pdf(gaps, cov=covariance[1:3, 1:3] + t * np.eye(2))
        for t in tau[:, 0] ** 2
    ]
    is_wild = wild * (alone + wild)[..., ::-1]
    total = both + alone[..., 0] * wild[..., 1] + is_wild[..., 0]
    expected = np.tensordot(grid.weights[0].sum(axis=0) / total, is_wild)
    assert grid.wild_probabilities[0, 1:3] == pytest.approx(expected)

    extra = ModelChoice.of("robust").data(batch).take(0).extra
    assert extra["counted"].all()
    assert extra["wild"][:, 1:3].tolist() == [*map(list, itertools.product([0, 1], repeat=2))]
    assert np.array_equal(extra["regular"] ^ extra["wild"], [[0, 1, 1, 0]] * 4)


def chain_of(rows):
    errors = 1 + np.arange(rows) / rows
    return (np.eye(rows) + 0.4 * (np.eye(rows, k=1) + np.eye(rows, k=-1))) * np.outer(
        errors, errors
    )


@pytest.mark.parametrize("margin", [-0.05, 0.05])
def test_the_doubtful_rows_are_the_best_and_those_of_the_largest_pulls_or_odds(margin):
    """A row's pull given the others counts as log-odds of pull^2 / 2. The last row is wild."""
    values, covariance = np.array([0, 9, 1, 2, 8, 0, -5, 3, 1, 90.0]), chain_of(10)
    precision = np.linalg.inv(covariance[:9, :9])
    mean = precision.sum(axis=0) @ values[:9] / precision.sum()
    doubts = (precision @ (values[:9] - mean)) ** 2 / np.diag(precision) / 2
    first, second, third, fourth, *_, last = 1 + np.argsort(-doubts[1:])
    chances = np.r_[np.full(9, 0.01), 0.9995]
    chances[last] = special.expit(doubts[fourth] + margin)
    sets = likelihood.likely_sets(Tables.of(batch_of(covariance, values), [0]), chances)
    varied = {0, first, second, third, last if margin > 0 else fourth}
    assert set(np.flatnonzero(sets.any(axis=0) & ~sets.all(axis=0))) == varied
    assert len(np.unique(sets, axis=0)) == 32 and sets[:, 9].all()


@pytest.mark.parametrize(("work", "sets"), [(100, 1), (8 * 10**3, 8), (8 * 10**3 - 1, 4)])
def test_no_more_sets_are_tried_than_their_decompositions_can_afford(monkeypatch, work, sets):
    monkeypatch.setattr(likelihood, "_WORK", work)
    table = Tables.of(batch_of(chain_of(10)), [0])
    assert len(likelihood.likely_sets(table, np.full(10, 0.01))) == sets


def test_rounding_in_a_vast_common_error_links_no_rows():
    table = Tables.of(batch_of(np.diag([1.1, 2.3, 3.7, 5.9]) + 1e11), [0])
    assert not table.linked.any() and table.common[0] == pytest.approx(1e11**0.5)
