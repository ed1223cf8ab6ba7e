"""Studies of users' own methods and generators, which they change between runs."""

import json
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import klmodels
import validation
from klmodels import InputError, Measurements
from validation import Estimates, Method, Scenario, open_study, simulate, simulated_table
from validation.methods.failures import MethodWarning
from validation.simulation import staleness
from validation.simulation.specification import specification

TESTS = Path(__file__).parents[1]


@pytest.fixture(autouse=True)
def short_population(monkeypatch):
    monkeypatch.setattr("validation.simulation.running._POPULATION", (4, 40))


def study(*methods, datasets=40, **scenario):
    scenario = {"name": "a", "uncertainties": [0.5, 1.0, 1.0, 2.0]} | scenario
    methods = list(methods) or ["weighted/internal"]
    return {"datasets": datasets, "chunk": 25, "methods": methods, "scenario": scenario}


def own(compute, **fields):
    return Method("own/wald", "confidence", "", compute, **fields)


def mean_with(factor=1.0, seen=None, limit=np.inf):
    def compute(workspace):
        batch = workspace.batch
        if seen is not None:
            seen.extend(batch.streams)
        if batch.locations(batch.values).max() > limit:
            raise OverflowError("too far out")
        return Estimates.wald(batch.values.mean(1), factor * batch.uncertainties.mean(1))

    return own(compute)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_generator_whose_closure_changed_is_named(tmp_path):
    def scaled(errors, quoted=1.0):
        return lambda rng, u: (rng.normal(0, errors * u), quoted * u)

    first, before = simulate(study(generator=scaled(1)), tmp_path), contents(tmp_path)
    assert simulate(study(generator=scaled(1 + 1e-12)), tmp_path).summary.equals(first.summary)
    for changed in (scaled(5), scaled(1.001), scaled(1, quoted=2)):
        with pytest.raises(InputError, match="generator of scenario 'a' now draws other tables"):
            simulate(study(generator=changed), tmp_path)
    assert contents(tmp_path) == before


def test_a_method_rewritten_under_its_name_is_named_but_rounding_is_no_change(tmp_path):
    first = simulate(study(mean_with(), "mean/t"), tmp_path)
    assert simulate(study(mean_with(1 + 1e-4), "mean/t"), tmp_path).summary.equals(first.summary)
    with pytest.raises(InputError, match="the method own/wald now gives other results"):
        simulate(study(mean_with(1.01), "mean/t"), tmp_path)


def test_a_built_in_method_does_not_inherit_a_namesakes_results(tmp_path):
    simulate(study(replace(mean_with(), name="mean/t")), tmp_path)
    with pytest.raises(InputError, match="the method mean/t now gives"):
        simulate(study("mean/t"), tmp_path)


@pytest.mark.parametrize("shared", [False, True])
def test_a_samplers_noise_is_no_change_but_its_prior_is(tmp_path, shared):
    rng = np.random.default_rng(0)

    def sampler(prior):
        def compute(workspace):
            batch = workspace.batch
            weights = batch.widths(batch.uncertainties) ** -2
            precision = weights.sum(1, keepdims=True) + prior**-2
            mean = (weights * batch.locations(batch.values)).sum(1, keepdims=True) / precision
            noise = rng.normal(size=(1 if shared else len(batch), 1000))
            return Estimates.from_draws(mean + noise / precision**0.5, batch=batch)

        return own(compute)

    first = simulate(study(sampler(10)), tmp_path)
    assert simulate(study(sampler(10)), tmp_path).summary.equals(first.summary)
    with pytest.raises(InputError, match="own/wald now gives"):
        simulate(study(sampler(0.4)), tmp_path)


def test_a_seeded_sampler_is_allowed_other_draws_only_after_an_upgrade(tmp_path):
    def sampler(version):
        def compute(workspace):
            keys = [(version, workspace.settings.seed, k) for k in workspace.batch.streams]
            return Estimates.from_draws([np.random.default_rng(k).normal(size=99) for k in keys])

        return own(compute, samples=True)

    manifest = simulate(study(sampler(1)), tmp_path).manifest
    with pytest.raises(InputError, match="own/wald now gives"):
        simulate(study(sampler(2)), tmp_path)
    manifest["versions"]["numpy"] = "1.0"
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    assert simulate(study(sampler(2)), tmp_path).summary["usable"].tolist() == [40, 40]


