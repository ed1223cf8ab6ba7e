"""Flags over a saved schema, Python's own tables, and what `examine` says of them."""

import io

import pandas as pd
import pytest
from numpy.testing import assert_allclose
from readers.support import ERRORS, VALUES, assert_known, from_text, keywords, written

from klmodels import InputError, read
from klmodels.readers import Schema, examine, read_history, read_many


def again(layout, flags="", then=None, **options):
    schema = from_text(written(layout), flags).schema.to_dict()
    return read(io.BytesIO(written(then or layout).encode()), schema=schema, **options)


def roles(table):
    return {each.header: each.role for each in table.schema.columns}


def test_a_flag_takes_a_role_from_one_column_and_gives_it_to_another():
    table = again("lab,who,value,error,T\n<s>,<s>!,<x>,<u>,<i>", label_column="who")
    assert roles(table) == {
        "who": "label",
        "value": "value",
        "error": "uncertainty",
        "lab": "unused",
        "T": "unused",
    }
    assert len(table.schema.columns) == 5
    both = again("lab,value,error,year\n<s>,<x>,<u>,199<i>", covariates=[4])
    assert both.years.tolist() == both.covariates["year"].tolist() == [1991, 1992, 1993]


@pytest.mark.parametrize(
    ("layout", "flags", "options"),
    [
        ("lab,mean,sd,n\n<s>,<x>,<u>,4", "", {"count_column": "none"}),
        ("lab,value,error,q\n<s>,<x>,<2*u>,4", "", {"count_column": "q"}),
        ("lab,value,error,k\n<s>,<x>,<u>,2", "", {"coverage_column": "none"}),
        ("lab,value,u,q\n<s>,<x>,<2*u>,2", "", {"coverage_column": "q"}),
        ("lab,value (g),error,error unit\n<s>,<x>,<u>,mg", "", {"uncertainty_unit": "same"}),
        ("lab,value,error\n<s>,<exp(x)>,<u>", "", {"log": True}),
        ("lab,value,error\n<s>,<x>,<u>", "--log", {"no_log": True}),
        ("lab,value,error\n<s>,<exp(x)>,<u>", "--log", {}),
    ],
)
def test_a_flag_changes_what_a_saved_schema_does_to_the_numbers(layout, flags, options):
    assert_known(again(layout, flags, **options))


def test_factors_of_rows_are_saved_and_need_their_notes():
    noted = "lab value error\nAa 31.2 0.4\nBb 31.5 1.2 # 2 sigma\nCc 30.9 0.8"
    assert 'row_factors = { "line 3" = 2.0 }' in from_text(noted).schema.to_toml()
    assert_known(again(noted))
    with pytest.raises(InputError, match="need a note on line 3"):
        again(noted, then=noted.replace(" # 2 sigma", ""))


def test_each_side_of_an_error_needs_its_own_other():
    sides = [
        {"number": 2, "role": "minus", "name": "a"},
        {"number": 3, "role": "plus", "name": "b"},
    ]
    with pytest.raises(InputError, match="with both sides; see 'a'"):
        Schema.load({"version": 1, "columns": [{"number": 1, "role": "value"}, *sides]})


def test_notes_stand_beside_their_own_columns():
    reading = examine(io.BytesIO(written("lab,value,stat,T\n<s>,<x>,<u>,<300*i>").encode()))
    noted = {column.header: column.notes for column in reading.columns if column.notes}
    assert noted == {"stat": ("is the only part of the uncertainty that is given",)}


def test_a_missing_part_is_zero_on_both_sides():
    table = from_text("value,stat,syst+,syst-\n1.5,0.1,0.2,0.3\n1.7,0.1,,\n1.6,0.1,0.4,0.5")
    syst = table.components[1]
    assert (syst.minus.tolist(), syst.plus.tolist()) == ([0.3, 0, 0.5], [0.2, 0, 0.4])


def test_a_frames_index_labels_the_rows_unless_it_only_counts_them():
    columns = {"value": VALUES, "error": ERRORS}
    assert read(pd.DataFrame(columns, index=list("abc"))).labels == ("a", "b", "c")
    assert read(pd.DataFrame(columns, index=[7, 8, 9])).labels == ("1", "2", "3")
    named = pd.DataFrame(columns, index=pd.Index([7, 8, 9], name="lab"))
    assert read(named).labels == ("7", "8", "9")
    assert_known(read(pd.DataFrame(list(zip(VALUES, ERRORS, strict=True)), index=list("abc"))))
    assert read(pd.Series(["1.5(1)", "1.7(2)"], name="mass")).quantity == "mass"
    with pytest.raises(InputError, match="row 2: the value 'x'"):
        read(["1.5(1)", "x", "1.6(1)"])


def test_keys_that_hold_the_joining_slash_stay_apart():
    keys = {"a": ["x / y", "x / y", "x", "x"], "b": ["z", "z", "y / z", "y / z"]}
    columns = keys | {"value": [1.5, 1.6, 7.5, 7.6], "error": [0.1] * 4}
    assert list(read_many(columns, by=["a", "b"])) == ["'x / y' / z", "x / 'y / z'"]
    assert list(read_many(columns, by="a")) == ["x / y", "x"]


def test_a_truth_is_converted_with_its_rows_and_may_differ_only_by_rounding():
    def truth(second):
        rows = {"value": [1.5, 1600], "error": [0.1, 100], "unit": ["kg", "g"]}
        return read_history(rows | {"truth": [1.55, second]})[""]

    assert_allclose(float(truth(1550).truth), 1.55)
    assert (truth(1550).truth_uncertainty, truth(1550).cluster) == (0, "")
    with pytest.raises(InputError, match="row 1: the rows of a quantity differ in their truth"):
        truth(1551)


def test_a_history_says_how_many_single_rows_it_skips():
    rows = {"quantity": list("aabcdd"), "value": [1.5] * 6, "error": [0.1, 0.2] * 3}
    histories = read_history(rows)
    assert list(histories) == ["a", "d"]
    assert "quantities skipped for a single row: 2" in histories["a"].table.notes


@pytest.mark.parametrize(
    "layout",
    [
        "lab,mean,sd,n\n<s>,<x>,<u>,4",
        "lab,value,error,CL\n<s>,<x>,<u>,95",
        "lab,value,2s\n<s>,<x>,<u>",
        "lab,value,var\n<s>,<x>,<u>",
        "lab,value (g),error (mg)\n<s>,<x>,<u>",
        "lab,value,error (%)\n<s>,<x>,<u>",
        "lab,value,se_log\n<s>,<x>,<u>",
        "lab,value,error,unit\nAa,31.2,0.4,g\nBb,31.5,0.6,kg\nCc,30.9,0.8,g",
        "lab,value\nAa,31.2 ± 0.4 g\nBb,31.5 ± 0.6 kg\nCc,30.9 ± 0.8 g",
    ],
)
def test_each_conversions_switch_undoes_it_under_a_saved_schema_too(layout):
    (change,) = again(layout).conversions
    undone = again(layout, **keywords(change.switch))
    assert_known(undone)
    assert not undone.conversions
