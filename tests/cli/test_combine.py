import csv
import inspect
import io
import json
import os
import re
import shlex
from dataclasses import asdict, replace
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
import typer

import klmodels
import validation
from klcli.app import app
from klcli.commands.combine import combine
from klcli.targets import Targets
from klmodels.tables.measurements import Doubt
from validation.methods import registry
from validation.methods.catalogue import HEADLINE

FORMATS = ("table", "json", "csv", "latex")
QUICK = ("--methods", "weighted/internal")


def document(text):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(text, parse_float=Decimal, parse_constant=refuse)


def row(text, method):
    return next(line.split() for line in text.splitlines() if line.startswith(f"{method} "))


def test_the_table_leads_with_the_headline_and_says_what_each_number_is(run):
    result = run("combine", "example:neutron", "--verbose")
    assert result.code == 0
    assert HEADLINE in result.out.splitlines()[0]
    summary = next(m.summary for m in validation.methods_available() if m.name == HEADLINE)
    assert summary.rstrip(".") in " ".join(result.out.split())
    assert row(result.out, "mfv/hpb")[1:5] == ["881.16", "879.71", "884.03", "descriptive"]
    assert row(result.out, "weighted/internal")[1:3] == ["878.69", "0.25"]
    assert "warning: the groups disagree" in result.err
    assert "'Gonzalez 2021' carries 57%" in result.err
    assert result.out.index("the groups disagree") < result.out.index("mfv/hpb")


def test_json_and_csv_hold_the_same_unrounded_results(run, data):
    asked = ("combine", data, "--methods", "weighted/internal,mean/t", "--format")
    results = document(run(*asked, "json").out)["results"]
    weights = 1 / np.array([0.2, 0.3, 0.2, 0.4]) ** 2
    expected = weights @ [10.1, 10.4, 12.0, 11.3] / weights.sum()
    assert float(results[0]["estimate"]) == pytest.approx(expected, rel=1e-14)
    for line, result in zip(
        csv.DictReader(io.StringIO(run(*asked, "csv").out)), results, strict=True
    ):
        assert line["method"] == result["method"]
        assert all(
            Decimal(line[name]) == result[name] for name in ("estimate", "se", "low", "high")
        )


def test_every_setting_has_a_flag_with_the_same_default():
    flags = inspect.signature(combine).parameters
    for name, default in asdict(validation.Settings()).items():
        assert flags[name].default in (default, f"{default:g}" if name == "effect_dof" else default)


def test_flags_reach_the_settings_and_the_recorded_command_repeats_the_run(run, file):
    name = file("value,uncertainty\n1,1\n2,1\n4,2\n8,1\n", "my data.csv")
    flags = "--level 0.9 --seed 7 --replicates 500 --student-dof 3 --effect-dof infer --asymmetric"
    first = run("combine", name, "--methods", "mean/hpb", *flags.split(), "--format", "json")
    found = json.loads(first.out)
    wanted = {"level": 0.9, "seed": 7, "replicates": 500, "student_dof": 3, "asymmetric": True}
    assert (wanted | {"effect_dof": "infer"}).items() <= found["settings"].items()
    assert run(*shlex.split(found["command"])[1:]) == first


@pytest.mark.parametrize("output_format", FORMATS)
def test_seventeen_digits_reach_the_output(run, clock, output_format):
    out = run("combine", clock, *QUICK, "--format", output_format).out
    estimate = Decimal(re.search(r"429228004229873\.\d+", out)[0])
    assert abs(estimate - Decimal("429228004229873.025")) < Decimal("1e-12")


def test_prior_sensitivity_and_equivalence_keep_their_digits(run, clock):
    normal = ("--methods", "bayes-normal/exact")
    asked = ("combine", clock, *normal, "--prior-sensitivity", "--equivalence")
    found = document(run(*asked, "--format", "json").out)
    assert len(found["prior_sensitivity"]) == 5
    for line in found["prior_sensitivity"]:
        assert abs(line["median"] - Decimal("429228004229873.025")) < Decimal("1e-8")
    differences = [float(line["difference"]) for line in found["degrees_of_equivalence"]["rows"]]
    assert differences == pytest.approx([-0.015, -0.005, 0.005, 0.015])
    text = run(*asked).out
    assert "half-normal" in text.partition("Prior sensitivity")[2]
    assert "-0.015" in text.partition("Degrees of equivalence")[2]


