import base64
import gzip
import json
import signal
import socket
import subprocess
import sys
import threading
from http.client import HTTPConnection
from urllib.parse import urlsplit

import pytest

from klcli.web import answers, app, order, server
from klmodels import limits
from klmodels.errors import InputError


def upload(contents, name="data.csv"):
    return {"file": base64.b64encode(contents).decode(), "name": name}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Origin": "http://localhost:8750"}, 200),
        ({"Host": "127.0.0.1:8750", "Origin": "http://127.0.0.1:8750"}, 200),
        ({"Host": "other.invalid:8750"}, 403),
        ({"Host": "localhost.other.invalid:8750"}, 403),
        ({"Host": "localhost:8751"}, 403),
        ({"Origin": "http://other.invalid"}, 403),
        ({"Origin": "http://localhost:8751"}, 403),
        ({"Origin": "null"}, 403),
    ],
)
def test_only_its_own_host_and_origin_are_answered(client, text, headers, status):
    for response in (
        client.get("/", headers=headers),
        client.get("/static/main.js", headers=headers, buffered=True),
        client.post("/table", json={"source": {"text": text}}, headers=headers),
    ):
        assert response.status_code == status
        policy = response.headers["Content-Security-Policy"]
        assert "default-src 'none'" in policy and "unsafe" not in policy
        assert response.headers["Cache-Control"] == "no-store"
        assert "Set-Cookie" not in response.headers


def test_what_a_plain_form_can_send_is_refused(client, text):
    body = json.dumps({"source": {"text": text}})
    assert client.post("/table", data=body, content_type="text/plain").status_code == 415


def test_no_source_is_taken_for_a_path(ask, text, tmp_path, monkeypatch):
    path = tmp_path / "private.csv"
    path.write_text(text)
    monkeypatch.chdir(tmp_path)
    names = [str(path), path.name, "-", "example:neutron", "pdg:S017T", f"../../{path.stem}"]
    sources = [{"text": name} for name in names] + [upload(b"", name) for name in names]
    sources += [{kind: name} for kind in ("example", "pdg", "path") for name in names[:3]]
    for source in [*sources, {"pdg": "all"}]:
        found = ask("/table", source)
        assert found["error"] and "fault in klmodels" not in found["error"], source
        assert "10.4" not in json.dumps(found)


@pytest.mark.parametrize(
    ("fields", "refusal"),
    [
        ({"options": {"correlation": "matrix.csv"}}, "does not take 'correlation'"),
        ({"options": {"component_correlations": "c.csv"}}, "does not take 'component_corr"),
        ({"plugin": "mine.py"}, "does not take 'plugin'"),
        ({"generator": "mine:draw"}, "does not take 'generator'"),
        ({"methods": "mine.py"}, "unknown set of methods"),
        ({"methods": "all"}, "unknown set of methods"),
        ({"methods": ["default"]}, "methods must be text"),
        ({"roles": {"correlation": "value"}}, "a column's number"),
        ({"roles": {"1": ["value"]}}, "a role must be text"),
        ({"roles": {"1": "valve"}}, "unknown role"),
        ({"out": [{}]}, "out must be a list of texts"),
        ({"level": "high"}, "level must be a number"),
        ({"level": 10**400}, "level must be a number"),
        ({"level": float("nan")}, "level must be a number"),
        ({"history": "past.csv"}, "does not take 'history'"),
        ({"field": "../particle"}, "unknown field"),
        ({"options": {"encoding": "a\0"}}, "null character"),
        ({"device": "gpu"}, "does not take 'device'"),
        ({"level": 68}, "between 0 and 1"),
        ({"replicates": 100_001}, "from 100 to 100,000"),
        ({"datasets": 5001}, "from 20 to 5,000"),
        ({"source": {"file": "not base64!"}}, "damaged"),
        ({"source": {}}, "give one table"),
    ],
)
def test_anything_not_listed_is_refused_on_every_route(ask, fields, refusal):
    for route in ("/table", "/result", "/audit", "/download/csv"):
        assert refusal in ask(route, **fields)["error"]


def test_uploads_and_rows_have_limits(ask):
    for size in (order.MOST_BYTES + 1, 3 * order.MOST_BYTES):
        assert "up to 2 MB" in ask("/table", upload(b"1" * size))["error"]
    long = "value,error\n" + "".join(f"{k % 97}.5,1\n" for k in range(order.MOST_ROWS + 1))
    for route in ("/table", "/result", "/audit", "/download/csv"):
        assert "1,001 rows, and the page takes 1,000" in ask(route, long)["error"]


def test_a_server_refuses_what_unpacks_to_too_much(ask):
    usual = limits.FILE_BYTES
    with server.listening(0) as listening:
        assert listening.socket.getsockname()[0] == "127.0.0.1"
        found = ask("/table", upload(gzip.compress(b"1,2\n" * 3_000_000)))
    assert "unpacks to more than the limit of 10,000,000" in found["error"]
    assert usual == limits.FILE_BYTES


