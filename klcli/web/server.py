"""Listening on the loopback address."""

import errno
import os
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator
from contextlib import contextmanager

from werkzeug.serving import BaseWSGIServer, WSGIRequestHandler, make_server

from klmodels import limits
from klmodels.errors import InputError

_LOOPBACK = "127.0.0.1"
# A small upload can unpack to a huge table, which the reader must refuse before it parses it.
_READER_LIMITS = {"FILE_BYTES": 10_000_000, "ROWS": 20_000, "COLUMNS": 200, "CELLS": 500_000}


class _Unlogged(WSGIRequestHandler):
    def log_request(self, code: int | str = "-", size: int | str = "-") -> None:
        pass


def run(port: int, *, browser: bool, device: str = "auto") -> None:
    """Print the page's address, and serve it until the process is interrupted."""
    with listening(port, device) as server:
        from .answers import warm_up

        address = f"http://{_LOOPBACK}:{server.port}/"
        print(address, flush=True)
        print("The page is at this address. Ctrl-C ends it.", file=sys.stderr)
        threading.Thread(target=warm_up, args=[device], daemon=True).start()
        if browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        server.serve_forever()


@contextmanager
def listening(port: int, device: str = "auto") -> Iterator[BaseWSGIServer]:
    """The page's server, not yet serving. Port 0 is any free one.

    While it is open, the reader's limits in this process are those of the page.
    """
    # Werkzeug would end the process itself, with the wrong exit code, if it could not bind.
    with _bound(port) as listener:
        from .app import create_app

        port = listener.getsockname()[1]
        server = make_server(
            _LOOPBACK,
            port,
            create_app(port, device),
            threaded=True,
            request_handler=_Unlogged,
            fd=listener.fileno(),
        )
    usual = {name: getattr(limits, name) for name in _READER_LIMITS}
    vars(limits).update(_READER_LIMITS)
    try:
        yield server
    finally:
        vars(limits).update(usual)
        server.server_close()


def _bound(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        why = os.strerror(error.errno or 0)
        if error.errno == errno.EADDRINUSE:
            why = "it is in use, perhaps by another `klmodels serve`"
        raise InputError(
            f"cannot listen on port {port}: {why}; choose another with --port N, "
            "or any free one with --port 0"
        ) from None
