"""The kinds of file in `wide`, with other headers, units and orders."""

import io

import pytest
from numpy.testing import assert_allclose
from readers.support import ERRORS, assert_known, from_text, written

from klmodels import InputError, read, read_many
from klmodels.readers.units import conversion


def rules(table):
    return [doubt.rule for doubt in table.doubts]


@pytest.mark.parametrize(
    "names",
    ["or,rr", "OR,WMD", "logOR,OR", "odds ratio,Mean Difference", "Hedges' g,Fisher's z"],
)
def test_different_measures_are_not_pooled_however_they_are_spelt(names):
    a, b = names.split(",")
    text = f"study,kind,estimate,se\nA,{a},.7,.2\nB,{b},.8,.3\nC,{a},.5,.3\nD,{b},.6,.2"
    with pytest.raises(InputError, match="different effect measures"):
        from_text(text)
    assert read_many(io.StringIO(text), by="kind")[b].values.tolist() == [0.8, 0.6]


@pytest.mark.parametrize("names", [("SMD", "Hedges g", "smd"), ("OR", "CA", "NY")])
def test_one_measure_or_none(names):
    table = from_text(written(f"lab,where,value,error\n<s>,<{names}[i-1]>,<x>,<u>"))
    assert_known(table)
    assert not table.doubts


def test_a_ratio_is_doubted_under_by_as_under_select():
    text = "q,kind,s,estimate,se\na,Odds ratio,A,.7,.2\na,OR,B,.8,.2\nb,MD,A,1,.5\nb,MD,B,2,.5"
    tables = read_many(io.StringIO(text), by="q")
    assert [rules(table) for table in tables.values()] == [["unlogged-ratios"], []]
    assert tables["a"].doubts == from_text(text, "--select q=a").doubts


@pytest.mark.parametrize("value", ["SMD", "lnRR", "Hedges g"])
def test_a_measure_without_a_unit_takes_none_from_a_column(value):
    table = from_text(written(f"study,{value},SE,unit\n<s>,<x>,<u>,<'dhd'[i-1]>"))
    assert_known(table)
    assert (table.unit, table.doubts) == ("", ())


def test_a_short_name_may_be_no_ratio():
    assert from_text("lab,RR,error,unit\nA,810,20,ms\nB,0.82,0.03,s").values.tolist() == [810, 820]


def test_a_unit_that_scatters_rows_which_agreed_is_doubted():
    text = "s,effect,se,time unit\nA,.1,.2,d\nB,.3,.25,weeks\nC,-.05,.15,d\nD,.02,.2,weeks"
    assert rules(from_text(text)) == ["worse-after-conversion"]
    assert from_text(text, "--unit-column none").values.tolist() == [0.1, 0.3, -0.05, 0.02]


def test_whole_numbers_show_that_an_error_is_standard():
    table = from_text("lab,result,unc,k,MU\nA,629,12,2,24\nB,633,18,2,36")
    assert table.uncertainties.tolist() == [12, 18]


def test_blank_expanded_errors_of_another_quantity_change_nothing():
    text = "q,value,unc,k,U\na,1.1,0.1,2,0.2\na,1.2,0.2,2,0.4\nb,5,0.2,2,\nb,5.1,0.4,2,"
    assert read_many(io.StringIO(text), by="q")["a"].uncertainties.tolist() == [0.1, 0.2]


@pytest.mark.parametrize(
    "layout",
    [
        "lab,value,error,k\n<s>,<x>,<u>,<i+1>",
        "lab,value,error,n sigma\n<s>,<x>,<u>,<i+0.3>",
        "lab,value,sd,k\n<s>,<x>,<u>,2",
    ],
)
def test_a_column_that_may_not_hold_coverage_factors(layout):
    assert rules(from_text(written(layout))) == ["odd-factors"]
    assert_known(from_text(written(layout), "--coverage-column none"))


def test_students_factors_are_not_doubted():
    table = from_text(written("lab,value,U,k\n<s>,<x>,<u*(2,4.3,3.31)[i-1]>,<(2,4.3,3.31)[i-1]>"))
    assert_known(table)
    assert not table.doubts


