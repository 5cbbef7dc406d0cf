"""Keeps a heater that the pack feeds from emptying it.

Below the reserve it runs only for a charger. Behind an open charge FET a charger shows in one way:
it feeds the heater, which hangs on the terminals, so that the pack gives less or nothing.
"""

import math

from bms.settings.pack import Pack

# The current has followed the heater after this long.
_SETTLE_S = 1.5
# A charger is looked for so often that it costs this share of the capacity a day, within these.
_LOOKS_SHARE, _EVERY_S, _RAREST_S = 0.0025, 900.0, 4 * 3600.0
# A charger that gives this share of the heater's power is worth spending the reserve on.
_HELPS = 0.2
# Below this SOC, or the voltage of half of it, the pack gives the heater nothing at all.
_FLOOR_PERCENT = 10.0
_RESERVE_PERCENT, _HYSTERESIS = 30.0, 2.0


class HeaterReserve:
    def __init__(self, pack: Pack) -> None:
        # Whether the heater may run only to look for a charger.
        self.looking = False
        # An inverter obeys a CCL of zero, so a pack that had gone cold would never see it.
        usual = _FLOOR_PERCENT if pack.links.inverters else _RESERVE_PERCENT
        given = pack.thermal.heater_reserve_percent
        self._reserve_percent = usual if given is None else given
        self._looks_a = _LOOKS_SHARE * pack.capacity_ah / 24
        self._empty_v = pack.cell.rested_v(_FLOOR_PERCENT / 2)
        self._rest_a, self._noise_a = pack.soc.rest_current_a, 2 * pack.soc.current_offset_a
        self._spent = self._heating = False
        # The current before the heater was last switched, and when, until the step is measured.
        self._before: tuple[float, float] | None = None
        self._last = 0.0, 0.0
        # The heater's own current is the largest step that has been seen twice in a row.
        self._own_a = self._step_a = 0.0
        self._granted_s = self._refused_s = self._look_s = -math.inf
        # The current that would show an empty pack to be feeding the heater after all.
        self._feeding_a = 0.0

    def permits(
        self, now_s: float, heating: bool, current_a: float, lowest_v: float, percent: float
    ) -> bool:
        """`heating` is whether it has been on since the last call. An unknown SOC is 0."""
        empty = percent < _FLOOR_PERCENT or lowest_v < self._empty_v
        if heating != self._heating:
            self._heating, self._before = heating, self._last
        self._last = current_a, now_s
        if self._before and now_s >= self._before[1] + _SETTLE_S:
            self._measure(now_s, *self._before, current_a, empty)
        charging = current_a > self._rest_a and not self._before
        if charging and heating:
            self._grant(now_s, 0.0)
        elif charging:
            # It may be far too weak to feed the heater, so it only brings the next look forward.
            self._look_s = min(self._look_s, self._refused_s + _EVERY_S)
        elif empty and heating and now_s < self._granted_s and current_a < self._feeding_a:
            self._granted_s, self._refused_s, self._look_s = -math.inf, now_s, now_s + _EVERY_S
        self._spent = percent < self._reserve_percent + _HYSTERESIS * self._spent
        self.looking = (self._spent or lowest_v < self._empty_v) and now_s >= self._granted_s
        # A look begins with the heater off, and lasts until its step is measured.
        return not self.looking or (now_s >= self._look_s and heating == bool(self._before))

    def _grant(self, now_s: float, load_a: float) -> None:
        self._granted_s, self._feeding_a = now_s + _EVERY_S, load_a - self._rest_a - self._noise_a

    def _measure(
        self, now_s: float, before_a: float, began_s: float, current_a: float, empty: bool
    ) -> None:
        step_a = before_a - current_a if self._heating else current_a - before_a
        self._own_a, self._step_a = max(self._own_a, min(step_a, self._step_a)), step_a
        self._before = None
        if not self._heating:
            return
        given_a, own_a = min(step_a, -current_a), max(self._own_a, step_a)
        if given_a < max(self._noise_a, 0.0 if empty else (1 - _HELPS) * own_a):
            self._grant(now_s, min(before_a, 0.0))
        else:
            gap_s = max(step_a * (now_s - began_s) / self._looks_a, _EVERY_S)
            self._refused_s = now_s
            self._look_s = now_s + min(gap_s * (4 if empty else 1), _RAREST_S)
