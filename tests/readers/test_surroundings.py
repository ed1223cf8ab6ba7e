"""What stands around the numbers: other columns, sentences, sheets and the advice on them."""

import io
import re

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_allclose
from readers.support import ERRORS, LABELS, VALUES, assert_known, from_text, written

from klmodels import InputError

PLAIN = "lab,value,uncertainty\n<s>,<x>,<u>"
DOUBLE = "lab,value,uncertainty\n<s>,<x>,<2*u>"
PERCENT = "lab,value,uncertainty\n<s>,<x>,<100*u/x>"
GLUED = "\\begin{tabular}{lr@{$\\pm$}lr}\nlab & x & u & w \\\\\n<s> & <x> & <u> & <i/7> \\\\"
BARS = "| lab | x | u | w |\n|---|---|---|---|\n| <s> | <x> | <u> | <i/7> |"

UNDERSTOOD = [
    "spot,U (ppm),Th (ppm),Th/U,Age (Ma),±1σ (Ma)\n<s>,<97*i>,<51*i>,<i/7>,<x>,<u>",
    "exp,sqrt(s) [TeV],Lumi [fb-1],Mass [GeV],Stat,Syst\n<s>,13,<36*i>,<x>,<.6*u>,<.8*u>",
    "SNP,CHR,BP,BETA,SE,P\n<s>,7,<4100*i>,<x>,<u>,1e-8",
    "lab,serial,Deviation from nominal (nm),Standard uncertainty (nm)\n<s>,<97*i>,<x>,<u>",
    "heat,Specimens,Max load (kN),Standard error (kN)\n<s>,<7*i>,<x>,<u>",
    "Laboratoire,Valeur (mg),Incertitude-type (mg)\n<s>,<x>,<u>",
    "lab,xbar,s,n\n<s>,<x>,<3*u>,9",
    "lab,value,upper,lower\n<s>,<x>,<u>,",
    "lab,value,error,error type\nAa,31.2,0.4,SE\nBb,31.5,1.2,2σ\nCc,30.9,0.8,SE",
    "lab,Estimate (95% CI)\n<s>,<x> (±<z*u>)",
    "lab,R (ohm),u (µΩ/Ω)\n<s>,<x>,<1e6*u/x>",
    "lab,massGeV,errMeV\n<s>,<x>,<1000*u>",
    "lab,value,error (E-02)\n<s>,<x>,<100*u>.0",
    "lab,value (kilograms),error (grams)\n<s>,<x>,<1000*u>",
    "lab,value,error,notes\nAa,31.2,0.4,average of 3 runs\nBb,31.5,0.6,\nCc,30.9,0.8,",
    "# errors at the 95 per cent confidence level\nlab,value,error\n<s>,<x>,<z*u>",
    "# Each sample was measured twice. Errors are from Table 2.\n" + PLAIN,
    "| lab | x | U |\n|-|-|-|\n| <s>[^1] | <x> | <2*u> |\n\n[^1]: U is for *k* = 2.",
    "\\begin{tabular}{ll}\nlab & x \\\\\n<s> & \\num{<x>(<round(10*u)>)}$^{<i>}$ \\\\",
    DOUBLE + "\nk,,2",
    ",,Uncertainty (%),\nlab,value,stat,syst\n<s>,<x>,<60*u/x>,<80*u/x>",
    "lab,value,Uncertainty (MeV),\n,(GeV),stat,syst\n<s>,<x>,<600*u>,<800*u>",
    "Sample,Age (Ma),Error (ka),\n,value,stat,syst\n<s>,<x>,<600*u>,<800*u>",
    "lab,value,Error (%),\n,,+,-\n<s>,<x>,<100*u/x>,<100*u/x>",
    "lab,value,error,error format\n<s>,<x>,<2*u>,2s",
    "# Errors are 2σ, rounded to two significant figures\n" + DOUBLE,
    "# All ages agree within their 2σ errors\n" + PLAIN,
    "# Reference value: 31.2 ± 0.3 (k=2)\nlab,value,standard uncertainty\n<s>,<x>,<u>",
    DOUBLE + "\nNotes:\n1. Ages calculated with Isoplot.\n2. Errors are 2 sigma.",
    DOUBLE + "\nErrors are 2s, ages in Ma, see text",
    "lab,Age (ka BP),error (yr)\n<s>,<x>,<1000*u>",
    "lab,mag,error (mmag)\n<s>,<x>,<1000*u>",
    "lab,V (mag),error (mmag)\n<s>,<x>,<1000*u>",
    "lab,value,u (parts in 10^4)\n<s>,<x>,<1e4*u/x>",
    "spot,t.68,s[t.68]\n<s>,<x>,<u>",
    "star,parallax,parallax_error,parallax_over_error\n<s>,<x>,<u>,<x/u>",
    "lab,Age,\n<s>,<x>,(<round(10*u)>)",
    "lab,value,error,,Note: errors are 2 sigma\n<s>,<x>,<2*u>,,",
    "lab,value,stat,sys (corr),sys (uncorr)\n<s>,<x>,<.6*u>,<.48*u>,<.64*u>",
    "lab,value,stat,JES,MC,Total\n<s>,<x>,<.6*u>,<.48*u>,<.64*u>,<u>",
    "lab,Age..Ma.,X2.sigma..ka.\n<s>,<x>,<2000*u>",
    "lab,value,error,Round,Dilution factor,Rel. humidity\n<s>,<x>,<u>,2,2,1",
    "# Meta-analysis of three trials (k = 3)\n# Branching ratio (%) and error\n" + PLAIN,
    "| lab | Aa | Bb | Cc |\n|-|-|-|-|\n| value | 31.2 | 31.5 | 30.9 |\n| error | .4 | .6 | .8 |",
    "\\begin{tabular}{ll}\nlab & x \\\\\n<s> & \\SI{<x> \\pm <u>}{\\GeV} \\\\",
    *[f"lab,value,error,{name}\n<s>,<x>,<2*u>,2" for name in ("k95", "Cov. factor", "Divisor")],
    *[
        f"# {remark}\n" + DOUBLE
        for remark in (
            "Unsicherheiten mit Erweiterungsfaktor 2",
            "sigma level: 2",
            "nsigma=2",
            "Errors are two times the standard deviation",
            "error bars are double the standard error",
        )
    ],
]


