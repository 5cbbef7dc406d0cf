"""Counts the charge into each cell.

A cell of one of several strings is taken to carry an even share of the current. Its amp-hours
are multiplied by the number of strings, so that they compare with the pack's.
"""

import math

import numpy as np

from bms.estimation.current_offset import CurrentOffset, Offset
from bms.estimation.soc import Counted
from bms.settings.pack import Pack
from hal.front_end import BOTH_OPEN, Floats, Measurement

_BLEED_ERROR = _HOST_ERROR = 0.25
# Samples further apart than this may have missed a step in the current.
_DENSE_S = 2.0
# In a longer wait, if it is also far longer than the one before, anything may have happened.
_GAP_S = 120.0


class Counter:
    def __init__(self, pack: Pack, bleed_duty: float, offset: Offset | None = None) -> None:
        # Through the shunt, and what the host has drawn beside it.
        self.net_ah = self.host_ah = 0.0
        self.bled_ah = np.zeros(pack.cells)
        self.offset = CurrentOffset(pack, offset)
        self._pack = pack
        self._bleed_a_per_v = bleed_duty / pack.balancing.bleed_ohm
        # The resistors of a board that nobody has described may be anything.
        described = pack.balancing.model_fields_set & {"bleed_ohm", "transfer_a"}
        self._bleed_error = _BLEED_ERROR if described else 1.0
        self._most_a = max(pack.limits.charge_max_a, pack.limits.discharge_max_a)
        self._last_s = self._last_a = 0.0
        self._last_dt_s = math.inf
        self._off_s = 0.0
        self._rest_a = pack.soc.rest_current_a
        self._host_w, self._host_measured = pack.host_draw_w, pack.host_through_shunt
        # What the offset has taken off the count, and what it may have missed since it was full.
        self._offset_ah = self._unseen_since_full = 0.0
        self._bled_when_full_ah = self.bled_ah
        self._begin()

    def start(self, now_s: float, measurement: Measurement) -> None:
        self._last_s, self._last_a, self._off_s = now_s, measurement.current_a, measurement.off_s
        outside_a = measurement.current_a + self._host_a(measurement) * self._host_measured
        self.offset.start(outside_a, measurement.switches == BOTH_OPEN)

    @property
    def cells_ah(self) -> Floats:
        """What has gone into each cell."""
        return self.net_ah - self.host_ah - self.bled_ah

    def full(self, cell: int, held_ah: float) -> None:
        """A charge is complete, and the fullest cell holds this."""
        bled_ah = abs(self.bled_ah[cell] - self._bled_when_full_ah[cell])
        unseen_ah = self._unseen_since_full + self._bleed_error * bled_ah
        self.offset.full(self._last_s, self.cells_ah[cell] + self._offset_ah - held_ah, unseen_ah)
        self._unseen_since_full, self._bled_when_full_ah = 0.0, self.bled_ah

    def count(self, now_s: float, measurement: Measurement) -> None:
        if measurement.off_s > self._off_s:
            # The wait alone cannot tell this from a simulation's long cycle, which is counted.
            self.skip(min(measurement.off_s - self._off_s, now_s - self._last_s))
            self._off_s = measurement.off_s
        dt_s, current_a, offset = now_s - self._last_s, measurement.current_a, self.offset
        hours, outside_a = dt_s / 3600, current_a
        if self._host_measured:
            outside_a += self._host_a(measurement)
        elif self._host_w:
            drawn_ah = self._host_a(measurement) * hours
            self.host_ah += drawn_ah
            self._unseen_ah += _HOST_ERROR * drawn_ah
        offset.update(now_s, dt_s, outside_a, measurement.switches == BOTH_OPEN)
        self._offset_ah += offset.offset_a * hours
        self.net_ah += ((self._last_a + current_a) / 2 - offset.offset_a) * hours
        if dt_s > _GAP_S and dt_s > 5 * self._last_dt_s:
            self._miss(dt_s)
        elif dt_s > _DENSE_S:
            self._unseen_ah += abs(current_a - self._last_a) / 2 * hours
        if measurement.balancing:
            self.bled_ah = self.bled_ah + self._drain_a(measurement) * (hours * self._pack.strings)
        self._last_s, self._last_a, self._last_dt_s = now_s, current_a, dt_s or self._last_dt_s
        self._seconds += dt_s
        self._at_rest &= abs(current_a - offset.offset_a) < self._rest_a

    def skip(self, seconds: float) -> None:
        """Nothing was measured for this long."""
        self._last_s += seconds
        self._seconds += seconds
        self._miss(seconds)

    def take(self, capacity_ah: Floats) -> Counted:
        """What has moved since the last call."""
        moved_ah: Floats | float = self.net_ah - self.host_ah - self._first_ah
        self._unseen_since_full += self._unseen_ah
        unseen_ah: Floats | float = self._unseen_ah
        if self.bled_ah is not self._first_bled_ah:
            bled_ah = self.bled_ah - self._first_bled_ah
            moved_ah, unseen_ah = moved_ah - bled_ah, unseen_ah + self._bleed_error * abs(bled_ah)
        unseen = unseen_ah / self._pack.capacity_ah
        counted = Counted(self._seconds, moved_ah / capacity_ah, unseen, self._at_rest)
        self._begin()
        return counted

    def _begin(self) -> None:
        self._first_ah, self._first_bled_ah = self.net_ah - self.host_ah, self.bled_ah
        self._seconds, self._unseen_ah, self._at_rest = 0.0, 0.0, True

    def _host_a(self, measurement: Measurement) -> float:
        return self._host_w / max(measurement.pack_v, self._pack.series)

    def _miss(self, seconds: float) -> None:
        self._unseen_ah += self._most_a * seconds / 3600
        self._at_rest = False

    def _drain_a(self, measurement: Measurement) -> Floats:
        """What balancing takes from each cell. A receiver's is negative."""
        settings, drain_a = self._pack.balancing, np.zeros(self._pack.cells)
        for cell in measurement.balancing.bleeding:
            drain_a[cell] = measurement.cell_v[cell] * self._bleed_a_per_v
        for donor, receiver in measurement.balancing.transfers:
            drain_a[donor] += settings.transfer_a
            drain_a[receiver] -= settings.transfer_a * settings.transfer_efficiency
        return drain_a
