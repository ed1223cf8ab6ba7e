"""metafor.json holds the results of R's metafor 3.8 on five tables."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from klmodels import Batch, Measurements, classical
from validation import compare

TABLES = json.loads(Path(__file__).with_name("metafor.json").read_text())


def close(expected):
    return pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("name", TABLES)
def test_metafor(name):
    known = TABLES[name]
    table = Measurements(known["value"], known["uncertainty"])
    results = compare(table, "weighted/internal,dl,pm,reml", level=0.95)
    fixed = results["weighted/internal"]
    assert (fixed.estimate, fixed.se) == close((known["FE"]["estimate"], known["FE"]["se"]))
    for estimator in ("DL", "PM", "REML"):
        ours = results[f"{estimator.lower()}/wald"]
        found = [ours.estimate, ours.se, *map(ours.details.get, ("tau2", "q", "i2_percent"))]
        assert found == close([known[estimator][k] for k in ("estimate", "se", "tau2", "Q", "I2")])
    knapp = results["reml/hksj"]
    assert [knapp.se, knapp.low, knapp.high] == close(list(known["REML_HKSJ"].values()))
    profile = [knapp.details["tau_low"] ** 2, knapp.details["tau_high"] ** 2]
    assert profile == close(known["tau2_q_profile95"])


def test_a_padded_batch_in_another_unit_gives_the_same():
    counts = [len(known["value"]) for known in TABLES.values()]
    values, errors = (
        1e-11 * np.array([np.resize(known[key], 30) for known in TABLES.values()])
        for key in ("value", "uncertainty")
    )
    batch = Batch.from_arrays(values, errors, counts=counts)
    for estimator in ("DL", "PM", "REML"):
        se = batch.widths(classical.random_effects(batch, estimator.lower()).se)
        assert_allclose(se, [1e-11 * known[estimator]["se"] for known in TABLES.values()], 1e-6)


def test_q_survives_a_large_offset():
    result = compare(Measurements(1e9 + np.array([-1, 0, 2, 1]), 1.0), "dl/wald").results[0]
    assert result.details["q"] == pytest.approx(5, rel=1e-12)


def test_reml_finds_the_highest_peak_of_rough_tables():
    rng = np.random.default_rng(0)
    errors = 10 ** rng.uniform(-2, 2, (500, 5))
    batch = Batch.from_arrays(errors * rng.standard_cauchy((500, 5)), errors)

    def deviance(tau_squared):
        weights = 1 / (batch.uncertainties**2 + tau_squared)
        mean = np.average(batch.values, axis=1, weights=weights)[:, None]
        terms = weights * (batch.values - mean) ** 2 - np.log(weights)
        return terms.sum(axis=1) + np.log(weights.sum(axis=1))

    fit = classical.random_effects(batch, "reml")
    brute = np.min([deviance(t) for t in [0, *np.geomspace(1e-9, 1e12, 2000)]], axis=0)
    assert fit.converged.all()
    assert np.max(deviance(fit.tau_squared[:, None]) - brute) < 1e-8
