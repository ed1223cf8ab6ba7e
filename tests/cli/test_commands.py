"""What the commands hand to the library, and where they write. The library is stood in for."""

import inspect
import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.main import get_command

import validation
from klcli import app, devices, interrupts, main, reading, targets
from klcli.render import terminal
from klcli.render.blocks import Section, Warnings
from klmodels import InputError
from klmodels.readers import pdg_source
from validation import selftest
from validation.sbc import calibrating


def options(command):
    return {each.name: each for each in get_command(app.app).commands[command].params}


def defaults(function):
    return {name: each.default for name, each in inspect.signature(function).parameters.items()}


def test_a_flag_has_the_default_of_the_call_that_it_serves():
    for command, usual, names in (
        ("audit", vars(validation.Settings()), ("level", "precision")),
        ("audit", defaults(validation.audit), ("datasets", "replicates")),
        ("backtest", defaults(validation.audit), ("replicates",)),
        ("sbc", defaults(calibrating.calibrate), ("datasets", "alpha", "replicates", "seed")),
        ("selftest", defaults(selftest.check_devices), ("replicates",)),
    ):
        flags = options(command)
        assert [flags[name].default for name in names] == [usual[name] for name in names]


def test_the_reading_flags_have_their_names_and_say_what_they_take():
    wrapped = reading.with_reading_flags(lambda data, *, reading: None)
    assert list(inspect.signature(wrapped).parameters)[:2] == ["data", "value_column"]
    flags = options("show")
    assert (flags["covariates"].opts, flags["sheet"].metavar) == (["--covariate"], "NAME")


class Called(BaseException):
    pass


def handed(run, monkeypatch, owner, name, *words):
    """The arguments with which a command line calls this function."""

    def note(*arguments, **keywords):
        raise Called(arguments, keywords)

    monkeypatch.setattr(owner, name, note)
    with pytest.raises(Called) as called:
        run(*words)
    return called.value.args


def test_sbc_hands_on_its_table_its_dof_and_its_comparisons(run, data, monkeypatch):
    def keywords(*flags):
        return handed(run, monkeypatch, calibrating, "calibrate", "sbc", "m", *flags)[1]

    usual = keywords()
    assert (usual["effect_dof"], usual["compare"], usual["given"]) == (
        4,
        calibrating.COMPARED,
        None,
    )
    chosen = keywords("--given", data, "--effect-dof", "infer", "--compare", "none", "--log")
    assert (chosen["effect_dof"], chosen["compare"], chosen["design"]) == ("infer", "none", None)
    assert chosen["given"].log
    assert "need a --design" in run("sbc", "m", "--log").err


def test_an_audit_takes_its_seed(run, data, monkeypatch):
    for flags, seed in (([], validation.Settings().seed), (["--seed", 7], 7)):
        arguments, _ = handed(run, monkeypatch, validation, "audit", "audit", data, *flags)
        assert arguments[2].seed == seed


def test_serve_has_the_port_of_the_manual_and_opens_a_browser_unless_told(run, monkeypatch):
    from klcli.web import server

    for flags, port, browser in (([], 8750, True), (["--port", 0, "--no-browser"], 0, False)):
        arguments, keywords = handed(run, monkeypatch, server, "run", "serve", *flags)
        assert (arguments, keywords["browser"]) == ((port,), browser)
    assert "65535" in run("serve", "--port", 65536).err


def test_search_shows_thirty_matches_or_as_few_as_one(run, monkeypatch):
    monkeypatch.setattr(pdg_source, "search", lambda words: [("S1", words, 2)] * 99)
    monkeypatch.setattr(pdg_source, "credit", str)
    assert [run("search", "a", *more).out.count("pdg:") for more in ([], ["--limit", 1])] == [30, 1]


def test_selftest_lists_two_times_for_each_device(run, monkeypatch):
    checks = (selftest.PathCheck("good", 1, 0.5, (1, 2, 3, 4)), selftest.PathCheck("bad", 1, 2))
    found = selftest.SelfTest(True, checks, {"jax": "0"})
    monkeypatch.setattr(selftest, "check_devices", lambda *_, **__: found)
    ended = run("selftest", "--replicates", 100)
    out = ended.out
    assert ended.code == 1
    assert "good  ok         5.0e-01        1  1.00, 2.00  3.00, 4.00" in out
    assert "1 of 2 paths give the CPU's answers on the GPU." in out


