from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from klmodels import InputError, read
from klmodels.readers import parse_measurement

quick = settings(derandomize=True, max_examples=400, deadline=None, database=None)


@pytest.mark.parametrize(
    ("text", "value", "errors"),
    [
        ("880.2 ± 1.2", "880.2", "1.2 1.2"),
        ("−880.2+/-1.2", "-880.2", "1.2 1.2"),
        ("878.5(8)", "878.5", "0.8 0.8"),
        ("878.5(1.2)", "878.5", "1.2 1.2"),
        ("878.50(8)(13)", "878.5", "0.08 0.08 0.13 0.13"),
        ("8.826(27)e2", "882.6", "2.7 2.7"),
        ("6.674 30(15) × 10⁻¹¹", "6.6743e-11", "1.5e-15 1.5e-15"),
        ("(1.2 ± 0.1)e-3", "0.0012", "0.0001 0.0001"),
        ("1.2e-3 ± 1e-4", "0.0012", "0.0001 0.0001"),
        (r"$(1.2 \pm 0.1) \times 10^{-3}$", "0.0012", "0.0001 0.0001"),
        ("877.7 ± 0.7 +0.4 −0.2", "877.7", "0.7 0.7 0.2 0.4"),
        (r"$877.75_{-0.16}^{+0.22}$", "877.75", "0.16 0.22"),
        (r"880.7 \pm 1.3_{\mathrm{stat}} \pm 1.2\,\text{(syst.)} s", "880.7", "1.3 1.3 1.2 1.2"),
        ("-200 ± 1.5%", "-200", "3 3"),
        ("12.5% ± 0.3%", "12.5", "0.3 0.3"),
        ("(12.5 ± 0.3)%", "12.5", "0.3 0.3"),
        ("880,2 ± 1,2", "880.2", "1.2 1.2"),
        ("429 228 004 229 873.13(17)", "429228004229873.13", "0.17 0.17"),
        ("1,234.5(3)", "1234.5", "0.3 0.3"),
        ("1.5D+02", "150", ""),
    ],
)
def test_notations(text, value, errors):
    parsed = parse_measurement(text)
    assert parsed.value == Decimal(value)
    assert [side for error in parsed.errors for side in error[:2]] == [
        *map(Decimal, errors.split())
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<0.5", "is a limit"),
        ("1,234", "--decimal"),
        ("1.2 ± 0.1 × 10^3", "ambiguous"),
        ("(1.5)", "ambiguous"),
        ("1.2-1.5", "not a number"),
        ("1.2 3.4", "not a number"),
        ("1.2.3", "not a number"),
        ("1.2e", "not a number"),
        ("nan", "not a number"),
        ("5 GeV ± 3 MeV", "mixes units"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse_measurement(text)


@quick
@given(
    st.integers(-(10**18), 10**18),
    st.integers(1, 999),
    st.integers(0, 12),
    st.integers(-30, 30),
    st.sampled_from(
        [
            "({v} ± {e})e{p}",
            "{v}({d})e{p}",
            "{v}e{p} +- {e}E{p}",
            r"$({v}^{{+{e}}}_{{-{e}}})\times10^{{{p}}}$",
        ]
    ),
)
def test_formatting_then_parsing_returns_the_value(digits, error_digits, places, power, form):
    value, error = Decimal(digits).scaleb(-places), Decimal(error_digits).scaleb(-places)
    parsed = parse_measurement(form.format(v=f"{value:f}", e=f"{error:f}", d=error_digits, p=power))
    assert parsed.value == value.scaleb(power)
    assert parsed.errors[0][:2] == (error.scaleb(power),) * 2


@quick
@given(st.text() | st.text("0123456789.,±+-()e%^_{}$\\ ×/<²"))
def test_any_string_gives_a_value_or_our_error(text):
    try:
        assert parse_measurement(text).value.is_finite()
    except InputError as error:
        assert str(error)


@quick
@given(
    st.lists(
        st.sampled_from(
            [*'\n\n\n,,;\t "#&[{', "value", "err+", "u", "1", "2.5", "3,5", "\\\\", "±"]
        )
    )
)
def test_any_file_gives_a_table_or_our_error(tmp_path_factory, parts):
    path = tmp_path_factory.getbasetemp() / "any.txt"
    path.write_text("".join(parts), encoding="utf-8")
    try:
        assert len(read(path)) >= 2
    except InputError as error:
        assert str(error).startswith(str(path))


def test_a_comma_groups_thousands_only_if_another_number_shows_such_groups():
    rows = {"value": ["1,031", "1032.5"], "error": ["0.4", "0,6"]}
    with pytest.raises(InputError, match="ambiguous"):
        read(rows)
    points = {"value": ["1.031", "1032,5"], "error": ["0,4", "0,6"]}
    with pytest.raises(InputError, match="ambiguous"):
        read(points)
    assert read(points | {"value": ["1.031", "1.032,5"]}).values.tolist() == [1031, 1032.5]
