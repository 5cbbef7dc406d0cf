"""Notices readings that stand still when they must have moved.

A quiet pack can read the same for hours, so sameness alone proves nothing.
"""

import numpy as np

from bms.settings.pack import Pack
from hal.front_end import Measurement

# Far more than one step of any converter.
_MUST_SHOW_V = 0.01
# On a flat curve, this share of the capacity must show.
_MOST_SOC = 0.05
# A charger that holds its voltage lets the current taper, but never this fast.
_STEP_WITHIN_S = 1.5
_HEATING_S = 120.0


class FrozenReadings:
    def __init__(self, pack: Pack) -> None:
        self._pack = pack
        self._step_a = _MUST_SHOW_V / (
            min(min(at.r0_mohm) for at in pack.cell.model.at) / 1000 / pack.parallel
        )
        self._first: Measurement | None = None
        self._first_v = b""
        self._last_s = self._last_a = self._moved_as = self._heated_s = 0.0
        self._needed_as: float | None = None
        self._frozen = False

    def update(self, now_s: float, measurement: Measurement, heating: bool) -> bool:
        first, current_a = self._first, measurement.current_a
        dt_s, step_a = now_s - self._last_s, abs(current_a - self._last_a)
        self._last_s, self._last_a = now_s, current_a
        cell_v = measurement.cell_v.tobytes()
        if not first or cell_v != self._first_v or measurement.temperature_c != first.temperature_c:
            self._first, self._first_v = measurement, cell_v
            self._moved_as, self._needed_as, self._frozen = 0.0, None, False
            self._heated_s = 0.0
            return False
        self._heated_s += dt_s * heating
        if self._heated_s > _HEATING_S or (step_a > self._step_a and dt_s <= _STEP_WITHIN_S):
            self._frozen = True
        tapering = 0 < current_a < 0.95 * first.current_a
        if abs(current_a) > self._pack.soc.rest_current_a and not tapering:
            self._moved_as += current_a * dt_s
            self._needed_as = self._needed_as or self._charge_that_shows_as(first)
            self._frozen |= abs(self._moved_as) > self._needed_as
        return self._frozen

    def _charge_that_shows_as(self, measurement: Measurement) -> float:
        ocv, volts = self._pack.cell.ocv, float(measurement.cell_v.max())
        around_v = [volts - _MUST_SHOW_V, volts + _MUST_SHOW_V]
        low, high = np.interp(around_v, ocv.voltage_v, ocv.soc_percent) / 100
        return min(max(float(high - low), 0.005), _MOST_SOC) * self._pack.capacity_ah * 3600
