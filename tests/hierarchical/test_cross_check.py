"""What is said when well-mixed chains miss a part of the posterior that a quadrature finds."""

import numpy as np
import pytest

from hierarchical import Sampler
from hierarchical.sampling.cross_check import CrossCheck, sampling_warnings
from hierarchical.sampling.diagnostics import Diagnostics
from klmodels import Batch


def said(unvisited, gap=0.0):
    plenty = {"mu": np.array([9000.0])}
    mixed = Diagnostics({"mu": np.ones(1)}, plenty, plenty, np.zeros(1, int), Sampler())
    check = CrossCheck(gap, 0.04, unvisited, expected=0.0005, quantiles=(0.0, -1.0, 1.0))
    return " ".join(sampling_warnings(mixed, check, [], Batch.from_arrays([[1.0, 2.0]], 1.0)))


def test_a_small_unvisited_share_names_the_levels_that_it_spoils():
    assert said(0.0009) == ""
    assert "puts 0.2% of the posterior" in said(0.002)
    assert "much beyond 98%" in said(0.002)


@pytest.mark.parametrize(("unvisited", "gap", "size"), [(0.02, 0.0, "2%"), (0.0, 0.05, "5%")])
def test_a_large_share_or_gap_fails_the_fit(unvisited, gap, size):
    assert f"off a quadrature by {size} in probability" in said(unvisited, gap)
