"""Counts the charge into each cell.

A cell of one of several strings is taken to carry an even share of the current. Its amp-hours
are multiplied by the number of strings, so that they compare with the pack's.
"""

import math

import numpy as np

from bms.estimation.current_offset import CurrentOffset
from bms.estimation.soc import Counted
from bms.settings.pack import Pack
from hal.front_end import BOTH_OPEN, Floats, Measurement

_BLEED_ERROR = 0.25
# Samples further apart than this may have missed a step in the current.
_DENSE_S = 2.0
# A longer wait, if it is also far longer than the one before, is a gap in the record.
_GAP_S = 120.0


class Counter:
    def __init__(self, pack: Pack, bleed_duty: float) -> None:
        self.net_ah = 0.0
        self.bled_ah = np.zeros(pack.cells)
        self.offset = CurrentOffset(pack.soc.current_offset_a)
        self._pack = pack
        self._bleed_a_per_v = bleed_duty / pack.balancing.bleed_ohm
        # The resistors of a board that nobody has described may be anything.
        described = pack.balancing.model_fields_set & {"bleed_ohm", "transfer_a"}
        self._bleed_error = _BLEED_ERROR if described else 1.0
        self._most_a = max(pack.limits.charge_max_a, pack.limits.discharge_max_a)
        self._last_s = self._last_a = 0.0
        self._last_dt_s = math.inf

    def start(self, now_s: float, measurement: Measurement) -> None:
        self._last_s, self._last_a = now_s, measurement.current_a

    def count(self, now_s: float, measurement: Measurement, capacity_ah: Floats) -> Counted:
        dt_s, current_a, settings = now_s - self._last_s, measurement.current_a, self._pack.soc
        isolated = settings.learn_offset and measurement.switches == BOTH_OPEN
        self.offset.update(now_s, dt_s, current_a, isolated)
        hours = dt_s / 3600
        moved_ah: Floats | float = ((self._last_a + current_a) / 2 - self.offset.offset_a) * hours
        self.net_ah += float(moved_ah)
        gap = dt_s > max(_GAP_S, 5 * self._last_dt_s)
        unseen_a = self._most_a if gap else abs(current_a - self._last_a) / 2 * (dt_s > _DENSE_S)
        unseen_ah: Floats | float = unseen_a * hours
        if measurement.balancing:
            bled_ah = self._drain_a(measurement) * (hours * self._pack.strings)
            self.bled_ah = self.bled_ah + bled_ah
            moved_ah, unseen_ah = moved_ah - bled_ah, unseen_ah + self._bleed_error * abs(bled_ah)
        self._last_s, self._last_a, self._last_dt_s = now_s, current_a, dt_s
        at_rest = not gap and abs(current_a - self.offset.offset_a) < settings.rest_current_a
        return Counted(dt_s, moved_ah / capacity_ah, unseen_ah / self._pack.capacity_ah, at_rest)

    def skip(self, seconds: float) -> Counted:
        """Nothing was measured for this long."""
        self._last_s += seconds
        unseen = self._most_a * seconds / 3600 / self._pack.capacity_ah
        return Counted(seconds, np.zeros(self._pack.cells), unseen, at_rest=False)

    def _drain_a(self, measurement: Measurement) -> Floats:
        """What balancing takes from each cell. A receiver's is negative."""
        settings, drain_a = self._pack.balancing, np.zeros(self._pack.cells)
        for cell in measurement.balancing.bleeding:
            drain_a[cell] = measurement.cell_v[cell] * self._bleed_a_per_v
        for donor, receiver in measurement.balancing.transfers:
            drain_a[donor] += settings.transfer_a
            drain_a[receiver] -= settings.transfer_a * settings.transfer_efficiency
        return drain_a
