"""What only a real process shows: imports, the cache, pipes and signals."""

import os
import signal
import stat

import pytest

from klcli import cache
from klcli.main import app

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and signals")
QUICK = ("-m", "klcli", "combine", "data.csv", "--methods", "weighted/internal")
LOADED = """
import sys
from klcli.main import main
for arguments in {calls}:
    try:
        main(arguments)
    except SystemExit as ending:
        assert not ending.code
print("loaded:", sorted(set({names}) & set(sys.modules)))
"""


def loaded(process, calls, names, **variables):
    out, err = process("-c", LOADED.format(calls=calls, names=names), **variables).communicate()
    assert "loaded: " in out, err
    return out.rpartition("loaded: ")[2].strip()


def test_help_and_version_load_no_array_library_and_make_no_cache(process, tmp_path):
    commands = [command.name or command.callback.__name__ for command in app.registered_commands]
    calls = [["--help"], ["--version"], *([name, "--help"] for name in commands)]
    assert loaded(process, calls, ["jax", "numpy", "pandas", "matplotlib"]) == "[]"
    assert not (tmp_path / "cache").exists()


def test_the_default_run_loads_only_what_it_needs(process):
    slow = ["pandas", "matplotlib", "numpyro", "arviz", "scipy.stats", "jinja2", "openpyxl"]
    calls = [["combine", "example:neutron"]]
    # Without a folder of its own the process shares the cache of this test run.
    assert loaded(process, calls, slow, KLMODELS_CACHE_DIR=None) == "[]"


@posix
def test_the_cache_is_private_and_a_second_run_compiles_nothing(process, data, tmp_path):
    first = process(*QUICK).communicate()
    folder = tmp_path / "cache"
    programs = {path: path.stat().st_mtime_ns for path in folder.glob("*-cache")}
    assert programs
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert process(*QUICK).communicate() == first
    assert {path: path.stat().st_mtime_ns for path in folder.glob("*-cache")} == programs


@pytest.mark.parametrize(("flags", "variable"), [(["--no-cache"], ""), ([], "1")])
def test_the_cache_can_be_turned_off(process, data, tmp_path, flags, variable):
    running = process(*QUICK, *flags, KLMODELS_NO_CACHE=variable)
    assert "weighted/internal" in running.communicate()[0]
    assert not (tmp_path / "cache").exists()


@posix
def test_a_cache_that_others_can_write_is_not_used(process, data, tmp_path):
    folder = tmp_path / "cache"
    folder.mkdir()
    folder.chmod(0o770)
    running = process(*QUICK, JAX_COMPILATION_CACHE_DIR=str(folder))
    assert "other users can write to it" in running.communicate()[1]
    assert running.returncode == 0
    assert not list(folder.iterdir())


@posix
def test_a_cache_that_others_own_or_can_replace_is_refused(tmp_path, monkeypatch):
    assert cache.obstacle(tmp_path / "above" / "cache") is None
    (tmp_path / "above").chmod(0o777)
    assert "other users can replace" in cache.obstacle(tmp_path / "above" / "cache")
    monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert cache.obstacle(tmp_path) == "another user owns it"


@posix
def test_a_closed_pipe_ends_the_run_quietly(process):
    reader, writer = os.pipe()
    os.close(reader)
    running = process("-m", "klcli", "methods", stdout=writer)
    os.close(writer)
    assert (running.communicate()[1], running.returncode) == ("", 141)


@posix
def test_ctrl_c_ends_the_run_quietly(process, tmp_path):
    script = """
import signal, sys, time, validation
from klcli.main import main
signal.signal(signal.SIGINT, signal.default_int_handler)
validation.compare = lambda *_, **__: (print("working", flush=True), time.sleep(600))
main(["combine", "example:neutron", "--output", "out.json"])
"""
    running = process("-c", script)
    assert running.stdout.readline() == "working\n"
    running.send_signal(signal.SIGINT)
    assert (running.communicate()[1], running.returncode) == ("", 130)
    assert [path.name for path in tmp_path.iterdir()] == ["cache"]