def test_audits_are_limited_and_end_when_their_client_hangs_up(client, ask, text, monkeypatch):
    workers, started = [], threading.Semaphore(0)

    def endless(loaded, progress):
        workers.append(threading.current_thread())
        started.release()
        while not threading.Event().wait(0.01):
            progress("simulating", 0, 1)

    monkeypatch.setattr(answers, "audit", endless)
    body = {"source": {"text": text}}
    running = [client.post("/audit", json=body) for _ in range(app.MOST_AUDITS)]
    assert all(started.acquire(timeout=30) for _ in running)
    assert "2 audits are running already" in ask("/audit")["error"]
    assert ask("/table")["error"] is None

    for response in running:
        response.close()
    for worker in workers:
        worker.join(30)
        assert not worker.is_alive()
    monkeypatch.setattr(answers, "audit", lambda loaded, progress: "done")
    assert ask("/audit") == {"answer": "done"}


def test_a_fault_is_told_from_bad_input_and_shows_no_traceback(ask, monkeypatch, capsys):
    monkeypatch.setattr(answers, "investigate", lambda *_, **__: 1 / 0)
    for route in ("/result", "/download/csv"):
        (message,) = ask(route).values()
        assert "a fault in klmodels" in message and "ZeroDivision" not in message
        assert "ZeroDivisionError" in capsys.readouterr().err


def test_a_port_in_use_is_bad_input():
    with socket.create_server(("127.0.0.1", 0)) as ours:
        port = ours.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}: it is in use.*--port"):
            server.run(port, browser=False)


@pytest.mark.skipif(sys.platform == "win32", reason="Ctrl-C is not a signal there")
def test_the_command_prints_its_address_and_ends_quietly(tmp_path):
    # A suite that runs in the background would pass on that Ctrl-C is to be ignored.
    start = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
    start += "from klcli.main import main; main()"
    with subprocess.Popen(
        [sys.executable, "-c", start, "serve", "--port", "0", "--no-browser"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            address = urlsplit(process.stdout.readline())
            assert address.hostname == "127.0.0.1"
            connection = HTTPConnection(address.netloc, timeout=60)
            connection.request("GET", "/")
            assert b"Paste your measurements" in connection.getresponse().read()
            connection.close()
            process.send_signal(signal.SIGINT)
            _, complaints = process.communicate(timeout=60)
        finally:
            process.kill()
    assert (process.returncode, len(complaints.splitlines())) == (130, 1)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("body", "refusal"),
    [
        (b"[" * 100_000, "nested too deeply"),
        (b'{"source": ' + b'{"a":' * 50_000 + b"1" + b"}" * 50_001, "nested too deeply"),
        (b'{"words": "\\ud800", "quantity": "\\ud800"}', "not valid Unicode"),
        (b'{"words": "\xff"}', "not valid Unicode"),
        (b'{"level": ' + b"1" * 5000 + b"}", "not valid JSON"),
        (b'{"source": ', "not valid JSON"),
        (b"", "not valid JSON"),
        (b"[]", "must be a JSON object"),
    ],
    ids=["list", "object", "surrogate", "bytes", "digits", "cut", "empty", "no object"],
)
def test_malformed_json_is_bad_input_on_every_route(client, body, refusal):
    for route in ("/table", "/result", "/audit", "/download/csv", "/search"):
        response = client.post(route, data=body, content_type="application/json")
        assert (response.status_code, refusal in response.json["error"]) == (400, True), route


@pytest.mark.parametrize("route", ["/result", "/download/csv"])
def test_abandoned_sampling_ends_and_so_does_the_wait_for_it(text, monkeypatch, route):
    began, ended = threading.Semaphore(0), threading.Semaphore(0)
    usual = answers._findings

    def counted(loaded, progress):
        began.release()
        try:
            return usual(loaded, progress)
        finally:
            ended.release()

    def endless(table, choices, *, command, progress):
        while not threading.Event().wait(0.01):
            progress("sampling", 0, 1)

    monkeypatch.setattr(answers, "_findings", counted)
    monkeypatch.setattr(answers, "investigate", endless)
    body = json.dumps({"source": {"text": text}, "methods": "metrology", "sampling": True})
    with server.listening(0) as listening:
        threading.Thread(target=listening.serve_forever, args=[0.01], daemon=True).start()
        sampling, waiting = (HTTPConnection("127.0.0.1", listening.port) for _ in range(2))
        for connection in (sampling, waiting):
            connection.request("POST", route, body, {"Content-Type": "application/json"})
            assert began.acquire(timeout=60)
        assert not ended.acquire(timeout=0.3)
        for connection, locked in ((waiting, True), (sampling, False)):
            connection.close()
            assert ended.acquire(timeout=60)
            assert answers._SAMPLING.locked() == locked
        listening.shutdown()


def test_the_servers_device_reaches_the_methods_and_the_command(text):
    client, body = app.create_app(80, "cpu").test_client(), {"source": {"text": text}}
    lines = client.post("/download/json", json=body | {"methods": "nuclear"}).text.splitlines()
    found = json.loads(base64.b64decode(json.loads(lines[-1])["answer"]["contents"]))
    assert found["settings"]["device"] == "cpu" and found["command"].endswith("--device cpu")
    with pytest.raises(InputError, match="device"):
        app.create_app(80, "abacus")
