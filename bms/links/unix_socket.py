"""One JSON line each way over a Unix socket."""

import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_LONGEST_ADDRESS = 100


@contextmanager
def address(path: Path) -> Iterator[str]:
    """An address holds about 100 bytes, so a deep folder is reached through a descriptor."""
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    descriptor = os.open(path.parent, os.O_RDONLY | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{descriptor}/{path.name}"
    finally:
        os.close(descriptor)


def send(connection: socket.socket, message: dict[str, Any]) -> None:
    connection.sendall(json.dumps(message).encode() + b"\n")


def receive(connection: socket.socket, timeout_s: float, most_bytes: int) -> dict[str, Any]:
    """Raises OSError or ValueError. The time limit is for the whole line."""
    deadline_s, line = time.monotonic() + timeout_s, b""
    while not line.endswith(b"\n"):
        connection.settimeout(max(deadline_s - time.monotonic(), 0.001))
        part = connection.recv(most_bytes)
        line += part
        if not part or len(line) > most_bytes:
            raise ValueError("the line is cut short or too long")
    message = json.loads(line)
    if not isinstance(message, dict):
        raise ValueError("the line is no JSON object")
    return message


def ask(path: Path, request: dict[str, Any], timeout_s: float = 10.0) -> dict[str, Any]:
    with socket.socket(socket.AF_UNIX) as connection, address(path) as name:
        connection.settimeout(timeout_s)
        connection.connect(name)
        send(connection, request)
        return receive(connection, timeout_s, 1 << 20)
