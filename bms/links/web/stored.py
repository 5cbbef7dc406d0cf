"""The routes that read the database. They need nothing of the running BMS but what is passed."""

import json
import sqlite3
import zlib
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import parse_qs

from bms.errors import InputError
from bms.links.web import capture, history
from bms.storage import database

UNREADABLE = (database.DamagedError, sqlite3.Error, OSError, EOFError, zlib.error)


class Question(NamedTuple):
    route: str
    query: str
    database: str | None
    unix_s: float
    # By fault.
    trips: dict[str, capture.Trip]


def answer(question: Question) -> tuple[int, bytes]:
    """The HTTP status, and JSON."""
    content, code = _content(question)
    return code, json.dumps(content, allow_nan=False).encode()


def _content(question: Question) -> tuple[dict[str, Any], int]:
    route, query, name, unix_s, trips = question
    given = {key: values[-1] for key, values in parse_qs(query, keep_blank_values=True).items()}
    path = Path(name) if name else None
    try:
        if route == "/api/days":
            return history.days(path, given, unix_s), 200
        if route == "/api/history":
            return history.period(path, given), 200
        if found := capture.of_event(path, given, trips):
            return found, 200
    except InputError as error:
        return {"error": str(error)}, 400
    except UNREADABLE:
        what, command = ("capture", "events") if route == "/api/capture" else ("history",) * 2
        return {"error": f"The {what} cannot be read. `bms {command}` says why."}, 503
    return {"error": "No readings are kept for this event."}, 404
