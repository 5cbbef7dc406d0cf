"""Where one moment's voltages put the cells, with no help from the count. Only the cell file's own
curve is used, since all that is learnt rests on these.
"""

import math
from collections import deque

import numpy as np

from bms.estimation.band import Band
from bms.estimation.health import Health
from bms.estimation.model import SOC_GRID, CellModel, History, index_of
from bms.estimation.soc import CellSocs
from bms.settings.cell import cold_factor
from bms.settings.pack import Pack
from hal.front_end import Floats

# How wrong the modelled drop may be, besides what is not known of the resistance.
_DROP_ERROR = 0.35
# What a curve of 25 °C may be out by, for each K.
_V_PER_K = 0.0003
# The steepness of the last fall is taken over this share of the capacity.
_TRAIL = 0.01
# What diffusion holds back at the end of a discharge at 1C and 25 °C.
_HELD_BACK = 0.025
_LEAST_ERROR = 0.01
_LIGHT_C_RATE = 0.2
# Over that fall the drop may have changed by this share.
_STEADY = 0.4
# A step shows only the fast part of the resistance, so a small one says little of the rest.
_LEAST_RESISTANCE = 0.8


class Landmarks:
    def __init__(self, pack: Pack, model: CellModel, history: History) -> None:
        self._pack, self._model, self._history = pack, model, history
        # Along the present discharge: the count, the voltages less the drop, and the drop's error.
        self._trail: deque[tuple[float, Floats, Floats]] = deque(maxlen=3)

    def follow(self, net_ah: float, rested_v: Floats, drop_v: Floats) -> None:
        trail = self._trail
        fallen = (trail[-1][0] - net_ah) / self._pack.capacity_ah if trail else _TRAIL
        if fallen < -_TRAIL:
            trail.clear()
        if abs(fallen) >= _TRAIL:
            trail.append((net_ah, rested_v, drop_v))

    def read(self, net_ah: float, cell_v: Floats, health: Health) -> CellSocs:
        model, history = self._model, self._history
        curve_v = model.rested_v(history.hysteresis)
        soc = np.interp(cell_v, curve_v, SOC_GRID)
        for _ in range(2):
            rows = model.rows.take(index_of(soc), 1, mode="clip")
            drop_v = history.inputs @ rows[:-3] * np.maximum(health.resistance, _LEAST_RESISTANCE)
            soc = np.interp(cell_v - drop_v, curve_v, SOC_GRID)
        share = _DROP_ERROR + 2 * health.resistance_sd / health.resistance * (not model.fitted)
        own_v = 2 * rows[-1] if model.fitted else _V_PER_K * abs(model.temperature_c - 25)
        error_v = np.hypot(own_v + share * abs(drop_v), self._pack.soc.voltage_error_v)
        band, rested_v = Band(curve_v, *model.bias_v), cell_v - drop_v
        low, high = band.low(rested_v - error_v), band.high(rested_v + error_v)
        if abs(history.inputs.item(0)) <= _LIGHT_C_RATE:
            return CellSocs(soc, low, np.maximum(high, _LEAST_ERROR))
        # A bad joint pulls a voltage down too, so under load only the last fall shows the end.
        most = self._most_left(net_ah, rested_v, drop_v, share, error_v, health.resistance)
        most = np.clip(most, high * model.fitted + _LEAST_ERROR, 1)
        return CellSocs(np.minimum(soc, most / 2), np.minimum(low, most / 4), most + _LEAST_ERROR)

    def _most_left(
        self,
        net_ah: float,
        rested_v: Floats,
        drop_v: Floats,
        share: Floats,
        error_v: Floats,
        resistance: Floats,
    ) -> Floats | float:
        """Towards empty every make's voltage falls ever faster. So at its present pace it reaches
        the end no sooner than it really would.
        """
        pack, cell = self._pack, self._pack.cell
        span_ah = self._trail[0][0] - net_ah if len(self._trail) > 1 else 0.0
        if span_ah <= 0:
            return math.inf
        _, then_v, then_drop_v = self._trail[0]
        fallen_v = then_v - rested_v - share * abs(drop_v - then_drop_v) - pack.soc.voltage_error_v
        left = np.maximum(rested_v + error_v - cell.empty_v, 0) / np.maximum(fallen_v, 1e-6)
        steady = abs(drop_v - then_drop_v) < _STEADY * abs(drop_v)
        cold = cold_factor(cell.model.activation_k, self._model.temperature_c)
        held_back = _HELD_BACK * max(cold, 1) * abs(self._history.pairs).max(initial=0.0)
        most: Floats = np.where(
            steady & (rested_v < cell.low_v), left * span_ah / pack.capacity_ah, math.inf
        )
        most += held_back * np.maximum(resistance, 1)
        return most