def test_the_headline_serves_the_options_unless_another_posterior_is_named(run, data, tmp_path):
    import xarray

    def served(*flags):
        asked = ("combine", data, "--equivalence", "--prior-sensitivity", "--format", "json")
        found = json.loads(run(*asked, *flags).out)
        first, results = found["prior_sensitivity"][0], {r["method"]: r for r in found["results"]}
        varied = found["prior_sensitivity_method"]
        assert first["high"] == pytest.approx(results[varied]["high"])
        return found["degrees_of_equivalence"]["method"], varied, first["median"]

    *methods, median = served(*QUICK, "--netcdf", "p.nc")
    assert methods == [HEADLINE] * 2
    with xarray.open_dataset(tmp_path / "p.nc", group="posterior", engine="h5netcdf") as posterior:
        draws = posterior["mu"].to_numpy()
    assert np.mean(draws < median) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(draws.size))
    assert served("--methods", "bayes-normal/exact")[:2] == ("bayes-normal/exact",) * 2
    assert served(*QUICK, "--tau-prior", "half-normal:2")[1] == "bayes-normal/exact"


@pytest.fixture
def troubled(monkeypatch):
    """Two more methods: one whose fit is poor, and one that withholds its interval."""

    def method(name, outcome, explanation):
        def compute(workspace):
            plain = registry.resolve("weighted/internal")[0].compute(workspace)
            return replace(plain, outcome=np.array([outcome]), explain=lambda: explanation)

        monkeypatch.setitem(
            registry._registry(), name, validation.Method(name, "credible", "", compute)
        )

    method("test/poor", registry.Outcome.OK, registry.Explanation(warnings=("badly sampled",)))
    method("test/held", registry.Outcome.WITHHELD, registry.Explanation({"reason": "it is stuck"}))


@pytest.mark.parametrize("output_format", FORMATS)
def test_a_poor_fit_and_a_withheld_range_show_in_every_format(run, data, troubled, output_format):
    result = run("combine", data, "--methods", "test", "--format", output_format)
    assert result.code == 0
    assert all(words in result.out for words in ("badly sampled", "withheld", "it is stuck"))
    assert "warning: test/poor: badly sampled" in result.err


def test_a_poor_fit_shows_in_the_report(run, data, troubled, tmp_path):
    run("combine", data, "--methods", "test", "--report", "r.html")
    opening, rest = (tmp_path / "r.html").read_text(encoding="utf-8").split("<h2>Measurements")
    assert "test/poor: badly sampled" in opening
    assert "test/poor (!)" in rest
    assert "it is stuck" in rest


@pytest.mark.parametrize(
    ("rows", "flags", "words"),
    [
        ("", "", "no rows"),
        ("1,1\n", "", "only one row"),
        ("1,1\nabc,1\n3,1\n", "", "line 3.*abc"),
        ("1,1\nNaN,1\n3,1\n", "", "line 3"),
        ("1,1\n2,0\n", "", "line 3.*above zero"),
        ("1,1\n2,-1\n", "", "line 3"),
        ("1,1\n2,1\n", "--level 95", "level must lie between 0 and 1"),
        ("1,1\n2,1\n", "--level nan", "level must lie between 0 and 1"),
        ("1,1\n2,1\n", "--methods mfv/hbp", "did you mean 'mfv/hpb'"),
        ("1,1\n2,1\n", "--replicates 0", "replicates"),
        ("1,1\n2,1\n", "--effect-dof many", "effect_dof"),
        ("1,1\n2,1\n", "--methods mean/t --tau-prior gamma", "prior for tau"),
        ("1,1\n2,1\n", "--calibrate wrost", "did you mean 'worst'"),
        ("1,1\n2,1\n", "--uncertainty-column none --audit", "--audit needs uncertainties"),
        ("1,1\n2,1\n", "--field trails", "did you mean 'trials'"),
        ("1,1\n2,1\n", "--field trials --history x.csv", "give one of them"),
        ("1,1\n2,1\n", "--history missing.csv", "missing.csv"),
        ("1,1\n2,1\n", "--format csv --equivalence", "--report"),
        ("1,1\n2,1\n", "--methods bayes-student,bayes-scale --netcdf x.nc", "one posterior"),
        ("1,1\n2,1\n", "--report missing/r.html", "cannot write missing"),
        ("1,1\n2,1\n", "--report .", "it is a folder"),
        ("1,1\n2,1\n", "--figures data.csv", "cannot write in the folder"),
        ("1,1\n2,1\n", "--output ./data.csv", "it is the input"),
        ("1,1\n2,1\n", "--output x --report x", "both name x"),
    ],
)
def test_bad_input_gets_one_message_before_any_work(run, file, monkeypatch, rows, flags, words):
    monkeypatch.setattr(validation, "compare", lambda *_, **__: pytest.fail("the work began"))
    result = run("combine", file("value,uncertainty\n" + rows), *flags.split())
    assert (result.code, result.out, result.err.count("klmodels: ")) == (2, "", 1)
    assert re.search(words, result.err), result.err


