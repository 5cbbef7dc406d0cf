"""What is connected to the pack, and the current that the switches let it drive."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from hal.front_end import Switches

BODY_DIODE_V = 0.7


@dataclass(frozen=True)
class Circuit:
    """A constant-current load, a CC-CV charger and a short, each of which may be absent."""

    load_a: float = 0.0
    charger_a: float = 0.0
    charger_v: float = math.inf
    short_ohm: float = math.inf

    @property
    def loaded(self) -> bool:
        return self.load_a > self.charger_a or self.short_ohm < math.inf

    def current_a(self, switches: Switches, pack_v: Callable[[float], float]) -> float:
        """`pack_v` gives the cells' voltage at a current.

        An open switch stops its own direction, and passes the other through its body diode.
        """
        most_a = self.charger_a - self.load_a
        if self.short_ohm < math.inf:
            if not switches.discharge:
                return 0.0
            drop_v = 0.0 if switches.charge else BODY_DIODE_V
            dead_short_a = -max(pack_v(0.0), 0.0) / self.short_ohm
            return _root(lambda i: pack_v(i) + i * self.short_ohm - drop_v, dead_short_a, 0.0)
        if most_a < 0:
            # A load cannot drive the pack below 0 V.
            return _root(pack_v, most_a, 0.0) if switches.discharge else 0.0
        if most_a == 0 or not switches.charge:
            return 0.0
        if self.charger_v == math.inf:
            return most_a
        limit_v = self.charger_v - (0.0 if switches.discharge else BODY_DIODE_V)
        least_a = -self.load_a if switches.discharge else 0.0
        return _root(lambda i: pack_v(i) - limit_v, least_a, most_a)


def _root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising, nearly straight function crosses zero, or else the nearer end."""
    at_low = rising(low)
    if at_low >= 0:
        return low
    at_high = rising(high)
    if at_high <= 0:
        return high
    for _ in range(50):
        middle = low - at_low * (high - low) / (at_high - at_low)
        at_middle = rising(middle)
        if abs(at_middle) < 1e-4:
            break
        # Halving the far end keeps false position from creeping along a bend.
        if at_middle < 0:
            low, at_low, at_high = middle, at_middle, at_high / 2
        else:
            high, at_high, at_low = middle, at_middle, at_low / 2
    return middle