@pytest.mark.parametrize("layout", UNDERSTOOD)
def test_understood_without_a_doubt(layout):
    table = from_text(written(layout))
    assert_known(table)
    assert not table.doubts


SETTLED = [
    *[
        (f"# {remark}\n" + DOUBLE, "--coverage-factor 2")
        for remark in ("errors were multiplied by 2", "U = 2 u_c", "ierr=2", "P = 0.95")
    ],
    *[
        (f"# {remark}\n" + PERCENT, "--uncertainty-unit %")
        for remark in ("uncertainties are % of value", "Input errors are 1σ (%)")
    ],
    ("# A scale error of 3% is not included\n" + PLAIN, "--uncertainty-column uncertainty"),
    ("# effects are odds ratios\n" + PLAIN, "--no-log"),
    ("lab,value,error,t factor\n<s>,<x>,<2*u>,2", "--coverage-factor 2"),
    ("lab,value,error,basis\n<s>,<x>,<2*u>,expanded", "--coverage-factor 2"),
    ("lab,value,error,distribution\n<s>,<x>,<u>,rectangular", "--coverage-factor 1"),
    ("lab,value,error,note\n<s>,<x>,<100*u/x>,error in %", "--uncertainty-unit %"),
    ("lab,value,error,is_relative\n<s>,<x>,<u/x>,TRUE", "--uncertainty-unit relative"),
    ("lab,Cu (wt%),u (ppm)\n<s>,<x>,<1e4*u>", "--uncertainty-unit 'ppm absolute'"),
    ("lab,Cu (%),u (ppm)\n<s>,<x>,<1e4*u>", "--uncertainty-unit 'ppm absolute'"),
    ("lab,Cu (mg/kg),u (ppb)\n<s>,<x>,<1e3*u>", "--uncertainty-unit 'ppb absolute'"),
    ("study,score,SD,Participants\n<s>,<x>,<3*u>,9", "--count-column Participants"),
    ("study,mean,SD\n<s> (n=9),<x>,<u>", "--count-column none"),
    ("lab,value,error,status\n<s>,<x>,<u>,ok\nDd,35,1,outlier", "--exclude Dd"),
    ("lab,value,error,origin\n<s>,<x>,<u>,exp\nDd,35,1,theory", "--exclude Dd"),
    ("lab,value,error,weight\n<s>,<x>,<u>,1\nDd,35,1,0", "--exclude Dd"),
    ("lab,value,error....\n<s>,<x>,<100*u/x>", "--uncertainty-unit %"),
    ("# Outliers rejected, errors 2σ\n" + DOUBLE, "--coverage-factor 2"),
    ("lab,mass,error (keV)\n<s>,<x>,<1000*u>\nMasses in MeV", "--uncertainty-unit keV"),
    ("lab,value,error,common\n<s>,<x>,<.6*u>,<.8*u>", "--uncertainty-column rest"),
    ("lab,material,value,u\n<s>,Low,<x>,<u>\n<s>,High,<x+.1>,<u>", "--select material=Low"),
    ("lab,value,error (ka)\n<s>,<x>,<100*u>.0", "--uncertainty-unit 1e-2"),
    ("# K = 2 band\n" + PLAIN, "--coverage-factor 1"),
    (
        "lab,mean,se_mean,2.5%,97.5%\n<s>,<x>,0.01,<x-z*u>,<x+z*u>",
        "--lower-column 2.5% --upper-column 97.5%",
    ),
    (PLAIN + "\nDd,31300,500", "--exclude Dd"),
    (PLAIN + "\nN,3,3", "--exclude N"),
    # The weighted mean, and the mean with the standard deviation, of the known rows.
    ("lab,value,error\nDd,31.24,0.307\n<s>,<x>,<u>", "--exclude Dd"),
    (PLAIN + "\nDd,31.20,0.30", "--exclude Dd"),
    *[
        (PLAIN + f"\n{label},31,0.5", f"--exclude '{label}'")
        for label in ("Plateau age", "LHC comb.", "W.M.", "Aa+Bb", "tau^2", "wtd_ave_all")
    ],
]


