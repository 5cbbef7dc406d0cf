"""Tells systemd that the service is ready, and feeds its watchdog."""

import math
import os
import socket
from contextlib import suppress

_FEED_EVERY_S = 1.0


class Supervisor:
    """Does nothing unless systemd has set NOTIFY_SOCKET. It never waits."""

    def __init__(self) -> None:
        name = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + name[1:] if name.startswith("@") else name
        self._fed_s = -math.inf

    def cycle_was_healthy(self, now_s: float) -> None:
        if now_s - self._fed_s >= _FEED_EVERY_S:
            self._send("WATCHDOG=1" if self._fed_s > -math.inf else "READY=1\nWATCHDOG=1")
            self._fed_s = now_s

    def stopping(self) -> None:
        self._send("STOPPING=1")

    def needs(self, seconds: int) -> None:
        """Asks for this long to stop in."""
        self._send(f"EXTEND_TIMEOUT_USEC={seconds * 1_000_000}")

    def _send(self, message: str) -> None:
        if self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.setblocking(False)
                sender.sendto(message.encode(), self._address)
