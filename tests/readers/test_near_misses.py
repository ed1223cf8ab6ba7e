"""Pairs of tables, of which one sets a rule off and the other nearly does."""

import pytest

from klmodels import InputError, read


@pytest.mark.parametrize(("header", "unit"), [("exponent", "1e3"), ("factor", "")])
def test_only_a_column_of_exponents_reads_whole_numbers_as_powers(header, unit):
    table = read({"value": [1.5, 1.7], "error": [0.1, 0.2], header: [3, 3]})
    assert (table.values.tolist(), table.unit) == ([1.5, 1.7], unit)


def test_a_unit_tells_whose_error_it_is_only_if_one_column_has_it():
    def columns(first_unit):
        before = {f"rod ({first_unit})": [10.1, 10.4, 9.8]}
        return before | {"bar (mm)": [20.3, 20.1, 20.6], "error (mm)": [0.2, 0.3, 0.2]}

    assert read(columns("g")).values.tolist() == [20.3, 20.1, 20.6]
    with pytest.raises(InputError, match="--value-column"):
        read(columns("mm"))
