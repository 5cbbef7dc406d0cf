"""Recognises a completed charge."""

from bms.settings.pack import Pack
from bms.timer import Timer

# A pulse of recuperation into a nearly full pack is not a charge.
_CHARGING_S = 60.0
_CONFIRM_S = 30.0
# Chargers stop a little short.
_CHARGER_TOLERANCE_V = 0.01


class FullCharge:
    def __init__(self, pack: Pack, nearly_full_v: float) -> None:
        """`nearly_full_v` is a rested voltage. It matters where the curve ends steeply."""
        short_v = pack.soc.voltage_error_v + _CHARGER_TOLERANCE_V
        self.threshold_v = min(pack.charge.cell_v - short_v, nearly_full_v)
        self._tail_a = pack.charge.tail_current_a
        self._rest_a = pack.soc.rest_current_a
        self._charging = Timer()
        self._tail = Timer()
        self._charged = False

    def update(self, now_s: float, highest_v: float, current_a: float) -> bool:
        """True for as long as the pack stands full after a charge."""
        if current_a < -self._rest_a:
            self._charged = False
        if self._charging.held(current_a > self._rest_a, now_s, _CHARGING_S):
            self._charged = True
        at_end = self._charged and highest_v >= self.threshold_v and current_a <= self._tail_a
        return self._tail.held(at_end, now_s, _CONFIRM_S)
