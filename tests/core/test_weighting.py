import numpy as np
import pytest
from numpy.testing import assert_allclose

from klmodels import Measurements, weighted_mean


def test_shifts_are_what_leaving_a_row_out_does(neutron):
    result, weights = weighted_mean(neutron), neutron.uncertainties**-2
    without = [
        np.average(np.delete(neutron.values, i), weights=np.delete(weights, i)) for i in range(21)
    ]
    assert_allclose(result.location + result.shifts, without, rtol=1e-14)
    assert result.errors["hc0"] == pytest.approx(result.scale * result.errors["internal"])


def test_hc1_is_birge_at_equal_uncertainties(neutron):
    errors = weighted_mean(neutron.replace(uncertainties=2.0)).errors
    assert errors["hc1"] == pytest.approx(errors["birge"])


def test_a_row_with_all_the_weight_leaves_hc3_finite():
    result = weighted_mean(Measurements([5, 1, 2, 3, 2], [1e-12, 1, 1, 1, 1]))
    assert result.errors["hc3"] == pytest.approx(3)
    assert result.shifts[0] == pytest.approx(-3)
