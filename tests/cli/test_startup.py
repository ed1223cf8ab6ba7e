"""The decisions made before a command runs. `test_process.py` sees them in real processes."""

import os
import signal
import sys
import warnings
from importlib.machinery import ModuleSpec
from types import SimpleNamespace

import pytest

from klcli import app, cache, interrupts, main
from klmodels import InputError

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and signals")


@pytest.fixture
def configured(monkeypatch):
    """JAX's variables, without their prefix, once the cache is set up in a process without JAX."""
    monkeypatch.setattr(cache, "sys", SimpleNamespace(modules={}))
    monkeypatch.setattr(warnings, "showwarning", warnings.showwarning)

    def configure(wanted=True, **given):
        with monkeypatch.context() as patch:
            patch.setattr(os, "environ", {name: str(value) for name, value in given.items()})
            cache.configure(wanted)
            return {k[4:]: value for k, value in os.environ.items() if k.startswith("JAX_")}

    return configure


def test_only_a_cache_of_our_own_is_pruned(configured, tmp_path, monkeypatch):
    own, general, usual = (tmp_path.resolve() / name for name in ("own", "general", "usual"))
    monkeypatch.setattr("platformdirs.user_cache_path", lambda *_, **__: usual)
    for given, folder, pruned in (
        ({}, usual, True),
        ({"JAX_COMPILATION_CACHE_DIR": general}, general, False),
        ({"JAX_COMPILATION_CACHE_DIR": general, "KLMODELS_CACHE_DIR": own}, own, True),
    ):
        found = configured(KLMODELS_NO_CACHE=0, **given)
        assert found["COMPILATION_CACHE_DIR"] == str(folder)
        assert ("COMPILATION_CACHE_MAX_SIZE" in found) == pruned


def test_the_cache_can_be_turned_off(configured, tmp_path):
    folder, off = tmp_path / "cache", {"ENABLE_COMPILATION_CACHE": "false"}
    assert configured(False, JAX_COMPILATION_CACHE_DIR=folder) == off
    assert configured(KLMODELS_NO_CACHE=1, KLMODELS_CACHE_DIR=folder) == off
    assert not folder.exists()


@posix
def test_a_cache_that_others_can_write_is_not_used(configured, tmp_path, capsys):
    folder = tmp_path / "above" / "cache"
    assert cache.obstacle(folder) is None
    assert {path.stat().st_mode & 0o7777 for path in (folder, folder.parent)} == {0o700}
    folder.chmod(0o770)
    assert "COMPILATION_CACHE_DIR" not in configured(JAX_COMPILATION_CACHE_DIR=folder)
    assert "other users can write to it" in capsys.readouterr().err


def test_a_damaged_entry_is_dropped_and_a_missing_time_restored(configured, tmp_path):
    for name in ("sin-1-cache", "sin-1-atime", "cos-2-cache", "notes"):
        (tmp_path / name).write_text("x")
    shown = []
    warnings.showwarning = lambda message, *_: shown.append(message)
    configured(KLMODELS_CACHE_DIR=tmp_path)
    for message in ("Error reading persistent compilation cache entry for 'sin': cut", "other"):
        warnings.showwarning(message, UserWarning, "file", 1)
    assert {path.name for path in tmp_path.iterdir()} == {"cos-2-cache", "cos-2-atime", "notes"}
    assert shown == ["other"]


def test_options_for_any_command_are_taken_from_anywhere_before_the_double_dash(monkeypatch):
    words = ["a", "--plugin", "x", "b", "--plugin=y=z", "--", "--plugin", "c"]
    assert app._extracted("--plugin", words) == (["x", "y=z"], ["a", "b", "--", "--plugin", "c"])
    for cut in (["--plugin"], ["--plugin", "--log"]):
        with pytest.raises(InputError, match="needs a value"):
            app._extracted("--plugin", cut)
    calls = []
    monkeypatch.setattr(app, "app", lambda words, **_: calls.append(" ".join(words)))
    monkeypatch.setattr(cache, "configure", lambda wanted: calls.append(wanted))
    monkeypatch.setattr(app.devices, "cpu_only", lambda: calls.append("cpu"))
    monkeypatch.setattr(app.devices, "follow_study", calls.append)
    for line, expected in (
        ("audit --help", ["audit --help"]),
        ("x --device gpu --device cpu", [True, "cpu", "x --device gpu --device cpu"]),
        ("x --device cpu --device gpu", [True, "x --device cpu --device gpu"]),
        ("--no-cache simulate s", [False, ["s"], "simulate s"]),
        ("show simulate", [True, "show simulate"]),
    ):
        calls.clear()
        app.run(line.split())
        assert calls == expected


