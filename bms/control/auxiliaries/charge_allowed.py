"""The line that tells an alternator or a charger to stop before the charge FET opens on it."""

import math

from bms.fault_names import Name
from bms.safety import Protection
from bms.safety import signals as s
from bms.safety.signals import Readings
from bms.settings.pack import Pack
from bms.timer import Timer

# The chip's own trip starts no trip time in the BMS, so the line falls this far below it.
_BEFORE_TRIP_V = 0.015
_HOLD_OFF_S, _BLIND_S = 30.0, 0.5


class ChargeAllowed:
    def __init__(self, pack: Pack) -> None:
        self.full_v = pack.charge.cell_v
        self._warned_s, self._blind = -math.inf, Timer()
        self.programmed(pack.limits.cell_max_v)

    def programmed(self, cell_max_v: float) -> None:
        self._trip_v = cell_max_v

    def update(
        self,
        now_s: float,
        readings: Readings,
        protection: Protection,
        permitted: bool,
        hurried: bool,
    ) -> bool:
        """`hurried` says that the charger gives far more than the limit."""
        highest_v = max(self._trip_v - _BEFORE_TRIP_V, (self.full_v + self._trip_v) / 2)
        high = readings.get(s.HIGHEST_CELL, s.CLEAR).value > highest_v
        pending = set(protection.pending("charge"))
        # One corrupt sample is no reason to stop a charger.
        blind = self._blind.held(Name.MEASUREMENT_TIMEOUT in pending, now_s, _BLIND_S)
        if high or hurried or blind or pending - {Name.MEASUREMENT_TIMEOUT}:
            self._warned_s = now_s
        return permitted and now_s >= self._warned_s + _HOLD_OFF_S
