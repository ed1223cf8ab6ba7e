"""Several quantities in one source, and the account that `examine` gives of a reading."""

import io

import pytest
from numpy.testing import assert_allclose
from readers.support import from_text

from klmodels import InputError, read
from klmodels.readers import SeveralQuantitiesError, examine, read_many

MIXED = """what,lab,value,stat,Syst,unit
life,A,1.5,0.3,0.4,h
mass,A,5.1,0.1,0.2,GeV
life,B,96,18,24,min
mass,B,5300,300,100,MeV
mass,C,9.9,0.1,0.1,GeV
lone,A,7,1,1,s
bad,A,abc,1,1,s
bad,B,2,1,1,s
"""


def stream(text):
    return io.BytesIO(text.encode())


def test_each_quantity_is_read_as_it_would_be_alone():
    tables = read_many(stream(MIXED), by="what", shared="Syst", exclude="C")
    assert list(tables) == ["life", "mass", "lone", "bad"]
    assert "only one row" in str(tables["lone"])
    assert "line 8 (A): the value 'abc'" in str(tables["bad"])
    assert_allclose(tables["life"].values, [1.5, 1.6])
    assert_allclose(tables["life"].covariance, [[0.25, 0.16], [0.16, 0.25]])
    alone = from_text(MIXED, "--select what=mass --shared syst --exclude C")
    assert tables["mass"].to_frame().equals(alone.to_frame())
    assert (tables["mass"].unit, alone.included.tolist()) == ("GeV", [True, True, False])
    assert_allclose(tables["mass"].covariance, alone.covariance)


def test_sets_that_the_format_marks():
    text = "Title=First\nA: 1.00(10)\n1.05 9\n*new\n12.7 8\nB b: 12.2(-3+10)"
    with pytest.raises(SeveralQuantitiesError, match=r"--by.*--select") as refusal:
        read(stream(text))
    assert (refusal.value.marked, refusal.value.names) == (True, ("First", "set 2"))
    second = refusal.value.read_all()["set 2"]
    assert (second.labels, second.minus.tolist()) == (("1", "B b"), [0.8, 0.3])
    with pytest.raises(SeveralQuantitiesError) as refusal:
        read(stream(MIXED), quantity_column="what")
    assert not refusal.value.marked
    with pytest.raises(InputError, match="--by"):
        read_many(stream("value,error\n1,1\n2,1"))


def test_the_account_of_a_table():
    text = "lab,Age,2s,MSWD\nA,31.2,0.8,x\nB,,,x\nC,30.9,1.6,x\nPDG,31.5,3,x"
    reading = examine(stream(text), skip_missing=True)
    assert [column.role for column in reading.columns] == [
        "label",
        "value",
        "uncertainty",
        "unused",
    ]
    assert "divided by 2" in reading.columns[2].notes[0]
    assert [row.position for row in reading.rows] == [0, None, 1, 2]
    assert (reading.rows[1].cells, reading.rows[1].note) == (
        ("B", "", "", "x"),
        "the value is missing",
    )
    assert reading.table.doubts[0].row == 2


def test_the_account_of_a_refusal():
    reading = examine(stream("a,b,error\n1.5,2.5,1\n1.7,2.7,1"))
    assert reading.table is None
    assert "--value-column" in str(reading.error)
    assert [column.header for column in reading.columns] == ["a", "b", "error"]
    assert reading.rows[1].cells == ("1.7", "2.7", "1")
    assert examine(stream("%PDF-1.4")).columns == ()


def test_the_length_of_a_year_is_stated_and_doubted_where_it_matters():
    rough = from_text("value,error,unit\n731.2,0.4,d\n2.003,0.002,y")
    assert "(a year is 365.2422 days)" in rough.notes[-1]
    assert not rough.doubts
    assert from_text("value,error,unit\n731.2,0.4,d\n2.00300,0.00002,y").doubts[0].row == 1


@pytest.mark.parametrize(
    ("header", "first"), [("ratio", 0.1823215568), ("logRR", 1.2), ("yi", 1.2)]
)
def test_logarithms_are_taken_once(header, first):
    table = from_text(f"{header},se\n1.2,0.14\n0.8,0.21", "--log")
    assert table.log
    assert_allclose([table.values[0], table.uncertainties[0]], [first, 0.14])


def test_a_column_for_each_source_of_error(tmp_path):
    text = "label,group,value,uJES,Method,Stats,Total\nA,p,172.3,2,3,6,7\nB,q,173.1,4,4,7,9"
    (tmp_path / "r.csv").write_text("component,within,between\nuJES,1,0.5\nMethod,0,0\nStats,0,0")
    table = read(stream(text), uncertainty_column="rest", component_correlations=tmp_path / "r.csv")
    assert_allclose(table.covariance, [[49, 4], [4, 81]])
    assert_allclose(table.systematic, [13**0.5, 32**0.5])


@pytest.mark.parametrize(
    ("text", "flags", "doubt"),
    [
        ("name,value,error\nmass,172.5,0.4\nwidth,1.4,0.02\nalpha,0.118,0.001", "", "lie far from"),
        ("10.2 0.1\n10.1 0.1\n\n981.5 2.5\n985.5 2.5", "", "first above line 4"),
        ("lab,value\nCo,\nA,5.1\nB,5.2\nCs,\nA,5.3\nB,5.4", "--skip-missing", "head sections"),
    ],
)
def test_signs_of_several_quantities(text, flags, doubt):
    assert doubt in str(from_text(text, flags).doubts[0])
    assert not from_text(text, flags + " --quantity-column none").doubts


def test_a_group_that_is_spelt_in_two_ways():
    table = from_text("lab,value,group\nA,1.5,Beam\nB,1.6,beam\nC,1.7,bottle")
    assert "'Beam' and 'beam' count as two" in str(table.doubts[0])


def test_closing_rows_of_mean_and_deviation_do_not_transpose_a_table():
    with pytest.raises(InputError):
        from_text("lab,run1,run2\nA,1.5,1.6\nB,1.7,1.8\nMean,1.6,1.7\nSD,0.1,0.1")


def test_the_rest_takes_every_source_whatever_its_name():
    names = "stat,Temperature,Scale,eScale,Low pT,Unit conv,Source,N jets,Time"
    row = ",1.5" * 9 + ",30,7000,2011,12"
    text = f"lab,value,{names},Weight,Energy,Published,Reference\nA,31.2{row}\nB,33.5{row}"
    table = from_text(text, "--uncertainty-column rest")
    assert_allclose(table.uncertainties, [4.5, 4.5])
    assert not table.doubts


@pytest.mark.parametrize("unused", [3, 55])
def test_groups_that_lie_far_apart_are_doubted_however_wide_the_table(unused):
    header = ["label", "group", "value", "uncertainty", *(f"note {k}" for k in range(unused))]
    rows = zip("abcdef", "AAAABB", [1.0, 1.1, 0.9, 1.05, 9.0, 9.1], strict=True)
    lines = [f"L{label},{group},{value},0.1" + ",text" * unused for label, group, value in rows]
    (doubt,) = from_text("\n".join([",".join(header), *lines])).doubts
    assert "'group' sorts the rows into sets that lie far apart" in str(doubt)
