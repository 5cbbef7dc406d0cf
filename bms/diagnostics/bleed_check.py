"""Compares how far each cell fell during a rest with how much it was meant to bleed.

A resistor drains a cell steadily. Hysteresis, relaxation and a change of temperature move it only
once, so a verdict needs the same from two stretches in a row.
"""

from statistics import median
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bms.safety import signals as s
from bms.safety.signals import Reading, Readings
from bms.settings.pack import Pack
from bms.timer import Timer
from hal.front_end import Floats, Measurement

_Flags = NDArray[np.bool_]
_SETTLE_S = 600.0
# A stretch lasts until a resistor that is always on would have taken this share of a cell.
_STRETCH_SOC = 0.015
# Where that moves the voltage by less, as on LFP's plateau or beside the noise, it says nothing.
_VISIBLE_V, _NOISES = 0.006, 3
# With its error and the hysteresis, a reading may put a cell this far off its place on the curve.
_OFF_V = np.linspace(-0.04, 0.04, 9)[:, None]
# Sound cells differ in capacity, leakage and curve, so they part by up to this much of their fall.
_UNEVEN = 0.5
# Below this SOC no curve is good enough to tell a resistor from self-discharge.
_NEAR_EMPTY = 0.08


class _Stretch(NamedTuple):
    visible: _Flags
    stuck: _Flags
    tried: _Flags
    idle: _Flags


class BleedCheck:
    """A verdict stands until the next one, or until a person clears it."""

    def __init__(self, pack: Pack, bleed_duty: float, stuck: int | None = None) -> None:
        self._pack = pack
        # Transfers, and the current between parallel strings, move cells that are not bled.
        self._on = pack.checks.bleeding and not pack.balancing.active and pack.strings == 1
        self._duty = bleed_duty
        self._curve = np.array(pack.cell.ocv.soc_percent) / 100, np.array(pack.cell.ocv.voltage_v)
        self._soc_per_vs = 1 / pack.balancing.bleed_ohm / 3600 / pack.capacity_ah
        self._resting = Timer()
        self._paused = Timer()
        self._last_s = self._since_s = self._moved = 0.0
        self._previous_v: Floats | None = None
        self._bled = np.zeros(pack.cells)
        self.clear()
        if self._on and stuck in range(pack.cells):
            self.readings[s.BLEED_STUCK] = Reading(1.0, stuck)

    def clear(self) -> None:
        self.readings: Readings = {s.BLEED_STUCK: s.CLEAR, s.BLEED_INEFFECTIVE: s.CLEAR}
        self._first_v: Floats | None = None
        self._before: _Stretch | None = None

    def update(self, now_s: float, measurement: Measurement) -> None:
        if not self._on:
            return
        dt_s, self._last_s = now_s - self._last_s, now_s
        cell_v, previous_v = measurement.cell_v, self._previous_v
        self._previous_v = cell_v
        at_rest = abs(measurement.current_a) < self._pack.soc.rest_current_a
        paused = self._paused.held(not measurement.balancing, now_s, 1.0)
        if not self._resting.held(at_rest, now_s, _SETTLE_S):
            self._first_v = self._before = None
            return
        self._moved += measurement.current_a * dt_s / 3600 / self._pack.capacity_ah
        for cell in measurement.balancing.bleeding:
            self._bled[cell] += cell_v[cell] * self._duty * self._soc_per_vs * dt_s
        always_on = float(cell_v[0]) * self._soc_per_vs * (now_s - self._since_s)
        if (
            (self._first_v is None or always_on >= _STRETCH_SOC)
            and paused
            and previous_v is not None
        ):
            if self._first_v is not None:
                noise_v = float(np.abs(cell_v - previous_v).max())
                self._judge(self._stretch(self._first_v, cell_v, always_on, noise_v))
            self._first_v, self._since_s, self._moved = cell_v, now_s, 0.0
            self._bled[:] = 0.0

    def _stretch(
        self, first_v: Floats, last_v: Floats, always_on: float, noise_v: float
    ) -> _Stretch:
        soc, ocv_v = self._curve
        first, last = np.interp(first_v, ocv_v, soc), np.interp(last_v, ocv_v, soc)
        least_v = _VISIBLE_V + _NOISES * noise_v
        visible = self._fall_v(first, always_on) > least_v
        # What all cells have in common is the pack's own drift, under a standing load too.
        surplus = last - first + self._bled
        common = median(surplus.tolist())
        surplus -= common
        uneven = _UNEVEN * max(abs(common), abs(self._moved))
        # A cell that is meant to bleed says nothing of a resistor that will not stop.
        fall_v = first_v - last_v - max(median((first_v - last_v).tolist()), 0.0)
        fell = (fall_v > least_v / 2) & (self._bled < always_on / 10)
        stuck = fell & (last > _NEAR_EMPTY) & (surplus < -always_on / 2 - uneven)
        # A cell that does not fall may only lie on a flatter part than it reads.
        flattest_v = self._fall_v(np.interp(first_v + _OFF_V, ocv_v, soc), always_on).min(axis=0)
        tried = (flattest_v > least_v) & (self._bled > always_on / 4) & (first < 1)
        idle = surplus > 0.75 * self._bled + uneven
        return _Stretch(visible, visible & stuck, tried, tried & idle)

    def _fall_v(self, soc: Floats, taken: float) -> Floats:
        fall_v: Floats = np.interp(soc, *self._curve) - np.interp(soc - taken, *self._curve)
        return fall_v

    def _judge(self, now: _Stretch) -> None:
        before, self._before = self._before, now
        if before is None:
            return
        stuck = before.stuck & now.stuck
        if now.visible.all() or stuck.any():
            self.readings[s.BLEED_STUCK] = _first(stuck)
        if (before.tried & now.tried).any():
            self.readings[s.BLEED_INEFFECTIVE] = _first(before.idle & now.idle)


def _first(cells: _Flags) -> Reading:
    return Reading(1.0, int(cells.argmax())) if cells.any() else s.CLEAR
