"""Which rows and errors a statement is about, and rows or cells that are easily lost."""

import io

import openpyxl
import pytest
from numpy.testing import assert_allclose
from openpyxl.comments import Comment
from readers.support import ERRORS, LABELS, VALUES, assert_known, from_text, written

from klmodels import InputError

PLAIN = "lab,value,uncertainty\n<s>,<x>,<u>"
DOUBLE = "lab,value,uncertainty\n<s>,<x>,<2*u>"
OTHER = "lab,value,uncertainty\nDd,2.3,0.2\nEe,2.5,0.3"

UNDERSTOOD = [
    "lab,value,pct_err\n<s>,<x>,<100*u/x>",
    "lab,value,δx/x (%)\n<s>,<x>,<100*u/x>",
    "lab,value,±,error\n<s>,<x>,±,<u>",
    "lab,sigma (b),dsigma (mb)\n<s>,<x>,<1000*u>",
    "lab,Mean,SD of the mean,n\n<s>,<x>,<u>,16",
    ",,%\n,,1σ\nlab,value,error\n<s>,<x>,<100*u/x>",
    ",Measured,Relative\n,mass,standard\nlab,fraction,uncertainty\n<s>,<x>,<u/x>",
    "# The expanded uncertainty is u multiplied by the coverage factor k = 2\n" + DOUBLE,
    "lab,Result ± total ± stat\n<s>,<x> ± <u> ± <.6*u>",
    "Five measurements of a half-life\nlab,value,SD\n<s>,<x>,<u>",
    PLAIN + "\nThe uncertainties include a 0.2% calibration error",
    "lab,n,dn\n<s>,<x>,<u>",
    "lab,xi,ui,Ui\n,/ kBq,/ kBq,/ kBq\n<s>,<x>,<u>,<2*u>",
    "entry,DATA,ERR-T\n,MB,PER-CENT\n<s>,<x>,<100*u/x>",
    "lab,estimate,q05,q95\n<s>,<x>,<x-1.6448536269*u>,<x+1.6448536269*u>",
    "lab,mean,SE,corr\n<s>,<x>,<u>,0.<i>",
    "lab,result\n<s>,<x> ± <u> (total) ± <.6*u> (stat)",
    "lab,result\n<s>,<x> ± <.6*u> (stat) ± <.8*u> (syst) ± <u> (tot)",
    "lab,result\n<s>,<x> ± <.6*u> (stat+syst) ± <.8*u> (lumi)",
    "lab,Mass (GeV) ± error (MeV)\n<s>,<x> ± <1000*u>",
    "lab,Age (Ma) ± 2σ (%)\n<s>,<x> ± <200*u/x>",
    "lab,Value ± rel. error\n<s>,<x> ± <u/x>",
    "lab,Mass (GeV)\n<s>,<x> ± <1000*u>\nErrors in MeV",
    "lab,Yield ± error (%)\n<s>,<x> ± <u>",
    "lab,W± relative rate\n<s>,<x> ± <u>",
    "lab,result,n\n<s>,<x> ± <4*u>,16\nData are presented as mean ± standard deviation",
    "Sample Age error 2s\n<s> <x> <2*u>",
    "Lab name value rel. error\n<s> <x> <u/x>",
    "lab year value stat syst\n<s>  <'    ' if i == 2 else 1990+i>  <x> <.6*u> <.8*u>",
    DOUBLE + "\nConfidence level,95.45%",
    "# Flux errors are 2σ\nlab,flux,error\n<s>,<x>,<2*u>",
    "# Statistical and systematic errors are 2σ\nlab,value,stat,syst\n<s>,<x>,<1.2*u>,<1.6*u>",
    "# Energy 661.657 0.003\n# version 2 2021\nlab value error\n<s> <x> <u>",
    "<x> <u>\n#31.0 0.5",
    "\\begin{tabular}{lc}\nLab & Value \\\\\n#<i> & $<x>\\pm<u>$ \\\\\n\\end{tabular}",
]


@pytest.mark.parametrize("layout", UNDERSTOOD)
def test_understood_without_a_doubt(layout):
    table = from_text(written(layout))
    assert_known(table)
    assert not table.doubts


