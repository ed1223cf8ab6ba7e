"""Right posteriors pass, and wrong ones are caught."""

import json
from dataclasses import replace
from functools import partial

import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy import stats

from hierarchical import MODELS, Sampler
from hierarchical.models.choice import ModelChoice
from klcli.main import main
from klmodels import Batch, Component, Execution, InputError, Measurements
from validation import Estimates, Method
from validation.methods.failures import MethodWarning
from validation.methods.registry import resolve
from validation.sbc import calibrate, calibrate_model
from validation.sbc.built_in import BuiltInModel, default_design
from validation.sbc.subject import SAMPLER, Fitting, doubled
from validation.simulation import cluster

EXACT = "bayes-normal/exact"
SHORT = Sampler(1, 150, 600, target_accept=0.9, rhat_limit=1.05, ess_limit=50)


def command(capsys, *arguments):
    with pytest.raises(SystemExit) as stopped:
        main(["--no-cache", "sbc", *map(str, arguments)])
    return stopped.value.code, *capsys.readouterr()


def test_a_posterior_that_is_only_the_prior_is_caught_by_the_log_likelihood_alone():
    result = calibrate(EXACT, datasets=250, fault="prior", compare=())
    assert result.failures == ("log_likelihood",)


def test_a_posterior_that_drops_a_study_is_caught():
    assert "log_likelihood" in calibrate(EXACT, fault="drop-one", compare=()).failures


def test_a_narrow_posterior_is_caught_and_exits_1(capsys):
    code, out, _ = command(
        capsys, EXACT, "--fault", "narrow", "--compare", "none", "--format", "json"
    )
    result = json.loads(out)
    assert code == 1 and result["calibrated"] is False and "mu" in result["failures"]
    mu = next(each for each in result["quantities"] if each["name"] == "mu")
    # A normal posterior that is 20% too narrow would cover 57%.
    assert mu["coverage_68"] == pytest.approx(0.574, abs=4 * np.sqrt(0.574 * 0.426 / 1000))
    assert result["settings"]["priors"]["mu"] == "normal(0, 10)"
    assert np.median(result["settings"]["design"]["uncertainties"]) == 1


def test_the_command_passes_the_exact_posterior_and_writes_its_report(capsys, tmp_path):
    code, out, _ = command(capsys, EXACT, "--compare", "weighted/internal", "--out", tmp_path)
    assert code == 0 and "is calibrated" in out
    record = json.loads((tmp_path / "calibration.json").read_text())
    assert record["schema"] == 1 and record["calibrated"] is True and record["versions"]
    assert [sum(q["rank_counts"]) for q in record["quantities"]] == [1000] * 3
    assert (tmp_path / "report.html").read_text().count("<img") == 3
    assert (tmp_path / "families.png").read_bytes()[1:4] == b"PNG"

    # Given tau, the weighted mean's error is normal with a known excess over its quoted size.
    weights = np.array(record["settings"]["design"]["uncertainties"]) ** -2
    tau = stats.halfcauchy.ppf((np.arange(10_000) + 0.5) / 10_000)
    excess = np.sqrt(1 + tau**2 * np.sum(weights**2) / weights.sum())
    expected = np.mean(2 * stats.norm.cdf(stats.norm.ppf(0.84) / excess) - 1)
    row = pd.read_csv(tmp_path / "summary.csv").set_index("name").loc["weighted/internal"]
    assert row["coverage_68"] == pytest.approx(expected, abs=4 * row["coverage_68_mcse"])
    assert not row["uniform"]


def test_hpb_is_ranked_as_a_plain_simulation_ranks_it():
    result = calibrate(EXACT, tau_prior="half-cauchy:1e-9", compare="mean/hpb", replicates=199)
    errors = np.array(result.settings["design"]["uncertainties"])
    random, size = np.random.default_rng(0), 4000
    values, rows = random.normal(0, errors, (size, 1, 8)), random.integers(0, 8, (size, 199, 8))
    means = random.normal(np.take_along_axis(values, rows, axis=2), errors[rows]).mean(axis=2)
    inside = np.abs((means < 0).sum(axis=1) - 99.5) < 68
    found, error = result.comparisons[0].coverage(0.68)
    assert found == pytest.approx(inside.mean(), abs=4 * np.hypot(error, stats.sem(inside)))
    assert result.calibrated and not result.to_frame()["uniform"].iloc[-1]


