"""Wide working files, in which most columns are about something else. See expected.json."""

import io
import json
import shlex
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose
from readers.support import assert_known, from_text, keywords, written

from klmodels import InputError, read, read_many
from klmodels.readers.units import conversion

FOLDER = Path(__file__).with_name("wide")
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))
# Where the file is not simply read: the rule that doubts it, or words of its refusal.
DOUBTED = {
    "effect_with_outcome_units.csv": "unnamed-sources worse-after-conversion",
    "two_keys.csv": "split-by-a-column",
    "margin_header.csv": "unread-words",
}
REFUSED = {
    "review_export_two_outcomes.csv": "different effect measures (MD, OR)",
    "two_arms.csv": "--effect md",
    "two_by_two.csv": "--effect log-or --treated events_treated,n_treated",
    "sides_without_header.dat": "--minus-column 3 --plus-column 4",
    "nested.json": "nested",
    "unit_hz_vs_rad.csv": "'rad/s', which does not convert",
    "unit_mass_vs_amount.csv": "'μmol/mol', which does not convert",
    "unit_wt_vs_at.csv": "'at%', which does not convert",
}


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_case(case):
    name, options = case["file"], keywords(case["flags"])
    if name == "ipac.tbl":
        pytest.importorskip("astropy")
    if name in REFUSED and "effect" not in options:
        with pytest.raises(InputError) as refusal:
            read(FOLDER / name, **options)
        assert REFUSED[name] in str(refusal.value)
        return
    table = read(FOLDER / name, **options)
    assert [doubt.rule for doubt in table.doubts] == DOUBTED.get(name, "").split()
    if name == "effect_with_outcome_units.csv":
        table = read(FOLDER / name, unit_column="none")
    if "values" in case:
        assert_allclose(table.values, case["values"], rtol=1e-7)
        assert_allclose(table.uncertainties, case["uncertainties"], rtol=1e-4)


def test_serial_dates_are_years():
    assert read(FOLDER / "serial_dates.csv").years.tolist() == [2019, 2020, 2021]


def test_two_keys():
    tables = read_many(FOLDER / "two_keys.csv", by=["gas", "level"])
    assert list(tables) == ["no / 0", "no / 50", "so2 / 0", "so2 / 50"]
    assert tables["so2 / 50"].values.tolist() == [49.2, 49.6]
    assert not tables["so2 / 50"].doubts
    assert "--by level" in str(read_many(FOLDER / "two_keys.csv", by="gas")["no"].doubts[0])


def test_each_quantity_has_the_doubts_that_select_gives_it():
    path = FOLDER / "review_export_two_outcomes.csv"
    tables = read_many(path, by="Outcome Number", skip_missing=True)
    for name in "12":
        alone = read(path, select=f"Outcome Number={name}", skip_missing=True)
        assert tables[name].doubts == alone.doubts
        assert tables[name].values.tolist() == alone.values.tolist()
    assert any("--log" in doubt.message for doubt in tables["1"].doubts)
    assert not any("--log" in doubt.message for doubt in tables["2"].doubts)


def test_a_quantity_may_have_its_errors_in_another_column():
    text = "quantity,value,u,U (k=2)\na,1.5,0.1,\na,1.6,0.2,\nb,7.5,,0.6\nb,7.6,,0.8"
    tables = read_many(io.StringIO(text))
    assert [each.uncertainties.tolist() for each in tables.values()] == [[0.1, 0.2], [0.3, 0.4]]


def test_an_error_or_an_interval_in_each_row_when_both_are_named():
    named = {"uncertainty_column": "se.auc", "lower_column": 4, "upper_column": 5}
    table = read(FOLDER / "se_or_interval.csv", **named)
    assert_allclose(table.uncertainties, [0.02, 0.01, 0.03, 0.04, 0.015], rtol=1e-4)