@pytest.mark.parametrize("shape", [(16, 7), (1, 7), (4, 7)])
def test_noise_is_seldom_taken_for_a_change(shape):
    rng = np.random.default_rng(1)

    def run(_=None):
        return 0.05 * rng.normal(size=shape) * np.ones((max(shape[0], 4), 1))

    alarms = sum(staleness.differs(run(), run) for _ in range(300))
    assert alarms <= stats.binom.ppf(0.999, 300, 0.002)


def test_a_shift_or_a_scatter_beyond_the_noise_is_a_change():
    rng = np.random.default_rng(2)

    def run(_=None):
        return 0.05 * rng.normal(size=(64, 1))

    assert staleness.differs(run() + 0.1, run)
    assert staleness.differs(run() * 10, run)


@pytest.mark.parametrize(("beyond", "changed"), [(0.95, False), (1.05, True)])
def test_the_limits_of_noise(beyond, changed):
    signs = (-1.0) ** np.arange(16)[:, None]

    def noisy(k):
        # Six of the eight reruns are off by 1 in every data set, up and down in turn.
        return signs * [0, 0, 1, 1, 1, -1, -1, -1][k]

    # A shift of eight times the mean scatter over the root of 16, or four times the largest.
    assert staleness.differs(np.full((16, 1), beyond * 8 * 0.75 / 4), noisy) == changed
    assert staleness.differs(beyond * 4 * signs, noisy) == changed
    assert staleness.differs(signs + beyond * staleness.ROUNDING, lambda k: signs) == changed


def test_a_factorys_prior_is_seen_however_little_it_changes(tmp_path):
    import numpyro
    import numpyro.distributions as dist

    def job(width):
        def model(values, uncertainties):
            mu = numpyro.sample("mu", dist.Normal(0, width))
            tau = numpyro.sample("tau", dist.HalfNormal(1))
            numpyro.sample("x", dist.Normal(mu, tau + uncertainties), obs=values)

        return specification(study(validation.model_method("m/nuts", model)))

    manifest = job(100).entries(kept=True) | {"specification": job(100).describe()}
    assert job(100).change(manifest, lambda index: None) is None
    assert "method m/nuts has changed" in job(101).change(manifest, lambda index: None)


def test_a_priors_mean_is_seen_in_tiny_units(tmp_path):
    import numpyro
    import numpyro.distributions as dist

    def run(mean):
        def model(values, uncertainties):
            mu = numpyro.sample("mu", dist.Normal(mean, 1e-15))
            numpyro.sample("x", dist.Normal(mu, uncertainties), obs=values)

        method = validation.model_method("m/laplace", model, inference="laplace")
        return simulate(study(method, uncertainties=[1e-15, 2e-15], truth=6.674e-11), tmp_path)

    assert run(6.674e-11).summary.equals(run(6.674e-11).summary)
    with pytest.raises(InputError, match="m/laplace now gives other results"):
        run(6.68e-11)


def test_files_that_read_data_run_again(tmp_path):
    data = tmp_path / "factor.txt"
    (tmp_path / "own.py").write_text(
        f"import numpy as np, validation as v\nK = np.loadtxt({str(data)!r})\n"
        "def errors(rng, u): return K + 0 * u\n"
        "def compute(w): return v.Estimates.wald(w.batch.values[:, 0], K / w.batch.unit)\n"
        "if 'plugin' in __name__: v.register(v.Method('k/wald', 'confidence', '', compute))\n"
    )
    spec = study("k/wald", generator=f"{tmp_path}/own.py:errors") | {"plugins": tmp_path / "own.py"}
    for factor in (1, 5):
        data.write_text(str(factor))
        row = simulate(spec).summary.iloc[0]
        assert (row["bias"], row["model_se"]) == pytest.approx((factor, factor))


def test_a_setting_that_a_release_lacked_differs_only_from_its_default(tmp_path):
    folder = shutil.copytree(TESTS / "simulation/format-1", tmp_path / "study")
    spec = folder / "spec.toml"
    spec.write_text("error_on_error = 0.5\n" + spec.read_text())
    with pytest.raises(InputError, match=r"error_on_error is 0\.2 there and 0\.5 here"):
        simulate(spec, folder)