def test_nuts_with_every_option_at_once_is_calibrated():
    design = Measurements(
        np.zeros(4),
        components=[Component("u", [10, 20, 5, 10], [20, 10, 15, 10])],
        dof=[3, 10, None, 5],
    )
    options = {"effect_dof": "infer", "asymmetric": True, "sampler": SHORT, "compare": ()}
    result = calibrate("student", datasets=100, design=design, **options)
    names = {ranks.name for ranks in result.quantities}
    assert {"nu_excess", "sigma[0]", "mixing[3]", "log_likelihood"} <= names
    assert "sigma[2]" not in names
    assert result.settings["design"]["degrees_of_freedom"] and result.settings["sampler"]
    assert result.calibrated, result


@pytest.mark.parametrize("correlation", [None, 0.5 + 0.5 * np.eye(4)])
def test_the_headline_is_calibrated(correlation):
    design = Measurements(np.full(4, 880.0), [30, 10, 20, 5], correlation=correlation)
    result = calibrate("bayes-mixed", design=design, compare=())
    assert {ranks.name for ranks in result.quantities} == {"mu", "tau", "factor", "log_likelihood"}
    assert result.settings["priors"]["mu"] == "uniform(-15000, 15000)"
    assert result.settings["priors"]["tau"].endswith("cut off at 150")
    assert result.settings["design"]["correlated"] == (correlation is not None)
    assert not result.settings["design"]["degrees_of_freedom"]
    assert (result.settings["sampler"], result.badly_sampled) == (None, 0)
    assert result.calibrated, result


@pytest.mark.parametrize("fault", ["prior", "drop-one", "narrow"])
def test_a_fault_in_the_headline_is_caught(fault):
    assert not calibrate("bayes-mixed", fault=fault, compare=()).calibrated


def test_a_model_under_a_second_name_is_calibrated_as_itself(monkeypatch):
    monkeypatch.setitem(MODELS, "twin", replace(MODELS["mixed"], name="twin"))
    first, second = (calibrate(name, datasets=20, compare=()) for name in ("mixed", "twin"))
    assert second.method == "bayes-twin/exact"
    pd.testing.assert_frame_equal(first.to_frame(), second.to_frame())


def test_any_method_gets_a_verdict_on_its_consensus(capsys):
    # Without a spread between the studies, the weighted mean's internal error is exact.
    options = {"datasets": 250, "design": "example:neutron", "compare": ()}
    exact = calibrate("weighted/internal", tau_prior="half-cauchy:1e-9", **options)
    assert exact.calibrated and [ranks.name for ranks in exact.quantities] == ["mu"]
    assert exact.quantities[0].z_scores.std() == pytest.approx(1, rel=4 / np.sqrt(2 * 250))
    code, out, _ = command(capsys, "weighted/internal", "--model", "scale", "--compare", "none")
    assert code == 1 and "weighted/internal is not calibrated on tables from bayes-scale" in out


def test_a_replaced_built_in_method_is_judged_as_what_it_now_is():
    (internal,) = resolve("weighted/internal")
    result = calibrate(replace(internal, name=EXACT), datasets=100, compare=())
    assert not result.calibrated and result.settings["simulated_from"] == "bayes-normal"


def test_laplace_on_a_built_in_model(capsys):
    arguments = "bayes-scale --inference laplace --datasets 100 --compare none --format json"
    result = json.loads(command(capsys, *arguments.split())[1])
    assert result["method"] == "bayes-scale/laplace" and result["badly_sampled"] == 0
    # In the model's own coordinates mu is normal given the factor, and the factor nearly so.
    assert result["quantities"][0]["name"] in ("mu", "factor") and "mu" not in result["failures"]


def test_a_function_on_a_built_in_model_works_in_the_designs_units():
    def weighted(key, observed):
        weights = np.append(observed["uncertainties"] ** -2, (10 * 200.0) ** -2)
        mean = np.append(observed["value"], 0) @ weights / weights.sum()
        random = np.random.default_rng(key.tolist())
        tau = 1e-6 * np.abs(random.normal(size=199))
        return {"mu": random.normal(mean, weights.sum() ** -0.5, 199), "tau": tau}

    design = Measurements([5000, 5100, 5400], [100, 200, 300])
    options = {"design": design, "tau_prior": "half-normal:1e-6", "datasets": 250, "compare": ()}
    result = calibrate("bayes-normal", inference=weighted, **options)
    assert result.calibrated and result.settings["priors"]["mu"] == "normal(0, 2000)"
    assert result.alpha == 0.01


