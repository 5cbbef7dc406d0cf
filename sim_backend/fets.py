"""The heat of the switches, on a board that is built for a rated current.

The figures are those of Libre Solar's BMS C1 on its heat sink: 42 mV across both FETs at 69 A, and
22 K above the air. The time constant is an estimate.
"""

import math

from hal.front_end import Switches
from sim_backend.circuit import BODY_DIODE_V

_RATED_DROP_V, _RATED_RISE_K = 0.042, 22.0
_TAU_S = 120.0


class FetHeat:
    def __init__(self, rated_a: float) -> None:
        self.rated_a = rated_a
        # Above the air.
        self.rise_k = 0.0
        self.diode_j = 0.0
        self._ohm = _RATED_DROP_V / rated_a
        self._k_per_w = _RATED_RISE_K / (_RATED_DROP_V * rated_a)

    def after(self, current_a: float, fets: Switches, dt_s: float) -> float:
        """The rise that this current would leave."""
        watts = current_a**2 * self._ohm
        if not (fets.charge and fets.discharge):
            watts = watts / 2 + abs(current_a) * BODY_DIODE_V * any(fets)
        settled_k = watts * self._k_per_w
        return settled_k + (self.rise_k - settled_k) * math.exp(-dt_s / _TAU_S)

    def take(self, current_a: float, fets: Switches, dt_s: float) -> None:
        self.rise_k = self.after(current_a, fets, dt_s)
        if not (fets.charge and fets.discharge):
            self.diode_j += abs(current_a) * BODY_DIODE_V * dt_s
