"""What a cell's voltage alone says about its SOC, and how firmly."""

from statistics import median

import numpy as np

from bms.estimation.band import Band
from bms.estimation.model import SOC_GRID, CellModel, index_of
from bms.estimation.soc import CellSocs, Span
from bms.settings.cell import cold_factor
from bms.settings.pack import Pack
from hal.front_end import Floats, Measurement

_LEAST_SPAN = 0.1
# Where a reading's error alone spans this much SOC, the curve is flat.
_FLAT = 0.1


class QuickOcv:
    def __init__(self, pack: Pack, model: CellModel) -> None:
        ocv = pack.cell.ocv
        self._pack = pack
        self._model = model
        self._soc = np.array(ocv.soc_percent) / 100
        self._ocv_v = np.array(ocv.voltage_v)
        above_v, below_v = (
            np.interp(SOC_GRID, self._soc[: len(given)], given) + pack.soc.voltage_error_v
            for given in (ocv.error_v, ocv.error_below_v or ocv.error_v)
        )
        self._band = Band(np.interp(SOC_GRID, self._soc, self._ocv_v), above_v, below_v)

    def estimate(self, measurement: Measurement, recent_v: Floats | float | None) -> CellSocs:
        """`recent_v` is the drop by the model, with what earlier currents have left, if known."""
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
        if recent_v is not None:
            above_v = below_v = np.maximum(above_v, 2 * np.abs(recent_v) - above_v)
        else:
            # With no history, the rated current may have flowed until a moment ago.
            rated = pairs * pack.rated_current_a / pack.capacity_ah
            history_v = model.inputs(np.array(0.0), rated) @ terms
            # But no charge flows below its temperature limit.
            too_cold = cold_factor(
                pack.cell.model.activation_k, model.temperature_c, pack.limits.charge_min_c
            )
            above_v, below_v = above_v + history_v, below_v + history_v / max(too_cold, 1.0)
        return CellSocs(
            value=self._likeliest(ocv_v),
            low=self._band.low(ocv_v - below_v),
            high=self._band.high(ocv_v + above_v),
        )

    def nearest_knees(self, rested_v: Floats, cells: CellSocs) -> tuple[Floats, Floats]:
        """The highest SOCs and the lowest that both the bounds and these voltages allow."""
        high = np.minimum(np.minimum(cells.high, self._band.high(rested_v)), 1.0)
        return high, np.maximum(cells.low, self._band.low(rested_v))

    def _likeliest(self, ocv_v: Floats) -> Floats:
        """On a plateau, cells that read a little apart are far more likely level than not."""
        error_v = self._pack.soc.voltage_error_v
        low, soc, high = np.interp(
            [ocv_v - error_v, ocv_v, ocv_v + error_v], self._ocv_v, self._soc
        )
        level = np.minimum(np.maximum(median(soc.tolist()), low), high)
        likeliest: Floats = np.where(high - low > _FLAT, level, soc)
        return likeliest


def span_of(pack: Pack) -> Span:
    cell, model = pack.cell, CellModel(pack.cell)
    empty, full = 0.0, 1.0
    if pack.charge.cell_v < cell.full_v:
        full = float(np.interp(pack.charge.cell_v, model.rested_v(1), SOC_GRID))
    if pack.cutoff_v > cell.empty_v:
        empty = float(np.interp(pack.cutoff_v, model.rested_v(-1), SOC_GRID))
    # With both ends on a plateau, the hysteresis can put them in the wrong order.
    return Span(min(empty, max(full - _LEAST_SPAN, 0.0)), full)