def test_a_row_with_only_an_interval_may_be_a_summary():
    text = written("lab,est,se,lower95,upper95\n<s>,<x>,<u>,<x-z*u>,<x+z*u>\nDd,31,,30.02,31.98")
    used, skipped = from_text(text), from_text(text, "--skip-missing")
    assert_allclose(used.uncertainties, [0.4, 0.6, 0.8, 0.5], rtol=1e-4)
    assert (len(skipped), used.doubts[0].rule) == (3, skipped.doubts[0].rule)
    assert not from_text(text, used.doubts[0].flag).doubts


def test_a_row_is_not_silently_skipped_with_its_error_in_another_column():
    text = written("lab,value,error,wobble\n<s>,<x>,<u>,\nDd,31,,0.5")
    assert from_text(text, "--skip-missing").doubts[0].rule == "skipped-with-numbers"
    assert not from_text(text.replace(",0.5", ","), "--skip-missing").doubts


@pytest.mark.parametrize(
    ("layout", "flags", "rule", "sizes"),
    [
        ("lab,x,err,k\n<s>,<x>,<2*u>,2", "--uncertainty-column err", "unnamed-sources", 2),
        ("# errors are 2σ\nlab,x,err\n<s>,<x>,<2*u>", "--value-column x", "unnamed-sources", 2),
        ("lab,mean,sd,n\n<s>,<x>,<3*u>,9", "--value-column mean", "unnamed-sources", 3),
        ("lab,m (g),error (mg)\n<s>,<x>,<u>", "", "worse-after-conversion", 1),
        ("lab,mean,sd,n\n<s>,<x>,<u>,10000", "", "worse-after-conversion", 1),
    ],
)
def test_a_doubted_conversion_can_be_confirmed_or_switched_off(layout, flags, rule, sizes):
    text = written(layout)
    table = from_text(text, flags)
    (doubt,), (change,) = table.doubts, table.conversions
    assert (doubt.rule, change.switch in doubt.message) == (rule, True)
    confirmed = from_text(text, f"{flags} {doubt.flag}")
    assert (confirmed.doubts, confirmed.uncertainties.tolist()) == (
        (),
        table.uncertainties.tolist(),
    )
    off = from_text(text, f"{flags} {change.switch}")
    assert (off.doubts, off.conversions) == ((), ())
    assert_allclose(off.uncertainties, [0.4 * sizes, 0.6 * sizes, 0.8 * sizes])


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("x,error (%)\n200,1.5\n202,2.5", "relative"),
        ("x,error\n200,1.5%\n202,2.5%", "relative"),
        ("x (g),error (mg)\n200,1.5\n200.002,2.5", "unit"),
        ("x,error,unit\n200,1.5,g\n0.202,0.0025,kg", "row unit"),
        ("x\n200(2) g\n0.202(3) kg", "row unit"),
        ("x,error,exponent\n200,1.5,1\n20.2,0.25,2", "row unit"),
        ("x,error,k\n200,1.5,2\n202,2.5,3", "coverage"),
        ("x\n200 ± 2 (2σ)\n202 ± 3 (2σ)", "coverage"),
        ("OR,selogor\n1.2,0.1\n1.4,0.2", "logarithm"),
        ("x,var\n1.2,0.1\n1.4,0.2", "variance"),
        ("x,error\n20.5,(3)\n20.7,(2)", "notation"),
    ],
)
def test_each_conversion_has_an_off_switch_that_works(text, kind):
    (change,) = from_text(text).conversions
    assert change.kind == kind
    assert from_text(text, shlex.split(change.switch)).conversions == ()


def test_mirrored_columns():
    text = written("lab,value,error,value_new,error_new\n<s>,<x>,<u>,<x+1>,<u>")
    assert "mirrored-columns" in [doubt.rule for doubt in from_text(text).doubts]
    assert not from_text(text.replace("value_new,error_new", "T,T_err")).doubts


