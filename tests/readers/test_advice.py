"""The command that ends a refusal gives the right table, or there is none."""

import io
import math

import pytest
from numpy.testing import assert_allclose
from readers.support import ERRORS, VALUES, assert_known, from_text, written

from klmodels import InputError, read


def advised(text):
    with pytest.raises(InputError) as refusal:
        from_text(text)
    return read(io.BytesIO(text.encode()), **refusal.value.options.given())


@pytest.mark.parametrize(
    "layout",
    [
        "lab,speed_new,speed_old,checked,sd\n<s>,<x>,,<i%2>,<u>\nDd,,31.4,0,",
        "study,alpha,tstat,se\n<s>,<x>,<x/u>,<u>\nDd,,2.5,0.5\nTotal,31.1,9.5,0.3",
        "lab,y,v,dose\n<s>,<x>,<u*u>,<i/7>",
        "lab,estimate,margin\n<s>,<x>,<u>",
        "study,effect,var_within,within\n<s>,<x>,<u*u>,<i/7>",
        "var,mean,ll,hl\n<s>,<x>,<x-z*u>,<x+z*u>",
        "lab,mean,from,until\n<s>,<x>,<x-z*u>,<x+z*u>",
        "<s>,<x>,<.6*u>,<.8*u>",
        "<s>,<x>,<x-z*u>,<x+z*u>",
        "lab\t\tvalue\terror\n<s>\t<x>\t\t\t<u>",
        "study,DepVar,value,SE_L,other,SE_S\n<s>,<i>,<x>,<u>,<x/9>,<u/3>",
    ],
)
def test_the_command_gives_the_known_table(layout):
    assert_known(advised(written(layout)))


@pytest.mark.parametrize(
    "layout",
    [
        "study,alpha,tstat,se,precision\n<s>,<x>,<x/u>,<u>,<1/u>",
        "study,alpha,t-value,se\n<s>,<x>,<i/7>,<u>",
        "study,es,v,se\n<s>,<x>,<u*u>,<u>",
        "lab,\tage,\terror\n<s>,\t<x>,\t<u>",
        "lab,sigma (pb),error_low,error_high,U (k=2)\n<s>,<x>,<u>,<u>,<2*u>",
        "lab,U (V),uncertainty\n<s>,<x>,<u>",
    ],
)
def test_the_numbers_tell_which_column_is_the_value(layout):
    assert_known(from_text(written(layout)))


def test_a_t_statistic_before_the_error_has_no_claim_to_it():
    assert not from_text(written("study,alpha,q,se\n<s>,<x>,<x/u>,<u>")).doubts


def test_an_absolute_error_over_a_relative_one_is_no_test_statistic():
    with pytest.raises(InputError, match="could be any of"):
        from_text(written("lab,mass,paren,rel. error\n<s>,<x>,<u>,<u/x>"))


def test_three_nameless_columns_of_errors_get_no_command():
    with pytest.raises(InputError, match="no header says") as refusal:
        from_text(written("<s>,<x>,<u>,<.6*u>,<.8*u>"))
    assert not hasattr(refusal.value, "options")


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("a,b,c,d", "15,33,10,42"),
        ("resp.h,fail.h,resp.p,fail.p", "15,33,10,42"),
        ("waward,wtotal,maward,mtotal", "15,48,10,52"),
        ("pre.xti,pre.nti,pre.xci,pre.nci", "15,48,10,52"),
        ("T.1,R.1,N.1,T.2,R.2,N.2", "Placebo,10,52,Drug,15,48"),
        (
            "Intervention (Events),Intervention (No Events),Control (Events),Control (No Events),"
            "Intervention Total,Control Total",
            "15,33,10,42,48,52",
        ),
    ],
)
def test_the_arms_that_are_offered(header, cells):
    table = advised(f"study,{header}\nAa,{cells}\nBb,{cells}\n")
    assert_allclose(table.values, math.log(15 * 42 / (33 * 10)))


def test_a_row_for_each_arm_is_doubted():
    rows = [f"{k // 2},{arm},{31 + k / 10},0.4" for k, arm in enumerate("ABACBCAD")]
    (doubt,) = from_text("\n".join(["study,treatment,mean,se", *rows])).doubts
    assert "'treatment' sorts the rows into sets with the same labels" in str(doubt)


def test_a_value_at_the_end_of_its_own_interval_is_doubted():
    text = written("lab,top,95% CI\n<s>,<x>,<x-2*z*u> to <x>")
    table = from_text(text)
    assert_allclose([table.values, table.uncertainties], [VALUES, ERRORS], rtol=1e-6)
    assert "an end of its own interval" in str(table.doubts[0])
