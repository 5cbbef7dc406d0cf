"""What a cell's voltage says about its SOC, and how firmly."""

import math

import numpy as np

from bms.estimation.soc import CellSocs
from bms.settings.pack import Pack
from hal.front_end import Floats

OVERFULL = 0.05


class QuickOcv:
    def __init__(self, pack: Pack) -> None:
        ocv, resistance = pack.cell.ocv, pack.cell.resistance
        self._soc = np.array(ocv.soc_percent) / 100
        self._ocv_v = np.array(ocv.voltage_v)
        error_v = np.array(ocv.error_v) + pack.soc.voltage_error_v
        # The highest and the lowest reading that a rested cell can give at each SOC.
        self._highest_v = np.maximum.accumulate(self._ocv_v + error_v)
        self._lowest_v = np.minimum.accumulate((self._ocv_v - error_v)[::-1])[::-1]
        # A cell can be charged a little past the end of its curve, and the upper bound with it.
        end_slope = (self._ocv_v[-1] - self._ocv_v[-2]) / (self._soc[-1] - self._soc[-2])
        self._lowest_v = np.append(self._lowest_v, self._lowest_v[-1] + end_slope * OVERFULL)
        self._lowest_soc = np.append(self._soc, 1 + OVERFULL)
        self._r0_soc = np.array(resistance.soc_percent) / 100
        self._r0_ohm = np.array(resistance.r0_mohm) / 1000 / pack.parallel
        self._rc_ohm = sum(resistance.rc_mohm) / 1000 / pack.parallel
        self._activation_k = resistance.activation_k
        # With no history, the rated current may have flowed until a moment ago.
        self._history_v = pack.rated_current_a * self._rc_ohm
        self._coldest_charge = self._cold(pack.limits.charge_min_c)

    def soc_at(self, ocv_v: float) -> float:
        return float(np.interp(ocv_v, self._ocv_v, self._soc))

    def ocv_at(self, soc: float) -> float:
        return float(np.interp(soc, self._soc, self._ocv_v))

    def estimate(
        self, cell_v: Floats, current_a: float, temperature_c: float, rested: bool
    ) -> CellSocs:
        """`rested` says that no more than `current_a` has flowed for a long time."""
        cold = self._cold(temperature_c)
        r0_ohm = np.interp(np.interp(cell_v, self._ocv_v, self._soc), self._r0_soc, self._r0_ohm)
        drop_v = current_a * (r0_ohm + self._rc_ohm / 2) * cold
        ocv_v = cell_v - drop_v
        # The true drop may be anything from none to twice the model's.
        above_v = below_v = np.abs(drop_v)
        if not rested:
            above_v = above_v + self._history_v * cold
            below_v = below_v + self._history_v * min(cold, self._coldest_charge)
        return CellSocs(
            value=np.interp(ocv_v, self._ocv_v, self._soc),
            low=np.interp(ocv_v - below_v, self._highest_v, self._soc),
            high=np.interp(ocv_v + above_v, self._lowest_v, self._lowest_soc),
        )

    def _cold(self, temperature_c: float) -> float:
        return math.exp(self._activation_k * (1 / (temperature_c + 273.15) - 1 / 298.15))
