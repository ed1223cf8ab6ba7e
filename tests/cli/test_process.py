"""What only a real process shows: imports, the cache, pipes and signals."""

import os
import shutil
import signal
import stat
from pathlib import Path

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


def test_the_views_of_studies_load_matplotlib_only_to_draw(process):
    views = "klcli.views.backtest_view, klcli.views.sbc"
    out, err = process(
        "-c", f"import sys, {views}; print('matplotlib' in sys.modules)"
    ).communicate()
    assert out.strip() == "False", err


@posix
def test_the_cache_is_private_and_a_second_run_compiles_nothing(process, data, tmp_path):
    compiling = (*QUICK[:-1], "mfv/bootstrap", "--replicates", "100")
    first = process(*compiling).communicate()
    folder = tmp_path / "cache"
    programs = {path: path.stat().st_mtime_ns for path in folder.glob("*-cache")}
    assert programs
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    assert process(*compiling).communicate() == first
    assert {path: path.stat().st_mtime_ns for path in folder.glob("*-cache")} == programs


def test_a_damaged_cache_repairs_itself(process, tmp_path):
    script = """
import sys
from klcli import cache
cache.configure()
import jax, numpy
for function in (jax.numpy.sin, jax.numpy.cos, jax.numpy.exp)[: int(sys.argv[1])]:
    function(numpy.ones(3))
"""
    process("-c", script, 2).communicate()
    (cut,), (stamp,) = map((tmp_path / "cache").glob, ("*sin*-cache", "*cos*-atime"))
    cut.write_bytes(cut.read_bytes()[:40])
    stamp.unlink()
    assert process("-c", script, 3).communicate() == ("", "")
    assert cut.stat().st_size > 40
    assert len(list(cut.parent.glob("*-cache"))) == len(list(cut.parent.glob("*-atime"))) == 3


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


STALLS = {
    "working": "wait()",
    "importing": "import slow",
    "collecting": "Dying(); time.sleep(600)",
    "swallowed": "Swallow()()",
}
STALLED = """
import signal, sys, time, validation
from klcli import interrupts
from klcli.main import main
from klmodels.files import atomic
def wait():
    print("now", flush=True)
    time.sleep(600)
class Dying:
    def __del__(self):
        wait()
class Swallow:
    def __call__(self):
        try:
            wait()
        except KeyboardInterrupt as error:
            raise ImportError("initialisation failed") from error
def stall(*_, **__):
    with atomic("out.json") as partial:
        partial.write_text("half")
        {stall}
        time.sleep(600)
signal.signal(signal.SIGINT, signal.default_int_handler)
import klcli.app
klcli.app.run = stall
main()
"""


@posix
@pytest.mark.parametrize("moment", STALLS)
def test_ctrl_c_ends_the_run_quietly_and_leaves_no_partial_file(process, tmp_path, moment):
    (tmp_path / "slow.py").write_text("import time\nprint('now', flush=True)\ntime.sleep(0.3)")
    running = process("-B", "-c", STALLED.format(stall=STALLS[moment]))
    assert running.stdout.readline() == "now\n"
    running.send_signal(signal.SIGINT)
    assert (running.communicate(timeout=60)[1], running.returncode) == ("", 130)
    assert [path.name for path in tmp_path.iterdir()] == ["slow.py"]


@posix
def test_ctrl_c_does_not_unwind_work_with_nothing_to_undo(process, tmp_path):
    stall = "with interrupts.nothing_to_undo(): wait()"
    running = process("-B", "-c", STALLED.format(stall=stall))
    assert running.stdout.readline() == "now\n"
    running.send_signal(signal.SIGINT)
    assert (running.communicate(timeout=60)[1], running.returncode) == ("", 130)
    # Unwinding would have removed this.
    assert [path.read_text() for path in tmp_path.iterdir()] == ["half"]


def test_a_package_that_hides_ours_is_named_and_not_run(process, tmp_path):
    (tmp_path / "validation.py").write_text("print('ran')")
    running = process("-m", "klcli", "methods")
    out, err = running.communicate()
    assert (running.returncode, out, err.count("\n")) == (2, "", 1)
    assert "rename it" in err and "hides klmodels' own" in err


def test_a_package_installed_over_ours_is_noticed(process, tmp_path):
    for package in ("klcli", "klmodels", "hierarchical", "validation"):
        source = Path(cache.__file__).parents[1] / package
        shutil.copytree(source, tmp_path / package, ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "validation/__init__.py").write_text("")
    running = process("-m", "klcli", "methods")
    assert "has overwritten" in running.communicate()[1]
    assert running.returncode == 2


MOCK_GPU = """
import pathlib
from jax._src import xla_bridge
def start():
    pathlib.Path("touched").touch()
    raise RuntimeError("the driver is too old")
def initialize():
    xla_bridge.register_backend_factory("mock", start, priority=500, fail_quietly=False)
"""


@pytest.mark.parametrize("on_cpu", [True, False])
def test_device_cpu_never_starts_a_gpu_backend(process, data, tmp_path, on_cpu):
    (tmp_path / "jax_plugins").mkdir()
    (tmp_path / "jax_plugins/mock.py").write_text(MOCK_GPU)
    flags = ["--device", "cpu"] if on_cpu else []
    running = process(*QUICK, *flags, KLMODELS_CACHE_DIR=None, JAX_PLATFORMS=None)
    running.communicate()
    assert ((tmp_path / "touched").exists(), running.returncode) == (not on_cpu, 0 if on_cpu else 2)