SETTLED = [
    (PLAIN + "\n# Dd,31.0,0.5", "--comments '#'"),
    ("<s> <x> <u>\n#Dd run 2 31.0 0.5", "--comments '#'"),
    ("Aa 31.2 0.4\n# 2 31.5 0.6\nCc 30.9 0.8", "--comments none"),
    ("id,value,error\n1,31.2,0.4\n#2,31.5,0.6\n3,30.9,0.8", "--comments none"),
    *(
        (f"# {remark}\n{PLAIN}", "--coverage-factor 1")
        for remark in (
            "Temperature errors are 2σ",
            "Errors on J are 2 sigma",
            "Errors before 2005 are 2σ",
            "Standard: 28.201 ± 0.046 Ma (2σ)",
            "95% CI of the pooled estimate: 31.0 to 31.4",
            "k = 2 clusters",
        )
    ),
    ("# Errors represent 95% limits\nlab,value,error\n<s>,<x>,<z*u>", "--coverage-factor 1.959964"),
    ("# Timing errors in ms\nlab,period (s),error\n<s>,<x>,<u>", "--uncertainty-unit same"),
    ("lab,result\n<s>,<x> ± <100*u/x>\nErrors are in percent", "--uncertainty-unit %"),
    ("lab,result\n<s>,<x> ± <2*u> (expanded)", "--coverage-factor 2"),
    ("lab,Estimate (t)\n<s>,<x> (<u>)", "--coverage-factor 1"),
    ("lab,value,k2 uncertainty\n<s>,<x>,<2*u>", "--coverage-factor 2"),
    ("lab,value,t*SE\n<s>,<x>,<2.5*u>", "--coverage-factor 2.5"),
    ("lab,mass,err/mass\n<s>,<x>,<u/x>", "--uncertainty-unit relative"),
    ("lab,value,plus,minus\n<s>,<x>,<u>,0", "--uncertainty-column plus"),
    (PLAIN + "\nDd,31.0,999", "--exclude Dd"),
    ("lab,value,stat,syst\n<s>,<x>,<.6*u>,<.8*u>\nDd,31.0,0.1,#N/A", "--exclude Dd"),
    ("lab,Age ± 2ó (Ma)\n<s>,<x> ± <2*u>", "--coverage-factor 2"),
    ("# Errors are 2?\n" + DOUBLE, "--coverage-factor 2"),
    ("Means of four measurements\nlab,result,SD\n<s>,<x>,<2*u>", "--coverage-factor 2"),
    (PLAIN + "\nAa and Bb are correlated with r = 0.8", "--uncertainty-column uncertainty"),
    (PLAIN + "\nGravimetric value,31.0,0.1", "--exclude 'Gravimetric value'"),
    ("lab,value,error,superseded by\n<s>,<x>,<u>,\nDd,31.0,0.5,Aa", "--exclude Dd"),
    ("lab,mean,sd_mean,n\n<s>,<x>,<u>,16", "--count-column none"),
    ("lab,mean,sigma,n\n<s>,<x>,<4*u>,16", "--count-column n"),
    ("lab,result,JES\n<s>,<x> ± <.6*u> (stat),<.8*u>", "--uncertainty-column rest"),
    (
        "lab,value,corrected value,error\n<s>,<x-1>,<x>,<u>",
        "--value-column 3 --uncertainty-column 4",
    ),
    ("lab,value,error,Aa,Bb,Cc\n<s>,<x>,<u>,1,1,1", "--uncertainty-column error"),
    (PLAIN + "\nDd,30.0,0.5\nNote: Dd is excluded from the mean", "--exclude Dd"),
    (PLAIN + "\n# not used in the average:\nDd,30.0,0.5", "--exclude Dd"),
    (PLAIN + "\nDd (superseded),30.0,0.5", "--exclude 'Dd (superseded)'"),
    (PLAIN + "\nDd,30.0,0.5\nValues in italics were rejected", "--exclude Dd"),
    ("lab value error year\n<s> <x> <u> 199<i>\nDd 31.0 1994", "--exclude Dd"),
]


@pytest.mark.parametrize(("layout", "flags"), SETTLED)
def test_a_doubt_names_the_flag_that_settles_it(layout, flags):
    text = written(layout)
    assert flags.split()[0] in " ".join(map(str, from_text(text).doubts))
    settled = from_text(text, flags)
    assert_known(settled)
    assert not settled.doubts


