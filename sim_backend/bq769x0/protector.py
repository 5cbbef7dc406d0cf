"""The chip's four hardware protections."""

import math

from sim_backend.bq769x0.spec import ChipSpec
from sim_backend.comparator import Comparator

OCD, SCD, OV, UV = 0x01, 0x02, 0x04, 0x08

_UV_MIN_QUALIFYING = 0x0518
_SCD_LOW_MV = [22, 33, 44, 56, 67, 78, 89, 100]
_SCD_HIGH_MV = [44, 67, 89, 111, 133, 155, 178, 200]
_OCD_LOW_MV = [8, 11, 14, 17, 19, 22, 25, 28, 31, 33, 36, 39, 42, 44, 47, 50]
_OCD_HIGH_MV = [17, 22, 28, 33, 39, 44, 50, 56, 61, 67, 72, 78, 83, 89, 94, 100]
_OCD_MS = [8, 20, 40, 80, 160, 320, 640, 1280]
# The shortest, the nominal and the longest delay of each code.
_SCD_US = [(35, 70, 105), (50, 100, 150), (140, 200, 260), (280, 400, 520)]
_OV_S = [(0.7, 1, 1.75), (1.6, 2, 2.75), (3.5, 4, 5), (7, 8, 10)]
_UV_S = [(0.7, 1, 1.75), (3.5, 4, 5), (7, 8, 10), (14, 16, 20)]


def _between(limits: tuple[float, float, float], place: float) -> float:
    lowest, nominal, highest = limits
    return nominal + place * (highest - nominal if place > 0 else nominal - lowest)


class Protector:
    def __init__(self, spec: ChipSpec) -> None:
        self._spec = spec
        # One timer for each protection serves the whole pack.
        self._timers = {bit: Comparator() for bit in (OCD, SCD, OV, UV)}

    def program(self, registers: bytes) -> None:
        """Takes PROTECT1 to UV_TRIP."""
        protect1, protect2, protect3, ov_trip, uv_trip = registers
        high_range = protect1 & 0x80
        off = self._spec.tolerances
        scd_mv = (_SCD_HIGH_MV if high_range else _SCD_LOW_MV)[protect1 & 7]
        ocd_mv = (_OCD_HIGH_MV if high_range else _OCD_LOW_MV)[protect2 & 15]
        self._scd_mv = scd_mv + off.short_circuit * (0.1 * scd_mv + 2.5)
        self._ocd_mv = ocd_mv + off.overcurrent * (0.1 * ocd_mv + 2.5)
        self._delay_s = {
            SCD: _between(_SCD_US[protect1 >> 3 & 3], off.short_circuit_delay) * 1e-6,
            OCD: _OCD_MS[protect2 >> 4 & 7] * 1e-3 * (1 + 0.2 * off.overcurrent_delay),
            OV: _between(_OV_S[protect3 >> 4 & 3], off.overvoltage_delay),
            UV: _between(_UV_S[protect3 >> 6], off.undervoltage_delay),
        }
        inclusive = self._spec.quirks.trips_at_threshold
        self._highest_code = (0b10 << 12 | ov_trip << 4 | 0b1000) - inclusive
        self._lowest_code = (0b01 << 12 | uv_trip << 4) + inclusive

    def restart(self, bits: int) -> None:
        for bit, timer in self._timers.items():
            if bits & bit:
                timer.restart()

    def seconds_to_trip(self, current_a: float) -> float:
        left_s = math.inf
        for bit, beyond in self._currents(current_a):
            if beyond:
                left_s = min(left_s, self._timers[bit].seconds_left(True, self._delay_s[bit]))
        return left_s

    def compare(self, current_a: float, codes: list[int] | None, dt_s: float) -> int:
        """The status bits that latch now. Without `codes` the ADC is off, and OV and UV with it."""
        checks, latched = self._currents(current_a), 0
        if codes is not None:
            low = min(codes) < self._lowest_code and any(
                _UV_MIN_QUALIFYING <= code < self._lowest_code for code in codes
            )
            checks += [(OV, max(codes) > self._highest_code), (UV, low)]
        for bit, beyond in checks:
            if self._timers[bit].feed(beyond, dt_s, self._delay_s[bit]):
                latched |= bit
        return latched

    def _currents(self, current_a: float) -> list[tuple[int, bool]]:
        discharge_mv = -current_a * self._spec.shunt_ohm * 1e3
        return [(OCD, discharge_mv > self._ocd_mv), (SCD, discharge_mv > self._scd_mv)]
