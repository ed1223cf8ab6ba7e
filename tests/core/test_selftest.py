"""`klmodels selftest`, on two cheap paths; a whole run compiles every program twice."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from klcli.main import main
from validation import selftest
from validation.methods.interface import Estimates, Method


@pytest.fixture
def mean(monkeypatch):
    path = next(each for each in selftest.paths() if each.name == "Weighted mean")
    path = path._replace(rng="numpy")
    monkeypatch.setattr(selftest, "paths", lambda: [path])
    return path


def faulty(path, fault):
    """The path with a method whose answer passes through `fault` under the GPU's schedule."""

    def compute(workspace):
        answer = path.method.compute(workspace)
        return fault(answer) if workspace.settings.schedule == "gpu" else answer

    return path._replace(method=replace(path.method, compute=compute))


def run(capsys):
    with pytest.raises(SystemExit) as ending:
        main(["selftest", "--device", "cpu", "--replicates", "200"])
    return ending.value.code, " ".join(capsys.readouterr().out.split())


def test_it_passes_on_a_cpu_and_says_that_no_gpu_was_used(mean, capsys):
    code, printed = run(capsys)
    assert code == 0
    assert "1 of 1 paths" in printed and "no GPU was used" in printed and "jaxlib" in printed


def test_it_measures_a_planted_shift_in_widths_of_the_interval(mean):
    def shifted(answer):
        draws = answer.distribution
        low, high = draws.interval(0.6827)[0]
        moved = replace(draws, ordered=draws.ordered + 1e-4 * (high - low))
        return replace(answer, distribution=moved)

    check = selftest.check_path(faulty(mean, shifted), "cpu", 200)
    assert check.difference == pytest.approx(1e-4)
    assert not check.agrees


def test_a_path_that_raises_fails_and_the_others_still_run(mean, monkeypatch, capsys):
    monkeypatch.setattr(selftest, "paths", lambda: [faulty(mean, lambda _: 1 / 0), mean])
    code, printed = run(capsys)
    assert code == 1
    assert "1 of 2 paths" in printed and "ZeroDivisionError" in printed


def scripted(*errors):
    """A path whose four runs give these standard errors, on two tables."""
    runs = iter(errors)

    def compute(workspace):
        se = np.array(next(runs), float)
        return Estimates.wald(0 * se, se)

    batch = next(selftest.paths()).batch.take([0, 0])
    return selftest.DevicePath("it", Method("it/wald", "confidence", "", compute), batch)


def test_the_first_and_last_runs_are_compared_where_the_cpu_answered(monkeypatch):
    clock = iter(np.arange(1, 9) ** 2)
    monkeypatch.setattr(selftest, "time", SimpleNamespace(perf_counter=clock.__next__))
    check = selftest.check_path(scripted([2, np.nan], [9, 9], [9, 9], [3, 7]), "cpu", 2)
    scores = stats.norm.ppf(np.arange(1, 20) / 20)
    assert check.difference == pytest.approx(scores.std() / 4, rel=1e-4)
    assert check.seconds == (3, 7, 11, 15)


@pytest.mark.parametrize(("cpu", "device"), [([1, 1], [1, np.nan]), ([np.nan] * 2, [1, 1])])
def test_a_missing_interval_is_no_agreement(cpu, device):
    check = selftest.check_path(scripted(cpu, cpu, device, device), "cpu", 2)
    assert (check.agrees, check.fault) == (False, "an interval is missing")
    others = selftest.PathCheck("same", 1, 1), selftest.PathCheck("other", 1, 1.1)
    page = selftest.SelfTest(False, (check, *others), {})._repr_html_()
    assert page.index("is missing") < page.index("agrees") < page.index("DIFFERS")


def test_each_path_has_the_tables_and_allowance_of_its_kind():
    """The allowances are a pin."""
    paths = {path.name: path for path in selftest.paths()}
    wider = {"MFV, float32": 1e-3, "Headline, 64 tables": 0.01}
    wider |= {"NUTS, 64 tables": 0.2, "SVI, 64 tables": 0.2}
    for name, path in paths.items():
        shape = (64 if "64 tables" in name else 1, 100 if "100 rows" in name else 8)
        assert (path.batch.values.shape, path.allowed) == (shape, wider.get(name, 1e-5))
        assert path.precision == (32 if "float32" in name else 64)
    own = paths["A user's substitute"].method, paths["A user's function"].method
    assert [method.name for method in own] == ["own/hpb", "trimmed/hpb"]
    quoted = paths["MFV, 100 rows"].batch.widths(paths["MFV, 100 rows"].batch.uncertainties)
    assert (quoted.min(), quoted.max()) == pytest.approx((0.5, 1.5), abs=0.05)


def test_the_report_says_where_it_ran(mean, monkeypatch):
    seen = []
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    monkeypatch.setattr(selftest, "check_path", lambda *arguments: arguments[1:])
    found = selftest.check_devices("cpu", progress=lambda *step: seen.append(step))
    assert (found.on_gpu, found.checks, seen) == (False, (("cpu", 20_000),), [("selftest", 0, 1)])
    assert found.environment["JAX_PLATFORMS"] == "cpu" and "PATH" not in found.environment
