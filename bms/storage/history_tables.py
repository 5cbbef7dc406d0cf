"""The history's tables: a tier for each resolution, each made from a finer one.

A row's key is its run and its second in that run, so its date follows a jump of the clock as an
event's does. The oldest rows go when a tier has filled its space, and never because of a date.
"""

import math
import sqlite3
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bms.storage import days
from bms.storage import points as p


class Tier(NamedTuple):
    table: str
    step_s: int
    most_bytes: int


FINE = Tier("history_20s", 20, 16_000_000)
MEDIUM = Tier("history_5min", 300, 30_000_000)
COARSE = Tier("history_1h", 3600, 40_000_000)
DAYS = Tier("history_days", 86_400, 5_000_000)
TIERS = (FINE, MEDIUM, COARSE, DAYS)
# `last` is the key of the last fine row that went into this one. `filled` counts the bytes that
# the tier has ever taken, up to and with this row.
SCHEMA = [
    f"CREATE TABLE {tier.table} (key INTEGER PRIMARY KEY, last INTEGER NOT NULL, "
    "filled INTEGER NOT NULL, point BLOB NOT NULL)"
    for tier in TIERS
]
_RUN = 2**32
_PIECE_S = 6 * 3600
_NO_KEY, _LAST_KEY = -1, 2**63 - 1
_PAGE_BYTES, _ROW_BYTES = 4096, 32


def add(db: sqlite3.Connection, run: int, points: Sequence[tuple[int, bytes]]) -> None:
    for second, blob in points:
        _append(db, FINE, run * _RUN + second, run * _RUN + second, blob)
    if points and _roll_up(db, FINE, MEDIUM) and _roll_up(db, MEDIUM, COARSE):
        _roll_up(db, MEDIUM, DAYS)
        # Only once an hour, since it writes pages of its own.
        for tier in TIERS:
            _prune(db, tier)


def forget_runs(db: sqlite3.Connection) -> None:
    """Those that date nothing any more."""
    unused = "".join(
        f" AND NOT EXISTS (SELECT 1 FROM {tier.table} "
        f"WHERE key >= runs.id * {_RUN} AND key < (runs.id + 1) * {_RUN})"
        for tier in TIERS
    )
    db.execute(f"DELETE FROM runs WHERE id < (SELECT run FROM events ORDER BY id LIMIT 1){unused}")


def select(db: sqlite3.Connection, from_s: float, to_s: float, step_s: int) -> tuple[p.Points, int]:
    """In the order of their dates, and the step of the coarsest tier among them.

    No tier finer than `step_s` needs is read, but for what has not been rolled up yet.
    """
    parts, coarsest_s, after = [], FINE.step_s, _NO_KEY
    for tier, finer in ((COARSE, MEDIUM), (MEDIUM, FINE), (FINE, None)):
        until = _LAST_KEY
        if finer:
            until = _covered(db, tier, _first(db, finer) if tier.step_s > step_s else _LAST_KEY)
        part = _dated(db, tier, after, until, from_s - COARSE.step_s, to_s)
        part = part.take(part.end_s > from_s)
        if len(part.unix_s):
            parts.append(part)
            coarsest_s = max(coarsest_s, tier.step_s)
        after = max(after, until)
    return _by_date(p.join(parts)), coarsest_s


def pieces(db: sqlite3.Connection, from_s: float) -> Iterator[p.Points]:
    """All from this date on, as fine as it is stored, a little at a time."""
    begun_s = -math.inf
    while (next_s := _next_date(db, from_s)) is not None:
        to_s = next_s + _PIECE_S
        points = select(db, from_s, to_s, 0)[0]
        points = points.take((begun_s <= points.unix_s) & (points.unix_s < to_s))
        if len(points.unix_s):
            yield points
        begun_s = from_s = to_s


def _next_date(db: sqlite3.Connection, from_s: float) -> float | None:
    """When the first row from this date on begins."""
    keys = f"BETWEEN runs.id * {_RUN} + max(? - started_unix_s, 0) AND (runs.id + 1) * {_RUN} - 1"
    found = []
    for tier in (FINE, MEDIUM, COARSE):
        first = f"SELECT min(key) FROM {tier.table} WHERE key {keys}"
        query = f"SELECT min(started_unix_s + ({first}) % {_RUN}) FROM runs"
        found.append(db.execute(query, (from_s - 0.001,)).fetchone()[0])
    return min((date_s for date_s in found if date_s is not None), default=None)