@pytest.mark.parametrize("fault", [None, "prior", "narrow"])
def test_posterior_sbc_of_a_built_in_model(capsys, fault):
    arguments = [EXACT, "--given", "example:neutron", "--compare", "none", "--format", "json"]
    result = json.loads(command(capsys, *arguments, *(["--fault", fault] if fault else []))[1])
    assert result["calibrated"] is (fault is None) and not result["warnings"]
    assert result["settings"]["priors"]["mu"] == "flat"
    if fault is None:
        # Twice as many studies leave about half the variance.
        mu = next(each for each in result["quantities"] if each["name"] == "mu")
        assert mu["median_contraction"] == pytest.approx(0.5, abs=0.5 * 4 * 1.9 / np.sqrt(1000))


def test_a_quadrature_gives_the_same_ranks_in_any_chunks_and_a_worker_can_load_it(
    tmp_path, monkeypatch
):
    def through_a_worker(job, chunks, workers, scheduler):
        packed = cluster.pack(job)
        return ((chunk, cluster.run(packed, tuple(chunk), 1)) for chunk in chunks)

    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "run_chunks", through_a_worker)
    (tmp_path / "report.html").write_text("Of a release that kept no chunks.")
    run = partial(calibrate, "bayes-mixed", compare="weighted/birge")
    run(datasets=30, out=tmp_path)
    assert run(datasets=50, out=tmp_path, workers=1).to_dict() == run(datasets=50).to_dict()
    with pytest.raises(InputError, match="holds a different study"):
        run(datasets=50, out=tmp_path, fault="narrow")


def signal(exposure, y=None):
    rate = numpyro.sample("rate", dist.LogNormal(1.0, 0.5))
    numpyro.sample("y", dist.Normal(rate * exposure), obs=y)


def counted_thrice(exposure):
    rate = numpyro.sample("rate", dist.LogNormal(1.0, 0.5))
    with numpyro.handlers.scale(scale=3.0):
        numpyro.sample("y", dist.Normal(rate * exposure))


def test_a_fitted_model_that_counts_its_data_thrice_is_caught():
    result = calibrate_model(
        signal,
        "y",
        args=(np.array([1.0, 2.0, 4.0]),),
        fitted=counted_thrice,
        quantities={"above_3": lambda sites: sites["rate"] > 3},
        inference="laplace",
        datasets=120,
    )
    rate, above, _ = result.quantities
    assert (rate.name, above.name) == ("rate", "above_3") and "rate" in result.failures
    assert rate.z_scores.std() == pytest.approx(3**0.5, rel=4 / np.sqrt(2 * 120))


def flat():
    mu = numpyro.sample("mu", dist.ImproperUniform(dist.constraints.real, (), ()))
    numpyro.sample("y", dist.Normal(mu))


def discrete():
    numpyro.sample("y", dist.Normal(numpyro.sample("coin", dist.Bernoulli(0.5))))


@pytest.mark.parametrize(
    ("model", "observed", "args", "message"),
    [
        (flat, "y", (), "'mu' has an improper prior"),
        (discrete, "y", (), "discrete site 'coin'"),
        (signal, "z", (1.0,), "unknown sample site 'z'"),
        (signal, "y", (1.0, 2), "obs=None"),
        (signal, ["y", "rate"], (1.0,), "nothing to calibrate"),
    ],
)
def test_models_that_cannot_be_calibrated(model, observed, args, message):
    with pytest.raises(InputError, match=message):
        calibrate_model(model, observed, args=args, datasets=10)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["bayes-studnet"], "did you mean 'bayes-student/nuts'"),
        (["mfv"], "may be mfv/sandwich or"),
        (["mfv/hpb", "--inference", "svi"], "takes no inference"),
        ([EXACT, "--inference", "svi"], "is a quadrature"),
        (["bayes-normal", "--inference", "laplas"], "did you mean 'laplace'"),
        ([EXACT, "--design", "example:neutron", "--given", "example:neutron"], "only one"),
        ([EXACT, "--datasets", "9"], "number of data sets"),
        ([EXACT, "--datasets", "100001"], "number of data sets"),
        ([EXACT, "--alpha", "0.51"], "between 1e-05 and 0.5"),
        ([EXACT, "--alpha", "9e-6"], "alpha"),
        ([EXACT, "--seed", "-1"], "the seed"),
        (["mfv/hpb", "--fault", "prior"], "takes no inference or fault"),
        (["bayes-normal", "--chains", "2", "--draws", "99"], "gives only 198"),
        ([EXACT, "--fault", "narow"], "did you mean 'narrow'"),
        ([EXACT, "--format", "xml"], "format"),
        ([EXACT, "--asymmetric"], "bayes-normal/nuts"),
        (["bayes-mixed", "--tau-prior", "nist"], "priors of bayes-mixed are fixed"),
        (["bayes-student", "--effect-dof", "few"], "--effect-dof"),
    ],
)
def test_bad_input_exits_2(capsys, arguments, message):
    code, out, err = command(capsys, *arguments)
    assert (code, out) == (2, "") and message in err


