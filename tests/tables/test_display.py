"""The digits of a number, the hint for a mistyped name, and what a notebook shows."""

from dataclasses import dataclass, field
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from klmodels import InputError, Measurements
from klmodels.digits import Digits, quoted, significant, with_error
from klmodels.errors import check_positive, unknown
from klmodels.notebook import ShownByFields, as_html
from klmodels.rounding import pdg_format, pdg_place, pdg_round


def test_the_pdg_rule_on_both_sides_of_each_step():
    assert [pdg_place(x) for x in (0.1, 0.3549, 0.355, 0.949, 0.95, 35)] == [-2, -2, -1, -1, -1, 0]
    assert list(map(str, pdg_round(0.8275, 0.5, 0.0125))) == ["0.828", "0.500", "0.013"]
    assert pdg_format(5, 0.2, 0.22) == "5.00 ± 0.21"
    assert pdg_format(5, 0.2, 0.223) == "5.00 +0.22 -0.20"
    assert pdg_format(5, 0.56, 0.64) == "5.0 ± 0.6"
    for size in (0, -1, np.inf, np.nan):
        with pytest.raises(InputError, match="must be above zero"):
            pdg_place(size)


def test_without_a_width_of_its_own_a_number_takes_its_digits_from_the_table():
    def place(table, *widths):
        return Digits.of(table, [Decimal(1)], widths).place

    # A tenth of the finest error: 0.2 keeps two digits, and 0.4 one.
    assert [place(Measurements([1, 2], [u, 90]), None, np.inf) for u in (2, 4)] == [-2, -1]
    assert [place(Measurements([1, 2], 2.0), w) for w in (1.9e-9, 2.1e-9)] == [-2, -10]
    # The distances from the median that are not zero are 1, 50, 700 and 9000.
    assert place(Measurements([-700, -50, 0, 0, 0, 1, 9000])) == 1
    assert place(Measurements([-1, 0, 0, 0, 50, 700])) == 0
    assert (place(Measurements(["1.250", "1.250"])), place(None)) == (-3, 0)
    assert [Digits(place).near(Digits(-1)).place for place in (-2, -3, -4)] == [-2, -3, -3]
    assert [Digits.two_of(width, 5).place for width in (0.094, 0.94, 0.996)] == [-3, -2, -1]


def test_signs_blanks_and_short_widths():
    plain, short = Digits(-1), Digits(-9, 0, short_widths=True)
    assert [plain.width(x, signed=True) for x in (-0.01, 0.3, -0.3)] == ["+0.0", "+0.3", "-0.3"]
    assert [short.width(x, signed=True) for x in (2e-9, -2e-9, 0)] == ["+2e-9", "-2e-9", "0"]
    assert (plain(None), plain.width(None), plain.interval(Decimal(1), None)) == ("", "", "")
    assert plain.interval(Decimal(1), Decimal(2)) == "[1.0, 2.0]"
    assert (significant(np.nan), significant(2 / 3, 2)) == ("", "0.67")
    tiny = Digits.of(None, [Decimal("5.123e-11")], [2e-13])
    assert tiny.width(2e-13) == "0.020e-11"


@pytest.mark.parametrize(
    ("sides", "written"),
    [(("0.3", "0.1"), "+0.3 +0.1"), (("-0.1", "-0.3"), "-0.1 -0.3"), (("0", "0"), "+0.0 -0.0")],
)
def test_an_interval_may_lie_to_one_side_of_its_estimate(sides, written):
    assert with_error(Decimal(5), tuple(map(Decimal, sides)), Digits(-1)) == f"5.0 {written}"


def test_ensdf_ends_on_the_last_digit_kept():
    shown = [with_error(Decimal(120), 70, Digits(place), "ensdf") for place in (0, 1)]
    assert shown == ["120 70", "1.2E2 7"]


def test_a_side_of_next_to_nothing_does_not_set_the_digits():
    def written(high, table=None):
        return quoted(Decimal(0), Decimal("-1e-7"), Decimal(high), table=table)[0]

    # The digits are those of a tenth of the half-width, or of the finest error if that is less.
    assert (written(4), written(8)) == ("0.00 +4.00 -0.00", "0.0 +8.0 -0.0")
    assert written(8, Measurements([1, 2], 0.2)) == "0.000 +8.000 -0.000"
    assert written(8, Measurements([1, 1])) == written(8)
    assert quoted(Decimal(0), Decimal("-0.56"), Decimal("0.64"))[0] == "0.0 ± 0.6"


def test_a_hint_needs_half_of_the_letters():
    assert str(unknown("x", "ABzz", ["abcd", "q"])).endswith("did you mean 'abcd'?")
    assert str(unknown("x", "azzz", ["abcd", "q"])).endswith("choose from abcd, q")
    check_positive("x", 1e-300)
    with pytest.raises(InputError):
        check_positive("x", 1e300)


def test_a_notebook_shows_public_fields_and_only_an_index_that_means_something():
    @dataclass
    class Record(ShownByFields):
        size: float = 1 / 3
        rule: object = len
        absent: object = None
        inner: dict = field(default_factory=lambda: {"<k>": np.arange(61)})
        _private: int = 1
        unshown: int = field(default=1, repr=False)

    assert Record()._repr_html_().partition(">")[2] == (
        "<p>Record</p><table><tr><th>size</th><td>0.333333333333</td></tr>"
        "<tr><th>rule</th><td>len</td></tr><tr><th>inner</th><td><table><tr><th>&lt;k&gt;</th>"
        "<td>[ 0  1  2 ... 58 59 60]</td></tr></table></td></tr></table></div>"
    )
    frame = pd.DataFrame({"a": [0.5]}, index=[7])
    frames = (frame, frame.rename_axis("n"), frame.set_axis(["7"]))
    assert ["<th>7</th>" in as_html({"f": each}, None) for each in frames] == [False, True, True]
