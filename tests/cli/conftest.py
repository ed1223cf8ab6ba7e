"""The command line, in this process or a new one. Tables have 4 rows, to share compilation."""

import os
import subprocess
import sys
from dataclasses import dataclass

import pytest

from klcli.main import main


@dataclass
class Run:
    code: int
    out: str
    err: str


@pytest.fixture
def run(capsys, monkeypatch, tmp_path):
    import jax  # noqa: F401  With JAX loaded, the command leaves the cache settings alone.

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")

    def call(*arguments):
        with pytest.raises(SystemExit) as ending:
            main([str(argument) for argument in arguments])
        return Run(ending.value.code, *capsys.readouterr())

    return call


@pytest.fixture
def process(tmp_path):
    """Start Python with a cache folder of the test's own, or with changed variables."""

    def start(*arguments, stdout=subprocess.PIPE, **variables):
        environment = os.environ | {"KLMODELS_CACHE_DIR": str(tmp_path / "cache")}
        environment |= {"KLMODELS_NO_CACHE": ""} | variables
        return subprocess.Popen(
            [sys.executable, *map(str, arguments)],
            cwd=tmp_path,
            env={name: value for name, value in environment.items() if value is not None},
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


@pytest.fixture
def file(tmp_path):
    def write(text, name="data.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return name

    return write


@pytest.fixture
def data(file):
    return file(
        "label,value,uncertainty,group\n"
        "A,10.1,0.2,old\nB,10.4,0.3,old\nC,12.0,0.2,new\nD,11.3,0.4,new\n"
    )


@pytest.fixture
def clock(file):
    """The weighted mean is 429228004229873.025 +- 0.005; float64's spacing there is 0.0625."""
    rows = "".join(f"429228004229873.0{digit},0.01\n" for digit in "1234")
    return file("value (Hz),uncertainty (Hz)\n" + rows)
