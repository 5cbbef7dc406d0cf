"""The SOCs at which a rested cell can show a voltage."""

import numpy as np

from bms.estimation.model import SOC_GRID
from bms.estimation.soc import OVERFULL
from hal.front_end import Floats

_GRID = np.append(SOC_GRID, 1 + OVERFULL)


class Band:
    """A curve, and how far above and below it the reading may lie, each over SOC_GRID."""

    def __init__(self, curve_v: Floats, above_v: Floats, below_v: Floats) -> None:
        self._highest_v = np.maximum.accumulate(curve_v + above_v)
        lowest_v = np.minimum.accumulate((curve_v - below_v)[::-1])[::-1]
        end_slope = max((curve_v[-1] - curve_v[-2]) / SOC_GRID[1], 0.1)
        self._lowest_v = np.append(lowest_v, lowest_v[-1] + end_slope * OVERFULL)

    def low(self, volts: Floats) -> Floats:
        soc: Floats = np.interp(volts, self._highest_v, SOC_GRID)
        return soc

    def high(self, volts: Floats) -> Floats:
        soc: Floats = np.interp(volts, self._lowest_v, _GRID)
        return soc
