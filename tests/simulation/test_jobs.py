"""How a study is cut into chunks, where they run, and what its folder notices."""

import contextlib
import json
import sys
import threading
from dataclasses import replace
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from klmodels import Execution, InputError
from validation import Estimates, Method, model_method, open_study, simulate
from validation.methods.registry import resolve
from validation.simulation import cluster, running, staleness, store
from validation.simulation.jobs import Chunk
from validation.simulation.specification import specification
from validation.simulation.study import _notes

SMALL = {"datasets": 20, "chunk": 5, "methods": "mean/t,dl/wald", "scenario": {"size": 3}}
(BIRGE,) = resolve("weighted/birge")


def job(**keys):
    return specification(SMALL | keys)


@pytest.mark.parametrize(
    ("first", "stop", "edges", "size"),
    [(0, 7, [0, 7], 7), (0, 250, [0, 250], 250), (10, 261, [10, 136, 261], 126), (5, 5, [5], 0)],
)
def test_chunks_are_equal_and_no_more_than_needed(first, stop, edges, size):
    expected = [Chunk(0, a, b, size) for a, b in pairwise(edges)]
    assert job(chunk=250).chunks(0, first, stop) == expected


def test_a_chunk_holds_a_million_numbers_at_most():
    scenario = {"sizes": [3, 10_000]}
    assert job(chunk=999, replicates=2000, scenario=scenario).chunk_sizes() == [500, 100]
    assert job(replicates=2_000_000).chunk_sizes() == [1]


def test_progress_weighs_long_tables_and_the_populations(monkeypatch):
    monkeypatch.setattr(running, "_POPULATION", (4, 40))
    scenarios, seen = [{"size": 2}, {"size": 14, "errors": "skewed"}], []
    simulate(SMALL | {"datasets": 10, "scenario": scenarios}, progress=lambda *a: seen.append(a))
    assert [done / total for _, done, total in seen] == pytest.approx(np.array([1, 2, 4, 6, 8]) / 8)


def test_only_built_in_code_without_a_sampler_overlaps_and_only_on_a_cpu(monkeypatch):
    assert job(threads=2).may_overlap()
    assert not job(threads=1).may_overlap()
    assert not job(threads=2, methods="mean/t,bayes-normal/nuts").may_overlap()
    assert not job(threads=2, methods=[replace(BIRGE, name="my/own")]).may_overlap()
    assert not job(threads=2, scenario={"size": 3, "generator": lambda rng, u: u}).may_overlap()
    monkeypatch.setattr(Execution, "devices", lambda self: [SimpleNamespace(platform="gpu")])
    assert not job(threads=2).may_overlap()


def test_two_chunks_run_at_once_from_opposite_ends_and_change_no_result(monkeypatch):
    alone, both, begun = simulate(SMALL | {"threads": 1}), threading.Barrier(2, timeout=60), []
    run = Method.run

    def together(method, workspace):
        begun.append((threading.get_ident(), method.name))
        both.wait()
        return run(method, workspace)

    monkeypatch.setattr(Method, "run", together)
    overlapped = simulate(SMALL | {"threads": 2})
    assert {name for _, name in begun[:2]} == {"mean/t", "dl/wald"}
    assert len({thread for thread, _ in begun}) == 2
    pd.testing.assert_frame_equal(overlapped.results("scenario 1"), alone.results("scenario 1"))


def test_a_sampler_gets_shorter_tables_for_its_population_value():
    seen = {}

    def compute(workspace):
        seen[workspace.methods] = workspace.batch.values.shape, workspace.settings.replicates
        return Estimates.wald(workspace.batch.values[:, 0], workspace.batch.values[:, 0] ** 2)

    methods = [Method(f"m/{k}", "credible", "", compute, samples=bool(k)) for k in (0, 1)]
    job(methods=methods).compute(Chunk(0, None))
    assert seen == {("m/0",): ((50, 2000), 2), ("m/1",): ((20, 500), 2)}


def test_a_models_hash_covers_its_target_and_inference_unless_a_plugin_has_it():
    def model(values, uncertainties): ...

    options = [{}, {}, {"target": "other"}, {"inference": "svi"}, {"inference": "laplace"}]
    codes = [job(methods=[model_method("m/x", model, **each), BIRGE]).code() for each in options]
    assert codes[0] == codes[1] and [each["file"] for each in codes[0]] == ["m/x"]
    assert len({code["sha256"] for (code,) in codes}) == 4
    # A model that cannot be traced has no signature, and is left to fail in the run.
    broken = job(methods=[model_method("m/x", lambda values: 1 / 0)])
    assert broken.entries(kept=True)["own"] == {"m/x": None}


def test_an_edited_plugin_is_named(tmp_path):
    spec = SMALL | {"plugins": tmp_path / "mine.py"}
    (tmp_path / "mine.py").write_text("K = 1\n")
    simulate(spec, tmp_path / "out")
    (tmp_path / "mine.py").write_text("K = 2\n")
    with pytest.raises(InputError, match=r"the code of the plugin mine\.py has changed"):
        simulate(spec, tmp_path / "out")


