"""`klmodels selftest`, on two cheap paths; a whole run compiles every program twice."""

from dataclasses import replace

import pytest

from klcli.main import main
from validation import selftest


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
