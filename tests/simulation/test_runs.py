"""Studies as a user runs them: specifications, folders, kills and clusters."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock

from klcli.main import main
from klmodels import InputError
from validation import open_study, simulate
from validation.methods import catalogue
from validation.simulation import store
from validation.simulation.specification import specification

SPEC = """
datasets = 160
replicates = 50
chunk = 10
methods = ["weighted/internal", "mfv/hpb"]

[[scenario]]
name = "=dark <b>"
uncertainties = [0.3, 0.5, 1.0, 2.0, 2.0]
between = [0, 2.0]
"""


@pytest.fixture(scope="module")
def spec(tmp_path_factory):
    path = tmp_path_factory.mktemp("spec") / "spec.toml"
    path.write_text(SPEC)
    return path


@pytest.fixture(scope="module")
def finished(spec):
    return simulate(spec, spec.parent / "out")


def command(spec, out, *flags):
    return [sys.executable, "-m", "klcli", "simulate", spec, "--out", out, *flags]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_killed_run_resumes_to_the_same_summary(spec, finished, tmp_path, capsys):
    with subprocess.Popen(command(spec, tmp_path)) as process:
        while process.poll() is None and len(list(tmp_path.glob("chunks/0*.parquet"))) < 2:
            time.sleep(0.002)
        process.kill()
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("chunks/0*.parquet")}
    assert 2 <= len(kept) < 32
    with pytest.raises(InputError, match="has not finished"):
        open_study(tmp_path)
    with pytest.raises(SystemExit) as ending:
        main(["simulate", str(spec), "--out", str(tmp_path)])
    assert ending.value.code == 0
    printed = capsys.readouterr().out
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in kept.items())
    summary = (tmp_path / "summary.csv").read_text()
    assert summary == (finished.folder / "summary.csv").read_text()
    assert "\n'=dark <b> [between=0]" in summary
    assert "=dark <b> [between=2]" in printed
    assert "=dark &lt;b&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_chunking_and_other_methods_change_no_result(finished):
    scenario = {"name": "=dark <b>", "uncertainties": [0.3, 0.5, 1, 2, 2], "between": [0, 2.0]}
    other = simulate(
        {"datasets": 160, "replicates": 50, "methods": "mfv/hpb", "scenario": scenario}
    )
    ours = finished.summary.query("method == 'mfv/hpb'").reset_index(drop=True)
    pd.testing.assert_frame_equal(other.summary, ours, check_dtype=False)


def test_another_study_or_a_second_run_is_refused_and_overwrites_nothing(spec, finished, tmp_path):
    (tmp_path / "other.toml").write_text(SPEC.replace("replicates = 50", "replicates = 60"))
    before = contents(finished.folder)
    with pytest.raises(InputError, match="replicates is 50 there and 60 here"):
        simulate(tmp_path / "other.toml", finished.folder)
    held = FileLock(finished.folder / ".lock")
    with held, pytest.raises(InputError, match="another run is using"):
        simulate(spec, finished.folder)
    assert contents(finished.folder) == before


def test_foreign_folders_and_later_formats_are_refused(spec, tmp_path):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="of something else"):
        simulate(spec, tmp_path)
    (tmp_path / "manifest.json").write_text(json.dumps({"format": "klmodels-study", "version": 99}))
    with pytest.raises(InputError, match="version 99"):
        open_study(tmp_path)
    assert (tmp_path / "summary.csv").read_text() == "mine"


def test_a_folder_of_format_1_opens_and_resumes(tmp_path):
    folder = shutil.copytree(Path(__file__).with_name("format-1"), tmp_path / "study")
    stored, chunks = open_study(folder), contents(folder / "chunks")
    assert len(stored.results("kept")) == 40
    resumed = simulate(folder / "spec.toml", folder)
    pd.testing.assert_frame_equal(
        resumed.summary[stored.summary.columns], stored.summary, check_dtype=False
    )
    assert contents(folder / "chunks") == chunks


@pytest.mark.parametrize("name", ["default", "quick"])
def test_a_set_keeps_the_methods_that_release_0_1_gave_it(tmp_path, name):
    released = json.loads(Path(__file__).with_name("sets-0.1.0.json").read_text())[name]
    document = {"datasets": 4, "methods": name, "scenario": {"name": "a", "size": 3}}
    store.prepare(tmp_path, specification(document | {"methods": released}))
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    del manifest["requested"], manifest["plugins"]
    pd.DataFrame({"dataset": [0]}).to_parquet(tmp_path / "chunks/0000-000000000.parquet")
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    resumed = store.prepare(tmp_path, specification(document))
    assert [method.name for method in resumed.methods] == released
    with pytest.raises(InputError, match="different study"):
        simulate(document | {"methods": "all"}, tmp_path)


def test_a_set_that_grows_later_resumes_to_the_same_summary(tmp_path, monkeypatch):
    document = {"datasets": 20, "chunk": 10, "methods": "few", "scenario": {"size": 5}}
    monkeypatch.setitem(catalogue.SETS, "few", ("weighted/birge",))
    first = simulate(document, tmp_path).summary
    max(tmp_path.glob("chunks/*.parquet")).unlink()
    monkeypatch.setitem(catalogue.SETS, "few", ("weighted/internal", "weighted/birge"))
    pd.testing.assert_frame_equal(simulate(document, tmp_path).summary, first)
    with pytest.raises(InputError, match="different study"):
        simulate(document | {"methods": "weighted/birge,weighted/internal"}, tmp_path)


def test_a_damaged_chunk_is_computed_again(spec, finished):
    chunk = min(finished.folder.glob("chunks/*.parquet"))
    chunk.write_bytes(chunk.read_bytes()[:100])
    pd.testing.assert_frame_equal(simulate(spec, finished.folder).summary, finished.summary)


def test_a_generator_in_a_file(tmp_path):
    (tmp_path / "own.py").write_text("def high(rng, u):\n    return 3 + rng.normal(0, u)\n")
    spec = tmp_path / "spec.toml"
    spec.write_text(SPEC.replace(', "mfv/hpb"', "") + 'generator = "own.py:high"')
    row = simulate(spec, tmp_path / "out").summary.iloc[0]
    assert abs(row["bias"] - 3) < 4 * row["bias_mcse"]
    (tmp_path / "own.py").write_text("def high(rng, u):\n    return u[:2]\n")
    with pytest.raises(InputError, match="different study"):
        simulate(spec, tmp_path / "out")
    with pytest.raises(InputError, match="must return 5 finite numbers"):
        simulate(spec)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("datasets", "datsets", "did you mean 'datasets'"),
        ("between", "betwen", "scenario '=dark <b>'.*did you mean 'between'"),
        ("[0, 2.0]", "-1", "between must be 0 or more"),
        ("[0, 2.0]", "[1, 1.0]", "two scenarios are named"),
        ("[0.3, 0.5,", "[0.3, 0,", "row 2"),
        ("[0.3, 0.5, 1.0, 2.0, 2.0]", '"equl"', "did you mean 'equal'"),
        ("[0.3, 0.5, 1.0, 2.0, 2.0]", '"equal"', "needs sizes"),
        ("= 160", '= "many"', "datasets must be a whole number"),
        ("= 160", "160", "not valid TOML"),
    ],
)
def test_bad_specifications_are_refused_by_place(tmp_path, old, new, message):
    (tmp_path / "spec.toml").write_text(SPEC.replace(old, new))
    with pytest.raises(InputError, match=message):
        simulate(tmp_path / "spec.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()