def test_a_difference_is_named_by_its_place_counted_from_one():
    stored = {"a": [{"b": 1}, {"b": 2}]}
    assert store.difference(stored, {"a": [{"b": 1}, {"b": 3}]}) == "a[2].b is 2 there and 3 here"
    assert store.difference(stored, {"a": [{}]}) == "a has 2 entries there and 1 here"
    assert store.difference(stored, {"a": None}).endswith("there and None here")
    assert store.difference(stored, stored | {"later": 1}) is None


def test_a_folder_without_results_begins_again_and_loses_what_was_left_over(tmp_path):
    store.prepare(tmp_path, job(seed=2))
    stale = [tmp_path / "chunks/0000-population.parquet", tmp_path / "summary.csv"]
    stale.append(tmp_path / f"chunks/{store.files.PARTIAL_PREFIX}cut")
    for path in stale:
        path.write_text("old")
    store.prepare(tmp_path, job())
    assert not any(path.exists() for path in stale)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (None, "cannot read"),
        ("[", "not the manifest of a klmodels study"),
        ('{"format": "klmodels-sbc", "version": 2}', "not the manifest of a klmodels study"),
        ('{"format": "klmodels-study", "version": 3}', "format version 3"),
        ('{"format": "klmodels-study", "version": 0}', "format version 0"),
        ('{"format": "klmodels-study", "version": 2}', "has not finished"),
    ],
)
def test_what_is_no_finished_study_is_refused(tmp_path, text, message):
    if text:
        (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(InputError, match=message):
        open_study(tmp_path)


def test_a_gap_in_a_folder_is_filled_and_a_folder_without_chunks_says_so(tmp_path):
    study = simulate(SMALL, tmp_path)
    whole = study.results("scenario 1")
    assert "dl/wald" in repr(study) and "coverage_mcse" in study._repr_html_()
    assert json.loads((tmp_path / "manifest.json").read_text())["specification"]["chunk"] == 5
    (tmp_path / "chunks/0000-000000005.parquet").unlink()
    pd.testing.assert_frame_equal(simulate(SMALL, tmp_path).results("scenario 1"), whole)
    for chunk in tmp_path.glob("chunks/*"):
        chunk.unlink()
    with pytest.raises(InputError, match="has no results for this scenario"):
        study.results("scenario 1")


@pytest.mark.parametrize(("series", "each"), [(1, 16), (8, 8), (40, 4)])
def test_a_few_data_sets_of_each_series_are_refitted_and_the_first_that_raised(series, each):
    rows = pd.DataFrame({"dataset": np.arange(5, 55), "x": 1.0, "error": ""})
    rows.loc[[30, 40], "error"], asked = "raised", []

    def refit(numbers, k):
        asked.append(numbers.tolist())
        return rows[rows["dataset"].isin(numbers)]

    def measures(rows):
        return rows[["x"]], rows["x"]

    assert not staleness.gives_other_results([rows] * series, [refit] * series, measures)
    assert asked == [list(range(5, 5 + each)), [35]] * series
    assert not staleness.gives_other_results([None], [refit], measures)


def test_code_that_raises_on_every_refit_has_changed_unless_it_did_so_before():
    def refit(numbers, k):
        raise InputError("fails on everything")

    def check(errors):
        rows = pd.DataFrame({"dataset": [0, 1], "x": 1.0, "error": errors})
        return staleness.gives_other_results([rows], [refit], lambda r: (r[["x"]], r["x"]))

    assert not check(["raised", "raised"])
    with pytest.raises(InputError, match="fails on everything"):
        check(["raised", ""])


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_a_method_without_intervals_is_checked_in_the_tables_own_units(tmp_path, unit):
    def spec(shift):
        def compute(workspace):
            batch = workspace.batch
            estimate = batch.values[:, 0] + shift * unit / batch.unit
            return Estimates.wald(estimate, np.full(len(batch), np.nan))

        method = Method("first/none", "confidence", "", compute)
        return SMALL | {"methods": [method], "scenario": {"uncertainties": [unit] * 3}}

    simulate(spec(0), tmp_path)
    assert simulate(spec(1e-6), tmp_path).summary["withheld"].tolist() == [1, 1]
    with pytest.raises(InputError, match="first/none now gives other results"):
        simulate(spec(0.05), tmp_path)


def test_noise_that_follows_the_order_or_the_last_digits_of_the_tables_is_no_change(tmp_path):
    def noisy(seed_of):
        def compute(workspace):
            batch = workspace.batch
            noise = np.random.default_rng(seed_of(batch)).normal(0, 0.02, len(batch))
            return Estimates.wald(batch.values.mean(1) + noise / batch.unit, 1 / batch.unit)

        return SMALL | {"methods": [Method("noisy/wald", "confidence", "", compute)]}

    def last_digits(batch):
        return int(np.abs(batch.values).max() * 1e9)

    for name, spec in (("order", noisy(lambda batch: 0)), ("digits", noisy(last_digits))):
        first = simulate(spec, tmp_path / name)
        assert simulate(spec, tmp_path / name).summary.equals(first.summary)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"workers": 1, "scheduler": "nowhere://"}, "not both"),
        ({"workers": 0}, "number of workers .* 1 to 1,?024"),
        ({"workers": 1}, "need Dask"),
    ],
)
def test_a_cluster_that_cannot_be_had_is_refused_first(tmp_path, monkeypatch, options, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=message):
        simulate(SMALL, tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_workers_without_cards(monkeypatch):
    sparing = {"XLA_PYTHON_CLIENT_PREALLOCATE": "false"}
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "-1")
    assert cluster.worker_environments(2, "cpu") == [{"JAX_PLATFORMS": "cpu"}] * 2
    assert cluster.worker_environments(2, "auto") == [sparing] * 2
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES")
    monkeypatch.setenv("PATH", "")
    assert cluster.worker_environments(1, "gpu") == [sparing]