@pytest.mark.parametrize(("layout", "flags"), SETTLED)
def test_a_doubt_names_the_flag_that_settles_it(layout, flags):
    text = written(layout)
    assert flags.split()[0] in " ".join(map(str, from_text(text).doubts))
    settled = from_text(text, flags)
    assert_known(settled)
    assert not settled.doubts


def test_a_range_is_not_offered_a_level():
    with pytest.raises(InputError, match="spread of observations") as refusal:
        from_text(written("lab,Mean (range)\n<s>,<x> (<x-2> to <x+2>)"))
    assert "--bounds-level" not in str(refusal.value)


def test_a_logarithm_with_its_error_beats_the_ratio_that_restates_it():
    layout = "study,log[Odds Ratio],SE,IV Random 95% CI\n<s>,<x>,<u>,<i>.5 [0.5; 9.5]"
    assert_known(from_text(written(layout)))


@pytest.mark.parametrize(
    ("layout", "flags"),
    [
        (BARS, "--value-column 3 --uncertainty-column 4"),
        (BARS, "--value-column 3 --uncertainty-column 4 --separator |"),
        (GLUED, "--value-column 2 --uncertainty-column 3"),
        (GLUED, "--value-column x --uncertainty-column u"),
        (GLUED, "--value-column x"),
        ("lab,mean,sd,n\n<s>,<x>,<u>,9", "--uncertainty-column sd"),
        ("<s>: <x> <u>\nDd: 35.0 0.1", "--exclude Dd:"),
    ],
)
def test_flags_mean_what_they_did_in_the_release(layout, flags):
    assert_known(from_text(written(layout), flags))


def doubled_book(edit):
    book = openpyxl.Workbook()
    book.active.append(["lab", "value", "error"])
    for label, value, error in zip(LABELS, VALUES, ERRORS, strict=True):
        book.active.append([label, value, 2 * error])
    edit(book, book.active)
    book.save(stream := io.BytesIO())
    return stream.getvalue()


def cover(book, sheet):
    book.create_sheet("Read me", 0).append(["All uncertainties are expanded (k=2)."])


def number_format(book, sheet):
    for cell in sheet["C"]:
        cell.number_format = '"±"0.0" (k=2)"'


def side_note(book, sheet):
    sheet["E2"], sheet["F2"] = "k", 2


def footer(book, sheet):
    sheet.oddFooter.center.text = "Uncertainties for k=2"


@pytest.mark.parametrize("flags", ["", "--sheet Sheet"])
@pytest.mark.parametrize("edit", [cover, number_format, side_note, footer])
def test_a_workbook_states_its_coverage_anywhere(edit, flags):
    assert_known(from_text(doubled_book(edit), flags))


def test_a_sheets_name_may_state_the_coverage():
    data = doubled_book(lambda book, sheet: setattr(sheet, "title", "Ages 2 sigma"))
    assert "--coverage-factor 2" in str(from_text(data).doubts[0])


def test_metadata_states_the_coverage():
    table = pa.table({"value": VALUES, "error": [2 * error for error in ERRORS]})
    stream = io.BytesIO()
    pq.write_table(table.replace_schema_metadata({"about": "errors are 2 sigma"}), stream)
    assert_known(from_text(stream.getvalue()))
    head = "dependent_variables:\n- qualifiers: [{name: CL, value: 95%}]\n  values:\n"
    assert_known(from_text(written(head + "  - {value: <x>, errors: [{symerror: <z*u>}]}")))


def test_bare_numbers_are_read_like_any_others():
    # A leading plus sign sends a row the long way.
    numbers = np.random.default_rng(3).lognormal(0, 8, (50, 3))
    text = "value (s),stat,syst (s)\n" + "".join(f"{a:g},{b:g},{c:.9f}\n" for a, b, c in numbers)
    short, long = from_text(text), from_text(re.sub(r"(?m)^(?=\d)", "+", text))
    assert_allclose(short.values, long.values, rtol=0)
    assert_allclose(short.uncertainties, long.uncertainties, rtol=0)
    assert (short.notes, short.unit) == (long.notes, long.unit)
