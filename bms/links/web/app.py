"""The routes, as a WSGI application."""

import json
from collections.abc import Iterable
from http import HTTPStatus
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from bms.errors import InputError
from bms.links.feed import Feed
from bms.links.web import guards, history, stored
from bms.links.web.files import files
from bms.links.web.metrics import metrics
from bms.links.web.plain import plain_event, plain_fault, summary
from bms.safety import BOTH
from bms.settings.links import Web

_Reply = tuple[int, str, bytes]
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("X-Content-Type-Options", "nosniff"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:; frame-ancestors 'none'"),
]


class App:
    def __init__(self, settings: Web, feed: Feed, token: str | None) -> None:
        self._settings = settings
        self._feed = feed
        self._token = token
        self._writes = {"/api/hold": self._hold, "/api/lower": self._lower}
        self._files = {route: (200, *file) for route, file in files().items()}

    def __call__(self, request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        code, kind, body = self._answer(request)
        content = [("Content-Type", f"{kind}; charset=utf-8"), ("Content-Length", str(len(body)))]
        start(f"{code} {HTTPStatus(code).phrase}", content + _HEADERS)
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, request: WSGIEnvironment) -> _Reply:
        if self._settings.local and not guards.names_loopback(request):
            return _error(403, "Ask for this page as localhost. A proxy must send Host: localhost.")
        method, route = request["REQUEST_METHOD"], request["PATH_INFO"]
        if method not in (("POST",) if route in self._writes else ("GET", "HEAD")):
            return _error(405, "This route does not take that method.")
        if method == "POST":
            return self._write(route, request)
        return self._read(route, request.get("QUERY_STRING", ""))

    def _read(self, route: str, query: str) -> _Reply:
        feed, limits = self._feed, self._feed.pack.limits
        if route in ("/api/history", "/api/days"):
            content, code = history.answer(feed, route, query)
            return _json(_with_plain_events(content), code)
        if route == "/api/events":
            return _json(_with_plain_events({"events": feed.events()}))
        if route == "/api/capture":
            return _json(*stored.capture(feed, query))
        if route not in ("/api/status", "/api/cells", "/metrics"):
            return self._files.get(route) or _error(404, "There is no such route.")
        if (status := feed.status()) is None:
            return _error(503, "The BMS is still starting.")
        if route == "/metrics":
            return 200, "text/plain; version=0.0.4", metrics(status)
        if route == "/api/cells":
            return _json(stored.cells(feed, status))
        window = {"cell_min_v": limits.cell_min_v, "cell_max_v": limits.cell_max_v}
        access = {"held": feed.held("web"), "writable": self._settings.allow_writes}
        faults = [plain_fault(fault) for fault in status["faults"]]
        words = {"summary": summary(status)._asdict(), "faults": faults}
        return _json(status | window | access | words | {"unix_s": round(feed.unix_s(), 1)})

    def _write(self, route: str, request: WSGIEnvironment) -> _Reply:
        if not (self._settings.allow_writes and self._token):
            return _error(403, "This link is read-only. Set [links.web] allow_writes.")
        if not guards.same_origin(request):
            return _error(403, "Requests from other origins are refused. A proxy must use HTTPS.")
        if not guards.has_token(request, self._token):
            return _error(403, "The token is missing or wrong.")
        try:
            changes = json.loads(request["wsgi.input"].read())
        except ValueError:
            changes = None
        return self._writes[route](changes)

    def _hold(self, changes: Any) -> _Reply:
        if not isinstance(changes, dict) or not all(
            way in BOTH and isinstance(held, bool) for way, held in changes.items()
        ):
            return _error(400, 'Send JSON such as {"charge": true, "discharge": false}.')
        self._feed.hold("web", changes)
        return _json({"held": self._feed.held("web")})

    def _lower(self, changes: Any) -> _Reply:
        if not isinstance(changes, dict):
            return _error(400, 'Send JSON such as {"charge_a": 10, "ceiling_percent": null}.')
        try:
            self._feed.lower("web", changes)
        except InputError as error:
            return _error(400, str(error))
        return _json({"wishes": self._feed.wishes()})


def _with_plain_events(content: dict[str, Any]) -> dict[str, Any]:
    if "events" not in content:
        return content
    return content | {"events": [plain_event(event) for event in content["events"]]}


def _json(content: dict[str, Any], code: int = 200) -> _Reply:
    return code, "application/json", json.dumps(content, allow_nan=False).encode()


def _error(code: int, text: str) -> _Reply:
    return _json({"error": text}, code)
