"""`bms history`."""

import json
import math
import time
from collections import deque
from pathlib import Path
from typing import Any

from bms.cli.tables import print_table
from bms.storage.database import MOST_EVENTS, read_events_between
from bms.storage.event_log import stored_database
from bms.storage.history import export_log, points_json, read_days, reading_pieces
from bms.storage.history_log import Pieces
from bms.storage.output_file import refuse_overwriting

_HEADINGS = ("Date", "In Wh", "Out Wh", "SOC %", "Cells V", "°C", "Balancing", "Farthest at top")


def history(given: Path | None, count: int, out: Path | None, as_json: bool) -> None:
    if out:
        refuse_overwriting(out, state_folder=given)
    now_s = time.time()
    from_s = now_s - count * 86_400
    with stored_database(given, "No history is") as path, reading_pieces(path, from_s) as pieces:
        days = read_days(path, count, now_s)
        if out:
            events, _ = read_events_between(path, from_s, math.inf, 2 * MOST_EVENTS)
            export_log(pieces, [e for e in events if e["kind"] not in ("state", "stage")], out)
        if as_json:
            _print_json(pieces, days)
            return
    if out:
        print(f"Wrote {out}.")
    elif days:
        print_table([_HEADINGS, *map(_row, days)])
    else:
        print(f"Nothing is stored for the last {count} day{'s' * (count > 1)}. Try more --days.")


def _print_json(pieces: Pieces, days: list[dict[str, Any]]) -> None:
    """A piece at a time, since a year would not fit into a small Pi's memory."""
    # Damage must show before anything is printed.
    deque(pieces(), maxlen=0)
    print('{"points": [', end="")
    for number, points in enumerate(pieces()):
        print(", " * bool(number) + json.dumps(points_json(points))[1:-1], end="")
    print(f'], "days": {json.dumps(days)}}}')


def _row(day: dict[str, Any]) -> list[str]:
    def span(low: str, high: str, digits: int) -> str:
        return "" if day[low] is None else f"{day[low]:.{digits}f} to {day[high]:.{digits}f}"

    offsets = [(mv, cell) for cell, mv in enumerate(day["top_offset_mv"], 1) if mv]
    farthest = max(offsets, key=lambda offset: abs(offset[0]), default=None)
    return [
        day["date"],
        f"{day['charged_wh']:.0f}",
        f"{day['discharged_wh']:.0f}",
        span("soc_min", "soc_max", 0),
        span("cell_min_v", "cell_max_v", 3),
        span("temperature_min_c", "temperature_max_c", 0),
        f"{day['balancing_s'] / 3600:.1f} h",
        f"cell {farthest[1]}, {farthest[0]:+.0f} mV" if farthest else "",
    ]
