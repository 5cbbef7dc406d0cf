"""Points of history as a log that `bms replay`, `report` and `diagnose` read."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TextIO

import numpy as np

from bms.storage import columns
from bms.storage import points as p

_GAP_S, _EDGE_S = 30.0, 0.001

# Starts a pass over the points, which come a little at a time.
Pieces = Callable[[], Iterator[p.Points]]


class _Point(NamedTuple):
    start_s: float
    end_s: float
    # The fields before the date, and those after it.
    means: str
    peaks: str


def write_log(file: TextIO, pieces: Pieces, events: Sequence[Mapping[str, Any]]) -> None:
    """Of a pack that was rebuilt, only the points with its last number of cells.

    Each event goes into the first measured row after it, or the last, with its own date.
    """
    cells, sensors = _shape(pieces)
    names = [columns.CURRENT, columns.VOLTAGE]
    names += map(columns.cell_voltage, range(1, cells * (cells > 1) + 1))
    names += [*(columns.temperature(n + 1) for n in sensors), "SOC / %", columns.STAGE]
    header = [columns.TIME, *names, columns.UNIX_TIME, *columns.PEAKS, columns.EVENTS]
    file.write(",".join(header) + "\n")
    unmeasured = _Point(0, 0, "," * (len(names) - 1), "," * (len(columns.PEAKS) - 1))
    waiting, first_s, last_s = deque(events), math.inf, -math.inf
    for unix_s, point, last in _rows(_points(pieces, cells, sensors)):
        # Runs overlap if the clock was set back between them, and a log's time must rise.
        if unix_s > last_s + _EDGE_S / 2:
            first_s, last_s, due = min(first_s, unix_s), unix_s, []
            while point and waiting and (last or waiting[0]["unix_s"] <= unix_s):
                due.append(waiting.popleft())
            _, _, means, peaks = point or unmeasured
            file.write(f"{unix_s - first_s:.3f},{means},{unix_s:.3f},{peaks},{_field(due)}\n")


def _field(events: list[Mapping[str, Any]]) -> str:
    """It starts with a date, so it is never a formula."""
    texts = (
        f"{event['unix_s']:.1f} {event['kind']} {event['cell'] or 0} "
        + event["text"].replace(columns.BETWEEN_CAUSES.strip(), "/")
        for event in events
    )
    text = " ".join(columns.BETWEEN_CAUSES.join(texts).split()).replace('"', '""')
    return f'"{text}"' if text else ""


def _cells_of(points: p.Points) -> p.Array:
    return np.asarray(np.isfinite(points.cell_v[:, p.MEAN]).sum(axis=1))


def _shape(pieces: Pieces) -> tuple[int, list[int]]:
    """The last number of cells, and the sensors that were ever read with that number."""
    cells, sensors = 0, dict[int, set[int]]()
    for points in pieces():
        counts, read = _cells_of(points), np.isfinite(points.temperature_c[:, p.MEAN])
        for count in set(counts.tolist()):
            seen = np.flatnonzero(read[counts == count].any(axis=0))
            sensors.setdefault(count, set()).update(seen.tolist())
        cells = int(counts[-1])
    return cells, sorted(sensors[cells])


def _points(pieces: Pieces, cells: int, sensors: list[int]) -> Iterator[_Point]:
    count = cells * (cells > 1)
    layout = "%.5f" + ",%.4f" * (1 + count) + ",%.2f" * len(sensors) + ",%.3f"
    for piece in pieces():
        points = piece.take(_cells_of(piece) == cells)
        if not len(points.unix_s):
            continue
        pack, celsius = points.pack[:, p.MEAN], points.temperature_c[:, p.MEAN]
        missing = max(max(sensors, default=-1) + 1 - celsius.shape[1], 0)
        celsius = np.pad(celsius, ((0, 0), (0, missing)), constant_values=np.nan)
        means = [pack[:, [p.CURRENT_A, p.PACK_V]], points.cell_v[:, p.MEAN, :count]]
        means += [celsius[:, sensors], pack[:, p.SOC]]
        peaks = [points.pack[:, [p.LOW, p.HIGH], p.CURRENT_A], *p.extremes(points.cell_v)]
        peaks += p.extremes(points.temperature_c)
        tables = points.unix_s, points.end_s, points.stage, *map(np.column_stack, (means, peaks))
        for start_s, end_s, stage, mean, peak in zip(*(t.tolist() for t in tables), strict=True):
            text = (layout % tuple(mean)).replace("nan", "") + f",{p.STAGES[int(stage)]}"
            extremes = "{:.3f},{:.3f},{:.4f},{:.4f},{:.2f},{:.2f}".format(*peak)
            yield _Point(start_s, end_s, text, extremes.replace("nan", ""))


def _rows(points: Iterator[_Point]) -> Iterator[tuple[float, _Point | None, bool]]:
    """Each point at its middle, and whether the row is the last.

    Empty rows bound a gap, so that no current is carried across it.
    """
    before = None
    for point in points:
        start_s, end_s = point.start_s, point.end_s
        if before is None:
            yield start_s, point, False
        elif start_s > before.end_s + max(_GAP_S, (end_s - start_s) / 2):
            yield before.end_s, before, False
            yield before.end_s + _EDGE_S, None, False
            yield start_s - _EDGE_S, None, False
            yield start_s, point, False
        yield (start_s + end_s) / 2, point, False
        before = point
    if before:
        yield before.end_s, before, True
