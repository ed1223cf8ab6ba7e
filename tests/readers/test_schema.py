"""Schemas that are saved, edited and reused; refusals and their commands; histories."""

import io
import json
import pickle
import shlex
import tomllib
from decimal import Decimal

import pytest
from numpy.testing import assert_allclose
from readers import test_kinds, test_scope, test_spellings, test_surroundings
from readers.support import ERRORS, assert_known, from_text, keywords, written

from klmodels import InputError, limits, read
from klmodels.readers import Schema, described_input, read_history, read_many

ROUND = "lab,mass (g),U (mg),k,note\nA,10.1,400,2,x\nB,10.3,600,3,y\n"
NEXT = "A new title\nk,lab,U (mg),mass (g)\n2,C,200,20.1\n2,D,400,20.3\n4,E,400,20.2\n"
UNDERSTOOD = [
    *(test_kinds.COVERAGE + test_kinds.BOUNDS + test_kinds.OWNERS + test_kinds.UNITS),
    *(test_kinds.ROWS + test_kinds.FORMATS + test_scope.UNDERSTOOD),
    *(test_spellings.UNDERSTOOD + test_surroundings.UNDERSTOOD),
]


def saved(text, tmp_path, flags=""):
    path = tmp_path / "schema.toml"
    from_text(text, [*shlex.split(flags), "--save-schema", path])
    return path


def test_every_layout_is_read_alike_by_its_stored_schema():
    for layout in UNDERSTOOD:
        data = layout if isinstance(layout, bytes) else written(layout).encode()
        first = read(io.BytesIO(data))
        stored = tomllib.loads(first.schema.to_toml())
        again = read(io.BytesIO(data), schema=stored)
        assert Schema.load(stored) == first.schema == again.schema, layout
        assert again.to_frame().equals(first.to_frame()), layout
        assert (again.unit, again.doubts) == (first.unit, ()), layout


def test_the_next_file_may_have_other_rows_and_another_order(tmp_path):
    table = from_text(NEXT, ["--schema", saved(ROUND, tmp_path)])
    assert (table.labels, table.unit) == (("C", "D", "E"), "g")
    assert_allclose(table.uncertainties, [0.1, 0.2, 0.1])


def test_an_edit_counts_and_a_flag_overrides_it(tmp_path):
    path = saved("lab,value,2σ,other\nA,10.1,0.4,0.7\nB,10.3,0.6,0.9", tmp_path)
    path.write_text(path.read_text().replace("coverage_factor = 2.0", "coverage_factor = 4"))
    text = "lab,value,2σ,other\nA,1.1,4,7\nB,1.3,8,9"
    for flags, errors in {
        "": [1, 2],
        "--coverage-factor 1": [4, 8],
        "--uncertainty-column other": [7, 9],
    }.items():
        table = from_text(text, ["--schema", path, *flags.split()])
        assert (table.uncertainties.tolist(), table.doubts) == (errors, ())
    assert from_text(text, ["--schema", path, "--label-column", "none"]).labels == ("1", "2")
    assert from_text(text, ["--schema", path, "--value-column", "other"]).values.tolist() == [7, 9]


def test_a_schema_guesses_nothing_but_still_checks_the_rows(tmp_path):
    path = saved("lab,value,error\nA,10.1,0.4\nB,10.3,0.6", tmp_path)
    table = from_text("lab,value,error,k\nA,1.5,4,2\nB,1.6,6,2\nPDG,1,1,2", ["--schema", path])
    assert table.uncertainties.tolist() == [4, 6, 1]
    assert [doubt.rule for doubt in table.doubts] == ["new-column", "named-like-summaries"]


@pytest.mark.parametrize(
    "text", [ROUND.replace("U (mg)", "U (g)"), ROUND.replace(",k,", ",n,"), "10.1,4\n10.3,6"]
)
def test_a_file_that_does_not_fit_is_refused(text, tmp_path):
    with pytest.raises(InputError, match="does not fit the schema"):
        from_text(text, ["--schema", saved(ROUND, tmp_path)])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "version = 2", "reads version = 1; got 2"),
        ('role = "value"', 'role = "valeu"', "did you mean 'value'"),
        ('role = "value"', 'role = "unused"', "no column has the role 'value'"),
        ('role = "label"', 'role = "value"', "two columns"),
        ('role = "uncertainty"', 'role = "minus"', "needs one with 'plus'"),
        ("coverage_factor = 1.0", "coverage_factr = 2", "did you mean 'coverage_factor'"),
        ("coverage_factor = 1.0", "coverage_factor = 0", "above zero"),
        ("coverage_factor = 1.0", 'coverage_factor = "2"', "cannot be '2'"),
        ("coverage_factor = 1.0", "root_n = true", "'count'"),
        ("number = 2\n", "", "needs its number"),
        ("[[columns]]", "[[columns", "cannot be used"),
    ],
)
def test_a_faulty_schema_is_refused_by_its_cause(old, new, message, tmp_path):
    path = saved(ROUND, tmp_path)
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        from_text(ROUND, ["--schema", path])


def test_the_first_stored_format_and_a_json_result(tmp_path):
    stored = {"version": 1, "columns": [{"number": 2, "role": "value"}]}
    stored["columns"].append({"number": 3, "role": "uncertainty", "coverage_factor": 100})
    assert read(io.StringIO("A,1,400\nB,2,600"), schema=stored).uncertainties.tolist() == [4, 6]
    table = pickle.loads(pickle.dumps(from_text(ROUND)))
    (tmp_path / "result.json").write_text(json.dumps({"input": described_input(table)}))
    assert len(from_text(NEXT, ["--schema", tmp_path / "result.json"])) == 3


