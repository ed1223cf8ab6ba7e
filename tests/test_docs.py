import re
import tomllib
from pathlib import Path

import pytest

from validation.simulation.specification import specification

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    found = re.findall(rf"^```{language}\n(.*?)^```", text, flags=re.S | re.M)
    assert found
    return found


@pytest.mark.parametrize("page", [f"docs/{name}.md" for name in ("api", "audit", "simulation")])
def test_python_examples_run(page, capsys):
    exec("\n".join(blocks(page, "python")), {})
    assert capsys.readouterr().out


def test_the_example_and_published_specifications_are_valid():
    assert len(specification(tomllib.loads(blocks("docs/simulation.md", "toml")[0])).scenarios) == 2
    assert len(specification(ROOT / "reports/coverage/spec.toml").scenarios) >= 40
    assert len(specification(ROOT / "reports/coverage-nuts/spec.toml").scenarios) >= 8


def test_links_lead_somewhere():
    pages = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("reports/**/README.md")]
    for page in pages:
        for target in re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), f"{page.relative_to(ROOT)}: {target}"
