"""The stored history, as the page's charts want it."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from bms.errors import InputError
from bms.links.plain import plain_event
from bms.storage import database
from bms.storage import points as p
from bms.storage.history import MOST_DAYS, read_days, read_points

_MOST_POINTS, _MOST_EVENTS, _USUAL_DAYS = 1500, 500, 30
_STEPS_S = (20, 40, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200)
_DAY_S, _LATEST_S = 86_400, 1e11
# A cell this far from the middle one, as with a loose wire, must not set a chart's scale.
_WILD_V = 0.25


def days(path: Path | None, given: Mapping[str, str], unix_s: float) -> dict[str, Any]:
    return {"days": read_days(path, _days(given), unix_s)}


def period(path: Path | None, given: Mapping[str, str]) -> dict[str, Any]:
    (from_s, to_s), only = _range(given), given.get("events", "all")
    if only not in database.EVENT_FILTERS:
        raise InputError(f"Give events as one of {', '.join(database.EVENT_FILTERS)}.")
    events, count = (
        database.read_events_between(path, from_s, to_s, _MOST_EVENTS, only) if path else ([], 0)
    )
    listed = {"events": list(map(plain_event, events)), "events_cut": count - len(events)}
    return chart(path, from_s, to_s) | listed


def chart(path: Path | None, from_s: float, to_s: float) -> dict[str, Any]:
    """Columns of equal length, with a row of nulls wherever nothing was measured."""
    least_s = (to_s - from_s) / _MOST_POINTS
    step_s = next((s for s in _STEPS_S if s >= least_s), math.ceil(least_s / _DAY_S) * _DAY_S)
    stored, stored_step_s = read_points(path, from_s, to_s, step_s)
    step_s = max(step_s, stored_step_s)
    starts = p.starts_of(stored.unix_s // step_s)
    points = p.merge(stored, starts)
    unix_s = points.unix_s // step_s * step_s
    missing_s = points.unix_s[1:] - stored.end_s[starts[1:] - 1]
    gaps = 1 + np.flatnonzero((np.diff(unix_s) > step_s) & (missing_s > step_s / 2))

    def column(values: p.Array, digits: int) -> list[Any]:
        return p.listed(np.insert(values.astype(float), gaps, np.nan, axis=0).T, digits)

    cell_min_v, cell_max_v = p.extremes(points.cell_v)
    temperature_min_c, temperature_max_c = p.extremes(points.temperature_c)
    return {
        "unix_s": np.insert(unix_s, gaps, unix_s[gaps - 1] + step_s).astype(int).tolist(),
        "step_s": step_s,
        "soc": column(points.pack[:, p.MEAN, p.SOC], 2),
        "current_a": column(points.pack[:, p.MEAN, p.CURRENT_A], 3),
        "current_min_a": column(points.pack[:, p.LOW, p.CURRENT_A], 3),
        "current_max_a": column(points.pack[:, p.HIGH, p.CURRENT_A], 3),
        "pack_v": column(points.pack[:, p.MEAN, p.PACK_V], 3),
        "cell_min_v": column(cell_min_v, 4),
        "cell_max_v": column(cell_max_v, 4),
        "cell_v": column(points.cell_v[:, p.MEAN], 4),
        "temperature_min_c": column(temperature_min_c, 2),
        "temperature_max_c": column(temperature_max_c, 2),
        "stage": [None if n is None else p.STAGES[int(n)].value for n in column(points.stage, 0)],
        "wild": [bool(wild) for wild in column(_is_wild(points.cell_v), 0)],
    }


def _is_wild(cell_v: p.Array) -> p.Array:
    wild = np.zeros(len(cell_v), bool)
    for extreme in (p.LOW, p.HIGH) if cell_v.shape[2] else ():
        ranked_v = np.sort(cell_v[:, extreme], axis=1)
        middle = np.isfinite(ranked_v).sum(axis=1, keepdims=True) // 2
        wild |= (abs(ranked_v - np.take_along_axis(ranked_v, middle, 1)) > _WILD_V).any(axis=1)
    return wild


def _range(given: Mapping[str, str]) -> tuple[float, float]:
    try:
        from_s, to_s = float(given["from"]), float(given["to"])
    except (KeyError, ValueError):
        from_s = to_s = math.nan
    if not -_LATEST_S <= from_s < to_s <= _LATEST_S:
        raise InputError("Give from and to in seconds since 1970, with from before to.")
    return from_s, to_s


def _days(given: Mapping[str, str]) -> int:
    try:
        count = int(given.get("days", _USUAL_DAYS))
    except ValueError:
        count = 0
    if not 1 <= count <= MOST_DAYS:
        raise InputError(f"Give days as a whole number from 1 to {MOST_DAYS}.")
    return count
