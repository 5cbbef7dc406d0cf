"""How fast the temperatures rise."""

from collections.abc import Mapping

from bms.safety.signals import Reading

# Two of the chip's conversions. A step shows in one window only, and a runaway in each.
_WINDOW_S = 3.5
# A window ends on a new value, so that it spans whole conversions, or at the latest here.
_LONGEST_S = 6.0


class TemperatureRise:
    def __init__(self) -> None:
        self._since_s = 0.0
        self._before: Mapping[int, float] = {}
        self._last: Mapping[int, float] = {}
        self._fastest = Reading(0.0)

    def update(self, now_s: float, temperatures: Mapping[int, float]) -> Reading:
        """The fastest rise in the last whole window, in K/s."""
        elapsed_s = now_s - self._since_s
        changed, self._last = temperatures != self._last, temperatures
        if elapsed_s >= (_WINDOW_S if changed else _LONGEST_S) or not self._before:
            rises = [
                Reading((temperatures[index] - before) / elapsed_s, index)
                for index, before in self._before.items()
            ]
            self._fastest = max(rises, default=Reading(0.0))
            self._since_s, self._before = now_s, self._last
        return self._fastest