def test_a_schema_keeps_doubts_and_odd_text_and_spares_the_input(tmp_path):
    data = tmp_path / "data.csv"
    data.write_text('lab,value,"wibbled ""\\ error"\nA,1.5,0.1\nB,1.6,0.2')
    with pytest.raises(InputError, match="it is the input"):
        read(data, save_schema=data)
    schema = read(data, save_schema=tmp_path / "s.toml").schema
    assert "# To check: " in (tmp_path / "s.toml").read_text()
    assert Schema.load(tmp_path / "s.toml") == schema


def test_any_rectangle_can_be_read():
    text = "1,2,3\nx,2019,2020\na,1.5,0.1\nb,1.6,0.2\nTotal,3.1,0.3\nname,7,8"
    table = from_text(
        text, "--header-row 2 --data-rows 3:4 --value-column 2019 --uncertainty-column 2020"
    )
    assert (table.labels, table.uncertainties.tolist(), table.doubts) == (
        ("a", "b"),
        [0.1, 0.2],
        (),
    )
    assert from_text(text, "--header-row none --data-rows 3:4").values.tolist() == [1.5, 1.6]


def test_a_refusal_lists_every_cause_and_ends_with_a_command(tmp_path):
    path = tmp_path / "my data.csv"
    path.write_text(written("lab,value,U\n<s>,<x>,<2*u>\nDd,abc,1\nEe,,\nMean,31,1"))
    with pytest.raises(InputError) as refusal:
        read(path)
    *causes, command = str(refusal.value).split("\n")
    for words in ("summary", "coverage factor", "'abc'", "is missing"):
        assert words in " ".join(causes)
    program, name, file, *flags = shlex.split(command)
    assert (program, name, file) == ("klmodels", "combine", str(path))
    assert_known(read(file, **keywords(flags)))


@pytest.mark.parametrize("layout", [layout for layout, _ in test_kinds.REFUSED])
def test_a_printed_command_gets_through(layout):
    with pytest.raises(InputError) as refusal:
        from_text(written(layout))
    options = getattr(refusal.value, "options", None)
    assert (options is None) == ("sigma2" in layout or "*new" in layout)
    if options:
        call = read_many if options.keys else read
        assert call(io.StringIO(written(layout)), **options.given())


def test_too_many_rows_are_refused_before_any_is_split(monkeypatch):
    monkeypatch.setattr(limits, "ROWS", 3)
    text = "Table 1\n" + written("lab,value,error\n<s>,<x>,<u>")
    assert_known(from_text(text))
    monkeypatch.setattr("klmodels.readers.formats.delimited._rows", None)
    with pytest.raises(InputError, match="4 rows; the limit is 3"):
        from_text(text + "Dd,1,1")


def test_covariates_are_no_errors_and_may_be_the_year():
    text = written("lab,year,value,stat,syst,drift\n<s>,199<i>,<x>,<.6*u>,<.8*u>,<u>")
    table = read(io.StringIO(text), covariates=["drift", 2])
    assert_known(table)
    assert (table.covariates["drift"].tolist(), table.doubts) == (ERRORS, ())
    assert table.covariates["year"].tolist() == table.years.tolist() == [1991, 1992, 1993]
    with pytest.raises(InputError, match=r"line 2: .*'Aa' is not a number"):
        read(io.StringIO(text), covariates="lab")


HISTORY = """quantity,cluster,value,error,unit,truth,truth_uncertainty
a,p,1.5,0.1,g,1.5500000000000000001,0
a,p,1600,200,mg,,
b,q,7500,100,mg,7600,20
b,q,7.7,0.2,g,7.6,0.02
c,q,1,1,g,1,1
"""


def test_known_values_are_in_the_values_unit():
    first, second = read_history(io.StringIO(HISTORY)).values()
    assert first[1:] == (Decimal("1.5500000000000000001"), 0, "p")
    assert (*second[1:], second.table.unit, second.table.doubts) == (7600, 20, "q", "mg", ())
    assert second.table.uncertainties.tolist() == [100, 200]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("g,7.6,", "g,7.7,", "truth"),
        ("b,q,7.7", "b,r,7.7", "cluster"),
        ("7600,20", "7600,-20", "line 4"),
    ],
)
def test_a_faulty_history(old, new, message):
    with pytest.raises(InputError, match=message):
        read_history(io.StringIO(HISTORY.replace(old, new, 1)))


def test_a_refused_table_saves_its_draft_with_all_that_is_known(tmp_path):
    text = "quantity,value,2σ\na,1.5,0.2\na,1.6,0.4\nb,7.5,0.6\nb,7.6,0.8"
    with pytest.raises(InputError, match="2 quantities"):
        saved(text, tmp_path)
    tables = read_many(io.StringIO(text), schema=tmp_path / "schema.toml")
    assert tables["b"].uncertainties.tolist() == [0.3, 0.4]
    with pytest.raises(InputError, match="restate"):
        saved("value,error,syst\n1.5,0.2,0.1\n1.6,0.4,0.1", tmp_path)
    assert [c.role for c in Schema.load(tmp_path / "schema.toml").columns].count("unused") == 2


def test_a_fault_of_every_quantity_is_raised():
    with pytest.raises(InputError, match="label to exclude"):
        read_many(io.StringIO(HISTORY), exclude="nobody")
