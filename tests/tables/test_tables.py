"""Tables and batches: what their columns mean, how they follow their rows, and what is refused."""

import pickle
from decimal import Decimal
from itertools import compress

import numpy as np
import pytest
from uncertainties import correlated_values, ufloat

from klmodels import Batch, Component, InputError, Measurements, files
from klmodels.errors import check_count, check_level, check_positive
from klmodels.tables.batch import padded_median
from klmodels.tables.shapes import datasets_for, on_ladder, power_of_two, width_for
from validation import compare

TABLE = Measurements(
    [1.0, 9.0, 2.0, 4.0],
    [0.5, 1.0, 1.5, 2.0],
    years=[2001, 2002, None, 2004],
    covariates={"dose": [10, None, 30, 40]},
    included=[True, False, True, True],
)


def test_independent_ufloats():
    table = Measurements([ufloat(10.1, 0.1), 2 * ufloat(4.9, 0.2)], labels="AB")
    assert (table.values.tolist(), table.uncertainties.tolist()) == ([10.1, 9.8], [0.1, 0.4])
    assert table.correlation is None


def test_correlated_ufloats_keep_their_covariance():
    common = ufloat(0, 0.4)
    table = Measurements([ufloat(1, 0.3) + common, ufloat(2, 0.3) + common])
    assert table.covariance == pytest.approx(np.array([[0.25, 0.16], [0.16, 0.25]]))
    assert compare(table, "gls/internal").results[0].se == pytest.approx((0.16 + 0.09 / 2) ** 0.5)
    covariance = np.array([[4.0, -1.0, 0.0], [-1.0, 1.0, 0.0], [0.0, 0.0, 9.0]])
    given = correlated_values([1, 2, 3], covariance)
    assert Measurements(given).covariance == pytest.approx(covariance)
    with pytest.raises(InputError, match="correlated already"):
        Measurements(given, correlation=np.eye(3))


ONE, TWO = ufloat(1, 0.1), ufloat(2, 0.1)


@pytest.mark.parametrize(
    ("values", "options", "message"),
    [
        ([ONE, 2.0], {}, "row 2: each value must be a ufloat"),
        ([ONE, ONE - ONE], {}, "row 2: each value must be a ufloat with an error"),
        ([ONE, TWO], {"uncertainties": 1}, "carry their own"),
        ([ONE, TWO], {"covariance": np.eye(2)}, "only one of"),
        ([ONE, 2 * ONE], {}, "not positive definite"),
        ([1, 2], {"covariates": {"T": [1, None]}}, "row 2: the covariate 'T' is missing"),
        ([1, 2], {"covariates": {"T": [1, "hot"]}}, "row 2: the covariate 'T' 'hot' is not a"),
        ([1, 2], {"covariates": {"T": [1]}}, "2 values but 1"),
        ([1, 2], {"covariates": [1, 2]}, "give covariates by name"),
        ([1, 2], {"uncertainties": [1e-150, 9e-151]}, "row 2: the uncertainty is outside"),
        ([1, 2], {"uncertainties": [1e150, 1.1e150]}, "row 2: the uncertainty is outside"),
        ([1e150, 1e151], {}, "row 2: the value '1e.151' is outside"),
        ([0, 1e-30, 0.9e30, 1.1e30, -1, -2, -3], {}, "row 4: its distance or uncertainty is over"),
        ([], {}, "has no rows"),
        ([1], {}, "has only one row"),
        ([1, 2], {"included": [0, 1]}, "has 1 of 2 rows in use"),
        ([1, 2], {"uncertainties": 1, "dof": [1, 0]}, "row 2: the degrees of freedom must"),
        ([1, 2], {"uncertainties": 1, "correlation": [[1, 0.5], [0.4, 1]]}, "not symmetric"),
        ([1, 2], {"uncertainties": 1, "correlation": [[1, 0], [0, 0.9]]}, "'2' with itself"),
        ([1, 2, 3], {"components": [Component("s", 1, shared=-0.6)]}, "a correlation of -0.6;"),
    ],
)
def test_a_faulty_table_is_refused(values, options, message):
    with pytest.raises(InputError, match=message):
        Measurements(values, **options)


def test_covariates_follow_their_rows_in_a_table():
    assert TABLE.consensus.covariates["dose"].tolist() == [10, 30, 40]
    assert TABLE.select([3, 0]).replace(unit="s").to_frame()["dose"].tolist() == [40, 10]
    assert pickle.loads(pickle.dumps(TABLE)).sha256 == TABLE.sha256
    assert TABLE.replace(covariates={"dose": [10, None, 30, 41]}).sha256 != TABLE.sha256
    named_alike = Measurements([1, 2], covariates={"value": [5, 6]}).to_frame()
    assert named_alike[["value", "value (covariate)"]].to_numpy().tolist() == [[1, 5], [2, 6]]