@pytest.mark.parametrize(
    ("name", "given", "flags", "advice"),
    [
        ("combine", "combine t --log --sheet a --by=b -x", "--by c", "combine t -x --by c"),
        ("combine", "combine --by b t", "--log", "combine t --log"),
        ("show", "show t", "--by c", "show t --quantity-column c"),
        ("audit", "audit t", "--log", "audit t --log"),
        ("audit", "audit t", "--by c", None),
        ("audit", "other t", "--log", None),
    ],
)
def test_a_refusal_ends_with_a_command_only_if_that_would_run(
    monkeypatch, name, given, flags, advice
):
    monkeypatch.setattr(sys, "argv", ["klmodels", *given.split()])
    error = SimpleNamespace(lines=["a", "b", "c"], options=SimpleNamespace(flags=flags.split))
    reading._end_with_this_command(error, name)
    assert error.lines == ["a", "b", f"  klmodels {advice}" if advice else "c"]


def test_a_warning_is_repeated_unless_the_table_with_it_is_on_the_same_screen(
    capsys, monkeypatch, tmp_path
):
    sections = [Section("", [Warnings(["odd"])])]
    for joined, options, out, err in (
        (True, {}, "! odd\n", False),
        (False, {"netcdf": tmp_path / "a.nc"}, "! odd\n", True),
        (True, {"chosen_format": "json"}, "{}\n", True),
        (True, {"output": tmp_path / "a.txt"}, "", True),
    ):
        monkeypatch.setattr(terminal, "streams_are_joined", lambda joined=joined: joined)
        targets.Targets(**options).write(sections)
        printed = capsys.readouterr()
        assert (printed.out, printed.err.count("warning: ")) == (out, err)
    assert targets.input_files("-", {"schema": "s"}) == ["/dev/stdin", "s"]
    assert targets.input_files("a", {}) == ["a"]
    with pytest.raises(InputError, match="latex output has no place"):
        targets.Targets(output=Path("a.tex")).check_room(further_tables=True, audit=True)


def test_a_closed_pipe_has_the_shells_exit_code(run, monkeypatch):
    def closed(*_, **__):
        raise BrokenPipeError

    monkeypatch.setattr(terminal, "show", closed)
    assert run("methods").code == 128 + 13


def test_the_processs_own_command_is_its_arguments(monkeypatch):
    given = []
    monkeypatch.setattr(main, "_run", given.append)
    monkeypatch.setattr(main, "gc", SimpleNamespace(set_threshold=lambda *_: None))
    monkeypatch.setattr(interrupts, "ending_quietly", interrupts.nothing_to_undo)
    monkeypatch.setattr(sys, "argv", ["klmodels", "show", "a"])
    main.main()
    assert given == [["show", "a"]]


def test_ctrl_c_erases_the_bar_and_silences_only_standard_error(monkeypatch):
    calls = []
    system = SimpleNamespace(devnull="null", O_WRONLY=1, open=lambda name, _: name)
    system.isatty = lambda descriptor: descriptor == 2
    system.write = system.dup2 = lambda *call: calls.append(call)
    monkeypatch.setattr(interrupts, "os", system)
    interrupts._silence()
    assert calls == [(2, b"\r\x1b[K"), ("null", 2)]


def test_the_gpu_is_hidden_only_before_jax_loads_and_for_a_study_on_the_cpu(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "environ", {})
    for device, loaded, hidden in (("gpu", [], False), ("cpu", ["jax"], False), ("cpu", [], True)):
        monkeypatch.setattr(devices, "sys", SimpleNamespace(modules=loaded))
        (tmp_path / "s.toml").write_text(f"device = '{device}'")
        devices.follow_study(["--out", str(tmp_path / "s.toml")])
        assert ("JAX_PLATFORMS" in os.environ) == hidden
    for card in (True, False):
        os.environ.clear()
        monkeypatch.setattr(devices, "has_card", lambda card=card: card)
        devices.configure()
        assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
        assert ("JAX_SKIP_CUDA_CONSTRAINTS_CHECK" in os.environ) != card


def test_help_stays_narrow_on_a_wide_terminal_and_ends_its_options_with_help(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "300")
    out = run("sbc", "--help").out
    assert max(map(len, out.splitlines())) <= 100
    assert [out.count(f"  {flag} ") for flag in ("--plugin", "--hidden")] == [1, 1]
    assert out.index("  --plugin ") < out.index("--help ")


def test_reproduce_mentions_its_figures_only_if_it_did_not_draw_them(run, monkeypatch):
    found = SimpleNamespace(checks=(), mismatches=())
    monkeypatch.setattr(validation, "reproduce_paper", lambda progress: found)
    monkeypatch.setattr(targets.Targets, "write", lambda *_: None)
    assert ["also draws" in run("reproduce", *out).err for out in ([], ["--out", "o"])] == [1, 0]