PAIR = Measurements([0, 1], 1.0)
LINKED = Measurements([0, 1, 2], 1.0, correlation=0.5 + 0.5 * np.eye(3))


@pytest.mark.parametrize(
    ("method", "options", "message"),
    [
        (EXACT, {"design": Measurements([0, 1])}, "needs uncertainties"),
        (EXACT, {"design": PAIR, "fault": "drop-one"}, "at least three studies"),
        (EXACT, {"design": PAIR.replace(dof=[3, 3])}, "exact has no dof"),
        ("bayes-grouped", {"design": PAIR}, "cannot fit the grouped model: "),
        ("bayes-grouped", {"given": PAIR}, "to the table and a second like it"),
        ("bayes-robust", {"given": LINKED}, "needs a table without correlations"),
    ],
)
def test_a_design_that_the_model_cannot_simulate_is_refused(method, options, message):
    with pytest.raises(InputError, match=message):
        calibrate(method, **options)


def test_a_doubled_design_shares_no_error_between_its_halves():
    table = LINKED.replace(groups="aab", years=[1, 2, 3], covariates={"x": [4, 5, 6]})
    twice = doubled(Batch.from_table(table))
    assert (twice.counts.tolist(), twice.groups.tolist()) == ([6], [0, 0, 1] * 2)
    assert (twice.years.tolist(), twice.covariates["x"].tolist()) == (
        [[1, 2, 3] * 2],
        [[4, 5, 6] * 2],
    )
    assert twice.correlation == pytest.approx(np.kron(np.eye(2), table.correlation))


def test_a_table_quotes_the_errors_that_were_drawn_for_its_rows_with_dof():
    design = Measurements([0, 1, 2], [1, 2, 4], dof=[3, None, 5])
    subject = BuiltInModel("it", ModelChoice.of("normal"), design, sampled=True)
    data = {"value": np.array([[1.0, 2, 3]]), "quoted_variance": np.full((1, 3), 9.0)}
    tables = subject.tables(data, np.arange(1), dropped=0)
    assert tables.widths(tables.uncertainties)[0] == pytest.approx([3, 2, 3])


def test_truths_come_from_their_own_run_of_the_given_data_with_its_doubts(monkeypatch):
    def sample_given(self, stream, fitting):
        run = stream % 2**20
        draws = 1000.0 * run + np.arange(499.0) if run < 2 else np.full(499, np.nan)
        return {"mu": draws, "tau": np.ones(499)}, ["stuck"] if run else []

    monkeypatch.setattr(BuiltInModel, "sample_given", sample_given)
    subject = BuiltInModel("it", ModelChoice.of("normal"), default_design(), False, given=True)
    fitting = Fitting("nuts", SAMPLER, 0, Execution())
    found = [subject.truth_given(stream, fitting) for stream in (1, 249, 250, 3)]
    assert [(truth["mu"], doubts) for truth, doubts in found] == [
        (2, []),
        (498, []),
        (1000, ["stuck"]),
        (6, []),
    ]
    with pytest.raises(InputError, match="NUTS found no parameters"):
        subject.truth_given(500, fitting)
    result = calibrate(EXACT, given=default_design(), datasets=251, compare=())
    assert result.warnings == (
        "the truths come from a fit of the given data that is in doubt: stuck",
    )


@pytest.mark.parametrize("role", ["judged", "compared"])
def test_a_folder_refits_a_users_method_and_the_first_table_on_which_it_raised(tmp_path, role):
    now = {"factor": 1.0, "raises": 17}

    def compute(workspace):
        batch = workspace.batch
        assert now["raises"] not in batch.streams
        return Estimates.wald(batch.values[:, 0], now["factor"] * batch.uncertainties[:, 0])

    mine = Method("mine/wald", "confidence", "", compute)
    first, others = (mine, ()) if role == "judged" else (EXACT, [mine])
    run = partial(calibrate, first, compare=others, datasets=25, out=tmp_path)
    with pytest.warns(MethodWarning, match="mine/wald failed on 1 .* number 17"):
        assert run().to_dict() == run().to_dict()
    for name, value in (("factor", 1.01), ("raises", None)):
        with (
            pytest.MonkeyPatch.context() as patch,
            pytest.raises(InputError, match="wald now gives"),
        ):
            patch.setitem(now, name, value)
            run()
