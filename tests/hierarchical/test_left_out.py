"""A row that leave-one-out masks has no say in the refit."""

import jax
import numpy as np

from hierarchical.models.choice import ModelChoice
from hierarchical.models.robust_program import _Results
from klmodels import Batch

VALUES, ERRORS = np.array([-0.6, 1.5, 0.7, 0.1]), np.array([1.0, 0.8, 1.2, 1.0])
PAIRS = np.kron(np.eye(2), [[1, 0.7], [0.7, 1]])
SECOND = np.arange(4) == 1


def test_the_robust_model_integrates_a_masked_correlated_row_out():
    batch = Batch.from_arrays(VALUES, ERRORS, correlation=PAIRS)
    data, steps = ModelChoice.of("robust").data(batch).take(0), np.linspace(-30, 30, 3001)
    with jax.enable_x64(True):
        whole, masked = (
            jax.jit(jax.vmap(_Results(given, 0.2, 0.4, np.full(4, -1.5)).log_prob))
            for given in (data, data.replace(real=~SECOND))
        )
        tables = np.where(SECOND, np.sinh(steps)[:, None], data.values)
        integral = np.trapezoid(np.exp(whole(tables)) * np.cosh(steps), steps)
        np.testing.assert_allclose(np.exp(masked(tables)), integral, rtol=1e-5, equal_nan=False)
