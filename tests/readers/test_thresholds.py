"""Each threshold of a doubt, from both sides."""

import pytest
from readers.support import from_text, written

from klmodels import InputError


def rows(values, errors=0.1, header="value,error"):
    errors = errors if isinstance(errors, list) else [errors] * len(values)
    return "\n".join([header, *(f"{x},{u}" for x, u in zip(values, errors, strict=True))])


def in_sets(gap, column="method"):
    values = [10.0, 10.1, 10.0 + gap, 10.1 + gap]
    return rows(values, [f"0.1,{name}" for name in "aabb"], f"value,error,{column}")


FIVE = [50.0, 50.1, 49.9, 50.2, 49.8]
# A rule, a table as a function of one number, and a number on each side of the rule's threshold.
PAIRS = [
    ("split-by-a-column", in_sets, 3.5, 2.7),
    ("split-otherwise", lambda d: rows([100 - d, 100, 100 + d], 0.5), 23, 17),
    ("split-otherwise", lambda u: rows([50.5, 100.5, 150.5], u), 2.2, 2.8),
    ("rows-out-of-line", lambda u: rows([*FIVE, 99.99], u), 2.2, 2.8),
    ("rows-out-of-line", lambda u: rows([*FIVE, 50.05], [u] * 5 + [99.99]), 1.8, 2.2),
    ("rows-out-of-line", lambda x: rows([*FIVE, x], [0.1] * 5 + [100]), 50800, 51300),
    (
        "computed-from-the-others",
        lambda u: rows([10.31, 10.11, 10.62, 10.4], [0.2, 0.4, 0.4, u]).replace("10.4,", "10.33,"),
        0.165,
        0.172,
    ),
    (
        "computed-from-the-others",
        lambda u: rows([10.0, 10.2, 10.7, 10.3], [0.5, 0.6, 0.7, u]),
        0.36,
        0.38,
    ),
    ("errors-on-another-scale", lambda u: rows([1.51, 1.52, 1.53], u), 2.2, 1.8),
    (
        "errors-on-another-scale",
        lambda u: rows([151.1, 151.2, 151.3], u, "value,error (g)"),
        2.2,
        1.8,
    ),
    (
        "errors-on-another-scale",
        lambda u: rows([10.0, 10.1, 10.2], u, "value,rel. error"),
        0.22,
        0.18,
    ),
    (
        "errors-in-last-digits",
        lambda d: rows([f"{10 + k * d:.2f}" for k in range(3)], 4),
        0.35,
        0.45,
    ),
    ("bare-fractions", lambda u: rows([10.5, 14.5], u, "value,rel. error"), 0.33, 0.27),
    ("bare-fractions", lambda u: rows([10.5, 14.5], u, "value,RSD"), 0.11, 0.09),
    ("relative-or-absolute", lambda u: rows([1.001, 1.002], u, "value,err_ppm"), 0.9, 1.1),
    ("students-factor", lambda n: rows(FIVE, f"0.4,{n}", "value,error (95%),dof"), 59, 60),
    ("odd-factors", lambda k: rows(FIVE, f"1.5,{k}", "value,error,k"), 4.6, 4.4),
    ("odd-factors", lambda k: rows(FIVE, f"1.5,{k}", "value,error,k"), 0.9, 1),
    ("columns-about-errors", lambda k: rows(FIVE, f"0.3,{k}", "value,error,t factor"), 3.1, 3.3),
    ("columns-about-errors", lambda k: rows(FIVE, f"0.3,{k}", "value,error,t factor"), 1.95, 1.85),
    ("odd-parts", lambda t: rows(FIVE, f"0.1,0.1,{t}", "value,stat,syst,theory"), 1.1, 0.9),
    ("further-sources", lambda d: rows(FIVE, f"0.15,0.15,{d}", "value,stat,syst,JES"), 9.5, 10.5),
    ("further-sources", lambda d: rows(FIVE, f"0.05,0.05,{d}", "value,stat,syst,JES"), 4.5, 5.5),
    ("restated-errors", lambda e: rows(FIVE, f"0.2,{e}", "value,u,U (k=2)"), 0.6, 0.56),
    ("restated-errors", lambda e: rows(FIVE, f"0.2,{e}", "value,u,U (k=2)"), 0.27, 0.29),
    (
        "restated-errors",
        lambda k: written(f"x,se,lower95,upper95\n<x>,<u>,<x-{k}*z*u>,<x+{k}*z*u>"),
        2.6,
        2.4,
    ),
    ("worse-after-conversion", lambda n: rows([49, 50, 51], f"1,{n}", "mean,sd,n"), 49, 42),
    ("length-of-a-year", lambda u: f"value,error,unit\n731.2,0.4,d\n2.003,{u},y", 0.00013, 0.00015),
    ("lopsided-bounds", lambda k: written(f"x,lower95,upper95\n<x>,<x/{k}>,<x*{k}>"), 1.17, 1.13),
]


@pytest.mark.parametrize(("rule", "table", "doubted", "plain"), PAIRS)
def test_both_sides(rule, table, doubted, plain):
    found = [[doubt.rule for doubt in from_text(table(x)).doubts] for x in (doubted, plain)]
    assert [rule in rules for rules in found] == [True, False]


def test_a_wider_gap_between_unnamed_sets_is_refused():
    assert from_text(in_sets(5.7, "batch")).doubts
    with pytest.raises(InputError, match="--by batch"):
        from_text(in_sets(6.5, "batch"))
