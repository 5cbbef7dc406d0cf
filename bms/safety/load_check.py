"""After a discharge over-current, waits for the load to go before any retry."""

import math

from hal.front_end import Measurement

_FIRST_LOOK_S = 2.0
_LOOK_EVERY_S = 10.0
# The front end's load detector releases slowly.
_LOOK_FOR_S = 1.0


class LoadCheck:
    """The detector works only with the charge switch open too, so that opens for each look."""

    def __init__(self, enabled: bool, charging_a: float) -> None:
        self.waiting = False
        self.looking = False
        self._enabled = enabled
        self._charging_a = charging_a
        self._was_tripped = False
        self._look_s = math.inf

    def update(self, now_s: float, tripped: bool, measurement: Measurement | None) -> None:
        if tripped and not self._was_tripped:
            self.waiting, self._look_s = self._enabled, math.inf
        if self._look_s == math.inf:
            self._look_s = now_s + _FIRST_LOOK_S
        self._was_tripped = tripped
        if self.waiting and measurement:
            if measurement.current_a > self._charging_a:
                self.waiting = False
            elif self.looking and now_s >= self._look_s + _LOOK_FOR_S:
                self.waiting = measurement.load_present or measurement.switches.charge
                self._look_s = now_s - _LOOK_FOR_S + _LOOK_EVERY_S
                self.looking = False
                return
        self.looking = self.waiting and now_s >= self._look_s

    def restore(self, tripped: bool, waiting: bool) -> None:
        """As it was before a restart."""
        self._was_tripped, self.waiting = tripped, self._enabled and tripped and waiting

    def waive(self) -> None:
        self.waiting = False
