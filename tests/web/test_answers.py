import io
import json
import zipfile
from concurrent.futures import ThreadPoolExecutor

from klcli.web import answers
from klcli.web.order import Order, sampled
from klcli.web.table import Loaded
from validation.methods.catalogue import HEADLINE, SETS


def test_downloads_are_what_the_shown_command_writes(download, ask, shell, text, tmp_path):
    order = {"methods": "nuclear", "level": 0.95, "style": "paren", "replicates": 500}
    order |= {"field": "half-lives"}
    order |= {"out": ["line 3"], "roles": {"1": "group"}, "options": {"coverage_factor": 2}}
    command = ask("/result", **order)["answer"]["command"]
    assert "--field half-lives" in command
    (tmp_path / "pasted.txt").write_text(text)

    for kind in ("csv", "latex"):
        assert download(kind, **order).decode() == shell(f"{command} --format {kind}")
    printed = json.loads(shell(f"{command} --format json"))
    assert json.loads(download("json", **order)) == printed | {"command": command}
    shell(f"{command} --figures figures --figure-format svg")
    archive = zipfile.ZipFile(io.BytesIO(download("svg", **order)))
    written = {path.name: path.read_bytes() for path in (tmp_path / "figures").iterdir()}
    assert {name: archive.read(name) for name in archive.namelist()} == written
    assert "forest.svg" in written
    assert "unknown download" in ask("/download/nc")["error"]


def test_the_audit_is_that_of_its_command(ask, shell, text, tmp_path):
    found = ask("/audit", methods="nuclear", level=0.9, datasets=20)["answer"]
    (tmp_path / "pasted.txt").write_text(text)
    assert found["files"]["audit.csv"] == shell(found["command"] + " --format csv")
    assert json.loads(found["files"]["audit.json"])["settings"]["level"] == 0.9
    assert "Audit of the 90% intervals" in found["html"] and "Provenance" not in found["html"]


def test_methods_that_sample_run_only_when_asked_for(text):
    def names(**order):
        choices = Order.of({"source": {"text": text}, "methods": "metrology", **order}).choices
        return {method.name for method in choices.chosen()}

    assert names(sampling=True) == {HEADLINE, *SETS["metrology"]}
    assert names(sampling=True) - names() == set(sampled("metrology")) != set()


def test_simultaneous_requests_get_what_they_would_alone(text):
    def result(line):
        order = {"source": {"text": text}, "methods": "nuclear", "replicates": 500}
        return answers.result(Loaded(Order.of(order | {"out": [f"line {line}"]})))["html"]

    alone = list(map(result, (2, 3, 4)))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(result, (2, 3, 4))) == alone
    assert len(set(alone)) == 3


def test_a_files_name_cannot_read_as_a_path_a_flag_or_a_built_in_table(text):
    def name(given):
        return Order.of({"source": {"text": text, "name": given}}).source.name

    given = ("a/b\\c.csv", "-x", "pdg:all", "\n", "y" * 300 + ".csv")
    assert list(map(name, given)) == [
        "c.csv",
        "./-x",
        "./pdg:all",
        "pasted.txt",
        "y" * 196 + ".csv",
    ]
