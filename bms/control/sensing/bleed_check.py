"""Compares how far each cell fell during a rest with how much it was meant to bleed."""

from statistics import median

import numpy as np
from numpy.typing import NDArray

from bms.control.sensing import signals as s
from bms.control.sensing.signals import Reading, Readings
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

_SETTLE_S = 600.0
# A window lasts until a resistor that is always on would have taken this share of a cell.
_WINDOW_SOC = 0.03
# Where that moves the voltage by less, as on LFP's plateau, there is no verdict.
_VISIBLE_V = 0.012


class BleedCheck:
    """A verdict stands until the next one, or until a person clears it."""

    def __init__(self, pack: Pack, bleed_duty: float) -> None:
        self._pack = pack
        # Transfers, and the current between parallel strings, move cells that are not bled.
        self._on = pack.checks.bleeding and not pack.balancing.active and pack.strings == 1
        self._duty = bleed_duty
        self._curve = np.array(pack.cell.ocv.soc_percent) / 100, np.array(pack.cell.ocv.voltage_v)
        self._soc_per_vs = 1 / pack.balancing.bleed_ohm / 3600 / pack.capacity_ah
        self._resting = Timer()
        self._paused = Timer()
        self._last_s = self._since_s = 0.0
        self._previous_v: Floats | None = None
        self._first_v: Floats | None = None
        self._bled = np.zeros(pack.cells)
        self.clear()

    def clear(self) -> None:
        self.readings: Readings = {s.BLEED_STUCK: s.CLEAR, s.BLEED_IDLE: s.CLEAR}

    def update(self, now_s: float, measurement: Measurement) -> None:
        if not self._on:
            return
        dt_s, self._last_s = now_s - self._last_s, now_s
        cell_v, previous_v, self._previous_v = (
            measurement.cell_v,
            self._previous_v,
            measurement.cell_v,
        )
        at_rest = abs(measurement.current_a) < self._pack.soc.rest_current_a
        paused = self._paused.held(not measurement.balancing, now_s, 1.0)
        if not self._resting.held(at_rest, now_s, _SETTLE_S):
            self._first_v = None
            return
        for cell in measurement.balancing.bleeding:
            self._bled[cell] += cell_v[cell] * self._duty * self._soc_per_vs * dt_s
        always_on = float(cell_v[0]) * self._soc_per_vs * (now_s - self._since_s)
        due = self._first_v is None or always_on >= _WINDOW_SOC
        if due and paused and previous_v is not None and np.abs(cell_v - previous_v).max() < 0.005:
            if self._first_v is not None:
                self._judge(self._first_v, cell_v, always_on)
            self._first_v, self._since_s = cell_v, now_s
            self._bled[:] = 0.0

    def _judge(self, first_v: Floats, last_v: Floats, always_on: float) -> None:
        soc, ocv_v = self._curve
        first, last = np.interp(first_v, ocv_v, soc), np.interp(last_v, ocv_v, soc)
        visible = first_v - np.interp(first - always_on, soc, ocv_v) > _VISIBLE_V
        # What all cells have in common is the pack's own drift.
        surplus = last - first + self._bled
        surplus -= median(surplus.tolist())
        stuck = visible & (surplus < -always_on / 2)
        tried = visible & (self._bled > always_on / 4)
        idle = tried & (surplus > 0.75 * self._bled)
        if visible.all() or stuck.any():
            self.readings[s.BLEED_STUCK] = _first(stuck)
        if tried.any():
            self.readings[s.BLEED_IDLE] = _first(idle)


def _first(cells: NDArray[np.bool_]) -> Reading:
    return Reading(1.0, int(cells.argmax())) if cells.any() else s.CLEAR
