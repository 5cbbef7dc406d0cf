"""What one pass over a log finds out, in constant memory."""

import math

from bms.lab.reader.layout import Layout
from bms.lab.reader.scan import Record
from bms.lab.reader.sign import SignEvidence

# A wait is a gap if it is longer than this, and ten times the wait before.
_GAP_S = 120.0
_LISTED_GAPS = 20


class Survey:
    def __init__(self, layout: Layout) -> None:
        self.rows = self.repeated_times = self.incomplete_rows = self.gap_count = 0
        self.first_s = self.last_s = 0.0
        # The start and the length of the first gaps.
        self.gaps: list[tuple[float, float]] = []
        self.lowest_v, self.highest_v = math.inf, -math.inf
        # The trapezoid integral of the current as written, and as the mode column signs it.
        self.net_ah = self.by_mode_ah = 0.0
        self.evidence = SignEvidence()
        self.cell_seen = [False] * len(layout.cells)
        self.sensor_seen = [False] * len(layout.temperatures)
        self._wait_s = math.inf
        self._first_v = 0.0
        self._last: Record | None = None

    @property
    def duration_s(self) -> float:
        return self.last_s - self.first_s

    def add(self, record: Record) -> None:
        self._follow_time(record.time_s)
        current_a, cells = record.current_a, len(self.cell_seen)
        cell_v = record.values[:cells]
        if not all(self.cell_seen):
            self.cell_seen = [
                seen or abs(v) > 0 for seen, v in zip(self.cell_seen, cell_v, strict=True)
            ]
        if not all(self.sensor_seen):
            pairs = zip(self.sensor_seen, record.values[cells:], strict=False)
            self.sensor_seen = [seen or not math.isnan(value) for seen, value in pairs]
        known_v = [
            volts
            for volts, seen in zip(cell_v, self.cell_seen, strict=True)
            if seen and math.isfinite(volts)
        ]
        complete = len(known_v) == sum(self.cell_seen)
        self.incomplete_rows += not (complete and math.isfinite(current_a))
        if known_v:
            self.lowest_v, self.highest_v = (
                min(self.lowest_v, *known_v),
                max(self.highest_v, *known_v),
            )
        if abs(current_a) < 1e9:
            mean_v = sum(known_v) / len(known_v) if known_v and complete else math.nan
            self.evidence.add(current_a, self._per_cell_v(mean_v), record.mode)
            self._count_charge(record)

    def _per_cell_v(self, volts: float) -> float:
        """A whole pack's voltage counts as that of its cells, by its first real reading."""
        if not self._first_v and volts > 0.5:
            self._first_v = volts
        return volts / max(round(self._first_v / 3.7), 1)

    def _count_charge(self, record: Record) -> None:
        if last := self._last:
            hours = (record.time_s - last.time_s) / 3600
            self.net_ah += (record.current_a + last.current_a) / 2 * hours
            self.by_mode_ah += (record.by_mode_a + last.by_mode_a) / 2 * hours
        self._last = record

    def _follow_time(self, time_s: float) -> None:
        self.rows += 1
        if self.rows == 1:
            self.first_s = self.last_s = time_s
            return
        wait_s = time_s - self.last_s
        self.repeated_times += wait_s == 0
        if wait_s > max(_GAP_S, 10 * self._wait_s):
            self.gap_count += 1
            if len(self.gaps) < _LISTED_GAPS:
                self.gaps.append((self.last_s, wait_s))
        self.last_s, self._wait_s = time_s, wait_s or self._wait_s