def test_more_datasets_are_added_and_equal_a_fresh_run(tmp_path):
    seen = []
    small = simulate(study(mean_with(), "mean/t", errors="skewed"), tmp_path)
    before, old = contents(tmp_path / "chunks"), small.results("a")
    (tmp_path / "report.html").write_text("of 40 data sets")
    larger = study(mean_with(seen=seen), "mean/t", errors="skewed", datasets=70)
    grown = simulate(larger, tmp_path)
    numbers = (np.array(seen) - seen[0]).tolist()
    assert numbers == [*range(16), *range(40, 70)]
    assert before.items() < contents(tmp_path / "chunks").items()
    assert not (tmp_path / "report.html").exists()
    fresh = simulate(larger)
    pd.testing.assert_frame_equal(grown.summary, fresh.summary)
    pd.testing.assert_frame_equal(open_study(tmp_path).results("a"), fresh.results("a"))
    pd.testing.assert_frame_equal(small.results("a"), old)
    with pytest.raises(InputError, match="datasets is 70 there and 69 here"):
        simulate(larger | {"datasets": 69}, tmp_path)


def test_a_released_folder_grows_and_then_has_the_new_version(tmp_path):
    folder = shutil.copytree(TESTS / "simulation/format-1", tmp_path / "study")
    larger = replace(specification(folder / "spec.toml"), datasets=40, chunk=250)
    grown, fresh = simulate(larger, folder), simulate(larger)
    pd.testing.assert_frame_equal(grown.results("kept"), fresh.results("kept"), check_dtype=False)
    assert json.loads((folder / "manifest.json").read_text())["version"] == 2


def test_a_method_corrected_since_the_folders_release_is_pointed_out(tmp_path):
    spec = study("rajeval/wald", "mean/t", datasets=4)
    manifest = dict(simulate(spec, tmp_path).manifest)
    assert (simulate(spec, tmp_path).summary["note"] == "").all()
    del manifest["run"], manifest["own"]
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.warns(MethodWarning, match="^rajeval/wald: corrected since") as caught:
        notes = simulate(spec, tmp_path).summary["note"]
    assert caught[0].filename == __file__
    assert notes.str.contains("corrected").tolist() == [True, True, False, False]


def test_a_study_does_not_read_a_later_run_in_its_folder(tmp_path):
    first = simulate(study(), tmp_path / "out")
    shutil.rmtree(tmp_path / "out")
    simulate(study(between=5), tmp_path / "out")
    with pytest.raises(InputError, match="now holds another run"):
        first.results("a")


def regenerated(message, **names):
    return eval(re.search(r"The first is (.*)", message)[1], {"validation": validation, **names})


def test_an_exception_is_counted_and_its_table_can_be_had_again(tmp_path):
    spec = study(mean_with(limit=4), "mean/t", datasets=100)
    tables = [simulated_table(spec, "a", number) for number in range(100)]
    beyond = [number for number, table in enumerate(tables) if table.values.max() > 4]
    assert 16 < beyond[0] < 99
    with pytest.warns(MethodWarning, match=f"(?s)own/wald failed on {len(beyond)} of.*too far out"):
        found = simulate(spec, tmp_path)
    rows = found.summary.query("level == 0.95")
    assert rows["usable"].tolist() == [100 - len(beyond), 100]
    assert rows["unresolved"].tolist() == [len(beyond) / 100, 0]
    table = regenerated(found.failures[0], spec=spec)
    assert table.exact_values == tables[beyond[0]].exact_values
    with pytest.warns(MethodWarning):
        assert simulate(spec, tmp_path).failures == found.failures
    with pytest.raises(InputError, match="own/wald now gives other results"):
        simulate(study(mean_with(), "mean/t", datasets=100), tmp_path)


def test_an_exception_on_the_long_tables_is_noted():
    def short_only(workspace):
        assert workspace.batch.width == 4
        return mean_with().compute(workspace)

    summary = simulate(study(own(short_only), "mean/t", errors="skewed")).summary
    assert summary["note"].str.contains("on long tables").tolist() == [True, True, False, False]
    assert summary["population_value"].isna().tolist() == [True, True, False, False]


