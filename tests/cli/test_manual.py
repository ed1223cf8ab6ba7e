import json
import re
import runpy
import shlex
from pathlib import Path

import typer

from klcli.main import app

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language):
    text = (DOCS / page).read_text(encoding="utf-8")
    return re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.S | re.M)


def test_the_tutorial_runs_and_says_what_happens(run, file, tmp_path):
    file(blocks("tutorial.md", "csv")[0], "results.csv")
    commands = "".join(blocks("tutorial.md", "sh")).splitlines()
    runs = [run(*shlex.split(command)[1:]) for command in commands]
    assert [each.code for each in runs] == [0] * 6
    assert "scatter more than" in runs[0].err
    assert "groups disagree" in runs[0].err
    exec(blocks("tutorial.md", "python")[0], {})
    for name in (
        "results.html",
        "results.tex",
        "figures/forest.pdf",
        "results.json",
        "methods.svg",
    ):
        assert (tmp_path / name).stat().st_size > 1000


def test_the_readme_shows_real_output(run, file, monkeypatch):
    (console,) = blocks("../README.md", "console")
    table, shown = console.removeprefix("$ cat lengths.csv\n").split(
        "$ klmodels combine lengths.csv\n"
    )
    monkeypatch.setenv("COLUMNS", "100")
    printed = run("combine", file(table, "lengths.csv")).out.splitlines()
    assert set(shown.splitlines()) - set(printed) == {"..."}


def test_the_table_of_all_methods_is_current():
    written = runpy.run_path(str(DOCS / "all_methods.py"))["text"]()
    stored = (DOCS / "all-methods.md").read_text(encoding="utf-8")
    assert stored == written, "run: python docs/all_methods.py"
    assert "| `mfv/hpb` | descriptive | uaD | paper, default |" in written


def test_every_flag_of_combine_is_documented():
    pages = DOCS.glob("*.md")
    manual = "".join(page.read_text(encoding="utf-8") for page in pages)
    options = typer.main.get_command(app).commands["combine"].params
    flags = {option.opts[0] for option in options if option.opts[0].startswith("--")}
    assert flags - set(re.findall(r"--[a-z-]+", manual)) == set()


def test_every_key_of_the_json_is_documented(run, data):
    flags = "--methods weighted/internal --prior-sensitivity --equivalence --format json"
    found = json.loads(run("combine", data, *flags.split()).out)
    manual = (DOCS / "output.md").read_text(encoding="utf-8")
    assert {*found, *found["results"][0]} - set(re.findall(r"`(\w+)`", manual)) == set()


def test_the_sections_example_runs():
    names = {}
    exec(blocks("output.md", "python")[0], names)
    assert "878.7(5)" in names["latex"]
    assert names["html"].startswith("<section")


def test_every_key_of_the_details_is_documented(run, data):
    flags = "--methods default,nuclear,particle,pmm,pool --replicates 500 --format json"
    results = json.loads(run("combine", data, *flags.split()).out)["results"]
    manual = "".join(page.read_text(encoding="utf-8") for page in DOCS.glob("*.md"))
    keys = {key for result in results for key in result["details"]}
    assert keys - set(re.findall(r"`(?:details\.)?(\w+)`", manual)) == set()
