"""Every classical method claims to handle padding, so each is tried on it."""

import numpy as np
import pytest
from fields.evaluator_tables import run

from klmodels import Batch
from validation.methods import classical, metrology, nuclear, particle
from validation.methods.registry import resolve

FAMILIES = (classical, metrology, nuclear, particle)
NAMES = [method.name for family in FAMILIES for method in family.METHODS if not method.samples]


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_padding_changes_nothing_with_sides_dof_and_correlations(name, correlated):
    assert resolve(name)[0].handles_mask
    random, counts = np.random.default_rng(5), [2, 16, 5]
    minus = random.uniform(0.5, 2, (3, 17))
    plus = minus * (1 if correlated else random.uniform(0.9, 1.1, minus.shape))
    errors = (minus + plus) / 2
    rows = {"values": 20 + 1.5 * errors * random.normal(size=errors.shape), "uncertainties": errors}
    rows |= {"dof": random.integers(3, 30, errors.shape)}
    rows |= {} if correlated else {"minus": minus, "plus": plus}
    matrix = 0.3 + 0.7 * np.eye(17)

    def answer(arrays, width, **rest):
        correlation = matrix[:width, :width] if correlated else None
        batch = Batch.from_arrays(**arrays, correlation=correlation, **rest)
        found = run(name, batch, replicates=200)
        assert not found.outcomes.any()
        ends = batch.locations(found.distribution.interval(0.9))
        return np.column_stack([batch.locations(found.estimate), batch.widths(found.se), ends])

    together = answer(rows, 17, counts=counts, streams=range(3))
    for dataset, count in enumerate(counts):
        own = {key: array[dataset, :count] for key, array in rows.items()}
        np.testing.assert_allclose(
            answer(own, count, streams=[dataset])[0], together[dataset], 1e-7
        )
