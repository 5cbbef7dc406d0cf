"""Learns the current sensor's offset while no current can flow."""

from bms.timer import Timer

# The reading is a mean over the past, so it needs this long to forget the last real current.
_SETTLE_S = 2.0
_AVERAGE_S = 60.0


class CurrentOffset:
    def __init__(self, largest_a: float) -> None:
        self.offset_a = 0.0
        self._largest_a = largest_a
        self._isolated = Timer()
        self._learnt_s = 0.0

    def update(self, now_s: float, dt_s: float, measured_a: float, both_open: bool) -> None:
        # More than the sensor's tolerance is no offset, but current through a failed switch.
        plausible = abs(measured_a) <= 2 * self._largest_a
        if self._isolated.held(both_open and plausible, now_s, _SETTLE_S) and dt_s > 0:
            self._learnt_s = min(self._learnt_s + dt_s, _AVERAGE_S)
            offset_a = self.offset_a + (measured_a - self.offset_a) * min(dt_s / self._learnt_s, 1)
            self.offset_a = min(max(offset_a, -self._largest_a), self._largest_a)