def test_years_and_covariates_follow_their_rows_in_a_batch():
    short = Measurements([700, 900], 1.0, covariates={"dose": [1, 2]})
    batch = Batch.from_tables([TABLE, short])
    np.testing.assert_equal(batch.years, [[2001, np.nan, 2004], [np.nan, np.nan, 0]])
    assert batch.covariates["dose"].tolist() == [[10, 30, 40], [1, 2, 0]]
    wide = batch.padded(4).take([1])
    assert wide.covariates["dose"].tolist() == [[1, 2, 0, 0]]
    back = wide.trimmed()
    assert back.covariates["dose"].tolist() == [[1, 2]]
    assert back.locations(back.values).tolist() == [[700, 900]]
    with pytest.raises(InputError, match="same groups, correlations and covariates"):
        Batch.from_tables([TABLE, Measurements([1, 2], 1.0)])


def test_standardising_is_undone():
    batch = Batch.from_table(Measurements([880, 900, 850], 10.0))
    assert (batch.standardise(910).item(), batch.locations([3.0]).item()) == (3, 910)


def test_trimming_undoes_padding():
    matrix = np.array([[1, 0.5], [0.5, 1]])
    batch = Batch.from_arrays([1, 2], 1.0, groups="ab", correlation=matrix).padded(5).trimmed()
    assert (batch.groups.tolist(), batch.correlation.tolist()) == ([0, 1], matrix.tolist())
    with pytest.raises(InputError, match="2 rows does not fit in 1"):
        batch.padded(1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"counts": [2, 3]}, "data set 2: the count must be a whole number from 1 to the width"),
        ({"counts": [1, 0]}, "data set 2: the count .* 2; got 0"),
        ({"counts": [0, 2]}, "data set 1: the count .* 2; got 0"),
        ({"dof": [0.5, 0]}, "row 2: the degrees of freedom must be above zero"),
        ({"uncertainties": 1, "correlation": np.diag([1, 2])}, "'row 2' with itself"),
        ({"groups": "abc"}, "2 rows but 3 groups"),
        ({"streams": [1]}, "2 data sets but 1 streams"),
        ({"counts": [2]}, "2 data sets but 1 counts"),
        ({"uncertainties": [[1, 1], [1, 0]]}, "data set 2, row 2: the uncertainty must be above"),
        ({"uncertainties": 1, "minus": -1}, "minus error must be finite and not negative"),
        ({"years": np.inf}, "year is not finite"),
        ({"covariates": {"T": [1, np.nan]}}, "row 2: the covariate is not finite"),
        ({"correlation": np.eye(2)}, "correlations need uncertainties"),
    ],
)
def test_a_faulty_batch_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        Batch.from_arrays([[1, 2], [3, 4]], **options)


def test_medians_and_widths():
    rows = np.array([[3.0, 1.0, 2.0], [4.0, 6.0, 0.0]])
    assert padded_median(rows, np.array([3, 2])).tolist() == [2, 5]
    assert [power_of_two(least) for least in (256, 257)] == [256, 512]


def test_the_limits_of_numbers():
    check_level(0.999), check_count("n", 1, 1, 8), check_count("n", 8, 1, 8), check_positive("x", 1)
    for check, refused in (
        (check_level, (0, 1, 68, True)),
        (lambda count: check_count("n", count, 1, 8), (0, 9, 2.5, True)),
        (lambda number: check_positive("x", number), (0, np.inf, "1", True)),
    ):
        for given in refused:
            with pytest.raises(InputError):
                check(given)


def test_a_file_is_replaced_whole_or_not_at_all(tmp_path):
    target = files.make_folder(tmp_path / "a" / "b") / "c.csv"
    files.write_text(target, "1 ± 2")
    with pytest.raises(KeyError), files.atomic(target) as partial:
        partial.write_text(partial.suffix)
        raise KeyError
    assert [path.read_text(encoding="utf-8") for path in target.parent.iterdir()] == ["1 ± 2"]
    files.check_writable(target, [tmp_path, tmp_path / "absent"])
    with pytest.raises(InputError, match=r"c\.csv: Full$"), files.atomic(target):
        raise OSError(28, "Full")
    with pytest.raises(InputError, match="it is the input"):
        files.check_writable(target, [target])
    with pytest.raises(InputError, match="it is a folder"):
        files.check_writable(tmp_path)


