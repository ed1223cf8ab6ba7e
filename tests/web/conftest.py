"""The page, through Flask's test client. Tables have about 4 rows, to share compilation."""

import base64
import json
import shlex

import pytest

from klcli.main import main
from klcli.web.app import create_app


@pytest.fixture
def client():
    app = create_app(8750)
    app.config["SERVER_NAME"] = "localhost:8750"
    return app.test_client()


@pytest.fixture
def text():
    return "lab\tvalue\terror\nA\t10.1\t0.2\nB\t10.4\t0.3\nC\t12.0\t0.2\nD\t11.3\t0.4\n"


@pytest.fixture
def ask(client, text):
    """The last JSON document of a route's response. Text stands for a pasted table."""

    def post(route, source=text, **order):
        source = {"text": source} if isinstance(source, str) else source
        response = client.post(route, json={"source": source, **order})
        return json.loads(response.text.splitlines()[-1])

    return post


@pytest.fixture
def download(ask):
    def contents(kind, **order):
        return base64.b64decode(ask(f"/download/{kind}", **order)["answer"]["contents"])

    return contents


@pytest.fixture
def shell(capsys, monkeypatch, tmp_path):
    """What a command line prints, in a folder of the test's own."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ending:
            main(shlex.split(command)[1:])
        printed = capsys.readouterr()
        assert ending.value.code == 0, printed.err
        return printed.out

    return run