def test_no_input_is_overwritten_under_another_name(run, data, file, tmp_path):
    matrix = file(",A,B,C,D\nA,1,0,0,0\nB,0,1,0,0\nC,0,0,1,0\nD,0,0,0,1\n", "matrix.csv")
    os.link(tmp_path / data, tmp_path / "forest.png")
    before = (tmp_path / data).read_bytes()
    for flags in (["--correlation", matrix, "--report", matrix], ["--figures", "."]):
        result = run("combine", data, *QUICK, *flags)
        assert (result.code, "it is the input" in result.err) == (2, True)
    assert (tmp_path / "forest.png").read_bytes() == before


def test_a_failed_write_leaves_the_old_file(run, data, file, tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    result = run("combine", data, *QUICK, "--output", file("old", "out.json"))
    assert (result.code, "No space left" in result.err) == (2, True)
    assert (tmp_path / "out.json").read_text() == "old"
    assert {path.name for path in tmp_path.iterdir()} == {data, "out.json"}


def test_output_takes_its_format_from_its_suffix(run, data, tmp_path):
    starts = {
        "a.json": "{",
        "a.csv": "method,",
        "a.tex": "%",
        "a.txt": "10.97 ± 0.12, by weighted/internal",
    }
    for name, start in starts.items():
        assert run("combine", data, *QUICK, "--output", name).out == ""
        assert (tmp_path / name).read_text(encoding="utf-8").startswith(start)
    assert "the groups disagree" in (tmp_path / "a.txt").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "text",
    [
        "value,uncertainty\n1,0.1\n2,0.1\n",
        "value,uncertainty\n5,1\n5,1\n5,1\n5,1\n",
        "value,uncertainty\n5,1\n5,1\n5,1\n9,1\n",
        "value\n5\n5\n5\n5\n",
        "value\n1\n2\n4\n9\n",
    ],
    ids=["two rows", "all equal", "tied", "all equal, no errors", "no errors"],
)
def test_degenerate_tables_give_a_result_or_a_reason(run, file, tmp_path, text):
    methods = f"{HEADLINE},mean/t,weighted/hc3,mfv/sandwich,mfv/bootstrap"
    asked = ("combine", file(text), "--methods", methods, "--replicates", 500)
    shown = run(*asked, "--report", "r.html")
    assert shown.code == 0
    page = re.sub(r'src="data:[^"]*"', "", (tmp_path / "r.html").read_text(encoding="utf-8"))
    assert not re.search(r"\b(nan|inf|None)\b", shown.out + page.partition("<body>")[2])
    for result in document(run(*asked, "--format", "json").out)["results"]:
        if result["status"] == "ok":
            assert result["low"] <= result["high"]
        else:
            assert result["details"]["reason"] in " ".join(shown.out.split())


def test_a_sampled_posterior_goes_to_netcdf_and_its_diagnostics_to_the_report(run, data, tmp_path):
    import xarray

    flags = (
        "--methods bayes-grouped --chains 2 --warmup 20 --draws 25 --netcdf p.nc --report r.html"
    )
    result = run("combine", data, *flags.split())
    assert "bayes-grouped/nuts (!)" in result.out
    assert "new - old" in result.out.partition("Contrasts")[2]
    assert "badly sampled yes; rhat" in (tmp_path / "r.html").read_text(encoding="utf-8")
    with xarray.open_dataset(tmp_path / "p.nc", group="posterior", engine="h5netcdf") as draws:
        assert draws["mu"].shape == (2, 25)


