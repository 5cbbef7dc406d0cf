"""Reads the stored history, on any thread, whether or not a BMS is running."""

import math
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from time import mktime
from typing import Any

from bms.errors import InputError
from bms.storage import database, history_tables
from bms.storage import points as p
from bms.storage.days import days_json
from bms.storage.history_log import Pieces, write_log
from bms.storage.output_file import whole_file

MOST_DAYS = 36_500


def read_points(
    path: Path | None, from_s: float, to_s: float = math.inf, step_s: int = 0
) -> tuple[p.Points, int]:
    """As fine as is stored, or as `step_s` needs; and the coarsest step among them."""
    with _tables(path) as db:
        return history_tables.select(db, from_s, to_s, step_s) if db else (p.join([]), step_s)


@contextmanager
def reading_pieces(path: Path, from_s: float) -> Iterator[Pieces]:
    """Every pass over them sees the same points."""
    with _tables(path) as db:
        yield lambda: history_tables.pieces(db, from_s) if db else iter(())


def read_days(path: Path | None, count: int, now_unix_s: float) -> list[dict[str, Any]]:
    """Of today and the days before it, those that have anything. Oldest first."""
    first = date.fromtimestamp(now_unix_s) - timedelta(count - 1)
    with _tables(path) as db:
        return days_json(history_tables.select_days(db, mktime(first.timetuple()))) if db else []


def points_json(points: p.Points) -> list[dict[str, Any]]:
    """The means of each point, and its extremes."""
    cell_min_v, cell_max_v = p.extremes(points.cell_v)
    columns = {
        "unix_s": p.listed(points.unix_s, 1),
        "duration_s": p.listed(points.sums[:, p.SECONDS], 2),
        "soc": p.listed(points.pack[:, p.MEAN, p.SOC], 2),
        "pack_v": p.listed(points.pack[:, p.MEAN, p.PACK_V], 3),
        "current_a": p.listed(points.pack[:, p.MEAN, p.CURRENT_A], 3),
        "current_min_a": p.listed(points.pack[:, p.LOW, p.CURRENT_A], 3),
        "current_max_a": p.listed(points.pack[:, p.HIGH, p.CURRENT_A], 3),
        "cell_v": p.listed(points.cell_v[:, p.MEAN], 4),
        "cell_min_v": p.listed(cell_min_v, 4),
        "cell_max_v": p.listed(cell_max_v, 4),
        "temperature_c": p.listed(points.temperature_c[:, p.MEAN], 2),
        "stage": [p.STAGES[int(n)].value for n in points.stage.tolist()],
    }
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def export_log(pieces: Pieces, events: Sequence[Mapping[str, Any]], out: Path) -> None:
    if next(pieces(), None) is None:
        raise InputError(f"Nothing is stored for those days, so {out} is not written.")
    with whole_file(out) as file:
        write_log(file, pieces, events)


@contextmanager
def _tables(path: Path | None) -> Iterator[sqlite3.Connection | None]:
    if path is None:
        yield None
        return
    with database.reading(path) as db:
        if db:
            # All tiers as they were at one moment.
            db.execute("BEGIN")
        yield db if db and database.has_history(db) else None
