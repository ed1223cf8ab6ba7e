"""Tables and fits that the tests share, since every new shape costs a compilation."""

from functools import cache

import jax
import numpy as np
import pytest

import hierarchical
import klmodels
from klmodels import Measurements
from klmodels.runtime import evaluate


@pytest.fixture(scope="session")
def tables():
    """The neutron lifetimes, and four made-up tables that are hard in different ways."""
    awkward = {
        "consistent": ([10.02, 9.98, 10.01, 10, 9.99], [0.05, 0.04, 0.06, 0.03, 0.08]),
        "two_discrepant": ([1, 3], [0.2, 0.3]),
        "dominant": ([5, 5.4, 4.3, 5.9, 5.2, 4.8], [0.001, 0.3, 0.4, 0.35, 0.2, 0.5]),
        "outlier": (
            [20.1, 19.8, 20.3, 20, 19.9, 20.2, 27.5],
            [0.2, 0.3, 0.25, 0.15, 0.4, 0.2, 0.3],
        ),
    }
    return {"neutron": klmodels.read("example:neutron")} | {
        name: Measurements(*columns) for name, columns in awkward.items()
    }


@pytest.fixture(scope="session")
def pcb28():
    """PCB 28 in sediment from the key comparison CCQM-K25, the NIST Consensus Builder's example."""
    return Measurements(
        [34.30, 32.90, 34.53, 32.42, 31.90, 35.80],
        [1.03, 0.69, 0.83, 0.29, 0.40, 0.38],
        labels=["IRMM", "KRISS", "NARL", "NIST", "NMIJ", "NRC"],
        dof=[60, 4, 18, 2, 13, 60],
    )


@pytest.fixture(scope="session")
def small():
    """Six studies in two groups, a seventh left out, and labels that could be taken for markup."""
    return Measurements(
        [1010.0, 1031.0, 995.0, 1052.0, 1008.0, 1120.0, 1200.0],
        [10.0, 20.0, 15.0, 12.0, 8.0, 25.0, 30.0],
        labels=["$a_{", "<b>", "c", "c", "e", "f", "left $^$"],
        groups=["bottle", "<beam>"] * 3 + ["bottle"],
        included=[True] * 6 + [False],
        unit="$_$",
    )


@pytest.fixture(scope="session")
def fitted(small):
    """`fitted(model)` is that model's posterior for `small`."""
    return cache(lambda model: hierarchical.fit(small, model))


@pytest.fixture(scope="session")
def assert_cdf():
    """Assert that draws (chains, draws) lie below `points` with the given probabilities."""
    from hierarchical.sampling.diagnostics import mcse_of_mean

    def check(draws, points, probabilities):
        for point, probability in zip(points, probabilities, strict=True):
            below = np.asarray(draws < point, dtype=float)
            assert abs(below.mean() - probability) < 4 * mcse_of_mean(below)

    return check


@pytest.fixture(scope="session")
def run_once():
    """`run_once(function, *arrays)` in float64, compiled without the passes that repay long use."""
    quick = {"xla_backend_optimization_level": 0}
    return lambda function, *arrays: evaluate(jax.jit(function, compiler_options=quick), *arrays)
