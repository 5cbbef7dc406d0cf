"""The rate of failed transfers."""

import math

from bms.safety.signals import Reading

_MEMORY_S = 60.0


class BusErrors:
    def __init__(self) -> None:
        self._recent = Reading(0.0)
        self._last_s = -math.inf

    def update(self, now_s: float, errors: int) -> Reading:
        if errors or self._recent.value:
            kept = self._recent.value * math.exp((self._last_s - now_s) / _MEMORY_S)
            self._recent, self._last_s = Reading(kept + errors), now_s
        return self._recent
