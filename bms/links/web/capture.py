"""A fault's capture, as columns to plot, with the reading that tripped and its limit."""

import csv
import gzip
import math
import re
from collections.abc import Callable, Mapping
from itertools import count, takewhile
from pathlib import Path
from typing import Any, NamedTuple

from bms.errors import InputError
from bms.safety import Rule
from bms.safety import signals as s
from bms.storage import columns, database

_Column = list[float | None]
# The reading that raises a fault may come a little before its delay begins.
_SLACK_S = 1.0
_TOO_FAST = (
    "This was too fast to record: the chip tripped between two readings, and none passed the limit."
)
_NO_SINGLE = "No single reading passed the limit. The cause above says what the BMS saw."


class Trip(NamedTuple):
    """What a rule watches, and its level."""

    label: str
    unit: str
    rising: bool
    level: float
    for_s: float

    @classmethod
    def of(cls, rule: Rule) -> "Trip":
        trip = rule.trip
        return cls(rule.watches.label, rule.watches.unit, trip.rising, trip.value, trip.for_s)


def of_event(
    path: Path | None, given: Mapping[str, str], trips: Mapping[str, Trip]
) -> dict[str, Any] | None:
    if not re.fullmatch(r"[0-9]{1,18}", number := given.get("event", "")):
        raise InputError("Give event as the id of an event.")
    event = path and database.read_event(path, int(number))
    if not (path and event and (packed := database.read_capture(path, int(number)))):
        return None
    found = capture_json(packed) | {"fault_s": event["time_s"], "watched": None, "note": ""}
    trip = Trip(*trips[event["name"]]) if event["name"] in trips else None
    return found | _watched(found, event["text"], trip) if trip and trip.unit else found


def _watched(found: dict[str, Any], cause: str, trip: Trip) -> dict[str, Any]:
    if (values := _readings(found).get(trip.label)) is None:
        return {"note": f"The BMS works out the {trip.label}, and does not record it."}
    # The limit may have been changed since.
    stated = re.search(r", (?:above|below) (-?[0-9]+(?:\.[0-9]+)?) ", cause)
    level, sign = float(stated[1]) if stated else trip.level, 1 if trip.rising else -1
    since_s = found["fault_s"] - trip.for_s - _SLACK_S
    passed = any(
        value is not None
        and sign * (value - level) >= 0
        and since_s <= time_s <= found["fault_s"] + 0.01
        for time_s, value in zip(found["time_s"], values, strict=True)
    )
    note = "" if passed else _TOO_FAST if " tripped on " in cause else _NO_SINGLE
    watched = {"label": trip.label, "unit": trip.unit, "values": values, "limit": level}
    return {"watched": watched, "note": note}


def _readings(found: dict[str, Any]) -> dict[str, _Column]:
    """By the label of their signal."""

    def across(key: str, pick: Callable[[list[float]], float]) -> _Column:
        rows = ([v for v in row if v is not None] for row in zip(*found[key], strict=True))
        return [pick(row) if row else None for row in rows] or [None] * len(found["time_s"])

    charge_a, lowest_v = found["current_a"], across("cell_v", min)
    discharge_a = [amps and -amps for amps in charge_a]
    by_signal = {
        s.HIGHEST_CELL: across("cell_v", max),
        s.LOWEST_CELL: lowest_v,
        s.LOWEST_READING: lowest_v,
        s.PACK_VOLTAGE: across("cell_v", sum),
        s.SPREAD: across("cell_v", lambda row: max(row) - min(row)),
        s.CHARGE_CURRENT: charge_a,
        s.CHARGE_FET_CURRENT: charge_a,
        s.DISCHARGE_CURRENT: discharge_a,
        s.DISCHARGE_FET_CURRENT: discharge_a,
        s.HOTTEST: across("temperature_c", max),
        s.COLDEST: across("temperature_c", min),
        s.SOC: found["soc"],
    }
    return {signal.label: values for signal, values in by_signal.items()}


def capture_json(gzip_csv: bytes) -> dict[str, Any]:
    """`raised` has every fault that began meanwhile. What was not measured is null."""
    reader = csv.DictReader(gzip.decompress(gzip_csv).decode().splitlines())
    rows, header = list(reader), reader.fieldnames or ()

    def column(name: str) -> _Column:
        return [_number(row.get(name, "")) for row in rows]

    def numbered(name: Callable[[int], str]) -> list[_Column]:
        return [column(each) for each in takewhile(header.__contains__, map(name, count(1)))]

    return {
        "time_s": column(columns.TIME),
        "raised": [
            {"time_s": float(row[columns.TIME]), "text": row[columns.CAUSES]}
            for row in rows
            if row[columns.CAUSES]
        ],
        "current_a": column(columns.CURRENT),
        "soc": column("SOC / %"),
        "cell_v": numbered(columns.cell_voltage) or [column(columns.VOLTAGE)],
        "temperature_c": numbered(columns.temperature),
    }


def _number(text: str) -> float | None:
    return float(text) if text and math.isfinite(float(text)) else None