def test_the_switch_of_a_named_level():
    text = written("lab,value,lower,upper\n<s>,<x>,<x-u>,<x+u>")
    (change,) = from_text(text, "--bounds-level 0.9").conversions
    assert_known(from_text(text, f"--bounds-level 0.9 {change.switch}"))


@pytest.mark.parametrize(
    "pair",
    ["μV/V,mg/kg", "Bq/Bq,at%", "mg kg-1,mL/L", "lbf·ft,J", "W·s,N·m", "Bq,cps", "G,Oe", "V·A,W"],
)
def test_units_of_different_kinds(pair):
    assert conversion(*pair.split(",")) is None


@pytest.mark.parametrize(
    ("old", "new", "factor"),
    [
        ("uas/yr", "mas/yr", 1e-3),
        ("mg kg-1", "wt%", 1e-4),
        ("cm3/L", "vol%", 0.1),
        ("μV/V", "ppm", 1),
    ],
)
def test_units_of_one_kind(old, new, factor):
    assert float(conversion(old, new).factor) == pytest.approx(factor)


def test_a_bare_percent_does_not_join_two_kinds():
    text = "lab,value,u,unit\nA,10.3,0.2,%\nB,10.1,0.2,wt%\nC,10.2,0.2,at%"
    with pytest.raises(InputError, match="'at%', which does not convert to the table's 'wt%'"):
        from_text(text)
    assert from_text(text, "--exclude B").consensus.values.tolist() == [10.3, 10.2]


@pytest.mark.parametrize("header", ["var", "ivar"])
def test_no_root(header):
    assert_known(from_text(written(f"lab,value,{header}\n<s>,<x>,<u>"), "--no-root"))


def test_one_row_in_last_digits_among_others():
    text = "ref,value\nQ,7.36 +12-10\nP,7.20 ± 0.14\nR,7.11(9)"
    assert rules(from_text(text)) == ["rows-out-of-line"]
    assert_allclose(from_text(text, "--notation ensdf").uncertainties, [0.11, 0.14, 0.09])
    assert not from_text(text.replace("7.36", "7")).doubts
    assert not read("example:neutron").doubts  # which has one very large error


RECORDS = '{"lab": "A", "value": 4.1, "error": 1.2},\n{"lab": "B", "value": 3.2, "error": 0.4}'


@pytest.mark.parametrize(
    "text",
    [
        f"/* errors are 2 sigma */\n[{RECORDS}]",
        f"// toy\n\n// errors are 2 sigma\n[{RECORDS}]",
        f"[\n  // errors are 2 sigma\n{RECORDS}]",
        '{"A": {"estimate": 4.1, "se": 0.6}, "B": {"estimate": 3.2, "se": 0.2}}',
        '{"k": 2, "results": {"A": {"x": 4.1, "U": 1.2}, "B": {"x": 3.2, "U": 0.4}}}',
        '{"value": {"0": 4.1, "1": 3.2}, "error": {"0": 0.6, "1": 0.2}}',
    ],
)
def test_json_with_comments_or_keyed_records(text):
    table = from_text(text)
    assert (table.values.tolist(), table.uncertainties.tolist()) == ([4.1, 3.2], [0.6, 0.2])


def test_the_next_file_states_another_coverage_than_its_schema():
    text = written("# errors are 2 sigma\nlab,value,error\n<s>,<x>,<2*u>")
    schema = from_text(text).schema
    assert not read(io.StringIO(text), schema=schema).doubts
    table = read(io.StringIO(text.replace("2 sigma", "1 sigma")), schema=schema)
    assert rules(table) == ["remarks-against-the-schema"]
    assert_allclose(table.uncertainties, ERRORS)


def test_refusals_under_a_schema():
    text = written("lab,value,error\n<s>,<x>,<u>")
    schema = from_text(text).schema
    with pytest.raises(InputError, match=r"skip_missing=True, schema=schema\)"):
        read(io.StringIO(text + "Dd,31,"), schema=schema)
    with pytest.raises(InputError, match="name the --separator"):
        read(io.StringIO("lab;mass (g);U (mg);k\nA;1,001;2;2\nB;1,002;3;3"), schema=schema)
