"""The routes, as a WSGI application."""

import json
import math
from collections.abc import Callable, Iterable
from http import HTTPStatus
from typing import Any
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

from bms.errors import InputError
from bms.fault_names import SWITCHES_UNSURE
from bms.links.feed import Feed
from bms.links.plain import plain_event, plain_fault
from bms.links.reasons import CHARGING, STAGES, reason_text
from bms.links.status import Status
from bms.links.web import guards, stored
from bms.links.web.capture import Trip
from bms.links.web.drift import DAYS, Days, drifting, trends_mv
from bms.links.web.files import files
from bms.links.web.headline import summary, worst_first
from bms.links.web.metrics import metrics
from bms.links.wishes import ranges
from bms.safety import BOTH, fault_table
from bms.settings.links import Web
from bms.settings.safety_limits import safety_limits
from bms.storage.history import read_days

# The stored days change slowly, and are read no more often than this.
_DAYS_S = 300.0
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
        self.read_stored: Callable[[stored.Question], tuple[int, bytes]] = stored.answer
        self._days: tuple[float, Days] = -math.inf, []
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
        feed = self._feed
        if route == "/api/history" and not parse_qs(query, True).keys() & {"from", "to"}:
            return _json({"history": feed.history()})
        if route in ("/api/history", "/api/days", "/api/capture"):
            code, body = self.read_stored(self._question(route, query))
            return code, "application/json", body
        if route == "/api/events":
            return _json({"events": list(map(plain_event, feed.events()))})
        if route not in ("/api/status", "/api/cells", "/metrics"):
            return self._files.get(route) or _error(404, "There is no such route.")
        if (status := feed.status()) is None:
            return _error(503, feed.not_ready())
        if route == "/metrics":
            return 200, "text/plain; version=0.0.4", metrics(status)
        return _json(self._cells(status) if route == "/api/cells" else self._for_the_page(status))

    def _question(self, route: str, query: str) -> stored.Question:
        feed, path = self._feed, self._feed.database
        rules = fault_table(safety_limits(feed.pack)) if path and route == "/api/capture" else []
        trips = {str(rule.name): Trip.of(rule) for rule in rules}
        return stored.Question(route, query, str(path) if path else None, feed.unix_s(), trips)

    def _for_the_page(self, status: Status) -> Status:
        feed, limits = self._feed, self._feed.pack.limits
        drifts, faults = drifting(self._stored_days(), status), worst_first(status["faults"])
        unsure = any(fault["name"] in SWITCHES_UNSURE for fault in faults)
        return status | {
            "cell_min_v": limits.cell_min_v,
            "cell_max_v": limits.cell_max_v,
            "own_limits": {name: each.own for name, each in ranges(feed.pack).items()},
            "held": feed.held("web"),
            "writable": self._settings.allow_writes,
            "summary": summary(status, drifts)._asdict(),
            "faults": list(map(plain_fault, faults)),
            "drifting": [drift._asdict() for drift in drifts],
            "switches_known": not (unsure or status["stale"]),
            "words": _words(status),
            "unix_s": round(feed.unix_s(), 1),
        }

    def _cells(self, status: Status) -> dict[str, Any]:
        drifts = drifting(days := self._stored_days(), status)
        named = any(drift.shows_now for drift in drifts)
        return {
            "drifting": [drift._asdict() for drift in drifts],
            "summary": summary(status | {"faults": []}, drifts)._asdict() if named else None,
            "trends_mv": trends_mv(days, self._feed.pack.cells),
        }

    def _stored_days(self) -> Days:
        (read_s, days), now_s = self._days, self._feed.unix_s()
        if abs(now_s - read_s) > _DAYS_S:
            self._days = now_s, days
            try:
                days = read_days(self._feed.database, DAYS, now_s)
            except stored.UNREADABLE:
                # Capacity and resistance can still be judged.
                days = []
            self._days = now_s, days
        return days

    def _write(self, route: str, request: WSGIEnvironment) -> _Reply:
        if not (self._settings.allow_writes and self._token):
            return _error(403, "This link is read-only. Set [links.web] allow_writes.")
        if not guards.same_origin(request):
            return _error(403, "Requests from other origins are refused. A proxy must use HTTPS.")
        if not guards.has_token(request, self._token):
            return _error(403, "The token is missing or wrong.")
        if guards.has_expired(request, self._feed.unix_s()):
            return _error(408, "The command arrived too late, and was not carried out.")
        if not self._feed.is_cycling():
            return _error(503, "The control loop is not running, so nothing was changed.")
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


def _words(status: Status) -> dict[str, Any]:
    """What the status's reasons mean."""
    limits, charging = status["limits"], status["charging"]
    reasons = {limits["charge_v_reason"]}
    for way in BOTH:
        reasons |= {limits[way]["reason"], limits[f"{way}_10s"]["reason"]}
        for part in (status, *status.get("packs", ())):
            reasons.update(part.get(f"{way}_reasons", ()))
    return {
        "reasons": {reason: reason_text(reason) for reason in sorted(reasons)},
        "stage": f"{STAGES[charging['stage']]} {CHARGING.get(charging['reason'], '')}".strip(),
        "full_due": CHARGING.get(charging["full_due"]),
    }


def _json(content: dict[str, Any], code: int = 200) -> _Reply:
    return code, "application/json", json.dumps(content, allow_nan=False).encode()


def _error(code: int, text: str) -> _Reply:
    return _json({"error": text}, code)
