import doctest
import importlib
import inspect
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["klmodels", "hierarchical", "validation", "klcli"]
SOURCES = [path for layer in LAYERS for path in sorted((ROOT / layer).rglob("*.py"))]


def modules_with(text):
    return [
        ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        for path in SOURCES
        if text in path.read_text(encoding="utf-8")
    ]


@pytest.mark.parametrize("package", modules_with("__all__"))
def test_every_public_function_and_class_is_explained_with_an_example(package):
    module = importlib.import_module(package)
    public = {name: getattr(module, name) for name in module.__all__}
    docstrings = {
        name: member.__doc__ or ""
        for name, member in public.items()
        if inspect.isclass(member) or inspect.isroutine(inspect.unwrap(member))
    }
    assert docstrings
    assert [name for name, text in docstrings.items() if text.find(">>> ") < 1] == []


def test_importing_loads_nothing_heavy():
    code = (
        "import sys, klmodels, hierarchical, validation; print({'jax', 'pandas'} & {*sys.modules})"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


@pytest.mark.parametrize("module", modules_with(">>> "))
def test_docstring_examples_run(module):
    results = doctest.testmod(importlib.import_module(module))
    assert results.attempted
    assert not results.failed
