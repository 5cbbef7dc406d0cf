"""Turns snapshots into the finest points of history."""

import math
from collections import deque

import numpy as np

from bms.control.snapshot import Snapshot
from bms.control.tasks import CYCLE_S
from bms.estimation.totals import Totals
from bms.settings.pack import Pack
from bms.storage import points as p
from bms.storage.history_tables import FINE
from hal.front_end import Measurement

# What is held in memory while the disk refuses it: six hours.
_MOST_UNSAVED = 1080
# A home's pack never rests wholly, so a current that would take 30 hours counts as none.
_REST_C_RATE, _REST_AFTER_S = 1 / 30, 1800.0
_TOP_SOC, _TOP_WITHIN_V = 0.98, 0.02


class Sampler:
    """A measurement stands for the time since the cycle before. An invalid one leaves a gap."""

    def __init__(self, pack: Pack) -> None:
        self.pack = pack
        self._mohm = 1000 * pack.reference_ohm * pack.strings
        self._closed: deque[tuple[int, bytes]] = deque(maxlen=_MOST_UNSAVED)
        self._open: list[tuple[float, Snapshot, Measurement]] = []
        self._start_s = self._last_s = -math.inf
        self._loaded_s = 0.0
        # As they were when the open point began.
        self._totals: Totals | None = None

    def add(self, snapshot: Snapshot) -> None:
        now_s, measurement = snapshot.time_s, snapshot.measurement
        if self._totals is None:
            self._totals, self._last_s, self._loaded_s = snapshot.totals, now_s - CYCLE_S, now_s
        if measurement and snapshot.valid and now_s > self._last_s:
            if not self._open:
                self._start_s = self._last_s
            self._open.append((now_s - self._last_s, snapshot, measurement))
            if abs(measurement.current_a) > _REST_C_RATE * self.pack.capacity_ah:
                self._loaded_s = now_s
        self._last_s = now_s
        if self._open and now_s - self._start_s > FINE.step_s - CYCLE_S / 2:
            self._closed.append(self._point())
            self._totals, self._open = self._open[-1][1].totals, []

    def unsaved(self) -> list[tuple[int, bytes]]:
        """Each with the second of the run at which it begins. The last may come again, fuller."""
        return [*self._closed, self._point()] if self._open else [*self._closed]

    def saved(self) -> None:
        self._closed.clear()

    def _point(self) -> tuple[int, bytes]:
        seconds, snapshots, measurements = zip(*self._open, strict=True)
        last, before = snapshots[-1], self._totals or Totals()
        weights, total_s = np.array(seconds), sum(seconds)
        sums = (
            total_s,
            last.totals.charged_wh - before.charged_wh,
            last.totals.discharged_wh - before.discharged_wh,
            sum(each_s for each_s, snapshot, _ in self._open if snapshot.balancing.drained),
            total_s * (last.time_s - self._loaded_s >= _REST_AFTER_S),
            total_s * self._at_the_top(last, measurements[-1]),
        )
        whole = [
            (100 * snapshot.soc.value if snapshot.soc else math.nan, m.current_a, m.pack_v)
            for _, snapshot, m in self._open
        ]
        fields = (
            self._start_s,
            p.STAGES.index(last.charging.stage),
            sums,
            _summary(np.array(whole), weights),
            _summary(np.array([m.cell_v for m in measurements]), weights),
            _summary(np.array([m.temperature_c for m in measurements]), weights),
            (last.health.capacity_ah / self.pack.strings, self._mohm * last.health.resistance),
        )
        (blob,) = p.encode(p.Points(*(np.array([field]) for field in fields)))
        return max(round(self._start_s), 0), blob

    def _at_the_top(self, snapshot: Snapshot, measurement: Measurement) -> bool:
        pack = self.pack
        full = bool(snapshot.soc and snapshot.soc.value >= _TOP_SOC)
        high = float(measurement.cell_v.max()) >= pack.absorption_v - _TOP_WITHIN_V
        return (full or high) and measurement.current_a > -_REST_C_RATE * pack.capacity_ah


def _summary(readings: p.Array, seconds: p.Array) -> p.Array:
    """The mean and the extremes of each column. A broken thermistor reads infinity."""
    known = np.isfinite(readings)
    known_s = seconds @ known
    mean = seconds @ np.where(known, readings, 0) / np.where(known_s > 0, known_s, np.nan)
    readings = np.where(known, readings, np.nan)
    return np.array([mean, np.fmin.reduce(readings), np.fmax.reduce(readings)])
