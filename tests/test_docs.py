import json
import re
import shlex
import tomllib
from pathlib import Path

import pytest
import yaml

import validation
from klcli.main import main
from validation.methods.catalogue import HEADLINE
from validation.methods.plugins import Plugin, registered
from validation.simulation.specification import specification

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.S | re.M)
    assert found
    return found


@pytest.mark.parametrize(
    "page",
    ["README.md", *(f"docs/{name}.md" for name in ("api", "audit", "jax", "sbc", "simulation"))],
)
def test_python_examples_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


def test_the_page_on_ones_own_model_runs_and_says_what_happens(tmp_path, monkeypatch, capsys):
    page = "docs/own-model.md"
    model, *sessions = blocks(page, "python")
    monkeypatch.chdir(tmp_path)
    Path("cauchy.py").write_text(model)
    Path("study.toml").write_text(blocks(page, "toml")[0])
    for command in blocks(page, "sh"):
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(command)[1:])
        assert ending.value.code == 0, capsys.readouterr().err
    assert "cauchy/nuts is calibrated" in capsys.readouterr().out
    assert "cauchy/nuts: the posterior of mu" in Path("cauchy.html").read_text(encoding="utf-8")
    assert Path("cauchy.nc").stat().st_size > 10_000

    summary = validation.open_study("study").summary.query("method == 'cauchy/nuts'")
    for row in summary.itertuples():
        excess = (row.coverage - row.level) / (row.level * (1 - row.level) / row.datasets) ** 0.5
        assert -3 < excess < (3 if row.errors == "cauchy" else float("inf"))

    plugin = Plugin.read("cauchy.py")
    with registered([plugin]):
        names = {"validation": validation, "method": plugin.methods[0]}
        exec("\n".join(sessions), names)
    assert names["data"]["log_likelihood"]["x"].shape == (4, 2500, 21)


def test_the_example_and_published_specifications_are_valid():
    assert len(specification(tomllib.loads(blocks("docs/simulation.md", "toml")[0])).scenarios) == 2
    assert len(specification(ROOT / "reports/coverage/spec.toml").scenarios) >= 40
    assert len(specification(ROOT / "reports/coverage-nuts/spec.toml").scenarios) >= 8


@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_notebooks_are_stored_without_outputs(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    code = [cell for cell in cells if cell["cell_type"] == "code"]
    assert code
    assert not any(cell["outputs"] or cell["execution_count"] for cell in code)


def test_links_lead_somewhere():
    pages = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("reports/**/README.md")]
    for page in pages:
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.relative_to(ROOT)}: {target}"


def test_the_tutorial_shows_the_real_first_line(tmp_path, capsys):
    page, table = "docs/tutorial.md", tmp_path / "results.csv"
    table.write_text(blocks(page, "csv")[0])
    with pytest.raises(SystemExit):
        main(["combine", str(table), "--methods", HEADLINE])
    shown = blocks(page, "text")[0].split()
    assert capsys.readouterr().out.split()[: len(shown)] == shown


def test_the_citation_has_the_packages_version():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert citation["version"] == project["version"]
