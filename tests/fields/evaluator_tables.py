"""Made-up tables, and the checks that every evaluator's method must pass."""

from decimal import Decimal

import numpy as np
import pytest

from klmodels import Batch, Component, Measurements
from validation import Settings, compare
from validation.methods.registry import Workspace, resolve

AWKWARD = {
    "two rows": ([1.0, 9.0], [0.1, 0.3]),
    "two equal errors": ([1.0, 9.0], [0.1, 0.1]),
    "identical values": ([5.0] * 6, [0.1, 0.2, 0.1, 0.3, 0.1, 0.2]),
    "a dominant row": ([10.0, 10.4, 9.1, 10.9, 11.5], [1e-12, 0.3, 0.3, 0.4, 0.5]),
    "a wild row": ([10.0, 10.1, 9.9, 10.2, 9.8, 1e12], [0.1] * 6),
    "a wild row of three": ([10.0, 10.1, 1e9], [0.1, 0.1, 0.1]),
}


def discrepant(random, rows):
    errors = 10 ** random.uniform(-0.5, 0.5, rows)
    return 1.5 * errors * random.standard_t(3, rows), errors


def only(table, method, **options):
    return compare(table, method, **options).results[0]


def asymmetric(values, minus, plus):
    return Measurements(values, components=[Component("error", minus, plus)])


def run(method, batch, **options):
    return resolve(method)[0].run(Workspace(batch, Settings(**options)))


def check_result_or_reason(method, name):
    values, errors = AWKWARD[name]
    result = compare(Measurements(values, errors), method, replicates=200)[method]
    if result.status != "ok":
        assert result.reason not in ("", "the method gave no finite answer")
        return result
    assert result.low <= result.high
    assert np.isfinite([result.low, result.high, result.se]).all()
    assert min(values) - max(errors) <= result.estimate <= max(values) + max(errors)
    assert "nan" not in repr(result.details).lower()
    return result


def check_unit_and_offset(method, values, errors):
    factor, offset = Decimal("3.7e-9"), Decimal("429228004229873")
    moved = [Decimal(repr(float(value))) * factor + offset * factor for value in values]
    plain, other = (
        compare(table, method, replicates=300)[method]
        for table in (Measurements(values, errors), Measurements(moved, errors * float(factor)))
    )
    for name, expected in plain.exact.items():
        back = float(other.exact[name] / factor - offset)
        assert back == pytest.approx(float(expected), abs=1e-7 * plain.se)
    assert other.se == pytest.approx(plain.se * float(factor), rel=1e-7)


def check_padding(method, tables, **rows):
    """Each table, padded in one batch, must give what it gives alone under the same stream."""
    counts, streams = [len(values) for values, _ in tables], 7 + 3 * np.arange(len(tables))
    stacked = np.ones((2, len(tables), max(counts) + 2))
    for dataset, table in enumerate(tables):
        stacked[:, dataset, : counts[dataset]] = table

    def answer(batch):
        found = run(method, batch, replicates=300)
        assert not found.outcomes.any()
        truth = found.distribution.cdf(batch.standardise(0.1))
        return np.column_stack([found.estimate, found.se, found.distribution.interval(0.9), truth])

    together = answer(Batch.from_arrays(*stacked, counts=counts, streams=streams, **rows))
    for table, stream, expected in zip(tables, streams, together, strict=True):
        alone = answer(Batch.from_arrays(*table, streams=[stream], **rows))
        np.testing.assert_allclose(alone[0], expected, rtol=1e-7, atol=1e-9)


class EveryMethod:
    """Subclass this, parametrised by `method`."""

    @pytest.mark.parametrize("name", AWKWARD)
    def test_an_awkward_table_gives_a_result(self, method, name):
        assert check_result_or_reason(method, name).status == "ok"

    def test_unit_and_offset(self, method):
        random = np.random.default_rng(3)
        for rows in (2, 3, 8, 21):
            check_unit_and_offset(method, *discrepant(random, rows))

    @pytest.mark.parametrize("dof", [None, 6])
    def test_padding(self, method, dof):
        random = np.random.default_rng(4)
        tables = [discrepant(random, rows) for rows in (2, 3, 4, 9, 21, 6, 15)]
        check_padding(method, tables, dof=dof)
