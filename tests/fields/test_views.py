"""What the fields' sections say, on tables whose figures can be worked out by hand."""

import numpy as np

from klcli.render.blocks import warnings
from klcli.render.formats import as_text
from klcli.views import details, metrology, nuclear, particle
from klcli.views.findings import Choices, investigate
from klmodels import Component, Measurements
from validation import compare


def words(sections):
    return " ".join(as_text(list(sections), "table").split())


def said(view, table, methods, **choices):
    return words(view.sections(investigate(table, Choices(methods, **choices))))


def test_a_short_key_comparison_has_its_matrix_subset_and_tests():
    table = Measurements([0, 5, 30, 1], [3, 4, 4, 3], labels="ABCD", unit="mg")
    text = said(metrology, table, "weighted/hc0", reference="weighted/hc0")
    for expected in (
        "Approximate: U = 2u;",
        "The rows are taken as independent.",
        "A -5 ± 10 -30 ± 10 -1.0 ± 8.5 B +5 ± 10 -25 ± 11 +4 ± 10",
        "Pairs with |En| > 1: 3 of 6.",
        "3 of 4 rows are consistent, without 'C': chi-square 1.04 on 2, p = 0.59.",
        "Cochran's Q 42.71 < 0.0001 0.1 rejected",
        "Shapiro-Wilk 0.7722 0.061 0.05 not rejected",
        "add tree/nist to --methods",
    ):
        assert expected in text


def test_small_differences_share_their_power_of_ten():
    table = Measurements([0, 5e-12], [3e-12, 4e-12])
    text = said(metrology, table, "pmm", reference="pmm")
    assert "(-0.5 ± 1.0)e-11" in text
    assert "All 2 rows are consistent: chi-square 1.00 on 1, p = 0.32." in text
    assert "Approximate" not in text


def test_a_long_key_comparison_lists_the_pairs_farthest_apart():
    text = said(metrology, Measurements(np.arange(7.0) ** 2, 1.0), "pmm", reference="pmm")
    assert "20 of 21. The report and the JSON hold the whole matrix." in text
    assert "1 − 7 -36.0 ± 2.8 -12.73 2 − 7 -35.0 ± 2.8 -12.37" in text
    assert "10 more rows are not shown" in text


def test_the_diagnostics_come_only_with_the_field_and_say_why_they_are_missing():
    table = Measurements([0.0, 9.0], 1.0)
    assert not said(metrology, table, "dl/wald")
    assert not said(metrology, Measurements([0.0, 9.0]), "pmm")
    text = said(metrology, table, "pmm")
    assert "no two rows agree at p >= 0.05" in text
    assert "the tests need from 3 to 5,000 rows" in text


def test_lwm_says_what_the_other_conventions_give():
    table = Measurements([0.0] + [8.0] * 25, [0.01] + [1.0] * 25, unit="d")
    text = said(nuclear, table, "lwm")
    assert "0.000 0.010 0.200 (×20.0)" in text
    assert "1 of 26 rows changed; chi-square 800 on 25." in text
    text = words(details.sections(compare(table, "lwm"), named=True))
    assert "still above its 99% point, 44.31. The error is widened to reach the bar of '1'." in text
    assert "takes an error of 4 d. The plain mean, 7.69 ± 0.31 d, does not overlap" in text
    consistent = compare(Measurements([0.0, 1.0], 1.0), "lwm", lwm_level=0.95)
    text = words(details.sections(consistent, named=True))
    assert "below its 95% point, 3.841." in text
    assert not {"widened", "reach", "plain"} & set(text.split())


def test_only_the_first_of_chauvenets_marks_are_named():
    text = said(nuclear, Measurements([0.0] * 200 + [100.0] * 14, 1.0), "evm")
    assert "'212', 2 more." in text


def test_blue_taken_apart():
    # The covariance is [[25, 4], [4, 2]], so the weights are -2 / 19 and 21 / 19.
    errors = [Component("stat", [3.0, 1.0]), Component("syst", [4.0, 1.0], shared="all")]
    table = Measurements([1.0, 3.0], components=errors, unit="GeV")
    text = said(particle, table, "gls/internal", scan_correlations=True)
    for expected in (
        "3.2 ± 1.1 (stat) ± 0.7 (syst) GeV source uncertainty correlation",
        "1 -10.5 -0.46 2 110.5 -0.46",
        "Chi-square is 0.2 on 1 degree of freedom. A negative weight",
        "syst 2.9 ± 1.4 3.2 ± 1.3 -0.4",
    ):
        assert expected in text
    assert "negative" not in said(particle, Measurements([1.0, 3.0], 1.0), "gls/internal")


def test_a_reference_says_what_it_lacks_and_why_it_cannot_serve():
    table = Measurements([0.0, 6.0], [3.0, 4.0], unit="g")
    text = said(metrology, table, "weighted/internal", reference="weighted/internal")
    assert "2.2 ± 2.4 g; expanded uncertainty 4.8 g (k = 2)." in text
    long = Measurements(np.sin(np.arange(201)), 1.0)
    found = investigate(long, Choices("weighted/internal", reference="weighted/internal"))
    refused = next(metrology.sections(found))
    assert warnings([refused]) == [refused.data["degrees_of_equivalence"]["reason"]]


def test_an_error_below_every_rows_is_pointed_out():
    below = "the error is below the smallest input's, 1.00 d."
    assert below in said(nuclear, Measurements([0.0, 0.1, 0.2], 1.0, unit="d"), "lwm")
    assert "below" not in said(nuclear, Measurements([0.0, 9.0, 18.0], 1.0), "lwm")
