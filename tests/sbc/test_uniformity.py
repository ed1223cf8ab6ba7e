"""The test of uniform ranks, against enumeration and simulation."""

import itertools

import numpy as np
import pytest
from scipy import stats

from validation.sbc import Calibration, Ranks
from validation.sbc.uniformity import band, p_value, rank


def test_p_values_equal_those_by_enumeration():
    total, bins = 9, 4
    tables = np.array([c for c in itertools.product(range(10), repeat=bins) if sum(c) == total])
    chances = stats.multinomial.pmf(tables, total, [1 / bins] * bins)
    below, null = np.cumsum(tables, axis=1)[:, :-1], stats.binom(total, [0.25, 0.5, 0.75])
    tails = np.minimum(null.cdf(below), null.sf(below - 1)).min(axis=1).round(12)
    for counts, tail in zip(tables[::5], tails[::5], strict=True):
        assert p_value(counts) == pytest.approx(chances[tails <= tail].sum(), abs=1e-9)


def test_the_band_has_its_level_and_agrees_with_the_p_value():
    size = 20_000
    counts = np.random.default_rng(0).multinomial(1000, [1 / 200] * 200, size)
    least, greatest = band(1000, 200, 0.05)
    below = np.cumsum(counts, axis=1)[:, :-1]
    outside = ((below < least) | (below > greatest)).any(axis=1)
    assert outside.mean() == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / size))
    assert [p_value(row) <= 0.05 for row in counts[:150]] == outside[:150].tolist()
    assert outside[:150].any()


def test_ties_are_broken_at_random():
    random = np.random.default_rng(1)
    coins = random.integers(0, 2, (5000, 10))
    counts = np.bincount(rank(coins[:, 0], coins[:, 1:], random.random(len(coins))))
    assert len(counts) == 10 and stats.chisquare(counts).pvalue > 1e-3


def verdict(*quantities):
    return Calibration("m", 1000, 0.01, quantities, (), 0, {})


def test_the_verdict_allows_for_the_number_of_quantities():
    even, tilted = np.full(200, 5), np.full(200, 5)
    tilted[:56] += 1
    tilted[-56:] -= 1
    doubtful = Ranks("doubtful", tilted, 0)
    assert 0.001 < doubtful.p_value < 0.01
    assert not verdict(doubtful).calibrated
    assert verdict(doubtful, *(Ranks(str(k), even, 0) for k in range(9))).calibrated


def test_a_data_set_without_a_rank_is_counted_and_fails_the_verdict():
    ranks = Ranks.of("mu", np.array([*range(200), -1]))
    assert (ranks.usable, ranks.failed) == (200, 1)
    assert (ranks.coverage(0.68)[0], ranks.coverage(0.95)[0]) == (0.68, 0.95)
    assert verdict(ranks).failures == ("mu",)


def test_a_small_p_value_is_computed_down_to_a_billionth():
    four, five = (np.bincount([0] * count, minlength=100) for count in (4, 5))
    assert (p_value(four), p_value(five)) == (pytest.approx(2e-8, rel=1e-3), 1e-9)