def test_audit_and_calibration_join_the_output(run, data, tmp_path):
    flags = "--audit --calibrate between-fitted --datasets 200 --format json --report r.html"
    found = document(run("combine", data, *QUICK, *flags.split()).out)
    plain, calibrated = found["results"]
    assert calibrated["method"] == "weighted/internal-calibrated"
    assert calibrated["high"] > plain["high"]
    assert "quoted" in {line["world"] for line in found["audit"]["results"]}
    assert "<h2>Audit" in (tmp_path / "r.html").read_text(encoding="utf-8")


def test_a_terminal_without_unicode_still_gets_its_table(run, file, monkeypatch):
    source = file("value,uncertainty,group\n1,1,τ\n2,1,τ\n3,1,x\n4,1,x\n")
    screen = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    with monkeypatch.context() as patch:
        patch.setattr("sys.stdout", screen)
        assert run("combine", source, *QUICK).code == 0
    assert rb"\u03c4" in screen.buffer.getvalue()


def test_methods_lists_the_whole_registry(run):
    names = [method.name for method in validation.methods_available()]
    listed = re.findall(r"^([\w-]+/[\w-]+)[ *]+(?:conf|cred|desc)", run("methods").out, re.M)
    assert sorted(listed) == sorted(names)
    found = json.loads(run("methods", "--format", "json").out)["methods"]
    assert [method["name"] for method in found] == names
    laird = next(method for method in found if method["name"] == "dl/wald")
    assert (laird["family"], laird["uses_groups"]) == ("Random effects", False)
    on_device = {method["name"] for method in found if method["on_device"]}
    marked = re.findall(r"^(\S+)[ *]+(?:conf|cred|desc)\w+ +\w*D", run("methods").out, re.M)
    assert "mfv/hpb" in on_device and "dl/wald" not in on_device and set(marked) == on_device
    assert "DerSimonian" in laird["references"][0]


def test_a_file_whose_name_promises_another_format_is_warned_of(run, data):
    result = run("combine", data, "--methods", "weighted/internal", "--output", "a.xlsx")
    assert (result.code, "a.xlsx holds plain text" in result.err) == (0, True)


def test_the_audit_warns_of_the_readers_doubts(run, data, monkeypatch):
    table = klmodels.read(data).replace(doubts=[Doubt("is k 2?")])
    monkeypatch.setattr(klmodels, "read", lambda *_, **__: table)
    flags = "--methods weighted/internal --datasets 20 --format csv"
    assert "warning: is k 2?" in run("audit", data, *flags.split()).err


@pytest.mark.parametrize("command", ["combine", "audit", "backtest", "sbc", "show"])
def test_help_opens_with_a_few_common_flags_and_groups_the_rest(run, command):
    groups = re.split(r"^(\S.*):\n", run(command, "--help").out, flags=re.M)
    flags = {
        title: re.findall(r"^  (?:-h, )?(--[\w-]+)", text, re.M)
        for title, text in zip(groups[1::2], groups[2::2], strict=True)
    }
    assert list(flags)[:2] == ["Arguments", "Options"]
    assert {"--plugin", "--help"} < set(flags["Options"]) or command == "show"
    assert len(flags["Options"]) <= 12 and max(map(len, flags.values())) <= 22
    options = typer.main.get_command(app).commands[command].params
    listed = {flag for group in flags.values() for flag in group}
    assert {option.opts[0] for option in options if option.opts[0][0] == "-"} <= listed


def test_each_method_is_listed_with_the_numbers_of_its_references(run, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    text = " ".join(run("methods").out.split())
    number = re.search(r"dl/wald \* confidence .*? \[(\d+)", text)[1]
    assert re.search(rf"\[{number}\]: R\. DerSimonian", text)
    assert re.search(r"pmm/\w+ confidence", text)


def test_a_report_is_warned_of_only_under_the_name_of_another_format():
    warned = [bool(Targets(report=Path(name))._misnamed()) for name in ("r.pdf", "r.HTM", "r")]
    assert warned == [True, False, False]
    Targets(chosen_format="latex").check_room(further_tables=True, audit=False)
    with pytest.raises(klmodels.InputError, match="no place"):
        Targets(chosen_format="latex").check_room(further_tables=True, audit=True)
