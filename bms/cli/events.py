"""`bms events`. It reads the database, so it works whether or not a BMS is running."""

import gzip
import json
import os
import sqlite3
import sys
import zlib
from datetime import UTC, datetime
from pathlib import Path

from bms.errors import InputError
from bms.storage import database, state_dir
from bms.storage.output_file import refuse_overwriting, whole_file
from hal.errors import HardwareError


def events(
    given: Path | None, last: int, export: int | None, out: Path | None, as_json: bool
) -> None:
    if out and export is None:
        raise InputError(
            "--out goes with --export NUMBER. `bms events` marks those that have a log."
        )
    if as_json and export is not None:
        raise InputError("--export writes a log, which is not JSON. Leave --json out.")
    path = _find(given)
    try:
        if export is None:
            _list(path, last, as_json)
        else:
            _export(path, export, out)
    except (database.DamagedError, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise HardwareError(f"{path} is damaged ({error}). `bms run` will set it aside.") from None
    except sqlite3.Error as error:
        raise HardwareError(
            f"{path} cannot be read: {error}. Check its owner and its disk."
        ) from None


def _find(given: Path | None) -> Path:
    folders = state_dir.candidates(given)
    # A running BMS comes first, as it does for `bms status`.
    for name in (state_dir.SOCKET, state_dir.DATABASE):
        for folder in folders:
            if folder.is_dir() and not os.access(folder, os.X_OK):
                raise HardwareError(f"No permission to read {folder}. Join the group that owns it.")
            if (folder / name).exists():
                return folder / state_dir.DATABASE
    raise HardwareError(
        f"No events are stored in {' or '.join(map(str, folders))}. Give the BMS's --state-dir."
    )


def _list(path: Path, last: int, as_json: bool) -> None:
    rows = database.read_events(path, last)
    for row in rows:
        moment = datetime.fromtimestamp(row["unix_s"], UTC).astimezone()
        row.update(date=moment.isoformat(timespec="seconds"), has_capture=bool(row["has_capture"]))
    if as_json:
        print(json.dumps({"events": rows}))
        return
    for row in rows:
        mark = "*" if row["has_capture"] else " "
        print(f"{row['id']:>5}{mark} {row['date'][:19].replace('T', ' ')}  {row['text']}")
    if any(row["has_capture"] for row in rows):
        print("\n* has a log: bms events --export NUMBER --out fault.csv")


def _export(path: Path, event: int, out: Path | None) -> None:
    packed = database.read_capture(path, event)
    if packed is None:
        raise InputError(f"Event {event} has no log. `bms events` marks those that have with *.")
    text = gzip.decompress(packed).decode()
    if out is None:
        sys.stdout.write(text)
        return
    refuse_overwriting(out, [path])
    with whole_file(out) as file:
        file.write(text)