def test_the_offset_is_the_lower_median_of_the_included_values_past_the_digits_of_float64():
    random = np.random.default_rng(0)
    for count in range(3, 30):
        values = [
            Decimal(f"{k}.{d:020}") for k, d in random.integers(1, [4, 50], (count, 2)).tolist()
        ]
        included = np.arange(count) != random.integers(count)
        used = sorted(compress(values, included))
        table = Measurements(values, included=included)
        assert table.offset == used[(len(used) - 1) // 2]
        assert table.centred.tolist() == [float(value - table.offset) for value in values]


@pytest.mark.parametrize("values", [[], np.ones((2, 2, 2))])
def test_a_batch_has_two_axes_and_some_values(values):
    with pytest.raises(InputError, match="must have shape"):
        Batch.from_arrays(values)


@pytest.mark.parametrize(
    ("values", "error", "centre", "unit"),
    [
        ([5000, 5000.2, 5000.5], 70, 5000.2, 0.1),
        ([1.1, 1.2, 1.3], 70, 1.2, 0.1),  # The MAD is a hair below 0.1 in float64.
        ([7, 7, 7, 7.3], 70, 7, 0.01),  # The MAD is 0, and the mean deviation 0.075.
        ([7, 7, 7, 7.5], 70, 7, 0.1),
        ([7, 7], 70, 7, 10),
        ([7, 7], None, 7, 1),
        ([7], None, 7, 1),
    ],
)
def test_the_unit_is_the_power_of_ten_below_the_spread_with_or_without_padding(
    values, error, centre, unit
):
    for given in (values, [*values, 1e9, -1e9]):
        batch = Batch.from_arrays([given], error, counts=[len(values)])
        assert (batch.centre[0], batch.unit[0]) == pytest.approx((centre, unit))
        assert batch.is_padded == (given != values)
        assert batch.values[batch.mask] == pytest.approx((np.array(values) - centre) / unit)
        assert float(batch.exact(3.0)) == pytest.approx(centre + 3 * unit)
        assert batch.standardise(centre + 3 * unit) == pytest.approx([3])


def test_padding_is_harmless_in_every_column():
    parts = dict.fromkeys(("minus", "plus", "systematic", "relative", "dof", "years"), 3.0)
    batch = Batch.from_arrays([1, 5], 3.0, groups="ab", **parts).padded(3)
    fills = {name: getattr(batch, name)[0, 2] for name in ("values", "uncertainties", *parts)}
    assert [name for name, fill in fills.items() if fill == 1] == ["uncertainties", "minus", "plus"]
    assert (fills.pop("dof"), sum(fills.values()), batch.groups[2]) == (np.inf, 3, 0)


def test_a_batch_of_one_table_keeps_its_groups_correlations_and_covariates():
    table = Measurements([1, 2], 2.0, groups="ba", covariates={"T": [5, 6]})
    batch = Batch.from_tables([table.share("uncertainty", 0.5)])
    assert (batch.group_names, batch.correlation[0, 1]) == (("b", "a"), 0.5)
    assert batch.covariates["T"].tolist() == [[5, 6]]


def test_medians_of_a_stack_of_padded_rows():
    rows = np.random.default_rng(0).normal(size=(2, 3, 6))
    counts = np.array([[1, 2, 3], [4, 5, 6]])
    assert padded_median(rows) == pytest.approx(np.median(rows, axis=2))
    hidden = np.where(np.arange(6) < counts[..., None], rows, np.nan)
    assert padded_median(rows, counts) == pytest.approx(np.nanmedian(hidden, axis=2))


def test_work_is_padded_up_the_ladder_unless_that_costs_more_than_compiling():
    assert [width_for(rows) for rows in (16, 17, 65, 257)] == [16, 64, 256, 512]
    assert [width_for(60, seconds) for seconds in (0.37, 0.38)] == [64, 60]
    assert [datasets_for(count) for count in (1, 2, 17, 999)] == [1, 16, 256, 256]
    assert datasets_for(9, most=0) == 1
    shapes = []

    def doubled(batch, extra):
        shapes.append(batch.values.shape)
        return {"rows": batch.values, "extra": 2 * extra}

    batch = Batch.from_arrays(np.arange(60.0).reshape(20, 3) ** 2)
    found = on_ladder(doubled, batch, np.arange(20), per_row=["rows"], most=16)
    assert shapes == [(16, 16)] * 2 and found["extra"].tolist() == list(range(0, 40, 2))
    assert found["rows"].tolist() == batch.values.tolist()


def test_a_frame_has_only_the_columns_that_say_something():
    assert list(Measurements([1, 2]).to_frame()) == ["label", "value"]
    assert list(TABLE.to_frame())[2:] == ["uncertainty", "year", "dose", "included"]
    sided = Measurements([1, 2], components=[Component("e", 1, 3)], source="a.csv")
    assert sided.to_frame().iloc[0, 2:].to_dict() == {"uncertainty": 2, "minus": 1, "plus": 3}
    assert repr(sided) == "<Measurements: 2 rows from a.csv>"
