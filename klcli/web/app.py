"""The page's routes, and who may call them."""

import json
import mimetypes
import threading
from functools import partial
from typing import Any

from flask import Blueprint, Flask, Response, abort, current_app, render_template, request
from werkzeug.exceptions import HTTPException, RequestEntityTooLarge

from klmodels.errors import InputError
from klmodels.readers import pdg_source
from klmodels.runtime import Progress
from validation.backtesting.track_record import FIELDS
from validation.methods.settings import Settings

from ..render import page
from . import answers, grid, order, streaming
from .examples import MADE_UP
from .table import REPEATABLE_ROLES, Loaded

# Each audit keeps a core busy for a minute or so.
MOST_AUDITS = 2
_MOST_MATCHES = 30
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; "
    "img-src 'self' data:; connect-src 'self'; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
}

_routes = Blueprint("page", __name__)


def create_app(port: int, device: str = "auto") -> Flask:
    """The application, which answers only to the loopback address and "localhost" on `port`."""
    # Windows may have scripts registered as plain text, which browsers refuse to run.
    mimetypes.add_type("text/javascript", ".js")
    if device != "auto":
        Settings(device=device).execution.devices()  # One that is missing is refused at once.
    app = Flask(__name__)
    suffix = "" if port == 80 else f":{port}"
    app.config.update(
        # Base64 and JSON's escapes make a request larger than its table.
        MAX_CONTENT_LENGTH=3 * order.MOST_BYTES,
        HOSTS=(f"127.0.0.1{suffix}", f"localhost{suffix}"),
        DEVICE=device,
        AUDITS=threading.BoundedSemaphore(MOST_AUDITS),
    )
    app.register_blueprint(_routes)
    return app


@_routes.before_app_request
def _refuse_strangers() -> None:
    """Another site can reach loopback through the user's browser, but not under our own name."""
    host, hosts = request.headers.get("Host", "").lower(), current_app.config["HOSTS"]
    if host not in hosts:
        abort(403, f"this page answers only at http://{hosts[0]}/")
    if request.headers.get("Origin", f"http://{host}") != f"http://{host}":
        abort(403, "requests from other sites are refused")


@_routes.after_app_request
def _with_headers(response: Response) -> Response:
    response.headers.update(_HEADERS)
    return response


@_routes.app_errorhandler(Exception)
def _refusal(error: Exception) -> tuple[dict[str, Any], int]:
    if isinstance(error, RequestEntityTooLarge):
        return {"error": str(order.too_large())}, 413
    if isinstance(error, HTTPException):
        return {"error": error.description}, error.code or 400
    return {"error": streaming.explained(error)}, 400 if isinstance(error, InputError) else 500


@_routes.get("/")
def _index() -> str:
    return render_template(
        "index.html",
        order=order,
        examples=MADE_UP,
        fields=FIELDS,
        replicates=Settings().replicates,
        constants={
            "roles": list(order.ROLES.items()),
            "repeatable": REPEATABLE_ROLES,
            "mostBytes": order.MOST_BYTES,
            "tooLarge": str(order.too_large()),
        },
    )


@_routes.get("/report.css")
def _stylesheet() -> Response:
    return Response(page.stylesheet(), mimetype="text/css")


@_routes.post("/search")
def _search() -> dict[str, Any]:
    words = order.checked("search", _body(), {"words": str}).get("words", "")
    matches = pdg_source.search(words[:200])
    return {
        "matches": [match._asdict() for match in matches[:_MOST_MATCHES]],
        "count": len(matches),
        "credit": pdg_source.credit(),
    }


@_routes.post("/table")
def _table() -> dict[str, Any]:
    return grid.described(_loaded())


@_routes.post("/result")
def _result() -> Response:
    return streaming.response(partial(answers.result, _loaded()))


@_routes.post("/audit")
def _audit() -> Response:
    loaded, places = _loaded(), current_app.config["AUDITS"]

    def work(progress: Progress) -> object:
        if not places.acquire(blocking=False):
            raise InputError(f"{MOST_AUDITS} audits are running already; wait, or cancel one")
        try:
            return answers.audit(loaded, progress)
        finally:
            places.release()

    return streaming.response(work)


@_routes.post("/download/<kind>")
def _download(kind: str) -> Response:
    return streaming.response(partial(answers.download, _loaded(), kind))


def _loaded() -> Loaded:
    return Loaded(order.Order.of(_body(), current_app.config["DEVICE"]))


def _body() -> object:
    """The request's JSON, in which every text can be written out again."""
    if not request.is_json:
        abort(415, "a request must be JSON, with the content type application/json")
    try:
        body = json.loads(request.get_data())
        json.dumps(body, ensure_ascii=False).encode()
    except RecursionError:
        raise InputError("the request's JSON is nested too deeply") from None
    except UnicodeError:
        raise InputError("the request holds text that is not valid Unicode") from None
    except ValueError as error:
        raise InputError(f"the request is not valid JSON: {error}") from None
    return body
