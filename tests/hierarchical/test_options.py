"""Defaults agree wherever they are given, and a variant of a prior is what its label says."""

import inspect
from decimal import Decimal

import numpy as np
import pytest
from scipy import stats

import hierarchical
from hierarchical import MODELS, Data
from hierarchical.analysis import arviz_adapter
from hierarchical.models.choice import ModelChoice
from hierarchical.models.inference import Inference
from hierarchical.models.record import Options
from hierarchical.quadrature.robust import findings
from hierarchical.sampling.driver import sample
from klmodels import Batch, Measurements

TABLE = Measurements([0.0, 1.0, 3.0, 1.5], 1.0)


def default(function, name):
    return inspect.signature(function).parameters[name].default


def test_every_way_to_a_model_has_the_same_defaults():
    fits = hierarchical.fit, hierarchical.fit_batch
    others = ModelChoice.of, Options, Data, Data.from_batch
    assert len({default(each, "effect_dof") for each in (*fits, *others)}) == 1
    assert len({default(each, "seed") for each in (*fits, hierarchical.integrate, sample)}) == 1


def test_a_prediction_without_an_uncertainty_is_of_a_true_value():
    posterior = hierarchical.integrate(TABLE)
    fitted, true = posterior.fitted, posterior.predictive_interval(0.9, 0.0)
    assert posterior.predictive_interval(0.9) == true
    assert fitted.predict().variance == fitted.predict(0.0).variance
    assert Inference.predict(fitted).variance == Inference.predict(fitted, 0.0).variance
    low, high = posterior.predictive_interval(0.9, 1.0)
    assert low < true[0] < true[1] < high


@pytest.mark.parametrize(
    ("model", "changes"),
    [
        (
            "robust",
            {
                "tau's scale at a fifth": {"tau_scale": 1 / 5},
                "tau's scale five times as large": {"tau_scale": 5},
                "wild rows a fifth as common": {"wild_share": 1 / 5},
                "wild rows twice as common": {"wild_share": 2},
                "a hidden common error of half the size": {"hidden": 1 / 2},
                "a hidden common error of twice the size": {"hidden": 2},
            },
        ),
        (
            "mixed",
            {
                "tau's knee at a fifth": {"knee": 1 / 5},
                "tau's knee five times as high": {"knee": 5},
                "error factor from 0.9 to 20": {"least_factor": 0.9 / 0.25},
                "error factor from 0.25 to 3": {"largest_factor": 3 / 20},
            },
        ),
        (
            "scale",
            {
                "factor log-normal(0, 0.5)": {"log_sd": 0.5},
                "factor log-normal(0, 2)": {"log_sd": 2},
            },
        ),
    ],
)
def test_a_variant_changes_the_models_input_as_its_label_says(model, changes):
    batch = Batch.from_table(TABLE)
    (_, usual), *others = (
        (label, choice.data(batch).extra)
        for label, choice in ModelChoice.of(model).variations(batch, "", None)
    )
    assert [label for label, _ in others] == list(changes)
    for label, extra in others:
        changed = [name for name in usual if not np.array_equal(extra[name], usual[name])]
        ratios = {name: (extra[name] / usual[name]).item() for name in changed}
        assert ratios == pytest.approx(changes[label])


@pytest.mark.parametrize("model", ["mixed", "robust"])
def test_a_record_and_its_quadrature_agree_on_when_there_is_a_variance(model):
    batch, choice = Batch.from_arrays([TABLE.values] * 2, 1.0, counts=[3, 4]), ModelChoice.of(model)
    assert choice.has_variance(batch).tolist() == choice.solve(batch).has_variance.tolist()
    assert MODELS[model].simulation_cuts == MODELS["mixed"].simulation_cuts


def test_leave_one_out_refits_where_importance_weights_have_no_variance(monkeypatch):
    """That is above k = 1/2. The whole fit stands in for each refit."""
    posterior, masks = hierarchical.integrate(TABLE, tau_prior="half-normal:1e-6"), []
    scores = np.full(4, -9.0), np.array([0.49, 0.51, 0.1, np.nan])
    monkeypatch.setattr(arviz_adapter, "psis_loo", lambda *_: scores)
    monkeypatch.setattr(
        hierarchical.Posterior, "refitted", lambda self, _, data: masks.append(data.real) or self
    )
    found = posterior.loo().studies
    assert found["refitted"].tolist() == [False, True, False, True]
    assert np.argwhere(~np.vstack(masks)).tolist() == [[0, 1], [1, 3]]
    expected = stats.norm.logpdf([1.0, 1.5], 1.375, np.hypot(1, 0.5))
    assert found["elpd"].iloc[1::2].tolist() == pytest.approx(expected, abs=0.01)


@pytest.mark.parametrize("power", range(1, 11))
def test_slips_are_of_a_few_decimal_places_or_a_prefix(power):
    found = findings.repair(Decimal(7).scaleb(power), 0.01, Decimal(7), 0.01)
    assert found == (f"dividing it by {10**power:,}" if power < 3 or power % 3 == 0 else None)
