"""What a calibration hands to the fits and makes of them, with the fits themselves scripted."""

from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro import sample
from numpyro.infer.autoguide import AutoNormal
from scipy import stats

from hierarchical.models.choice import ModelChoice
from klmodels import Component, Execution, InputError, Measurements
from validation import Estimates, Method, model_method
from validation.sbc import Calibration, Ranks, built_in, calibrate, calibrate_model
from validation.sbc.built_in import BuiltInModel, default_design
from validation.sbc.engine import CalibrationJob, _histograms, _measures
from validation.sbc.simulator import _is_free, _is_improper, sites_of
from validation.sbc.subject import SAMPLER, Fits, Fitting
from validation.simulation.jobs import Chunk

FITTING = Fitting("nuts", SAMPLER, 5, Execution(threads=3))
# Its unit is 100, and its median uncertainty 200.
DESIGN = Measurements([0, 300, 700], [100, 200, 400])
# Two simulated tables, in that unit. Their own units are 10 and 0.1 of it.
DATA, STREAMS = {"value": np.array([[10.0, 40, 80], [0.1, 0.4, 0.8]])}, np.array([7, 8])


@pytest.fixture
def unrun(monkeypatch):
    """The public calls return their job."""
    monkeypatch.setattr(CalibrationJob, "run", lambda self, *_: self)


@pytest.fixture
def sampler(monkeypatch):
    """Each call of the sampler. Its draws of every site run from 0 to 198 in the table's unit."""
    calls = []

    def run(choice, batch, data, *_, **options):
        calls.append((batch, data))
        draws = np.tile(np.arange(199.0), (len(batch), 1, 1))
        sites = dict.fromkeys(("mu", "tau", "sigma"), draws)
        poor, pooled = np.ones(len(batch), bool), lambda name: draws[:, 0]
        return SimpleNamespace(sites=sites, poor=poor, pooled=pooled, warnings=lambda: ["a", "b"])

    monkeypatch.setattr(built_in.batched, "run", run)
    return calls


def test_the_default_design_falls_in_steps_of_a_quarter_around_one():
    errors = default_design().uncertainties
    assert_allclose(errors * errors[::-1], 1)
    assert_allclose(errors[:3] / errors[1:4], 1.25, atol=0.04)


def test_the_sampler_gets_the_priors_that_simulated_its_tables_in_their_units(sampler):
    choice, design = ModelChoice.of("normal"), DESIGN.replace(dof=[4, 4, 4])
    subject = BuiltInModel("it", choice, design, sampled=True, fault="narrow")
    subject._cuts = {"tau": 6.0}
    fits = subject.fit({}, DATA, STREAMS, FITTING)
    ((batch, data),), template = sampler, subject._template
    assert_allclose(template.mu_prior, [0, 20])
    assert_allclose(batch.locations(data.mu_prior[0]), 0, atol=1e-12)
    scales = (data.mu_prior[1], data.tau_scale, data.extra["tau_cut"], data.sigma_scale)
    for found, expected in zip(scales, (20, 2, 6, template.sigma_scale), strict=True):
        assert_allclose(batch.widths(found), expected)
    for errors in (batch.uncertainties, batch.minus, batch.plus):
        assert_allclose(batch.widths(errors), [[1, 2, 4]] * 2)
    assert_allclose(fits.draws["tau"][:, -1], [1980, 19.8])
    assert_allclose(fits.draws["mu"][0, [0, -1]], 40 + 10 * (99 + 0.8 * np.array([-99, 99])))


def test_asymmetric_tables_keep_their_sides_and_three_studies_can_lose_one(sampler):
    design = DESIGN.replace(components=[Component("u", [100, 100, 600], [300, 300, 200])])
    choice = ModelChoice.of("normal", asymmetric=True)
    BuiltInModel("it", choice, design, True, fault="drop-one").fit({}, DATA, STREAMS, FITTING)
    batch = sampler[0][0]
    assert batch.counts.tolist() == [2, 2]
    assert_allclose(
        [batch.widths(side)[0, :2] for side in (batch.minus, batch.plus)], [[1, 1], [3, 3]]
    )


def test_a_given_table_is_the_first_half_of_each_simulated_one(sampler, monkeypatch):
    design = DESIGN.replace(dof=[4, 4, 4])
    subject = BuiltInModel("it", ModelChoice.of("normal"), design, True, given=True)
    drawn = {"value": np.full((2, 6), 9.0), "quoted_variance": np.full((2, 6), 9.0)}
    monkeypatch.setattr(subject.simulator, "draw", lambda seed, streams, truth: (truth, drawn))
    _, data, doubts = subject.simulate(STREAMS, FITTING)
    assert data["value"].tolist() == [[-3, 0, 4, 9, 9, 9]] * 2
    assert_allclose(data["quoted_variance"], [[1, 4, 16] * 2] * 2)
    assert (sampler[0][1].real.tolist(), doubts) == ([[True] * 3 + [False] * 3], ["a", "a"])


