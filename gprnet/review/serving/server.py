"""The page's local HTTP server, which only forwards requests to a `ReviewSession`."""

import base64
import hashlib
import logging
import re
import secrets
import socket
import threading
from collections.abc import Callable
from contextlib import nullcontext, suppress
from http import HTTPStatus
from importlib.resources import files
from io import BytesIO
from typing import Any

import waitress
from flask import Flask, Response, abort, request, send_file
from flask.json.provider import DefaultJSONProvider
from pydantic import ConfigDict, ValidationError, validate_call
from werkzeug.exceptions import HTTPException

from gprnet.delivery.bundle import REPORT_FILE
from gprnet.errors import Conflict, GprnetError
from gprnet.review.line import LineReview
from gprnet.review.picture import DisplayFilters
from gprnet.review.serving.figures import section_bytes, slices_state
from gprnet.review.serving.session import DELIVERY_FOLDER, ReviewSession
from gprnet.review.serving.state import line_state, raw_line_state

LOOPBACK, MAX_REQUEST_BYTES = "127.0.0.1", 16 * 1024
# A table of boreholes is the only file that the page uploads.
MAX_TABLE_BYTES = 1 << 20
_validated = validate_call(config=ConfigDict(allow_inf_nan=False))
LINE_ACTIONS = {
    action.__name__: _validated(action)
    for action in (
        LineReview.pin,
        LineReview.remove_pins,
        LineReview.mark_absent,
        LineReview.set_pattern,
        LineReview.add_interface,
        LineReview.keep_horizon,
        LineReview.release_horizon,
        LineReview.hide_horizon,
        LineReview.rename_horizon,
        LineReview.join_horizons,
        LineReview.add_horizon,
        LineReview.set_time_zero,
        LineReview.set_permittivity,
        LineReview.set_chainage,
        LineReview.add_hole,
        LineReview.remove_hole,
        LineReview.undo,
        LineReview.redo,
    )
}
SESSION_ACTIONS = {
    action.__name__: _validated(action)
    for action in (
        ReviewSession.preview,
        ReviewSession.predict,
        ReviewSession.set_reading,
        ReviewSession.discover,
        ReviewSession.load_holes,
        ReviewSession.change_hole,
        ReviewSession.remove_hole,
        ReviewSession.remove_line,
        ReviewSession.set_options,
        ReviewSession.set_section_view,
        ReviewSession.deliver,
        ReviewSession.stop,
    )
}
_SCRIPTS = (
    "view.js",
    "units.js",
    "tiles.js",
    "draw.js",
    "panels.js",
    "horizons.js",
    "map.js",
    "figure.js",
    "ground.js",
    "reading.js",
    "holes.js",
    "tasks.js",
    "input.js",
    "main.js",
)
_LOCAL_HOST = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:\d{1,5})?")
# A token this long cannot be guessed.
_TOKEN_BYTES = 24


def serve(session: ReviewSession, port: int, ready: Callable[[str], object]) -> None:
    """Serve the page on the loopback address until interrupted, passing its URL to `ready`."""
    token = secrets.token_urlsafe(_TOKEN_BYTES)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    server = waitress.create_server(
        make_app(session, token),
        sockets=[_bound_socket(port)],
        max_request_body_size=MAX_TABLE_BYTES,
        max_request_header_size=MAX_REQUEST_BYTES,
    )
    try:
        ready(f"http://{LOOPBACK}:{server.effective_port}/?token={token}")
        server.run()
    finally:
        server.close()
        session.close()


def _bound_socket(port: int) -> socket.socket:
    """Return a socket that is bound to a loopback port, or raise an error if that is in use."""
    listener = socket.socket()
    # waitress would bind with SO_REUSEADDR, which on Windows takes a port from a running server.
    option = getattr(socket, "SO_EXCLUSIVEADDRUSE", socket.SO_REUSEADDR)
    try:
        listener.setsockopt(socket.SOL_SOCKET, option, 1)
        listener.bind((LOOPBACK, port))
    except OSError as error:
        listener.close()
        raise GprnetError(f"cannot listen on port {port}: {error.strerror}") from error
    return listener


