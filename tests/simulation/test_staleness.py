"""The numbers by which a folder tells whether the code that filled it has changed."""

from dataclasses import replace

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from klmodels import Batch
from validation import Estimates, Method
from validation.simulation import running, staleness
from validation.simulation.evaluation import describe_tables
from validation.simulation.specification import specification


def test_a_tables_checksum_is_that_of_stored_folders():
    values, errors, angles = np.array([300.0, -100, 50]), np.array([10.0, 20, 40]), np.arange(1, 4)
    found = describe_tables(Batch.from_arrays(values, errors))
    assert_allclose(found["reference"], np.average(values, weights=errors**-2))
    assert_allclose(found["checksum"], values @ np.cos(angles) + errors @ (2 + np.sin(angles)))


def test_a_models_signature_is_its_sites_and_their_densities_at_one_point():
    def model():
        mu = numpyro.sample("mu", dist.Normal(0, 3))
        numpyro.deterministic("twice", 2 * mu)
        with numpyro.handlers.scale(scale=5.0):
            numpyro.sample("y", dist.Normal(mu), obs=2.0)

    mu = np.random.default_rng(0).uniform(-1, 1)
    expected = [mu, stats.norm.logpdf(mu, 0, 3), 2 * mu, 2, 5 * stats.norm.logpdf(2, mu)]
    assert staleness.same_signature(staleness.model_signature(model), expected)
    assert not staleness.same_signature(expected, expected[:4])
    assert [staleness.same_signature([0], [gap]) for gap in (0.9e-7, 1.1e-7)] == [True, False]


@pytest.mark.parametrize(("beyond", "changed"), [(0.98, False), (1.02, True)])
def test_a_shift_is_judged_by_the_scatter_of_the_reruns_shifts(beyond, changed):
    shifts = 40 + np.array([9.0, -3, 0, 1, 2, 4, -1, 8])
    limit = shifts.mean() + beyond * 8 * shifts.std(ddof=1)
    # Two data sets in five are noisy too, so that the stored run's scatter is not the cause.
    noise = np.array([[0.0]] * 60 + [[20], [-20]] * 20)
    stored = np.full((100, 1), limit)
    assert staleness.differs(stored, lambda k: shifts[k] + (-1) ** k * noise) == changed


@pytest.mark.parametrize(
    ("stored", "width", "step"), [(0.1, 0.5, 5e-4), (-40, 0.5, 0.04), (0, 0, 1e-3)]
)
def test_rounding_is_a_thousandth_of_the_width_or_of_the_number_itself(stored, width, step):
    rows = pd.DataFrame({"dataset": [0], "x": float(stored), "width": width, "error": ""})

    def changed(gap):
        refits = [lambda numbers, k: rows.assign(x=stored + gap)]
        return staleness.gives_other_results([rows], refits, lambda r: (r[["x"]], r["width"]))

    assert [changed(0.9 * step), changed(1.1 * step)] == [False, True]


def test_the_width_of_a_row_is_its_intervals_if_it_has_one():
    rows = pd.DataFrame({"low_0": [0.2, np.nan], "high_0": [0.5, np.nan], "reference": -7.0})
    assert_allclose(running._measures(rows)[1], [0.3, 7])


def test_a_refit_moves_the_last_digits_and_after_an_upgrade_a_samplers_seed():
    seen = []

    def compute(workspace):
        seen.append((workspace.settings.seed, workspace.batch.values))
        return Estimates.wald(workspace.batch.values[:, 0], np.ones(2))

    plain = Method("mine/wald", "confidence", "", compute)
    sampler, numbers = replace(plain, samples=True), np.array([3, 5])
    job = specification({"methods": [plain], "seed": 2**31 - 2, "scenario": {"size": 3}})
    for method, upgraded in ((plain, True), (sampler, False), (sampler, True)):
        rows = job._refit(method, upgraded, job.scenarios[0], numbers, 3)
    assert [seed for seed, _ in seen] == [2**31 - 2, 2**31 - 2, 4]
    tables = job.scenarios[0].simulate(2**31 - 2, 0, 6).values[rows["dataset"]]
    assert rows["dataset"].tolist() == [5, 3]
    assert_allclose(seen[0][1], tables * (1 + 3e-6), rtol=1e-12)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_a_generators_tables_are_compared_in_their_own_units(unit):
    job = specification({"scenario": {"uncertainties": [unit] * 3}})
    (scenario,) = job.scenarios
    stored = pd.DataFrame(describe_tables(scenario.simulate(1, 0, 51))).assign(dataset=range(51))

    def noticed(row, gap):
        moved = stored["reference"] + gap * unit * (stored["dataset"] == row)
        return job._draws_other_tables(scenario, stored.assign(reference=moved))

    assert [noticed(49, 1e-9), noticed(49, 1e-5), noticed(50, 1)] == [False, True, False]
