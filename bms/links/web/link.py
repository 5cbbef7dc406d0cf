"""Serves the routes with waitress, within fixed limits."""

import logging
import socket
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any
from wsgiref.types import StartResponse, WSGIEnvironment

from waitress import wasyncore
from waitress.server import create_server

from bms.links.web.app import App
from bms.links.web.reader import MOST_WAITING, Reader
from bms.settings.links import Web

_IDLE_S = 10
_CONNECTIONS = 64
# Long enough for a new connection to have sent its request.
_QUIET_S = 0.25
# Before each poll and each answer, so that a flood cannot take the processor from protection.
_POLL_PAUSE_S, _ANSWER_PAUSE_S = 0.005, 0.01

# It would log each time that it is busy.
logging.getLogger("waitress").setLevel(logging.CRITICAL)


def serve(settings: Web, app: App, stop: threading.Event, working: Callable[[], None]) -> None:
    def paced(request: WSGIEnvironment, start: StartResponse) -> Iterable[bytes]:
        with turn:
            stop.wait(_ANSWER_PAUSE_S)
        return app(request, start)

    turn, reader = threading.Lock(), Reader()
    app.read_stored = reader.answer
    channels: dict[int, Any] = {}
    family = socket.AF_INET6 if ":" in settings.address else socket.AF_INET
    with socket.create_server((settings.address, settings.port), family=family) as listener:
        server = create_server(
            paced,
            map=channels,
            sockets=[listener],
            # Two stay free for the status and the controls.
            threads=MOST_WAITING + 2,
            connection_limit=_CONNECTIONS,
            # This bounds how many requests one client can queue without reading.
            recv_bytes=1024,
            max_request_header_size=16_384,
            max_request_body_size=512,
            ident="Cellwarden",
        )
        working()
        try:
            _poll(channels, stop)
        finally:
            reader.close()
            server.task_dispatcher.shutdown(timeout=1)
            wasyncore.close_all(channels)


def _poll(channels: dict[int, Any], stop: threading.Event) -> None:
    while not stop.wait(_POLL_PAUSE_S):
        wasyncore.loop(0.2, use_poll=True, map=channels, count=1)
        # waitress's own time-out waits for the client to read, which it may never do.
        now_s = time.time()
        for channel in list(channels.values()):
            if abs(now_s - getattr(channel, "last_activity", now_s)) > _IDLE_S and (
                channel.total_outbufs_len or not channel.requests
            ):
                channel.handle_close()
        _make_room(channels, now_s)


def _make_room(channels: dict[int, Any], now_s: float) -> None:
    """Open tabs would keep every connection for ever. One that loses its own just connects anew."""
    if len(channels) < _CONNECTIONS:
        return
    quiet = [
        channel
        for channel in channels.values()
        if now_s - getattr(channel, "last_activity", now_s) > _QUIET_S
        and not (channel.requests or channel.total_outbufs_len)
    ]
    if quiet:
        min(quiet, key=lambda channel: channel.last_activity).handle_close()