def _check_request(token: str) -> None:
    """Abort a request that has a foreign host or origin or a wrong token, or that is too large."""
    host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
    # Other websites can reach loopback through the browser. Any port passes, to allow tunnels.
    if not _LOCAL_HOST.fullmatch(host) or origin not in (None, f"http://{host}"):
        abort(HTTPStatus.FORBIDDEN, "this page serves only its own address")
    if not secrets.compare_digest(request.args.get("token", "").encode(), token.encode()):
        abort(HTTPStatus.FORBIDDEN, "open the whole address that `gprnet review` printed")
    limit = MAX_TABLE_BYTES if request.path == "/do/load_holes" else MAX_REQUEST_BYTES
    if (request.content_length or 0) > limit:
        abort(HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a request holds at most {limit >> 10} kB")


def _build_page() -> tuple[str, str]:
    """Return the review page's HTML, with style and scripts inlined, and its security policy.

    The policy is a Content-Security-Policy header that allows no other style or script.
    """

    def read(*names: str) -> str:
        return "\n".join((files(__package__) / "page" / n).read_text("utf-8") for n in names)

    style, script = read("style.css"), read(*_SCRIPTS)
    hashes = (
        base64.b64encode(hashlib.sha256(t.encode()).digest()).decode() for t in (style, script)
    )
    policy = (
        "default-src 'none'; connect-src 'self'; img-src data:; frame-ancestors 'none'; "
        "style-src 'sha256-{}'; script-src 'sha256-{}'".format(*hashes)
    )
    return read("index.html").replace("/*style*/", style).replace("/*script*/", script), policy


def _int_arg(name: str) -> int:
    """Return an integer from the request's query string, or 0 if it is missing or invalid."""
    return request.args.get(name, 0, int)


def _query_filters() -> DisplayFilters:
    """Return the display filters that the request's query string asks for."""
    low, high, permittivity = (
        request.args.get(name, None, float) for name in ("low", "high", "migrate")
    )
    band_mhz = None if low is None or high is None else (low, high)
    return DisplayFilters(
        band_mhz, "agc" in request.args, permittivity, "background" in request.args
    )


def _call_action(actions: dict[str, Callable[..., Any]], name: str, target: object) -> Any:
    """Call the named action on `target` with the request's JSON arguments, checking their types."""
    if name not in actions or not isinstance(request.json, dict) or "self" in request.json:
        abort(HTTPStatus.BAD_REQUEST, "there is no such action")
    try:
        return actions[name](target, **request.json)
    except ValidationError as error:
        detail = error.errors()[0]
        key = " ".join(str(part + 1 if isinstance(part, int) else part) for part in detail["loc"])
        abort(HTTPStatus.BAD_REQUEST, f"{key}: {detail['msg'].removeprefix('Value error, ')}")


def make_app(session: ReviewSession, token: str) -> Flask:
    """Return the Flask app for a session. Every request must carry the access `token`."""
    app, lock, (page, policy) = Flask(__name__, static_folder=None), threading.Lock(), _build_page()
    app.config["MAX_CONTENT_LENGTH"] = MAX_TABLE_BYTES
    app.before_request(lambda: _check_request(token))

    class RewordingJson(DefaultJSONProvider):
        """Rewords the messages of every JSON reply."""

        def response(self, *values: Any, **_: Any) -> Any:
            return super().response(session.wording.reply(*values))

    app.json = RewordingJson(app)

    def stem() -> str:
        """Return the name of the line that the request is about."""
        return request.args.get("line", "")

    def requested_state(line: LineReview) -> dict[str, Any]:
        """Return a line's JSON state for the traces and filters that the request asks for."""
        return line_state(line, _int_arg("first"), _int_arg("last"), _query_filters())

    @app.after_request
    def add_security_headers(response: Response) -> Response:
        response.headers["Content-Security-Policy"] = policy
        response.headers["X-Content-Type-Options"] = "nosniff"
        response.headers["Referrer-Policy"] = "same-origin"
        response.headers["Cache-Control"] = "no-store"
        return response

    @app.errorhandler(GprnetError)
    @app.errorhandler(OSError)
    def input_error_response(error: Exception) -> Any:
        """Report a user's error as JSON, with status 409 for a conflict and else 400."""
        status = HTTPStatus.CONFLICT if isinstance(error, Conflict) else HTTPStatus.BAD_REQUEST
        return {"error": str(error)}, status

    @app.errorhandler(HTTPException)
    def http_error_response(error: HTTPException) -> Any:
        return {"error": error.description}, error.code

    @app.get("/")
    def get_page() -> str:
        return page

    @app.get("/lines")
    def get_overview() -> Any:
        return session.overview()

    @app.get("/status")
    def get_status() -> Any:
        with lock:
            return session.status()

    @app.get("/map")
    def get_map() -> Any:
        return session.solver.map_data

    @app.get("/slices")
    def get_slices() -> Any:
        return slices_state(session.editor.update())

    @app.get("/figure/<any(png, svg, pdf):suffix>")
    def download_figure(suffix: str) -> Response:
        content = section_bytes(session.editor.update(), stem(), request.args.get("view"), suffix)
        return send_file(BytesIO(content), as_attachment=True, download_name=f"{stem()}.{suffix}")

    @app.get("/doubts")
    def get_uncertain_stretches() -> Any:
        with lock:
            return {"doubts": session.editor.uncertain_stretches()}

    @app.get("/state")
    def get_line_state() -> Any:
        with lock:
            if not session.has_results:
                return raw_line_state(stem(), *session.raw_picture(stem()), _query_filters())
            # The status reports errors in the folder, and they must not hide the line.
            with suppress(GprnetError):
                session.editor.refresh(stem())
            return requested_state(session.line(stem()))

    @app.get("/tile")
    def get_tile() -> Response:
        """Return the requested tile of a line's radargram image, as raw bytes."""
        with lock:
            line = session.line(stem()) if session.has_results else None
            picture, zero_ns = (
                (line.picture, line.solved.profile.time_zero_ns)
                if line
                else session.raw_picture(stem())
            )
            picture = picture.with_filters(_query_filters(), zero_ns)
        data = picture.tile(_int_arg("level"), _int_arg("number"))
        return Response(data, mimetype="application/octet-stream")

    @app.post("/edit/<action>")
    def edit_line(action: str) -> Any:
        """Apply the named correction to the requested line, and return its new state."""

        def apply_edit() -> Any:
            line = session.line(stem())
            if request.args.get("revision") != line.revision:
                raise Conflict("this line was changed in another tab; it now shows those changes")
            line.filters = _query_filters()
            _call_action(LINE_ACTIONS, action, line)
            return requested_state(line)

        with lock:
            return session.edit(apply_edit)

    @app.post("/do/<action>")
    def run_session_action(action: str) -> Any:
        # Stopping must not wait for other work.
        with nullcontext() if action == "stop" else lock:
            return _call_action(SESSION_ACTIONS, action, session) or {}

    @app.get("/delivered/<name>")
    def download_delivery(name: str) -> Response:
        files = {p.name: p for p in (session.archive, session.out / DELIVERY_FOLDER / REPORT_FILE)}
        if name not in files or not files[name].is_file() or files[name].is_symlink():
            abort(HTTPStatus.NOT_FOUND, "nothing of that name has been delivered")
        return send_file(files[name], as_attachment=True)

    return app