@pytest.mark.parametrize(
    ("layout", "words"),
    [
        ("lab,value,unc,unc type\n<s>,<x>,<u>,<'rel %' if i == 2 else 'abs'>", "says 'rel %'"),
        (
            "lab,value,unc,expanded\n<s>,<x>,<u>,<'yes' if i == 2 else 'no'>",
            "'expanded' says 'yes'",
        ),
        ("lab,value,unc,note\n<s>,<x>,<u>,<'a' if i == 2 else ''>\n\na: 2σ", "how wide"),
        ("lab,value,unc\n<s><'¹' if i == 2 else ''>,<x>,<u>\n¹ 2σ error", "how wide"),
        ("lab,value,unc\nstd-<i>,<x+200>,<u>\nzircon-<i>,<x>,<u>", "several quantities"),
        ("lab,value,relative error\n<s>,<x>,0.2<i>", "dwarfs the scatter"),
        ("lab,value\n<s>,<x> ± <u>e-3", "only one of value and error had a power"),
        ("lab,log10(M),err (%)\n<s>,<x>,<i>", "relative to the logarithm"),
        ("lab,mass,error (dex)\n<s>,<x>,<u>", "taken to hold logarithms"),
        ("lab,value,error,more\n<s>,<x>,<u>,{'syst': 0.1}", "records that name errors"),
        ("lab,value,stat,syst\n<s>,<x>,<u>,<0.5 if i == 1 else ''>", "given only in line 2"),
        ("lab,value,error,confidence\n<s>,<x>,<u>,<'95 pct' if i == 1 else '1 sigma'>", "95 pct"),
        (PLAIN + "\nUncertainties are given in parts per thousand", "relative errors"),
        (PLAIN + "\nThere is also a 0.3% normalisation error", "further error"),
        ("lab,f (Hz),error (10^-6)\n<s>,<x>,<i>", "10^-6 relative"),
    ],
)
def test_what_holds_for_some_rows_or_may_be_relative_is_doubted(layout, words):
    assert words in " ".join(map(str, from_text(written(layout)).doubts))


@pytest.mark.parametrize(
    ("layout", "flags"),
    [
        (f"Errors are 2 sigma\nSample A\n{OTHER}\n\nSample B\n{DOUBLE}", "--table 2"),
        (f"{DOUBLE}\n\n{OTHER}\n\nAll errors are 2 sigma", "--table 1"),
    ],
)
def test_a_remark_by_another_table_may_hold_for_this_one(layout, flags):
    (doubt,) = from_text(written(layout), flags).doubts
    assert "--coverage-factor 2" in doubt.message
    assert_known(from_text(written(layout), flags + " --coverage-factor 2"))


def test_tables_with_different_titles_are_not_joined_silently():
    text = written(f"Table 1\n{PLAIN}\n\nTable 2 (errors are 2 sigma)\n{OTHER}")
    assert "titles differ" in from_text(text, "--table all").doubts[0].message


def test_errors_and_values_that_were_both_multiplied():
    text = written("lab,BR x 10^4,error x 10^6\n<s>,<x>,<100*u>")
    with pytest.raises(InputError, match="--uncertainty-unit 1e2, or"):
        from_text(text)
    assert_known(from_text(text, "--uncertainty-unit 1e2"))


def test_a_capital_u_with_a_subscript_is_expanded():
    with pytest.raises(InputError, match="expanded"):
        from_text(written("lab,Di,Ui\n<s>,<x>,<2*u>"))


def test_a_last_row_with_unreadable_numbers_is_no_footnote():
    with pytest.raises(InputError, match="line 5"):
        from_text(written(PLAIN + "\n(a) Lee,ca. 31.0,ca. 0.5"))


def test_a_comment_on_a_header_is_about_its_column():
    book, file = openpyxl.Workbook(), io.BytesIO()
    sheet = book.active
    sheet.append(["lab", "mass (g)", "uncertainty"])
    for label, value, error in zip(LABELS, VALUES, ERRORS, strict=True):
        sheet.append([label, value, 1000 * error])
    sheet["C1"].comment = Comment("in mg", "")
    book.save(file)
    assert_allclose(from_text(file.getvalue()).uncertainties, ERRORS)
