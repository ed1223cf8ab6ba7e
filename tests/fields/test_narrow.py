"""The warning that an interval is far narrower than the quoted errors allow."""

import numpy as np
import pytest

from klmodels import Batch, Component, Measurements
from klmodels.classical.blue import least_error
from validation import Estimates, Method, compare


def warned(table, se, level=0.6827):
    def fixed(workspace):
        return Estimates.wald(np.zeros(1), se / workspace.batch.unit)

    method = Method("fixed/wald", "confidence", "A given error.", fixed, needs_uncertainties=False)
    result = compare(table, [method], level=level).results[0]
    return [warning for warning in result.warnings if "far narrower" in warning]


@pytest.mark.parametrize("level", [0.6827, 0.99])
def test_the_limit_is_a_quarter_of_the_internal_error(level):
    table = Measurements([0.0, 1.0], [3.0, 4.0])
    assert not warned(table, 0.61, level)
    assert warned(table, 0.59, level)[0].endswith("a standard error below 2.4")
    assert not warned(Measurements([0.0, 1.0]), 1e-9, level)


def test_a_shared_error_raises_the_limit_and_one_that_cancels_lowers_it():
    errors = [Component("own", 0.02), Component("common", 0.5, shared="all")]
    shared = Measurements([1.0, 1.01, 0.99, 1.02], components=errors)
    assert "and correlations allow" in warned(shared, 0.12)[0]
    assert not warned(shared, 0.13)
    opposed = Measurements([0.0, 0.1], 1.0, correlation=[[1, -0.98], [-0.98, 1]])
    assert not any(result.warnings for result in compare(opposed, "gls/internal"))
    assert (bool(warned(opposed, 0.024)), bool(warned(opposed, 0.026))) == (True, False)


def test_the_smaller_side_counts_and_padding_does_not():
    minus, plus = [[3.0, 9.0, 0.1], [3.0, 0.0, 1.0]], [[30.0, 4.0, 0.1], [3.0, 4.0, 1.0]]
    batch = Batch.from_arrays([[0.0, 1.0, 2.0]] * 2, 5.0, minus=minus, plus=plus, counts=[2, 3])
    assert batch.widths(least_error(batch)) == pytest.approx([2.4, 0.0])


def test_errors_far_below_the_scatter_set_their_own_least_error():
    batch = Batch.from_arrays([0.0, 1000.0], [3.0, 4.0])
    assert batch.widths(least_error(batch)) == pytest.approx([2.4])


def test_values_that_agree_too_well_mislead_only_the_methods_that_go_by_scatter():
    found = compare(Measurements([10.0, 10.01, 10.02, 10.0, 10.01], 0.4), "mean/t,dl,pdg")
    narrow = {r.method for r in found if any("far narrower" in each for each in r.warnings)}
    assert narrow == {"mean/t", "dl/hksj"}