def select_days(db: sqlite3.Connection, from_s: float) -> p.Points:
    """One point for each date, with the day that is not over yet."""
    recent = p.join(
        [
            _dated(db, MEDIUM, _covered(db, DAYS), _LAST_KEY, from_s, math.inf),
            _dated(db, FINE, _covered(db, MEDIUM), _LAST_KEY, from_s, math.inf),
        ]
    )
    recent = days.merge_days(recent, p.starts_of(days.dates(recent.unix_s)))
    # A clock that was set back gives a date twice.
    each = _by_date(p.join([_dated(db, DAYS, _NO_KEY, _LAST_KEY, from_s, math.inf), recent]))
    return p.merge(each, p.starts_of(days.dates(each.unix_s)))


def _append(db: sqlite3.Connection, tier: Tier, key: int, last: int, blob: bytes) -> None:
    before = f"SELECT filled FROM {tier.table} WHERE key < :key ORDER BY key DESC LIMIT 1"
    db.execute(
        f"INSERT INTO {tier.table} VALUES (:key, :last, ifnull(({before}), 0) + :size, :blob) "
        "ON CONFLICT (key) DO UPDATE SET point = :blob",
        {"key": key, "last": last, "size": _footprint(blob), "blob": blob},
    )


def _footprint(blob: bytes) -> int:
    """With its share of the room that whole rows leave unused in a page."""
    size = len(blob) + _ROW_BYTES
    if size > _PAGE_BYTES // 2:
        return _PAGE_BYTES * math.ceil(size / _PAGE_BYTES)
    return _PAGE_BYTES // (_PAGE_BYTES // size)


def _roll_up(db: sqlite3.Connection, source: Tier, tier: Tier) -> bool:
    """Merges each step of `source` that a later one has followed. Returns whether there was one.

    It works from what is stored, so a step that a restart interrupts still becomes one row.
    """
    rows = db.execute(
        f"SELECT key, last, started_unix_s + key % {_RUN}, point FROM {source.table} "
        f"CROSS JOIN runs ON runs.id = key / {_RUN} WHERE key > ? ORDER BY key",
        (_covered(db, tier),),
    ).fetchall()
    unix_s = np.array([row[2] for row in rows])
    starts = p.starts_of(days.dates(unix_s) if tier is DAYS else unix_s // tier.step_s)
    # A host that never learns the date may live through the same hour at every boot.
    again = 1 + np.flatnonzero(np.diff(unix_s) <= 0)
    # np.union1d would load numpy.ma, for over 1 MB.
    starts = np.array(sorted({*starts, *again}), int)
    if len(starts) < 2:
        return False
    finished = _decode([row[2:] for row in rows[: starts[-1]]])
    merged = (days.merge_days if tier is DAYS else p.merge)(finished, starts[:-1])
    for start, end, blob in zip(starts[:-1], starts[1:], p.encode(merged), strict=True):
        _append(db, tier, rows[start][0], rows[end - 1][1], blob)
    return True


def _prune(db: sqlite3.Connection, tier: Tier) -> None:
    filled = f"SELECT filled FROM {tier.table} ORDER BY key DESC LIMIT 1"
    kept = f"SELECT key FROM {tier.table} WHERE filled > ({filled}) - ? ORDER BY key LIMIT 1"
    db.execute(f"DELETE FROM {tier.table} WHERE key < ({kept})", (tier.most_bytes,))


def _first(db: sqlite3.Connection, tier: Tier) -> int:
    row = db.execute(f"SELECT key FROM {tier.table} ORDER BY key LIMIT 1").fetchone()
    return int(row[0]) if row else _LAST_KEY


def _covered(db: sqlite3.Connection, tier: Tier, before: int = _LAST_KEY) -> int:
    """How far the rows that begin before this key reach."""
    query = f"SELECT last FROM {tier.table} WHERE key < ? ORDER BY key DESC LIMIT 1"
    row = db.execute(query, (before,)).fetchone()
    return int(row[0]) if row else _NO_KEY


def _dated(
    db: sqlite3.Connection, tier: Tier, after: int, until: int, from_s: float, to_s: float
) -> p.Points:
    """The rows between two keys that begin between two dates."""
    lowest = f"runs.id * {_RUN} + max(:from_s - started_unix_s, 0)"
    highest = f"runs.id * {_RUN} + min(:to_s - started_unix_s, {_RUN - 1})"
    cursor = db.execute(
        f"SELECT started_unix_s + key % {_RUN}, point FROM runs CROSS JOIN {tier.table} "
        f"ON key BETWEEN max({lowest}, :after + 1) AND min({highest}, :until) "
        "ORDER BY runs.id, key",
        {"after": min(after, _LAST_KEY - 1), "until": until, "from_s": from_s, "to_s": to_s},
    )
    return _decode(cursor.fetchall())


def _decode(rows: Sequence[tuple[float, bytes]]) -> p.Points:
    try:
        return p.decode(rows)
    except (ValueError, TypeError):
        raise sqlite3.DatabaseError("its history is garbled") from None


def _by_date(points: p.Points) -> p.Points:
    return points.take(np.argsort(points.unix_s, kind="stable"))
