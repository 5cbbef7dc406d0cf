"""What the direct commands show."""

import math
import struct
from typing import NamedTuple

from drivers.bq769x2 import registers as reg
from drivers.bq769x2.encoding import READABLE_C
from drivers.bq769x2.link import Link
from hal.front_end import Trip

_TRIP_BITS = {
    Trip.OVERVOLTAGE: reg.COV,
    Trip.UNDERVOLTAGE: reg.CUV,
    Trip.OVERCURRENT: reg.OCD1 | reg.OCD3 | reg.OCDL,
    Trip.SHORT_CIRCUIT: reg.SCD | reg.SCDL,
    Trip.CHARGE_OVERCURRENT: reg.OCC,
    Trip.CHARGE_HOT: reg.OTC,
    Trip.CHARGE_COLD: reg.UTC,
    Trip.DISCHARGE_HOT: reg.OTD,
    Trip.DISCHARGE_COLD: reg.UTD,
    Trip.OVERHEATED: reg.OTINT | reg.OTF,
    Trip.HOST_SILENT: reg.HWDF,
}
_VOLTAGES, _ALARMS = struct.Struct("<H19h"), struct.Struct("<3H10h")


class Readings(NamedTuple):
    status: int
    input_mv: list[int]
    # In 10 mV.
    stack: int
    terminal: int
    load: int
    alarms: int
    raw_alarms: int
    enabled_alarms: int
    # In 0.1 K: the die, then each of the pins.
    temperatures: list[int]

    @property
    def load_share(self) -> float | None:
        """Against the stack's own reading, with which it shares its gain."""
        return max(self.load, 0) / self.stack if self.stack > 0 else None

    def celsius(self, pin: str) -> float:
        """A thermistor outside its range is open or shorted."""
        value = self.temperatures[1 + reg.PINS.index(pin)] / 10 - 273.15
        return value if READABLE_C[0] <= value <= READABLE_C[1] else math.copysign(math.inf, value)


def read_all(link: Link) -> Readings:
    status, *input_mv, stack, terminal, load = _VOLTAGES.unpack(link.read(reg.BATTERY_STATUS, 40))
    alarms, raw, enabled, *temperatures = _ALARMS.unpack(link.read(reg.ALARM_STATUS, 26))
    return Readings(status, input_mv, stack, terminal, load, alarms, raw, enabled, temperatures)


def read_trips(link: Link, status: int) -> frozenset[Trip]:
    """A real one lasts for seconds, so it is still there on a second look."""
    bits = int.from_bytes(link.read(reg.SAFETY_STATUS_A, 5)[::2], "little")
    if not bits and not status & reg.PF:
        return frozenset()
    bits &= int.from_bytes(link.read(reg.SAFETY_STATUS_A, 5)[::2], "little")
    failed = status & reg.PF and link.word(reg.BATTERY_STATUS) & reg.PF
    trips = [trip for trip, mask in _TRIP_BITS.items() if bits & mask]
    return frozenset([*trips, Trip.INTERNAL] if failed else trips)
