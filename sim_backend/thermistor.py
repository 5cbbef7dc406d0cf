"""A thermistor as it really is."""

import math
from collections.abc import Sequence

import numpy as np

from hal.front_end import Floats

_CELSIUS = np.arange(-100, 300, 0.25)
_PER_K = 1 / (_CELSIUS + 273.15)
_SUPPLY_V, _PULL_UP_OHM = 3.3, 10_000


class Thermistor:
    """Its pin has a 10 kΩ pull-up to 3.3 V."""

    def __init__(self, ln_ohm: Floats) -> None:
        self._pin_v = _SUPPLY_V / (1 + _PULL_UP_OHM / np.exp(ln_ohm))

    @classmethod
    def of_beta(cls, beta_k: float) -> "Thermistor":
        return cls(math.log(10_000) + beta_k * (_PER_K - 1 / 298.15))

    @classmethod
    def through(cls, points: Sequence[Sequence[float]]) -> "Thermistor":
        """The smooth curve that fits these °C and Ω best."""
        celsius, ohm = np.array(points, float).T
        fit = np.polyfit(1000 / (celsius + 273.15), np.log(ohm), min(len(ohm) - 1, 2))
        return cls(np.minimum.accumulate(np.polyval(fit, 1000 * _PER_K)))

    def pin_v(self, celsius: float) -> float:
        if math.isnan(celsius) or celsius < -200:
            return _SUPPLY_V
        return 0.0 if celsius == math.inf else float(np.interp(celsius, _CELSIUS, self._pin_v))

    def passes_for_c(self, pin_v: float) -> float:
        if not 0.01 < pin_v < _SUPPLY_V - 0.01:
            return -math.inf if pin_v > 1 else math.inf
        return float(np.interp(-pin_v, -self._pin_v, _CELSIUS))


# From Semitec's table.
AT_103 = Thermistor.through([(-20, 67_770), (0, 27_280), (25, 10_000), (45, 4911), (60, 3020)])