def test_an_audit_goes_on_after_an_exception():
    table = Measurements([0.0, 1.0, -1.0, 0.5], 1.0)
    with pytest.warns(MethodWarning):
        found = validation.audit(table, [mean_with(limit=3)], datasets=20, seed=5)
    assert 0 < found.summary["unresolved"].max() <= 1
    assert regenerated(found.failures[0], table=table).values.max() > 3


def test_a_method_that_fails_on_everything_stops_the_run_and_can_be_mended(tmp_path):
    seen = []
    with pytest.raises(InputError, match="own/wald raised OverflowError"):
        simulate(study(mean_with(seen=seen, limit=-np.inf), datasets=10_000), tmp_path)
    assert len(seen) < 100
    assert simulate(study(mean_with()), tmp_path).summary["usable"].tolist() == [40, 40]
    with pytest.warns(MethodWarning):
        found = simulate(study(mean_with(limit=50), truth=[100, 0]))
    assert found.summary["usable"].tolist() == [0, 0, 40, 40]


def test_estimated_uncertainties_give_students_coverage_on_a_grid():
    def estimated(rng, u, dof, scale):
        return rng.normal(0, scale * u), scale * u * np.sqrt(rng.chisquare(dof) / dof)

    spec = study(datasets=1500, generator=estimated, parameters={"dof": [1, 4], "scale": 3})
    found = simulate(spec | {"chunk": 1500})
    assert found.scenarios == ["a [dof=1]", "a [dof=4]"]
    for row in found.summary.itertuples():
        exact = 2 * stats.t.cdf(stats.norm.ppf((1 + row.level) / 2), row.parameter_dof) - 1
        assert abs(row.coverage - exact) < 4 * np.sqrt(exact * (1 - exact) / 1500)
    table = simulated_table(spec, "a [dof=4]", 7)
    result = validation.compare(table, "weighted/internal").results[0]
    assert found.results("a [dof=4]")["se"][7] == pytest.approx(result.se)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"generator": lambda rng, u: (u, -u)}, "uncertainties above zero"),
        ({"generator": lambda rng, u: (u, 1.0)}, "or a pair"),
        ({"generator": lambda rng, u: 1 / 0}, "scenario 'a' raised ZeroDivisionError at .*line"),
        ({"generator": lambda rng, u: u, "parameters": {"nu": 1}}, "unexpected keyword .*'nu'"),
        ({"generator": lambda rng, u: u, "parameters": {"nu": []}}, "parameter nu is empty"),
        ({"parameters": {"nu": 1}}, "there is none"),
        ({"parameters": [1]}, "parameters is a table"),
    ],
)
def test_a_faulty_generator_is_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        simulate(study(**scenario))


def test_years_and_covariates_follow_their_rows():
    table = Measurements(
        [1.0, 9.0, 2.0, 3.0],
        1.0,
        years=[2001, 2002, 2003, 2004],
        covariates={"dose": [10, None, 30, 40]},
        included=[True, False, True, True],
    )

    def compute(workspace):
        batch = workspace.batch
        assert (batch.years[:, :3] == [2001, 2003, 2004]).all()
        assert (batch.covariates["dose"] == 10 * (batch.years - 2000)).all()
        return Estimates.wald(batch.values[:, -1], batch.uncertainties[:, -1])

    def drift(rng, u, years, covariates):
        return years - 2000 + covariates["dose"]

    method = own(compute, uses_covariates=True)
    found = simulate(study(method, "mean/t", uncertainties=table, generator=drift))
    assert found.summary["bias"].tolist() == pytest.approx([44, 44, 88 / 3, 88 / 3])
    assert found.summary["note"].str.contains("ignores the cov").tolist() == [0, 0, 1, 1]
    audit = validation.audit(table, [method], datasets=20)
    assert (audit.summary["usable"] == 20).all()
    assert any("keep their covariates" in sentence for sentence in audit.assumptions)
    assert audit.simulated_table("outlier", 3).covariates["dose"].tolist() == [10, 30, 40]


def test_a_scenario_takes_a_source():
    neutron = klmodels.read("example:neutron")
    for source in ("example:neutron", neutron.to_frame()):
        assert Scenario("a", source).rows == 21
        (scenario,) = specification(study(uncertainties=source)).scenarios
        assert scenario.truth == np.median(neutron.values)