@pytest.mark.parametrize(("shift", "doubted"), [(0.3, False), (1.0, True)])
def test_an_unused_column_of_text_that_splits_the_rows(shift, doubted):
    rows = [(f"L{k}", "ab"[k % 2], 10 + shift * (k % 2) + 0.1 * (k // 2)) for k in range(8)]
    text = "lab,batch,value,error\n" + "".join(f"{s},{b},{x:.2f},0.2\n" for s, b, x in rows)
    assert [doubt.column for doubt in from_text(text).doubts] == (["batch"] if doubted else [])


@pytest.mark.parametrize(
    ("old", "new", "factor"),
    [
        *[(old, new, None) for old, new in [("rad/s", "Hz"), ("rpm", "Hz"), ("Bq", "Hz")]],
        *[(old, new, None) for old, new in [("Gy", "Sv"), ("mSv", "mGy"), ("N·m", "J")]],
        *[(old, new, None) for old, new in [("vol%", "wt%"), ("mL/L", "g/kg"), ("deg", "%")]],
        *[(old, new, None) for old, new in [("mol%", "mg/g"), ("sr", "rad"), ("kVA", "W")]],
        ("wt%", "mg/kg", 1e4),
        ("mmol/mol", "at%", 0.1),
        ("ppm", "mg/kg", 1),
        ("Ci", "GBq", 37),
        ("deg", "arcmin", 60),
        ("kJ", "J", 1000),
    ],
)
def test_units_convert_only_within_one_kind(old, new, factor):
    found = conversion(old, new)
    assert (found and float(found.factor)) == pytest.approx(factor)


VOTABLE = """<?xml version="1.0"?><VOTABLE version="1.3"><RESOURCE><TABLE>
<FIELD name="ref" datatype="char" arraysize="*"/><FIELD name="D" datatype="float" unit="kpc"/>
<FIELD name="e_D" datatype="float" unit="pc"><DESCRIPTION>2-sigma error</DESCRIPTION></FIELD>
<DATA><TABLEDATA><TR><TD>Aa</TD><TD>31.2</TD><TD>800</TD></TR><TR><TD>Bb</TD><TD>31.5</TD>
<TD>1200</TD></TR><TR><TD>Cc</TD><TD>30.9</TD><TD/></TR></TABLEDATA></DATA></TABLE></RESOURCE>
</VOTABLE>"""
RULE = "-" * 80
AAS = f"""Title: Toy distances
Authors: Alder A.
Table: Distances
{"=" * 80}
Byte-by-byte Description of file: toy.txt
{RULE}
   Bytes Format Units  Label  Explanations
{RULE}
   1-  2 A2     ---    Ref    Reference
   4-  7 F4.1   kpc    D      Distance
   9- 12 I4     pc   e_D      ? The 2-sigma error
{RULE}
Aa 31.2  800
Bb 31.5 1200
Cc 30.9
"""


@pytest.mark.parametrize("text", [VOTABLE, AAS], ids=["VOTable", "AAS"])
def test_astronomers_tables(text, monkeypatch):
    pytest.importorskip("astropy")
    table = from_text(text, "--skip-missing")
    assert (table.values.tolist(), table.unit, table.doubts) == ([31.2, 31.5], "kpc", ())
    assert_allclose(table.uncertainties, [0.4, 0.6])
    with pytest.raises(InputError, match="not readable as"):
        from_text(text.replace("Aa 31.2", "Aa x1.2").replace("</TABLEDATA>", ""))
    monkeypatch.setitem(sys.modules, "astropy.io", None)
    with pytest.raises(InputError, match=r"\[astro\]"):
        from_text(text)


def test_a_votable_never_opens_another_file():
    with pytest.raises(InputError, match="another file"):
        from_text('<VOTABLE><BINARY><STREAM href="missing.bin"/></BINARY></VOTABLE>')


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ("lab,value,syst\n<s>,<x> ± <u>,0.1", "--uncertainty-column syst"),
        ("lab,value,error\n<s>,<x> ± <u>,<u>", "--uncertainty-column none"),
        ("lab,value,err_plus\n<s>,<x>,<u>", "--uncertainty-column err_plus"),
        ("lab,ai,n1i,ci,n2i\n<s>,<i>,40,<2*i>,41", "--treated ai,n1i --control ci,n2i"),
        ("lab,ill_drug,n_drug,ill_none,n_none\n<s>,<3*i>,40,<4*i>,41", "--treated ill_drug,n_drug"),
        ("lab,a,b,error\n<s>,<x+u>,<x>,<u>", "--value-column b"),
        ("<x> +<u> -<u>", "--minus-column 3 --plus-column 2"),
        ("lab,r,ni,weeks\n<s>,0.<i>,40,<9*i>", "--uncertainty-column none"),
        # No flag is likelier than another, or the likeliest would misread.
        ("lab,good,bad,lost\n<s>,<9*i>,<7*i>,<5*i>", None),
        ("lab,con_mean,con_se,exp_mean,exp_se\n<s>,<x>,<u>,<x+1>,<u>", None),
    ],
)
def test_the_command_of_a_refusal(layout, words):
    with pytest.raises(InputError) as refusal:
        from_text(written(layout))
    options = getattr(refusal.value, "options", None)
    assert words in shlex.join(options.flags()) if words else options is None


@pytest.mark.parametrize(("last", "doubted"), [("19.1", True), ("6.1", False)])
def test_rows_that_mostly_lie_far_apart(last, doubted):
    table = from_text(f"value,error\n0.03,0.01\n6.2,0.02\n6.15,0.02\n{last},0.02\n{last}1,0.03")
    assert [doubt.rule for doubt in table.doubts] == (["split-otherwise"] if doubted else [])


def test_bounds_show_that_errors_are_those_of_logarithms():
    text = written(
        "lab,effect,se,lower95,upper95\n<s>,1.<i>,<u>,<(1+i/10)/exp(z*u)>,<(1+i/10)*exp(z*u)>"
    )
    assert [doubt.flag for doubt in from_text(text).doubts] == ["--no-log"]
    assert_allclose(from_text(text, "--log").uncertainties, [0.4, 0.6, 0.8])


def test_last_digits_of_values_that_are_stored_as_numbers():
    numbers, texts = {"value": [31.2, 31.5]}, {"value": ["31.2", "31.5"]}
    tables = [read(each | {"error": [4, 6]}, notation="ensdf") for each in (numbers, texts)]
    assert [[doubt.rule for doubt in table.doubts] for table in tables] == [["lost-zeros"], []]


@pytest.mark.parametrize(
    ("layout", "flags", "rules"),
    [
        (
            "lab,upper95,lower95,value,se\nAa,,,31.2,0.4\nBb,32.675978391,30.324021609,31.5,\nCc,,,30.9,.8",
            "",
            [],
        ),
        (
            "lab,x,se,lower,upper\nAa,31.2,.4,,\nBb,31.5,,30.324021609,32.675978391\nCc,30.9,.8,,",
            "",
            ["usual-level"],
        ),
        ("lab,x,u(x),σ above model\n<s>,<x>,<u>,<40*i>", "", []),
        ("<s> <x> <u> see Toy J. 1, 2", "--value-column 2 --uncertainty-column 3", []),
        ("lab,value,error\nAa\0,31.2,0.4\nBb,31.5,0.6\nCc,30.9,0.8", "", []),
        ("lab,value,error,group\nAa,31.2,.4,bé\nBb,31.5,.6,be\u0301\nCc,30.9,.8,x", "", []),
        (
            "lab,unit,raw,yi,sei\nAa,m,7.5,31.2,.4\nBb,m,2.5,31.5,.6\nCc,cm,1.5,3090,80",
            "",
            ["unnamed-sources"],
        ),
    ],
)
def test_other_files_of_these_kinds(layout, flags, rules):
    table = from_text(written(layout), flags)
    assert_known(table)
    assert [doubt.rule for doubt in table.doubts] == rules


def test_a_factor_that_belongs_to_unused_columns():
    (doubt,) = read(FOLDER / "standard_beside_k.csv").doubts
    assert doubt.message.endswith("or pass --uncertainty-column ux")