def test_draws_outside_the_cuts_are_replaced_and_a_fit_without_enough_is_poor(monkeypatch):
    subject, rounds = BuiltInModel("it", ModelChoice.of("mixed"), DESIGN, sampled=False), []

    def solution(batch):
        def draws(size, random):
            # Of each call's proposals, the first hundred but one have a tau inside its cut of 20.
            rounds.append(batch.streams.tolist())
            tau = np.where((np.arange(size) < 100) & (np.arange(size) != 1), 19, 21)
            mu = (
                batch.standardise(0.0)[:, None]
                + (len(rounds) * 100 + np.arange(size)) / batch.unit[:, None]
            )
            return {"mu": mu, "tau": tau / batch.unit[:, None], "factor": np.ones_like(mu)}

        return SimpleNamespace(sample=draws, resolved=batch.streams == 7)

    monkeypatch.setattr(subject, "_solution", solution)
    fits = subject.fit({}, DATA, STREAMS, FITTING)
    assert (rounds, fits.poor.tolist()) == ([[7, 8], [7], [7]], [False, True])
    assert_allclose(fits.draws["mu"][0], [100, *range(102, 201), *range(202, 301)])
    assert np.isnan(fits.draws["mu"][1]).all()


def test_a_quadrature_gets_the_prior_on_mu_and_the_prior_fault_fresh_draws(monkeypatch):
    subject = BuiltInModel("it", ModelChoice.of("normal"), DESIGN, False, fault="prior")
    subject._solve = lambda batch, choice, prior: prior
    assert subject._solution(None) == (0, 20)
    monkeypatch.setattr(subject.simulator, "draw", lambda seed, k: ({"mu": k + seed * 1j}, {}))
    fits = subject.fit({}, DATA, STREAMS, FITTING)
    assert fits.draws["mu"].ravel().tolist() == [k + 6j for k in range(7 * 199, 9 * 199)]


def test_a_method_ranks_the_truth_by_its_distribution_function(unrun):
    def compute(workspace):
        batch = workspace.batch
        estimate = np.where(batch.streams == 4, np.nan, batch.standardise(1.0))
        assert (workspace.settings.replicates, workspace.settings.threads) == (999, 3)
        return Estimates.wald(estimate, 2 / batch.unit, rates={"badly_sampled": batch.streams == 1})

    job = calibrate(Method("mine/wald", "confidence", "", compute), design=DESIGN, compare=())
    truth = {"mu": 1 + 2 * stats.norm.ppf([0.0049, 0.0051, 0.9949, 1, 0.5])}
    (found,) = job._methods(truth, {"value": DATA["value"][[0] * 5]}, np.arange(5), FITTING)
    assert (found["rank"].tolist(), found["poor"].tolist()) == (
        [0, 1, 198, 199, -1],
        [0, 1, 0, 0, 0],
    )
    assert_allclose(
        [found["median"], found["width"]], [[1] * 4 + [np.nan], [2] * 4 + [np.nan]], 1e-4
    )


def test_a_chunk_is_fitted_in_whole_runs_and_a_failed_fit_has_no_rank():
    seen = []

    def simulate(streams, fitting):
        seen.append((streams.tolist(), fitting.execution.threads))
        return {"mu": streams - 3.5}, {"y": np.ones(len(streams))}, [""] * len(streams)

    def fit(truth, data, streams, fitting):
        draws = np.where(streams[:, None] == 6, np.nan, np.arange(199.0))
        return Fits({"mu": draws * data["y"][:, None]}, streams == 5)

    simulator = SimpleNamespace(quantities=lambda both, _: both, is_fixed=lambda *_: False)
    subject = SimpleNamespace(together=3, simulate=simulate, fit=fit, simulator=simulator)
    job = CalibrationJob(subject=subject, fitting=FITTING, datasets=10)
    rows = job.compute(Chunk(0, 4, 8), threads=2)
    assert seen == [([3, 4, 5, 6, 7, 8], 2)] and job.chunk_sizes() == [250]
    assert rows[["dataset", "rank", "poor"]].values.tolist() == [
        [4, 1, 0],
        [5, 2, 1],
        [6, -1, 0],
        [7, 4, 0],
    ]
    assert_allclose(rows.loc[0, ["truth", "median", "width"]].tolist(), [0.5, 99, 99 * 0.6827])
    assert_allclose(_measures(rows)[0]["gap"][0], 98.5)
    # A rerun changes the last digits of the data, and no more.
    assert 0 < job._rows(FITTING, np.arange(1), rerun=2)["median"].item() / 99 - 1 < 1e-13
    kept = [len(_histograms(rows.assign(fixed=True, rank=rank))) for rank in (0, -1)]
    assert kept == [0, 1]


