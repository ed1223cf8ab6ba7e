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
from klmodels.tables.shapes import power_of_two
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
        ([1, 2], {"uncertainties": [1, 1e-151]}, "row 2: the uncertainty is outside"),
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
    files.check_writable(target)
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
