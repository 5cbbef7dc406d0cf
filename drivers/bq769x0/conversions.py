"""From ADC codes to volts, amps and °C."""

import math
from dataclasses import dataclass
from typing import TypeVar

from hal.front_end import Floats

CODE_MASK = 0x3FFF
COUNTER_LSB_V = 8.44e-6
# Temperature codes have a fixed LSB: the factory gain and offset do not apply.
_TS_LSB_V = 382e-6
_TS_SUPPLY_V = 3.3
_TS_PULL_UP_OHM = 10_000
_THERMISTOR_25C_OHM = 10_000
_ZERO_C_K = 273.15
# Between them lie about -55 to 150 °C, more than a thermistor on a cell can show.
_SHORTED_BELOW_V = 0.1
_OPEN_ABOVE_V = 3.25

_Codes = TypeVar("_Codes", float, Floats)


@dataclass(frozen=True)
class Calibration:
    gain_uv: int
    offset_mv: int

    @classmethod
    def from_registers(cls, gain1: int, offset: int, gain2: int) -> "Calibration":
        gain_uv = 365 + ((gain1 & 0x0C) << 1 | gain2 >> 5)
        return cls(gain_uv, offset - 256 if offset > 127 else offset)

    def cell_v(self, code: _Codes) -> _Codes:
        return code * (self.gain_uv * 1e-6) + self.offset_mv * 1e-3

    def code(self, cell_v: float) -> float:
        return (cell_v * 1e3 - self.offset_mv) * 1e3 / self.gain_uv

    def pack_v(self, code: int, series: int) -> float:
        """The offset counts once for each real cell, not for each input."""
        return 4 * code * self.gain_uv * 1e-6 + series * self.offset_mv * 1e-3


# Published readings of real chips lie close to this.
TYPICAL = Calibration(gain_uv=377, offset_mv=48)


def current_a(counter: bytes, shunt_ohm: float) -> float:
    return int.from_bytes(counter, "big", signed=True) * COUNTER_LSB_V / shunt_ohm


def thermistor_c(code: int, beta_k: float) -> float:
    volts = code * _TS_LSB_V
    if volts < _SHORTED_BELOW_V:
        return math.inf
    if volts > _OPEN_ABOVE_V:
        return -math.inf
    ohms = _TS_PULL_UP_OHM * volts / (_TS_SUPPLY_V - volts)
    return 1 / (1 / (25 + _ZERO_C_K) + math.log(ohms / _THERMISTOR_25C_OHM) / beta_k) - _ZERO_C_K


def die_c(code: int) -> float:
    """Uncalibrated, this is good to about 12 K."""
    return 25 - (code * _TS_LSB_V - 1.2) / 0.0042
