"""The cells' thermistors. TI does not say what an open one reads, so its raw count decides."""

import math
import struct

from drivers.bq769x2.link import Link
from drivers.bq769x2.readings import Readings
from drivers.bq769x2.registers import Subcommand
from hal.errors import HardwareError

# By TS number: the answer that has its count, and where.
_RAW = {1: (Subcommand.DASTATUS6, 24), 2: (Subcommand.DASTATUS6, 28), 3: (Subcommand.DASTATUS7, 0)}
# 97 % of the pull-up's supply. At -40 °C a 103AT takes 93 % at most.
_OPEN_COUNT = 0.97 * 2**23 * 3 / 5
# The count is fetched again once a reading has moved this far.
_MOVED_C = 1.0


class Thermistors:
    def __init__(self, link: Link, pins: tuple[int, ...]) -> None:
        self._link = link
        # What each read when its count last showed it to be there.
        self._proven_c = dict.fromkeys(pins, math.inf)

    def read(self, seen: Readings) -> tuple[float, ...]:
        return tuple(self._checked(pin, seen.celsius(f"ts{pin}")) for pin in self._proven_c)

    def _checked(self, pin: int, celsius: float) -> float:
        if math.isinf(celsius) or abs(celsius - self._proven_c[pin]) < _MOVED_C:
            return celsius
        code, offset = _RAW[pin]
        counts = self._link.ask(code)
        if len(counts) < offset + 4:
            raise HardwareError(f"The chip gives no count for TS{pin}.")
        if struct.unpack_from("<i", counts, offset)[0] > _OPEN_COUNT:
            return -math.inf
        self._proven_c[pin] = celsius
        return celsius
