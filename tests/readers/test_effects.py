"""Two arms, against metafor's `escalc` on the first rows of its dat.bcg and dat.normand1999.

Hedges' g and its variance are those of metafor's own test of `escalc` for "SMD/SMDH/ROM". The mean
differences are m1 - m2, with the variance sd1²/n1 + sd2²/n2.
"""

import io

import pytest
from numpy.testing import assert_allclose
from readers.support import from_text

from klmodels import InputError, read

BCG = "trial,ev1,n1,ev2,n2\nAronson,4,123,11,139\nFerguson,6,306,29,303\nRosenthal,3,231,11,220"
STROKE = """source,n1i,m1i,sd1i,n2i,m2i,sd2i
Edinburgh,155,55,47,156,75,64
Orpington-Mild,31,27,7,32,29,4
Orpington-Moderate,75,64,17,71,119,29"""


@pytest.mark.parametrize(
    ("text", "effect", "estimates", "variances"),
    [
        (BCG, "log-rr", [-0.8893, -1.5854, -1.3481], [0.3256, 0.1946, 0.4154]),
        (BCG, "log-or", [-0.9387, -1.6662, -1.3863], [0.3571, 0.2081, 0.4334]),
        (
            STROKE,
            "md",
            [-20, -2, -55],
            [47**2 / 155 + 64**2 / 156, 49 / 31 + 0.5, 289 / 75 + 841 / 71],
        ),
        (STROKE, "smd", [-0.3552, -0.3479, -2.3176], [0.0131, 0.0645, 0.0458]),
    ],
)
def test_escalc(text, effect, estimates, variances):
    with pytest.raises(InputError, match="--effect") as refusal:
        from_text(text, f"--effect {effect}")
    arms = refusal.value.options
    flags = ["--effect", effect, "--treated", arms.treated, "--control", arms.control]
    table = from_text(text, flags)
    assert_allclose([table.values, table.uncertainties**2], [estimates, variances], atol=5e-5)
    assert (table.log, table.doubts) == (effect.startswith("log"), ())


def test_the_control_is_known_by_its_name():
    with pytest.raises(InputError, match="treated='events_drug,n_drug'"):
        from_text("trial,events_placebo,n_placebo,events_drug,n_drug\nA,4,50,6,51\nB,9,80,7,77")


def test_effects_beside_the_arms_are_read():
    text = (
        "study,m1i,sd1i,n1i,m2i,sd2i,n2i,d,se\nA,5.5,2,30,4.5,2,31,0.5,0.2\nB,6.5,3,9,5,3,8,0.4,0.4"
    )
    assert from_text(text).values.tolist() == [0.5, 0.4]


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        ("X,9,8,1,9", "--treated 2,3 --control 4,5", r"line 5 \(X\): .*events from 0"),
        ("X,,8,1,9", "--treated 2,3 --control 4,5", "line 5.*--skip-missing"),
        ("", "--treated 2 --control 4,5", "EVENTS,N"),
        ("", "--treated 2,3 --control 2,5", "named twice"),
        ("", "--treated 2,3 --control 4,5 --value-column 2", "name neither"),
        ("", "--treated 2,3 --control 4,5 --coverage-factor 2", "none of"),
    ],
)
def test_bad_arms(row, flags, message):
    with pytest.raises(InputError, match=message):
        from_text(f"{BCG}\n{row}", f"--effect log-or {flags}")


@pytest.mark.parametrize(
    "header", ["tpos,tneg,cpos,cneg", "ai,bi,ci,di", "deaths_t,survivors_t,deaths_c,survivors_c"]
)
def test_events_and_non_events(header):
    text = f"trial,{header}\nAronson,4,119,11,128\nFerguson,6,300,29,274"
    a, b, c, d = header.split(",")
    arms = f"--treated {a},{a}+{b} --control {c},{c}+{d}"
    table = from_text(text, f"--effect log-rr {arms}")
    assert_allclose(table.values, [-0.8893, -1.5854], atol=5e-5)
    assert_allclose(table.uncertainties**2, [0.3256, 0.1946], atol=5e-5)
    saved = read(io.StringIO(text), schema=table.schema.to_dict())
    assert saved.values.tolist() == table.values.tolist()
    # Without flags, or with non-events in the place of the sizes, the refusal has these arms.
    for flags in ("", f"--effect log-rr --treated {a},{b} --control {c},{d}"):
        with pytest.raises(InputError) as refusal:
            from_text(text, flags)
        assert arms in " ".join(refusal.value.options.flags())


@pytest.mark.parametrize(
    "header",
    [
        "Sham mean,Sham SD,Sham n,Active mean,Active SD,Active n",
        "MW Placebo,SD Placebo,N Placebo,MW Verum,SD Verum,N Verum",
        "media_control,de_control,n_control,media_trat,de_trat,n_trat",
    ],
)
def test_a_control_that_comes_first(header):
    text = f"trial,{header}\nA,4,2,20,5,2,20\nB,4.5,2,30,6,2,30"
    with pytest.raises(InputError) as refusal:
        from_text(text)
    assert from_text(text, refusal.value.options.flags()).values.tolist() == [1, 1.5]


def test_one_arm_is_not_silently_taken():
    table = from_text("trial,mean,sd,n,control,control sd,control n\nA,5,2,9,4,2,9\nB,6,2,8,4,2,8")
    assert [doubt.rule for doubt in table.doubts] == ["mirrored-columns"]