@pytest.mark.parametrize(
    ("error", "code", "words"),
    [
        (MemoryError(), 2, "out of memory"),
        (OSError(13, "Denied", "x.csv"), 2, "x.csv: Denied"),
        (KeyError("oops"), 70, "KeyError: 'oops'\nklmodels: this is a fault in klmodels"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_each_kind_of_failure_has_its_exit_code(run, monkeypatch, error, code, words):
    def fail(given):
        raise error

    monkeypatch.setattr(app, "run", fail)
    result = run("methods")
    assert (result.code, words in result.err) == (code, True)


@pytest.mark.parametrize(
    ("origin", "advice"),
    [
        (None, "is missing"),
        ("here/validation.py", "validation.py hides klmodels' own package 'validation'; rename"),
        ("site-packages/validation/__init__.py", "validation hides klmodels' own package 'v"),
        ("dist-packages/validation.py", "pip uninstall validation"),
    ],
)
def test_a_package_that_hides_ours_is_named(monkeypatch, origin, advice):
    assert main.shadowed("validation") is None
    monkeypatch.setattr(main, "find_spec", lambda name: ModuleSpec(name, None, origin=origin))
    assert advice in main.shadowed("validation")


class Left(BaseException):
    pass


@pytest.fixture
def ctrl_c(monkeypatch):
    """A handler whose thread is only noted, and which raises `Left` to leave the process."""

    def leave():
        raise Left

    handler = interrupts._Interruption()
    handler.threads = []
    starting = SimpleNamespace(start_new_thread=lambda *call: handler.threads.append(call))
    starting.get_ident = int
    for name, stand_in in (("_leave", leave), ("_silence", int), ("_thread", starting)):
        monkeypatch.setattr(interrupts, name, stand_in)
    return handler


def frame(*files):
    return files and SimpleNamespace(
        f_code=SimpleNamespace(co_filename=files[0]), f_back=frame(*files[1:]) or None
    )


def test_ctrl_c_waits_for_an_import_then_unwinds_and_a_second_one_leaves(ctrl_c):
    ctrl_c.handle(signal.SIGINT, frame("slow.py", "<frozen importlib._bootstrap>", "main.py"))
    for _ in range(2):
        ctrl_c.lost(None)  # Swallowed by a destructor, it is raised again.
        with pytest.raises(KeyboardInterrupt):
            ctrl_c.handle(signal.SIGINT, frame("work.py", "main.py"))
    with pytest.raises(Left):
        ctrl_c.handle(signal.SIGINT, frame("main.py"))
    assert len(ctrl_c.threads) == 1


def test_ctrl_c_leaves_at_once_where_there_is_nothing_to_undo(ctrl_c):
    with interrupts.nothing_to_undo(), pytest.raises(Left):
        ctrl_c.handle(signal.SIGINT, None)
    assert not ctrl_c.at_once


@posix
@pytest.mark.parametrize("raised", [False, True])
def test_ctrl_c_is_repeated_until_it_is_raised_and_the_wait_is_bounded(ctrl_c, monkeypatch, raised):
    slept, sent = [], []
    clock = SimpleNamespace(monotonic=lambda: 100 + sum(slept), sleep=slept.append)
    monkeypatch.setattr(interrupts, "time", clock)
    monkeypatch.setattr(signal, "pthread_kill", lambda *call: sent.append(call))
    ctrl_c.raised = raised
    with pytest.raises(Left):
        ctrl_c._insist(7)
    assert sum(slept) == pytest.approx(5, abs=0.1)  # As the manual promises.
    assert sent == ([] if raised else [(7, signal.SIGINT)] * len(slept))


@pytest.mark.parametrize("usual", [signal.default_int_handler, signal.SIG_IGN])
def test_ctrl_c_that_is_ignored_stays_ignored(monkeypatch, usual):
    handlers = []
    monkeypatch.setattr(signal, "getsignal", lambda _: usual)
    monkeypatch.setattr(signal, "signal", lambda _, handler: handlers.append(handler))
    monkeypatch.setattr(sys, "unraisablehook", sys.unraisablehook)
    with interrupts.ending_quietly():
        assert len(handlers) == (usual is not signal.SIG_IGN)
