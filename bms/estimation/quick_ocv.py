"""What a cell's voltage alone says about its SOC, and how firmly."""

import numpy as np

from bms.estimation.model import SOC_GRID, CellModel, cold_factor, index_of
from bms.estimation.soc import OVERFULL, CellSocs
from bms.settings.pack import Pack
from hal.front_end import Measurement


class QuickOcv:
    def __init__(self, pack: Pack, model: CellModel) -> None:
        ocv = pack.cell.ocv
        self._pack = pack
        self._model = model
        self._soc = np.array(ocv.soc_percent) / 100
        self._ocv_v = np.array(ocv.voltage_v)
        error_v = np.array(ocv.error_v) + pack.soc.voltage_error_v
        # The highest and the lowest reading that a rested cell can give at each SOC.
        self._highest_v = np.maximum.accumulate(self._ocv_v + error_v)
        lowest_v = np.minimum.accumulate((self._ocv_v - error_v)[::-1])[::-1]
        end_slope = (self._ocv_v[-1] - self._ocv_v[-2]) / (self._soc[-1] - self._soc[-2])
        self._lowest_v = np.append(lowest_v, lowest_v[-1] + end_slope * OVERFULL)
        self._lowest_soc = np.append(self._soc, 1 + OVERFULL)

    def estimate(self, measurement: Measurement, rested: bool) -> CellSocs:
        """`rested` says that no more than the present current has flowed for a long time."""
        pack, model, cell_v = self._pack, self._model, measurement.cell_v
        terms = model.terms.take(
            index_of(np.interp(cell_v, self._ocv_v, self._soc)), 1, mode="clip"
        )
        c_rate, pairs = (
            np.array(measurement.current_a / pack.capacity_ah),
            np.ones(len(model.tau_s)),
        )
        drop_v = model.inputs(c_rate, pairs * c_rate / 2) @ terms
        ocv_v = cell_v - drop_v
        # The true drop may be anything from none to twice the model's.
        above_v = below_v = np.abs(drop_v)
        if not rested:
            # With no history, the rated current may have flowed until a moment ago.
            rated = pairs * pack.rated_current_a / pack.capacity_ah
            history_v = model.inputs(np.array(0.0), rated) @ terms
            # But no charge flows below its temperature limit.
            too_cold = cold_factor(
                pack.cell.model.activation_k, model.temperature_c, pack.limits.charge_min_c
            )
            above_v, below_v = above_v + history_v, below_v + history_v / max(too_cold, 1.0)
        return CellSocs(
            value=np.interp(ocv_v, self._ocv_v, self._soc),
            low=np.interp(ocv_v - below_v, self._highest_v, self._soc),
            high=np.interp(ocv_v + above_v, self._lowest_v, self._lowest_soc),
        )


def full_soc(pack: Pack) -> float:
    """The cell's SOC where this pack's charger ends."""
    if pack.charge.cell_v >= pack.cell.full_v:
        return 1.0
    return float(np.interp(pack.charge.cell_v, CellModel(pack.cell).rested_v(1), SOC_GRID))
