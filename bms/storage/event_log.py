"""Reads the stored events, whether or not a BMS is running."""

import gzip
import os
import sqlite3
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bms.errors import InputError
from bms.storage import columns, database, state_dir
from bms.storage.output_file import refuse_overwriting, whole_file
from hal.errors import HardwareError


def last_events(given: Path | None, count: int) -> list[dict[str, Any]]:
    with stored_database(given) as path:
        rows = database.read_events(path, count)
    for row in rows:
        moment = datetime.fromtimestamp(row["unix_s"], UTC).astimezone()
        row.update(date=moment.isoformat(timespec="seconds"), has_capture=bool(row["has_capture"]))
    return rows


def export_capture(given: Path | None, event: int, out: Path | None) -> str:
    """The measurements around an event, as a log. It is written to `out` too, if that is given."""
    if out:
        refuse_overwriting(out, state_folder=given)
    with stored_database(given) as path:
        packed = database.read_capture(path, event)
        row = database.read_event(path, event)
        if packed is None or row is None:
            raise InputError(
                f"Event {event} has no log. `bms events` marks those that have with *."
            )
        text = _dated(gzip.decompress(packed).decode(), row["unix_s"] - row["time_s"])
    if out:
        with whole_file(out) as file:
            file.write(text)
    return text


def _dated(log: str, zero_unix_s: float) -> str:
    header, *rows = log.splitlines()
    lines = [f"{header},{columns.UNIX_TIME}"]
    lines += [f"{row},{zero_unix_s + float(row.partition(',')[0]):.3f}" for row in rows]
    return "\n".join(lines) + "\n"


@contextmanager
def stored_database(given: Path | None, nothing: str = "No events are") -> Iterator[Path]:
    """Finds it, and turns a failure to read it into advice."""
    path = _find(given, nothing)
    try:
        yield path
    except (database.DamagedError, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise HardwareError(f"{path} is damaged ({error}). `bms run` will set it aside.") from None
    except sqlite3.Error as error:
        raise HardwareError(
            f"{path} cannot be read: {error}. Check its owner and its disk."
        ) from None


def _find(given: Path | None, nothing: str) -> Path:
    folders = state_dir.candidates(given)
    # A running BMS comes first, as it does for `bms status`.
    for name in (state_dir.SOCKET, state_dir.DATABASE):
        for folder in folders:
            if folder.is_dir() and not os.access(folder, os.X_OK):
                raise HardwareError(f"No permission to read {folder}. Join the group that owns it.")
            if (folder / name).exists():
                return folder / state_dir.DATABASE
    raise HardwareError(
        f"{nothing} stored in {' or '.join(map(str, folders))}. Give the BMS's --state-dir."
    )