def test_what_a_worker_cannot_get_or_run_is_said_in_words(monkeypatch):
    pytest.importorskip("cloudpickle")
    lock = threading.Lock()
    with pytest.raises(InputError, match="cannot send the study's methods"):
        cluster.pack(job(scenario={"size": 3, "generator": lambda rng, u: lock}))
    short = cluster.pack(job(scenario={"size": 3, "generator": lambda rng, u: u[:2]}))
    assert "must return 3 finite numbers" in cluster.run(short, (0, 0, 5, 5), None)
    packed = cluster.pack(job(scenario={"size": 3, "generator": np.hypot}))
    monkeypatch.delattr(running, "StudyJob")
    assert cluster.run(packed, (0, 0, 5, 5), None).startswith("a worker cannot load")


def test_a_task_runs_on_its_share_of_the_cores_and_the_queue_stays_short(monkeypatch):
    distributed, queued, threads = pytest.importorskip("distributed"), [], set()

    class Future:
        def __init__(self, task, *arguments, pure):
            queued.append(len(queued) + 1 - len(finished))
            threads.add(arguments[-1])
            number = len(queued) - 1  # They end one at a time.
            self.result, self.done = lambda: task(*arguments), lambda: len(finished) == number
            self.release = lambda: finished.append(self)

    class Client(contextlib.nullcontext):
        def __init__(self, where, **options):
            super().__init__(SimpleNamespace(submit=Future, nthreads=lambda: {"a": 1, "b": 2}))

    finished = []
    monkeypatch.setattr(distributed, "Client", Client)
    monkeypatch.setattr(cluster, "_local_cluster", lambda *_: None)
    monkeypatch.setattr(cluster.os, "cpu_count", lambda: 7)
    spec = SMALL | {"chunk": 2, "methods": "mean/t"}
    assert simulate(spec, workers=2).summary.equals(simulate(spec).summary)
    assert (max(queued), len(finished), threads) == (8, 10, {3})


def test_a_folder_of_a_cluster_with_cards_is_checked_without_one(tmp_path):
    spec = SMALL | {"methods": [replace(BIRGE, name="my/own")]}
    simulate(spec, tmp_path)
    assert store.prepare(tmp_path, specification(spec | {"device": "gpu"})).datasets == 20


def test_local_workers_take_one_chunk_each_on_free_ports_of_the_loopback(monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(
        distributed, "SpecCluster", lambda *given, **_: contextlib.nullcontext(given)
    )
    monkeypatch.setattr(cluster, "_children_deaf_to_ctrl_c", contextlib.nullcontext)
    nannies, scheduler = cluster._local_cluster(contextlib.ExitStack(), 2, "cpu")
    assert {"host": "127.0.0.1", "port": 0}.items() <= scheduler["options"].items()
    for nanny in nannies.values():
        assert {"host": "127.0.0.1", "nthreads": 1, "memory_limit": 0}.items() <= nanny[
            "options"
        ].items()


def test_a_study_has_the_defaults_of_the_manual():
    found = specification({"scenario": {"size": 3}})
    assert (found.datasets, found.levels, found.chunk) == (2000, (0.6827, 0.95), 250)
    assert (found.settings.seed, found.settings.replicates) == (1, 1000)


@pytest.mark.parametrize(("truth", "notes"), [(0, 1), (1, 0)])
def test_a_users_model_is_told_if_the_truth_was_left_at_zero(truth, notes):
    (scenario,) = job(scenario={"size": 3, "truth": truth}).scenarios
    model = model_method("m/x", lambda values: None)
    assert [len([*_notes(scenario, each, (), ())]) for each in (model, BIRGE)] == [notes, 0]