def test_the_settings_say_how_the_tables_were_fitted(unrun):
    def described(method, **options):
        found = calibrate(method, compare=(), **options).describe()
        return found["method"], found["inference"], found["guide_options"], found["sampler"]

    sizes = {"chains": 2, "warmup": 300, "draws": 800, "rhat_limit": 1.05, "ess_limit": 199}
    *words, sampler = described("student")
    assert words == ["bayes-student/nuts", "nuts", None] and sizes.items() <= sampler.items()
    *words, sampler = described("normal", inference=partial(AutoNormal, init_scale=2))
    assert (words[2], sampler["draws"]) == ("{'init_scale': 2}", 200)
    assert described("normal", inference=lambda key, observed: {})[3] is None
    assert described("mixed/svi")[:2] == ("bayes-mixed/svi", "svi")
    assert described("normal/exact", model="scale") == ("bayes-normal/exact", None, None, None)
    assert calibrate("mean/t").describe()["design"]["groups"] == list("ABCABCAB")
    design = calibrate("mean/t", design="example:neutron").describe()["design"]
    assert "neutron" in design["source"]
    with pytest.raises(InputError, match="may be dl/wald or dl/hksj"):
        calibrate("dl")


def test_given_data_may_be_several_draws_of_a_vector(unrun):
    def model():
        sample("y", dist.Normal(sample("mu", dist.Normal()), np.ones(2)).to_event(1))

    subject = calibrate_model(model, "y", given={"y": np.zeros((3, 2))}).subject
    assert subject.joined({"y": np.ones((5, 3, 2))})["y"][4, :, 0].tolist() == [0, 0, 0, 1, 1, 1]


def test_which_priors_have_draws_and_which_fix_no_element():
    normal = dist.Normal(np.zeros(2))
    masked, vector = normal.mask(False), dist.Dirichlet(np.ones(2))
    priors = (normal, normal.to_event(1), masked, masked.to_event(1), vector, dist.Delta(1.0))
    assert [*map(_is_improper, priors)] == [False, False, True, True, False, False]
    assert [*map(_is_free, priors)] == [True, True, True, True, False, False]


def test_z_scores_and_contractions_worked_by_hand():
    truth = np.linspace(-10, 10, 21) / 0.6827
    places = np.column_stack([truth, truth + 3, [0, *[2] * 20]])
    ranks = Ranks.of("mu", np.arange(21), places)
    assert_allclose(ranks.z_scores, [np.nan, *[1.5] * 20])
    assert_allclose(ranks.contractions, [1, *[0.96] * 20])
    many = Calibration("it", 21, 0.01, (ranks,) * 70, (), 0, {"design": {"doubts": ["odd"]}})
    assert many.cautions == ["odd"] and repr(many).count("\n") == 63
    optimised = replace(many, badly_sampled=2, settings={"inference": "svi"})
    assert optimised.cautions == ["2 of 21 fits did not converge; all count"]


def test_only_a_users_own_code_is_run_again_to_check_a_folder(unrun):
    def mine(key, observed): ...

    rows = pd.DataFrame({"role": ["quantity"], "name": "mu"})
    jobs = (calibrate("normal", inference=each) for each in (mine, AutoNormal, "svi"))
    assert [[name for name, *_ in job._users_code(rows)] for job in jobs] == [["mine"], [], []]


def test_a_function_that_always_raises_stops_only_the_first_of_short_chunks():
    subject = BuiltInModel("it", ModelChoice.of("normal"), DESIGN, sampled=True)
    fitting = replace(FITTING, inference=lambda key, observed: 1 / 0)
    assert list(subject.fit({}, DATA, STREAMS, fitting).errors) == [0, 1]
    with pytest.raises(InputError, match="ZeroDivisionError"):
        subject.fit({}, DATA, np.arange(2), fitting)


def level(values, uncertainties):
    sample("x", dist.Normal(sample("mu", dist.Normal()), uncertainties), obs=values)


@pytest.mark.parametrize(("role", "more"), [("design", []), ("given", ["second data set"])])
def test_a_methods_model_sees_a_second_data_set_only_after_a_given_one(unrun, role, more):
    subject = calibrate(model_method("mine/nuts", level), **{role: DESIGN}).subject
    sites = sites_of(partial(subject.conditioned, {"x": np.ones(3)}), lambda site: None)
    assert list(sites) == ["mu", "x", *more] and sites["x"].kind == "observed"


def test_a_guide_leaves_the_truth_to_nuts(unrun, monkeypatch):
    subject = calibrate(model_method("mine/nuts", level), given=DESIGN).subject
    monkeypatch.setattr(subject, "sample_given", lambda *_: ({"mu": np.arange(250.0)}, []))
    assert subject.truth_given(3, replace(FITTING, inference=AutoNormal)) == ({"mu": 3}, [])
