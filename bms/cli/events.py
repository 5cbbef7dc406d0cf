"""`bms events`."""

import json
from pathlib import Path

from bms.errors import InputError
from bms.storage.event_log import export_capture, last_events


def events(
    given: Path | None, last: int, export: int | None, out: Path | None, as_json: bool
) -> None:
    if out and export is None:
        raise InputError(
            "--out goes with --export NUMBER. `bms events` marks those that have a log."
        )
    if as_json and export is not None:
        raise InputError("--export writes a log, which is not JSON. Leave --json out.")
    if export is not None:
        text = export_capture(given, export, out)
        print("" if out else text, end="")
        return
    rows = last_events(given, last)
    if as_json:
        print(json.dumps({"events": rows}))
        return
    for row in rows:
        mark = "*" if row["has_capture"] else " "
        print(f"{row['id']:>5}{mark} {row['date'][:19].replace('T', ' ')}  {row['text']}")
    if any(row["has_capture"] for row in rows):
        print("\n* has a log: bms events --export NUMBER --out fault.csv")
